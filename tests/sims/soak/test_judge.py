from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from looprig.log.samples import row_type
from looprig.rig.load import parse_rig
from looprig.simulation import Simulation
from looprig_sims.soak.judge import Judge
from looprig_sims.soak.verdict import Verdict
from looprig_sims.soak.windows import Pyramid
from tests.support.rigs import one_loop, pid, simulate, table

LAG = {"lags": [1]}
# With a proportional gain above 6.985 (python-control), the sampled loop is unstable.
THREE_LAGS = {"lags": [1, 1, 1]}


def rig_of(text):
    return parse_rig(text, Path("rig.toml"))


def judge_run(text, duration):
    simulation = Simulation(rig_of(text), duration)
    judge = Judge(simulation.rig)
    for rows, events in simulation.pieces():
        judge.add(rows, events)
    return judge.finish(simulation.info)


def judge_columns(columns, piece=5000, **keys):
    """Rows that no engine would give."""
    rig = rig_of(one_loop(pid(1), LAG, **keys))
    rows = np.zeros(len(next(iter(columns.values()))), row_type(rig.columns()))
    rows["t"], rows["c.mode"] = np.arange(len(rows)) * rig.period, 1
    for name, values in columns.items():
        rows[name] = values
    judge = Judge(rig)
    for start in range(0, len(rows), piece):
        judge.add(rows[start : start + piece], [])
    return judge.finish({"status": "finished", "figures": {}, "seed": 0, "ticks": len(rows)})


def found(outcome):
    return [(breach.check, breach.name, round(breach.t, 9)) for breach in outcome.breaches]


def checks(outcome):
    return {breach.check for breach in outcome.breaches}


def expecting(*limits):
    return table("[soak]", {"expect": [{"signal": "y", **limit} for limit in limits]})


def test_an_expectation_holds_from_after_until_before_and_passes_over_bad_samples():
    y = [9, 9, 9, 1, np.nan, 0, 9, 9]
    inside = judge_columns(
        {"y": y}, more=expecting({"between": [0, 1], "after": 0.3, "before": 0.6})
    )
    assert found(inside) == []
    assert [measure.value for measure in inside.measures] == [0, 1]
    limits = {"between": [0, 1], "after": 0.2}, {"between": [-np.inf, 8], "after": 0.3}
    outside = judge_columns({"y": y}, more=expecting(*limits))
    assert found(outside) == [("expect", "y", 0.2), ("expect", "y", 0.6)]


def test_an_expectation_without_one_good_sample_is_not_met():
    outcome = judge_columns(
        {"y": [0, np.nan, np.nan]}, more=expecting({"between": [0, 1], "after": 0.1})
    )
    assert found(outcome) == [("expect", "y", 0.1)]


@pytest.mark.parametrize("at", [2, 4994, 4997, 4999, 5000, 5003, 11998])
def test_the_rows_around_a_breach_are_kept_wherever_the_pieces_end(at):
    y = np.zeros(12000)
    y[at] = y[at + 1] = 2
    (breach,) = judge_columns({"y": y}, more=expecting({"between": [0, 1]})).breaches
    assert [round(row["t"] * 10) for row in breach.rows] == list(range(12000))[
        max(0, at - 5) : at + 6
    ]
    assert breach.t == pytest.approx(at / 10)


@pytest.mark.parametrize(
    ("u", "modes", "breaches"),
    [
        ([20, 21, 22, 21], 1, []),
        ([20, 21, 22.1, 21.5], 1, [("rate", "u", 0.2)]),
        ([79.5, 80, 80.5, 80], 1, [("limits", "u", 0.2)]),
        ([30, np.nan, 30, 30], 1, [("finite", "u", 0.1)]),
        ([30, 0, 0, 20], [1, 2, 2, 1], []),
        ([30, 0, 0, 20], 1, [("rate", "u", 0.1)]),
        ([30, 0, 0, 25], [1, 2, 2, 1], [("rate", "u", 0.3)]),
    ],
)
def test_outputs_keep_their_limits_and_rate_going_safe_aside(u, modes, breaches):
    output = {"range": [0, 100], "limits": [20, 80], "max_rate": 10, "safe": 0}
    assert found(judge_columns({"u": u, "c.mode": modes}, u=output)) == breaches


