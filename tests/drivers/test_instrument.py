"""The driver for any Python object. tests/bridges tries it with PyMeasure and QCoDeS."""

import math
import shutil
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import looprig
from looprig import DeviceError, WriteRefusedError
from looprig.errors import RigError
from looprig_drivers import worker
from looprig_drivers.conformance import InstrumentConformance
from looprig_drivers.lab.instrument import _as_number
from tests.support.devices import bench_meter
from tests.support.devices.bench_meter import ScpiServer
from tests.support.devices.bridged import all_that_it_wrote, kill
from tests.support.devices.serial_ports import device_rig, driver_for
from tests.support.processes import wait_for
from tests.support.rigs import write_rig

METER = "tests.support.devices.bench_meter.Meter"


@pytest.fixture
def server():
    with ScpiServer(A="1.5", B="2", V="0", I="0") as server:
        yield server


def keys(port=1, **more):
    return {"driver": "instrument", "class": METER, "arguments": [port], "timeout": 5, **more}


@pytest.fixture
def opened():
    drivers = []

    def open_one(*arguments):
        drivers.append(driver := driver_for(*arguments))
        driver.open()
        return driver

    yield open_one
    for driver in drivers:
        driver.close()


class TestConformance(InstrumentConformance):
    @pytest.fixture
    def bench(self, server):
        text = device_rig(
            keys(server.port, timeout=0.5), ["a", "ask('B')"], ["volts", "send('I', value)"]
        )
        yield SimpleNamespace(
            rig=write_rig(text),
            set_input=lambda name, raw: server.settings.update({"AB"[int(name[1])]: raw}),
            output=lambda name: float(server.settings["VI"[int(name[1])]]),
            silence=server.freeze,
        )
        server.freeze(False)


@pytest.mark.parametrize(
    ("device", "inputs", "outputs", "message"),
    [
        ({}, [], ["vlots"], "no member 'vlots'.*volts"),
        ({}, ["aks('A')"], [], "no member 'aks'.*ask"),
        ({}, [], ["a"], "'a' cannot be set"),
        ({}, [], ["send('V')"], "the word value belongs"),
        ({}, ["a + 1"], [], "names no member"),
        ({"closing": "vlots = 0"}, [], [], "no member 'vlots'"),
        ({"closing": "volts"}, [], [], "is a property"),
        ({"class": METER + "r"}, [], [], "has no 'Meterr'.*Meter"),
        ({"arguments": {"port": 1, "bord": 2}}, [], [], "bord.*it takes port"),
        ({"arguments": {"port": 1, "password": "right"}}, [], [], "environment variable"),
        ({"arguments": ["tcp://me:right@127.0.0.1"]}, [], [], "environment variable"),
    ],
)
def test_a_mistake_is_found_in_the_rig_file(device, inputs, outputs, message):
    with pytest.raises(RigError, match=message):
        driver_for(keys(**device), inputs, outputs)


@pytest.mark.parametrize(
    ("output", "message"), [("label", "sends nothing"), ("send(value)", "missing a required")]
)
def test_what_only_the_object_shows_is_found_before_any_command(server, opened, output, message):
    with pytest.raises(DeviceError, match=message):
        opened(keys(server.port, setup="volts = 1"), [], [output])
    assert server.commands == []


def test_a_missing_library_simulates_and_gets_the_pip_line_on_opening():
    device = keys() | {"class": "absent_vendor.Meter"}
    with pytest.raises(DeviceError, match="pip install absent_vendor"):
        driver_for(device, ["a"]).open()
    plant = '[plants.p]\ninput = "u0"\noutput = "y0"\nmodel = { gain = 1 }'
    assert len(looprig.simulate(write_rig(device_rig(device, ["a"], ["v"], more=plant)), 1)) == 10


def test_a_file_beside_the_rig_is_not_taken_for_a_package_to_install():
    Path("own_bath.py").write_text("class Bath: ...")
    with pytest.raises(RigError, match=r'write class = "own_bath\.py:Bath"'):
        driver_for(keys() | {"class": "own_bath.Bath"}, ["a"])


@pytest.mark.parametrize("answer", ["OVER", [1, 2], 9.9e37, -9.91e37, None, 1j, math.inf, 10**400])
def test_what_is_no_reading_is_a_bad_sample(answer):
    assert math.isnan(_as_number(answer))


