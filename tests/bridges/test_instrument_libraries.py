"""The instrument driver with PyMeasure and QCoDeS, on pyvisa-sim and on a socket."""

import math
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest

from looprig import DeviceError, WriteRefusedError
from looprig.errors import RigError
from looprig.rig.sources import open_rig
from looprig_drivers.conformance import InstrumentConformance
from tests.support.devices.bench_meter import ScpiServer
from tests.support.devices.bridged import freeze, opened
from tests.support.devices.serial_ports import device_rig, driver_for
from tests.support.rigs import ROOT, TEMPLATES, write_rig

SIMS = Path(find_spec("qcodes").origin).parent / "instrument" / "sims"
KEITHLEY = {"driver": "instrument", "class": "pymeasure.instruments.keithley.Keithley2400"}
LAKESHORE = {
    "driver": "instrument",
    "class": "pymeasure.instruments.lakeshore.LakeShore3xx",
    "timeout": 5,
    "arguments": {
        "adapter": "GPIB::2::INSTR",
        "visa_library": f"{SIMS / 'lakeshore_model336.yaml'}@sim",
    },
}
KEYSIGHT = {
    "driver": "instrument",
    "class": "qcodes.instrument_drivers.Keysight.Keysight34465A",
    "timeout": 5,
    "arguments": {
        "name": "meter",
        "address": "GPIB::1::INSTR",
        "pyvisa_sim_file": "Keysight_34465A.yaml",
    },
}


def from_template(name, device, arguments, **keys):
    overrides = {f"devices.{device}.{k}": v for k, v in {"arguments": arguments, **keys}.items()}
    return open_rig(TEMPLATES[name], overrides).devices[device].new_driver()


def socket_arguments(server):
    name = f"TCPIP::127.0.0.1::{server.port}::SOCKET"
    ends = {"read_termination": "\n", "write_termination": "\n"}
    return {"adapter": name, "visa_library": "@py", "timeout": 500, **ends}


def supply_on(server, **keys):
    return {
        "driver": "instrument",
        "class": "pymeasure.instruments.keithley.Keithley2260B",
        "arguments": {
            k: v for k, v in socket_arguments(server).items() if k != "write_termination"
        },
        "timeout": 5,
        **keys,
    }


class TestConformance(InstrumentConformance):
    """A class of PyMeasure, through pyvisa-py, on a socket."""

    @pytest.fixture
    def bench(self):
        inputs, outputs = [":MEAS:VOLT", ":MEAS:CURR"], [":SOUR:VOLT", ":SOUR:CURR"]
        with ScpiServer(**dict.fromkeys(inputs + outputs, "0")) as server:
            signals = ["voltage", "current"], ["voltage_setpoint", "current_limit"]
            yield SimpleNamespace(
                rig=write_rig(device_rig(supply_on(server), *signals)),
                set_input=lambda name, raw: server.settings.update({inputs[int(name[1])]: raw}),
                output=lambda name: float(server.settings[outputs[int(name[1])]]),
                silence=server.freeze,
            )


