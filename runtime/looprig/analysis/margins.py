"""How far a loop is from instability: in gain, in phase and in delay.

L is the loop gain, T = L / (1 + L) the complementary sensitivity, and S = 1 − T the sensitivity.
Every margin is read from a sweep of T.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from looprig.analysis.model.lifting import LoopModel
from looprig.analysis.model.poles import find_poles
from looprig.analysis.model.sweep import FAINT, Sweep, on_circle
from looprig.lti.arrays import Complexes, Flags, Floats

Range = tuple[float, float]

# A factor on the gain that is smaller than this is 0, but for rounding.
_NO_GAIN = 1e-6


@dataclass(frozen=True)
class Margins:
    """A loop's stability margins. A margin or a crossover that does not exist is None.

    Frequencies are in rad/s, and ``delay_margin`` is in seconds. ``gain_range`` holds the factors
    on the controller with which the loop is stable. ``gain_margin_db`` is the nearer end of that
    range, so it is negative if less gain is the danger.

    >>> from looprig import design
    >>> loop = {"input": "y", "output": "u", "setpoint": 1}
    >>> loop["controller"] = {"type": "pid", "kp": 2, "ti": 10}
    >>> plant = {"input": "u", "output": "y", "model": {"gain": 2, "lags": [10], "delay": 1}}
    >>> rig = dict(period=0.1, inputs={"y": {}}, outputs={"u": {}})
    >>> rig.update(loops={"c": loop}, plants={"p": plant})
    >>> margins = design.check_loops(rig).loops["c"].margins
    >>> round(margins.phase_margin_deg), round(margins.crossover, 1)
    (66, 0.4)
    """

    gain_margin_db: float | None
    phase_margin_deg: float | None
    delay_margin: float | None
    crossover: float | None
    bandwidth: float
    max_sensitivity: float
    gain_range: Range | None


def find_margins(model: LoopModel, sweep: Sweep, stable: bool) -> Margins:
    gain_range = _stable_gains(model, sweep, stable)
    ends = [20 * math.log10(end) for end in gain_range or () if 0 < end < math.inf]
    # |L| is 1 where T's real part is a half.
    angles, values, _ = _crossings(sweep, lambda t: t.real - 0.5)
    phases = np.angle(-values / (1 - values))
    phase = delay = crossover = None
    if len(angles):
        nearest = abs(phases).argmin()
        phase, crossover = math.degrees(phases[nearest]), float(angles[nearest] / sweep.period)
        delay = float((phases % (2 * np.pi) / angles).min() * sweep.period) if stable else None
    sizes = abs(sweep.values)
    fallen = _crossings(sweep, lambda t: abs(t) - (sizes[0] or sizes.max()) / math.sqrt(2))
    bandwidth = float(fallen[0][~fallen[2]].min(initial=np.pi) / sweep.period)
    margin = min(ends, key=abs, default=None)
    return Margins(margin, phase, delay, crossover, bandwidth, _peak(sweep), gain_range)


def _crossings(
    sweep: Sweep, measure: Callable[[Complexes], Floats]
) -> tuple[Floats, Complexes, Flags]:
    """Where ``measure`` of T changes its sign: the angles, T there, and whether it rises."""
    levels = measure(sweep.values)
    places = np.flatnonzero((levels[1:] > 0) != (levels[:-1] > 0))
    low, high = sweep.angles[places], sweep.angles[places + 1]
    at_low, at_high = levels[places], levels[places + 1]
    angles, values = low, sweep.values[places]
    for _ in range(6 if len(places) else 0):
        # False position, with the Illinois rule's halving of the end that stays.
        angles = low + (high - low) * at_low / (at_low - at_high)
        values = sweep.at(on_circle(angles))
        level = measure(values)
        flipped = (level > 0) != (at_high > 0)
        low, at_low = np.where(flipped, high, low), np.where(flipped, at_high, at_low / 2)
        high, at_high = angles, level
    return angles, values, levels[places + 1] > 0


def _peak(sweep: Sweep) -> float:
    """The peak of |S|, from a grid that is refined four times around its highest point."""
    angles, sizes = sweep.angles, abs(1 - sweep.values)
    for _ in range(4):
        best = int(sizes.argmax())
        angles = np.linspace(angles[max(0, best - 1)], angles[min(len(angles) - 1, best + 1)], 17)
        sizes = abs(1 - sweep.at(on_circle(angles)))
    return float(max(sizes.max(), abs(1 - sweep.values).max()))


def _edges(sweep: Sweep) -> list[tuple[float, int]]:
    """Each gain at which poles cross the circle, and how many leave it as that gain grows."""
    inner = replace(sweep, angles=sweep.angles[1:-1], values=sweep.values[1:-1])
    _, values, rising = _crossings(inner, lambda t: t.imag)
    values = np.append(values, sweep.values[[0, -1]])
    ends = [sweep.values[1].imag, -sweep.values[-2].imag]
    leaving = np.append(np.where(rising, 2, -2), np.sign(ends))
    significant = abs(values) > FAINT
    # Where T is real, 1 + gain·L = 0 for gain = −1/L = 1 − 1/T.
    gains = 1 - 1 / values[significant].real
    gains[abs(gains) < _NO_GAIN] = 0
    return sorted(zip(gains.tolist(), leaving[significant].astype(int).tolist(), strict=True))


def _stable_gains(model: LoopModel, sweep: Sweep, stable: bool) -> Range | None:
    """The stable range that holds 1, else the nearest positive one, else a negative one."""

    def is_stable(gain: float) -> bool:
        return not find_poles(model.closed(gain), count_only=True).unstable

    edges = _edges(sweep)
    ranges = list(pairwise([-math.inf, *(gain for gain, _ in edges), math.inf]))
    if stable:
        found, inside = next(span for span in ranges if span[0] < 1 <= span[1]), 1.0
        return found if sweep.exact else _polished(found, inside, is_stable)
    # Counts are known up to a constant on each side of 0, so only the least ones can be stable.
    counts = np.cumsum([0, *(leaving for _, leaving in edges)])
    for sign in (1, -1):
        side = [
            (count, abs(math.log(sign * _inside(span, sign))), span)
            for count, span in zip(counts.tolist(), ranges, strict=True)
            if span[0] < span[1] and max(sign * span[0], sign * span[1]) > 0
        ]
        found = min(side)[2]
        if is_stable(inside := _inside(found, sign)):
            return found if sweep.exact else _polished(found, inside, is_stable)
    return None


def _inside(span: Range, sign: int) -> float:
    near, far = sorted(max(0.0, sign * end) for end in span)
    return sign * ((near + far) / 2 if far < math.inf else 2 * near + 1)


def _polished(span: Range, inside: float, is_stable: Callable[[float], bool]) -> Range:
    """The true ends, found from the poles, of a range that the frequency response estimated."""

    def end_near(estimate: float) -> float:
        if not 0 < abs(estimate) < math.inf:
            return estimate
        # Widen the bracket until its far end is unstable, and then bisect.
        good, bad = inside, estimate
        for _ in range(20):
            if not is_stable(bad):
                break
            good, bad = bad, inside + 1.5 * (bad - inside)
        for _ in range(16):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if is_stable(middle) else (good, middle)
        return good

    return end_near(span[0]), end_near(span[1])
