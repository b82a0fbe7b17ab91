import numpy as np
import pytest

import looprig
from looprig.design import check_loops, design_loop
from tests.support.processes import cli
from tests.support.rigs import one_loop, pid, simulate, write_rig

MODEL = {"gain": 2, "lags": [10, 3], "delay": 30}
SMITH = {"type": "smith", "kp": 0.8, "ti": 10, **MODEL}


def rig(controller, model=MODEL, **keys):
    return one_loop(controller, model, period=0.5, **keys)


@pytest.mark.parametrize("limits", [[-100, 100], [0, 0.55]])
def test_it_is_the_loop_without_delay_only_later_even_in_saturation(limits):
    keys = {"u": {"limits": limits}, "schedule": [(100, {"c.setpoint": 0.2})]}
    delayed = simulate(rig(SMITH, **keys), 200)
    prompt = simulate(rig(pid(0.8, ti=10), MODEL | {"delay": 0}, **keys), 200)
    np.testing.assert_allclose(delayed["y"][60:], prompt["y"][:-60], atol=1e-9)


def test_the_analysis_has_the_law_that_runs():
    text = rig(SMITH, MODEL | {"delay": 33})
    step = check_loops(write_rig(text)).loops["c"].step
    assert step.overshoot_percent == pytest.approx(100 * (simulate(text, 600)["y"].max() - 1), 0.01)


def test_the_poles_of_the_delay_are_not_said_to_ring():
    text = rig(SMITH, MODEL | {"delay": 30.25})
    assert abs(np.diff(simulate(text, 200)["u"], 2)[5:]).max() < 0.005
    assert check_loops(write_rig(text)).loops["c"].warnings == []


def test_the_design_beats_a_pid_and_survives_a_wrong_delay():
    path = write_rig(rig(pid(0.1, ti=20)), "design.toml")
    smith, simc = (design_loop(path, method).controller for method in ("smith", "pid"))
    assert smith["delay"] == 30
    errors = [abs(simulate(rig(one), 400)["y"] - 1).sum() for one in (smith, simc)]
    assert errors[0] < 0.8 * errors[1]
    assert simulate(rig(smith, MODEL | {"delay": 35}), 2000)["y"][-1] == pytest.approx(1, abs=1e-3)
    cli("design", path, "smith", "--write")
    assert 'type = "smith"' in path.read_text()


def test_it_rides_out_noise_a_spike_a_dropout_and_a_time_in_manual():
    faults = """
        [[faults]]
        target = "y"
        kind = "spike"
        at = 200
        size = 1e6
        [[faults]]
        target = "y"
        kind = "dropout"
        at = 300
        for = 4
    """
    modes = [(500, {"c.mode": "manual"}), (520, {"c.mode": "auto"})]
    keys = {"u": {"limits": [0, 2]}, "plant": {"noise": 0.005}, "schedule": modes}
    run = simulate(rig(SMITH, more=faults, **keys), 800)
    assert np.nanmax(abs(run["y"][402:] - 1)) < 0.3
    assert run["u"][1040] == pytest.approx(run["u"][1039], abs=0.02)
    assert run["y"][-100:].mean() == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("model", [{"num": [1], "den": [1, 0], "delay": 9}, MODEL | {"delay": 0}])
def test_a_plant_that_has_no_use_for_it_is_refused(model):
    with pytest.raises(looprig.InputError, match="use pid"):
        design_loop(write_rig(rig(pid(0.1), model)), "smith")


def delayed_and_prompt(events, changed=(), u=None, more=""):
    """The plant's output under the predictor, and under the same PI on a plant without delay."""
    outputs = []
    for controller, model in ((SMITH, MODEL), (pid(0.8, ti=10), MODEL | {"delay": 0})):
        schedule = [*events, *((at, {"c.controller": controller | keys}) for at, keys in changed)]
        text = rig(controller, model, schedule=schedule, u={"limits": u or [0, 2]}, more=more)
        with looprig.start(write_rig(text), virtual=True) as running:
            running.sleep(110)
            running.reset()
            running.sleep(190)
            outputs.append(running.run["y"])
    return outputs[0][60:], outputs[1][:-60]


@pytest.mark.parametrize("trip", ["above = 1", "above = 2, bad_for = 60"], ids=["latched", "lost"])
def test_after_a_trip_it_recovers_as_the_loop_without_delay(trip):
    door = f"""
        [inputs.door]
        formula = "1.5 + sqrt({"0" if "bad" not in trip else "-1"}) if t > 100 and t < 108 else 0"
        trip = {{ {trip} }}
    """
    delayed, prompt = delayed_and_prompt([], more=door)
    assert prompt[200:260].min() < 0.8
    np.testing.assert_allclose(delayed, prompt, atol=1e-9)


def test_a_move_in_manual_is_part_of_its_prediction():
    events = [(100, {"c.mode": "manual", "c.manual": 1}), (115, {"c.mode": "auto"})]
    np.testing.assert_allclose(*delayed_and_prompt(events), atol=1e-9)


@pytest.mark.parametrize("limits", [[0, 2], [0, 0.55]])
def test_a_retune_keeps_what_is_on_its_way(limits):
    delayed, prompt = delayed_and_prompt([], [(6, {"kp": 0.5}), (20, {"ti": 12})], limits)
    np.testing.assert_allclose(delayed, prompt, atol=1e-9)


@pytest.mark.parametrize("model", [{"lags": [13]}, {"lags": [9, 3, 1]}, {"delay": 28}])
def test_a_new_model_during_a_step_neither_bumps_nor_adds_overshoot(model):
    run = simulate(rig(SMITH, schedule=[(20, {"c.controller": SMITH | model})]), 400)
    assert run["u"][40] == pytest.approx(run["u"][39], abs=0.02)
    assert run["y"].max() < simulate(rig(SMITH | model), 400)["y"].max() + 0.05
    assert run["y"][-1] == pytest.approx(1, abs=1e-3)