@pytest.mark.parametrize("answer", [1, True, " +1.0E0\n", np.float32(1), np.True_, np.array(1.0)])
def test_numbers_of_any_type_are_read(answer):
    assert _as_number(answer) == 1


def test_a_bad_answer_or_a_refused_value_leaves_the_other_signals_alone(server, opened):
    driver = opened(keys(server.port), ["a", "ask('B')"], ["volts", "set_amps"])
    server.settings["A"] = "OVER"
    assert driver.read(0) == pytest.approx([math.nan, 2], nan_ok=True)
    assert "OVER" in driver.input_problems[0]
    with pytest.raises(WriteRefusedError, match="out of range") as refusal:
        driver.write([101, 3])
    assert (refusal.value.positions, server.settings["I"]) == ({0}, "3.0")


def test_commands_and_types(server, opened):
    device = keys(server.port, setup="send('MODE', 2)", closing=["send('OUT', 0)"])
    outputs = [
        {"channel": "volts", "type": "int", "enable": "send('OUT', level=1)"},
        {"channel": "set_amps", "type": "bool"},
    ]
    driver = opened(device, [], outputs)
    driver.write([2.6, 1])
    driver.write([2, 0])
    driver.send_closing()
    sent = [command for command in server.commands if "?" not in command]
    assert sent == ["MODE 2", "V 3", "OUT 1", "I True", "V 2", "I False", "OUT 0"]


def test_a_password_comes_from_the_environment_and_reaches_no_message(server, opened, monkeypatch):
    device = keys(arguments={"port": server.port, "password": "${METER_KEY}"})
    with pytest.raises(DeviceError, match="METER_KEY is not set"):
        opened(device, ["a"])
    monkeypatch.setenv("METER_KEY", "open  sesame")
    with pytest.raises(DeviceError, match=r"the password \(hidden\) is wrong"):
        opened(device, ["a"])
    monkeypatch.setenv("METER_KEY", "kettle")
    assert opened(device, ["a"]).read(0) == [1.5]


def test_it_recovers_from_a_restart(server, opened):
    driver = opened(keys(server.port), ["a"])
    assert driver.read(0) == [1.5]
    server.stop()
    for use in (lambda: driver.read(0), driver.open):
        with pytest.raises(DeviceError):
            use()
    server.start()
    driver.open()
    assert driver.read(0) == [1.5]


def test_a_write_behind_a_call_that_hangs_never_arrives(server, opened):
    driver = opened(keys(server.port, timeout=1), ["a"], ["volts"])
    server.freeze(True)
    with pytest.raises(DeviceError, match="within 1 s"):
        driver.read(0)
    with pytest.raises(DeviceError, match="still busy"):
        driver.write([80])
    threading.Timer(0.1, server.freeze, [False]).start()
    driver.write([0])
    assert [command for command in server.commands if command[0] == "V"] == ["V 0.0"]


def test_a_call_that_never_returns_is_abandoned_and_noticed_when_it_does(monkeypatch):
    monkeypatch.setattr(worker, "GRACE_S", 0.05)
    caller, release, closed = worker.Worker("w"), threading.Event(), threading.Event()
    caller.begin().callback(closed.set)
    with pytest.raises(DeviceError):
        caller.call(release.wait, 0.01, "writing")
    caller.begin()
    assert caller.call(lambda: 7, 30, "reading") == 7
    caller.require_no_latecomer()
    release.set()
    assert closed.wait(30)

    def complains():
        try:
            caller.require_no_latecomer()
        except DeviceError:
            return True

    wait_for(complains)
    assert not complains()
    caller.end(1)


@pytest.mark.parametrize("victim", ["loop", "supervisor"])
def test_a_class_beside_the_rig_goes_safe_after_a_kill(server, start_run, victim, monkeypatch):
    monkeypatch.setenv("METER_KEY", "kettle")
    Path("lab").mkdir()
    shutil.copy(bench_meter.__file__, "lab/vendor.py")
    arguments = {"port": server.port, "password": "${METER_KEY}"}
    device = keys(arguments=arguments) | {"class": "vendor.py:Meter"}
    output = {"channel": "volts", "initial": 50, "safe": 7}
    live = start_run("run", write_rig(device_rig(device, ["a"], [output]), "lab/rig.toml"))
    wait_for(lambda: server.settings["V"] == "50.0")
    kill(live.started(), victim)
    wait_for(lambda: server.settings["V"] == "7.0")
    assert b"kettle" not in all_that_it_wrote(live)
