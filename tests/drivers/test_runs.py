"""Whole runs over serial ports."""

import math
from pathlib import Path

import pytest

from looprig import DeviceError
from looprig.engine.devices.reconnecting import ReconnectingDriver
from tests.support.devices.fake_devices import FirmataUno, Instrument, RtuUnits
from tests.support.devices.serial_ports import Pty, device_rig, driver_for
from tests.support.processes import cli, wait_for
from tests.support.rigs import heater_on_modbus, table, write_rig


def test_a_loop_closes_through_libmodbus_rtu_and_survives_a_replug(rtu_server, start_run):
    Path("port").symlink_to(rtu_server.port)
    rig = heater_on_modbus(0, device={"port": "port", "baud": 115200})
    live = start_run("run", write_rig(rig.replace('host = "127.0.0.1"\n', ""))).started()
    wait_for(lambda: abs(rtu_server["input:0"] - 500) <= 1)

    # The link goes first: another test may be given the old pty's name at once.
    Path("port").unlink()
    rtu_server.stop()
    live.until(lambda status: status["devices"]["plc"]["fault"])
    rtu_server.start()
    Path("port").symlink_to(rtu_server.port)
    wait_for(lambda: abs(rtu_server["input:0"] - 500) <= 1)
    live.call("stop")
    run = live.ended()

    assert rtu_server["holding:0"] == 70
    assert any(map(math.isnan, run["temperature"]))
    assert "reconnect" in [event["kind"] for event in run.events if event.get("name") == "plc"]


def test_devices_of_each_kind_are_set_up_again_after_a_replug(start_run):
    board, supply, units = FirmataUno(), Instrument({"V?": "1"}), RtuUnits({(1, 0): 0, (2, 0): 0})
    devices = {
        "a": ({"driver": "firmata", "port": "board"}, "pwm:3"),
        "b": ({"driver": "serial", "port": "supply", "setup": "MODE 2"}, "V {value:d}"),
        "c": ({"driver": "modbus", "port": "bus"}, "holding:0"),
        "d": ({"driver": "modbus", "port": "bus", "unit_id": 2}, "holding:0"),
    }
    rig = "period = 0.05\n"
    for name, (keys, channel) in devices.items():
        rig += table(f"[devices.{name}]", {**keys, "timeout": 5})
        output = {"device": name, "channel": channel, "initial": 50, "safe": 7}
        rig += table(f"[outputs.{name}_out]", output)

    def outputs():
        return [board.duty(3), int(supply.settings.get("V", 0)), *units.registers.values()]

    with Pty(board, "board") as first, Pty(supply, "supply") as second, Pty(units, "bus") as third:
        live = start_run("run", write_rig(rig)).started()
        wait_for(lambda: outputs() == [50] * 4)
        for pty in (first, second, third):
            pty.unplug()
        live.until(lambda status: all(device["fault"] for device in status["devices"].values()))
        board.reboot(0.05)
        supply.settings.clear()
        units.registers.update({(1, 0): 0, (2, 0): 0})
        for pty in (first, second, third):
            pty.plug()
        wait_for(lambda: outputs() == [50] * 4)
        live.call("stop")
        live.ended()
        wait_for(lambda: outputs() == [7] * 4)
    assert supply.settings["MODE"] == "2"


def test_a_heater_goes_safe_when_only_the_sensor_on_its_line_dies():
    line = Instrument({"T?": "20"})
    with Pty(line) as pty:
        keys = {"driver": "serial", "port": pty.port, "timeout": 1}
        link = ReconnectingDriver(driver_for(keys, ["T?"], ["HEAT {value:d}"]))
        link.open()
        link.write([80])
        line.answers.clear()
        for use in (lambda: link.read(0), lambda: link.write([0])):
            with pytest.raises(DeviceError, match="no answer"):
                use()
        wait_for(lambda: line.settings.get("HEAT") == "0")
        link.finish([0], 30)


def test_a_rescue_reaches_a_heater_whose_sensor_is_dead_and_still_warns(port):
    port.device = line = Instrument()
    link = ReconnectingDriver(
        driver_for({"driver": "serial", "port": "p"}, ["T?"], ["HEAT {value:d}"])
    )
    with pytest.raises(DeviceError, match="no answer"):
        link.finish([0], 30)
    assert line.settings == {"HEAT": "0"}


def test_a_rescue_sends_nothing_to_the_wrong_device(port):
    port.device = other = Instrument({"*IDN?": "LASER"})
    keys = {"driver": "serial", "port": "p", "identity": {"reply": "HEATER"}}
    with pytest.raises(DeviceError, match="LASER"):
        ReconnectingDriver(driver_for(keys, [], ["HEAT {value:d}"])).finish([0], 30)
    assert other.settings == {}


def test_a_port_that_a_run_has_is_refused_under_any_name(start_run):
    with Pty(Instrument({"V?": "1"})) as pty:
        first, second = (
            write_rig(device_rig({"driver": "serial", "port": name, "timeout": 5}, ["V?"]), file)
            for name, file in ((pty.port, "first.toml"), (pty.path, "second.toml"))
        )
        live = start_run("run", first).started()
        for command in ("run", "probe"):
            refusal = cli(command, second, status=1).stderr
            assert f"{pty.path} is in use by the run in {live.folder}" in refusal
