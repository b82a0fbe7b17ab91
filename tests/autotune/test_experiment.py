import numpy as np
import pytest

from looprig import InputError, LooprigError
from looprig.autotune.experiment import plan_experiment
from looprig.autotune.progress import simulated
from looprig.autotune.tuning import model_of, pid_for
from looprig.design import check_loops
from looprig.rig.edit import edit_rig
from looprig.rig.load import load_rig
from tests.support.rigs import one_loop, pid, simulate, table, write_rig

LAGS = {"gain": 2, "lags": [8, 2], "delay": 0.75}
LIMITED = {"limits": [0, 100]}


def rig_with(model=LAGS, start=0, noise=0.02, **keys):
    plant = {"operating_point": {"input": start, "output": 20}, "noise": noise}
    keys = {"u": LIMITED, "mode": "manual", **keys}
    return load_rig(write_rig(one_loop(None, model, plant=plant, **keys)))


def carry_out(rig, kind="relay", loop=None, **options):
    experiment = plan_experiment(rig, loop, kind, hardware=False, **options)
    return experiment, simulated(experiment).in_memory()


def assert_tunes(rig, experiment, run):
    design = pid_for(rig, experiment.loop, model_of(experiment, run), "simc", 2.0)
    edit_rig(rig.path, design.edits)
    true = check_loops(load_rig(rig.path)).loops[experiment.loop]
    assert true.stable
    predicted = design.analysis.margins
    assert true.margins.phase_margin_deg == pytest.approx(predicted.phase_margin_deg, abs=2)
    assert true.margins.max_sensitivity == pytest.approx(predicted.max_sensitivity, rel=0.03)


@pytest.mark.parametrize("kind", ["relay", "step"])
@pytest.mark.parametrize(
    ("model", "start", "bounds"),
    [
        (LAGS, 0, (0, 10)),
        ({"gain": -3, "lags": [5], "delay": 2}, 100, (90, 100)),
        ({"gain": 0.1, "integrators": 1, "lags": [1], "delay": 0.3}, 50, (40, 60)),
    ],
)
def test_the_predicted_margins_hold_on_the_true_plant(model, start, bounds, kind):
    rig = rig_with(model, start, y={"filters": [{"type": "exponential", "tau": 0.3}]})
    experiment, run = carry_out(rig, kind)
    assert bounds[0] <= run["u"].min() < run["u"].max() <= bounds[1]
    assert run["u"][-1] == start
    switches = np.count_nonzero(np.diff(run["u"]))
    pulsed = kind == "relay" and "integrators" in model
    assert 10 < switches < 100 if pulsed else switches == {"relay": 10, "step": 2}[kind]
    assert run["t"][-1] < 300
    assert_tunes(rig, experiment, run)


def test_the_time_limit_and_the_largest_change():
    _, run = carry_out(rig_with({"gain": 2, "lags": [500]}), duration=30)
    assert run["t"][-1] < 30
    _, run = carry_out(rig_with({"gain": 2, "lags": [50]}), max_change=1, amplitude=30)
    assert (run["u"].max(), run["y"].max()) == (30, pytest.approx(21, abs=0.2))


def test_the_stored_rig_names_the_experiment_without_a_path():
    text = plan_experiment(rig_with(), None, "relay", hardware=False).rig.text
    assert 'class = "looprig:ExperimentLaw"' in text


def test_a_trip_ends_it():
    _, run = carry_out(rig_with(y={"trip": {"above": 25}}))
    assert (run.info["status"], run["u"][-1]) == ("tripped", 0)
    assert (run["y"] > 25).sum() == 1


def test_bad_samples_and_spikes_do_not_spoil_it():
    faults = table("[[faults]]", {"kind": "dropout", "target": "y", "every": 4, "for": 0.2})
    faults += table("[[faults]]", {"kind": "spike", "target": "y", "at": 30, "size": 300})
    rig = rig_with(start=50, more=faults, y={"filters": [{"type": "median", "window": 3}]})
    experiment, run = carry_out(rig)
    assert (run["u"].min(), run["u"].max()) == (40, 60)
    assert_tunes(rig, experiment, run)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_sensor_that_does_not_answer_gives_no_tuning(noise):
    experiment, run = carry_out(rig_with({"gain": 0, "lags": [1]}, noise=noise), duration=60)
    assert np.count_nonzero(run["u"]) < len(run) / 3
    with pytest.raises(LooprigError, match="nothing was tuned") as caught:
        model_of(experiment, run)
    assert caught.value.exit_status == 1


