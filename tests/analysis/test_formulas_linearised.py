"""The linear model of a rig with formulas, against the engine that runs it."""

import json

import numpy as np
import pytest

from looprig import simulate
from looprig.analysis.stability import require_stable
from looprig.design import check_loops
from looprig.errors import LooprigError
from looprig.rig.load import load_rig

SPLIT = """
period = 1
[inputs.T]
[outputs.effort]
limits = [-100, 100]
[outputs.heater]
limits = [0, 100]
formula = "max(effort, 0)"
[outputs.cooler]
limits = [0, 100]
formula = "max(-effort, 0)"
[loops.heat]
input = "T"
output = "effort"
setpoint = 30
controller = { type = "pid", kp = 2, ti = 20 }
[plants.heating]
input = "heater"
output = "T"
model = { gain = 0.5, lags = [20], delay = 2 }
operating_point = { output = 20 }
[plants.cooling]
input = "cooler"
output = "T"
model = { gain = -0.2, lags = [20], delay = 2 }
"""
COMPUTED = SPLIT.replace('input = "T"', 'input = "y"') + '[inputs.y]\nformula = "%s"\n'
CASCADE = (
    SPLIT.replace('output = "effort"', 'output = "wanted"').replace("kp = 2,", "kp = 0.5,")
    + """
[outputs.wanted]
limits = [0, 100]
[inputs.flow]
[loops.inner]
input = "flow"
output = "effort"
setpoint = { formula = "%s" }
controller = { type = "pid", kp = 0.5, ti = 3 }
[plants.pipe]
input = "heater"
output = "flow"
model = { gain = 1, lags = [3] }
"""
)
OVERRIDE = """
period = 1
[inputs.flow]
[inputs.pressure]
[outputs.a]
limits = [0, 100]
[outputs.b]
limits = [0, 100]
[outputs.valve]
limits = [0, 100]
formula = "min(a, b)"
[loops.heat]
input = "flow"
output = "a"
setpoint = 40
track = "valve"
controller = { type = "pid", kp = 0.5, ti = 5 }
[loops.guard]
input = "pressure"
output = "b"
setpoint = 160
track = "valve"
controller = { type = "pid", kp = 0.3, ti = 8 }
[plants.pipe]
input = "valve"
output = "flow"
model = { gain = 1, lags = [5], delay = 1 }
[plants.vessel]
input = "valve"
output = "pressure"
model = { gain = 2, lags = [8], delay = 1 }
"""
SCHEDULED = SPLIT.replace("kp = 2", 'kp = { formula = "interp(T, [20, 40], [1, 5])" }')


def rig_of(tmp_path, text):
    (tmp_path / "rig.toml").write_text(text)
    return load_rig(tmp_path / "rig.toml")


@pytest.mark.parametrize(
    ("text", "setpoint"),
    [
        (SPLIT, 30),
        (SPLIT.replace("setpoint = 30", "setpoint = 10"), 10),
        (SPLIT.replace("max(effort, 0)", "effort").replace("max(-effort, 0)", "-effort"), 30),
        (SPLIT.replace("max(effort, 0)", "previous(max(effort, 0)^2 / 30)"), 30),
        (SPLIT.replace("max(effort, 0)", "heat.demand"), 30),
        (COMPUTED % "6 * sqrt(T.unfiltered)", 30),
        (COMPUTED % "unwrap(T, 360) + 2 * rate(T) + 0.05 * heater", 30),
        (
            (COMPUTED % "T + 0.05 * heater").replace(
                "kp = 2, ti = 20 }", "kp = 2, ti = 20 }\nperiod = 4"
            ),
            30,
        ),
        (COMPUTED % "0.7 * previous(y, 20) + 0.01 * T^2", 30),
        (CASCADE % "2 * wanted", 30),
        (CASCADE % "heat.demand + 0.2 * heater", 30),
        (CASCADE % "0.05 * integral(wanted - flow) + wanted", 30),
        (OVERRIDE, 40),
        (SCHEDULED, 30),
    ],
    ids=range(14),
)
def test_a_small_step_is_as_simulated(tmp_path, text, setpoint):
    size, at = 1e-3, 2400
    step = f'[[schedule]]\nat = {at}\nset = {{ "heat.setpoint" = {setpoint + size} }}\n'
    rig = rig_of(tmp_path, text + step)
    model = check_loops(rig, "heat").loops["heat"].verdict.model
    frames, every = 40, round(model.hyperperiod)
    inputs = np.zeros((frames, model.count + 2))
    inputs[:, model.count] = 1
    predicted = model.running.simulate(inputs)[:, model.count]
    measured = simulate(rig.path, at + frames * every)[f"{rig.loops['heat'].input}.filtered"]
    simulated = (measured[at::every][:frames] - measured[at - every]) / size
    assert predicted[-1] > 0.2
    assert predicted == pytest.approx(simulated, abs=2e-3)


