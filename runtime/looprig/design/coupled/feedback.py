"""State feedback on the estimates of an observer, as one state-space controller."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from looprig.errors import InputError
from looprig.lti.arrays import Complexes, Floats
from looprig.lti.statespace import Matrices
from looprig.predictive.offset_free import OffsetFreeModel, riccati
from looprig.rig.edit import Matrix


def lqr_gain(plant: Matrices, error_weights: Floats, output_weights: Floats) -> Floats:
    """K of u = −K·x, which minimises the sum of y'·Q·y + u'·R·u over all periods."""
    a, b, effort = plant.a, plant.b, np.diag(output_weights)
    cost = riccati(a, b, plant.c.T @ np.diag(error_weights) @ plant.c, effort, None)
    if cost is None:
        raise ValueError("no control stabilises the plant with these weights")
    return np.asarray(np.linalg.solve(effort + b.T @ cost @ b, b.T @ cost @ a), float)


def placed_gain(a: Floats, b: Floats, poles: Sequence[complex], option: str) -> Floats:
    """K such that A − B·K has these poles in place of A's slowest. The others stay."""
    from scipy.linalg import schur
    from scipy.signal import place_poles

    wanted, count = np.array(poles, complex), len(poles)
    if not (abs(wanted) < 1).all():
        raise InputError(f"{option} are in z, and must lie inside the unit circle")
    if not np.allclose(np.sort_complex(wanted), np.sort_complex(wanted.conj()), rtol=0, atol=1e-12):
        raise InputError(f"{option} must have the conjugate of each complex pole")
    sizes = np.append(np.sort(abs(np.linalg.eigvals(a)))[::-1], -1.0)
    # Poles of one size, such as a complex pair, move together, and all that do not decay must move.
    counts = [n for n in range(1, len(a) + 1) if sizes[n] < min(sizes[n - 1], 1) - 1e-7]
    counts = [n for n in counts if sizes[n - 1] > 1e-3 or n == len(a)]
    if count not in counts:
        raise InputError(
            f"{option} replace the slowest of the model's {len(a)} poles; "
            f"give {' or '.join(map(str, counts))} of them, not {count}"
        )
    basis = np.eye(len(a))
    if count < len(a):
        edge = (sizes[count - 1] + sizes[count]) / 2
        vectors = schur(a.T, sort=lambda real, imaginary: np.hypot(real, imaginary) > edge)[1]
        basis = vectors[:, :count]
    a, b = basis.T @ a @ basis, basis.T @ b
    # scipy needs independent columns, so it gets the directions that the inputs span.
    _, strengths, right = np.linalg.svd(b, full_matrices=False)
    rank = int((strengths > 1e-12 * strengths[0]).sum())
    mix = np.eye(rank) if rank == b.shape[1] else right[:rank].T
    repeats = np.unique(wanted, return_counts=True)[1].max()
    if repeats > rank > 1:
        raise InputError(
            f"{option} may repeat a pole at most {rank} times; move them apart a little"
        )
    with warnings.catch_warnings():
        # It warns when its search for the best conditioning ends early. The poles are right.
        warnings.simplefilter("ignore", UserWarning)
        if repeats > rank:
            gain = _ackermann(a, b @ mix, wanted)
        else:
            gain = place_poles(a, b @ mix, wanted if wanted.imag.any() else wanted.real).gain_matrix
    if not np.allclose(np.poly(a - b @ mix @ gain), np.poly(wanted), atol=1e-6):
        raise InputError(
            f"{option} cannot be placed accurately; give fewer, or poles nearer the model's"
        )
    return np.asarray(mix @ gain @ basis.T, float)


def _ackermann(a: Floats, b: Floats, poles: Complexes) -> Floats:
    """For one input. Powers of A − I keep the digits that fast sampling needs."""
    shifted, polynomial = a - np.eye(len(a)), np.eye(len(a), dtype=complex)
    for pole in poles:
        polynomial = polynomial @ (a - pole * np.eye(len(a)))
    reach = np.hstack([np.linalg.matrix_power(shifted, n) @ b for n in range(len(a))])
    return np.asarray(np.linalg.solve(reach, polynomial.real)[-1:], float)


def observer_form(
    model: OffsetFreeModel, feedback: Floats, observer: Floats, error_weights: Floats
) -> dict[str, Any]:
    """The table of u = u* − K·(x − x*), where (x*, u*) holds the setpoints against the loads.

    Its state is the predicted estimate. With B as ``anti_windup``, the prediction uses the outputs
    that were applied, so it stays right in saturation.
    """
    inputs = len(model.c)
    aim = np.hstack([feedback, np.eye(len(feedback))]) @ model.target(error_weights)
    of_setpoints, of_estimate = aim[:, :inputs], np.hstack([-feedback, aim[:, inputs:]])
    kept = np.eye(len(model.a)) - observer @ model.c
    c, d = of_estimate @ kept, np.hstack([of_setpoints, of_estimate @ observer])
    a = model.a @ kept + model.b @ c
    b = np.pad(model.a @ observer, ((0, 0), (inputs, 0))) + model.b @ d
    matrices = {"A": a, "B": b, "C": c, "D": d, "anti_windup": model.b}
    return {"type": "state-space"} | {key: as_rows(matrix) for key, matrix in matrices.items()}


def as_rows(matrix: Floats) -> Matrix:
    return Matrix((matrix + 0.0).tolist())
