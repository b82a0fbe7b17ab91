"""Plans for running a difference equation in direct, canonical, series or parallel form.

All four share their response, their anti-windup and their state at rest, up to rounding.

The anti-windup is the observer form. With r the setpoint, y the measurement, v the demand and u the
applied output, the controller R·u = T·r − S·y runs as A₀·v = T·r − S·y + (A₀ − R)·u. While the
output saturates, the controller's state moves with the roots of A₀, and not with its own poles.
"""

from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from looprig.blocks.plans import RealisationPlan, SectionPlan
from looprig.errors import InputError
from looprig.lti.arrays import Complexes, Floats
from looprig.lti.equation import DifferenceEquation
from looprig.lti.fractions import expand_in_sections
from looprig.lti.roots import (
    WELL_DAMPED,
    conjugate_groups,
    damping,
    expand,
    leja_order,
    pad,
    split_integrators,
    without,
)

# A pole this near 1 may be an integrator whose coefficients were rounded.
_LEAK = 1e-3
# A pole this near the unit circle is on it, but for the rounding of floats.
_ON_CIRCLE = 1e-9
# Finding roots takes a time cubic in the order, so above this it is done only when a form needs it.
_CHEAP_ORDER = 256
FORMS = ("direct", "canonical", "series", "parallel")
# A transfer replays past samples inside the tick, which a higher order would hold up.
_REPLAYED_ORDER = 32

# A value at rest is linear in the realisation's input and output. These are its two unit cases.
_BY_INPUT = np.array([1.0, 0.0])
_BY_OUTPUT = np.array([0.0, 1.0])


@dataclass(frozen=True)
class Windup:
    integrators: Complexes
    # The well-damped zeros, which are roots of A₀. None where nothing is tracked.
    observer: Complexes | None
    # How many samples the other poles and the zeros take to forget an input. None if they never do.
    memory: float | None
    # More roots of A₀, one of each conjugate pair: the lightly damped zeros, made well damped.
    damped: Complexes = field(default_factory=lambda: np.zeros(0, np.complex128))

    @property
    def tracking_time(self) -> float:
        """The time constant of the slowest root of A₀, in periods."""
        return 0.0 if self.observer is None else _time_constant(self.observer)


def analyse_filter(equation: DifferenceEquation) -> Windup:
    exact = (equation.poles == 1).sum() if equation.factored else split_integrators(equation.a)[0]
    integrators = np.ones(exact, np.complex128)
    if not equation.factored and len(equation.a) > _CHEAP_ORDER:
        return Windup(integrators, None, float(len(equation.a) + len(equation.numerator)))
    return Windup(integrators, None, _memory(equation, integrators))


def analyse_controller(equation: DifferenceEquation) -> Windup:
    cheap_zeros = equation.factored or len(equation.numerator) <= _CHEAP_ORDER
    zeros = equation.zeros if cheap_zeros else np.zeros(0, np.complex128)
    observer = zeros[(damping(zeros) >= WELL_DAMPED) & (abs(zeros) < 1)]
    if not equation.factored and len(equation.a) > _CHEAP_ORDER:
        return Windup(_integrators_of_long(equation), observer, None, _damped(zeros))
    poles = equation.poles
    reach = _ON_CIRCLE
    if not equation.factored and _may_be_rounded_integrator(equation.a):
        # A slow pole behind a still slower zero is a lead, not integral action.
        reach = min(_LEAK, abs(1 - zeros).min(initial=np.inf) / 2)
    integrators = poles[(abs(1 - poles) < reach) | (poles == 1)]
    memory = _memory(equation, integrators)
    if memory is not None and not len(integrators):
        return Windup(integrators, None, memory)
    return Windup(integrators, observer, memory, _damped(zeros))


def _may_be_rounded_integrator(a: Floats) -> bool:
    """Whether a(1) is 0 to within the last digits that its coefficients were written with."""
    written = [Decimal(repr(value)).normalize() for value in a[1:].tolist() if value]
    digits = max((len(value.as_tuple().digits) for value in written), default=1)
    places = min((int(value.as_tuple().exponent) for value in written), default=0)
    # They may have been rounded to significant digits, or to decimal places.
    slack = sum(0.5 * 10.0 ** max(value.adjusted() + 1 - digits, places) for value in written)
    return bool(abs(a.sum()) <= slack + 1e-11 * abs(a).sum())


def _damped(zeros: Complexes) -> Complexes:
    """Each lightly damped pair of zeros, moved to a good damping at the same natural frequency.

    Left out of A₀, such a pair would reverse a saturated output. Left as it is, it would ring.
    """
    upper = zeros[(zeros.imag > 0) & (abs(damping(zeros)) < WELL_DAMPED)]
    direction = complex(-WELL_DAMPED, np.sqrt(1 - WELL_DAMPED**2))
    return np.asarray(np.exp(abs(np.log(upper)) * direction), np.complex128)


