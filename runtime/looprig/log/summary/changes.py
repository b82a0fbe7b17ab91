"""Splits a loop's setpoint into steps and ramps, and judges the response to each."""

import copy
import math
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from looprig.engine.sequences.plan import SOURCE
from looprig.lti.arrays import Floats

SETTLING_BAND = 0.02
_STEPS_KEPT = 100
# Slopes this close lie on one straight line, and slopes this far apart make a corner.
_STRAIGHT, _CORNER = 1e-6, 1e-2
_ROUNDING = 16 * np.finfo(float).eps


class Order(NamedTuple):
    """A command that moves the setpoint from ``tick`` on."""

    tick: int
    # Where a sequence's ramp ends. None for any other command.
    end: float | None


@dataclass
class Step:
    """The response to one setpoint change: a jump, or a ramp, which counts from its start."""

    at: float
    start: float
    target: float
    # The times of the setpoint's last move, of the last row seen, and of the first row from which
    # all were within the band.
    arrived_at: float = 0.0
    until: float = 0.0
    settled_at: float | None = None
    beyond: float = 0.0
    iae: float = 0.0
    first_measured: float = 0.0
    # The largest error up to the setpoint's last move, and the largest of all.
    worst_on_the_way: float = 0.0
    worst: float = 0.0
    # Whether the setpoint has rested since its last move, and is not just held back.
    rested: bool = False
    # What the loop's wrap adds to the way from ``start`` to ``target``.
    turns: float = 0.0
    # The command of a sequence whose ramp this is, while the ramp has not reached its end.
    unfinished: Order | None = None

    @property
    def size(self) -> float:
        return self.target - self.start + self.turns

    @property
    def is_ramp(self) -> bool:
        return self.arrived_at > self.at

    @property
    def tracking_error(self) -> float | None:
        """The largest error while the setpoint moved. None for a jump."""
        return self.worst_on_the_way if self.is_ramp else None

    @property
    def overshoot_percent(self) -> float | None:
        """None for a ramp that never came to rest, or whose measurement began past its end."""
        size = self.size
        if self.is_ramp and (not self.rested or (self.first_measured - self.target) * size > 0):
            return None
        return 100 * self.beyond / abs(size)

    @property
    def settling_time(self) -> float | None:
        """Until the error stayed within 2 % of the change. None if it had not by the end."""
        if self.settled_at is None or (self.is_ramp and not self.rested):
            return None
        return self.settled_at - self.at


