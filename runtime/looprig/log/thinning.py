"""Chooses the rows that a run with ``record.every`` writes."""

from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from looprig.durations import format_duration
from looprig.log.run import Event, Run
from looprig.log.samples import Samples

# Every row is kept for this long before and after an event of these kinds, whichever is longer.
_KINDS = ("trip", "fault", "recovered", "reconnect", "unsafe", "alarm", "error")
_AROUND_S = 5.0
_AROUND_PERIODS = 100


class Thinning:
    """Keeps the first row of each interval, and all those around a trip or a fault.

    No row is held back in case a trip follows, because a crash would lose it. After such an event
    ``select`` goes back in time instead, and ``SamplesWriter.merge`` then writes the end anew.
    """

    def __init__(self, period: float, every_ticks: int) -> None:
        self._period = period
        self._every = every_ticks
        self._around = max(_AROUND_S, _AROUND_PERIODS * period) + period / 2
        self._interval = -1
        self._full_until = -1.0
        # The latest batches of rows, each with which of them are kept.
        self._recent: deque[tuple[Samples, NDArray[np.bool_]]] = deque()

    def select(self, rows: Samples, events: Iterable[Event]) -> Samples:
        """The rows to write, in order of time."""
        changed = len(self._recent)
        if len(rows):
            intervals = np.rint(rows["t"] / self._period).astype(np.int64) // self._every
            kept = np.diff(intervals, prepend=self._interval) > 0
            self._interval = int(intervals[-1])
            self._recent.append((rows, kept | (rows["t"] <= self._full_until)))
        for t in {event["t"] for event in events if event["kind"] in _KINDS}:
            self._full_until = max(self._full_until, t + self._around)
            for position, (batch, kept) in enumerate(self._recent):
                if (added := ~kept & (abs(batch["t"] - t) <= self._around)).any():
                    kept |= added
                    changed = min(changed, position)
        batches = [self._recent[position] for position in range(changed, len(self._recent))]
        # Twice as far back, because an event may arrive after its row.
        while len(rows) and self._recent[0][0]["t"][-1] < rows["t"][-1] - 2 * self._around:
            self._recent.popleft()
        return np.concatenate([rows[:0], *(batch[kept] for batch, kept in batches)])

    def last_row(self) -> Samples | None:
        """The run's last row, unless it has been selected."""
        if not self._recent or self._recent[-1][1][-1]:
            return None
        return self._recent[-1][0][-1:]


def thinning_text(run: Run) -> str:
    """Which of its rows a run has, in words. Empty unless ``[record]`` has left some out."""
    record, info = run.info.get("record", {}), run.info
    if info.get("status") != "running" and len(run) >= info.get("ticks", 0):
        return ""
    parts = []
    if "every" in record:
        every = format_duration(record["every"])
        parts.append(f"one row every {every}, and all those around a trip or a fault")
    if "keep" in record and len(run) and run["t"][0] > 0:
        parts.append(f"no rows before t = {run['t'][0]:.10g} s")
    return "; ".join(parts)
