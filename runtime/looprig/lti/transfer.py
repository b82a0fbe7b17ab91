"""Transfer functions in s and in z."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from looprig.errors import InputError
from looprig.lti.arrays import Complexes, Floats
from looprig.lti.equation import DifferenceEquation
from looprig.lti.roots import expand, pad

if TYPE_CHECKING:
    import control
    import scipy.signal


def finite(values: ArrayLike, name: str) -> Floats:
    array = np.atleast_1d(np.asarray(values, dtype=float))
    if not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite numbers")
    return array


def checked_period(period: float) -> float:
    if not 0 < period < math.inf:
        raise InputError(f"period must be above 0, but is {period}")
    return float(period)


def checked_delay(delay: float) -> float:
    if not 0 <= delay < math.inf:
        raise InputError(f"delay must be finite and not negative, but is {delay}")
    return float(delay)


def require_no_delay(delay: float) -> None:
    if delay:
        raise InputError("a continuous delay has no exact form there; discretise the system first")


def import_control() -> Any:
    try:
        import control
    except ImportError:
        raise InputError("this needs python-control: pip install control") from None
    return control


class TransferFunction:
    """exp(−delay·s) · num(s) / den(s), in falling powers of s. ``delay`` is in seconds.

    >>> from looprig import lti
    >>> lti.TransferFunction([2], [5, 1], delay=2.4).poles.real
    array([-0.2])
    """

    period = None

    def __init__(self, num: ArrayLike, den: ArrayLike, delay: float = 0.0) -> None:
        top = np.trim_zeros(finite(num, "num"), "f")
        self.num: Floats = top if len(top) else np.zeros(1)
        self.den: Floats = np.trim_zeros(finite(den, "den"), "f")
        if not len(self.den):
            raise InputError("the denominator must not be all zeros")
        self.delay = checked_delay(delay)

    @classmethod
    def from_roots(
        cls, zeros: ArrayLike, poles: ArrayLike, gain: float, delay: float = 0.0
    ) -> "TransferFunction":
        """gain · Π(s − zero) / Π(s − pole)."""
        return cls(gain * expand(zeros), expand(poles), delay)

    @property
    def zeros(self) -> Complexes:
        return np.roots(self.num).astype(np.complex128)

    @property
    def poles(self) -> Complexes:
        return np.roots(self.den).astype(np.complex128)

    @property
    def gain(self) -> float:
        return float(self.num[0] / self.den[0])

    def frequency_response(self, frequencies: ArrayLike) -> Complexes:
        """At frequencies in rad/s."""
        s = 1j * np.asarray(frequencies, dtype=float)
        ratio = np.polyval(self.num, s) / np.polyval(self.den, s)
        return np.asarray(ratio * np.exp(-s * self.delay))

    def to_scipy(self) -> "scipy.signal.lti":
        from scipy import signal

        require_no_delay(self.delay)
        return signal.lti(self.zeros, self.poles, self.gain)

    def to_control(self) -> "control.TransferFunction":
        require_no_delay(self.delay)
        return import_control().tf(self.num, self.den)

    def __repr__(self) -> str:
        delay = f", delay={self.delay}" if self.delay else ""
        return f"TransferFunction({self.num.tolist()}, {self.den.tolist()}{delay})"


class DiscreteTransferFunction:
    """b(z⁻¹) / a(z⁻¹), in rising powers of z⁻¹, with a[0] = 1. ``period`` is in seconds.

    Roots that were given are kept as they are. ``zeros`` and ``poles`` leave out those at the
    origin, and ``delay`` counts the leading zeros of ``b``.

    >>> from looprig import lti
    >>> lti.DiscreteTransferFunction([0, 0.5], [1, -0.5], period=1).step_response(3)
    array([0.  , 0.5 , 0.75])
    """

    def __init__(self, b: ArrayLike, a: ArrayLike, period: float) -> None:
        self.equation = DifferenceEquation.from_coefficients(finite(b, "b"), finite(a, "a"))
        self.period = checked_period(period)

    @classmethod
    def from_roots(
        cls, zeros: ArrayLike, poles: ArrayLike, gain: float, period: float
    ) -> "DiscreteTransferFunction":
        """gain · Π(z − zero) / Π(z − pole), as scipy has it. Extra poles are delay."""
        return cls.from_equation(DifferenceEquation.from_roots(zeros, poles, gain), period)

    @classmethod
    def from_equation(
        cls, equation: DifferenceEquation, period: float
    ) -> "DiscreteTransferFunction":
        self = cls([1], [1], period)
        self.equation = equation
        return self

    @property
    def b(self) -> Floats:
        return self.equation.b

    @property
    def a(self) -> Floats:
        return self.equation.a

    @property
    def zeros(self) -> Complexes:
        return self.equation.zeros

    @property
    def poles(self) -> Complexes:
        return self.equation.poles

    @property
    def gain(self) -> float:
        return self.equation.gain

    @property
    def delay(self) -> int:
        return self.equation.delay

    def in_z(self) -> tuple[Floats, Floats]:
        """Numerator and denominator in falling powers of z, equally long."""
        length = max(len(self.b), len(self.a))
        return pad(self.b, length), pad(self.a, length)

    def roots_in_z(self) -> tuple[Complexes, Complexes]:
        """The zeros and poles with those at the origin, as scipy has them."""
        at_origin = self.delay + len(self.zeros) - len(self.poles)
        return np.append(self.zeros, [0] * -at_origin), np.append(self.poles, [0] * at_origin)

    def frequency_response(self, frequencies: ArrayLike) -> Complexes:
        """At frequencies in rad/s."""
        back = np.exp(-1j * np.asarray(frequencies, dtype=float) * self.period)
        if self.equation.factored:
            top = self.gain * (1 - back[..., None] * self.zeros).prod(axis=-1)
            bottom = (1 - back[..., None] * self.poles).prod(axis=-1)
        else:
            top, bottom = (np.polyval(p[::-1], back) for p in (self.equation.numerator, self.a))
        return np.asarray(back**self.delay * top / bottom)

    def response(self, samples: ArrayLike) -> Floats:
        """The output for these input samples, from rest."""
        from scipy import signal

        late = np.pad(finite(samples, "samples"), (self.delay, 0))[: np.size(samples)]
        if not self.equation.factored or not len(late):
            return np.asarray(signal.lfilter(self.equation.numerator, self.a, late))
        return np.asarray(signal.sosfilt(signal.zpk2sos(self.zeros, self.poles, self.gain), late))

    def impulse_response(self, count: int) -> Floats:
        """The first terms of the long division of b by a."""
        return self.response(np.eye(1, count)[0])

    def step_response(self, count: int) -> Floats:
        return self.response(np.ones(count))

    def to_scipy(self) -> "scipy.signal.dlti":
        from scipy import signal

        return signal.dlti(*self.roots_in_z(), self.gain, dt=self.period)

    def to_control(self) -> "control.TransferFunction":
        return import_control().tf(*self.in_z(), self.period)

    def __repr__(self) -> str:
        b, a = self.b.tolist(), self.a.tolist()
        return f"DiscreteTransferFunction({b}, {a}, period={self.period})"


def from_factors(
    zeros: ArrayLike, poles: ArrayLike, gain: float, delay: int, period: float
) -> DiscreteTransferFunction:
    """z^−delay · gain · Π(1 − zero·z⁻¹) / Π(1 − pole·z⁻¹)."""
    equation = DifferenceEquation.from_factors(zeros, poles, gain, delay)
    return DiscreteTransferFunction.from_equation(equation, period)
