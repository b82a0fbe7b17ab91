"""A device that fails to open, but can be reached, does not keep an output on."""

import pytest

from looprig_drivers.serial import SerialDriver
from tests.support.devices.bench_meter import ScpiServer
from tests.support.devices.bridged import failed_start
from tests.support.devices.faulty_plc import FaultyPlc
from tests.support.devices.serial_ports import device_rig
from tests.support.processes import cli, wait_for
from tests.support.rigs import write_rig

HEATER = {"channel": "holding:5", "safe": 7}
SUPPLY = {"channel": "V {value:d}", "safe": 7, "enable": "OUT 1"}


@pytest.fixture
def plc():
    """Its heater is on, and it refuses the `setup` in its `keys`."""
    with FaultyPlc() as plc:
        plc.fault, plc.holding[5:8] = "refusal", [900, 33, 1]
        plc.keys = {"driver": "modbus", "host": "127.0.0.1", "port": plc.port, "timeout": 5}
        plc.keys["setup"] = [{"channel": "holding:0", "value": 1}]
        plc.keys["closing"] = [{"channel": "holding:7", "value": 0}]
        yield plc


@pytest.fixture
def supply(monkeypatch):
    monkeypatch.setattr(SerialDriver, "boot_time", 0.0)
    with ScpiServer(V="90", ERR="-113") as server:
        yield server


def on_socket(supply, **keys):
    port, setup = f"socket://127.0.0.1:{supply.port}", {"send": "ERR?", "reply": "0"}
    return {"driver": "serial", "port": port, "timeout": 0.5, "setup": setup, **keys}


def test_a_run_whose_setup_is_refused_leaves_the_safe_value(plc):
    rig = write_rig(device_rig(plc.keys, ["input:0"], [HEATER]))
    assert "cannot open d: the setup write holding:0 = 1" in cli("run", rig, status=1).stderr
    assert plc.holding[5:8] == [7, 33, 0]


def test_so_does_a_run_that_waits_for_the_device(plc, start_run):
    start_run("run", write_rig(device_rig(plc.keys | {"wait": 600}, [], [HEATER])))
    wait_for(lambda: plc.holding[5] == 7, 60)


def test_an_output_that_holds_is_left_alone(plc):
    failed_start(plc.keys, [], [HEATER, {"channel": "holding:6", "safe": "hold"}])
    assert plc.holding[5:8] == [7, 33, 0]


@pytest.mark.parametrize("keys", [{}, {"identity": {"reply": "METER"}}])
def test_a_serial_device_gets_its_safe_value_and_is_not_enabled(supply, keys):
    assert "-113" in failed_start(on_socket(supply, closing="OUT 0", **keys), [], [SUPPLY])
    wait_for(lambda: "OUT" in supply.settings)
    assert [command for command in supply.commands if "?" not in command] == ["V 7", "OUT 0"]


def test_a_device_with_another_identity_is_sent_nothing(supply):
    keys = on_socket(supply, identity={"reply": "34401A"}, closing="OUT 0")
    assert "the right device" in failed_start(keys, [], [SUPPLY])
    assert set(supply.commands) == {"*IDN?"}


def test_a_python_object_gets_its_safe_value(supply):
    keys = {"driver": "instrument", "class": "tests.support.devices.bench_meter.Meter"}
    keys |= {"arguments": [supply.port], "timeout": 5, "setup": "send('RANGE', 200)"}
    assert "out of range" in failed_start(keys, [], [{"channel": "volts", "safe": 7}])
    assert supply.settings["V"] == "7.0"
