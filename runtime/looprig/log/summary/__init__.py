"""The figures of a whole run, worked out as the rows arrive, in memory that does not grow."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from looprig.log.samples import Samples
from looprig.log.summary.loops import LoopFigures
from looprig.log.summary.resolution import Resolutions
from looprig.lti.arrays import Floats
from looprig.rig.channels import input_channels
from looprig.rig.columns import setpoint_column
from looprig.rig.model import Rig

# 10 ns to 1000 s, in steps of 2.3 %.
_EDGES = np.logspace(-8, 3, 1101)
_PERCENTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "p99.9": 0.999}
_LONGEST_LISTED_GAP = 100


class Histogram:
    """Counts of times in logarithmic bins, from which percentiles are read."""

    def __init__(self) -> None:
        self._counts = np.zeros(len(_EDGES) + 1, np.int64)
        self._largest = 0.0

    def add(self, seconds: Floats) -> None:
        if not seconds.any():
            # As in virtual time.
            self._counts[0] += len(seconds)
            return
        self._counts += np.bincount(np.searchsorted(_EDGES, seconds), minlength=len(self._counts))
        self._largest = max(self._largest, float(seconds.max(initial=0.0)))

    def percentiles(self) -> dict[str, float]:
        """In seconds. Each is the upper edge of its bin, so it is never too low."""
        below = np.cumsum(self._counts)
        edges = np.minimum(np.append(_EDGES, np.inf), self._largest)
        found = {
            name: float(edges[np.searchsorted(below, share * below[-1])])
            for name, share in _PERCENTILES.items()
        }
        return {**found, "max": self._largest}

    def coarse_counts(self, bins_in_one: int) -> tuple[Floats, Floats]:
        """Counts and edges for a plot. The outer bins also hold what lies beyond them."""
        inner = self._counts[1:-1].astype(float)
        inner[0] += self._counts[0]
        inner[-1] += self._counts[-1]
        return inner.reshape(-1, bins_in_one).sum(axis=1), _EDGES[::bins_in_one]


class Lateness(Histogram):
    """A skipped tick counts as late until the next tick that ran."""

    def __init__(self, period: float) -> None:
        super().__init__()
        # Ticks that ran but whose rows were lost. The gap that they leave is no lateness.
        self.unrecorded = 0
        # False for a thinned record, in which a gap tells nothing.
        self.counts_gaps = True
        self._period = period
        self._tick = -1.0

    def add_ticks(self, times: Floats, late: Floats) -> None:
        self.add(late)
        ticks = np.rint(times / self._period)
        skipped = np.diff(ticks, prepend=self._tick) - 1
        self._tick = float(ticks[-1])
        after_gap = skipped > 0
        if not self.counts_gaps or not after_gap.any():
            return
        gaps, late = skipped[after_gap].astype(np.int64), late[after_gap]
        # Rows that were lost leave gaps too. Take them off the longest gaps first.
        for longest in np.argsort(-gaps) if self.unrecorded else ():
            if not self.unrecorded or 2 * gaps[longest] < self.unrecorded:
                break
            excused = min(self.unrecorded, int(gaps[longest]))
            gaps[longest] -= excused
            self.unrecorded -= excused

        # The k-th skipped tick before one that ran was k periods later than that one.
        short = gaps <= _LONGEST_LISTED_GAP
        counts = gaps[short]
        periods_late = 1 + np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        self.add(np.repeat(late[short], counts) + periods_late * self._period)
        for count, least in zip(gaps[~short].tolist(), late[~short].tolist(), strict=True):
            # A suspend can skip millions of ticks, so count them bin by bin.
            up_to_edge = np.clip((_EDGES - least) // self._period, 0, count).astype(np.int64)
            self._counts += np.diff(up_to_edge, prepend=0, append=count)
            self._largest = max(self._largest, least + count * self._period)


class Summary:
    def __init__(self, rig: Rig) -> None:
        self.loops = [LoopFigures(rig, name) for name in input_channels(rig)]
        self._setpoints = {setpoint_column(loop.name): loop.changes for loop in self.loops}
        self.lateness = Lateness(rig.period)
        self.resolutions = Resolutions(rig)
        self._busy = Histogram()

    def hear(self, events: Iterable[dict[str, Any]]) -> None:
        """Take events, ahead of their rows. Commands tell which ramps have only paused."""
        for event in events:
            if event["kind"] == "command" and event.get("name") in self._setpoints:
                self._setpoints[event["name"]].hear(event)

    def add(self, rows: Samples) -> None:
        if not len(rows):
            return
        # A run that diverged ends in numbers that overflow.
        with np.errstate(all="ignore"):
            for loop in self.loops:
                loop.add(rows)
        self.lateness.add_ticks(rows["t"], rows["late"])
        self._busy.add(rows["busy"])
        self.resolutions.add(rows)

    def timing(self) -> dict[str, dict[str, float]]:
        return {"late": self.lateness.percentiles(), "busy": self._busy.percentiles()}

    def figures(self) -> dict[str, dict[str, Any]]:
        """For each input channel: its totals, and its response to the last setpoint change."""
        found: dict[str, dict[str, Any]] = {}
        for loop in self.loops:
            step = next(reversed(loop.judged_steps()), None)
            found[loop.name] = {
                "iae": loop.iae,
                "time_in_auto": loop.time_in_auto,
                "time_at_limit": loop.time_at_limit,
                "last_step": step and {"at": step.at, "from": step.start, "to": step.target},
                "overshoot_percent": step and step.overshoot_percent,
                "settling_time": step and step.settling_time,
                "tracking_error": step and step.tracking_error,
            }
        return found
