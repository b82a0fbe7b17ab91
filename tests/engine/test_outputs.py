"""Limits, rates, converters, holds, relays and steppers."""

from itertools import groupby

import numpy as np
import pytest

from tests.support.rigs import one_loop, pid, simulate
from tests.support.workbench import Workbench

PLANT = {"gain": 1, "lags": [5]}


def by_hand(u, manual=None, **keys):
    return Workbench(one_loop(None, PLANT, u=u, mode="manual", manual=manual, **keys))


def test_the_rate_limit_is_in_units_a_second():
    assert by_hand({"max_rate": 20}, 7).run(5)["u"] == pytest.approx([2, 4, 6, 7, 7])


def test_a_rate_limit_is_a_saturation_that_winds_nothing_up():
    text = one_loop(pid(5, ki=2), PLANT, u={"max_rate": 2}, setpoint=10)
    without_tracking = one_loop(
        pid(5, ki=2, tracking_time=1e9), PLANT, u={"max_rate": 2}, setpoint=10
    )
    assert simulate(text, 60)["y"].max() < 0.85 * simulate(without_tracking, 60)["y"].max()


@pytest.mark.parametrize(
    ("u", "plant", "start"),
    [
        ({"initial": 30, "safe": 5}, {"operating_point": {"input": 20}}, 30),
        ({"safe": 5}, {"operating_point": {"input": 20}}, 20),
        ({}, {}, 0),
    ],
)
def test_the_starting_value(u, plant, start):
    assert by_hand(u, plant=plant).last(1)["u"] == start


def test_an_output_that_reads_nothing_back_starts_at_its_safe_value():
    assert by_hand({}, more="[outputs.fan]\nsafe = 5").last(1)["fan"] == 5


def test_a_converter_rounds_to_a_code_within_the_limits():
    bench = by_hand({"range": [0, 7], "bits": 3, "limits": [0.4, 5.6]}, 5.6)
    assert bench.last(1)["u"] == 5
    bench.set({"c.manual": 0.4})
    assert bench.last(1)["u"] == 1
    bench.set({"c.manual": 2.6})
    assert bench.last(1)["u"] == 3


def test_increments_below_one_code_add_up():
    coarse = {"range": [0, 255], "bits": 8}
    run = simulate(one_loop(pid(0.1, ki=0.05), PLANT, u=coarse, setpoint=10.3), 1000)
    assert (run["u"] == np.round(run["u"])).all()
    assert run["y"][5000:].mean() == pytest.approx(10.3, abs=0.02)


def test_a_simulated_input_is_quantised_and_saturates():
    run = simulate(
        one_loop(None, PLANT, y={"range": [0, 3], "bits": 2}, mode="manual", manual=9), 9
    )
    assert set(run["y"]) == {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("hold", "expected"),
    [
        ("zero", [8, 8, 8, 8, 8, 8]),
        ("first", [8, 10, 12, 14, 8, 8]),
        (0.5, [8, 9, 10, 11, 8, 8]),
        ("slewing", [0, 2, 4, 6, 8, 8]),
    ],
)
def test_holds_between_the_samples_of_a_slow_loop(hold, expected):
    text = one_loop(pid(1), PLANT, u={"hold": hold}, setpoint=8)
    bench = Workbench(text.replace("setpoint =", "period = 0.4\nsetpoint ="))
    assert bench.run(6, y=0.0)["u"] == pytest.approx(expected)


def test_a_first_order_hold_stays_within_the_limits():
    text = one_loop(pid(1), PLANT, u={"hold": "first", "limits": [0, 11]}, setpoint=8)
    bench = Workbench(text.replace("setpoint =", "period = 0.4\nsetpoint ="))
    assert bench.run(4, y=0.0)["u"].tolist() == [8, 10, 11, 11]


RELAY = {"range": [0, 100], "time_proportion": {"cycle": 2, "min_on": 0.3, "min_off": 0.5}}


@pytest.mark.parametrize("level", [0, 2, 10, 37, 50, 80, 97, 100])
def test_a_relay_gives_the_mean_and_keeps_its_minimum_times(level):
    applied = by_hand(RELAY, level).run(8000)["u"]
    assert set(applied) <= {0, 100}
    assert applied.mean() == pytest.approx(level, abs=0.2)
    spells = [(state, len(list(ticks))) for state, ticks in groupby(applied)][1:-1]
    assert all(length >= (3 if state else 5) for state, length in spells)


def test_a_relay_keeps_its_minimum_times_under_a_jumping_demand():
    bench, levels = by_hand(RELAY, 0), np.random.default_rng(1).choice([0, 20, 70, 100], 2000)
    applied = []
    for level in levels:
        bench.set({"c.manual": float(level)})
        applied.append(bench.last(1)["u"])
    spells = [(state, len(list(ticks))) for state, ticks in groupby(applied)][1:-1]
    assert len(spells) > 100
    assert all(length >= (3 if state else 5) for state, length in spells)


def test_a_trip_opens_a_relay_before_its_minimum_time():
    bench = by_hand(RELAY, 100, y={"trip": {"above": 80}})
    assert bench.last(1)["u"] == 100
    assert bench.last(1, y=90.0)["u"] == 0


def test_a_stepper_is_sent_whole_steps_and_the_remainder_is_carried():
    ramp = [(0, {"c.manual": 10}, 10)]
    bench = by_hand({"incremental": {"step": 0.7}}, 0, schedule=ramp)
    rows = bench.run(110)
    steps = np.array(bench.written)[:, 0]
    assert set(steps) == {0, 1}
    assert rows["u"] == pytest.approx(0.7 * np.cumsum(steps))
    assert abs(rows["u"] - rows["c.demand"]).max() <= 0.35 + 1e-9
