import http.client
import json
import os
import shlex
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.support.devices.libmodbus import ModbusServer
from tests.support.processes import cli, cli_json, wait_for
from tests.support.programs import require_program
from tests.support.rigs import heater_on_modbus, table, write_rig

SAFE = 70


def kill(live):
    """Stopped first, so that no process can react to the death of another."""
    loop = psutil.Process(live.info["pids"]["loop"])
    os.killpg(live.process.pid, signal.SIGSTOP)
    live.kill()
    wait_for(lambda: not loop.is_running() or loop.status() == psutil.STATUS_ZOMBIE)


def test_a_run_that_died_is_reported_until_safe_has_been_written(heating, modbus_server):
    live = heating()
    assert "in use by" in cli("safe", "rig.toml", status=1).stderr
    kill(live)
    assert modbus_server["holding:0"] > SAFE
    for words in (["status"], ["stop"], ["status", "--run", live.folder]):
        assert "heater may still be on" in cli(*words, status=2).stderr
    assert cli_json("safe", "rig.toml", "--if-needed")["safe"] == {"heater": 7}
    assert modbus_server["holding:0"] == SAFE
    assert "DANGER" not in cli("status", status=2).stderr


def test_the_next_run_reports_it_and_a_failed_start_does_not_forget_it(heating, modbus_server):
    kill(heating())
    modbus_server.stop()
    assert "heater may still be on" in cli("run", "rig.toml", status=1).stderr
    failed = cli("safe", "rig.toml", status=1, env={**os.environ, "LOOPRIG_SAFE_RETRY": "0.1"})
    assert "DANGER: heater" in failed.stderr
    modbus_server.start()
    assert "heater may still be on" in cli_json("run", "rig.toml", "--for", 0.1)["warnings"][-1]
    assert "DANGER" not in cli("status", status=2).stderr


def test_detach_returns_once_the_run_is_live_or_with_its_error(modbus_server):
    rig = write_rig(heater_on_modbus(modbus_server.port))
    info = cli_json("run", rig, "--detach", "--for", 60)
    try:
        assert cli_json("status", "--run", info["folder"])["status"] == "running"
        assert "in use by" in cli("run", rig, "--detach", status=1).stderr
    finally:
        cli("stop")
    assert modbus_server["holding:0"] == SAFE


def test_a_run_waits_for_a_device_with_the_others_safe(modbus_server, libmodbus_program, start_run):
    other = ModbusServer(libmodbus_program)
    try:
        other["holding:0"] = 900
        more = table("[devices.box]", {"driver": "modbus", "host": "127.0.0.1", "port": other.port})
        more += table("[outputs.fan]", {"device": "box", "channel": "holding:0", "safe": 3})
        modbus_server.stop()
        rig = write_rig(heater_on_modbus(modbus_server.port, device={"wait": "1 min"}, more=more))
        live = start_run("run", rig, "--for", 0.1)
        wait_for(lambda: "waiting up to 60 s for plc" in live.output and other["holding:0"] == 3)
        modbus_server.start()
        assert live.ended().info["status"] == "finished"
    finally:
        other.stop()


def test_the_wait_has_an_end(modbus_server):
    rig = write_rig(heater_on_modbus(modbus_server.port, device={"wait": 0.3}))
    modbus_server.stop()
    assert "cannot open plc" in cli("run", rig, status=1).stderr
    assert "DANGER" not in cli("status", status=2).stderr


@pytest.mark.parametrize("options", [[], ["--user", "--ui", "8080"]])
@pytest.mark.outside
def test_systemd_accepts_the_unit(options):
    Path("50% of $HOME").mkdir()
    rig = write_rig(heater_on_modbus(1502), "50% of $HOME/my oven.toml")
    Path("oven.service").write_text(cli("service", rig, *options).stdout)
    verify = [require_program("systemd-analyze", "systemd"), "verify", "./oven.service"]
    result = subprocess.run(verify, capture_output=True, text=True)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_the_units_command_reports_to_systemd_ends_safely_and_resumes(modbus_server):
    rig = write_rig(heater_on_modbus(modbus_server.port))
    lines = cli("service", rig).stdout.splitlines()
    unit = dict(line.split("=", 1) for line in lines if "=" in line)
    # A socket's path must be short.
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager,
    ):
        manager.bind(f"{folder}/notify")
        manager.settimeout(60)
        environment = {**os.environ, "NOTIFY_SOCKET": f"{folder}/notify"}
        for boot in range(2):
            command = shlex.split(unit["ExecStart"])
            process = subprocess.Popen(command, env=environment, start_new_session=True)
            try:
                for message in (b"READY=1", b"WATCHDOG=1"):
                    wait_for(lambda message=message: manager.recv(99) == message, 60)
                if boot == 0:
                    cli("set", "heat.setpoint=61")
                assert cli_json("status")["loops"]["heat"]["target"] == 61
            finally:
                os.killpg(process.pid, signal.Signals[unit["WatchdogSignal"]])
                wait_for(lambda: manager.recv(99) == b"STOPPING=1")
                assert process.wait(60) == 0
            assert modbus_server["holding:0"] == SAFE


def test_metrics_need_the_token_and_pass_promtool(heating):
    odd = {"unit": 'a "b" \\ °C'}
    more = table('[alarms."on air"]', {"when": "heater > 1"})
    more += table("[inputs.bad]", {"formula": "log(-temperature - 1)"})
    live = heating(temperature=odd, more=more)
    live.until(lambda status: status["alarms"])
    access = json.loads((live.folder / "api.json").read_text())

    def get(token):
        link = http.client.HTTPConnection(access["url"].removeprefix("http://"))
        link.request("GET", "/metrics", headers={"Authorization": f"Bearer {token}"})
        with link.getresponse() as answer:
            result = answer.status, answer.read().decode()
        link.close()
        return result

    assert get("wrong")[0] == 401
    text = get(access["token"])[1]
    check = [require_program("promtool", "prometheus"), "check", "metrics"]
    result = subprocess.run(check, input=text, capture_output=True, encoding="utf-8")
    assert (result.returncode, result.stderr) == (0, "")
    assert 'looprig_alarm{rig="rig",name="on air"} 1.0' in text
    assert 'looprig_input{rig="rig",name="bad",unit=""} NaN' in text
    assert 'looprig_loop_setpoint{rig="rig",name="heat"} 50.0' in text
