"""Rigs and plants for the tests of analysis and design."""

from pathlib import Path

import numpy as np

from looprig.design import LoopAnalysis, Specification, design_loop
from looprig.rig.edit import edit_text
from looprig.rig.load import parse_rig
from tests.support.rigs import one_loop, pid

MOTOR = {"num": [1], "den": [1, 11, 10]}
SERVO = {"num": [1], "den": [1, 1, 0]}
LEVITATOR = {"num": [-280.14], "den": [1, 100, -981, -98100]}


def rig_of(text):
    return parse_rig(text, Path("rig.toml"))


def analyse(text, loop="c"):
    return LoopAnalysis(rig_of(text), loop)


def designed(model, period, method, **wanted):
    """The design for a bare loop, and the text of the rig with that design written in."""
    text = one_loop(pid(1), model, period=period)
    design = design_loop(rig_of(text), method, Specification(**wanted))
    return design, edit_text(text, design.edits)


def random_process(seed):
    """A stable plant of order 1 to 3, often with a delay or a zero, and a period that suits it."""
    random = np.random.default_rng(seed)
    lags = np.sort(10 ** random.uniform(0, 1.2, random.integers(1, 4)))[::-1]
    model = {"gain": random.choice([-1, 1]) * 10 ** random.uniform(-1, 1), "lags": lags.tolist()}
    if random.random() < 0.7:
        model["delay"] = random.uniform(0, 0.4 * lags[0])
    if len(lags) > 1 and random.random() < 0.4:
        model["leads"] = [random.uniform(-0.5, 0.5) * lags[-1]]
    return model, float(f"{lags[0] * random.uniform(0.02, 0.1):.2g}")


def random_awkward_plant(seed):
    """With integrators, repeated or unstable poles, resonances, and zeros on either side."""
    random = np.random.default_rng(seed)
    kinds = [[0.0], [0.0, 0.0], [0.4], [0.3, 0.3], [-1.0, -1.0], [-0.1 + 1j, -0.1 - 1j], [1j, -1j]]
    poles = np.array(kinds[seed % len(kinds)] + [-3.0] * random.integers(0, 2))
    zeros = [random.choice([-1, 1]) * random.uniform(3.5, 6)] * (len(poles) > 1 and seed % 3 == 0)
    scale = random.uniform(0.5, 2)
    return {
        "num": (random.uniform(0.5, 3) * np.atleast_1d(np.poly(zeros))).tolist(),
        "den": np.poly(poles * scale).real.tolist(),
        "delay": float(random.choice([0, 0.2, 0.33])),
    }
