"""A plant's model with constant disturbances, whose estimates give integral action.

The model is x' = A·x + B·u + Bd·d and y = C·x + Cd·d. With as many disturbances d as measurements,
a controller that acts on their estimates leaves no offset (Pannocchia and Rawlings, 2003).
"""

from dataclasses import dataclass

import numpy as np

from looprig.delegation import delegable
from looprig.lti.arrays import Floats

# An offset of a measurement drifts by this share of its noise in one period.
_OFFSET_DRIFT = 0.1
_TINY = 1e-9


@dataclass(frozen=True)
class OffsetFreeModel:
    """Its state is the plant's ``order`` states, and then the disturbances.

    ``process`` and ``noise`` are the covariances of what disturbs the state and the measurements.
    """

    a: Floats
    b: Floats
    c: Floats
    order: int
    process: Floats
    noise: Floats

    def kalman_gain(self) -> Floats:
        """M of the estimate x + M·(y − C·x). Raises ``ValueError`` where there is none."""
        covariance = riccati(self.a.T, self.c.T, self.process, self.noise, None)
        if covariance is None:
            raise ValueError("the measurements do not show every unstable or integrating state")
        innovation = self.c @ covariance @ self.c.T + self.noise
        return np.asarray(np.linalg.solve(innovation, self.c @ covariance).T, float)

    @delegable
    def target(self, error_weights: Floats) -> Floats:
        """The steady (x, u) that is nearest to the setpoints, as weights of (setpoints, d)."""
        from scipy.linalg import null_space

        order = self.order
        (a, load), (c, offset) = np.hsplit(self.a[:order], [order]), np.hsplit(self.c, [order])
        balance = np.hstack([np.eye(order) - a, -self.b[:order]])
        seen = np.hstack([c, np.zeros((len(c), self.b.shape[1]))])
        loaded, free = np.linalg.pinv(balance) @ load, null_space(balance)
        weights = np.sqrt(error_weights)[:, None]
        nearest = free @ np.linalg.pinv(weights * seen @ free, rcond=_TINY) * weights.T
        return np.hstack([nearest, loaded - nearest @ (seen @ loaded + offset)])


def offset_free(
    a: Floats, b: Floats, c: Floats, measurement_noise: Floats, load_noise: Floats
) -> OffsetFreeModel:
    """The noises are standard deviations for one period.

    It gets as many disturbances as the measurements can tell apart: loads on the outputs first,
    and then offsets of the measurements.
    """
    order, outputs = b.shape
    candidates = np.block(
        [[b, np.zeros((order, len(c)))], [np.zeros((len(c), outputs)), np.eye(len(c))]]
    )
    seen, chosen = np.vstack([a - np.eye(order), c]), list[int]()
    for position, column in enumerate(candidates.T):
        wider = np.column_stack([seen, column / (np.linalg.norm(column) or 1.0)])
        if np.linalg.matrix_rank(wider) > np.linalg.matrix_rank(seen):
            seen, chosen = wider, [*chosen, position]
    load, offset = np.vsplit(candidates[:, chosen], [order])
    drift = np.concatenate([load_noise, _OFFSET_DRIFT * measurement_noise])[chosen]
    count = len(chosen)
    whole_b = np.vstack([b, np.zeros((count, outputs))])
    process = np.hstack([whole_b * load_noise, np.eye(order + count)[:, order:] * drift])
    return OffsetFreeModel(
        np.block([[a, load], [np.zeros((count, order)), np.eye(count)]]),
        whole_b,
        np.hstack([c, offset]),
        order,
        process @ process.T,
        np.diag(measurement_noise**2),
    )


@delegable
def riccati(a: Floats, b: Floats, q: Floats, r: Floats, s: Floats | None) -> Floats | None:
    """The stabilising solution of the discrete Riccati equation, or None."""
    from scipy.linalg import solve_discrete_are

    for balanced in (True, False):
        try:
            return np.asarray(solve_discrete_are(a, b, (q + q.T) / 2, r, s=s, balanced=balanced))
        except (np.linalg.LinAlgError, ValueError):
            continue
    return None
