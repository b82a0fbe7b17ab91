"""Reasons to distrust a model, and records from which none can be had."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from looprig.errors import InputError
from looprig.identify.models.fits import Fit, fit_percent
from looprig.identify.models.simulation_error import SimulationFit
from looprig.identify.record import FEWEST_SAMPLES, Record
from looprig.lti.arrays import Floats

if TYPE_CHECKING:
    from looprig.identify.validation import Validation

POOR_FIT_PERCENT = 50
POOR_VALIDATION = (
    "the validation is poor: the plant may drift, be unstable or be of another form, "
    "so do not rely on this model"
)
GOOD_FIT_PERCENT = 90
_VAGUE_GAIN = 0.2
_LARGEST_VALUE = 1e100


def require_an_experiment(record: Record) -> None:
    times, y = record.measured
    if len(y) < FEWEST_SAMPLES or times[0] == times[-1]:
        raise InputError(
            f"{record.output} has only {len(np.unique(times))} good samples; "
            f"a fit needs {FEWEST_SAMPLES}"
        )
    if len(record.moves.times) == 0:
        raise InputError(
            f"the input {record.input} never moves: it is {record.u[0]:g} throughout, so the "
            "record says nothing of the plant. If it was stepped just before the first row, give "
            "its earlier value with --input-before; otherwise record a step or another test signal"
        )
    if (times > record.moves.times[0]).sum() < FEWEST_SAMPLES / 2:
        raise InputError(
            f"the input {record.input} first moves at the very end; record for longer after it, "
            "or give --input-before if it was stepped just before the first row"
        )
    if y.min() == y.max():
        raise InputError(
            f"the output {record.output} never moves: it is {y[0]:g} throughout; check --output, "
            "and that the sensor is connected and not saturated"
        )
    for name, values in ((record.input, record.moves.levels), (record.output, y - y[0])):
        if not 1 / _LARGEST_VALUE < np.abs(values).max() < _LARGEST_VALUE:
            raise InputError(f"{name} moves by {np.abs(values).max():g}; check its values")


def doubts(record: Record, fit: Fit, sample: Fit, validation: "Validation | None") -> Iterator[str]:
    """``sample`` is ``fit`` on fewer samples, where there are many."""
    if _under_feedback(record):
        yield (
            "this looks like closed-loop data without excitation: the input only answers the "
            "output, so the model may be the controller's inverse and not the plant; excite the "
            "setpoint, or the output in manual"
        )
    yield from _too_short(record, fit)
    yield from _saturated(sample)
    y, gain = fit.record.measured[1], fit.parameters["gain"]
    percent = fit_percent(y, y - fit.residual)
    # Where the late part moves little, noise alone makes its score low.
    noise_explains_it = fit.leaves_only_noise and validation and validation.start is not None
    if percent < POOR_FIT_PERCENT:
        yield "the fit is poor: noise, a disturbance or another form of model explains the rest"
    elif validation and validation.fit_percent < percent / 2 and not noise_explains_it:
        yield POOR_VALIDATION
    elif validation and validation.start is None:
        times = validation.noise / fit.cost**0.5
        if times > 3 and validation.fit_percent < GOOD_FIT_PERCENT:
            yield (
                f"the residual on the second record is {times:.0f} times that on the first; "
                "the plant may be nonlinear, or may have changed"
            )
    if not gain.std < _VAGUE_GAIN * abs(gain.value):
        yield "the data leaves the gain very uncertain; move the input further, or for longer"


def _under_feedback(record: Record) -> bool:
    if record.setpoint is not None:
        controlled = np.isfinite(record.setpoint)
        by_hand = np.diff(record.u, prepend=record.resting_input)[~controlled]
        # Going safe is one move, and no excitation.
        unexcited = np.count_nonzero(by_hand) <= 1 and controlled.mean() > 0.5
        return bool(unexcited and np.ptp(record.setpoint[controlled]) == 0)
    # No plant answers within the same sample, but a controller passes the noise straight on.
    rough_u, rough_y = (np.diff(signal[record.good], 2) for signal in (record.u, record.y))
    if np.count_nonzero(rough_u) < len(rough_u) / 2 or not rough_y.any():
        return False
    noisy = rough_y[1:] @ rough_y[:-1] < 0
    return bool(noisy and abs(rough_u @ rough_y) > 0.9 * _norm(rough_u) * _norm(rough_y))


def _norm(values: Floats) -> float:
    return float(np.linalg.norm(values))


def _too_short(record: Record, fit: Fit) -> Iterator[str]:
    if fit.kind.startswith("integrating") and len(record.moves.times) == 1:
        yield (
            "the output never settles; if the plant is not an integrator, the record is shorter "
            "than its time constant"
        )
    elif fit.kind != "unstable" and fit.time_constant() > record.response_time:
        yield (
            f"the record is shorter than the time constant: {record.response_time:.4g} s after the "
            f"input's first move, against {fit.time_constant():.4g} s; the gain is an "
            "extrapolation, so record for three time constants or more"
        )


def _saturated(fit: Fit) -> Iterator[str]:
    """The output rests on its extreme, where a model of the other samples goes on beyond it."""
    record = fit.record
    y = record.measured[1]
    # Before the response, an output rests there for a good reason.
    begun = np.maximum.accumulate(record.good & (record.y != y[0]))
    for side, rail, sign in (("top", y.max(), 1), ("bottom", y.min(), -1)):
        stuck = (record.y == rail) & begun
        others = record.without(stuck)
        if stuck.sum() < max(5, 0.02 * len(y)) or len(np.unique(others.measured[1])) < 5:
            continue
        with suppress(InputError):
            refitted = fit.refit(others)
            beyond = sign * (refitted.predict(record) - rail)[stuck[record.good]]
            step = np.abs(y[y != rail] - rail).min()
            margin = max(3 * refitted.cost**0.5, 0.02 * np.ptp(y), min(step, 0.1 * np.ptp(y)))
            if np.quantile(beyond, 0.75) > margin:
                yield (
                    f"the sensor seems saturated: {record.output} stays at its {side}, {rail:g}, "
                    f"for {stuck.sum() / len(y):.0%} of the samples, which distorts the model; "
                    "use a smaller move, or leave those out with --from and --to"
                )


def drift_doubt(fit: Fit) -> Iterator[str]:
    """Tells of a drift that was found, and of one that is likely but was not fitted."""
    output, y = fit.record.output, fit.record.measured[1]
    if fit.drifts:
        yield (
            f"{output} drifts by {fit.parameters['drift'].value:.3g} a second, whatever the input "
            "does; the drift is fitted beside the model, unless you give --no-detrend"
        )
    elif isinstance(fit, SimulationFit) and not fit.is_white:
        other = SimulationFit(fit.structure.drifting(), fit.shape, fit.record, fit.free).polished()
        if fit.cost > 3 * other.cost and other.time_constant() < fit.record.length / 2:
            yield (
                f"{output} may drift: with --detrend the fit is "
                f"{fit_percent(y, y - other.residual):.1f} %, and the gain "
                f"{other.parameters['gain'].value:.4g}"
            )


def wild_samples(y: Floats, residual: Floats) -> NDArray[np.bool_]:
    """Those few that lie far from the model, also beside the size of the response."""
    errors = np.abs(residual - np.nanmedian(residual))
    low, high = np.nanquantile(y, [0.02, 0.98])
    wild: NDArray[np.bool_] = errors > max(20 * np.nanmedian(errors), 0.5 * (high - low))
    return wild & bool(wild.sum() < 0.02 * len(y) + 1 and high > low)


def wild_sample_doubt(fit: Fit) -> Iterator[str]:
    times, y = fit.record.measured
    if count := wild_samples(y, fit.residual).sum():
        worst = np.abs(fit.residual).argmax()
        yield (
            f"samples far from the rest distort the model: {count}, the farthest {y[worst]:g} at "
            f"{times[worst] - fit.record.t[0]:.6g} s; empty them if they are faults"
        )
