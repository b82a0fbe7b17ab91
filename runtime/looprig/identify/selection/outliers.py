"""Fits with a loss that resists spikes and runs of dropouts.

The loss is the square up to a threshold, and constant beyond it, so a sample that lies that far
from the model is left out. A model of the wrong form has large errors too, but smooth ones. So
only a stretch that the output jumps into or out of can be left out, or a single wild sample.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from looprig.errors import InputError
from looprig.identify.doubts import require_an_experiment, wild_samples
from looprig.identify.models.fits import AnyFit, Fit, fit_percent
from looprig.identify.record import Record
from looprig.lti.arrays import Floats

Mask = NDArray[np.bool_]

# A fault lies this many standard deviations off, and this share of the output's range.
_SIGMAS = 6
_LEAST_SHARE = 0.03
# So few samples cannot hold the response itself.
_FEW = 0.02
_FAIR_FIT_PERCENT = 80
_MOST = 0.45
_SHORTEST_FROZEN_RUN = 5
_LONGEST_SCATTER = 8
_MOST_LISTED = 6


def resistant_fit(record: Record, choose: Callable[[Record], AnyFit]) -> tuple[AnyFit, Mask]:
    """The fit, and the rows that it leaves out."""
    y = record.measured[1]
    stretches = _suspect_stretches(y)
    suspects = _mask(stretches, len(y))
    faults, fit = np.zeros(len(y), bool), None
    if suspects.any():
        with suppress(InputError):
            fit = _chosen_without(record, suspects, choose)
            errors = _errors(fit, record)
            limit = max(_SIGMAS * fit.cost**0.5, _LEAST_SHARE * float(np.ptp(y[~suspects])))
            faults = _confirmed(stretches, y, errors > limit)
            kept = fit.record.measured[1]
            # The jumps may be those of a quick plant, and then the rest alone says little.
            if faults.mean() > _FEW and fit_percent(kept, kept - fit.residual) < _FAIR_FIT_PERCENT:
                whole = choose(record)
                if _loss(_errors(whole, record), limit) <= _loss(errors, limit):
                    fit, suspects[:], faults[:] = whole, False, False
    if fit is None or (faults != suspects).any():
        fit = _chosen_without(record, faults, choose)
    errors = np.where(faults, 0.0, _errors(fit, record))
    if (wild := wild_samples(y[~faults], errors[~faults])).any():
        faults[np.flatnonzero(~faults)[wild]] = True
        fit = _chosen_without(record, faults, choose)
    return fit, _on_rows(record, faults)


def sure_faults(record: Record, run: Callable[[Record], tuple[Record, Floats]]) -> Mask:
    """The faulty rows, by a model that is not fitted to them. ``run`` gives its rows and output."""
    times, y = record.measured
    stretches = _suspect_stretches(y)
    suspects = _mask(stretches, len(y))
    if not suspects.any():
        return _on_rows(record, suspects)
    rows, predicted = run(record.without(_on_rows(record, suspects)))
    seen_at, seen = rows.measured
    limit = max(_SIGMAS * float(np.std(seen - predicted)), _LEAST_SHARE * float(np.ptp(seen)))
    far = np.abs(y - np.interp(times, seen_at, predicted)) > limit
    return _on_rows(record, _confirmed(stretches, y, far))


def describe_outliers(record: Record, rows: Mask) -> str:
    t, y = record.elapsed, record.measured[1]
    faults = rows[record.good]
    spans = [
        f"{y[first]:g} at {t[first]:.6g} s"
        if end - first == 1
        else f"from {t[first]:.6g} to {t[end - 1]:.6g} s"
        for first, end in _runs(faults)
    ]
    more = f", and in {len(spans) - _MOST_LISTED} more places" * (len(spans) > _MOST_LISTED)
    count = "1 sample" if faults.sum() == 1 else f"{faults.sum()} samples"
    return (
        f"left out {count} of {record.output} as outliers or dropouts: "
        f"{', '.join(spans[:_MOST_LISTED])}{more}; --keep-outliers counts them"
    )


def _on_rows(record: Record, samples: Mask) -> Mask:
    rows = np.zeros(len(record), bool)
    rows[record.good] = samples
    return rows


def _chosen_without(record: Record, samples: Mask, choose: Callable[[Record], AnyFit]) -> AnyFit:
    if samples.any():
        record = record.without(_on_rows(record, samples))
        require_an_experiment(record)
    return choose(record)


def _errors(fit: Fit, record: Record) -> Floats:
    """The size of the error at each good sample, also at those that the fit did not see."""
    times, y = record.measured
    if len(fit.residual) == len(y) and len(fit.record) == len(record):
        return np.abs(fit.residual)
    rows = fit.record
    every_row = replace(rows, y=np.interp(rows.t, *rows.measured))
    errors: Floats = np.abs(y - np.interp(times, rows.t, fit.predict(every_row)))
    if fit.free:
        # A fitted state says little of the time before the first sample that it was fitted to.
        early = times < rows.measured[0][0]
        seen = rows.measured[1]
        errors[early] = np.maximum(np.abs(y[early] - seen[0]) - np.ptp(seen), 0.0)
    return errors


def _loss(errors: Floats, limit: float) -> float:
    return float(np.square(np.minimum(errors, limit)).sum())


def _confirmed(stretches: list[tuple[int, int]], y: Floats, far: Mask) -> Mask:
    """The far samples of each stretch, or all of it where its value is frozen."""
    faults = np.zeros(len(y), bool)
    for first, end in stretches:
        frozen = np.ptp(y[first:end]) == 0 and far[first:end].any()
        faults[first:end] |= frozen or far[first:end]
    return faults


def _suspect_stretches(y: Floats) -> list[tuple[int, int]]:
    """The first sample and the end of each stretch that looks like a fault, whatever the model."""
    steps = np.diff(y)
    jumps = _jumps(y)
    if not len(jumps):
        return []
    # A frozen value with a jump at either end comes first: it is the surest sign.
    edges = set(jumps.tolist())
    stretches = [
        (first, end + 1)
        for first, end in _runs(steps == 0)
        if end + 1 - first >= _SHORTEST_FROZEN_RUN and {first, end + 1} & edges
    ]
    if _mask(stretches, len(y)).mean() > _MOST:
        stretches = []
    edges -= {edge for stretch in stretches for edge in stretch}
    # Then the shortest stretches between a jump away and a jump back, or an end of the record.
    bounds = [0, *jumps.tolist(), len(y)]
    for first, end in sorted(pairwise(bounds), key=lambda pair: pair[1] - pair[0]):
        inner = {first, end} - {0, len(y)}
        returns = len(inner) == 1 or steps[first - 1] * steps[end - 1] < 0
        if inner <= edges and returns and end - first < _MOST * len(y) / (3 - len(inner)) ** 2:
            stretches.append((first, end))
            edges -= inner
    # Within a burst of scattered values, the jumps do not pair up.
    short = [(first, end) for first, end in pairwise(bounds) if end - first <= _LONGEST_SCATTER]
    fitting = (s for s in (stretches + short, stretches) if _mask(s, len(y)).mean() <= _MOST)
    return next(fitting, [])


def _jumps(y: Floats) -> NDArray[np.intp]:
    """The samples that differ from the one before by far more than noise and slope allow."""
    steps = np.diff(y)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 2, "reflect"), 5)
    excess = np.abs(steps - np.median(windows, axis=1))
    moving = np.abs(steps[steps != 0])
    noise = max(1.5 * float(np.median(np.abs(np.diff(steps)))) / 3**0.5, float(moving.min()) / 2)
    spread = float(np.subtract(*np.quantile(y, [0.7, 0.3])))
    least = np.maximum(max(_SIGMAS * noise, _LEAST_SHARE * spread), 0.6 * np.abs(steps))
    return 1 + np.flatnonzero(excess > least)


def _runs(mask: Mask) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _mask(stretches: list[tuple[int, int]], count: int) -> Mask:
    mask = np.zeros(count, bool)
    for first, end in stretches:
        mask[first:end] = True
    return mask
