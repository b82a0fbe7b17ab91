"""An inner loop as the thing that an outer loop drives."""

import math

from looprig.engine.loops.loop import Loop
from looprig.engine.loops.modes import AUTO
from looprig.engine.outputs import FAILING, READY, TRIPPED, UNHEEDED, LoopOutput


class InnerSetpoint(LoopOutput):
    def __init__(self, inner: Loop, outer_every: int) -> None:
        super().__init__(inner.setpoint_low, inner.setpoint_high)
        self.inner = inner
        # Whether the inner setpoint has been commanded. Until then it is the inner measurement.
        self.begun = False
        self._inner_periods = max(1.0, outer_every / inner.every)

    def refresh(self) -> None:
        inner = self.inner
        machine = inner.machine
        inner.output.refresh()
        below = inner.output.condition
        cut_off = below == FAILING or inner.unfit or math.isnan(self._measurement())
        self.paused = False
        if below == TRIPPED:
            self.condition = TRIPPED
            self.outage = inner.output.outage
        elif below != UNHEEDED and machine.automatic and (machine.mode == AUTO or not cut_off):
            self.condition = READY
            self.paused = cut_off or inner.output.paused
        else:
            self.condition = UNHEEDED
            self.outage = machine.automatic and (below != UNHEEDED or inner.output.outage)

    def present(self) -> float:
        """The inner setpoint while that loop controls, and its measurement otherwise."""
        inner = self.inner
        measurement = self._measurement()
        controls = inner.machine.automatic and inner.machine.mode == AUTO
        return inner.target if math.isnan(measurement) or (self.begun and controls) else measurement

    def command(self, demand: float, tick: int) -> float:
        inner = self.inner
        self.begun = self.begun or not math.isnan(self._measurement())
        self.blocked_side = 0
        inner.machine.outer_failed = False
        last_setpoint = inner.setpoint
        inner.aim_at(demand)
        if self.condition == READY and (inner.excess != 0.0 or inner.fault.active):
            return inner.nearest(self._followed_setpoint(last_setpoint), inner.target)
        if self.condition != READY and inner.machine.mode != AUTO:
            inner.setpoint = inner.target
        # How far the inner setpoint's rate limit lets it move in one period of the outer loop.
        reach = inner.setpoint_move * self._inner_periods
        setpoint = inner.nearest(inner.setpoint, inner.target)
        return min(max(inner.target, setpoint - reach), setpoint + reach)

    def _followed_setpoint(self, setpoint: float) -> float:
        """The setpoint that the saturated inner loop is in effect following."""
        inner = self.inner
        controller = inner.controller
        assert controller is not None
        # Noise saturates the inner loop now on this side and now on that, and neither lasts.
        self.blocked_side = 2 * controller.saturation
        gain = controller.resting_gain()
        if gain:
            # Without integral action its measurement stays away from its setpoint in any case.
            return setpoint - inner.excess / gain
        return inner.source.filtered

    def _measurement(self) -> float:
        """The inner loop's sample, which that loop has not screened yet. NaN if it is wild."""
        sample = self.inner.source.filtered
        guard = self.inner.guard
        return math.nan if guard.is_wild(self.inner.nearest(sample, guard.shown)) else sample

    def is_saturated(self) -> bool:
        return self.inner.excess != 0.0 or self.inner.output.is_saturated()

    def freeze(self) -> None:
        if not self.begun and not math.isnan(self._measurement()):
            self.command(self._measurement(), 0)

    def go_safe(self) -> None:
        self.inner.machine.outer_failed = True
        self.inner.machine.note_outage()
