"""The figures of one loop: its error, its time at a limit and its setpoint changes."""

import math
from dataclasses import replace

import numpy as np

from looprig.blocks.angles import fold
from looprig.engine.loops.modes import AUTO
from looprig.log.samples import Samples
from looprig.log.summary.changes import SetpointChanges, Step
from looprig.log.summary.resolution import noise_of
from looprig.lti.arrays import Flags, Floats
from looprig.rig.build.scaling import limits_of, resolution_of, safe_of
from looprig.rig.channels import controlled, output_channels
from looprig.rig.columns import (
    demand_column,
    filtered_column,
    mode_column,
    owner_of,
    setpoint_column,
)
from looprig.rig.model import Rig

# The noise on the first measurement is judged from this many samples that differ.
_FIRST_SAMPLES = 64
# Noise reaches this many standard deviations, and rounding this share of a value.
_DEVIATIONS, _ROUNDING = 4.0, 1e-9


class _Columns(dict[str, Floats]):
    """Some rows, by column. Picking whole rows would copy the columns of every other loop too."""

    def __init__(self, rows: Samples, picked: Flags) -> None:
        self._rows = rows
        self._picked = picked

    def __missing__(self, name: str) -> Floats:
        return self.setdefault(name, self._rows[name][self._picked])


class _Blocking:
    """Finds the rows on which a permit holds an output at its safe value, against the demand."""

    def __init__(self, rig: Rig, output: str, demand: str) -> None:
        self._output, self._demand = output, demand
        self._safe = safe_of(rig, output) or 0.0
        self._slack = resolution_of(rig, output) / 2 + _ROUNDING * abs(self._safe)
        # A relay is off for a part of each cycle anyway, and may skip a pulse that is too short.
        relay = rig.outputs[output].time_proportion
        self._patience = 2 * relay.cycle if relay else 0.0
        self._last_free = -math.inf

    def among(self, rows: _Columns) -> Flags:
        at_safe = abs(rows[self._output] - self._safe) <= self._slack
        free = np.maximum.accumulate(np.where(at_safe, self._last_free, rows["t"]))
        self._last_free = float(free[-1])
        wants_more = abs(rows[self._demand] - self._safe) > self._slack
        return np.asarray(wants_more & (rows["t"] - free > self._patience))