def test_the_other_side_of_a_split_range_warns_but_refuses_no_run(tmp_path):
    rig = rig_of(tmp_path, SPLIT.replace("gain = -0.2", "gain = -20"))
    report = json.loads(json.dumps(check_loops(rig).as_json()))["loops"]["heat"]
    assert report["stable"]
    assert require_stable(rig) == []
    assert report["branch"]["formulas"] == {"heater": "effort", "cooler": "0"}
    assert report["branch"]["values"]["heat.demand"] == pytest.approx(20)
    (other,) = report["other_branches"]
    assert other["formulas"] == {"heater": "0", "cooler": "-effort"}
    assert not other["stable"]
    assert "unstable on another branch" in report["warnings"][0]


def test_an_unstable_active_branch_refuses_the_run(tmp_path):
    text = SPLIT.replace("gain = -0.2", "gain = -20").replace("setpoint = 30", "setpoint = 10")
    with pytest.raises(LooprigError, match="heat is unstable"):
        require_stable(rig_of(tmp_path, text))


def test_a_setpoint_on_the_kink_takes_one_side(tmp_path):
    loop = check_loops(rig_of(tmp_path, SPLIT.replace("setpoint = 30", "setpoint = 20"))).loops
    assert loop["heat"].branch.tangents == {"heater": "effort", "cooler": ""}


def test_the_idle_loop_of_an_override_is_judged_where_it_takes_over(tmp_path):
    rig = rig_of(tmp_path, OVERRIDE.replace("kp = 0.3", "kp = 30"))
    guard = check_loops(rig).loops["guard"]
    assert guard.branch.tangents == {"valve": "b"}
    assert not guard.branch.active
    assert not guard.stable
    assert "not known to run there" in require_stable(rig)[0]


def test_a_scheduled_gain_counts_with_its_value_and_not_as_one(tmp_path):
    text = SPLIT.replace("kp = 2", 'kp = { formula = "k" }').replace("gain = 0.5", "gain = 50")
    rig = rig_of(tmp_path, text + "[parameters]\nk = 0.02\n")
    assert require_stable(rig) == []
    assert check_loops(rig).loops["heat"].branch.gains == {"kp": 0.02}


def test_a_gain_that_reads_an_input_without_a_plant_is_not_guessed(tmp_path):
    text = SPLIT.replace("kp = 2", 'kp = { formula = "2 * speed" }')
    device = '[devices.plc]\ndriver = "modbus"\nhost = "127.0.0.1"\n'
    rig = rig_of(tmp_path, f'{text}{device}[inputs.speed]\ndevice = "plc"\nchannel = "holding:0"\n')
    assert "kp has no usable value" in check_loops(rig).skipped["heat"]


def test_the_noise_of_every_input_of_a_formula_counts(tmp_path):
    supply = (
        '[inputs.inlet]\n[plants.supply]\noutput = "inlet"\nmodel = { gain = 1 }\nnoise = 0.1\n'
    )
    rig = rig_of(tmp_path, COMPUTED % "T - 2 * inlet" + supply)
    predicted = check_loops(rig).loops["heat"].output_noise
    assert predicted == pytest.approx(simulate(rig.path, 5000)["effort"][500:].std(), rel=0.05)


@pytest.mark.parametrize("setpoint", [5, -5])
def test_a_bridge_is_not_judged_in_the_direction_that_its_plant_leaves_out(tmp_path, setpoint):
    (tmp_path / "m.py").write_text(
        "def f(t, x, u):\n    return [u[0] * (1 - 2 * u[1]) / 9 - x[0] / 9]\n"
    )
    text = SPLIT.partition("[plants")[0].replace("setpoint = 30", f"setpoint = {setpoint}")
    text = text.replace("max(effort, 0)", "abs(effort)").replace("max(-effort, 0)", "effort < 0")
    text += '[plants.p]\ninput = ["heater", "cooler"]\noutput = "T"\n'
    text += 'model = { python = "m.py:f", initial = [0] }\noperating_point = { input = [5, 0] }\n'
    loop = check_loops(rig_of(tmp_path, text)).loops["heat"]
    assert loop.stable
    assert (loop.branch.tangents["heater"], loop.other_branches) == ("effort", [])


def test_a_gain_that_follows_a_sequence_is_not_guessed(tmp_path):
    text = SPLIT.replace("kp = 2", 'kp = { formula = "1 + batch.step" }')
    rig = rig_of(tmp_path, text + "[sequences.batch]\nsteps = [{}]\n")
    assert "kp has no usable value" in require_stable(rig)[0]