@settings(max_examples=30)
@given(
    kind=st.sampled_from(
        [
            {},
            {"bits": 6},
            {"hold": "first"},
            {"incremental": {"step": 0.7}},
            {"time_proportion": {"cycle": 1}},
        ]
    ),
    limits=st.sampled_from([[0, 100], [20, 80]]),
    safe=st.sampled_from([0, 100, "hold"]),
    periods=st.tuples(st.sampled_from([0.1, 0.3]), st.sampled_from([0.1, 0.2, 0.6])),
    seed=st.integers(0, 99),
)
def test_the_engine_keeps_every_kind_of_output_in_bounds_under_faults(
    kind, limits, safe, periods, seed
):
    assume(safe != "hold" or "time_proportion" not in kind)
    more = table("[devices.box]", {"driver": "sim", "period": periods[0]})
    for fault in ({"target": "y", "kind": "dropout"}, {"target": "box", "kind": "disconnect"}):
        more += table("[[faults]]", {**fault, "every": 8, "for": 1})
    more += table("[[faults]]", {"kind": "missed-ticks", "every": 1, "for": 0.2})
    output = {"device": "box", "range": [0, 100], "limits": limits, "safe": safe, "max_rate": 15}
    keys = {"u": output | kind, "plant": {"noise": 20}, "setpoint": 50, "patience": 0.3}
    text = one_loop(pid(1, ti=2), LAG, more=more, **keys)
    text = f"seed = {seed}\n" + text.replace("[loops.c]", f"[loops.c]\nperiod = {periods[1]}")
    assert found(judge_run(text, 40)) == []


def test_a_trip_fails_a_run_unless_it_may_fire():
    text = one_loop(pid(1, ti=1), LAG, y={"trip": {"above": 0.5}})
    assert checks(judge_run(text, 5)) == {"trip"}
    assert found(judge_run(text + '[soak]\nmay_trip = "y"', 5)) == []


def test_a_demand_that_is_not_finite_fails_a_run():
    Path("law.py").write_text("class Law:\n    def step(self, r, y):\n        return float('nan')")
    text = one_loop({"type": "python", "class": "law.py:Law"}, LAG)
    assert found(judge_run(text, 1)) == [("finite", "c", 0)]


@pytest.mark.parametrize(
    ("kp", "duration", "keys"),
    [
        (7.02, 3000, {}),
        (7.05, 1500, {"plant": {"noise": 0.1}}),
        (12, 30, {}),
        (9, 300, {"setpoint": 0, "plant": {"noise": 1e-3}, "u": {"limits": [-5, 5]}}),
        (
            1,
            3000,
            {"schedule": [(2000, {"c.kp": 9}), (2100, {"c.kp": 1})], "plant": {"noise": 1e-3}},
        ),
        (-1.2, 300, {}),
    ],
)
def test_an_unstable_loop_fails_however_slowly_or_briefly_it_grows(kp, duration, keys):
    assert checks(judge_run(one_loop(pid(kp), THREE_LAGS, **keys), duration)) == {"growth"}


@pytest.mark.parametrize(
    ("kp", "keys"),
    [
        (7, {}),
        (1000, {"u": {"limits": [0, 2]}}),
        (8, {"u": {"max_rate": 1}}),
        (-1.2, {"u": {"limits": [-2, 2]}}),
    ],
)
def test_an_unstable_loop_fails_though_its_rows_show_no_growth(kp, keys):
    outcome = judge_run(one_loop(pid(kp), THREE_LAGS, **keys), 60)
    assert found(outcome) == [("unstable", "c", 59.9)]
    assert outcome.breaches[0].rows[-1]["t"] == outcome.breaches[0].t


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ({"more": expecting({"between": [0, 2]})}, True),
        ({"schedule": [(1, {"c.kp": 1})]}, True),
        ({"mode": "manual", "schedule": [(99, {"c.mode": "auto"})]}, False),
    ],
)
def test_an_unstable_loop_passes_if_it_may_cycle_is_retuned_or_never_closed(keys, warned):
    text = one_loop(pid(1000), THREE_LAGS, u={"limits": [0, 2]}, **keys)
    verdict = Verdict(rig_of(text), 60, range(1), str)
    verdict.add(judge_run(text, 60))
    report = verdict.report()
    assert report["passed"]
    assert ["finds c unstable in 1 of" in line for line in report["warnings"]] == [True] * warned