class SetpointChanges:
    """A ramp ends where the setpoint rests or turns a corner. A curve, as a sine, is one ramp.
    So is a sequence's ramp, however often it is held back or paused.

    A move is a row whose setpoint differs from the one before. What a move belongs to depends on
    the next one, so the rows from a recent move on are held back until that is known.
    """

    def __init__(self, period: float, loop_period: float, wrap: float | None) -> None:
        self.steps: deque[Step] = deque(maxlen=_STEPS_KEPT)
        self._period = period
        self._wrap = wrap
        self._every = round(loop_period / period)
        # Rows of time, setpoint, measurement and area of the error, one in each column.
        self._held: Floats = np.zeros((4, 0))
        self._setpoint = math.nan
        self._tick = -1.0
        # Of the last move: its tick and slope, whether it continued a move or a straight line,
        # and whether rows were missing before it.
        self._last = (-math.inf, math.nan, False, False, False)
        self._orders: list[Order] = []

    def hear(self, command: dict[str, Any]) -> None:
        """Take the event of a command that sets this setpoint."""
        ramps = command.get("source") == SOURCE and "over" in command and "profile" not in command
        # A ramp's first move comes one tick after its command.
        tick = round(command["t"] / self._period) + ramps
        self._orders.append(Order(tick, command["value"] if ramps else None))

    def forget_before(self, t: float) -> None:
        """Drop the commands that no row from this time on, nor one that is held, belongs to."""
        del self._orders[: max(0, self._orders_by(t) - 2)]

    def add(self, times: Floats, setpoints: Floats, measured: Floats, areas: Floats) -> None:
        rows = np.stack([times, setpoints, measured, areas])
        self._judge(np.hstack([self._held, rows]) if self._held.size else rows, final=False)

    def begin_from(self, setpoint: float) -> None:
        """The first row is no change from the measurement, as the loop had this setpoint before."""
        self._setpoint = setpoint

    def judged(self, noise: float) -> list[Step]:
        """The changes so far that ended somewhere else than they began.

        The first change starts from the measurement, and with a setpoint rate so does the one
        after each return to auto. If that is within ``noise`` of the setpoint, it is no change.
        """
        whole = self
        if self._held.size:
            whole = copy.copy(self)
            whole.steps = copy.copy(self.steps)
            if whole.steps:
                whole.steps.append(copy.copy(whole.steps.pop()))
            whole._judge(self._held, final=True)
        steps, before = [], None
        for step in whole.steps:
            from_measurement = step.start == step.first_measured or step.target == before
            if abs(step.size) > (noise if from_measurement else 0.0):
                steps.append(step)
            before = step.target
        return steps

    def _judge(self, rows: Floats, final: bool) -> None:
        times, setpoints, measured, _ = rows
        ticks = np.append(self._tick, np.rint(times / self._period))
        before = np.append(measured[0] if math.isnan(self._setpoint) else self._setpoint, setpoints)
        moves = np.flatnonzero(setpoints != before[:-1])
        undecided = not final and len(moves) > 0 and ticks[-1] - ticks[moves[-1] + 1] < self._every
        end = int(moves[-1]) if undecided else len(times)
        begins = self._beginnings(moves, ticks, before, len(moves) - undecided)

        for start, stop in zip([0, *begins], [*begins, end], strict=True):
            if start == stop:
                continue
            last = self.steps[-1] if self.steps else None
            goes_on = last and last.unfinished and last.unfinished == self._order_at(times[start])
            if begins and start >= begins[0] and not goes_on:
                if last and not last.is_ramp and not last.rested:
                    # A jump to where a ramp starts has no response of its own.
                    self.steps.pop()
                at, origin = float(times[start]), float(before[start])
                self.steps.append(Step(at, origin, origin, first_measured=float(measured[start])))
            if self.steps:
                own_moves = moves[np.searchsorted(moves, start) : np.searchsorted(moves, stop)]
                self._extend(self.steps[-1], rows[:, start:stop], own_moves - start)
        if end:
            self._setpoint, self._tick = float(before[end]), float(ticks[end])
        self._held = rows[:, end:].copy()

    def _orders_by(self, t: float) -> int:
        return bisect_right(self._orders, round(t / self._period), key=lambda order: order.tick)

    def _order_at(self, t: float) -> Order | None:
        count = self._orders_by(t)
        return self._orders[count - 1] if count else None

    def _beginnings(
        self, moves: NDArray[np.intp], ticks: Floats, before: Floats, decided: int
    ) -> list[int]:
        """The rows on which a change begins, among the first ``decided`` moves."""
        if not decided:
            return []
        # Each array starts with the last move of the rows before.
        at = np.append(self._last[0], ticks[moves + 1])
        joined = np.append(self._last[2], ticks[moves] - at[:-1] < self._every)
        after_gap = np.append(self._last[4], ticks[moves + 1] - ticks[moves] > 1)
        spans = np.where(joined[1:], np.diff(at), self._every)
        slopes = np.append(self._last[1], (before[moves + 1] - before[moves]) / spans)

        new, old = slopes[1:], slopes[:-1]
        bend, steeper = abs(new - old), np.fmax(abs(new), abs(old))
        onward = joined[1:] & (np.sign(new) == np.sign(old))
        # Over missing rows the setpoint may have waited, so only its direction can be compared.
        on_line = onward & (
            (bend <= _STRAIGHT * steeper + _ROUNDING * abs(before[moves]))
            | after_gap[1:]
            | after_gap[:-1]
        )
        straight = np.append(self._last[3], on_line)
        line_follows = np.append(on_line[1:], False)
        # The first and the last move of a ramp may be only part of a period's worth.
        after_short_first = onward & ~joined[:-1] & (abs(old) < abs(new))
        short_last = onward & ~line_follows & (abs(new) < abs(old))
        corner = ~on_line & (bend > _CORNER * steeper)
        begins = ~joined[1:] | corner & (
            (line_follows & ~after_short_first) | (straight[:-1] & ~short_last)
        )
        last = decided
        self._last = (at[last], slopes[last], joined[last], straight[last], after_gap[last])
        return [int(row) for row in moves[:decided][begins[:decided]]]

    def _extend(self, step: Step, rows: Floats, moves: NDArray[np.intp]) -> None:
        times, setpoints, measured, areas = rows
        distances = abs(setpoints - measured)
        arrived = int(moves[-1]) if len(moves) else 0
        if len(moves):
            step.target, step.beyond, step.settled_at = float(setpoints[-1]), 0.0, None
            step.arrived_at = float(times[arrived])
            order = self._order_at(step.arrived_at)
            left = order.end - step.target if order and order.end is not None else 0.0
            left = math.remainder(left, self._wrap) if self._wrap else left
            step.unfinished = order if abs(left) > _ROUNDING * abs(step.target) else None
            step.worst_on_the_way = max(step.worst, float(distances[: arrived + 1].max()))
        step.worst = max(step.worst, float(distances.max()))
        step.iae += float(areas.sum())
        step.until = float(times[-1])
        still = round((step.until - step.arrived_at) / self._period) >= self._every
        step.rested = still and not step.unfinished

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
