"""What all the runs of a soak come to. It does not depend on the order in which they end."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from looprig.sim_interface import Rig, format_duration
from looprig.sim_interface.soak import draw, rig_warnings
from looprig_sims.soak.findings import Measure, Outcome


class Verdict:
    """``command`` gives the command line that repeats the run with a seed."""

    def __init__(
        self, rig: Rig, duration: float | None, seeds: range, command: Callable[[int], str]
    ) -> None:
        self.finished: list[int] = []
        self._rig = rig
        self._duration = duration
        self._seeds = seeds
        self._command = command
        self._ticks = 0
        self._longest = 0
        self._failed: list[Outcome] = []
        self._folders: list[str] = []
        self._doubted: dict[str, list[int]] = {}
        self._skipped: set[str] = set()
        self._worst: dict[str, tuple[Measure, int]] = {}

    def add(self, outcome: Outcome) -> None:
        self._ticks += outcome.ticks
        self._longest = max(self._longest, outcome.ticks)
        if outcome.complete:
            self.finished.append(outcome.seed)
        if outcome.breaches:
            self._failed.append(outcome)
        if outcome.folder:
            self._folders.append(outcome.folder)
        for loop in outcome.doubted:
            self._doubted.setdefault(loop, []).append(outcome.seed)
        self._skipped.update(outcome.skipped)
        for measure in outcome.measures:
            case = measure, outcome.seed
            self._worst[measure.name] = max(case, self._worst.get(measure.name, case), key=_badness)

    def report(self) -> dict[str, Any]:
        stopped = len(self.finished) < len(self._seeds)
        worst = [
            {"name": name, "value": measure.value, "unit": measure.unit, **self._describe(seed)}
            for name, (measure, seed) in sorted(self._worst.items())
        ]
        return {
            "name": self._rig.name,
            "passed": not self._failed and not stopped,
            "stopped": stopped,
            "runs": len(self.finished),
            "ticks": self._ticks,
            "duration": self._reach(),
            **({"ended_by_sequence": True} if self._duration is None else {}),
            "seed": self._seeds[0],
            "failures": [self._failure(o) for o in sorted(self._failed, key=lambda o: o.seed)],
            "worst": worst,
            "warnings": self._warnings(),
            "folders": self._folders,
        }

    def _reach(self) -> float:
        """The duration of the runs or, where a sequence ends them, of the longest."""
        return self._longest * self._rig.period if self._duration is None else self._duration

    def _describe(self, seed: int) -> dict[str, Any]:
        drawn = draw(self._rig, seed)
        values = {"factors": drawn.factors, "parameters": drawn.values}
        return {"seed": seed, **values, "command": self._command(seed)}

    def _failure(self, outcome: Outcome) -> dict[str, Any]:
        first, *later = map(asdict, outcome.breaches)
        also = [{key: value for key, value in breach.items() if key != "rows"} for breach in later]
        return {**self._describe(outcome.seed), **first, "also": also, "folder": outcome.folder}

    def _warnings(self) -> list[str]:
        rig = self._rig
        starts = {f"soak.expect[{n}]": limit.after for n, limit in enumerate(rig.soak.expect)}
        starts |= {f"faults[{n}]": fault.at for n, fault in enumerate(rig.faults)}
        unreached = [
            f"{key} begins at {format_duration(start)}, which these runs do not reach"
            for key, start in starts.items()
            if rig.ticks(start) >= rig.ticks(self._reach())
        ]
        doubts = [
            f"linear analysis finds {loop} unstable in {len(seeds)} of the runs that passed; "
            f"look at one with: {self._command(min(seeds))}"
            for loop, seeds in sorted(self._doubted.items())
        ]
        return rig_warnings(rig) + unreached + doubts + sorted(self._skipped)


def _badness(case: tuple[Measure, int]) -> tuple[bool, float, int]:
    """Of equally bad runs, the first is the worst. A value that is no number is worse than any."""
    measure, seed = case
    if math.isnan(measure.value):
        return True, 0.0, -seed
    return False, -measure.value if measure.low_is_bad else measure.value, -seed
