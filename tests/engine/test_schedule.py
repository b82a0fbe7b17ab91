import pytest

from looprig import InputError
from tests.support.rigs import one_loop, pid, simulate
from tests.support.workbench import Workbench

PLANT = {"gain": 1, "lags": [5]}


@pytest.mark.parametrize(("at", "tick"), [("0.3 s", 3), (0.7, 7), ("650 ms", 7), (0, 0)])
def test_an_entry_falls_on_the_first_tick_at_or_after_its_time(at, tick):
    run = simulate(one_loop(pid(1), PLANT, schedule=[(at, {"c.setpoint": 2})]), 1)
    assert run["c.setpoint"].tolist() == [1] * tick + [2] * (10 - tick)
    assert [(e["tick"], e["name"], e["value"]) for e in run.events] == [(tick, "c.setpoint", 2)]


@pytest.mark.parametrize(("duration", "rows"), [(0.3, 3), ("0.31 s", 4), ("1 min", 600)])
def test_for_covers_the_ticks_before_it(duration, rows):
    assert len(simulate(one_loop(pid(1), PLANT), duration)) == rows


def test_entries_need_not_be_in_order_and_dotted_keys_need_no_quotes():
    more = """
        [[schedule]]
        at = 0.2
        set = { c.setpoint = 3 }
        [[schedule]]
        at = 0.1
        set.c.setpoint = 2
    """
    assert simulate(one_loop(pid(1), PLANT, more=more), 0.3)["c.setpoint"].tolist() == [1, 2, 3]


def test_over_makes_a_ramp_that_a_later_entry_ends():
    schedule = [(0.1, {"c.setpoint": 11}, 1), (0.5, {"c.setpoint": 0})]
    run = simulate(one_loop(pid(1), PLANT, schedule=schedule), 0.8)
    assert run["c.setpoint"] == pytest.approx([1, 1, 2, 3, 4, 0, 0, 0])


def test_the_setpoint_rate_counts_from_the_first_sample():
    bench = Workbench(one_loop(pid(1), PLANT, setpoint=5.5, setpoint_rate=10))
    assert bench.run(4, y=3.0)["c.setpoint"] == pytest.approx([4, 5, 5.5, 5.5])


def test_a_setpoint_outside_its_limits_is_refused():
    bench = Workbench(one_loop(pid(1), PLANT, setpoint_limits=[0, 5]))
    with pytest.raises(InputError, match=r"c.setpoint: 6 is outside setpoint_limits \[0, 5\]"):
        bench.set({"c.setpoint": 6})


@pytest.mark.parametrize(("gains", "ki"), [({"ti": 4}, 1.5), ({"ki": 0.5}, 0.5)])
def test_setting_one_gain_keeps_the_others_as_the_file_wrote_them(gains, ki):
    bench = Workbench(one_loop(pid(2, **gains), PLANT))
    bench.run(3, y=0.0)
    bench.set({"c.kp": 6})
    first, second = bench.run(2, y=0.0)["u"]
    assert second - first == pytest.approx(0.1 * ki)


def test_going_to_manual_keeps_the_output_unless_manual_is_set_too():
    bench = Workbench(one_loop(pid(2, ki=1), PLANT, manual=9))
    present = bench.last(10)["u"]
    bench.set({"c.mode": "manual"})
    assert bench.last(3)["u"] == present
    bench.set({"c.mode": "auto"})
    bench.run(3)
    bench.set({"c.manual": 4, "c.mode": "manual"})
    assert bench.last(1)["u"] == 4


def test_load_acts_on_the_plant_input_and_offset_on_its_output():
    schedule = [(0.2, {"p.offset": 3}), (1, {"p.load": 2})]
    run = simulate(one_loop(None, {"gain": 4, "lags": [1]}, mode="manual", schedule=schedule), 30)
    assert run["y"][[1, 2, 10]].tolist() == [0, 3, 3]
    assert run["y"][-1] == pytest.approx(11)
