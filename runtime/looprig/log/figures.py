"""How well each loop did, worked out piece by piece as the rows arrive."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from looprig.engine.loop import AUTO
from looprig.log.samples import Samples
from looprig.lti.arrays import Floats
from looprig.rig.model import Rig
from looprig.rig.scaling import limits_of

SETTLING_BAND = 0.02
_STEPS_KEPT = 100


@dataclass
class Step:
    """The response to one setpoint change. A ramp counts as one change, from its start."""

    at: float
    start: float
    target: float
    # Time of the last row seen, and of the first from which all were within the band.
    until: float = 0.0
    settled_at: float | None = None
    beyond: float = 0.0
    iae: float = 0.0

    @property
    def overshoot_percent(self) -> float:
        return 100 * self.beyond / abs(self.target - self.start)

    @property
    def settling_time(self) -> float | None:
        """Until the error stayed within 2 % of the change. None if it had not by the end."""
        return None if self.settled_at is None else self.settled_at - self.at


class LoopFigures:
    """Counts rows in auto with a good sample. ``steps`` are the latest hundred changes."""

    def __init__(self, rig: Rig, name: str) -> None:
        self.name = name
        self.iae = 0.0
        self.time_in_auto = 0.0
        self.time_at_limit = 0.0
        self.steps: deque[Step] = deque(maxlen=_STEPS_KEPT)
        self._input = rig.loops[name].input
        self._limits = limits_of(rig, rig.loops[name].output)
        self._is_inner = rig.outer_loop(name) is not None
        self._ramp_gap = 1.5 * rig.loop_period(name)
        self._setpoint = math.nan
        self._changed_at = -math.inf
        self._time = -rig.period
        self._step: Step | None = None

    def add(self, rows: Samples) -> None:
        # A row stands for the time since the one before, missed ticks included.
        spans = np.diff(rows["t"], prepend=self._time)
        self._time = float(rows["t"][-1])
        counted = (rows[f"{self.name}.mode"] == AUTO) & np.isfinite(rows[self._input])
        if not counted.any():
            return
        times, spans, measured = rows["t"][counted], spans[counted], rows[self._input][counted]
        setpoints, demands = (rows[f"{self.name}.{key}"][counted] for key in ("setpoint", "demand"))
        areas = abs(setpoints - measured) * spans
        self.iae += float(areas.sum())
        self.time_in_auto += float(spans.sum())
        limited = (demands <= self._limits[0]) | (demands >= self._limits[1])
        self.time_at_limit += float(spans[limited].sum())
        if self._is_inner:
            # Its setpoint is another loop's output, and makes no steps.
            return

        before = np.append(measured[0] if math.isnan(self._setpoint) else self._setpoint, setpoints)
        changes = np.flatnonzero(setpoints != before[:-1])
        fresh = np.diff(times[changes], prepend=self._changed_at) > self._ramp_gap
        begins = changes[fresh].tolist()
        for start, end in zip([0, *begins], [*begins, len(times)], strict=True):
            if start == end:
                continue
            if begins and start >= begins[0]:
                self._step = Step(float(times[start]), float(before[start]), float(before[start]))
                self.steps.append(self._step)
            part = slice(start, end)
            self._extend(times[part], setpoints[part], measured[part], float(areas[part].sum()))
        self._setpoint = float(setpoints[-1])
        if len(changes):
            self._changed_at = float(times[changes[-1]])

    def judged_steps(self) -> list[Step]:
        """The changes that ended somewhere else than they began."""
        return [step for step in self.steps if step.target != step.start]

    def _extend(self, times: Floats, setpoints: Floats, measured: Floats, area: float) -> None:
        step = self._step
        if step is None:
            return
        step.iae += area
        step.until = float(times[-1])
        if step.target != setpoints[-1]:
            step.target, step.beyond, step.settled_at = float(setpoints[-1]), 0.0, None
        moving = np.flatnonzero(setpoints != step.target)
        arrived = moving[-1] + 1 if len(moving) else 0
        times, errors = times[arrived:], measured[arrived:] - step.target
        size = step.target - step.start
        step.beyond = max(step.beyond, float((errors * np.sign(size)).max()))
        outside = np.flatnonzero(abs(errors) > SETTLING_BAND * abs(size))
        if len(outside):
            step.settled_at = (
                float(times[outside[-1] + 1]) if outside[-1] + 1 < len(times) else None
            )
        elif step.settled_at is None:
            step.settled_at = float(times[0])
