import itertools

import numpy as np
import pytest

from looprig import InputError
from looprig.design import Specification, design_loop, design_pid
from looprig.rig.edit import edit_text
from tests.support.designs import LEVITATOR, MOTOR, analyse, designed, random_process, rig_of
from tests.support.rigs import one_loop, pid, simulate

# With the hold's half period, the delay is 5 s.
PROCESS = {"gain": 2, "lags": [30], "delay": 4.95}
TANK = {"gain": 0.2, "integrators": 1, "delay": 4.95}


def standard(model, **wanted):
    keys = designed(model, 0.1, "pid", **wanted)[0].controller
    return keys["kp"], keys["kp"] / keys["ki"], keys["kd"] / keys["kp"]


@pytest.mark.parametrize(
    ("model", "wanted", "expected"),
    [
        (PROCESS, {}, (1.5, 30, 0)),
        (PROCESS | {"lags": [100]}, {}, (5, 40, 0)),
        (PROCESS, {"closed_loop_time": 25}, (0.5, 30, 0)),
        (PROCESS | {"lags": [30, 10]}, {}, (2, 40, 7.5)),
        (PROCESS | {"lags": [30, 10]}, {"terms": "pi"}, (0.875, 35, 0)),
        (PROCESS | {"leads": [-1], "lags": [30, 2]}, {}, (31 / 28, 31, 0)),
        (TANK, {}, (0.5, 40, 0)),
        (TANK | {"integrators": 2}, {"closed_loop_time": 5}, (0.025, 80, 20)),
        (PROCESS, {"rule": "amigo"}, (1.45, 16.25, 75 / 31.5)),
        (TANK, {"rule": "amigo"}, (0.45, 40, 2.5)),
        (TANK, {"rule": "amigo", "terms": "pi"}, (0.35, 67, 0)),
        (PROCESS, {"rule": "lambda"}, (30 / 70, 30, 0)),
        (TANK, {"rule": "lambda", "closed_loop_time": 20}, (0.36, 45, 0)),
        (TANK, {"rule": "ziegler-nichols"}, (0.6 * np.pi / 2, 10, 2.5)),
    ],
)
def test_a_rule_gives_its_textbook_gains(model, wanted, expected):
    assert standard(model, **wanted) == pytest.approx(expected, rel=2e-4)


def test_ziegler_nichols_starts_from_the_gain_at_which_the_sampled_loop_oscillates():
    ultimate = analyse(one_loop(pid(1), PROCESS)).margins.gain_range[1]
    assert standard(PROCESS, rule="zn", terms="pi")[0] == pytest.approx(0.45 * ultimate, rel=1e-3)


def test_ziegler_nichols_refuses_a_plant_that_oscillates_by_itself():
    with pytest.raises(InputError, match="no ultimate gain"):
        designed({"num": [1], "den": [1, 0, 1]}, 0.1, "pid", rule="zn")


@pytest.mark.parametrize("model", [MOTOR, {"num": [4], "den": [1, 0.4, 4]}, {"integrators": 2}])
def test_pole_matching_gives_the_pair_that_was_asked_for(model):
    result, _ = designed(model, 0.0005, "pid", rule="pole-matching", frequency=3, damping=0.6)
    pair = next(mode for mode in result.analysis.poles if mode.z.imag)
    assert (pair.damping, pair.frequency) == pytest.approx((0.6, 3), rel=0.01)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rule", ["simc", "amigo", "lambda", "ziegler-nichols", "optimal"])
def test_each_rule_brings_a_random_process_to_its_setpoint(rule, seed):
    model, period = random_process(seed)
    result, text = designed(model, period, "pid", rule=rule)
    assert simulate(text, 40 * model["lags"][0])["y"][-1] == pytest.approx(1, abs=1e-3)
    bounds = {"simc": 2, "amigo": 1.8, "lambda": 1.5, "optimal": 1.6}
    assert result.analysis.margins.max_sensitivity <= bounds.get(rule, np.inf)


@pytest.mark.parametrize(("terms", "bound"), [("pi", 1.4), ("pid", 1.4), ("pid", 2)])
def test_no_neighbour_of_the_optimal_pid_is_better_within_the_bound(terms, bound):
    model = {"gain": -2, "lags": [10, 3], "delay": 1.3}
    result, text = designed(model, 0.5, "pid", rule="optimal", max_sensitivity=bound, terms=terms)
    assert bound - 0.01 < result.analysis.margins.max_sensitivity <= bound
    text = edit_text(text, {("loops", "c", "setpoint"): 0, ("plants", "p", "load"): 1})
    least = abs(simulate(text, 300)["y"]).sum() * 0.5
    assert result.analysis.load.iae == pytest.approx(least, rel=1e-3)
    gains = np.array([result.controller[key] for key in ("kp", "ki", "kd")])
    for factors in itertools.product((0.93, 1, 1.07), repeat=3):
        kp, ki, kd = (gains * factors).tolist()
        other = analyse(one_loop(pid(kp, ki=ki, kd=kd), model, period=0.5))
        assert other.margins.max_sensitivity > bound or other.load.iae > 0.999 * least


