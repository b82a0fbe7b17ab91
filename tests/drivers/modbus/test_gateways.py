"""Connections that are shared, dropped and lost, and what a rig claims over TCP."""

import time

import pytest

from looprig import DeviceError
from looprig.engine.devices.reconnecting import ReconnectingDriver
from tests.support.devices.modbus_devices import Unit
from tests.support.devices.serial_ports import driver_for
from tests.support.processes import cli, wait_for
from tests.support.rigs import heater_on_modbus, write_rig

SETUP = {"setup": [{"channel": "holding:9", "value": 1}]}
STORED = {"channel": "holding:1", "write": "changed"}


@pytest.fixture
def unit(gateway):
    gateway.units |= {number: Unit({0: 10 * number, 1: 0, 2: 0, 9: 0}) for number in (1, 2)}
    return gateway.units[1]


@pytest.fixture
def linked():
    links = []

    def open_link(*arguments, **options):
        links.append(ReconnectingDriver(driver_for(*arguments, **options)))
        links[-1].open()
        return links[-1]

    yield open_link
    for link in links:
        link.close()


def test_units_share_the_one_connection_however_its_host_is_spelt(opened, gateway, unit):
    first = opened(gateway.keys, ["holding:0"])
    second = opened(gateway.keys | {"host": "LocalHost", "unit_id": 2}, ["holding:0"])
    assert (first.read(0), second.read(0)) == ([10], [20])
    first.close()
    assert (second.read(1), gateway.connections, gateway.turned_away) == ([20], 1, 0)


def test_own_connection_opens_another(opened, gateway, unit):
    opened(gateway.keys)
    opened(gateway.keys | {"unit_id": 2, "own_connection": True})
    assert wait_for(lambda: gateway.turned_away) == 1


def test_a_dead_unit_does_not_cost_the_others_their_connection(opened, gateway, unit):
    live = opened(gateway.keys | SETUP, ["holding:0"])
    dead = opened(gateway.keys | {"unit_id": 3, "timeout": 0.02}, ["holding:0"])
    for tick in range(3):
        with pytest.raises(DeviceError, match=r"reading holding:0: .* no answer .* unit 3"):
            dead.read(tick)
        dead.open()
        assert live.read(tick) == [10]
    assert (gateway.connections, unit.writes(9)) == (1, [1])


def test_a_pause_holds_between_units_behind_a_gateway(opened, gateway, unit):
    unit.turnaround = 0.03
    slow = opened(gateway.keys | SETUP | {"pause": "30 ms"}, ["holding:0"], ["holding:1"])
    quick = opened(gateway.keys | {"unit_id": 2}, ["holding:0"])
    for tick in range(3):
        time.sleep(0.03)
        assert (quick.read(tick), slow.read(tick)) == ([20], [10])
        slow.write([tick])
    assert unit.writes(1) == [0, 1, 2]


def test_a_dropped_connection_costs_no_sample_and_no_write(opened, gateway, unit):
    driver = opened(gateway.keys, ["holding:0"], ["holding:1"])
    for tick in range(3):
        gateway.drop()
        assert driver.read(tick) == [10]
        gateway.drop()
        driver.write([tick])
    assert unit.writes(1) == [0, 1, 2]


def test_a_server_may_hang_up_after_every_answer(opened, gateway, unit):
    gateway.hangs_up_after_each_answer = True
    driver = opened(gateway.keys | {"setup": SETUP["setup"] * 2}, ["holding:0"], ["holding:1"])
    for tick in range(20):
        assert driver.read(tick) == [10]
        driver.write([tick])
    assert unit.writes(1) == list(range(20))


def test_steps_are_sent_after_a_drop_but_never_twice(opened, gateway, unit):
    stepper = {"channel": "holding:1", "format": "int16", "incremental": {"step": 1}}
    driver = opened(gateway.keys, [], [stepper])
    driver.write([1])
    gateway.drop()
    driver.write([2])
    gateway.hang_ups = 1
    with pytest.raises(DeviceError):
        driver.write([3])
    assert unit.writes(1) == [1, 2, 3]


