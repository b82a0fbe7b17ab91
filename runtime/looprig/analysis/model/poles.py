"""The poles of a recursion, which are the roots of its characteristic function χ.

A system of low order gets all of them, as eigenvalues. Behind a long delay, the argument principle
counts the unstable ones, and Aberth's iteration finds the slowest.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from looprig.analysis.model.recursion import Recursion
from looprig.lti.arrays import Complexes, Flags, Floats
from looprig.lti.frequencies import Mode, mode_of

# A pole this near the unit circle is on it, as far as rounding lets one tell.
ON_THE_CIRCLE = 1e-11
# A pole larger than this grows for certain.
GROWS = 1 + 1e-7
# A pole this small is gone within a sample. Rounding scatters those at the origin about as far.
_INSTANT = 1e-4
_MOST_LISTED = 40
# Eigenvalues take a time cubic in the order.
_MOST_EIGENVALUES = 300
_NEWTON_STEPS = 24
_NEAREST_SEEDS = 24
_MANY_VARIABLES = 30
# Rounding blurs a repeated pole, so poles this near each other, for their way to 1, count as one.
_SAME = 1e-3


@dataclass(frozen=True)
class Poles:
    """``values`` are in z, largest first. ``unstable`` counts those on or outside the circle."""

    values: Complexes
    unstable: int
    complete: bool

    @property
    def exponents(self) -> Complexes:
        """ln z of those that are not at the origin."""
        return np.asarray(np.log(self.values[self.values != 0]))

    def modes(self, period: float) -> list[Mode]:
        return [mode_of(pole, period) for pole in self.values[abs(self.values) > _INSTANT]]


def modes_as_json(modes: list[Mode]) -> list[dict[str, Any]]:
    return [{**asdict(mode), "z": [mode.z.real, mode.z.imag]} for mode in modes[:_MOST_LISTED]]


def poles_of_matrix(a: Floats) -> Poles:
    # Around z = 1 the small differences between slow poles keep their digits.
    values = 1 + np.linalg.eigvals(a - np.eye(len(a))).astype(np.complex128)
    return Poles(_largest_first(values), int((abs(values) > 1 - ON_THE_CIRCLE).sum()), True)


def find_poles(system: Recursion, count_only: bool = False) -> Poles:
    """With ``count_only``, no time is spent on finding single poles behind a long delay."""
    system = replace(system, c=system.c[:0], d=system.d[:0])
    values, unstable, complete = [np.zeros(0, np.complex128)], 0, True
    for members in _rings(system.links):
        ring = system.only(members)
        if ring.memory.sum() <= max(_MOST_EIGENVALUES, 2 * ring.size):
            own = poles_of_matrix(ring.as_matrices().a)
            values.append(own.values)
            unstable += own.unstable
            continue
        complete = False
        angles, phases, slopes = _around_the_circle(ring)
        unstable += round(-np.angle(phases[1:] * phases[:-1].conj()).sum() / np.pi)
        if not count_only:
            values.append(_slowest(ring, angles, slopes))
    return Poles(_largest_first(np.concatenate(values)), unstable, complete)


def _largest_first(values: Complexes) -> Complexes:
    return values[np.lexsort((-values.imag, -abs(values)))]


def _rings(links: Flags) -> list[Flags]:
    """The strongly connected components: sets of variables that feed each other.

    They come from the transitive closure of ``links``. Other variables only delay.
    """
    reach = links
    while ((wider := reach | (reach.astype(float) @ reach > 0)) != reach).any():
        reach = wider
    return [members for members in np.unique(reach & reach.T, axis=0) if members.any()]


def _around_the_circle(ring: Recursion) -> tuple[Floats, Complexes, Complexes]:
    """χ on the upper half circle, so densely that its phase cannot slip a turn.

    By the argument principle, each pole outside takes half a turn off that phase.
    """
    angles = np.union1d(np.linspace(0, np.pi, 2 * ring.depth + 64), np.geomspace(1e-12, 1, 100))
    phases, slopes = ring.characteristic(1j * angles - ON_THE_CIRCLE)
    most = 100 * len(angles)
    while True:
        gaps = np.diff(angles)
        steep = np.maximum(abs(slopes[1:]), abs(slopes[:-1])) * gaps > 1
        turned = (phases[1:] * phases[:-1].conj()).real < 0
        coarse = np.flatnonzero((steep | turned) & (gaps > ON_THE_CIRCLE / 10))
        # Only rounding noise, from gains that are absurd, would ask for more points.
        if not len(coarse) or len(angles) > most:
            return angles, phases, slopes
        middles = angles[coarse] + gaps[coarse] / 2
        more_phases, more_slopes = ring.characteristic(1j * middles - ON_THE_CIRCLE)
        angles = np.insert(angles, coarse + 1, middles)
        phases = np.insert(phases, coarse + 1, more_phases)
        slopes = np.insert(slopes, coarse + 1, more_slopes)


def _slowest(ring: Recursion, angles: Floats, slopes: Complexes) -> Complexes:
    """Aberth's iteration on ln z, from around z = 1 and where the circle comes near a pole."""
    floor = -30 / ring.depth
    # Start near the peaks of |χ'/χ| on the circle, and at points spread around z = 1.
    nearness = np.pad(abs(slopes), 1)
    peaks = np.flatnonzero((nearness[1:-1] > nearness[:-2]) & (nearness[1:-1] >= nearness[2:]))
    peaks = peaks[np.argsort(-abs(slopes[peaks]))[:_NEAREST_SEEDS]]
    s: Complexes = np.concatenate(
        [
            1j * angles[peaks] - np.exp(0.1j) / slopes[peaks],
            np.geomspace(1e-3, 1, 12) * floor * np.exp(-0.5j),
            (-1 + 1j * np.pi * np.arange(-1, 16, 2)) / ring.depth,
            np.geomspace(-floor / 100, 2, 8) * np.exp(0.3j),
        ]
    )
    # Aberth's step is 1 / (χ'/χ − Σ 1/(s − other guesses)).
    moving = np.ones(len(s), bool)
    with np.errstate(all="ignore"):
        for step in range(2 * _NEWTON_STEPS):
            s.real = np.clip(s.real, floor, 50)
            apart = s[moving, None] - s
            # Where there are fewer poles than guesses, their repulsion must end for any to arrive.
            crowd = np.where(apart == 0, 0, 1 / apart).sum(axis=1) * (step < _NEWTON_STEPS)
            steps = np.nan_to_num(1 / (_slopes(ring, s[moving]) - crowd))
            s[moving] -= steps
            moving[moving] = abs(steps) > 1e-7 * abs(s[moving]) + 1e-15
            # From so far out, a guess would only creep back by 1/order a step.
            moving &= s.real > floor
            if not moving.any():
                break
        # Keep the guesses that have converged.
        s = s[(s.real > floor) & (s.real < 50)]
        # Far from any pole, Newton's step is still as short as 1/order.
        near = np.minimum(_SAME / 10 * abs(s), 0.01 / ring.memory.sum()) + 1e-14
        s = s[abs(1 / ring.characteristic(s)[1]) < near] if len(s) else s
    return _with_conjugates(np.exp(s))


def _slopes(ring: Recursion, s: Complexes) -> Complexes:
    """d(ln χ)/ds. With many variables, two determinants cost half of the exact slope."""
    if ring.size <= _MANY_VARIABLES:
        return ring.characteristic(s)[1]
    nudge = 1e-3 * np.minimum(abs(s), 1 / ring.memory.sum())
    change = ring.log_characteristic(s + nudge) - ring.log_characteristic(s)
    return np.asarray(np.expm1(change) / nudge)


def _with_conjugates(roots: Complexes) -> Complexes:
    found: list[complex] = []
    for root in roots.real + 1j * abs(roots.imag):
        tolerance = _SAME * abs(root - 1) + 1e-14
        if all(abs(root - other) > tolerance for other in found):
            found += [root, root.conjugate()] if root.imag > tolerance else [root.real]
    return np.array(found, np.complex128)
