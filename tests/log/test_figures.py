import control
import numpy as np
import pytest

import looprig
from looprig.log.summary import Summary
from looprig.rig.load import load_rig
from tests.support.rigs import CONFIGS, one_loop, pid, simulate

PLANT = {"gain": 1, "lags": [5, 1]}


@pytest.mark.parametrize("setpoint", [3, -3])
def test_step_figures_agree_with_python_control(setpoint):
    run = simulate(one_loop(pid(3, ki=1.5), PLANT, setpoint=setpoint), 100)
    expected = control.step_info(run["y"] / setpoint, run["t"], yfinal=1)
    figures = run.info["figures"]["c"]
    assert figures["overshoot_percent"] == pytest.approx(expected["Overshoot"])
    assert figures["settling_time"] == pytest.approx(expected["SettlingTime"])
    assert figures["iae"] == pytest.approx(0.1 * abs(setpoint - run["y"]).sum())


def test_time_at_a_limit_and_a_loop_that_never_settles():
    run = simulate(one_loop(pid(3, ki=1.5), PLANT, u={"limits": [0, 2]}, setpoint=3), 100)
    figures = run.info["figures"]["c"]
    assert figures["time_at_limit"] == pytest.approx(0.1 * np.sum(run["u"] == 2))
    assert (figures["settling_time"], figures["overshoot_percent"]) == (None, 0)


def test_a_ramp_is_one_change_and_figures_do_not_depend_on_the_pieces():
    schedule = [(50, {"c.setpoint": 5}, 10)]
    run = simulate(one_loop(pid(3, ki=1.5), PLANT, schedule=schedule), 120)
    whole = run.info["figures"]["c"]
    assert whole.pop("last_step") == pytest.approx({"at": 50.1, "from": 1, "to": 5})
    summary = Summary(load_rig("rig.toml"))
    for rows in np.array_split(run.samples, 171):
        summary.add(rows)
    assert {key: summary.figures()["c"][key] for key in whole} == pytest.approx(whole)


def test_an_inner_loop_has_no_setpoint_changes_of_its_own():
    figures = looprig.simulate(CONFIGS / "cascade.toml", "10 min").info["figures"]
    assert figures["inner"]["last_step"] is None
    assert figures["outer"]["last_step"]["to"] == 55
