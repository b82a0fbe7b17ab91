"""From a transform back to time: partial fractions and final values."""

from dataclasses import dataclass

import numpy as np

from looprig.errors import InputError
from looprig.lti.arrays import Complexes, Floats
from looprig.lti.systems import SystemLike, as_transfer_function
from looprig.lti.transfer import TransferFunction

# Rounding splits a triple root by about this share of its size.
_REPEATED = 3e-5
_ON_THE_EDGE = 1e-10


@dataclass(frozen=True)
class PartialFractions:
    """``direct`` + Σ residue / (1 − pole·z⁻¹)^power, or in s: Σ residue / (s − pole)^power.

    ``direct`` is a polynomial, in the system's own order of coefficients.
    """

    residues: Complexes
    poles: Complexes
    powers: list[int]
    direct: Floats


def partial_fractions(system: SystemLike) -> PartialFractions:
    from scipy import signal

    ours = as_transfer_function(system)
    if isinstance(ours, TransferFunction):
        if ours.delay:
            raise InputError("a delay has no partial fractions; leave it out, and shift the result")
        tolerance = _REPEATED * abs(ours.poles[ours.poles != 0]).min(initial=1.0)
        residues, poles, direct = signal.residue(ours.num, ours.den, tol=tolerance)
    else:
        residues, poles, direct = signal.residuez(ours.b, ours.a, tol=_REPEATED)
    powers = [int((poles[: place + 1] == pole).sum()) for place, pole in enumerate(poles)]
    return PartialFractions(residues.astype(complex), poles.astype(complex), powers, direct)


def final_value(system: SystemLike, *, step: bool = True) -> float:
    """Where the step response ends, or with ``step=False`` the impulse response.

    The final value theorem gives a number even where there is no limit, so that is an error.
    """
    ours = as_transfer_function(system)
    rest = 0.0 if isinstance(ours, TransferFunction) else 1.0
    zeros, poles = (roots[roots != rest] for roots in (ours.zeros, ours.poles))
    integrators = (len(ours.poles) - len(poles)) - (len(ours.zeros) - len(zeros)) + step
    growth = abs(poles) - 1 if rest else poles.real / abs(poles)
    if not ours.gain:
        return 0.0
    if integrators > 1 or (growth > -_ON_THE_EDGE).any():
        raise InputError("the response has no final value: it grows or keeps oscillating")
    if integrators < 1:
        return 0.0
    return float((ours.gain * np.prod(rest - zeros) / np.prod(rest - poles)).real)
