"""The mqtt driver against mosquitto, with mosquitto_pub and mosquitto_sub as the device."""

import getpass
import math
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from itertools import count
from pathlib import Path

import pytest

from looprig import DeviceError, WriteRefusedError
from looprig.engine.devices.reconnecting import ReconnectingDriver
from looprig.errors import LooprigError
from looprig.rig.load import load_rig
from looprig_drivers.conformance import InstrumentConformance
from looprig_drivers.mqtt.options import MqttInput, MqttOutput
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
from tests.support.rigs import TEMPLATES, write_rig

PASSWORD = "kettle-9 ü"


class Broker:
    """`port` is open to all. `guarded_port` has the settings that the test gives."""

    def __init__(self, guarded=""):
        self.port, self.guarded_port = free_port(), free_port()
        Path("broker.conf").write_text(
            f"per_listener_settings true\nuser {getpass.getuser()}\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
            + (guarded and f"listener {self.guarded_port} 127.0.0.1\n{guarded}\n")
        )
        self.address = ["-h", "127.0.0.1", "-p", str(self.port)]
        self.keys = {"driver": "mqtt", "host": "127.0.0.1", "port": self.port}
        self.keys |= {"timeout": 5, "connect_timeout": 30}
        self._marks = count()
        self.start()

    def start(self):
        path = f"{os.environ['PATH']}:/usr/sbin"
        self.process = subprocess.Popen(["mosquitto", "-c", "broker.conf"], env={"PATH": path})
        wait_for(self._listens)
        self.publish("ready", "yes", "-r")
        with Path("heard").open("w") as heard:
            command = ["mosquitto_sub", *self.address, "-v", "-t", "#"]
            self._device = subprocess.Popen(command, stdout=heard)
        wait_for(lambda: self.heard("ready"))

    def _listens(self):
        with socket.socket() as attempt:
            return attempt.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        for process in (self._device, self.process):
            process.kill()
            process.wait()

    def publish(self, topic, payload, *flags):
        command = ["mosquitto_pub", *self.address, "-q", "1", "-t", topic, "-m", payload, *flags]
        subprocess.run(command, check=True)

    def heard(self, topic):
        lines = [line.partition(" ") for line in Path("heard").read_text().split("\n")[:-1]]
        return [payload for name, _, payload in lines if name == topic]

    def all_heard(self, topic):
        """Once everything that the broker has been sent so far has arrived."""
        self.publish("mark", mark := str(next(self._marks)))
        wait_for(lambda: mark in self.heard("mark"))
        return self.heard(topic)


@pytest.fixture
def start_broker():
    brokers = []
    yield lambda *settings: brokers.append(Broker(*settings)) or brokers[-1]
    for broker in brokers:
        broker.stop()


@pytest.fixture
def broker(start_broker):
    return start_broker()


class MqttBench:
    def __init__(self, broker):
        self.broker = broker
        keys = broker.keys | {"timeout": 1, "max_age": 20}
        self.rig = write_rig(device_rig(keys, ["y0", "y1"], ["u0", "u1"]))

    def set_input(self, name, raw):
        self.broker.publish(name, str(raw))

    def output(self, name):
        return float(["nan", *self.broker.heard(name)][-1])

    def silence(self, silent):
        freeze(self.broker.process, silent)


class TestConformance(InstrumentConformance):
    @pytest.fixture
    def bench(self, broker):
        return MqttBench(broker)


@pytest.mark.parametrize(
    ("keys", "payload", "value"),
    [
        ({}, b"\xef\xbb\xbf -2.5E1\r\n\0", -25),
        ({}, b'"21.5"', 21.5),
        ({}, b"ON", 1),
        ({"states": ["closed", "open"]}, b"OPEN", 1),
        ({"field": "a.1.t"}, b'{"a": [0, {"t": "3"}]}', 3),
        ({"field": "pm2.5"}, b'{"pm2.5": 4}', 4),
        ({"field": "on"}, b'{"on": false}', 0),
    ],
)
def test_payloads_are_read(keys, payload, value):
    assert MqttInput(channel="t", **keys).decode(payload) == value


@pytest.mark.parametrize(
    ("keys", "value", "payload"),
    [
        ({}, -0.0, b"0"),
        ({}, 1234567.25, b"1234567.25"),
        ({"payload": '{"a":{"b":{value:d}}}'}, 12.6, b'{"a":{"b":13}}'),
        ({"payload": '{"state": "{value}"}', "states": ["OFF", "ON"]}, -1, b'{"state": "OFF"}'),
    ],
)
def test_payloads_are_written(keys, value, payload):
    assert MqttOutput(channel="t", **keys).encode(value) == payload


