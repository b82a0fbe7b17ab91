"""LQG and MPC designs beside python-control, and on the running plant."""

import tomllib
from pathlib import Path

import control
import numpy as np
import pytest
import tomlkit

import looprig
from looprig.design import design_lqg, design_mpc
from looprig.errors import InputError
from tests.support.coupled import AD, BD, heaters, pair
from tests.support.processes import cli, cli_json
from tests.support.rigs import TEMPLATES, one_loop, pid, write_rig

NOISES = {"measurement_noise": [0.1, 0.2], "load_noise": [0.3, 0.05]}


def draft(**keys):
    rig = heaters(None, **keys)
    del rig["loops"]["both"]["controller"]
    return rig


def paths(model_of, **keys):
    """The heaters with one plant for each path, as `identify` writes them."""
    plants = {
        f"p{i}{j}": {"input": f"q{j}", "output": f"t{i}", "model": model_of(i, j)}
        for i in (1, 2)
        for j in (1, 2)
    }
    return draft(**keys) | {"plants": plants}


def delayed(i, j):
    return {"gain": 1 if i == j else 0.3, "lags": [20 * i + 5 * j], "delay": 2.5 * i + j}


def run_with(rig, design, duration):
    keys = {"controller": design.controller, "operating_point": design.operating_point}
    loops = rig["loops"] | {design.loop: rig["loops"][design.loop] | keys}
    return looprig.simulate(rig | {"loops": loops}, duration)


def test_the_gains_equal_those_of_python_control():
    design = design_lqg(draft(), error_weights=[1, 2], output_weights=[0.3, 0.1], **NOISES)
    gain, _, _ = control.dlqr(AD, BD, np.diag([1, 2]), np.diag([0.3, 0.1]))
    np.testing.assert_allclose(design.gains["feedback"], gain, atol=1e-8, rtol=0)
    a, c = np.block([[AD, BD], [np.zeros((2, 2)), np.eye(2)]]), np.eye(2, 4)
    loads = np.diag(np.tile(np.square(NOISES["load_noise"]), 2))
    into = np.block([[BD, np.zeros((2, 2))], [np.zeros((2, 2)), np.eye(2)]])
    predictor, _, poles = control.dlqe(a, into, c, loads, np.diag([0.01, 0.04]))
    np.testing.assert_allclose(a @ design.gains["observer"], predictor, atol=1e-8, rtol=0)
    # By the separation principle, the table has both sets of poles.
    wanted = np.append(poles, np.linalg.eigvals(AD - BD @ gain))
    found = [mode.z for mode in design.analysis.poles]
    np.testing.assert_allclose(np.poly(found), np.poly(wanted), atol=1e-8)


def test_the_model_responds_as_the_simulated_plant_with_its_delays_and_filters():
    filters = [{"type": "exponential", "tau": 3}, {"type": "moving-average", "window": 3}]
    rig = paths(delayed, inputs={"filters": filters}, loop={"period": 2, "mode": "manual"})
    rig["schedule"] = [{"at": 10, "set": {"both.manual": [10, 30]}}]
    model = design_lqg(rig, output_weights=1, **NOISES).model
    system = control.ss(model.a, model.b, model.c, model.d, 2)
    expected = control.forced_response(system, inputs=np.tile([[10], [30]], 45)).outputs.T
    seen = pair(looprig.simulate(rig, 100), "t1.filtered", "t2.filtered")[10::2]
    np.testing.assert_allclose(seen, expected, atol=1e-9)


@pytest.mark.parametrize("method", [design_lqg, design_mpc])
def test_defaults_hold_the_setpoints_through_a_wrong_model_a_load_and_saturation(method):
    rig = paths(delayed)
    design = method(rig)
    assert design.analysis.max_sensitivity <= 1.7
    rig["plants"]["p11"] |= {"load": -10, "noise": 0.1}
    rig["plants"]["p22"]["model"] |= {"gain": 1.3}
    rig["schedule"] = [
        {"at": 0, "set": {"both.setpoint": [190, 190]}},
        {"at": 600, "set": {"both.setpoint": [50, 40]}},
    ]
    run = run_with(rig, design, 1200)
    assert (pair(run, "q1", "q2")[300:550] == 100).all()
    # Nothing has wound up, so both outputs leave their limits at once.
    assert (pair(run, "q1", "q2")[603] < 100).all()
    np.testing.assert_allclose(pair(run, "t1", "t2")[-50:].mean(axis=0), [50, 40], atol=0.1)


@pytest.mark.parametrize("method", [design_lqg, design_mpc])
def test_one_output_holds_two_inputs_at_the_weighted_compromise(method):
    rig = draft(loop={"output": ["q1"]})
    design = method(rig, error_weights=[0.01, 0.02])
    assert "compromise" in design.remarks[0]
    # At rest, t2 is 0.375 times t1.
    best = (50 + 2 * 0.375 * 40) / (1 + 2 * 0.375**2)
    assert run_with(rig, design, 600)["t1"][-1] == pytest.approx(best, abs=0.01)


def test_lqg_rides_through_a_wild_sample_a_dropout_and_a_spell_in_manual():
    rig = paths(delayed)
    design = design_lqg(rig)
    rig["faults"] = [
        {"target": "t1", "kind": "spike", "at": 500, "size": 1e6},
        {"target": "t2", "kind": "dropout", "at": 600, "for": 3},
    ]
    rig["schedule"] = [
        {"at": 700, "set": {"both.mode": "manual"}},
        {"at": 750, "set": {"both.mode": "auto"}},
    ]
    run = run_with(rig, design, 900)
    assert abs(pair(run, "q1", "q2")[480:] - pair(run, "q1", "q2")[480]).max() < 0.5


