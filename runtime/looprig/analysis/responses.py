"""A stable loop's responses to a step of its setpoint and of its load, between the samples too."""

import math
from dataclasses import dataclass

import numpy as np

from looprig.analysis.model.compaction import compact
from looprig.analysis.model.hidden_modes import reduced
from looprig.analysis.model.lifting import LoopModel
from looprig.analysis.model.poles import Poles
from looprig.analysis.model.recursion import Recursion
from looprig.analysis.model.sweep import on_circle
from looprig.log.summary.changes import SETTLING_BAND
from looprig.lti.arrays import Flags, Floats

_LIFETIMES = 12
_EXACT_STEPS = 2000
_MOST_EXACT_STEPS = 60_000
# With many variables, a tail costs as much as so many steps for each pair of them.
_STEPS_A_WEIGHT = 4
_MOST_POINTS = 1_500_000
_MANY_VARIABLES = 200
_TAIL_POINTS = 4096
_TAIL_REACH = 16
# A tail shows an oscillation that has turned by no more than this many radians.
_TAIL_TURNS = 100
_NOTHING = 1e-7


@dataclass(frozen=True)
class StepResponse:
    """The plants' true output ``y`` at times ``t``, and the controller's ``demand``.

    It is the response to a setpoint step of 1. Times are in seconds.

    >>> from looprig import design
    >>> loop = {"input": "y", "output": "u", "setpoint": 1}
    >>> loop["controller"] = {"type": "pid", "kp": 2, "ti": 10}
    >>> plant = {"input": "u", "output": "y", "model": {"gain": 2, "lags": [10], "delay": 1}}
    >>> rig = dict(period=0.1, inputs={"y": {}}, outputs={"u": {}})
    >>> rig.update(loops={"c": loop}, plants={"p": plant})
    >>> step = design.check_loops(rig).loops["c"].step
    >>> round(step.overshoot_percent), round(step.settling_time)
    (0, 5)
    """

    t: Floats
    y: Floats
    # Whether each point is one that the loop samples.
    sampled: Flags
    demand_t: Floats
    demand: Floats
    final: float

    @property
    def peak(self) -> float:
        """The farthest value on the side of the final one."""
        side = np.sign(self.final or self.y[abs(self.y).argmax()])
        return float(side * max((side * self.y).max(), abs(self.final)))

    @property
    def overshoot_percent(self) -> float | None:
        return 100 * (self.peak / self.final - 1) if self.final else None

    @property
    def settling_time(self) -> float:
        """Until it stays within 2 % of the final value; where that is 0, of the peak."""
        excess = abs(self.y - self.final) - SETTLING_BAND * abs(self.final or self.peak)
        last = np.flatnonzero(excess > 0).max(initial=0)
        pair = slice(last, last + 2)
        return float(np.interp(0, -excess[pair], self.t[pair]))

    @property
    def iae(self) -> float:
        """The area between the response and its final value."""
        return float(np.trapezoid(abs(self.y - self.final), self.t))

    @property
    def ripple(self) -> float:
        """How far the output strays, between the samples, beyond what the samples show."""
        away = abs(self.y - self.final)
        # A smooth peak rises between its samples, but not above what they still have to settle.
        to_come = np.maximum.accumulate(np.where(self.sampled, away, 0)[::-1])[::-1]
        latest = np.maximum.accumulate(np.where(self.sampled, np.arange(len(away)), 0))
        beyond = abs(self.peak) - max(abs(self.y[self.sampled]).max(), abs(self.final))
        return float(max((away - to_come[latest]).max(), beyond, 0.0))


