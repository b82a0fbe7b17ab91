"""Controllers from the plant's polynomials: deadbeat, direct synthesis and pole placement.

The plant is G = z⁻ᵏ·B/A, with a delay of k samples. Each of A and B has a good factor (Aᵍ, Bᵍ),
which the controller cancels, and a bad one (Aᵇ, Bᵇ), which it must not. Gcl is the closed loop, and
φ the polynomial of its wanted poles. Unless Gcl is given, each method solves the Diophantine
equation Aᵇ·R₁ + z⁻ᵏ·Bᵇ·S₁ = φ for R₁ and S₁.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from looprig.errors import InputError
from looprig.lti.arrays import Complexes, Flags, Floats
from looprig.lti.roots import (
    WELL_DAMPED,
    add,
    conjugate_groups,
    damping,
    expand,
    format_root,
    quotient,
    snap_to,
)
from looprig.lti.systems import SystemLike, as_discrete
from looprig.lti.transfer import DiscreteTransferFunction, from_factors

# A root this near the unit circle, for its angle, would take for ever to die away.
_BARELY_DAMPED = 1e-6
_MOST_ROOTS = 200
# Coefficients must give a polynomial's value at z = 1 to this share.
_FAITHFUL = 1e-2
_MOST_OFFSET = 1e-3
_MOST_GROWTH = 1e12
# Gcl is often typed from a textbook, so its conditions need only hold to this share.
_TYPED = 1e-3
_COMMON = 1e-9


@dataclass(frozen=True)
class RstPolynomials:
    """R·u = T·setpoint − S·measurement, in rising powers of z⁻¹.

    >>> from looprig import design
    >>> from looprig import lti
    >>> law = design.place(lti.DiscreteTransferFunction([0, 0.5], [1, -1], period=1), [0.6])
    >>> law.r.round(3).tolist(), law.s.round(3).tolist(), law.t.round(3).tolist()
    ([0.5], [0.4], [0.4])
    """

    r: Floats
    s: Floats
    t: Floats


def deadbeat(plant: SystemLike) -> DiscreteTransferFunction:
    """The controller with which the samples reach the setpoint as soon as a stable loop can.

    ``plant`` is a discrete system, and the controller has its period.

    >>> from looprig import design
    >>> from looprig import lti
    >>> plant = lti.DiscreteTransferFunction([0, 0.5], [1, -0.5], period=1)
    >>> design.deadbeat(plant).b.round(3).tolist()
    [2.0, -1.0]
    """
    ours = _controllable(plant)
    return _on_the_error(ours, [], ~is_stable(ours.zeros))


def ripple_free(plant: SystemLike) -> DiscreteTransferFunction:
    """A deadbeat controller that cancels none of the plant's zeros, so that its output settles too.

    ``plant`` is a discrete system, and the controller has its period.

    >>> from looprig import design
    >>> from looprig import lti
    >>> motor = lti.discretise(lti.TransferFunction([1], [1, 1, 0]), period=1)
    >>> loop = lti.feedback(lti.series(design.ripple_free(motor), motor))
    >>> loop.step_response(4).round(3).tolist()
    [0.0, 0.582, 1.0, 1.0]
    """
    ours = _controllable(plant)
    return _on_the_error(ours, [], np.ones(len(ours.zeros), bool))


def direct_from_poles(plant: SystemLike, poles: ArrayLike) -> DiscreteTransferFunction:
    """Direct synthesis for the simplest Gcl with these poles that the plant allows."""
    ours = _controllable(plant)
    return _on_the_error(ours, _stable_poles(poles), ~_is_good(ours.zeros))


def place(plant: SystemLike, poles: ArrayLike, integrator: bool = False) -> RstPolynomials:
    """Pole placement: the response to the setpoint gets ``poles``, in z, and a gain of 1.

    ``plant`` is a discrete system. ``integrator`` removes the offset that a steady load leaves.

    >>> from looprig import design
    >>> from looprig import lti
    >>> plant = lti.DiscreteTransferFunction([0, 0.5], [1, -0.5], period=1)
    >>> design.place(plant, [0.6], integrator=True).r.round(3).tolist()
    [0.5, -0.5]
    """
    ours, wanted = _controllable(plant), _stable_poles(poles)
    moved, kept = ~_is_good(ours.poles), ~_is_good(ours.zeros)
    if not moved.any() and not integrator:
        # With every pole cancelled, S would be 0: no feedback at all.
        sizes = np.sort(abs(ours.poles))[::-1][: max(1, len(wanted))]
        moved = abs(ours.poles) >= sizes.min(initial=1) * (1 - 1e-12)
    added = np.ones(int(integrator))
    r, s = _solve(np.append(ours.poles[moved], added), ours.zeros[kept], ours.delay, wanted)
    good_poles = expand(ours.poles[~moved])
    good_zeros = ours.gain * expand(np.append(ours.zeros[~kept], added))
    # T = gamma·Aᵍ, scaled so that the closed loop has a gain of 1.
    gamma = float((np.prod(1 - wanted) / np.prod(1 - ours.zeros[kept])).real)
    s, t = _product(good_poles, s), gamma * good_poles
    if abs(t.sum()) * _MOST_OFFSET < np.finfo(float).eps * abs(s).sum():
        raise InputError(
            "at so short a period, the rounding of S would leave an offset; lengthen the loop's "
            "period, or use direct"
        )
    return RstPolynomials(_product(good_zeros, r), s, t)


def _controllable(plant: SystemLike) -> DiscreteTransferFunction:
    """The plant with its integrators at exactly 1. Refuses one that no controller can hold."""
    ours = as_discrete(plant)
    if not ours.gain:
        raise InputError("the plant's gain is 0, so no controller can move it")
    if ours.delay < 1:
        raise InputError("the plant answers within the same sample; b[0] must be 0")
    zeros, poles = snap_to(1.0, ours.zeros), snap_to(1.0, ours.poles)
    for pole in poles[~is_stable(poles)]:
        if abs(zeros - pole).min(initial=np.inf) <= 1e-6 * abs(pole - 1):
            raise InputError(
                f"a zero of the plant hides its unstable pole at z = {format_root(pole)}, so no "
                "controller can stabilise it; check the model"
            )
    if (zeros == 1).any():
        raise InputError("the plant has a zero at z = 1, so no steady output holds a setpoint")
    return from_factors(zeros, poles, ours.gain, ours.delay, ours.period)


def is_stable(roots: Complexes) -> Flags:
    return damping(roots) > _BARELY_DAMPED


def _product(one: Floats, other: Floats) -> Floats:
    """Terms that cancel come out as 0, which keeps a controller for a long delay sparse."""
    terms = np.convolve(one, other)
    terms[abs(terms) < 1e-14 * np.convolve(abs(one), abs(other))] = 0
    return np.trim_zeros(terms, "b") if terms.any() else terms[:1]


def _assemble(
    zeros: Complexes, top: Floats, poles: Complexes, bottom: Floats, period: float
) -> DiscreteTransferFunction:
    """Known roots times polynomials: in coefficients, unless those would lose slow roots."""
    b, a = _product(expand(zeros), top), _product(expand(poles), bottom)
    worst = min(abs(np.prod((1 - roots[roots != 1]) / 2)) for roots in (zeros, poles))
    if worst * _FAITHFUL > np.finfo(float).eps or max(len(b), len(a)) > _MOST_ROOTS:
        return DiscreteTransferFunction(b, a, period)
    rest = DiscreteTransferFunction(top, bottom, period)
    zeros, poles = np.append(zeros, rest.zeros), np.append(poles, rest.poles)
    return from_factors(zeros, poles, rest.gain, rest.delay, period)


def _is_good(roots: Complexes) -> Flags:
    return damping(roots) >= WELL_DAMPED


def _stable_poles(poles: ArrayLike) -> Complexes:
    wanted = np.concatenate([np.zeros(0, np.complex128), *conjugate_groups(np.atleast_1d(poles))])
    for pole in wanted[~(abs(wanted) < 1)]:
        raise InputError(
            f"the pole {format_root(pole)} is not inside the unit circle; poles are given in z, "
            "which is exp(s·period)"
        )
    return wanted


def _on_the_error(
    plant: DiscreteTransferFunction, wanted: ArrayLike, kept: Flags
) -> DiscreteTransferFunction:
    """C = Aᵍ·S₁ / (Bᵍ·R₁), with an integrator where the plant has none."""
    moved = ~is_stable(plant.poles)
    added = np.ones(0 if (plant.poles == 1).any() else 1, np.complex128)
    bad_poles = np.append(plant.poles[moved], added)
    r, s = _solve(bad_poles, plant.zeros[kept], plant.delay, np.asarray(wanted, np.complex128))
    poles = np.append(plant.zeros[~kept], added)
    return _assemble(plant.poles[~moved], s / plant.gain, poles, r, plant.period)


def _solve(
    poles: Complexes, zeros: Complexes, delay: int, wanted: Complexes
) -> tuple[Floats, Floats]:
    """R₁ and S₁ of least order, for Aᵇ, Bᵇ and φ with these roots.

    S₁ must equal φ / (z⁻ᵏ·Bᵇ) at the roots of Aᵇ. That function of a bidiagonal matrix holds its
    divided differences, also where roots repeat or crowd, and a long delay is only a power.
    """
    if not len(poles):
        return expand(wanted), np.zeros(1)
    if delay * np.log(abs(poles).max()) > np.log(_MOST_GROWTH):
        raise InputError(
            "the plant runs away during its delay, too far for a controller to recover"
        )
    # The divided differences of φ / (z⁻ᵏ·Bᵇ), as a function of z⁻¹.
    nodes = np.diag(1 / poles) + np.eye(len(poles), k=1)
    one = np.eye(len(poles))
    newton = np.linalg.matrix_power(np.linalg.inv(nodes), delay)[0]
    for pole in wanted:
        newton = newton @ (one - pole * nodes)
    for zero in zeros:
        newton = np.linalg.solve((one - zero * nodes).T, newton)
    # S₁ is Newton's interpolating polynomial.
    terms = [weight * np.atleast_1d(np.poly(1 / poles[:k])) for k, weight in enumerate(newton)]
    s = np.sum([np.pad(term[::-1].real, (0, len(poles) - len(term))) for term in terms], axis=0)
    # R₁ = (φ − z⁻ᵏ·Bᵇ·S₁) / Aᵇ, which leaves no remainder.
    fed_back, phi = np.pad(np.convolve(expand(zeros), s), (delay, 0)), expand(wanted)
    return quotient(add(phi, -fed_back), expand(poles)), s


def direct(plant: SystemLike, closed_loop: SystemLike) -> DiscreteTransferFunction:
    """The controller C = Gcl / (G·(1 − Gcl)) that gives the plant G the closed loop Gcl.

    Both are discrete systems of the same period. Common factors are cancelled.

    >>> from looprig import design
    >>> from looprig import lti
    >>> plant = lti.DiscreteTransferFunction([0, 0.5], [1, -0.5], period=1)
    >>> wanted = lti.DiscreteTransferFunction([0, 0.2], [1, -0.8], period=1)
    >>> design.direct(plant, wanted).b.round(3).tolist()
    [0.4, -0.2]
    """
    ours, wanted = _controllable(plant), as_discrete(closed_loop)
    if not np.isclose(wanted.period, ours.period, rtol=1e-9, atol=0):
        raise InputError(f"Gcl has the period {wanted.period:g} s, but the plant {ours.period:g} s")
    if not is_stable(wanted.poles).all():
        raise InputError("Gcl is unstable; its poles must lie inside the unit circle")
    gain = wanted.b.sum() / wanted.a.sum()
    if not abs(gain - 1) < _TYPED:
        raise InputError(f"Gcl(1) must be 1 for no offset, but is {gain:.6g}; scale its b")
    if wanted.delay < ours.delay:
        raise InputError(
            f"Gcl responds after {wanted.delay} samples, but the plant only after {ours.delay}, so "
            f"the controller would need future samples; start its b with {ours.delay} zeros"
        )
    top = wanted.b / gain
    error = add(wanted.a, -top)
    added = np.ones(0 if (ours.poles == 1).any() else 1)
    error, zeros = _cancel(error, np.append(ours.poles, added), "1 − Gcl", "pole")
    top, poles = _cancel(top[wanted.delay :], ours.zeros, "Gcl", "zero")
    top = np.pad(top, (wanted.delay - ours.delay, 0)) / ours.gain
    return _assemble(zeros, top, np.append(poles, added), error, ours.period)


def _cancel(polynomial: Floats, roots: Complexes, name: str, kind: str) -> tuple[Floats, Complexes]:
    """Divide by the roots that the polynomial has, and give the others, which must be stable."""
    left = [np.zeros(0, np.complex128)]
    for group in conjugate_groups(roots):
        root, stable = group[0], is_stable(group).all()
        # Summed and divided from the end at which the powers of the root shrink.
        way = 1 if abs(root) <= 1 else -1
        terms = polynomial[::way] * (root**way) ** np.arange(len(polynomial))[::-1]
        if abs(terms.sum()) < (_COMMON if stable else _TYPED) * abs(terms).sum():
            polynomial = quotient(polynomial[::way], expand(group)[::way])[::way]
        elif stable:
            left.append(group)
        else:
            raise InputError(
                f"the plant's {kind} at z = {format_root(root, 7)} is not inside the unit circle, "
                f"so it must be a zero of {name}, as often as the plant has it; or give a settling "
                "time, from which a fitting Gcl is made"
            )
    return polynomial, np.concatenate(left)
