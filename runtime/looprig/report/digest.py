"""All that a report shows, gathered in one pass over the rows."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from looprig.engine.journal import TRACE
from looprig.log.run import Run
from looprig.log.samples import Samples
from looprig.log.summary import Summary
from looprig.lti.arrays import Floats
from looprig.report.envelope import envelope_of, thinned
from looprig.report.outline import outline_of

# About two for each pixel. A run of fewer rows is drawn exactly.
SLICES = 2500
# Lateness is counted in bins of an eighth of a decade, from 10 ns.
LATENESS_EDGES = np.logspace(-8, 3, 89)
_ROWS_AT_ONCE = 50_000


class Digest:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.rig = outline_of(run)
        self.samples = _without_blank_end(run.samples)
        self.end = float(self.samples["t"][-1]) + self.rig.period if len(self.samples) else 0.0
        self.events = [event for event in run.events if _is_event(event)]
        self.summary = Summary(self.rig)
        for loop in self.summary.loops:
            # A live run keeps only its latest changes.
            loop.steps = deque()
        self.lateness = np.zeros(len(LATENESS_EDGES) - 1, np.int64)
        # A run that diverged ends in numbers that overflow.
        with np.errstate(all="ignore"):
            for rows in _pieces(self.samples):
                self.summary.add(rows)
                self._count_lateness(rows["late"])
        self.envelope = self.thin(self.samples, SLICES)

    def place(self, column: str) -> int:
        """Where a column is in an envelope."""
        return self.run.columns.index(column)

    def thin(self, samples: Samples, slices: int) -> Floats:
        if len(samples) <= slices:
            return envelope_of(samples)
        period = self.rig.period
        ticks = math.ceil((samples["t"][-1] - samples["t"][0]) / period / slices)
        parts = [thinned(envelope_of(rows), ticks, period) for rows in _pieces(samples)]
        return thinned(np.concatenate(parts), ticks, period)

    def _count_lateness(self, late: Floats) -> None:
        decades = np.log10(np.fmax(late / LATENESS_EDGES[0], 1.0))
        bins = decades / np.log10(LATENESS_EDGES[1] / LATENESS_EDGES[0])
        last = len(self.lateness) - 1
        self.lateness += np.bincount(np.fmin(bins, last).astype(np.intp), minlength=last + 1)


def _pieces(samples: Samples) -> Iterator[Samples]:
    return (samples[at : at + _ROWS_AT_ONCE] for at in range(0, len(samples), _ROWS_AT_ONCE))


def _without_blank_end(samples: Samples) -> Samples:
    """After a power cut, the rows that never reached the disk may read as zeros."""
    times = samples["t"]
    if len(times) < 2 or times[-1] > 0:
        return samples
    return samples[: np.argmax(times) + 1]


def _is_event(event: object) -> bool:
    """A torn line can still be valid JSON."""
    if not isinstance(event, dict):
        return False
    return isinstance(event.get("t"), int | float) and event.get("kind", TRACE) != TRACE
