"""The opcua driver against node-opcua. `make test-bridges` installs that, and sets NODE_PATH."""

import json
import math
import os
import re
import subprocess
import sys
import threading
import time

import pytest

from looprig import DeviceError, WriteRefusedError
from looprig.engine.devices.reconnecting import ReconnectingDriver
from looprig.errors import LooprigError
from looprig.rig.load import load_rig
from looprig_drivers.conformance import InstrumentConformance
from looprig_drivers.opcua import connection
from tests.support.devices.bridged import (
    all_that_it_wrote,
    failed_start,
    free_port,
    freeze,
    kill,
    make_certificate,
    opened,
)
from tests.support.devices.serial_ports import device_rig, driver_for
from tests.support.processes import wait_for
from tests.support.programs import require_program
from tests.support.rigs import ROOT, TEMPLATES, write_rig

PASSWORD = "kettle-9 ü"


def node(name):
    return f"nsu=urn:example:plc;s={name}"


class Server:
    def __init__(self, process, port, folder):
        self.process = process
        self.keys = {"driver": "opcua", "url": f"opc.tcp://127.0.0.1:{port}"}
        self.keys |= {"timeout": 10, "connect_timeout": 30}
        files = {"certificate": "client.pem", "private_key": "client.key"}
        files["server_certificate"] = "server.pem"
        self.secure = self.keys | {key: str(folder / name) for key, name in files.items()}
        self.secure |= {"security": "encrypt", "username": "rig", "password": "${PLC_PASSWORD}"}

    def __call__(self, *command):
        print(json.dumps(command), file=self.process.stdin, flush=True)
        answers = (line for line in self.process.stdout if line.startswith("="))
        return json.loads(next(answers)[1:])

    def written_to(self, name):
        return [value for target, value, _ in self("writes") if target == name]


@pytest.fixture(scope="module")
def running_server(tmp_path_factory):
    if "NODE_PATH" not in os.environ:
        pytest.skip("needs node-opcua: run `make test-bridges`")
    folder, port = tmp_path_factory.mktemp("opcua"), free_port()
    for name in ("server", "client"):
        make_certificate(folder, name)
    script = ROOT / "tests/support/devices/opcua_server.js"
    command = [require_program("node", "nodejs"), script, str(port), PASSWORD]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    environment = os.environ | {"XDG_CONFIG_HOME": str(folder)}
    with subprocess.Popen(command, cwd=folder, env=environment, **pipes) as process:
        try:
            server = Server(process, port, folder)
            server("start")
            with opened(driver_for(server.keys)):
                pass
            yield server
        finally:
            process.kill()


