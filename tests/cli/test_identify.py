import shutil
import tomllib
from pathlib import Path

import control
import numpy as np
import pytest

import looprig
from looprig.rig.load import load_rig
from tests.support.experiments import experiment, step
from tests.support.processes import cli, cli_json
from tests.support.rigs import CONFIGS, write_rig


def write_table(u, header="t,u,y"):
    record = experiment([2], [15, 1], u, delay=3.5, noise=0.005)
    table = np.column_stack([record.t, record.u, record.y])
    np.savetxt("data.csv", table, "%.5f", ",", header=header, comments="", encoding="utf-8")


def test_from_an_experiment_to_a_loop_with_the_predicted_margins():
    shutil.copy(CONFIGS / "identification.toml", "lab.toml")
    looprig.simulate("lab.toml", "50 min", out="run")
    found = cli_json("identify", "run", "--write", "lab.toml")
    assert found["model"] == {
        "gain": pytest.approx(1.4, rel=0.02),
        "lags": pytest.approx([140, 20], rel=0.02),
        "delay": pytest.approx(4.25, rel=0.02),
    }
    assert found["validation"]["fit_percent"] > 95
    assert load_rig("lab.toml").plants["chamber"].model.gain == pytest.approx(
        found["model"]["gain"], rel=1e-5
    )

    design = cli_json("design", "lab.toml", "pid")
    kp, ki, kd = (design["controller"][gain] for gain in ("kp", "ki", "kd"))
    period, lag = 0.5, design["controller"].get("derivative_filter", kd / kp / 10)
    # The true plant, with its delay of 8.5 periods by sampling twice as fast.
    fine = control.c2d(control.ss(control.tf(1.4, [2800, 160, 1])), period / 2)
    a, b, c = fine.A, fine.B, fine.C
    omega = np.geomspace(0.005, 2, 2000)
    z = np.exp(1j * omega * period)
    plant = [(c @ np.linalg.solve(x * np.eye(2) - a @ a, b + a @ b / x)).item() / x**8 for x in z]
    change = 1 - 1 / z
    pid = kp + ki * period / change + kd * change / (period + lag * change)
    gain, phase, *_ = control.stability_margins(control.frd(pid * plant, omega))
    assert design["gain_margin_db"] == pytest.approx(20 * np.log10(gain), abs=0.3)
    assert design["phase_margin_deg"] == pytest.approx(phase, abs=1)


def test_the_output_is_a_plant_s_table_and_the_figure_shows_names_as_text():
    name = "$T_1$ \x1b[2J'x'"
    write_table(step(100), f"t,u,{name}")
    text = cli(
        "identify", "data.csv", "--output", 3, "--plant", "my oven", "--plot", "a.svg"
    ).stdout
    assert "\x1b" not in text
    assert "gain    2" in text
    plant = tomllib.loads(text)["plants"]["my oven"]
    assert (plant["output"], plant["model"]["lags"]) == (name, pytest.approx([15], rel=0.02))
    assert all(word in Path("a.svg").read_text("utf-8") for word in ("residual", "model", "T_1"))


def test_the_table_is_printed_as_it_is_written():
    write_table(step(100))
    rig = write_rig("""
        period = 1
        inputs.level = {}
        outputs.pump = {}
        loops.fill = { input = "level", output = "pump" }
        plants.tank = { input = "pump", output = "level", model = { gain = 9, lags = [1] } }
    """)
    printed = tomllib.loads(cli("identify", "data.csv", "--write", rig).stdout)["plants"]
    assert printed == tomllib.loads(rig.read_text("utf-8"))["plants"]
    assert printed["tank"]["model"]["gain"] == pytest.approx(2, rel=0.01)


def test_the_earlier_input_and_a_span():
    write_table(step(100, at=0))
    assert "--input-before" in cli("identify", "data.csv", status=2).stderr
    found = cli_json(
        "identify", "data.csv", "--input-before", 30, "--to", "12 s", "--model", "fopdt"
    )
    assert found["samples"] == 13
    assert "shorter than the time constant" in found["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "cannot read missing.csv"),
        (["."], "not a run folder"),
        (["data.csv", "--plot", "a.pdf"], "end it in .png"),
        (["data.csv", "--model", "arx", "--orders", "two"], "three whole numbers"),
    ],
)
def test_wrong_calls(arguments, message):
    write_table(step(100))
    assert message in cli("identify", *arguments, status=2).stderr
