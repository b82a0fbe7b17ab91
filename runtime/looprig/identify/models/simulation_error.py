"""Least squares on the simulated output, by variable projection (separable least squares).

A structure's ``shape`` holds the parameters that enter nonlinearly. For each shape, the offset, the
gains, the drift and the initial state are weights of known terms, and are solved for directly. The
nonlinear solver therefore searches over the shape alone.
"""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.optimize import least_squares

from looprig.identify.models.fits import Fit, Parameter, influences, solve
from looprig.identify.record import Record
from looprig.lti.arrays import Floats

_NUDGE = 1e-5
# Past this many rows a step is slow, and the start has been refined on a part of the record.
_MANY_ROWS = 60_000


class Structure:
    kind: str
    bounds: tuple[Floats, Floats]
    drifts = False
    # An unstable mode has a fitted weight even from rest, or the least error would grow with it.
    grows = False
    # The places in the shape that hold a delay, in periods.
    delays: tuple[int, ...] = ()

    def drifting(self) -> Self:
        """The same, with a linear drift of the output."""
        other = copy.copy(self)
        other.drifts = True
        return other

    def forced(self, shape: Floats, record: Record) -> Floats | float:
        """The part of the response that the shape alone determines."""
        return 0.0

    def driven(self, shape: Floats, record: Record) -> list[Floats]:
        """The terms that the input causes, at the good samples."""
        raise NotImplementedError

    def response_to(self, shape: Floats, weights: Floats, record: Record) -> Floats:
        """All that the input causes. ``weights`` begins with the driven terms'."""
        response = self.forced(shape, record) + np.zeros(len(record.elapsed))
        for weight, term in zip(weights, self.driven(shape, record), strict=False):
            response += weight * term
        return response

    def initial(self, shape: Floats, record: Record, free: bool) -> list[Floats]:
        """The terms that the initial state causes."""
        raise NotImplementedError

    def describe(self, shape: Floats, weights: Floats) -> dict[str, float]:
        """The parameters that users are shown. ``weights`` begins with the driven terms'."""
        raise NotImplementedError

    def model(self, shape: Floats, weights: Floats) -> dict[str, Any]:
        raise NotImplementedError

    def time_constant(self, shape: Floats) -> float:
        raise NotImplementedError

    def scales(self, shape: Floats) -> Floats:
        """For each part of the shape, a change that matters about as much as the others'."""
        return np.ones(len(shape))

    def holding_input(self, shape: Floats, weights: Floats, initial: Floats) -> float | None:
        """For an integrator, the deviation of the input that holds the output still."""
        return None


