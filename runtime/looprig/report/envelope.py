"""Thins rows so that spikes survive: each slice of time keeps its lowest and highest values."""

import bisect

import numpy as np

from looprig.log.samples import Samples
from looprig.lti.arrays import Floats

# An envelope is an array [slice, LOW or HIGH, column]. Column 0 is t, so it holds the times of a
# slice's first and last rows. A value is NaN only where the whole slice was bad.
LOW, HIGH = 0, 1


def envelope_of(rows: Samples) -> Floats:
    """One slice for each row. Nothing is copied."""
    columns = len(rows.dtype.names or ())
    values = np.ascontiguousarray(rows).view("<f8").reshape(len(rows), 1, columns)
    return np.broadcast_to(values, (len(rows), 2, columns))


def thinned(envelope: Floats, ticks: int, period: float) -> Floats:
    """Merged into slices of ``ticks`` ticks, counted from the start of the run."""
    if not len(envelope):
        return envelope
    slices = np.rint(envelope[:, LOW, 0] / period) // ticks
    starts = np.flatnonzero(np.diff(slices, prepend=-1))
    lows = np.fmin.reduceat(envelope[:, LOW], starts)
    highs = np.fmax.reduceat(envelope[:, HIGH], starts)
    return np.stack([lows, highs], axis=1)


def line_through(envelope: Floats, column: int) -> tuple[Floats, Floats]:
    """Times and values of a line that visits both extremes of each slice, the nearer one first."""
    values = envelope[:, :, column]
    middles = values[:, LOW] / 2 + values[:, HIGH] / 2
    falling = middles < np.append(middles[:1], middles[:-1])
    return envelope[:, :, 0].ravel(), np.where(falling[:, None], values[:, ::-1], values).ravel()


def within(envelope: Floats, start: float, end: float) -> Floats:
    """The slices that overlap this stretch of time."""
    first = np.searchsorted(envelope[:, HIGH, 0], start)
    return envelope[first : np.searchsorted(envelope[:, LOW, 0], end, "right")]


def rows_within(rows: Samples, start: float, end: float) -> tuple[int, int]:
    """The first row of this stretch of time, and the one after its last."""
    # Not searchsorted, which would copy the whole column.
    return bisect.bisect_left(rows["t"], start), bisect.bisect_right(rows["t"], end)