def step_response(model: LoopModel, poles: Poles, load: bool = False) -> StepResponse:
    """Step by step at first. A slow tail, of perhaps millions of steps, comes from its spectrum."""
    count, times = model.count, model.times
    outputs = [*range(count), *range(2 * count, len(model.system.c))]
    system = model.running.between([count + load], outputs)
    if system.size > _MANY_VARIABLES:
        system = compact(system)
    # Choose how long the response lasts (horizon), and how many of its steps are simulated.
    lives = _LIFETIMES / -poles.exponents.real
    depth = system.depth
    horizon = depth + max(20, lives.max(initial=0), 0 if poles.complete else 4 * depth)
    lasting = lives[lives * abs(poles.exponents.imag) > _TAIL_TURNS].max(initial=0)
    simulated = math.ceil(
        min(horizon, 2 * depth + max(_EXACT_STEPS, min(lasting, _MOST_EXACT_STEPS)))
    )
    if horizon < min(_STEPS_A_WEIGHT * system.size**2, _MOST_EXACT_STEPS):
        simulated = math.ceil(horizon)
    if simulated * len(times) > _MOST_POINTS:
        # Over so many steps the output is smooth within each.
        chosen = np.arange(0, len(times), math.ceil(simulated * len(times) / _MOST_POINTS))
        system, times = system.between([0], [*range(count), *(count + chosen)]), times[chosen]

    # Simulate the start, and append the tail.
    demand, y = np.hsplit(system.simulate(np.ones((simulated, 1))), [count])
    once_a_step = reduced(system.between([0], [0, count]))
    tail_t, tail = _tail(once_a_step, simulated, horizon)
    final = float(once_a_step.response(np.zeros(1, complex))[0, 1, 0].real)
    if abs(final) < _NOTHING * max(abs(y).max(), abs(tail[:, 1]).max(initial=0)):
        final = 0.0
    elif not load and abs(final - 1) < _NOTHING:
        final = 1.0
    sampled = np.isclose(times * count, np.round(times * count))
    return StepResponse(
        np.append(np.arange(simulated)[:, None] + times, tail_t) * model.hyperperiod,
        np.append(y, tail[:, 1]),
        np.append(np.tile(sampled, simulated), np.ones(len(tail), bool)),
        np.append(np.arange(demand.size) / count, tail_t) * model.hyperperiod,
        np.append(demand, tail[:, 0]),
        final,
    )


def ramp_error(model: LoopModel, poles: Poles) -> float:
    """The seconds by which the output lags a ramp, in a loop that leaves no error on a step.

    That is the closed loop's phase delay as the frequency tends to 0.
    """
    count = model.count
    system = reduced(model.running.between([count], [2 * count]))
    slowest = abs(poles.exponents).min(initial=1.0)
    angle = 1e-5 * min(slowest, 1 / max(1, system.depth))
    lag = -system.response(np.array([1j * angle])).item().imag / angle
    # The model's setpoint moves once a hyperperiod, and so comes later than the loop's own.
    lag -= (count - 1) / (2 * count)
    return 0.0 if abs(lag) * slowest < _NOTHING else float(lag * model.hyperperiod)


def fading_window(bins: int) -> Floats:
    """1 at low frequencies and 0 at the last, with a fall so smooth that it hardly rings."""
    return np.array([math.erfc(12 * (share - 0.6)) / 2 for share in np.linspace(0, 1, bins)])


def _tail(system: Recursion, start: float, end: float) -> tuple[Floats, Floats]:
    """Steps and outputs of the step response, by inverse transforms of ever longer spans.

    Each is damped, so that its end does not wrap round, and smoothly cut off in frequency, so
    that the quick start of the response does not leak into its late part.
    """
    steps, values = [np.zeros(0)], [np.zeros((0, len(system.c)))]
    bins = np.arange(_TAIL_POINTS // 2 + 1)
    window = fading_window(len(bins))
    while start < end:
        span = 2 * _TAIL_REACH * start
        s = 16 / span + on_circle(2 * np.pi * bins / span)
        spectrum = system.response(s)[..., 0] * (window / -np.expm1(-s))[:, None]
        times = np.arange(_TAIL_POINTS) * span / _TAIL_POINTS
        undamped = np.exp(s[0].real * times) * _TAIL_POINTS / span
        wanted = (times >= start) & (times < _TAIL_REACH * start) & (times <= end)
        steps.append(times[wanted])
        values.append((np.fft.irfft(spectrum, axis=0) * undamped[:, None])[wanted])
        start *= _TAIL_REACH
    return np.concatenate(steps), np.concatenate(values)
