"""Trends of a long run folder, without reading all of its rows for each question."""

import mmap
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from looprig.live.dashboard.history import narrowest_slice
from looprig.log.samples import Samples
from looprig.lti.arrays import Floats
from looprig.report.envelope import envelope_of, rows_within, thinned, within

_BLOCK_ROWS = 256
_FOLD_ROWS = 16
_VALUES_AT_ONCE = 4_000_000
_SAMPLED_ROWS = 1024


class RowIndex:
    """Keeps the lowest and highest values of each block of rows.

    A thread works the blocks out. Until it is through, a wide view shows a sample of the rest.
    """

    def __init__(self, rows: Samples, period: float) -> None:
        self._period = period
        self._rows = rows
        self._blocks = envelope_of(rows[:0])
        self._builder = threading.Thread()
        columns = self._blocks.shape[2]
        self._rows_at_once = _BLOCK_ROWS * max(1, _VALUES_AT_ONCE // columns // _BLOCK_ROWS)

    @property
    def rough(self) -> bool:
        return len(self._rows) - len(self._blocks) * _BLOCK_ROWS > self._rows_at_once

    def follow(self, rows: Samples) -> None:
        """``rows`` are those so far, and any that have come since."""
        self._rows = rows

    def between(self, start: float, end: float, ticks: int) -> Floats:
        if not self.rough or self._builder.is_alive():
            return self._slices(start, end, ticks)
        # The sample comes first, while the disk has nothing else to do.
        with _without_read_ahead(self._rows):
            found = self._slices(start, end, ticks)
        self._builder = threading.Thread(target=self._build, name="index", daemon=True)
        self._builder.start()
        return found

    def _slices(self, start: float, end: float, ticks: int) -> Floats:
        rows, blocks = self._rows, self._blocks
        first, last = rows_within(rows, start, end)
        if first >= last:
            return blocks[:0]
        span = (rows["t"][last - 1] - rows["t"][first]) / self._period
        ticks = max(ticks, narrowest_slice(span))
        parts = []
        if ticks >= _BLOCK_ROWS and last - first > self._rows_at_once:
            parts.append(within(blocks, start, end))
            first = max(first, len(blocks) * _BLOCK_ROWS)
            if last - first > self._rows_at_once:
                parts.append(
                    envelope_of(rows[first : last - 1 : (last - first) // _SAMPLED_ROWS or 1])
                )
                first = last - 1
        for at in range(first, last, self._rows_at_once):
            piece = rows[at : min(at + self._rows_at_once, last)]
            parts.append(thinned(envelope_of(piece), ticks, self._period))
        return thinned(np.concatenate(parts), ticks, self._period)

    def _build(self) -> None:
        while self.rough:
            done, parts = len(self._blocks) * _BLOCK_ROWS, [self._blocks]
            whole = len(self._rows) // _BLOCK_ROWS * _BLOCK_ROWS
            for at in range(done, whole, self._rows_at_once):
                values = envelope_of(self._rows[at : min(at + self._rows_at_once, whole)])[:, 0]
                parts.append(np.stack([_fold(f, values) for f in (np.fmin, np.fmax)], axis=1))
            self._blocks = np.concatenate(parts)


@contextmanager
def _without_read_ahead(rows: Samples) -> Iterator[None]:
    """The system may read megabytes around each mapped row, so a sample would read the file."""
    mapping: object = rows
    while isinstance(mapping, np.ndarray):
        mapping = mapping.base
    if sys.platform != "win32" and isinstance(mapping, mmap.mmap):
        mapping.madvise(mmap.MADV_RANDOM)
        try:
            yield
        finally:
            mapping.madvise(mmap.MADV_NORMAL)
    else:
        yield


def _fold(extreme: np.ufunc, values: Floats) -> Floats:
    """In two steps, because numpy reduces long rows far more quickly than short ones."""
    columns = values.shape[1]
    wide = extreme.reduce(values.reshape(-1, _BLOCK_ROWS // _FOLD_ROWS, _FOLD_ROWS * columns), 1)
    return np.asarray(extreme.reduce(wide.reshape(-1, _FOLD_ROWS, columns), 1))
