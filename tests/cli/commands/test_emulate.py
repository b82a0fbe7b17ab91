import json
import signal
import socket
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from looprig import DeviceError
from looprig.rig.load import load_rig
from tests.support.devices.libmodbus import mbpoll
from tests.support.processes import LOOPRIG, cli, cli_json, wait_for
from tests.support.rigs import TEMPLATES, pid, table, write_rig

# The first stands for another machine. It is served on loopback, and no test goes to its host.
DEVICES = {
    "tcp": ({"driver": "modbus", "host": "plc.invalid"}, "input:0", "holding:0"),
    "rtu": ({"driver": "modbus", "port": "bus"}, "input:0", "holding:0"),
    "rtu2": ({"driver": "modbus", "port": "bus", "unit_id": 2}, "input:0", "holding:0"),
    "lab": ({"driver": "tclab", "usb_id": "2341:0043"}, "T1", "Q1"),
    "uno": ({"driver": "rigdaq", "port": "uno", "watchdog": 30}, "analog:0", "pwm:3"),
}


def rig_with(*names, more="", **keys):
    text = "period = 0.02\n"
    for name in names:
        device, y, u = DEVICES[name]
        wiring = {"input": f"{name}_y", "output": f"{name}_u"}
        plant = {"input": f"{name}_u", "output": f"{name}_y", "model": {"gain": 2, "lags": [0.1]}}
        text += table(f"[devices.{name}]", {**device, "timeout": 5, **keys})
        text += table(f"[inputs.{name}_y]", {"device": name, "channel": y})
        text += table(f"[outputs.{name}_u]", {"device": name, "channel": u, "safe": 0})
        text += table(
            f"[loops.{name}_c]", {**wiring, "setpoint": 80, "controller": pid(0.1, ti=0.1)}
        )
        text += table(f"[plants.{name}_p]", plant)
    return write_rig(text + more)


@pytest.fixture
def emulator():
    """Starts `looprig emulate`, and returns its process and where its devices are."""
    processes = []

    def start(*arguments):
        command = [*LOOPRIG, "emulate", *map(str, arguments), "--json"]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        text = ""
        while (line := processes[-1].stdout.readline()) not in ("}\n", ""):
            text += line
        return processes[-1], json.loads(text + line)["devices"]

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.mark.outside
def test_a_run_closes_its_loops_through_every_emulator(emulator, start_run):
    process, places = emulator(rig_with(*DEVICES), "--copy", "copy.toml")
    assert [place["as_written"] for place in places.values()] == [False, True, True, False, True]
    assert places["rtu"] == places["rtu2"]
    assert load_rig("copy.toml").devices["tcp"].setup.options.host == "127.0.0.1"

    live = start_run("run", "copy.toml").started()
    live.until(lambda status: all(abs(y["value"] - 80) < 1 for y in status["inputs"].values()))
    live.call("stop")
    assert live.ended().info["faults"] == {}
    assert mbpoll(places["tcp"]["port"], "-t 4 -r 0") == ["0"]

    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 0
    assert not [name for name in ("bus", "uno", "copy.toml") if list(Path().glob(name))]


@pytest.mark.outside
def test_mbpoll_drives_the_plants_over_tcp_and_rtu(emulator):
    more = table("[outputs.lamp]", {"device": "tcp", "channel": "coil:3", "safe": 0})
    _, places = emulator(rig_with("tcp", "rtu", "rtu2", more=more))
    for name, options, value in (("tcp", "", 100), ("rtu", "", 200), ("rtu2", "-a 2", 300)):
        port = places[name]["pty"] or places[name]["port"]
        mbpoll(port, f"{options} -t 4 -r 0", value)
        wait_for(lambda p=port, o=options, v=value: mbpoll(p, f"{o} -t 3 -r 0") == [str(2 * v)])
    mbpoll(places["tcp"]["port"], "-t 0 -r 3", 1)
    assert mbpoll(places["tcp"]["port"], "-t 0 -r 3") == ["1"]
    assert mbpoll(places["rtu"]["pty"], "-t 4 -r 0") == ["200"]


@pytest.mark.outside
def test_a_thermocouple_is_emulated_in_millivolts_and_probed_in_degrees(emulator):
    convert = {"type": "thermocouple", "kind": "K", "cold_junction": "terminals"}
    signals = {
        "furnace": ("tcp", [0, 65.535], convert, 500),
        "terminals": ("rtu", [0, 655.35], {"type": "rtd"}, 25),
    }
    more = ""
    for name, (device, span, curve, celsius) in signals.items():
        wiring = {"device": device, "channel": "input:1", "raw": [0, 65535], "range": span}
        plant = {"output": name, "model": {"gain": 1}, "operating_point": {"output": celsius}}
        more += table(f"[inputs.{name}]", wiring | {"convert": curve})
        more += table(f"[plants.{name}_p]", plant)
    _, places = emulator(rig_with("tcp", "rtu", more=more), "--copy", "copy.toml")
    # By the table, 500 °C gives 20.644 mV, and the junction takes 1.000 mV of that.
    assert mbpoll(places["tcp"]["port"], "-t 3 -r 1") == ["19644"]
    probed = cli_json("probe", "copy.toml")["inputs"]
    assert probed["furnace"]["value"] == pytest.approx(500, abs=0.05)