@pytest.fixture
def server(running_server, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    running_server("writes")
    yield running_server
    freeze(running_server.process, False)


class OpcuaBench:
    def __init__(self, server):
        self.server = server
        signals = map(node, ["y0", "y1"]), map(node, ["u0", "u1"])
        self.rig = write_rig(device_rig(server.keys | {"timeout": 1.5}, *signals))

    def set_input(self, name, raw):
        self.server("set", name, raw, "Good")

    def output(self, name):
        return self.server("get", name)

    def silence(self, silent):
        freeze(self.server.process, silent)


class TestConformance(InstrumentConformance):
    @pytest.fixture
    def bench(self, server):
        return OpcuaBench(server)


def test_the_template_reads_and_writes(server):
    address = f'"{server.keys["url"]}"\ntimeout = 10'
    rig = write_rig(TEMPLATES["opcua"].read_text().replace('"opc.tcp://127.0.0.1:4840"', address))
    server("set", "Tank.Level", 42.5, "Good")
    with opened(load_rig(rig).devices["plc"].new_driver()) as driver:
        assert driver.read(0) == [42.5]
        driver.write([12.5])
    assert server("get", "Tank.Valve") == 12.5


@pytest.mark.parametrize(
    ("status", "samples"),
    [
        ("Good", [55, 55]),
        ("GoodLocalOverride", [55, 55]),
        ("UncertainLastUsableValue", [math.nan, 55]),
        ("BadSensorFailure", [math.nan, math.nan]),
    ],
)
def test_the_status_is_the_quality_and_an_old_time_stamp_is_not(server, status, samples):
    server("set", "y0", 55, status)
    inputs = [node("y0"), {"channel": node("y0"), "accept_uncertain": True}]
    with opened(driver_for(server.keys, [*inputs, node("absent"), node("text")])) as driver:
        assert driver.read(0) == pytest.approx([*samples, math.nan, math.nan], nan_ok=True)
    assert status.startswith("Good") or status in driver.input_problems[0]
    assert "BadNodeIdUnknown" in driver.input_problems[2]
    assert "not a number" in driver.input_problems[3]


def test_a_server_that_is_not_running_gives_no_samples(server):
    with opened(driver_for(server.keys, [node("y0")])) as driver:
        server("state", "CommunicationFault")
        try:
            with pytest.raises(DeviceError, match="CommunicationFault"):
                driver.read(0)
        finally:
            server("state", "Running")


def test_each_value_is_sent_in_its_node_s_type_and_without_a_time_stamp(server):
    names = ["u0", "u1", "relay", "blind"]
    with opened(driver_for(server.keys, [], map(node, names))) as driver:
        driver.write([1.5, 40000, 1, 2])
        assert driver.read_back() == pytest.approx([1.5, 32767, 1, math.nan], nan_ok=True)
        driver.write([1e39, -12.6, 0, 3])
    assert [server("get", name) for name in names] == [pytest.approx(3.4028234e38), -13, False, 3]
    assert {stamp for _, _, stamp in server("writes")} == {None}


def test_a_refused_output_spares_the_others_and_a_refused_safe_value_stops_the_heartbeat(server):
    keys = server.keys | {"heartbeat": node("beat")}
    with opened(driver_for(keys, [], [node("locked"), node("u0")])) as driver:
        for required_safe in ([], [], [0]):
            driver.link_state.required_safe = required_safe.copy
            with pytest.raises(WriteRefusedError, match="BadNotWritable") as refusal:
                driver.write([0, 9])
            assert refusal.value.positions == {0}
    assert server("get", "u0") == 9
    assert server.written_to("beat") == [1, 2]


def test_a_refused_heartbeat_is_a_fault(server):
    driver = driver_for(server.keys | {"heartbeat": node("locked")}, [], [node("u0")])
    with opened(driver), pytest.raises(DeviceError, match=r"heartbeat.*BadNotWritable") as fault:
        driver.write([0])
    assert not isinstance(fault.value, WriteRefusedError)


@pytest.mark.parametrize(
    ("channel", "complaint"),
    [
        (node("absent"), "BadNodeIdUnknown"),
        (node("text"), "its type is String"),
        ("nsu=urn:absent;i=1", "no namespace urn:absent; it has .*urn:example:plc"),
    ],
)
def test_a_wrong_output_is_named_and_the_others_still_go_safe(server, channel, complaint):
    server("set", "u0", 80, "Good")
    assert re.search(complaint, failed_start(server.keys, [], [channel, node("u0")]))
    assert server("get", "u0") == 0


def test_a_frozen_server_is_a_fault_in_time_and_gets_no_value_to_apply_later(server):
    keys = server.keys | {"timeout": 1.5, "connect_timeout": 1.5}
    with opened(driver_for(keys, [], [node("u0")])) as driver:
        driver.write([50])
        freeze(server.process, True)
        for call in (lambda: driver.write([80]), driver.open):
            began = time.monotonic()
            with pytest.raises(DeviceError, match="no answer"):
                call()
            assert time.monotonic() - began < 3
    freeze(server.process, False)
    with opened(driver_for(server.keys, [], [node("u0")])) as driver:
        driver.write([0])
    assert server.written_to("u0") == [50, 0]


def test_a_refused_connection_leaves_no_thread_and_a_closed_one_no_session(server):
    threads, sessions = set(threading.enumerate()), server("sessions")
    with pytest.raises(DeviceError, match=r"opc\.tcp://127"):
        driver_for({"driver": "opcua", "url": f"opc.tcp://127.0.0.1:{free_port()}"}).open()
    with opened(driver_for(server.keys)):
        assert set(threading.enumerate()) <= threads
    wait_for(lambda: server("sessions") <= sessions, 5)


def test_an_encrypted_channel_is_renewed_before_it_expires(server):
    server("set", "y0", 5, "Good")
    with opened(driver_for(server.secure, [node("y0")])) as driver:
        channel = driver._connection._client.uaclient.protocol._connection
        first = channel.security_token.TokenId
        assert 0 < driver._connection._renew_at - time.monotonic() < connection._CHANNEL_S
        for _ in range(2):
            driver._connection._renew_at = 0
            assert [driver.read(0), driver.read(1)] == [[5], [5]]
        assert channel.security_token.TokenId == first + 2


@pytest.mark.parametrize(
    "keys",
    [{"security": "sign"}, {"policy": "Aes128Sha256RsaOaep"}, {"policy": "Aes256Sha256RsaPss"}],
)
def test_each_kind_of_security(server, keys):
    with opened(driver_for(server.secure | keys, [], [node("u0")])) as driver:
        driver.write([3])
    assert server.written_to("u0") == [3]


def test_what_goes_wrong_with_a_login_is_named(server, monkeypatch):
    monkeypatch.setenv("MISTYPED", "kettle")
    for keys, complaint in [
        ({"password": "${MISTYPED}"}, "check username and password"),
        ({"password": "${NOT_SET}"}, "NOT_SET, which is not set"),
        ({"private_key": server.secure["certificate"]}, "PEM or DER"),
        ({"server_certificate": server.secure["certificate"]}, "server_certificate"),
    ]:
        with pytest.raises(DeviceError, match=complaint):
            driver_for(server.secure | keys).open()


@pytest.mark.parametrize("victim", ["loop", "supervisor"])
def test_a_kill_leaves_the_safe_value_and_no_password(server, start_run, victim):
    rig = device_rig(server.secure, [], [{"channel": node("u0"), "initial": 51, "safe": 7}])
    live = start_run("run", write_rig(rig)).started()
    wait_for(lambda: server("get", "u0") == 51)
    kill(live, victim)
    assert server("get", "u0") == 7
    assert b"kettle" not in all_that_it_wrote(live)


def test_it_comes_back_after_a_restart_that_renumbers_the_namespaces(server):
    link = ReconnectingDriver(driver_for(server.keys, [node("y0")], [node("u0")]))
    with opened(link):
        link.write([50])
        server("stop")
        server("writes")
        for value in (80, 5):
            with pytest.raises(DeviceError):
                link.write([value])
        server("start", True)
        server("set", "y0", 21, "Good")
        wait_for(lambda: not link.failure(0))
        assert link.read(0) == [21]
        link.finish([0], 30)
    assert server.written_to("u0") == [5, 0]


@pytest.mark.parametrize(
    ("keys", "channel", "complaint"),
    [
        ({"url": "opc.tcp://a:kettle@127.0.0.1"}, "i=1", "not in the address"),
        ({"url": "127.0.0.1:4840"}, "i=1", "opc.tcp://"),
        ({"username": "a", "password": "kettle"}, "i=1", "environment variable"),
        ({"username": "a", "password": "${P}"}, "i=1", "plain text"),
        ({"security": "encrypt"}, "i=1", "server_certificate"),
        ({}, "Tank.Level", "node id"),
    ],
)
def test_mistakes_in_the_rig_file(keys, channel, complaint):
    with pytest.raises(LooprigError, match=complaint) as mistake:
        driver_for({"driver": "opcua", "url": "opc.tcp://127.0.0.1", **keys}, [channel])
    assert "kettle" not in str(mistake.value)


def test_a_missing_library_gets_the_pip_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "asyncua", None)
    with pytest.raises(DeviceError, match=r'pip install "looprig\[opcua\]"'):
        driver_for({"driver": "opcua", "url": f"opc.tcp://127.0.0.1:{free_port()}"}).open()