@pytest.fixture
def own_process():
    """A SCPI server that SIGSTOP can freeze."""
    script = (
        "from tests.support.devices.bench_meter import ScpiServer\n"
        "print(ScpiServer(**{':MEAS:VOLT': 1, ':MEAS:CURR': 2}).port, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT, **pipes) as process:
        try:
            process.port = int(process.stdout.readline())
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("library", ["pymeasure", "qcodes"])
def test_a_frozen_instrument_costs_our_timeout_and_not_the_librarys(own_process, library):
    keys, inputs = supply_on(own_process, timeout=1), ["voltage", "current"]
    keys["arguments"]["timeout"] = 60_000
    if library == "qcodes":
        address = {"name": "frozen", "address": keys["arguments"]["adapter"], "visalib": "@py"}
        keys["class"] = "qcodes.instrument.VisaInstrument"
        keys["arguments"] = address | {"terminator": "\n", "timeout": 60, "device_clear": False}
        inputs = ["ask(':MEAS:VOLT?')", "ask(':MEAS:CURR?')"]
    with opened(driver_for(keys, inputs)) as driver:
        freeze(own_process, True)
        began = time.monotonic()
        with pytest.raises(DeviceError, match="did not return within 1 s"):
            driver.read(0)
        assert time.monotonic() - began < 3
        freeze(own_process, False)
        driver.open()
        assert driver.read(0) == [1, 2]


@pytest.mark.parametrize(("device", "library"), [(LAKESHORE, "pymeasure"), (KEYSIGHT, "qcodes")])
def test_a_missing_library_gets_the_pip_line(monkeypatch, device, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(DeviceError, match=rf'pip install "looprig\[{library}\]"'):
        driver_for(device).open()


def test_pymeasure_reads_and_sets_the_model_of_a_lakeshore():
    outputs = ["output_1.setpoint"]
    with opened(driver_for(LAKESHORE, ["input_A.kelvin", *outputs], outputs)) as driver:
        driver.write([77.5])
        assert (driver.read(0), driver.read_back()) == ([100, 77.5], [77.5])


@pytest.mark.parametrize(
    ("device", "inputs", "outputs", "message"),
    [
        (KEITHLEY, [], ["source_curent"], "no member 'source_curent'.*source_current"),
        (KEITHLEY, ["votlage"], [], "no member 'votlage'"),
        (KEITHLEY, [], ["voltage"], "'voltage' cannot be set"),
        (LAKESHORE, [], ["output_1.setpiont"], "no member 'setpiont'"),
        (LAKESHORE, [], ["input_A.kelvin"], "cannot be set"),
        (KEITHLEY | {"class": "pymeasure.instruments.kiethley.X"}, [], [], "keithley"),
    ],
)
def test_check_finds_a_misspelt_member_of_pymeasure(device, inputs, outputs, message):
    with pytest.raises(RigError, match=message):
        driver_for({"arguments": ["GPIB::1"], **device}, inputs, outputs)


@pytest.mark.parametrize("answer", ["OVER", "1,2,3", "9.9e37"])
def test_pymeasures_text_list_and_overload_are_bad_samples(answer):
    with (
        ScpiServer(**{":MEAS:VOLT": answer, ":MEAS:CURR": "2"}) as server,
        opened(driver_for(supply_on(server), ["voltage", "current"])) as driver,
    ):
        assert driver.read(0) == pytest.approx([math.nan, 2], nan_ok=True)
        assert "not a reading" in driver.input_problems[0]


def test_a_late_answer_through_pymeasure_is_not_taken_for_the_next():
    with (
        ScpiServer(**{":MEAS:VOLT": "1", ":MEAS:CURR": "2"}) as server,
        opened(driver_for(supply_on(server), ["voltage", "current"])) as driver,
    ):
        server.freeze(True)
        with pytest.raises(DeviceError, match="VI_ERROR_TMO"):
            driver.read(0)
        server.freeze(False)
        with pytest.raises(DeviceError):
            driver.read(0)
        driver.open()
        assert driver.read(0) == [1, 2]


def test_the_pymeasure_template_and_a_close_that_is_no_shutdown():
    with ScpiServer(**{":SOUR:CURR": "0", "SYST:ERR": '0,"No error"'}) as server:
        with opened(from_template("pymeasure", "source", socket_arguments(server), timeout=5)) as d:
            d.write([0.002])
            assert d.read_back() == [0.002]
            sent = list(server.commands)
        assert server.commands == sent
        assert sent[-2].upper().startswith("OUTP")


def test_qcodes_parameters_are_set_and_refuse_what_is_out_of_range():
    with opened(driver_for(KEYSIGHT, ["volt", "NPLC"], ["NPLC"])) as driver:
        driver.write([10])
        assert (driver.read(0), driver.read_back()) == ([10, 10], [10])
        driver.write([1])
        with pytest.raises(WriteRefusedError, match="ValueError"):
            driver.write([3])
        # The old object has given up its name.
        driver.open()
        driver.write([0.2])
        assert driver.read(0)[1] == 0.2


@pytest.mark.parametrize(
    ("inputs", "outputs", "message"),
    [(["vlot"], [], "no member 'vlot'.*volt"), ([], ["volt"], "cannot be set")],
)
def test_a_misspelt_qcodes_parameter_fails_the_opening(inputs, outputs, message):
    driver = driver_for(KEYSIGHT, inputs, outputs)
    for _ in range(2):
        with pytest.raises(DeviceError, match=message):
            driver.open()


def test_the_qcodes_template():
    with opened(from_template("qcodes", "meter", KEYSIGHT["arguments"], timeout=5)) as meter:
        assert meter.read(0) == [10]
    model = {"name": "supply", "address": "GPIB::1::INSTR", "pyvisa_sim_file": "AimTTi_PL601P.yaml"}
    with opened(from_template("qcodes", "supply", model, timeout=5)) as supply:
        supply.write([2.5])
        supply.send_closing()
