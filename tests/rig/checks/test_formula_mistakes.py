"""Mistakes in the places that take a formula, and in what refers to a part with a mistake."""

import pytest

from looprig import RigError
from looprig.rig.sources import open_rig

PID = {"type": "pid", "kp": 1, "ti": 5}
RIG = {
    "period": 1,
    "parameters": {"target": 3},
    "inputs": {"y": {}},
    "outputs": {"u": {}},
    "loops": {"c": {"input": "y", "output": "u", "setpoint": 1, "controller": PID}},
    "sequences": {"s": {"steps": [{"set": {"c.setpoint": 2}, "until": "c.demand > y"}]}},
    "alarms": {"high": {"when": "y > c.setpoint"}},
}


def problems(overrides):
    with pytest.raises(RigError) as error:
        open_rig(RIG, overrides)
    return error.value.problems


@pytest.mark.parametrize("text", ["target", "2 * target"])
@pytest.mark.parametrize(
    "key",
    [
        "loops.c.setpoint",
        "loops.c.controller.kp",
        "loops.c.controller.ti",
        'sequences.s.steps[0].set."c.setpoint"',
    ],
)
def test_a_bare_formula_is_shown_its_table(key, text):
    assert f'write {{ formula = "{text}" }}' in problems({key: text})[0]


@pytest.mark.parametrize("text", ["50", "50 °C", "50C"])
def test_a_number_in_quotes_is_no_formula(text):
    assert "formula" not in problems({"loops.c.setpoint": text})[0]


@pytest.mark.parametrize("name", ["s.stpe", "s"])
def test_a_formula_that_misnames_the_step_of_a_sequence(name):
    (problem,) = problems({"inputs.z": {"formula": name}})
    assert f"there is no signal '{name}'" in problem


def test_a_setpoint_that_a_formula_gives_cannot_be_excited():
    entry = {"at": 2, "excite": {"type": "step", "target": "c.setpoint", "amplitude": 1}}
    changes = {"loops.c.setpoint": {"formula": "target"}, "schedule": entry, "sequences": None}
    assert problems(changes) == ["schedule[0].excite: a formula gives c.setpoint; excite c.manual"]


@pytest.mark.parametrize("signal", [5, "nope"])
def test_a_loop_with_a_mistake_is_reported_once(signal):
    entry = {"at": 1, "set": {"c.setpoint_rate": 1}}
    (problem,) = problems({"loops.c.input": signal, "schedule": entry})
    assert problem.startswith("loops.c.input")


def test_the_unit_of_a_ramp_is_not_blamed_for_a_misnamed_input():
    ramp = {"sequences.s.steps[0].rate": "5 °C/min", "inputs.y.unit": "°C"}
    (problem,) = problems({"loops.c.input": "nope", **ramp})
    assert problem.startswith("loops.c.input")