def test_the_optimal_pid_holds_an_unstable_plant_or_names_the_least_sensitivity():
    with pytest.raises(InputError, match="the least that was found is"):
        designed(LEVITATOR, 0.001, "pid", rule="optimal", max_sensitivity=1.1)
    result, text = designed(LEVITATOR, 0.001, "pid", rule="optimal", max_sensitivity=2.5)
    assert result.analysis.margins.max_sensitivity <= 2.5
    assert simulate(text, 3)["y"][-1] == pytest.approx(1, abs=1e-3)


def test_the_weights_and_the_filter_of_the_present_pid_are_kept_and_designed_for():
    present = pid(1, ti=9, setpoint_weight=0.5, derivative_filter=2, derivative="four-point")
    result = design_loop(rig_of(one_loop(present, PROCESS)), "pid", Specification(rule="optimal"))
    assert result.controller.keys() == present.keys() - {"ti"} | {"ki", "kd"}
    assert result.analysis.margins.max_sensitivity == pytest.approx(1.6, abs=0.01)


@pytest.mark.parametrize("rule", ["simc", "optimal"])
def test_a_manual_loop_on_a_slower_device_is_tuned(rule):
    more = '\n[devices.d]\ndriver = "sim"\nperiod = 0.5\n'
    text = one_loop(None, PROCESS, y={"device": "d"}, mode="manual", more=more)
    result = design_pid(rig_of(text), rule=rule)
    text = edit_text(text, result.edits | {("loops", "c", "mode"): "auto"})
    assert simulate(text, 200)["y"].max() == pytest.approx(result.analysis.step.peak, abs=0.005)


@pytest.mark.parametrize("rule", ["simc", "amigo", "lambda"])
@pytest.mark.parametrize(
    "keys",
    [{}, {"derivative_filter": 0.05}, {"derivative_filter": 0.5}, {"derivative": "four-point"}],
)
def test_a_rule_stays_robust_with_the_filters_that_the_loop_has(rule, keys):
    model, y = (
        {"gain": 1.1, "lags": [1.5, 0.2], "delay": 0.04},
        {"filters": {"type": "exponential", "tau": 0.04}},
    )
    rig = rig_of(one_loop(pid(1, **keys), model, period=0.02, y=y))
    assert design_pid(rig, rule=rule).analysis.margins.max_sensitivity <= 2


def test_the_loops_derivative_filter_counts_as_delay():
    rig = rig_of(one_loop(pid(1, derivative_filter=1), PROCESS | {"lags": [30, 10]}))
    assert design_pid(rig).controller["ki"] == pytest.approx(1 / (2 * 12), rel=1e-4)


# Two heaters that warm each other, as identified on a TCLab. The second is under control.
SECOND_HEATER = """
[inputs.z]
[outputs.v]
[loops.other]
input = "z"
output = "v"
setpoint = 0
controller = { type = "pid", kp = 6, ti = 100 }
[plants.v-to-z]
input = "v"
output = "z"
model = { gain = 0.4, lags = [109, 19] }
[plants.u-to-z]
input = "u"
output = "z"
model = { gain = 0.096, lags = [181, 66], delay = 16 }
[plants.v-to-y]
input = "v"
output = "y"
model = { num = [0.061], den = [12500, 218, 1], delay = 16 }
"""
# The zeros of this weak second path are complex, and nearly cancel its poles.
SIDE_PATH = """
[plants.side]
input = "u"
output = "y"
model = { num = [0.02], den = [40000, 250, 1] }
"""


@pytest.mark.parametrize("more", [SECOND_HEATER, SIDE_PATH], ids=["other loop", "side path"])
@pytest.mark.parametrize("rule", ["simc", "amigo"])
def test_a_weak_interaction_hardly_changes_a_rules_gains(rule, more):
    model = {"gain": 0.52, "lags": [106, 19], "delay": 4}
    alone, beside = (
        design_pid(rig_of(one_loop(pid(1), model, period=2, more=text)), "c", rule).controller
        for text in ("", more)
    )
    assert (beside["kp"], beside["ki"]) == pytest.approx((alone["kp"], alone["ki"]), rel=0.15)
