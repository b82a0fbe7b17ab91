"""State-space matrices, and their exact sampling behind a zero-order hold."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from looprig.delegation import delegable
from looprig.errors import InputError
from looprig.lti.arrays import Floats


@dataclass(frozen=True)
class Matrices:
    """x' = a·x + b·u and y = c·x + d·u, where x' is the derivative or the next state."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats

    def then(self, after: "Matrices") -> "Matrices":
        """This system in series with one that its output drives."""
        corner = np.zeros((len(self.a), len(after.a)))
        return Matrices(
            np.block([[self.a, corner], [after.b @ self.c, after.a]]),
            np.vstack([self.b, after.b @ self.d]),
            np.hstack([after.d @ self.c, after.c]),
            after.d @ self.d,
        )


def from_polynomials(numerator: ArrayLike, denominator: ArrayLike) -> Matrices:
    """The observer canonical form of a transfer function, from coefficients in falling powers."""
    top = np.trim_zeros(np.asarray(numerator, dtype=float), "f")
    bottom = np.trim_zeros(np.asarray(denominator, dtype=float), "f")
    if not len(bottom):
        raise InputError("the denominator must not be all zeros")
    if len(top) > len(bottom):
        raise InputError("it has more zeros than poles; add a lag, as every real system has one")
    order = len(bottom) - 1
    top = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0]
    bottom = bottom / bottom[0]
    a = np.eye(order, k=1)
    a[:, :1] = -bottom[1:, None]
    return Matrices(a, (top[1:] - top[0] * bottom[1:])[:, None], np.eye(1, order), top[:1, None])


@delegable
def hold_exactly(a: Floats, b: Floats, seconds: float) -> tuple[Floats, Floats]:
    """exp(a·T), and ∫exp(a·t)dt·b from 0 to T: what a held input does to the state."""
    from scipy.linalg import expm, matrix_balance

    order, inputs = b.shape
    if order == 0:
        return a, b
    # Balancing keeps small entries accurate where time constants are far apart.
    balanced, (scale, _) = matrix_balance(a * seconds, permute=False, separate=True)
    drive = b * seconds / scale[:, None]
    size = np.maximum(abs(drive).max(axis=0, initial=0), 1e-300)
    # Van Loan's method: both results are blocks of exp([[a, b], [0, 0]]·T).
    joint = expm(np.block([[balanced, drive / size], [np.zeros((inputs, order + inputs))]]))
    transition = joint[:order, :order] * scale[:, None] / scale
    return transition, joint[:order, order:] * size * scale[:, None]


def hold_with_delay(a: Floats, b: Floats, period: float, fraction: float) -> tuple[Floats, Floats]:
    """The weights of u[k] and u[k−1] in x[k+1], when u arrives a fraction of a period late."""
    carry, newer = hold_exactly(a, b, (1 - fraction) * period)
    return newer, carry @ hold_exactly(a, b, fraction * period)[1]
