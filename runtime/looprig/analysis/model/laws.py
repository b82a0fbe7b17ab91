"""Runs and evaluates the linear models that the types of filter and controller define."""

from typing import TypeVar

import numpy as np

from looprig.analysis.model.hyperperiod import History, Hyperperiod, Section
from looprig.errors import NotAnalysableError
from looprig.lti.arrays import Floats
from looprig.lti.equation import DifferenceEquation
from looprig.lti.statespace import Matrices
from looprig.rig.build.coupled import coupled_context
from looprig.rig.model import Rig
from looprig.rig.tables.types.base import ControllerType, FilterType, Law, Ratio

_Model = TypeVar("_Model")


class RunningLaw:
    """A law that steps on weight vectors, as its block steps on numbers."""

    def __init__(self, hyperperiod: Hyperperiod, every: int, law: Law) -> None:
        self._paths = [
            (by_setpoint, by_measurement, [Section(hyperperiod, every, *ratio) for ratio in ratios])
            for by_setpoint, by_measurement, ratios in law.paths
        ]
        self._shared = [Section(hyperperiod, every, *ratio) for ratio in law.shared]

    def step(self, measurement: Floats, setpoint: Floats | float = 0.0) -> Floats:
        total = np.zeros_like(measurement)
        for by_setpoint, by_measurement, sections in self._paths:
            total += _through(sections, by_setpoint * setpoint + by_measurement * measurement)
        return _through(self._shared, total)


class RunningMatrices:
    """A coupled loop's controller that steps on weight vectors."""

    def __init__(self, hyperperiod: Hyperperiod, every: int, law: Matrices) -> None:
        self._law, self._every = law, every
        self._states = [History(hyperperiod, every) for _ in law.a]
        for history in self._states:
            history.reserve([-1])

    def step(self, tick: int, measurements: list[Floats]) -> Floats:
        law = self._law
        known = np.array(
            [history.at(tick - self._every) for history in self._states] + measurements
        )
        for history, weights in zip(self._states, np.hstack([law.a, law.b]) @ known, strict=True):
            history.put(weights)
        return np.asarray(np.hstack([law.c, law.d]) @ known)


def _through(sections: list[Section], weights: Floats) -> Floats:
    for section in sections:
        weights = section.step(weights)
    return weights


def controller_law(table: ControllerType, period: float) -> Law:
    return _required(table.controller_law(period), f"{table.label} controller")


def coupled_law(rig: Rig, name: str) -> Matrices:
    """From a coupled loop's measurements to its demands, with the setpoints at rest."""
    table = rig.coupled[name]
    if table.controller is None:
        raise NotAnalysableError("it has no controller")
    law = table.controller.linear(coupled_context(rig, name))
    law = _required(law, f"{table.controller.type} controller")
    measured = slice(len(table.inputs), None)
    return Matrices(law.a, law.b[:, measured], law.c, law.d[:, measured])


def feedback_equation(rig: Rig, loop: str) -> DifferenceEquation:
    """The controller from the error to the output, with the setpoint at rest."""
    table = rig.loops[loop].controller
    assert table is not None
    return _required(table.feedback_equation(rig.loop_period(loop)), f"{table.label} controller")


def filter_law(table: FilterType, period: float) -> Law:
    return _required(table.filter_law(period), f"{table.label} filter")


def _required(model: _Model | None, subject: str) -> _Model:
    if model is None:
        article = "an" if subject[0] in "aeiou" else "a"
        raise NotAnalysableError(f"{article} {subject} has no linear model")
    return model


def law_response(law: Law, angle: float) -> complex:
    """From the measurement, at ``angle`` radians a sample."""

    def product(ratios: list[Ratio]) -> complex:
        values = [[np.exp(-1j * angle * np.arange(len(p))) @ p for p in ratio] for ratio in ratios]
        return complex(np.prod([top / bottom for top, bottom in values]))

    return sum(weight * product(ratios) for _, weight, ratios in law.paths) * product(law.shared)
