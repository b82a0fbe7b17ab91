"""A loop's frequency response, on a grid that is fine wherever the response turns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from looprig.analysis.model.lifting import LoopModel
from looprig.analysis.model.poles import Poles
from looprig.analysis.model.recursion import Recursion
from looprig.lti.arrays import Complexes, Floats

Response = Callable[[Complexes], Complexes]

# Below this a response is rounding noise, and its phase means nothing.
FAINT = 1e-10
_POINTS_A_DECADE = 50
_LARGEST_CHANGE = 0.9
_REFINEMENTS = 10
_AROUND_A_POLE = np.array([-8, -4, -2, -1, -0.5, 0.0, 0.5, 1, 2, 4, 8]) + 0.01


@dataclass(frozen=True)
class Sweep:
    """T = L / (1 + L) at ``angles`` from 0 to π, in radians for each ``period``.

    T is used for everything, because it stays smooth where L has a pole on the unit circle.
    """

    at: Response
    angles: Floats
    values: Complexes
    period: float
    # False where no single rate lets the loop be cut open as a time-invariant one.
    exact: bool


def sweep_loop(model: LoopModel, poles: Poles) -> Sweep:
    count = model.count
    closed = model.closed().between(range(count), range(count))
    exact = count == 1 or _passes_one_number(closed)
    gain = _only_gain(closed) if exact else same_frequency(closed)
    samples = 1 if exact else count
    exponents = poles.exponents / samples
    lowest = max(1e-3 * abs(exponents).min(initial=1.0), 1e-10)
    angles = np.concatenate(
        [
            np.geomspace(lowest, np.pi, int(_POINTS_A_DECADE * np.log10(np.pi / lowest))),
            np.linspace(0, np.pi, 4 * min(closed.depth * samples, 200_000) + 64),
            (abs(exponents.imag)[:, None] + exponents.real[:, None] * _AROUND_A_POLE).ravel(),
        ]
    )
    angles = np.unique(angles[(angles == 0) | ((angles >= lowest) & (angles <= np.pi))])

    def at(s: Complexes) -> Complexes:
        return -gain(s)

    return Sweep(at, *refined(at, angles), model.hyperperiod / samples, exact)


def on_circle(angles: Floats) -> Complexes:
    """ln z on the unit circle."""
    return np.asarray(1j * angles, np.complex128)


def refined(at: Response, angles: Floats) -> tuple[Floats, Complexes]:
    """The response at these angles, and at more where it turns much from one to the next."""
    values = at(on_circle(angles))
    for _ in range(_REFINEMENTS):
        larger = np.maximum(abs(values[1:]), abs(values[:-1]))
        turning = abs(np.diff(values)) > _LARGEST_CHANGE * larger
        coarse = np.flatnonzero(turning & (larger > FAINT) & (angles[:-1] > 0))
        if not len(coarse):
            break
        middles = (angles[coarse] + angles[coarse + 1]) / 2
        angles = np.insert(angles, coarse + 1, middles)
        values = np.insert(values, coarse + 1, at(on_circle(middles)))
    return angles, values


def same_frequency(system: Recursion) -> Response:
    """The gain from a sine to the output's part at the same frequency, with s for each sample.

    The system's inputs and outputs are the samples of one hyperperiod.
    """
    count = len(system.d)

    def combine(s: Complexes, seen: Complexes, moved: Complexes) -> Complexes:
        sine = np.exp(s[:, None] * np.arange(count) / count)
        output = (seen @ (moved @ sine[..., None]))[..., 0] + sine @ system.d.T
        return np.asarray((output / sine).mean(axis=1))

    return lambda s: system.evaluate(s * count, combine)


def _only_gain(system: Recursion) -> Response:
    """The one eigenvalue of the transfer matrix that is not 0."""
    direct = np.trace(system.d)
    return lambda s: direct + system.evaluate(s, lambda _, c, x: np.einsum("kij,kji->k", c, x))


def _passes_one_number(system: Recursion) -> bool:
    """Whether a slow part of the loop passes only one number in each hyperperiod."""
    (matrix,) = system.response(np.array([0.01 + 0.7j]))
    once = matrix @ np.cos(np.arange(len(matrix)))
    excess = matrix @ once - np.trace(matrix) * once
    return bool(abs(excess).max() <= 1e-9 * abs(matrix).max() * abs(once).max())