class SimulationFit(Fit):
    """The best model of this shape.

    Its ``weights`` are those of the driven terms, the initial ones, any drift, and the offset.
    Unless they are given, they are found by least squares.
    """

    def __init__(
        self,
        structure: Structure,
        shape: Floats,
        record: Record,
        free: bool,
        weights: Floats | None = None,
    ) -> None:
        self.structure = structure
        self.kind = structure.kind
        self.drifts = structure.drifts
        self.shape = np.clip(shape, *structure.bounds)
        self.record = record
        self.free = free
        driven = structure.driven(self.shape, record)
        self._driven_count = len(driven)
        terms = [*driven, *self._undriven(self.shape, record, free)]
        y = record.measured[1] - structure.forced(self.shape, record)
        self.weights = _solve_about_mean(terms, y) if weights is None else weights
        self.residual = y - self.weights @ terms
        self.size = len(self.shape) + len(terms)

    def _undriven(self, shape: Floats, record: Record, free: bool) -> list[Floats]:
        drift = [record.elapsed] if self.drifts else []
        return [*self.structure.initial(shape, record, free), *drift, np.ones(len(record.elapsed))]

    def _terms(self, shape: Floats, record: Record) -> list[Floats]:
        return [*self.structure.driven(shape, record), *self._undriven(shape, record, self.free)]

    def _run(self, shape: Floats, weights: Floats, record: Record) -> Floats:
        return self.structure.forced(shape, record) + weights @ self._terms(shape, record)

    def reshaped(self, shape: Floats) -> "SimulationFit":
        return SimulationFit(self.structure, shape, self.record, self.free)

    def polished(self) -> "SimulationFit":
        """The local minimum of the cost, by trust-region least squares from this shape."""
        if len(self.shape) == 0:
            return self
        scale = math.sqrt(self.cost * len(self.residual))
        low, high = self.structure.bounds
        latest = self

        # The solver's first steps are as long as its starting point, so that is made 1.
        def residual(moved: Floats) -> Floats:
            nonlocal latest
            shape = self.shape + (moved - 1)
            if not np.array_equal(shape, latest.shape):
                latest = self.reshaped(shape)
            return latest.residual / scale

        def slopes(moved: Floats) -> Floats:
            return np.array(_slopes(residual, moved, high - self.shape + 1)).T

        solution = least_squares(
            residual,
            np.ones(len(self.shape)),
            slopes,
            (low - self.shape + 1, high - self.shape + 1),
            ftol=1e-6,
            xtol=1e-9,
            gtol=1e-12,
            x_scale=self.structure.scales(self.shape),
            max_nfev=6 if len(self.record) > _MANY_ROWS else 40,
        )
        return min(self, self.reshaped(self.shape + (solution.x - 1)), key=lambda fit: fit.cost)

    def predict(self, record: Record) -> Floats:
        if self.structure.grows:
            return self.restarted(record, self.free)
        return self._run(self.shape, self.weights, record)

    def restarted(self, record: Record, free: bool) -> Floats:
        response = self.structure.response_to(self.shape, self.weights, record)
        terms = self._undriven(self.shape, record, free)
        return response + _solve_about_mean(terms, record.measured[1] - response) @ terms

    def refit(self, record: Record) -> "SimulationFit":
        return SimulationFit(self.structure, self.shape, record, self.free).polished()

    def tables(self) -> tuple[dict[str, Any], dict[str, float]]:
        point = {"input": self.record.resting_input, "output": float(self.weights[-1])}
        initial = self.weights[self._driven_count : len(self.weights) - 1 - self.drifts]
        holding = self.structure.holding_input(self.shape, self.weights, initial)
        if holding is not None:
            # An integrator rests anywhere, so it is given the output at the first sample.
            level = float(self.record.measured[1][0] - self.residual[0])
            point = {"input": point["input"] + holding, "output": level}
        return self.structure.model(self.shape, self.weights), point

    def time_constant(self) -> float:
        return self.structure.time_constant(self.shape)

    @cached_property
    def slopes(self) -> list[Floats]:
        """The free run's derivative by each part of the shape, and by each weight."""
        high = self.structure.bounds[1]
        by_shape = _slopes(lambda s: self._run(s, self.weights, self.record), self.shape, high)
        return [*by_shape, *self._terms(self.shape, self.record)]

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        def shown(shape: Floats, weights: Floats) -> dict[str, float]:
            drift = {"drift": float(weights[-2])} if self.drifts else {}
            return {
                **self.structure.describe(shape, weights),
                **drift,
                "offset": float(weights[-1]),
            }

        def values(shape: Floats, weights: Floats) -> Floats:
            return np.array(list(shown(shape, weights).values()))

        shape, weights = self.shape, self.weights
        # The delta method: the covariance of the fit is carried to the shown parameters.
        sensitivity = _slopes(lambda s: values(s, weights), shape, self.structure.bounds[1])
        nudges = _NUDGE * np.where(weights == 0, 1.0, np.abs(weights))
        here = values(shape, weights)
        sensitivity += [(values(shape, weights + d) - here) / d.sum() for d in np.diag(nudges)]
        count = len(self.residual)
        variance = self.cost * count / max(count - self.size, 1)
        errors = [
            math.sqrt(variance * self.redundancy(row) * (row @ row))
            for row in influences(self.slopes, np.array(sensitivity).T)
        ]
        named = zip(shown(shape, weights).items(), errors, strict=True)
        return {name: Parameter(value, error) for (name, value), error in named}


def _solve_about_mean(terms: list[Floats], y: Floats) -> Floats:
    """The last term is the offset's. A large offset costs no precision."""
    weights = solve(terms, y - y.mean())
    weights[-1] += y.mean()
    return weights


def _slopes(function: Callable[[Floats], Floats], at: Floats, high: Floats) -> list[Floats]:
    """Derivatives by forward differences, or backward ones at the upper bound ``high``."""
    here = function(at)
    nudges = np.where(at + _NUDGE > high, -_NUDGE, _NUDGE)
    return [(function(at + step) - here) / step.sum() for step in np.diag(nudges)]
