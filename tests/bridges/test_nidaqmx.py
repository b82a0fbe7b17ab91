"""NI's own Python layer on a made-up card, which stands in for NI's C library."""

import math
import sys
import threading
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import create_autospec

import nidaqmx
import pytest
from nidaqmx._base_interpreter import BaseInterpreter
from nidaqmx.constants import ChannelType, TerminalConfiguration, UsageTypeAI

from looprig import DeviceError, WriteRefusedError
from looprig.errors import RigError
from looprig.rig.load import load_rig
from looprig_drivers.conformance import InstrumentConformance
from tests.support.devices.bridged import failed_start, kill, opened
from tests.support.devices.serial_ports import device_rig, driver_for
from tests.support.processes import wait_for
from tests.support.rigs import ROOT, TEMPLATES, write_rig

CARD = {"driver": "nidaqmx", "timeout": 5}
# The numbers of channel attributes in NIDAQmx.h.
CHAN_TYPE, AI_MAX, AI_MIN = 0x187F, 0x17DD, 0x17DE


class Card:
    def __init__(self):
        self.levels, self.tasks, self.inputs, self.absent = {}, {}, {}, set()
        self.awake = threading.Event()
        self.awake.set()
        self._kinds = {}
        self.library = library = create_autospec(BaseInterpreter, instance=True)
        library.internal_get_last_created_chan.side_effect = NotImplementedError
        library.create_task.side_effect = self._create
        library.clear_task.side_effect = self.tasks.pop
        library.create_ai_voltage_chan.side_effect = self._adder(ChannelType.ANALOG_INPUT)
        library.create_ao_voltage_chan.side_effect = self._adder(ChannelType.ANALOG_OUTPUT)
        library.create_di_chan.side_effect = self._adder(ChannelType.DIGITAL_INPUT)
        library.create_do_chan.side_effect = self._adder(ChannelType.DIGITAL_OUTPUT)
        for names in (library.get_task_attribute_string, library.get_read_attribute_string):
            names.side_effect = lambda task, *_: ",".join(self.tasks[task])
        library.get_chan_attribute_int32.side_effect = lambda task, _, key: (
            (self._kinds[task] if key == CHAN_TYPE else UsageTypeAI.VOLTAGE).value
        )
        library.get_chan_attribute_double.side_effect = lambda _, name, key: self.inputs[name][
            {AI_MIN: 1, AI_MAX: 2}[key]
        ]
        library.get_read_attribute_uint32.return_value = 1
        library.get_write_attribute_uint32.return_value = 1
        library.read_analog_f64.side_effect = self._read
        library.read_digital_lines.side_effect = lambda *given: (*self._read(*given), 1)
        library.write_analog_f64.side_effect = library.write_digital_lines.side_effect = self._write

    def _create(self, name):
        self.tasks[task := object()] = []
        return task, True

    def _adder(self, kind):
        def add(task, name, _, *more):
            self.tasks[task].append(name)
            if name in self.absent:
                raise nidaqmx.DaqError("The channel does not exist.", -200170)
            self._kinds[task] = kind
            if kind == ChannelType.ANALOG_INPUT:
                self.inputs[name] = more

        return add

    def _reach(self, task):
        self.awake.wait()
        if self.absent.intersection(self.tasks[task]):
            raise nidaqmx.DaqError("The device has been removed.\n\nTask Name: x", -88709)

    def _read(self, task, count, timeout, fill, data):
        self._reach(task)
        data[:] = [self.levels.get(name, 0) for name in self.tasks[task]]
        return data, count

    def _write(self, task, count, start, timeout, fill, data):
        self._reach(task)
        self.levels[self.tasks[task][0]] = float(data)
        Path("level").write_text(str(float(data)))
        return count


@pytest.fixture
def card(monkeypatch):
    card = Card()
    monkeypatch.setattr(nidaqmx.utils, "_select_interpreter", lambda *_: card.library)
    yield card
    card.awake.set()
    wait_for(lambda: not card.tasks)


class TestConformance(InstrumentConformance):
    values = (1.0, 0.0, 9.5, -7.0)

    @pytest.fixture
    def bench(self, card):
        inputs = ["Dev1/ai3", "Dev1/port0/line1", "Dev1/ai0", "Dev1/port0/line0"]
        outputs = ["Dev1/ao1", "Dev1/port1/line0", "Dev1/ao0"]
        return SimpleNamespace(
            rig=write_rig(device_rig(CARD | {"timeout": 0.5}, inputs, outputs)),
            set_input=lambda name, raw: card.levels.update({inputs[int(name[1])]: raw}),
            output=lambda name: card.levels.get(outputs[int(name[1])], math.nan),
            silence=lambda silent: card.awake.clear() if silent else card.awake.set(),
        )


