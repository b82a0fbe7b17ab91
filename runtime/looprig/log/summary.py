"""The figures of a whole run."""

from typing import Any

from looprig.log.figures import LoopFigures
from looprig.log.samples import Samples
from looprig.log.timing import Histogram
from looprig.rig.model import Rig


class Summary:
    def __init__(self, rig: Rig) -> None:
        self.loops = [LoopFigures(rig, name) for name in rig.loops]
        self._histograms = {"late": Histogram(), "busy": Histogram()}

    def add(self, rows: Samples) -> None:
        if not len(rows):
            return
        for loop in self.loops:
            loop.add(rows)
        for column, histogram in self._histograms.items():
            histogram.add(rows[column])

    def timing(self) -> dict[str, dict[str, float]]:
        return {column: histogram.percentiles() for column, histogram in self._histograms.items()}

    def figures(self) -> dict[str, dict[str, Any]]:
        """For each loop: its totals, and its response to the last setpoint change."""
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
            }
        return found
