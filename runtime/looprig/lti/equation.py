"""A difference equation, kept in the form in which it was given."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from looprig.errors import InputError
from looprig.lti.arrays import Complexes, Floats
from looprig.lti.roots import conjugate_groups, expand, roots_in_z, split_integrators


class DifferenceEquation:
    """z^−delay · gain · Π(1 − zero·z⁻¹) / Π(1 − pole·z⁻¹), which is also b(z⁻¹) / a(z⁻¹).

    Roots that were given are never recomputed from coefficients, which would scatter clustered
    ones. Zeros and poles at the origin are left out; ``delay`` accounts for them.
    """

    gain: float
    delay: int
    factored: bool

    @classmethod
    def from_coefficients(cls, b: ArrayLike, a: ArrayLike) -> "DifferenceEquation":
        """``b`` and ``a`` rise in powers of z⁻¹."""
        top = np.trim_zeros(np.asarray(b, dtype=float), "b")
        bottom = np.asarray(a, dtype=float)
        if not len(bottom) or bottom[0] == 0:
            raise InputError("a[0] must not be 0; for a delay, put the zeros at the start of b")
        self = cls()
        undelayed = np.trim_zeros(top, "f")
        self.factored = False
        self.delay = len(top) - len(undelayed)
        with np.errstate(over="ignore"):
            self.numerator = undelayed / bottom[0] if len(top) else np.zeros(1)
            self.a = np.trim_zeros(bottom / bottom[0], "b")
        if not np.isfinite([*self.numerator, *self.a]).all():
            raise InputError("the coefficients overflow when divided by a[0]; scale them")
        self.gain = float(self.numerator[0])
        return self

    @classmethod
    def from_roots(cls, zeros: ArrayLike, poles: ArrayLike, gain: float) -> "DifferenceEquation":
        """gain · Π(z − zero) / Π(z − pole), as scipy has it. Extra poles are delay."""
        top, bottom = (
            np.concatenate([np.zeros(0, np.complex128), *conjugate_groups(roots)])
            for roots in (zeros, poles)
        )
        if len(top) > len(bottom):
            raise InputError(
                "with more zeros than poles it would need future samples; add poles at 0"
            )
        self = cls()
        self.factored = True
        self.delay = len(bottom) - len(top)
        self.gain = float(gain)
        self.zeros = top[top != 0]
        self.poles = bottom[bottom != 0]
        return self

    @classmethod
    def from_factors(
        cls, zeros: ArrayLike, poles: ArrayLike, gain: float, delay: int
    ) -> "DifferenceEquation":
        """z^−delay · gain · Π(1 − zero·z⁻¹) / Π(1 − pole·z⁻¹)."""
        self = cls.from_roots([], poles, gain)
        self.zeros, self.delay = cls.from_roots([], zeros, 1.0).poles, delay
        return self

    @cached_property
    def numerator(self) -> Floats:
        """``b`` without the leading zeros of the delay."""
        return self.gain * expand(self.zeros)

    @cached_property
    def a(self) -> Floats:
        return expand(self.poles)

    @cached_property
    def zeros(self) -> Complexes:
        return roots_in_z(self.numerator)

    @cached_property
    def poles(self) -> Complexes:
        return roots_in_z(self.a)

    @property
    def b(self) -> Floats:
        return np.concatenate([np.zeros(self.delay), self.numerator])

    def without_cancelled_integrators(self) -> "DifferenceEquation":
        """The same response, less any (1 − z⁻¹) that stands both above and below the line."""
        if self.factored:
            above, below = np.flatnonzero(self.zeros == 1), np.flatnonzero(self.poles == 1)
            common = min(len(above), len(below))
            zeros = np.delete(self.zeros, above[:common])
            poles = np.delete(self.poles, below[:common])
            return self.from_factors(zeros, poles, self.gain, self.delay)
        b, a = self.b, self.a
        for _ in range(min(split_integrators(self.numerator)[0], split_integrators(a)[0])):
            b, a = np.cumsum(b)[:-1], np.cumsum(a)[:-1]
        return self.from_coefficients(b, a)