def test_nis_defaults_for_range_and_timeout_are_replaced(card):
    card.levels["Dev1/ai0"] = 8.5
    with opened(driver_for(CARD, ["Dev1/ai0"])) as driver:
        assert driver.read(0) == [8.5]
    assert card.inputs["Dev1/ai0"][1:3] == (-10, 10)
    assert card.library.read_analog_f64.call_args.args[2] == 5


def test_the_template_and_a_reading_beyond_the_range(card):
    with opened(load_rig(TEMPLATES["nidaqmx"]).devices["card"].new_driver()) as driver:
        assert card.inputs["Dev1/ai0"][:3] == (TerminalConfiguration.DIFF.value, -2, 2)
        card.levels["Dev1/ai0"] = 2.1
        assert math.isnan(driver.read(0)[0])
        assert "beyond the input's range" in driver.input_problems[0]


def test_one_output_that_fails_does_not_hold_back_another(card):
    with opened(driver_for(CARD, [], ["Mod1/ao0", "Mod2/ao0"])) as driver:
        with pytest.raises(WriteRefusedError, match="outside volts") as refusal:
            driver.write([11, 3])
        assert (refusal.value.positions, card.levels) == ({0}, {"Mod2/ao0": 3})
        card.absent.add("Mod1/ao0")
        with pytest.raises(DeviceError, match=r"has been removed\. Task"):
            driver.write([0, 0])
        assert card.levels == {"Mod2/ao0": 0}
        card.absent.clear()
        driver.open()
        driver.write([1, 2])
        assert card.levels == {"Mod1/ao0": 1, "Mod2/ao0": 2}


@pytest.mark.parametrize(("inputs", "outputs"), [(["Dev1/ai99"], []), ([], ["Dev1/ao99"])])
def test_a_start_with_a_wrong_channel_leaves_the_others_safe(card, inputs, outputs):
    card.absent, card.levels["Dev1/ao0"] = {*inputs, *outputs}, 5
    assert "does not exist" in failed_start(CARD, inputs, [*outputs, "Dev1/ao0"])
    assert card.levels == {"Dev1/ao0": 0}


@pytest.mark.parametrize("victim", ["loop", "supervisor"])
def test_it_goes_safe_after_a_kill(start_run, victim):
    Path("made_up.py").write_text(
        f"import sys; sys.path.append({str(ROOT)!r})\n"
        "import nidaqmx\n"
        "from looprig_drivers.lab.nidaqmx import NidaqmxDriver\n"
        "from tests.bridges.test_nidaqmx import Card\n"
        "card = Card()\n"
        "nidaqmx.utils._select_interpreter = lambda *_: card.library\n"
    )
    output = {"channel": "Dev1/ao0", "initial": 5, "safe": 1}
    rig = device_rig(CARD | {"driver": "made_up.py:NidaqmxDriver"}, ["Dev1/ai0"], [output])
    live = start_run("run", write_rig(rig)).started()
    wait_for(lambda: Path("level").exists() and Path("level").read_text() == "5.0")
    kill(live, victim)
    wait_for(lambda: Path("level").read_text() == "1.0")


def test_a_missing_package_or_driver_is_a_device_error(monkeypatch):
    def absent(*_):
        raise nidaqmx.errors.DaqNotFoundError("Could not find an installation of NI-DAQmx.")

    monkeypatch.setattr(nidaqmx.utils, "_select_interpreter", absent)
    driver = driver_for(CARD, ["Dev1/ai0"])
    with pytest.raises(DeviceError, match="installation of NI-DAQmx"):
        driver.open()
    monkeypatch.setitem(sys.modules, "nidaqmx", None)
    with pytest.raises(DeviceError, match=r"looprig\[nidaqmx\]"):
        driver.open()


@pytest.mark.parametrize(
    ("inputs", "outputs", "message"),
    [
        (["Dev1/ai0:3"], [], "name one channel"),
        ([], ["Dev1/ai0"], "Dev1/ao0"),
        (["Dev1/port0/line0"], ["dev1/port0/line0"], "used twice"),
        ([{"channel": "Dev1/port0/line0", "volts": [0, 5]}], [], "has no volts"),
        ([], [{"channel": "Dev1/ao0", "volts": [1, 5]}], "safe value of u0"),
    ],
)
def test_a_mistake_is_found_in_the_rig_file(inputs, outputs, message):
    with pytest.raises(RigError, match=message):
        driver_for(CARD, inputs, outputs)
