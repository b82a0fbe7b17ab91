"""Direct synthesis for a closed loop that is given."""

import numpy as np

from looprig.design.polynomial import assemble, controllable, is_stable
from looprig.errors import InputError
from looprig.lti.arrays import Complexes, Floats
from looprig.lti.roots import add, conjugate_groups, expand, format_root, quotient
from looprig.lti.systems import SystemLike, as_discrete
from looprig.lti.transfer import DiscreteTransferFunction

# Gcl is often typed from a table, so its conditions need only hold to this share.
_TYPED = 1e-3
_COMMON = 1e-9


def direct(plant: SystemLike, closed_loop: SystemLike) -> DiscreteTransferFunction:
    """C = Gcl / (G·(1 − Gcl)), with the common factors cancelled."""
    ours, wanted = controllable(plant), as_discrete(closed_loop)
    if not np.isclose(wanted.period, ours.period, rtol=1e-9, atol=0):
        raise InputError(f"Gcl has the period {wanted.period:g} s, but the plant {ours.period:g} s")
    if not is_stable(wanted.poles).all():
        raise InputError("Gcl is unstable; its poles must lie inside the unit circle")
    gain = wanted.b.sum() / wanted.a.sum()
    if not abs(gain - 1) < _TYPED:
        raise InputError(f"Gcl(1) must be 1 for no offset, but is {gain:.6g}; scale its b")
    if wanted.delay < ours.delay:
        raise InputError(
            f"Gcl answers after {wanted.delay} samples, but the plant only after {ours.delay}, so "
            f"the controller would need future samples; start its b with {ours.delay} zeros"
        )
    top = wanted.b / gain
    error = add(wanted.a, -top)
    added = np.ones(0 if (ours.poles == 1).any() else 1)
    error, zeros = _cancel(error, np.append(ours.poles, added), "1 − Gcl", "pole")
    top, poles = _cancel(top[wanted.delay :], ours.zeros, "Gcl", "zero")
    top = np.pad(top, (wanted.delay - ours.delay, 0)) / ours.gain
    return assemble(zeros, top, np.append(poles, added), error, ours.period)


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
