"""Which poles of a controller integrate, and where its anti-windup puts the roots of A₀.

With v the demand and u the applied output, the controller runs as A₀·v = T·r − S·y + (A₀ − R)·u.
"""

from dataclasses import dataclass

import numpy as np

from looprig.lti.arrays import Complexes
from looprig.lti.equation import DifferenceEquation
from looprig.lti.roots import WELL_DAMPED, damping, split_integrators

# A pole this near 1 winds up as an integrator does. It may well be one, with rounded coefficients.
_LEAK = 1e-3
# Finding roots takes a time cubic in the order, so above this it is done only when a form needs it.
_CHEAP_ORDER = 256


@dataclass(frozen=True)
class Windup:
    integrators: Complexes
    # The roots of A₀ other than 0, or None where nothing is tracked.
    observer: Complexes | None


def analyse_filter(equation: DifferenceEquation) -> Windup:
    exact = (equation.poles == 1).sum() if equation.factored else split_integrators(equation.a)[0]
    return Windup(np.ones(exact, np.complex128), None)


def analyse_controller(equation: DifferenceEquation) -> Windup:
    cheap_zeros = equation.factored or len(equation.numerator) <= _CHEAP_ORDER
    zeros = equation.zeros if cheap_zeros else np.zeros(0, np.complex128)
    observer = zeros[(damping(zeros) >= WELL_DAMPED) & (abs(zeros) < 1)]
    if not equation.factored and len(equation.a) > _CHEAP_ORDER:
        return Windup(_integrators_of_long(equation), observer)
    poles = equation.poles
    # A slow pole behind a still slower zero is a lead, not integral action.
    reach = min(_LEAK, abs(1 - zeros).min(initial=np.inf) / 2)
    integrators = poles[(abs(1 - poles) < reach) | (poles == 1)]
    winds_up = len(integrators) > 0 or bool((abs(poles) > 1 - 1e-6).any())
    return Windup(integrators, observer if winds_up else None)


def _integrators_of_long(equation: DifferenceEquation) -> Complexes:
    exact = split_integrators(equation.a)[0]
    slope = -np.arange(len(equation.a)) @ equation.a
    if exact or abs(equation.a.sum()) * len(equation.a) >= _LEAK * abs(slope):
        return np.ones(exact, np.complex128)
    # One Newton step from z = 1 finds an integrator that rounding has moved.
    return np.array([1 - equation.a.sum() / slope], np.complex128)
