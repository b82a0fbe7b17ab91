"""The checks that hold each row to a limit."""

import math

import numpy as np
from numpy.typing import NDArray

from looprig.sim_interface import Floats, Rig, safe_of
from looprig.sim_interface.soak import (
    SAFE,
    ExpectTable,
    Samples,
    limits_of,
    mode_column,
    range_of,
    resolution_of,
)
from looprig_sims.soak.findings import Breach, Measure

_ROUNDING = 1e-9


class Expectation:
    """One of the user's limits. A bad sample says nothing of the plant, and is passed over."""

    def __init__(self, rig: Rig, table: ExpectTable) -> None:
        self._table = table
        self._unit = rig.units()[table.signal]
        self._first = rig.ticks(table.after) * rig.period
        self._end = math.inf if table.before is None else rig.ticks(table.before) * rig.period
        self._lowest, self._highest = math.inf, -math.inf
        self._reached_at: float | None = None

    def judge(self, rows: Samples) -> list[Breach]:
        name, (low, high) = self._table.signal, self._table.between
        within = slice(*np.searchsorted(rows["t"], [self._first, self._end]))
        times, values = rows["t"][within], rows[name][within]
        if self._reached_at is None and len(times):
            self._reached_at = float(times[0])
        self._lowest = float(np.fmin.reduce(values, initial=self._lowest))
        self._highest = float(np.fmax.reduce(values, initial=self._highest))
        message = "{} is {:.6g}, outside the expected [{:g}, {:g}]".format
        return [
            Breach("expect", name, float(times[at]), message(name, values[at], low, high))
            for at in _first((values < low) | (values > high))
        ]

    def finish(self) -> list[Breach]:
        if self._reached_at is None or self._lowest <= self._highest:
            return []
        name = self._table.signal
        message = f"{name} has no good sample to hold against its expected limits"
        return [Breach("expect", name, self._reached_at, message)]

    def measures(self) -> list[Measure]:
        table = self._table
        if self._lowest > self._highest:
            return []
        span = f" after {table.after:.10g} s" if table.after else ""
        span += f" before {table.before:.10g} s" if table.before else ""
        return [
            Measure(f"lowest {table.signal}{span}", self._lowest, self._unit, low_is_bad=True),
            Measure(f"highest {table.signal}{span}", self._highest, self._unit),
        ]


class OutputBounds:
    """An output is finite, and within its limits and its rate, unless it is going safe."""

    def __init__(self, rig: Rig, name: str) -> None:
        table = rig.outputs[name]
        self._name = name
        self._loop = rig.graph.driver(name)
        self._safe = math.nan if (safe := safe_of(rig, name)) is None else safe
        self._write_period = rig.device_of(name).setup.period
        self._steps = table.incremental is not None
        # A relay's rows show on and off, while its limits and rate hold for their mean.
        self._limits = range_of(rig, name) if table.time_proportion else limits_of(rig, name)
        self._rate = math.inf if table.time_proportion else table.max_rate or math.inf
        self._code = table.incremental.step if table.incremental else resolution_of(rig, name)
        self._last = (math.nan, math.nan)
        self._has_permit = table.permit is not None
        # When its limits were set. They hold at once, however far the output must move for them.
        self.limited_at: list[float] = []

    def judge(self, rows: Samples) -> list[Breach]:
        name, (low, high) = self._name, self._limits
        times, values = rows["t"], rows[name]
        before = np.append(self._last[1], values[:-1])
        seconds = np.maximum(np.diff(times, prepend=self._last[0]), self._write_period)
        self._last = times[-1], values[-1]

        rounding = _ROUNDING * (abs(values) + self._code)
        at_safe = abs(values - self._safe) <= self._code / 2 + rounding
        # A stepper may need several writes to get there.
        going_safe = at_safe | self._steps
        if self._loop is not None:
            going_safe &= (rows[mode_column(self._loop)] == SAFE) | (at_safe & self._has_permit)
        outside = ((values < low - rounding) | (values > high + rounding)) & ~at_safe & ~going_safe
        # From a safe value outside the limits, an output comes back to them at once.
        moves = np.minimum(abs(values - before), abs(values - before.clip(low, high)))
        for at in self.limited_at:
            moves[(times >= at) & (times - seconds < at + self._write_period / 2)] = 0.0
        self.limited_at = [at for at in self.limited_at if at + self._write_period >= times[-1]]
        allowed = self._rate * seconds * (1 + _ROUNDING) + self._code + rounding

        def breaches(
            check: str, broken: NDArray[np.bool_], text: str, shown: Floats
        ) -> list[Breach]:
            return [
                Breach(check, name, float(times[at]), f"{name} {text.format(shown[at])}")
                for at in _first(broken)
            ]

        too_fast = f"moves {{:.6g}} a second, more than its max_rate of {self._rate:g}"
        return [
            *breaches("finite", ~np.isfinite(values), "is {}", values),
            *breaches("limits", outside, f"is {{:.6g}}, outside [{low:g}, {high:g}]", values),
            *breaches("rate", (moves > allowed) & ~going_safe, too_fast, moves / seconds),
        ]


def _first(broken: NDArray[np.bool_]) -> list[int]:
    return [int(broken.argmax())] if broken.any() else []