class LoopFigures:
    """Counts rows in auto with a good sample, as the controller saw it: after the filters.

    A coupled loop has one for each input. It is at a limit while any of its outputs is.
    An output that its permit holds at the safe value counts as at a limit.
    """

    def __init__(self, rig: Rig, name: str) -> None:
        self.name = name
        self.iae = 0.0
        self.time_in_auto = 0.0
        self.time_at_limit = 0.0
        loop, graph, held = owner_of(name), rig.graph, controlled(rig, name)
        self.changes = SetpointChanges(rig.period, rig.loop_period(loop), held.wrap)
        self._input, self._mode = filtered_column(held.input), mode_column(loop)
        self.limits = {
            demand_column(channel): limits_of(rig, driven)
            for channel, driven in output_channels(rig, loop).items()
        }
        self._blocking = [
            _Blocking(rig, driven, demand_column(channel))
            for channel, driven in output_channels(rig, loop).items()
            if driven in rig.outputs and rig.outputs[driven].permit
        ]
        followed = graph.read_by(name, ["setpoint"])
        self._is_inner = graph.driver(name) is not None or any(
            part in rig.inputs or graph.sources(part) for part in followed
        )
        # The limits of the last outputs to which formulas pass the demand. A relay shows none.
        moved = graph.moved_by_formulas(name)[0] if name in rig.loops else []
        ends = [end for end in moved if not set(graph.consumers(end)).intersection(moved)]
        pulsed = any(rig.outputs[end].time_proportion for end in ends)
        self._ends = {} if pulsed else {end: limits_of(rig, end) for end in ends}
        self._time = -rig.period
        self._wrap = held.wrap
        # Of an angle: the last setpoint without its seam, and whether any setpoint was negative.
        self._seamless: float | None = None
        self._signed = False
        # The column that shows the noise on the first measurement, and its first times and values.
        self._noisy = held.input
        self._first: Floats = np.zeros((2, 0))

    def begin_at(self, row: np.void) -> None:
        """For a record whose rows before this one are gone."""
        self._time += float(row["t"])
        self.changes.begin_from(float(row[setpoint_column(self.name)]))

    def add(self, rows: Samples) -> None:
        self.changes.forget_before(self._time)
        # A row stands for the time since the one before, missed ticks included.
        spans = np.diff(rows["t"], prepend=self._time)
        self._time = float(rows["t"][-1])
        counted = (rows[self._mode] == AUTO) & np.isfinite(rows[self._input])
        if not counted.any():
            return
        columns = _Columns(rows, counted)
        times, spans, measured = columns["t"], spans[counted], columns[self._input]
        setpoints = columns[setpoint_column(self.name)]
        if self._wrap:
            setpoints, measured = self._without_seam(setpoints, measured)
        # IAE, the integral of the absolute error, by the rectangle rule.
        areas = abs(setpoints - measured) * spans
        self.iae += float(areas.sum())
        self.time_in_auto += float(spans.sum())
        limited = np.zeros(len(times), bool)
        for column, (low, high) in self.limits.items():
            demands = columns[column]
            limited |= (demands <= low) | (demands >= high)
        for blocking in self._blocking:
            limited |= blocking.among(columns)
        if self._ends:
            limited |= self._stuck(columns)
        self.time_at_limit += float(spans[limited].sum())
        # An inner loop's setpoint is another loop's output, and makes no steps.
        if not self._is_inner:
            self.changes.add(times, setpoints, measured, areas)
            if self._first.shape[1] < _FIRST_SAMPLES:
                self._keep_first_samples(columns)

    def _keep_first_samples(self, rows: _Columns) -> None:
        # A smoothing filter starts on its first sample, and so with all of that sample's noise.
        if not self._first.size and not math.isclose(rows[self._noisy][0], rows[self._input][0]):
            self._noisy = self._input
        first = np.hstack([self._first, [rows["t"], rows[self._noisy]]])
        self._first = first[:, np.diff(first[1], prepend=math.inf) != 0][:, :_FIRST_SAMPLES]

    def _doubt(self) -> float:
        """How far noise, a converter or rounding may take a measurement from the truth."""
        times, values = self._first
        if len(values) < 2:
            return 0.0
        with np.errstate(all="ignore"):
            values = np.unwrap(values, period=self._wrap) if self._wrap else values
            half_code = abs(np.diff(values)).min() / 2
            noise = _DEVIATIONS * noise_of(times, values)
            return float(max(noise, half_code, _ROUNDING * abs(values[0])))

    def _stuck(self, rows: _Columns) -> Flags:
        """Where those outputs are all at a limit, and not merely all off between two ranges."""
        low = np.array([rows[end] <= limits[0] for end, limits in self._ends.items()])
        high = np.array([rows[end] >= limits[1] for end, limits in self._ends.items()])
        return np.asarray((low | high).all(axis=0) & (high.any(axis=0) | (len(self._ends) == 1)))

    def judged_steps(self) -> list[Step]:
        """The latest hundred setpoint changes."""
        steps = self.changes.judged(self._doubt())
        return [self._with_seam(step) for step in steps] if self._wrap else steps

    def _without_seam(self, setpoints: Floats, measured: Floats) -> tuple[Floats, Floats]:
        """Each setpoint on the turn of the one before, and each measurement on its setpoint's."""
        wrap = self._wrap
        self._signed = self._signed or bool((setpoints < 0).any())
        before = setpoints[0] if self._seamless is None else self._seamless
        setpoints = setpoints - wrap * np.cumsum(np.rint(np.diff(setpoints, prepend=before) / wrap))
        self._seamless = float(setpoints[-1])
        return setpoints, measured + wrap * np.rint((setpoints - measured) / wrap)

    def _with_seam(self, step: Step) -> Step:
        start, target = (fold(end, self._wrap, self._signed) for end in (step.start, step.target))
        first = step.first_measured + target - step.target
        turns = step.size - (target - start)
        return replace(step, start=start, target=target, first_measured=first, turns=turns)