def _memory(equation: DifferenceEquation, integrators: Complexes) -> float | None:
    poles = without(equation.poles, integrators)
    if (abs(poles) > 1 - _ON_CIRCLE).any():
        return None
    zero_count = len(equation.zeros) if equation.factored else len(equation.numerator) - 1
    return max(_time_constant(poles), float(zero_count))


def _time_constant(roots: Complexes) -> float:
    """Of the slowest of these stable roots, in periods."""
    slowest = abs(roots).max(initial=0.0)
    return float(-1 / np.log(slowest)) if slowest else 0.0


def _integrators_of_long(equation: DifferenceEquation) -> Complexes:
    exact = split_integrators(equation.a)[0]
    slope = -np.arange(len(equation.a)) @ equation.a
    if exact or abs(equation.a.sum()) * len(equation.a) >= _LEAK * abs(slope):
        return np.ones(exact, np.complex128)
    # One Newton step from z = 1 finds an integrator that rounding has moved.
    return np.array([1 - equation.a.sum() / slope], np.complex128)


@dataclass(frozen=True)
class _Stage:
    """A section b/a. ``correction`` weighs past values of u − v, for the anti-windup."""

    b: Floats
    a: Floats
    # Starts at z⁻¹.
    correction: Floats
    # The factor of ``a`` that integrates.
    integrator: Floats

    def dc_gain(self) -> float:
        return float(self.b.sum() / self.a.sum())


def plan_controller(equation: DifferenceEquation, form: str = "series") -> RealisationPlan:
    """The plan for a ``LinearController``, anti-windup included."""
    equation = equation.without_cancelled_integrators()
    windup = analyse_controller(equation)
    return _for_control(_plan(equation, windup, form), equation, windup)


def plan_filter(equation: DifferenceEquation, form: str = "series") -> RealisationPlan:
    """The plan for a ``LinearFilter``."""
    equation = equation.without_cancelled_integrators()
    windup = analyse_filter(equation)
    memory = None if len(windup.integrators) else windup.memory
    return replace(_plan(equation, windup, form), memory=memory)


def plan_rst(r: ArrayLike, s: ArrayLike) -> RealisationPlan:
    """The plan of 1/R for an ``RstController``, with the anti-windup of S/R."""
    feedback = DifferenceEquation.from_coefficients(s, r)
    windup = analyse_controller(feedback)
    plan = _plan(DifferenceEquation.from_coefficients([1], r), windup, "direct")
    return _for_control(plan, feedback, windup)


def _for_control(
    plan: RealisationPlan, feedback: DifferenceEquation, windup: Windup
) -> RealisationPlan:
    pairs = tuple((float(-2 * root.real), float(abs(root) ** 2)) for root in windup.damped)
    return replace(
        plan,
        replayable=_replayable(feedback, windup),
        memory=windup.memory if len(windup.integrators) <= 1 else None,
        tracking_time=windup.tracking_time,
        instant_gain=0.0 if feedback.delay else feedback.gain,
        damped_pairs=pairs,
    )


def _replayable(equation: DifferenceEquation, windup: Windup) -> bool:
    """Whether it has a memory besides one integrator, and that memory dies away."""
    order = max(len(equation.a), len(equation.numerator)) - 1
    if len(windup.integrators) > 1 or not len(windup.integrators) < order <= _REPLAYED_ORDER:
        return False
    return bool((abs(without(equation.poles, windup.integrators)) < 1 - 1e-6).all())


def _plan(equation: DifferenceEquation, windup: Windup, form: str) -> RealisationPlan:
    if form not in FORMS:
        raise InputError(f"form is one of {', '.join(FORMS)}, not {form!r}")
    if form == "series":
        stages = _series(equation, windup)
    elif form == "parallel":
        stages = _parallel(equation, windup)
    else:
        integrator = expand(windup.integrators)
        stages = [_Stage(equation.numerator, equation.a, _correction(equation, windup), integrator)]

    settled = [stage.dc_gain() for stage in stages if len(stage.integrator) == 1]
    dc_gain = float(sum(settled) if form == "parallel" else np.prod(settled))
    # The integrating stage makes up whatever the others leave of the output.
    integrated = _BY_OUTPUT - dc_gain * _BY_INPUT if form == "parallel" else _BY_OUTPUT
    sections = []
    level = _BY_INPUT
    for stage in stages:
        sections.append(_section(stage, level, integrated, direct=form == "direct"))
        if form == "series" and len(stage.integrator) == 1:
            level = level * stage.dc_gain()
    integrating = len(windup.integrators) > 0
    return RealisationPlan(form, equation.delay, tuple(sections), integrating, dc_gain)