def test_the_template_reads_json_and_writes_a_number(broker):
    text = TEMPLATES["mqtt"].read_text().replace('timeout = "250 ms"', "timeout = 5")
    rig = write_rig(text.replace("max_age", f"port = {broker.port}\nmax_age"))
    with opened(load_rig(rig).devices["broker"].new_driver()) as driver:
        broker.publish("lab/bath/sensor", '{"DS18B20": {"Temperature": 21.5}}')
        broker.publish("lab/bath/sensor", '{"Uptime": 7}')
        assert driver.read(0) == [21.5]
        driver.write([12.34])
    assert broker.all_heard("lab/bath/heater/set") == ["12.3"]


def test_a_payload_that_is_no_number_is_a_bad_sample_and_the_next_is_read(broker):
    inputs = ["t", {"channel": "j", "field": "a.b"}]
    with opened(driver_for(broker.keys | {"max_age": 60}, inputs)) as driver:
        for plain, json in [
            ("unavailable", '{"a": {"b": null}}'),
            ("1e999", '{"a": null}'),
            ("21,5", '{"a": {"b": NaN}}'),
            (b"\xff\xfe", "[" * 5000),
            ("", '{"a": {"b": [1]}}'),
        ]:
            broker.publish("t", plain)
            broker.publish("j", json)
            assert all(map(math.isnan, driver.read(0)))
            assert all("is not" in driver.input_problems[at] for at in (0, 1))
            broker.publish("t", "1")
            broker.publish("j", '{"a": {"b": 2}}')
            assert driver.read(0) == [1, 2]


def test_a_retained_message_is_taken_only_by_choice(broker):
    broker.publish("t", "55", "-r")
    inputs = ["t", {"channel": "t", "retained": True}]
    with opened(driver_for(broker.keys | {"max_age": 60}, inputs)) as driver:
        assert driver.read(0) == pytest.approx([math.nan, 55], nan_ok=True)
        assert "retained" in driver.input_problems[0]
        broker.publish("t", "56", "-r")
        assert driver.read(0) == [56, 56]


@pytest.mark.parametrize("seen_when_fresh", [True, False])
def test_an_old_message_is_bad_even_if_it_waited_unread(broker, monkeypatch, seen_when_fresh):
    with opened(driver_for(broker.keys | {"max_age": 60}, ["t"])) as driver:
        broker.publish("t", "55")
        assert not seen_when_fresh or driver.read(0) == [55]
        clock = time.monotonic
        monkeypatch.setattr(time, "monotonic", lambda: clock() + 61)
        assert math.isnan(driver.read(0)[0])
        assert "max_age" in driver.input_problems[0]


def test_a_frozen_broker_is_a_fault_in_time_and_gets_no_value_to_pass_on_later(broker):
    keys = broker.keys | {"timeout": 1, "connect_timeout": 1}
    threads = threading.active_count()
    with opened(driver_for(keys, [], [{"channel": "u", "safe": 7}])) as driver:
        driver.write([50])
        assert threading.active_count() <= threads
        freeze(broker.process, True)
        for call in (lambda: driver.write([80]), driver.open):
            began = time.monotonic()
            with pytest.raises(DeviceError, match="no answer from the broker"):
                call()
            assert time.monotonic() - began < 2.5
    freeze(broker.process, False)
    assert broker.all_heard("u")[:2] == ["50", "7"]
    assert "80" not in broker.heard("u")


def test_after_a_restart_it_subscribes_again_and_sends_no_old_value(broker):
    link = ReconnectingDriver(driver_for(broker.keys | {"max_age": 0.9}, ["t"], ["u"]))
    with opened(link):
        link.write([50])
        broker.stop()
        for value in (80, 90, 100, 5):
            with pytest.raises(DeviceError):
                link.write([value])
        broker.start()
        wait_for(lambda: not link.failure(0))
        wait_for(lambda: broker.publish("t", "21") or link.read(0) == [21])
        link.finish([0], 30)
    assert broker.all_heard("u") in (["5", "0"], ["0"])


def test_the_broker_keeps_no_output_for_a_device_that_is_away(broker):
    device = ["mosquitto_sub", *broker.address, "-c", "-i", "device", "-q", "1", "-t", "u"]
    subprocess.run([*device, "-E"], check=True)
    with opened(driver_for(broker.keys, [], ["u"])) as driver:
        driver.write([80])
    broker.publish("u", "next")
    assert subprocess.check_output([*device, "-C", "1"]) == b"next\n"


def test_a_start_that_cannot_subscribe_still_sends_the_safe_value(start_broker):
    broker = start_broker("allow_anonymous true\nmax_connections 1")
    keys = broker.keys | {"port": broker.guarded_port}
    assert "the broker" in failed_start(keys, ["t"], [{"channel": "u", "safe": 7}])
    assert broker.all_heard("u") == ["7"]


def test_writes_do_not_wait_for_nagle(broker):
    with opened(driver_for(broker.keys, ["t"], ["u"])) as driver:
        for connection in driver._connections:
            assert connection.client.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


