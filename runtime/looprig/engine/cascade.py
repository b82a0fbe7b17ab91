"""An inner loop as the thing that an outer loop drives."""

import math

from looprig.engine.loop import AUTO, Loop
from looprig.engine.sink import READY, TRIPPED, UNHEEDED, Sink


class InnerSetpoint(Sink):
    def __init__(self, inner: Loop, outer_every: int) -> None:
        super().__init__()
        # How far the inner setpoint's rate limit lets it move in one period of the outer loop.
        self._reach = inner.setpoint_move * max(1.0, outer_every / inner.every)
        self._inner = inner
        self._begun = False

    def refresh(self) -> None:
        inner = self._inner
        inner.sink.refresh()
        below = inner.sink.condition
        blind = math.isnan(inner.source.filtered)
        self.paused = False
        if below == TRIPPED:
            self.condition = TRIPPED
        elif below == READY and inner.automatic and (inner.mode == AUTO or not blind):
            self.condition = READY
            self.paused = blind or inner.sink.paused
        else:
            self.condition = UNHEEDED

    def present(self) -> float:
        """The inner setpoint while that loop controls, and its measurement otherwise."""
        inner = self._inner
        measurement = inner.source.filtered
        if math.isnan(measurement) or (self._begun and inner.automatic and inner.mode == AUTO):
            return inner.target
        return measurement

    def command(self, demand: float, tick: int) -> float:
        inner = self._inner
        self._begun = self._begun or not math.isnan(inner.source.filtered)
        inner.outer_failed = False
        inner.target = min(max(demand, inner.setpoint_low), inner.setpoint_high)
        if self.condition == READY and (inner.saturated or inner.fault.active):
            return inner.source.filtered
        if self.condition != READY and inner.mode != AUTO:
            inner.setpoint = inner.target
        return min(max(inner.target, inner.setpoint - self._reach), inner.setpoint + self._reach)

    def freeze(self) -> None:
        inner = self._inner
        if not self._begun and not math.isnan(inner.source.filtered):
            self.command(inner.source.filtered, 0)

    def go_safe(self) -> None:
        self._inner.outer_failed = True
        self._inner.interrupt()
