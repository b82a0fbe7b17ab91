"""FMUs as plants. pythonfmu and pythonfmu3 build them, and linear plants give the right values."""

import math
import re
import shutil
import sys
import tomllib
import zipfile
from pathlib import Path
from subprocess import run

import numpy as np
import pytest

import looprig
from looprig.errors import InputError, RigError, RunError
from looprig.rig.load import load_rig
from looprig_sims.soak.bundle import Bundle
from looprig_sims.soak.job import Job
from tests.support.processes import cli, cli_json
from tests.support.rigs import TEMPLATES, one_loop, pid, simulate, write_rig

MODEL = """
import math
from pythonfmu import Boolean, Fmi2Causality as C, Fmi2Slave, Fmi2Variability as V, Real

class Oven(Fmi2Slave):
    def __init__(self, **keys):
        super().__init__(**keys)
        self.power = self.rise = self.clock = 0.0
        self.gain, self.lag, self.room, self.fails_at, self.ripple = 2.0, 5.0, 0.0, 1e9, 0.0
        self.door = False
        self.register_variable(Real("power", causality=C.input))
        self.register_variable(Boolean("door", causality=C.input, variability=V.discrete))
        for name in ("gain", "lag", "room", "fails_at", "ripple"):
            self.register_variable(Real(name, causality=C.parameter, variability=V.tunable))
        self.register_variable(Real("wall.T", causality=C.output, getter=self.temperature))

    def temperature(self):
        return self.room + self.rise * (1 + self.ripple * math.sin(self.clock**2))

    def do_step(self, now, step):
        if abs(now - self.clock) > 1e-9 or now >= self.fails_at:
            return False
        self.clock = now + step
        target = 0.0 if self.door else self.gain * self.power
        self.rise += (target - self.rise) * -math.expm1(-step / self.lag)
        return True
"""
FMU = {"fmu": "Oven.fmu", "inputs": "power"}
LINEAR = {"gain": 2, "lags": [5]}
PI = pid(2, ti=3)


def build(folder, tool, source):
    (folder / f"oven_{tool}.py").write_text(source)
    run([sys.executable, "-m", tool, "build", "-f", f"oven_{tool}.py"], cwd=folder, check=True)
    return folder / "Oven.fmu"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return build(tmp_path_factory.mktemp("fmu"), "pythonfmu", MODEL)


@pytest.fixture(scope="module")
def built_for_fmi3(tmp_path_factory):
    source = MODEL.replace("Fmi2", "Fmi3").replace("Real", "Float64")
    source = source.replace("pythonfmu import", "pythonfmu3 import Fmi3StepResult,")
    source = source.replace("return False", "return Fmi3StepResult(terminateSimulation=True)")
    return build(tmp_path_factory.mktemp("fmu3"), "pythonfmu3", source)


@pytest.fixture(autouse=True)
def fmu(built, own_folder):
    shutil.copy(built, "Oven.fmu")


def edit_description(built, *changes):
    with zipfile.ZipFile(built) as old, zipfile.ZipFile("Oven.fmu", "w") as new:
        for name in old.namelist():
            content = old.read(name)
            for before, after in changes if name == "modelDescription.xml" else ():
                assert before.encode() in content
                content = content.replace(before.encode(), after.encode())
            new.writestr(name, content)


@pytest.mark.parametrize("keys", [{}, {"delay": 0.3}])
@pytest.mark.parametrize("more", ["", '[[faults]]\nkind = "missed-ticks"\nat = 1\nfor = 1'])
def test_it_gives_the_samples_of_the_same_linear_plant(keys, more):
    plant = {"noise": 0.01, "load": 0.2, "offset": 1}
    ours, theirs = (
        simulate(one_loop(PI, model | keys, plant=plant, setpoint=3, more=more), 20)
        for model in (LINEAR, FMU | {"step": 0.05})
    )
    assert theirs["y"] == pytest.approx(ours["y"], abs=1e-12)


