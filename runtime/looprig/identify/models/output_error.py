"""Output-error models: a difference equation, fitted on its free run."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from looprig.identify.models import difference
from looprig.identify.models.difference import Orders
from looprig.identify.models.fits import solve
from looprig.identify.models.responses import all_pole
from looprig.identify.models.simulation_error import SimulationFit, Structure
from looprig.identify.record import Record
from looprig.lti.arrays import Floats

Poles = NDArray[np.inexact[Any]]

_LARGEST_REFLECTION = 10.0
_PREFILTER_ROUNDS = 6


class OutputError(Structure):
    """Its shape is artanh of a's reflection coefficients, so every shape is stable."""

    kind = "oe"

    def __init__(self, orders: Orders, period: float, drifts: bool) -> None:
        self.drifts = drifts
        self.orders = orders
        self._period = period
        limit = np.full(orders.na, _LARGEST_REFLECTION)
        self.bounds = (-limit, limit)

    def driven(self, shape: Floats, record: Record) -> list[Floats]:
        return difference.input_terms(_polynomial(shape), self.orders, record)

    def initial(self, shape: Floats, record: Record, free: bool) -> list[Floats]:
        return difference.modes(_polynomial(shape), record) if free else []

    def describe(self, shape: Floats, weights: Floats) -> dict[str, float]:
        return difference.coefficients(_polynomial(shape), weights[: self.orders.nb], self.orders)

    def model(self, shape: Floats, weights: Floats) -> dict[str, Any]:
        b = weights[: self.orders.nb]
        return difference.table(_polynomial(shape), b, self.orders, self._period)

    def time_constant(self, shape: Floats) -> float:
        return difference.time_constant(_polynomial(shape), self._period)


def _polynomial(shape: Floats) -> Floats:
    """The denominator a from a shape, by Levinson's step-up recursion."""
    a = np.ones(1)
    for reflection in np.tanh(shape):
        a = np.append(a, 0.0) + reflection * np.append(0.0, a[::-1])
    return a


def _stable(poles: Poles) -> Floats:
    """The polynomial of these poles, with any outside the unit circle mirrored into it."""
    radius = np.maximum(np.abs(poles), 1e-100)
    return np.atleast_1d(np.poly(poles / radius * np.minimum(radius, (1 - 1e-7) / radius)).real)


def _shape(a: Floats) -> Floats:
    """The inverse of ``_polynomial``, by the step-down recursion."""
    reflections = []
    while len(a) > 1:
        reflections.append(np.clip(a[-1], -1 + 1e-9, 1 - 1e-9))
        a = (a - reflections[-1] * a[::-1])[:-1] / (1 - reflections[-1] ** 2)
    return np.arctanh(reflections[::-1])


def _prefiltered(a: Floats, orders: Orders, record: Record) -> Floats:
    """Steiglitz and McBride's iteration, which finds resonances that a local search would not."""
    times, values = record.measured
    y = np.interp(record.t, times, values - values[0])
    for _ in range(_PREFILTER_ROUNDS):
        filtered = all_pole(a, y)
        past = [-difference.delayed(filtered, lag)[record.good] for lag in range(1, len(a))]
        others = [*difference.input_terms(a, orders, record), *difference.modes(a, record)]
        weights = solve([*past, *others, np.ones(len(times))], filtered[record.good])
        a = _stable(np.roots(np.append(1.0, weights[: orders.na])))
    return a


def start_for(
    orders: Orders, record: Record, free: bool, drifts: bool, poles: Poles
) -> SimulationFit:
    """``poles`` are a first idea of the poles in z, the slowest first."""
    a = _stable(np.append(poles, np.zeros(orders.na))[: orders.na])
    structure = OutputError(orders, record.period, drifts)
    starts = (a, _prefiltered(a, orders, record))
    fits = [SimulationFit(structure, _shape(start), record, free) for start in starts]
    return min(fits, key=lambda fit: fit.cost)


def wide_fits(
    record: Record, free: bool, drifts: bool, poles: Poles, delay: float, counts: range
) -> list[SimulationFit]:
    """For each of these counts of poles, a fit with more coefficients in b than it may need."""
    expected = 1 + int(delay / record.period)
    # An inverse response looks like a delay, so a model with a zero may need none of it.
    firsts = sorted({1, max(1, expected // 2), max(1, expected - 1)})
    fits = []
    for na in counts:
        starts = [start_for(Orders(na, na + 1, nk), record, free, drifts, poles) for nk in firsts]
        fits.append(min(starts, key=lambda fit: fit.cost).polished())
    return fits


def trimmed(fit: SimulationFit) -> SimulationFit:
    """Slide, shorten or lengthen b while that gives a better model."""
    assert isinstance(fit.structure, OutputError)
    best, tried = fit.structure.orders, {fit.structure.orders}
    while True:
        nearby = {}
        for more, later in ((-1, 0), (-1, 1), (0, -1), (0, 1), (1, 0), (1, -1)):
            orders = replace(best, nb=best.nb + more, nk=best.nk + later)
            if orders not in tried and orders.nk >= 1 and 1 <= orders.nb <= orders.na + 3:
                tried.add(orders)
                structure = OutputError(orders, fit.record.period, fit.drifts)
                nearby[orders] = SimulationFit(structure, fit.shape, fit.record, fit.free)
        for orders in sorted(nearby, key=lambda o: (o.nb, nearby[o].cost)):
            start = nearby[orders]
            if start.cost < 3 * fit.cost and (other := start.polished()).beats(fit):
                best, fit = orders, other
                break
        else:
            return fit