@pytest.fixture
def guarded(start_broker, monkeypatch):
    """The keys for a broker with TLS, client certificates, a login and access rules."""
    for name in ("broker", "client"):
        make_certificate(".", name)
    subprocess.run(["mosquitto_passwd", "-c", "-b", "users", "rig", PASSWORD], check=True)
    Path("rules").write_text("user rig\ntopic readwrite u\ntopic read t\ntopic write blind\n")
    broker = start_broker(
        "password_file users\nacl_file rules\ncertfile broker.pem\nkeyfile broker.key\n"
        "cafile client.pem\nrequire_certificate true"
    )
    monkeypatch.setenv("BROKER_PASSWORD", PASSWORD)
    broker.keys |= {"port": broker.guarded_port, "tls": True, "ca_file": "broker.pem"}
    broker.keys |= {"certificate": "client.pem", "private_key": "client.key", "max_age": 60}
    broker.keys |= {"username": "rig", "password": "${BROKER_PASSWORD}"}
    return broker


def test_login_and_tls_and_what_goes_wrong_with_them(guarded, monkeypatch):
    with opened(driver_for(guarded.keys, ["t"])) as driver:
        guarded.publish("t", "21")
        assert driver.read(0) == [21]
    monkeypatch.setenv("MISTYPED", "kettle")
    for keys, complaint in [
        ({"password": "${MISTYPED}"}, "refused the login"),
        ({"password": "${NOT_SET}"}, "NOT_SET, which is not set"),
        ({"ca_file": "client.pem"}, "certificate verify failed"),
        ({"ca_file": "absent.pem"}, "no such file"),
        ({"private_key": "rules"}, "PEM"),
    ]:
        with pytest.raises(DeviceError, match=complaint):
            driver_for(guarded.keys | keys, ["t"]).open()


def test_a_message_that_the_broker_drops_is_a_refused_write(guarded):
    with opened(driver_for(guarded.keys | {"timeout": 1}, [], ["forbidden", "u"])) as driver:
        with pytest.raises(WriteRefusedError, match="forbidden") as refusal:
            driver.write([1, 2])
        assert set(refusal.value.positions) == {0}
    with opened(driver_for(guarded.keys | {"echo": False}, [], ["blind"])) as driver:
        driver.write([3])
    assert [guarded.all_heard(t) for t in ("forbidden", "u", "blind")] == [[], ["2"], ["3"]]


@pytest.mark.parametrize("victim", ["loop", "supervisor"])
def test_a_kill_leaves_the_safe_value_and_no_password(guarded, start_run, victim):
    rig = device_rig(guarded.keys, [], [{"channel": "u", "initial": 50, "safe": 7}])
    live = start_run("run", write_rig(rig + '# password = "kettle"\n')).started()
    wait_for(lambda: "50" in guarded.heard("u"))
    kill(live, victim)
    assert guarded.all_heard("u")[-1] == "7"
    assert b"kettle" not in all_that_it_wrote(live)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
def test_the_wills_make_every_output_safe_when_the_computer_is_lost(broker, start_run, how):
    outputs = [
        {"channel": "u", "initial": 50, "safe": 7, "range": [0, 100], "raw": [0, 1000]},
        {"channel": "relay", "initial": 1, "states": ["OFF", "ON"]},
    ]
    rig = device_rig(broker.keys | {"keep_alive": 1}, [], outputs)
    live = start_run("run", write_rig(rig)).started()
    wait_for(lambda: broker.heard("u")[-1:] + broker.heard("relay")[-1:] == ["500", "ON"])
    os.killpg(live.process.pid, how)
    wait_for(lambda: [broker.heard("u")[-1], broker.heard("relay")[-1]] == ["70", "OFF"])


@pytest.mark.parametrize(
    ("keys", "output", "complaint"),
    [
        ({"username": "a", "password": "kettle"}, {}, "environment variable"),
        ({"host": "mqtt://a:kettle@127.0.0.1"}, {}, "address alone"),
        ({"ca_file": "a.pem"}, {}, "needs tls"),
        ({"keep_alive": 0.2}, {}, "three periods"),
        ({}, {"channel": "a/#"}, "wildcard"),
        ({}, {"payload": "{valu}"}, "value's place"),
    ],
)
def test_mistakes_in_the_rig_file(keys, output, complaint):
    with pytest.raises(LooprigError, match=complaint) as mistake:
        driver_for({"driver": "mqtt", "host": "127.0.0.1", **keys}, [], [{"channel": "u"} | output])
    assert "kettle" not in str(mistake.value)


def test_a_missing_library_gets_the_pip_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    with pytest.raises(DeviceError, match=r'pip install "looprig\[mqtt\]"'):
        driver_for({"driver": "mqtt", "host": "127.0.0.1", "port": free_port()}).open()