def test_the_template_gives_the_same_samples_once_it_names_the_fmu():
    shipped = TEMPLATES["fmu"].read_text(encoding="utf-8")
    text = re.sub(r"^model = .*\n", "", shipped, flags=re.M).replace("# model.", "model.")
    ours, theirs = simulate(shipped, 600), simulate(text, 600)
    assert load_rig("rig.toml").nonlinear["oven"].setup.path.name == "Oven.fmu"
    assert theirs["temperature"] == pytest.approx(ours["temperature"], abs=1e-9)
    assert "heat" in cli_json("check", "rig.toml")["loops"]
    assert cli_json("soak", "rig.toml", "--for", "600", "--runs", "2", "--jobs", "1")["passed"]


def test_parameters_and_a_boolean_input():
    model = FMU | {"inputs": ["power", "door"], "parameters": {"room": 20, "gain": 4}}
    text = one_loop(PI, model, plant={"input": ["u", "d"]}, setpoint=24, schedule=[(40, {"d": 1})])
    result = simulate(text + "[outputs.d]\nsafe = 0", 100)
    assert (result["y"][0], result["u"][399]) == (20, pytest.approx(1, abs=1e-3))
    assert result["y"][-1] == pytest.approx(20, abs=1e-3)


@pytest.mark.parametrize(("keys", "point"), [({}, 0), ({"delay": 0.5}, 0), ({}, 10)])
def test_check_finds_the_margins_of_the_linear_plant(keys, point):
    plant = {"operating_point": {"input": point}}
    ours, theirs = (
        cli_json("check", write_rig(one_loop(PI, model | keys, plant=plant)))["loops"]["c"]
        for model in (LINEAR, FMU)
    )
    margins = [key for key in ours if "margin" in key]
    assert margins
    for key in margins:
        assert theirs[key] == pytest.approx(ours[key], rel=1e-4)


def test_an_unstable_loop_is_found():
    cli("check", write_rig(one_loop(pid(80), FMU)), status=1)


def test_check_says_when_no_linear_model_fits_and_sim_still_runs():
    rig = write_rig(one_loop(PI, FMU | {"parameters": {"ripple": 0.2}}))
    assert "no linear model fits" in " ".join(cli("check", rig).stdout.split())
    assert cli_json("check", rig)["plants"] == {}
    cli("sim", rig, "--for", "5")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (FMU | {"inputs": "pwoer"}, "no input 'pwoer'.*power"),
        ({"fmu": "Oven.fmu"}, "no input 'u'.*model.inputs"),
        (FMU | {"outputs": "wall.t"}, "wall.T"),
        (FMU | {"parameters": {"gian": 1}}, "no parameter 'gian'.*gain"),
        (FMU | {"parameters": {"gain": "2"}}, "type Real"),
        (FMU | {"step": 0.03}, "whole number of steps"),
        (FMU | {"delay": 0.15}, "whole number of periods"),
        ({"fmu": "absent.fmu"}, "cannot read"),
        ({"fmu": "rig.toml"}, "is not an FMU"),
    ],
)
def test_a_mistake_is_found_in_the_rig_file(model, message):
    with pytest.raises(RigError, match=message):
        load_rig(write_rig(one_loop(PI, model)))


def test_a_fixed_inner_step_must_divide_the_period(built):
    edit_description(
        built,
        ('VariableCommunicationStepSize="true"', 'VariableCommunicationStepSize="false"'),
        ("<ModelVariables>", '<DefaultExperiment stepSize="0.1"/><ModelVariables>'),
    )
    for period in (0.02, 0.25):
        with pytest.raises(RigError, match=r"fixed step of 0\.1 s"):
            load_rig(write_rig(one_loop(PI, FMU, period=period)))
    assert load_rig(write_rig(one_loop(PI, FMU, period=0.3))).nonlinear["p"].steps_in_a_tick == 3