@pytest.mark.parametrize(
    ("kp", "keys"),
    [
        (6.97, {}),
        (5, {"plant": {"noise": 0.1}}),
        (1, {"schedule": [(0, {"c.kp": 5}, 900)], "plant": {"noise": 0.1}}),
        (3, {"schedule": [(10 * n, {"c.setpoint": (-1.3) ** n}) for n in range(20)]}),
        (3, {"schedule": [(0, {"c.setpoint": 1e6}, 1000)]}),
        (3, {"more": table("[[faults]]", {"target": "p", "kind": "wander", "size": 1, "at": 300})}),
        (3, {"more": table("[[faults]]", {"target": "y", "kind": "hum", "size": 1, "at": 300})}),
    ],
)
def test_a_stable_loop_passes_however_it_rings_cycles_or_is_driven(kp, keys):
    assert found(judge_run(one_loop(pid(kp), THREE_LAGS, **keys), 1000)) == []


@pytest.mark.parametrize(("damping", "rows_a_cycle"), [(0.3, 5), (0.1, 23), (0.05, 200)])
def test_a_resonance_that_noise_excites_is_no_growth(damping, rows_a_cycle):
    angle = 2 * np.pi / rows_a_cycle
    radius = np.exp(-damping * angle)
    noise = np.random.default_rng(0).normal(size=300_000)
    y = lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], noise)
    assert found(judge_columns({"y": y}, piece=16384)) == []


@pytest.mark.parametrize("beat_rows", [300, 1000, 9000])
def test_a_beat_is_no_growth(beat_rows):
    rows = np.arange(20_000)
    assert found(judge_columns({"y": np.sin(rows) * np.sin(np.pi * rows / beat_rows)})) == []


def test_windows_have_the_lines_that_numpy_fits():
    y = 1e6 + np.random.default_rng(0).normal(size=(200, 1)).cumsum(axis=0)
    pyramid, latest = Pyramid(), {}
    for start in range(0, 200, 7):
        for windows, _ in pyramid.add(np.arange(200.0)[start : start + 7], y[start : start + 7]):
            latest[windows.size] = windows
    (slope, _), scatter, *_ = np.polyfit(np.arange(64), y[128:192, 0], 1, full=True)
    last = latest[64][-1:]
    assert (last.ends.item(), last.means.item()) == pytest.approx((191, y[128:192].mean()))
    assert (last.slopes.item(), last.scatter.item()) == pytest.approx((slope, scatter.item()))


def test_a_wild_sample_in_a_setpoint_is_no_fault_of_the_loop():
    text = one_loop(pid(1, ti=1), LAG, setpoint={"formula": "1e12 if t < 0.01 else 1"})
    assert simulate(text, 5).info["faults"] == {"c": 1}
    assert found(judge_run(text, 5)) == []


@pytest.mark.parametrize(
    "narrowing",
    [
        '[[schedule]]\nat = 8\nset = { "u.limits" = [0, 0.2] }',
        '[sequences.s]\nsteps = [{ for = 8 }, { set = { "u.limits" = [0, 0.2] } }]',
    ],
    ids=["schedule", "sequence"],
)
def test_new_limits_may_move_an_output_faster_than_its_rate(narrowing):
    text = one_loop(pid(1, ti=1), LAG, u={"limits": [0, 2], "max_rate": 0.5}, more=narrowing)
    assert np.diff(simulate(text, 10)["u"]).min() < -0.5
    assert found(judge_run(text, 10)) == []
