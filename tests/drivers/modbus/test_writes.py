"""Functions, refusals, bits, set-up writes and the heartbeat."""

import math

import pytest

from looprig import DeviceError, WriteRefusedError
from looprig.engine.devices.reconnecting import ReconnectingDriver
from tests.support.devices.libmodbus import mbpoll
from tests.support.devices.modbus_devices import Beckhoff, Unit
from tests.support.devices.serial_ports import driver_for

PAIR = ["holding:0", "holding:1"]
RESET = [{"channel": "holding:4385", "value": value} for value in (0xBECF, 0xAFFE)]


def serve(gateway, words=(0, 0), **habits):
    gateway.units[1] = Unit(enumerate(words), **habits)
    return gateway.units[1]


def functions_in(unit):
    return [entry[0] for entry in unit.log]


def bit(number, **keys):
    return {"channel": "holding:0", "bit": number, **keys}


@pytest.mark.parametrize(("table", "function"), [("holding", 6), ("coil", 5)])
def test_a_write_that_is_confirmed_with_another_value_has_failed(opened, gateway, table, function):
    unit = serve(gateway, (0, 0, 0), highest=0, clamps=True)
    driver = opened(gateway.keys, [], [f"{table}:0", f"{table}:2"])
    with pytest.raises(WriteRefusedError, match=f"{table}:2: .* sent 1, and confirmed 0") as caught:
        driver.write([0, 1])
    assert (caught.value.positions, functions_in(unit)) == ({1}, [function] * 2)


@pytest.mark.parametrize("accepted_before", [False, True])
def test_a_refused_value_splits_no_batch_for_good(opened, gateway, accepted_before):
    unit = serve(gateway, functions=(3, 16), highest=100)
    driver = opened(gateway.keys, [], PAIR)
    if accepted_before:
        driver.write([1, 1])
    for value in range(20):
        with pytest.raises(WriteRefusedError) as caught:
            driver.write([value, 101])
        assert (caught.value.positions, unit.words[0]) == ({1}, value)
    assert functions_in(unit).count(6) == (0 if accepted_before else 1)
    unit.log.clear()
    driver.write([0, 0])
    assert unit.log == [(16, 0, [0, 0])]


def test_a_device_that_takes_only_the_whole_block_gets_its_safe_values(opened, gateway):
    unit = serve(gateway, highest=100)
    put = unit.put
    unit.put = lambda address, words: put(address if len(words) == 2 else 99, words)
    driver = opened(gateway.keys, [], PAIR)
    driver.write([50, 50])
    with pytest.raises(WriteRefusedError):
        driver.write([50, 101])
    driver.write([0, 0])
    assert unit.words == {0: 0, 1: 0}


def test_a_device_without_function_16_is_seldom_asked_for_it(opened, gateway):
    unit = serve(gateway, functions=(3, 6))
    driver = opened(gateway.keys, [], PAIR)
    for value in range(100):
        driver.write([value, value + 1])
        assert unit.words == {0: value, 1: value + 1}
    assert functions_in(unit).count(16) <= 6


@pytest.mark.parametrize(("chosen", "count"), [([6, 5], 8), ([16, 15], 4)])
def test_write_function_holds_for_every_write(opened, gateway, chosen, count):
    unit = serve(gateway, [0] * 10)
    keys = {"write_function": chosen, "heartbeat": "coil:9"}
    keys["setup"] = [{"channel": "holding:7", "value": 3}]
    outputs = [*PAIR, {"channel": "holding:2", "format": "uint32"}, "coil:4", "coil:5"]
    opened(gateway.keys | keys, [], outputs).write([7, 8, 0x10002, 0, 1])
    assert list(unit.words.values()) == [7, 8, 1, 2, 0, 1, 0, 3, 0, 1]
    assert (set(functions_in(unit)), len(unit.log)) == (set(chosen), count)


@pytest.mark.parametrize("chosen", [[6, 5], [16, 15]])
def test_libmodbus_takes_each_function(opened, plc, modbus_server, chosen):
    outputs = [{"channel": "holding:4", "format": "float32"}, "holding:9", "coil:3"]
    opened(plc | {"write_function": chosen}, [], outputs).write([-2.5, 513, 1])
    assert mbpoll(plc["port"], "-t 4:float -B -r 4") == ["-2.5"]
    assert (modbus_server["holding:9"], modbus_server["coil:3"]) == (513, 1)


def test_a_wide_value_on_a_device_without_function_16_names_the_key(opened, gateway):
    serve(gateway, functions=(3, 6))
    driver = opened(gateway.keys, [], [{"channel": "holding:0", "format": "int32"}])
    with pytest.raises(WriteRefusedError, match="needs write_function = 6"):
        driver.write([1])


def test_libmodbus_agrees_on_the_bits_that_are_read(opened, plc, modbus_server):
    modbus_server["holding:0"] = 0x8005
    driver = opened(plc, [*map(bit, range(16)), "holding:0", bit(7, order="BADC")])
    before = modbus_server.command("requests")
    assert driver.read(0) == [1, 0, 1, *[0] * 12, 1, 0x8005, 1]
    assert modbus_server.command("requests") == before + 1


@pytest.mark.parametrize("read_back", [True, False])
def test_a_written_bit_leaves_the_others_as_they_are_now(opened, plc, modbus_server, read_back):
    outputs = [bit(0, read_back=read_back), bit(15, read_back=read_back), "holding:1"]
    driver = opened(plc, [], outputs)
    for others, values, word in [(0x0F01, [0, 1], 0x8F00), (0x80F0, [1, 0], 0x00F1)]:
        modbus_server["holding:0"] = others
        driver.write([*values, 9])
        assert (modbus_server["holding:0"], modbus_server["holding:1"]) == (word, 9)
    wanted = [1, 0, 9] if read_back else [math.nan, math.nan, 9]
    assert driver.read_back() == pytest.approx(wanted, nan_ok=True)