def test_a_simulated_disconnect_comes_and_goes_for_the_real_driver(emulator):
    fault = {"target": "rtu", "kind": "disconnect", "every": 0.8, "for": 0.4}
    emulator(rig_with("rtu", timeout=0.15, more=table("[[faults]]", fault)))
    device = load_rig("rig.toml").devices["rtu"]

    def answers():
        try:
            return driver.read(0) == [0]
        except DeviceError:
            return False

    with closing(device.driver(device.setup)) as driver:
        driver.open()
        for expected in (True, False, True):
            wait_for(lambda expected=expected: answers() == expected)


def test_it_says_where_each_device_is_and_which_stay_real():
    real = table("[devices.meter]", {"driver": "serial", "port": "meter"})
    Path("uno").symlink_to("/dev/pts/99999")
    output = cli("emulate", rig_with("lab", "uno", more=real), "--for", 0.01).stdout
    assert "lab: tclab on /dev/" in output
    assert "linked from uno" in output
    assert "meter has NO emulator" in output
    assert "still names the real lab;" in output


def test_a_port_on_loopback_is_kept_and_a_taken_one_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        rig = rig_with("tcp", host="localhost", port=port)
        assert f"cannot serve tcp on 127.0.0.1:{port}" in cli("emulate", rig, status=1).stderr
    assert f"on 127.0.0.1:{port}\nin another terminal" in cli("emulate", rig, "--for", 0.01).stdout


def test_no_file_of_the_user_is_replaced():
    for name in ("uno", "copy.toml"):
        Path(name).write_text("mine")
    assert "is kept" in cli("emulate", rig_with("uno"), "--copy", "copy.toml", status=2).stderr
    assert Path("uno").read_text() == Path("copy.toml").read_text() == "mine"


def test_a_rig_with_nothing_to_emulate():
    assert "run --sim" in cli("emulate", TEMPLATES["scpi"], status=2).stderr


def test_the_keys_for_slow_and_delicate_instruments_work_on_every_emulator(emulator, start_run):
    path = rig_with(*DEVICES, pause=0.001)
    text = path.read_text().replace("safe = 0", 'safe = 0\nwrite = "changed"\nread_back = false')
    path.write_text(text.replace("_y]\n", "_y]\ninvalid = [1023]\n"))
    emulator(path, "--copy", "copy.toml")
    live = start_run("run", "copy.toml").started()
    live.until(lambda status: all(abs(y["value"] - 80) < 1 for y in status["inputs"].values()))
    live.call("stop")
    assert live.ended().info["faults"] == {}


def test_glitches_gaps_and_a_retune_in_a_real_run_over_modbus(emulator, start_run):
    """Four quick ovens on one Modbus device, each with its own trouble."""
    text = "period = 0.02\n" + table("[devices.plc]", DEVICES["tcp"][0] | {"timeout": 5})
    for position, name in enumerate(("huge", "gap", "first", "retuned")):
        signal_keys = {"device": "plc", "format": "float32"}
        y = signal_keys | {"channel": f"input:{2 * position}"}
        u = signal_keys | {"channel": f"holding:{2 * position}", "limits": [0, 100], "safe": 0}
        loop = {"input": f"{name}_y", "output": f"{name}_u", "setpoint": 60}
        loop |= {"controller": pid(8 if name == "retuned" else 2, ti=2)}
        loop |= {"setpoint_rate": 5} if name == "first" else {}
        plant = {"input": f"{name}_u", "output": f"{name}_y", "model": {"gain": 1.4, "lags": [2]}}
        text += table(f"[inputs.{name}_y]", y) + table(f"[outputs.{name}_u]", u)
        text += table(f"[loops.{name}]", loop) + table(f"[plants.{name}_p]", plant)
    Path("spoil.py").write_text(SPOILING_DRIVER)
    text += table("[[schedule]]", {"at": 0.2, "set": {"retuned.kp": 2}})
    emulator(write_rig(text), "--copy", "copy.toml")
    spoilt = Path("copy.toml").read_text().replace('"modbus"', '"spoil.py:Spoilt"')
    run = start_run("run", write_rig(spoilt, "spoilt.toml"), "--for", 5).ended()

    late = run["t"] > 4
    assert run["huge_y"].max() > 1e37
    assert run["huge_u"][late].min() > 35
    assert run["gap_u"][late].min() == 0
    integral = run["gap_u"][-1] - 2 * (60 - run["gap_y"][-1])
    assert integral == pytest.approx(60 / 1.4, abs=5)
    # The ramp begins anew after four samples, in which the oven may have gained 6 degrees or so.
    assert 23 < run["first.setpoint"][-1] < 40
    assert run["retuned_y"].max() < 62
    assert cli_json("replay", run.folder)["identical"]


SPOILING_DRIVER = """
from looprig_drivers.modbus import ModbusDriver

class Spoilt(ModbusDriver):
    struck = False

    def read(self, tick):
        huge, gap, first, retuned = super().read(tick)
        if tick > 205 and not self.struck:
            huge, self.struck = 9.9e37, True
        return [huge, float("nan") if 205 < tick < 225 else gap, first if tick else 85.0, retuned]
"""