OUTER = """
[inputs.z]
[loops.outer]
input = "z"
output = "c"
setpoint = 99
controller = { type = "pid", kp = 1 }
[plants.q]
input = "y"
output = "z"
model = { gain = 0.5, lags = [30], delay = 2 }
operating_point = { input = 20, output = 0 }
noise = 0.001
"""


def test_a_cascade_is_tuned_from_the_inside_out_while_nothing_else_moves():
    inner = one_loop(pid(2, ti=2), {"lags": [2]}, more=OUTER, schedule=[(1, {"p.load": 9})])
    rig = load_rig(write_rig(inner.replace("input = 20", "input = 0")))
    experiment, run = carry_out(rig, loop="c")
    assert model_of(experiment, run).model["lags"] == pytest.approx([2], rel=0.01)
    assert not (run["outer.mode"] == 1).any()
    assert_tunes(rig, *carry_out(rig, loop="outer"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loop": "d"}, "there is no loop 'd'"),
        ({"kind": "prbs"}, "use one of relay, step"),
        ({"amplitude": 0}, "other than 0"),
        ({"amplitude": float("nan")}, "other than 0"),
        ({"duration": 1}, "at least 15 s"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(InputError, match=message):
        carry_out(rig_with(), **options)


def test_a_soak_that_varies_the_loops_gains_does_not_stand_in_the_way():
    soak = table("[soak]", {"vary": {"c.ti": [0.9, 1.1]}})
    rig = load_rig(write_rig(one_loop(pid(1, ti=8), LAGS, u=LIMITED, more=soak)))
    assert not plan_experiment(rig, None, "relay", hardware=False).rig.soak.vary


def test_a_plant_that_runs_away_gets_no_tuning():
    rig = rig_with({"num": [1], "den": [1, -0.1]}, noise=0.005, u={}, y={"range": [0, 40]})
    with pytest.raises(LooprigError, match="seems to be unstable"):
        model_of(*carry_out(rig))


FAINT = {"gain": 1, "lags": [200], "delay": 2}
EIGHT_BITS = {"range": [0, 255], "bits": 8}


def test_pulses_show_a_long_lag_through_a_coarse_sensor():
    rig = rig_with(FAINT, noise=0, period=1, y=EIGHT_BITS)
    experiment, run = carry_out(rig)
    assert (set(run["u"]), run["u"][-1]) == ({0, 10}, 0)
    assert np.count_nonzero(np.diff(run["u"])) > 50
    design = pid_for(rig, "c", model_of(experiment, run))
    edit_rig(rig.path, design.edits)
    true = check_loops(load_rig(rig.path)).loops["c"]
    assert true.margins.max_sensitivity < 1.6
    # The search of benchmarks/pid_reference.py finds no PID below 1.16 within the same bounds.
    assert true.load.iae < 1.2 * 1.16


def test_a_stored_experiment_without_pulse_until_has_no_pulses():
    parameters = {"amplitude": 10, "switches": 10, "longest_step": 1183, "resolution": 1, "low": 0}
    law = {"type": "python", "class": "looprig:ExperimentLaw", "parameters": parameters}
    run = simulate(one_loop(law, FAINT, period=1, y=EIGHT_BITS), 3600)
    assert np.count_nonzero(np.diff(run["u"])) == 10


def test_a_short_second_lag_is_not_taken_for_delay():
    model = {"gain": 1.5, "lags": [400, 8], "delay": 3}
    rig = rig_with(model, noise=0.03, period=1, y={"range": [0, 255], "bits": 10})
    assert model_of(*carry_out(rig)).model["lags"] == pytest.approx([400, 8], abs=3)


def test_a_step_of_only_five_codes_gives_nearly_the_best_pid():
    model = {"gain": 0.5412, "lags": [260.5], "delay": 2.885}
    rig = rig_with(model, noise=0, period=1, y={"range": [0, 250], "bits": 8})
    edit_rig(rig.path, pid_for(rig, "c", model_of(*carry_out(rig))).edits)
    true = check_loops(load_rig(rig.path)).loops["c"]
    assert true.margins.max_sensitivity < 1.65
    assert true.output_noise < 3.03
    # The search of benchmarks/pid_reference.py finds no PID below 1.36 within the same bounds.
    assert true.load.iae < 1.1 * 1.36


def test_a_second_lag_that_noise_nearly_hides_is_kept_for_the_design():
    model = {"gain": 1.49, "lags": [377, 5.2], "delay": 1.9}
    text = "seed = 124\n" + rig_with(model, noise=0.3, period=1, y={"range": [0, 250]}).text
    found = model_of(*carry_out(load_rig(write_rig(text))))
    assert found.model["lags"] == pytest.approx([377, 5.2], rel=0.2)
