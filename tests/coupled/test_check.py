"""The analysis of coupled loops and plants, beside python-control."""

import control
import numpy as np
import pytest
import tomlkit

from looprig.analysis.stability import require_stable
from looprig.design import check_loops
from looprig.errors import LooprigError, NotAnalysableError
from looprig.rig.sources import open_rig
from tests.support.coupled import AD, BD, MPC, PI, heaters, pair, run_heaters
from tests.support.processes import cli, cli_json
from tests.support.rigs import TEMPLATES, pid, write_rig

CROSSED = PI | {"B": [[0.9, 0.3], [-0.5, 1.1]], "D": [[6, 2], [-3, 9]]}
PLANT = control.ss(AD, BD, np.eye(2), 0, 1)
LAW = control.ss(*(CROSSED[key] for key in "ABCD"), 1)
OMEGA = np.geomspace(1e-3, 3.14, 1500)


def test_the_margins_equal_those_of_python_control():
    loop = check_loops(heaters(CROSSED)).coupled["both"]
    closed = control.feedback(PLANT * LAW, np.eye(2))
    np.testing.assert_allclose(np.poly([m.z for m in loop.poles]), np.poly(closed.A), atol=1e-10)
    unit = control.ss([], [], [], np.eye(2), 1)
    for side, name, gain in (("outputs", "q1", LAW * PLANT), ("inputs", "t1", PLANT * LAW)):
        s = np.moveaxis(control.feedback(unit, gain)(np.exp(1j * OMEGA)), 2, 0)
        peak = np.linalg.norm(s, 2, axis=(1, 2)).max()
        assert loop.peak_sensitivities[side] == pytest.approx(peak, rel=1e-4)
        # μ by its definition: the largest spectral radius over the phases between the channels.
        turns = [[1, turn] for turn in np.exp(2j * np.pi * np.arange(60) / 60)]
        mu = max(abs(np.linalg.eigvals((s[::3] - np.eye(2) / 2) * turn)).max() for turn in turns)
        assert loop.disk_margins[side].size == pytest.approx(1 / mu, rel=2e-3)
        alone = control.feedback(gain, np.diag([0, 1]))[0, 0]
        disk = loop.signal_margins[name]
        found = disk.size, disk.gain_margin_db, disk.phase_margin_deg
        assert found == pytest.approx(control.disk_margins(alone, OMEGA), rel=1e-4)


@pytest.mark.parametrize("controller", [CROSSED, MPC])
def test_the_noise_is_that_of_a_simulation(controller):
    keys = {"plant": {"noise": [0.1, 0.3]}}
    noise = check_loops(heaters(controller, **keys)).coupled["both"].output_noise
    simulated = pair(run_heaters(controller, 4000, **keys), "q1", "q2")[400:].std(axis=0)
    assert list(noise.values()) == pytest.approx(simulated, rel=0.1)


def test_an_unstable_loop_fails_check_and_is_not_run():
    rig = write_rig(tomlkit.dumps(heaters(PI | {"D": [[70, 0], [0, 3]]})))
    assert "both: UNSTABLE" in cli("check", rig, status=1).stdout
    assert "the loop both is unstable" in cli("run", rig, "--for", 1, status=1).stderr


def test_a_growing_mode_that_is_not_measured_is_unstable():
    model = {"A": np.diag([-1, -1, 0.1]).tolist(), "B": [[0.1, 0], [0, 0.1], [1, 0]]}
    rig = heaters(PI, plant={"model": model | {"C": np.eye(2, 3).tolist()}})
    with pytest.raises(LooprigError, match="unstable"):
        require_stable(open_rig(rig))


def test_a_python_controller_is_not_analysed():
    write_rig("class Law:\n    def step(self, r, y):\n        return [0, 0]\n", "law.py")
    rig = write_rig(tomlkit.dumps(heaters({"type": "python", "class": "law.py:Law"})))
    assert "no linear model" in cli_json("check", rig)["loops"]["both"]["skipped"]
    assert "both was skipped" in require_stable(open_rig(rig))[0]


def two_loops(second):
    first = {"input": "t1", "output": "q1", "controller": pid(3, ti=10)}
    loops = {"one": first, "two": {"input": "t2", "output": "q2", "controller": second}}
    return heaters(None) | {"loops": loops}


@pytest.mark.parametrize("formula", [False, True])
def test_a_scalar_loop_is_judged_with_the_coupled_one_closed(formula):
    as_ratio = {"type": "difference", "b": [3, -2.85], "a": [1, -1]}
    as_matrices = {"type": "state-space", "A": [[1]], "B": [[0.15]], "C": [[1]], "D": [[3]]}
    rigs = two_loops(as_ratio), two_loops(as_matrices)
    for rig in rigs if formula else ():
        rig["inputs"]["mean"] = {"formula": "(t1 + 3 * t2) / 4"}
        rig["loops"]["two"]["input"] = "mean"
    scalar, mixed = map(check_loops, rigs)
    peaks = [scalar.loops[name].margins.max_sensitivity for name in ("one", "two")]
    assert mixed.loops["one"].margins.max_sensitivity == pytest.approx(peaks[0], rel=1e-6)
    assert mixed.coupled["two"].max_sensitivity == pytest.approx(peaks[1], rel=1e-4)
    assert "with two closed" in mixed.as_json()["loops"]["one"]["notes"]
    assert require_stable(mixed.rig) == []


def test_the_relative_gains_of_the_quadruple_tank_suggest_the_crossed_pairing():
    (gains,) = cli_json("check", TEMPLATES["quadruple-tank"])["relative_gains"]
    # With the valves' shares γ of 0.43 and 0.34, λ is γ1·γ2 / (γ1 + γ2 − 1).
    assert gains["array"][0] == pytest.approx([-0.636, 1.636], abs=2e-3)
    assert gains["pairing"] == {"left": "right_pump", "right": "left_pump"}


def test_scalar_loops_on_a_negative_relative_gain_are_warned_of():
    rig = two_loops(pid(1))
    rig["loops"]["one"]["output"], rig["loops"]["two"]["output"] = "q2", "q1"
    (gains,) = check_loops(rig).relative_gains
    static = PLANT.dcgain()
    np.testing.assert_allclose(gains.array, static * np.linalg.inv(static).T, atol=1e-7)
    assert gains.pairing == {"t1": "q1", "t2": "q2"}
    assert "the loop one pairs t1 with q2" in gains.warnings[0]


def test_a_singular_plant_has_no_relative_gains():
    model = {"A": [[-1]], "B": [[1, 2]], "C": [[1], [3]]}
    (gains,) = check_loops(heaters(PI, plant={"model": model})).relative_gains
    assert (gains.array, gains.pairing) == (None, {})


def test_a_plant_behind_a_direction_switch_is_linearised_where_it_rests():
    branch = check_loops(TEMPLATES["peltier"]).loops["stage"].branch
    # The heat balance at 45 °C is (11.5 + 4.5) · u / 100 = 0.2 · (45 − 22).
    assert branch.values["stage.demand"] == pytest.approx(28.75, abs=0.01)


def test_a_plant_without_a_linear_model_has_no_relative_gains(monkeypatch):
    def as_some_fmus(rig, name):
        raise NotAnalysableError("no linear model fits")

    monkeypatch.setattr("looprig.analysis.pairing.linear_model", as_some_fmus)
    assert check_loops(heaters(PI)).as_json()["relative_gains"] == []