def _correction(equation: DifferenceEquation, windup: Windup) -> Floats:
    if windup.observer is None:
        return np.zeros(0)
    return _difference(expand(windup.observer), equation.a)


def _difference(observer: Floats, a: Floats) -> Floats:
    """A₀ − R without its leading 0."""
    length = max(len(observer), len(a))
    return (pad(observer, length) - pad(a, length))[1:]


def _in_twos(roots: Complexes) -> list[Complexes]:
    """Roots grouped for second-order sections, in Leja order, which keeps rounding small."""
    groups = conjugate_groups(roots)
    real = np.sort([group[0] for group in groups if len(group) == 1])[::-1]
    pairs = [group for group in groups if len(group) == 2]
    return leja_order(pairs + [real[start : start + 2] for start in range(0, len(real), 2)])


def _series(equation: DifferenceEquation, windup: Windup) -> list[_Stage]:
    """The gain and the zeros outside A₀ come first, then sections of A₀/R, the integrators last.

    Each section of A₀/R passes its input straight on, so a shortfall moves all of them alike.
    """
    one, nothing = np.ones(1), np.zeros(0)
    paired = equation.zeros if windup.observer is None else windup.observer
    stages = [_Stage(np.array([equation.gain]), one, nothing, one)]
    for zeros in _in_twos(without(equation.zeros, paired)):
        stages.append(_Stage(expand(zeros), one, nothing, one))

    # Pair each group of poles with the nearest group of zeros, the integrators first.
    tops = _in_twos(paired)
    bottoms = [*_in_twos(without(equation.poles, windup.integrators)), windup.integrators]
    pairs: list[tuple[Floats, Complexes]] = []
    for poles in reversed(bottoms):
        distances = [abs(zeros[:, None] - poles).min(initial=np.inf) for zeros in tops]
        top = expand(tops.pop(int(np.argmin(distances)))) if tops and len(poles) else one
        pairs.insert(0, (top, poles))
    spare = [(expand(zeros), np.zeros(0, np.complex128)) for zeros in leja_order(tops)]
    for b, poles in spare + pairs:
        a = expand(poles)
        correction = nothing if windup.observer is None else _difference(b, a)
        if len(a) > 1 or len(b) > 1:
            stages.append(_Stage(b, a, correction, a if poles is windup.integrators else one))
    return stages


def _parallel(equation: DifferenceEquation, windup: Windup) -> list[_Stage]:
    # The correction is A₀/R − 1. That 1 is the last section's direct term.
    observer = np.zeros(1) if windup.observer is None else expand(windup.observer)
    numerators = [equation.numerator, observer]
    poles = without(equation.poles, windup.integrators)
    stages: list[_Stage] = []
    for a, (b, tracked) in expand_in_sections(numerators, windup.integrators, poles):
        integrates = not stages and len(windup.integrators) > 0
        correction = _difference(tracked, tracked[0] * a)
        stages.append(_Stage(b, a, correction, a if integrates else np.ones(1)))
    return stages


def _section(stage: _Stage, level: Floats, integrated: Floats, direct: bool) -> SectionPlan:
    """A stage with its state at rest, for an input at ``level``."""
    order = max(len(stage.a) - 1, len(stage.b) - 1, len(stage.correction))
    b, a = pad(stage.b, order + 1), pad(stage.a, order + 1)
    if len(stage.integrator) == 1:
        outputs = np.tile(stage.dc_gain() * level, (order, 1))
    else:
        outputs = _integrating_past(stage, level, integrated, order)
    state = outputs
    if not direct:
        state = np.outer(np.cumsum(b[:0:-1])[::-1], level)
        for age in np.flatnonzero(a)[1:]:
            state[:age] -= a[age] * outputs[age - 1 :: -1][:age]
    parts = (b, a, pad(stage.correction, order), state[:, 0], state[:, 1])
    return SectionPlan(*(tuple(part.tolist()) for part in parts))


def _integrating_past(stage: _Stage, level: Floats, output: Floats, order: int) -> Floats:
    """Past outputs, newest first, that end at ``output`` with all but the integrators settled.

    From there the output moves by its ordinary step, the integral gain times the input.
    """
    integrator = stage.integrator
    count = len(integrator) - 1
    others = np.polydiv(stage.a, integrator)[0]
    drive = stage.b.sum() / others.sum() * level
    past = np.tile(output, (order, 1))
    for age in range(count, order):
        past[age] = (drive - integrator[:-1] @ past[age - count : age]) / integrator[-1]
    return past
