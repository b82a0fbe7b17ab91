import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

from looprig.analysis.stability import require_stable
from looprig.design import check_loops
from looprig.errors import LooprigError
from tests.support.designs import MOTOR, rig_of
from tests.support.processes import cli, cli_json
from tests.support.rigs import TEMPLATES, one_loop, pid, simulate, write_rig

UNSTABLE = one_loop(pid(5000), MOTOR, u={"limits": [-1, 1]})
FIXED_KEYS = {
    "stable",
    "gain_margin_db",
    "phase_margin_deg",
    "max_sensitivity",
    "step_peak",
    "warnings",
}


def test_json_has_the_loops_the_plants_and_what_was_requested():
    rig = write_rig(one_loop(pid(20), MOTOR))
    report = cli_json("check", rig, "--tables", "--word-length", 12)
    loop = report["loops"]["c"]
    assert loop.keys() > FIXED_KEYS
    assert loop["stable"] is loop["jury"]["stable"] is loop["routh"]["stable"] is True
    assert loop["steady_state_errors"] == pytest.approx(
        {"step": 1 / 3, "ramp": None, "load": -1 / 30}
    )
    assert list(loop["rounding"]["controller"]) == ["direct", "canonical", "series", "parallel"]
    assert report["plants"]["p"]["b"] == pytest.approx([0, 0.00355006, 0.00246536], abs=1e-8)
    assert report["plants"]["p"]["a"] == pytest.approx([1, -1.2727169, 0.3328711])


def test_an_unstable_loop_exits_1_and_is_explained():
    shown = cli("check", write_rig(UNSTABLE), "--tables", "--word-length", 8, status=1).stdout
    assert "c: UNSTABLE" in shown
    assert "doubles every" in shown
    assert "outside the unit circle" in shown
    assert "rounded to 8 fractional bits" in shown


def test_a_rig_without_plants_is_validated_only():
    logger = write_rig('period = 1\n[inputs.y]\nunit = "\\u001b[2J"\n')
    assert cli("check", logger).stdout.startswith("rig is valid: 1 input, 0 outputs")
    assert "nothing to draw" in cli("check", logger, "--plot", "a.png", status=2).stderr


def test_a_mistake_in_the_file_exits_2():
    assert "did you mean 'period'" in cli("check", write_rig("peroid = 1"), status=2).stderr


def test_the_figure_has_its_panels_for_each_loop():
    cli("check", TEMPLATES["two-tanks"], "--plot", "loops.svg")
    ElementTree.parse("loops.svg")
    drawn = Path("loops.svg").read_text(encoding="utf-8")
    for title in ("step of the setpoint", "Bode", "Nyquist", "Poles and zeros", "Root locus"):
        assert drawn.count(title) == 2


def test_a_plant_with_two_signals_has_a_numerator_for_each_pair():
    model = {"A": [[-1, 0], [1, -2]], "B": [1, 0], "C": [[1, 0], [0, 1]]}
    text = one_loop(pid(1), model, plant={"output": ["y", "spare"]})
    report = json.loads(json.dumps(check_loops(rig_of(text)).as_json()["plants"]["p"]))
    gains = [sum(row[0]) / sum(report["a"]) for row in report["b"]]
    assert gains == pytest.approx([1, 0.5])


@pytest.mark.parametrize(
    ("name", "signal", "duration"),
    [
        ("cruise-control", "speed", 40),
        ("dc-motor", "speed", 10),
        ("delayed-process", "level", 120),
        ("levitator", "gap", 2),
    ],
)
def test_a_template_is_stable_and_holds_its_setpoint(name, signal, duration):
    (loop,) = check_loops(TEMPLATES[name]).loops.values()
    run = simulate(TEMPLATES[name].read_text(encoding="utf-8"), duration)
    assert loop.stable
    assert run.info["status"] == "finished"
    assert run[signal][-1] == pytest.approx(run[f"{loop.name}.setpoint"][-1], rel=2e-3)


def test_a_folder_in_place_of_a_rig_file_gets_a_remedy():
    simulate(one_loop(pid(1), MOTOR), 1, out="first")
    assert (
        f"the rig that it ran is {Path('first/rig.toml')}" in cli("check", "first", status=2).stderr
    )
    with pytest.raises(LooprigError, match="it is a folder; give a rig file"):
        check_loops(".")


def test_run_refuses_an_unstable_loop_unless_forced():
    arguments = ("run", write_rig(UNSTABLE), "--for", 0.2, "--out", "out")
    assert "the loop c is unstable" in cli(*arguments, status=1).stderr
    assert not Path("out").exists()
    assert cli_json(*arguments, "--force")["status"] == "finished"


def test_run_judges_only_loops_that_the_file_puts_in_auto():
    require_stable(rig_of(one_loop(pid(5000), MOTOR, mode="manual")))
    require_stable(rig_of(one_loop(pid(5000), MOTOR, plant={"input": []})))
    later = one_loop(pid(5000), MOTOR, mode="manual", schedule=[(5, {"c.mode": "Auto"})])
    with pytest.raises(LooprigError, match="--force"):
        require_stable(rig_of(later))