def test_bits_that_cannot_be_read_are_never_guessed(opened, gateway):
    unit = serve(gateway, [0xF0])
    driver = opened(gateway.keys, [], [bit(0, read_back=False)])
    with pytest.raises(WriteRefusedError, match="lacks function 22"):
        driver.write([1])
    assert unit.words[0] == 0xF0
    driver.close()
    setup = {"setup": [{"channel": "holding:0", "value": 6}]}
    opened(gateway.keys | setup, [], [bit(0, read_back=False)]).write([1])
    assert unit.words[0] == 7
    assert 3 not in functions_in(unit)


def test_a_safe_bit_is_written_when_its_register_can_no_longer_be_read(opened, gateway):
    unit = serve(gateway, [0xF0])
    driver = opened(gateway.keys, [], [bit(0)])
    driver.write([1])
    unit.functions = (6,)
    driver.link_state.required_safe = lambda: [0]
    driver.write([0])
    assert unit.words[0] == 0xF0


def test_each_bad_input_has_its_own_reason(opened, gateway):
    unit = serve(gateway, (5, 6, 0x7FC0, 0))
    unit.functions = (3,)
    nan = {"channel": "holding:2", "format": "float32"}
    driver = opened(gateway.keys, ["holding:4", "input:0", "holding:1", nan])
    assert driver.read(0) == pytest.approx([math.nan, math.nan, 6, math.nan], nan_ok=True)
    assert driver.input_problems == {
        0: "holding:4: Modbus exception 2 (illegal address)",
        1: "input:0: Modbus exception 1 (illegal function)",
        3: "holding:2: the registers hold NaN",
    }


def test_setup_comes_first_and_closing_last(plc, modbus_server):
    setup = [{"channel": "holding:10", "format": "float32", "order": "CDAB", "value": 0.75}]
    setup += [{"channel": "coil:1", "value": True}, {"channel": "holding:5", "value": 3}]
    closing = [{"channel": "holding:5", "bit": 0, "value": 0}, {"channel": "coil:1", "value": 0}]
    link = ReconnectingDriver(
        driver_for(plc | {"setup": setup, "closing": closing}, [], ["holding:0"])
    )
    link.open()
    assert mbpoll(plc["port"], "-t 4:float -r 10") == ["0.75"]
    link.write([50])
    assert (modbus_server["coil:1"], modbus_server["holding:5"]) == (1, 3)
    link.finish([7], 5)
    assert [modbus_server[name] for name in ("holding:0", "coil:1", "holding:5")] == [7, 0, 2]


def test_a_refused_setup_is_named_and_keeps_back_no_safe_value(gateway):
    unit = serve(gateway, (50, 1))
    keys = {"setup": [{"channel": "holding:9", "value": 2}]}
    keys["closing"] = [{"channel": f"holding:{number}", "value": 0} for number in (8, 1)]
    link = ReconnectingDriver(driver_for(gateway.keys | keys, [], ["holding:0"]))
    with pytest.raises(DeviceError, match="the setup write holding:9 = 2: Modbus exception 2"):
        link.open()
    with pytest.raises(DeviceError, match=r"holding:9 = 2: .*; it confirmed the safe values"):
        link.finish([0], 5)
    assert unit.words == {0: 0, 1: 0}


def test_a_latched_watchdog_is_reset_but_a_lasting_failure_only_once(opened, gateway):
    gateway.units[1] = coupler = Beckhoff(0)
    coupler.expire()
    driver = opened(gateway.keys | {"setup": RESET}, [], ["holding:0x801"])
    driver.write([5])
    coupler.expire()
    with pytest.raises(WriteRefusedError, match="exception 4"):
        driver.write([6])
    driver.write([7])
    assert coupler.words[0x801] == 7

    coupler.RESET = None
    coupler.expire()
    for _ in range(10):
        with pytest.raises(WriteRefusedError):
            driver.write([8])
    assert coupler.writes(0x1121) == [0xBECF, 0xAFFE] * 3


@pytest.mark.parametrize(("required", "beats"), [([], [1]), ([0], [1]), ([1], [])])
def test_the_heartbeat_is_withheld_while_a_safe_value_is_refused(opened, gateway, required, beats):
    unit = serve(gateway, (0, 0, 0), highest=10)
    driver = opened(gateway.keys | {"heartbeat": "holding:2"}, [], PAIR)
    driver.link_state.required_safe = lambda: required
    with pytest.raises(WriteRefusedError):
        driver.write([0, 20])
    assert unit.writes(2) == beats
    driver.write([0, 0])
    assert len(unit.writes(2)) == len(beats) + 1


def test_one_unanswered_write_keeps_back_no_safe_value(opened, gateway):
    unit = serve(gateway, [9] * 7)
    keys = {"timeout": 1, "heartbeat": "holding:6"}
    driver = opened(gateway.keys | keys, [], ["holding:0", "holding:2", "holding:4"])
    driver.link_state.required_safe = lambda: [2]
    unit.answers_to_lose = 1
    with pytest.raises(DeviceError, match=r"writing holding:0: .* no answer"):
        driver.write([1, 1, 0])
    assert [unit.words[address] for address in (2, 4, 6)] == [9, 0, 9]


def test_progress_is_shown_before_each_request(opened, gateway):
    unit = serve(gateway, [0] * 7)
    driver = opened(gateway.keys | {"heartbeat": "holding:6"}, ["input:2", "input:4"], [bit(0)])
    seen = set()
    driver.link_state.on_progress = lambda: seen.add(len(unit.log))
    driver.read(0)
    driver.write([1])
    assert seen == set(range(5))