def test_a_restarted_server_is_set_up_and_written_again(linked, plc, modbus_server):
    link = linked(plc | SETUP, ["holding:9"], [STORED])
    link.write([5])
    modbus_server.stop()
    modbus_server.start()
    assert link.read(1) == [1]
    link.write([5])
    assert modbus_server["holding:1"] == 5


def test_only_the_changed_output_of_a_block_is_written(linked, gateway, unit):
    link = linked(gateway.keys | {"heartbeat": "holding:9"}, [], [STORED, "holding:2"])
    for values in ([5, 1], [5, 1], [5, 2], [6, 2], [6, 2]):
        link.write(values)
    assert (unit.writes(1), len(unit.writes(9))) == ([5, 6], 5)
    link.finish([6, 0], 5)
    assert unit.writes(1) == [5, 6, 6]


def test_a_drop_after_every_tick_wears_nothing_out(linked, gateway, unit, port):
    link = linked(gateway.keys | SETUP, ["holding:0"], [STORED], period=10)

    def tick():
        gateway.drop()
        port.now += 10
        assert link.read(0) == [10]
        link.write([5])

    for _ in range(10):
        tick()
    assert (unit.writes(1), unit.writes(9)) == ([5], [1, 1])
    unit.words[1] = 0
    tick()
    assert unit.words[1] == 5


@pytest.mark.parametrize("keys", [{}, SETUP])
@pytest.mark.parametrize("inputs", [[], ["holding:2"]])
@pytest.mark.parametrize("hangs_up", [False, True])
def test_the_first_answer_may_be_lost(linked, gateway, unit, keys, inputs, hangs_up):
    gateway.hang_ups, unit.answers_to_lose = hangs_up, not hangs_up
    link = linked(gateway.keys | keys | {"timeout": 1}, inputs, ["holding:0"])
    assert link.read_back() == [10]


def test_a_failed_opening_names_the_request(linked, gateway):
    with pytest.raises(DeviceError, match=r"reading input:4..5: .* no answer within 0.02 s"):
        linked(gateway.keys | {"timeout": 0.02}, ["input:4", "input:5"])


def test_each_driven_address_is_claimed():
    def claims(host, outputs):
        keys = {"driver": "modbus", "host": host, "port": 5020, "unit_id": 3}
        return driver_for(keys, ["holding:7"], outputs).claims()

    outputs = [{"channel": "40001", "format": "float32"}, "coil:0"]
    outputs += [{"channel": "holding:5", "bit": number} for number in (0, 1)]
    addresses = ["coil:0", "holding:0", "holding:1", "holding:5"]
    wanted = [f"{address} of Modbus unit 3 at 127.0.0.1:5020" for address in addresses]
    assert claims("localhost", outputs) == claims("127.0.0.1", outputs) == wanted
    assert claims("localhost", []) == []


def test_the_heartbeat_and_closing_are_claimed():
    keys = {"driver": "modbus", "host": "127.0.0.1", "heartbeat": "holding:60"}
    keys["closing"] = [{"channel": "coil:2", "value": 0}]
    claimed = [claim.split()[0] for claim in driver_for(keys, [], ["holding:0"]).claims()]
    assert claimed == ["coil:2", "holding:0", "holding:60"]


@pytest.mark.parametrize(("keys", "count"), [({}, 0), (SETUP, 1)])
def test_a_probe_claims_the_outputs_only_if_it_sends_setup(keys, count):
    driver = driver_for({"driver": "modbus", "host": "127.0.0.1"} | keys, [], ["holding:0"])
    assert len(driver.probe_claims()) == count


def test_a_second_run_may_drive_only_other_registers(modbus_server, start_run):
    rig = heater_on_modbus(modbus_server.port, device={"host": "localhost"})
    first = start_run("run", write_rig(heater_on_modbus(modbus_server.port))).started()
    refusal = cli("run", write_rig(rig, "same.toml"), "--for", 0.1, status=1).stderr
    assert "holding:0 of Modbus unit 1" in refusal
    assert first.folder.name in refusal
    cli("run", write_rig(rig.replace("holding:0", "holding:1"), "other.toml"), "--for", 0.1)
    assert modbus_server["holding:1"] == 70