def test_paths_that_share_their_integrators():
    rig = paths(
        lambda i, j: {"gain": 0.02 if i == j else -0.005, "integrators": 1, "lags": [3 * j]},
        outputs={"range": [-100, 100]},
    )
    rig["plants"]["p11"]["load"] = 5
    run = run_with(rig, design_lqg(rig), 1000)
    np.testing.assert_allclose(pair(run, "t1", "t2")[-1], [50, 40], atol=1e-2)


def test_poles_are_placed_on_request():
    wanted, watching = [0.8 + 0.1j, 0.8 - 0.1j], [0.5, 0.55, 0.6, 0.65]
    design = design_lqg(draft(), poles=wanted, observer_poles=watching)
    np.testing.assert_allclose(design.gains["feedback"], control.place(AD, BD, wanted), atol=1e-8)
    found = [mode.z for mode in design.analysis.poles]
    np.testing.assert_allclose(np.poly(found), np.poly(wanted + watching), atol=1e-8)


def test_repeated_poles_replace_the_slowest_and_a_delay_keeps_its_own():
    rig = tomllib.loads(one_loop(pid(1), {"lags": [20, 5], "delay": 3}, period=1))
    design = design_lqg(rig, poles=[0.7, 0.7])
    closed = design.model.a - design.model.b @ design.gains["feedback"]
    np.testing.assert_allclose(np.poly(closed), np.poly([0.7, 0.7, 0, 0, 0]), atol=1e-9)


def test_an_unstable_nonlinear_plant_is_designed_at_its_operating_point():
    rig = tomllib.loads(TEMPLATES["levitator"].read_text(encoding="utf-8"))
    design = design_lqg(rig)
    ((name, loop),) = rig["loops"].items()
    run = run_with(rig, design, 3)
    assert run.info["status"] == "finished"
    assert run[loop["input"]][-200:].mean() == pytest.approx(run[f"{name}.setpoint"][-1], rel=0.01)


def test_the_command_writes_over_a_pid_and_keeps_an_mpcs_limits():
    rig = write_rig("# mine\n" + one_loop(pid(1), {"lags": [20], "delay": 2}, period=1))
    report = cli_json("design", rig, "lqg", "--write")
    assert (report["stable"], report["written"]) == (True, True)
    checked = cli_json("check", rig)["loops"]["c"]
    assert checked["max_sensitivity"] == pytest.approx(report["max_sensitivity"])
    assert "written to" in cli("design", rig, "mpc", "--soft-limit", "y=-1,0.8", "--write").stdout
    cli("design", rig, "MPC", "--horizon", 12, "--write")
    assert Path(rig).read_text(encoding="utf-8").startswith("# mine")
    assert looprig.simulate(rig, 300)["y"][-1] == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("design RIG lqg --horizon 5", "lqg has no use for --horizon"),
        ("design RIG lqg --error-weights 1,2,3", "one for each of t1, t2"),
        ("design RIG lqg --output-weights 0", "must be above 0"),
        ("design RIG lqg --poles 0.5,0.6,0.7", "give 1 or 2 of them"),
        ("design RIG lqg --poles 0.5,1.1", "inside the unit circle"),
        ("design RIG lqg --poles 0.5,0.1+0.1j", "conjugate"),
        ("design RIG mpc --horizon 0", "horizon"),
        ("design RIG mpc --soft-limit t3=0,1", "no input 't3'"),
        ("design RIG mpc --soft-limit t1=5", "as in T1=20,60"),
        ("design RIG pid", "both is a coupled loop"),
        ("autotune RIG --sim", "both is a coupled loop"),
    ],
)
def test_mistakes_are_named(arguments, message):
    rig = write_rig(tomlkit.dumps(draft(loop={"mode": "manual"})))
    words = [rig if word == "RIG" else word for word in arguments.split()]
    assert message in " ".join(cli(*words, status=2).stderr.split())


def test_loops_that_cannot_be_designed():
    with pytest.raises(InputError, match="longer period"):
        design_lqg(draft() | {"plants": paths(lambda i, j: {"lags": [9], "delay": 90})["plants"]})
    with pytest.raises(InputError, match="no plant links t1"):
        design_mpc(draft(plants={}))
    with pytest.raises(InputError, match="part of a cascade"):
        design_lqg(TEMPLATES["two-tanks"], "level")


@pytest.mark.parametrize("method", [design_lqg, design_mpc])
def test_a_design_is_refused_at_another_period_until_it_is_designed_again(method):
    rig = draft()
    rig["loops"]["both"]["controller"] = method(rig, **NOISES).controller
    rig["loops"]["both"]["period"] = 3
    with pytest.raises(InputError, match="would run every 3 s; design it again"):
        looprig.simulate(rig, 6)
    again = method(rig, **NOISES)
    assert again.controller["period"] == 3
    assert run_with(rig, again, 6)["t"][-1] > 0


@pytest.mark.parametrize("method", [design_lqg, design_mpc])
@pytest.mark.parametrize("key", ["input", "output"])
def test_signals_that_are_reordered_after_the_design_are_refused_until_the_next(method, key):
    rig = heaters(method(draft(), output_weights=1, **NOISES).controller)
    names = rig["loops"]["both"][key] = rig["loops"]["both"][key][::-1]
    with pytest.raises(InputError, match=f"designed for the {key}s {names[1]}, {names[0]}, in"):
        looprig.simulate(rig, 1)
    assert method(rig, output_weights=1, **NOISES).controller[f"{key}s"] == names