def test_fmi_3(built_for_fmi3):
    shutil.copy(built_for_fmi3, "Oven.fmu")
    model = FMU | {"inputs": ["power", "door"], "parameters": {"gain": 4}, "step": 0.05}
    text = one_loop(PI, model, plant={"input": ["u", "d"]}, schedule=[(20, {"d": 1})])
    theirs = simulate(text + "[outputs.d]\nsafe = 0", 80)
    ours = simulate(one_loop(PI, LINEAR | {"gain": 4}), 20)
    assert theirs["y"][:200] == pytest.approx(ours["y"], abs=1e-12)
    assert theirs["y"][-1] == pytest.approx(0, abs=1e-3)
    ours, theirs = (
        cli_json("check", write_rig(one_loop(PI, model)))["loops"]["c"] for model in (LINEAR, FMU)
    )
    assert theirs["phase_margin_deg"] == pytest.approx(ours["phase_margin_deg"], rel=1e-4)
    with pytest.raises(RunError, match="t = 2 s: it asks to end"):
        simulate(one_loop(PI, FMU | {"parameters": {"fails_at": 1.95}}), 5)


def test_fmi_3_declares_its_fixed_inner_step(built_for_fmi3):
    edit_description(
        built_for_fmi3, ("<CoSimulation ", '<CoSimulation fixedInternalStepSize="0.1" ')
    )
    with pytest.raises(RigError, match=r"fixed step of 0\.1 s"):
        load_rig(write_rig(one_loop(PI, FMU, period=0.25)))


def test_an_fmu_for_another_system_says_so(built):
    edit_description(built, ('modelIdentifier="Oven"', 'modelIdentifier="Other"'))
    with pytest.raises(InputError, match="not exported for this system"):
        simulate(one_loop(PI, FMU), 1)


def test_a_failing_step_ends_the_run_with_its_time():
    with pytest.raises(RunError, match=r"Oven\.fmu failed at t = 2 s"):
        simulate(one_loop(PI, FMU | {"parameters": {"fails_at": 1.95}}), 5)


def test_without_fmpy_the_rig_loads_and_sim_gives_the_pip_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy", None)
    rig = write_rig(one_loop(PI, FMU, more='[soak]\nvary = { "p.gain" = [0.5, 2] }'))
    assert "looprig[fmu]" in cli("check", rig).stdout
    assert "looprig[fmu]" in cli("sim", rig, "--for", "1", status=2).stderr


def test_a_soak_varies_a_parameter_in_each_worker_and_leaves_no_files(monkeypatch):
    Path("temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(Path("temporary").absolute()))
    rig = write_rig(one_loop(PI, FMU, more='[soak]\nvary = { "p.gain" = [0.5, 2] }'))
    assert cli_json("soak", rig, "--for", "60", "--runs", "3", "--jobs", "2")["passed"]
    assert not list(Path("temporary").glob("looprig-fmu*"))


def test_a_cluster_gets_the_file():
    text = one_loop(PI, FMU)
    bundle = Bundle(tomllib.loads(text), Path.cwd())
    bundle.unpack(away := Path("away").absolute())
    job = Job(**dict.fromkeys(Job.__dataclass_fields__) | {"document": tomllib.loads(text)})
    model = bundle.moved(job, away).document["plants"]["p"]["model"]
    moved = write_rig(one_loop(PI, model), "away/rig.toml")
    assert looprig.simulate(moved, 40)["y"][-1] == pytest.approx(1, abs=1e-3)


def test_it_runs_in_real_time_and_replays_without_the_file(start_run, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(Path.cwd()))
    rig = write_rig(one_loop(None, FMU, mode="manual", manual=1))
    live = start_run("run", rig, "--sim", "--for", "1")
    result = live.ended()
    assert result["y"] == pytest.approx(-2 * np.expm1(-(result["t"] - result["t"][0]) / 5))
    assert not math.isclose(result["y"][-1], 0)
    assert not list(Path().glob("looprig-fmu*"))
    Path("Oven.fmu").unlink()
    assert "bit for bit" in cli("replay", live.folder).stdout
