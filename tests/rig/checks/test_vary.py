from pathlib import Path

import pytest
from scipy.stats import kstest

import looprig
from looprig.rig.build.plants import linear_model
from looprig.rig.checks.vary import draw
from looprig.rig.load import parse_rig
from looprig.rig.sources import drawn_rig
from tests.support.rigs import one_loop, pid, table

PROCESS = {"gain": 2, "lags": ["1 min", 4], "delay": "500 ms"}


def rig_with(soak, model=PROCESS, **keys):
    text = one_loop(pid(3, ti="10 s"), model, more=table("[soak]", soak), **keys)
    return parse_rig(text, Path("rig.toml"))


def varied(name, model=PROCESS, **keys):
    return drawn_rig(rig_with({"vary": {name: [1.5, 1.5]}}, model, **keys), 0)


def test_factors_are_uniform_and_independent_of_the_other_names():
    alone = rig_with({"vary": {"p.gain": [0.8, 1.2]}})
    both = rig_with({"vary": {"p": {"lags": [0.8, 1.2], "gain": [0.8, 1.2]}}})
    factors = [draw(alone, seed).factors["p.gain"] for seed in range(300)]
    assert kstest(factors, "uniform", (0.8, 0.4)).pvalue > 0.01
    assert draw(both, 7).factors["p.gain"] == factors[7] != draw(both, 7).factors["p.lags"]
    assert draw(both, 7).values["p.gain"] == 2 * factors[7]


def test_numbers_lists_items_and_durations_are_scaled():
    assert varied("p.delay").plants["p"].model.delay == 0.75
    assert varied("p.lags").plants["p"].model.lags == [90, 6]
    assert varied("p.lags[1]").plants["p"].model.lags == [60, 6]
    assert varied("p.noise", plant={"noise": 2}).plants["p"].noise == [3]
    assert varied("c.ti").loops["c"].controller.ti == 15
    assert varied("c.setpoint").loops["c"].setpoint == 1.5


@pytest.mark.parametrize(
    "model",
    [
        {"lags": [1]},
        {"num": [1, 2], "den": [1, 3]},
        {"b": [0, 0, 1], "a": [1, -0.5]},
        {"A": -1, "B": 1, "C": 2, "D": 3},
    ],
)
def test_every_linear_form_has_a_gain(model):
    def gain(rig):
        m = linear_model(rig, "p").matrices
        return (m.c @ m.b + m.d).item()

    assert gain(varied("p.gain", model)) == pytest.approx(1.5 * gain(rig_with({}, model)))


@pytest.mark.parametrize(
    "model",
    [
        'model = { builtin = "levitator" }',
        'model = { builtin = "levitator", parameters = { resistance = 1 } }',
        'model.builtin = "levitator"',
        '[plants.p.model]\nbuiltin = "levitator"',
    ],
)
def test_a_default_parameter_is_scaled_however_the_model_is_written(model):
    text = 'period = 1\nsoak.vary."p.mass" = [4, 4]\n[inputs.y]\n[outputs.u]\n[plants.p]\n'
    text += f'input = "u"\noutput = "y"\noperating_point.output = 0.01\n{model}\n'
    rig = parse_rig(text, Path("rig.toml"))
    resting = drawn_rig(rig, 0).plants["p"].resting_input(0)
    assert resting == pytest.approx(2 * rig.plants["p"].resting_input(0))


@pytest.mark.parametrize(
    ("soak", "message"),
    [
        (
            {"vary": {"p.gian": [1, 2]}},
            "soak.vary.p.gian: p has no number 'gian'; did you mean 'gain'",
        ),
        ({"vary": {"q.gain": [1, 2]}}, "there is no plant or loop 'q'"),
        ({"vary": {"gain": [1, 2]}}, 'a name such as "PLANT.gain"'),
        ({"vary": {"p.lags[2]": [1, 2]}}, "has no item 2"),
        ({"vary": {"p.load": [1, 2]}}, "it is 0, which no factor changes"),
        ({"vary": {"p.gain": [2, 1]}}, "is reversed"),
        ({"vary": {"p.gain": 2}}, "expected two numbers"),
        ({"vary": {"p.gain": [1, float("inf")]}}, "must be finite"),
        ({"expect": [{"signal": "c.setpont", "between": [0, 1]}]}, "did you mean 'c.setpoint'"),
        ({"expect": [{"signal": "y"}]}, r"soak.expect\[0\].between: is missing"),
        ({"expect": [{"signal": "y", "between": [0, 1], "after": 2, "before": 1}]}, "no time"),
        ({"may_trip": ["y"]}, "no input 'y' with a trip"),
        ({"expects": []}, "soak.expects: unknown key; did you mean 'expect'"),
    ],
)
def test_mistakes_are_named(soak, message):
    with pytest.raises(looprig.RigError, match=message):
        rig_with(soak)
