"""A control loop: from a measurement to a demand, and from what was applied to anti-windup."""

import math
from typing import Any, Final

from looprig.blocks.angles import Unwrapper, fold, nearest_turn
from looprig.blocks.controllers.base import Controller
from looprig.blocks.glitches import GapBridge
from looprig.engine.inputs import Input
from looprig.engine.journal import Fault
from looprig.engine.loops import modes
from looprig.engine.loops.feedforward import Feedforward
from looprig.engine.loops.modes import (
    AUTO,
    BRIDGE,
    RESUME,
    RUNNING,
    SAFE,
    START,
    TRANSFER,
    ModeMachine,
)
from looprig.engine.outputs import FAILING, READY, TRIPPED, LoopOutput
from looprig.engine.stage import Stage

# After missed ticks a controller is told of at most this many periods.
MOST_PERIODS_AT_ONCE: Final = 10.0
# A setpoint ramp goes on through a gap for this many periods, and then waits.
_BLIND_RAMP_PERIODS: Final = 5


class Loop(Stage):
    """Writes its setpoint, demand and mode into three neighbouring cells of the row."""

    def __init__(
        self,
        fault: Fault,
        row: list[float],
        column: int,
        *,
        source: Input,
        output: LoopOutput,
        controller: Controller | None,
        machine: ModeMachine,
        every: int,
        setpoint: float,
        setpoint_limits: tuple[float, float],
        setpoint_move: float,
        manual: float | None,
        operating_point: tuple[float, float],
        fade: float,
        feedforward: Feedforward | None,
        wrap: float = 0.0,
    ) -> None:
        self.name = fault.name
        self.source = source
        self.output = output
        self.controller = controller
        self.machine = machine
        self.feedforward = feedforward
        # The setpoint follows ``target`` at the setpoint rate.
        self.target = setpoint
        self.setpoint = setpoint
        self.setpoint_low = setpoint_limits[0]
        self.setpoint_high = setpoint_limits[1]
        self.setpoint_move = setpoint_move
        self.every = every
        # NaN stands for the present output, whatever that is when the loop next runs.
        self.manual = math.nan if manual is None else manual
        # The last demand, and that less what was applied: 0 unless the loop is saturated.
        self.demand = 0.0
        self.excess = 0.0
        self.drives_a_loop = False
        # Whether a later stage says what was applied, and the demand that waits for it, or NaN.
        self.accepts_later = False
        self.limited = math.nan
        # Whether a formula of its setpoint or gains is bad.
        self.unfit = False
        self.fault = fault
        self.guard = source.new_guard(every)
        # The guard and the controller see an angle without its seam.
        self._angle = Unwrapper(wrap) if wrap != 0.0 else None
        self.guard.expect(wrap)
        # The target as it was asked for, which counts again when the limits widen.
        self._asked = setpoint
        row[column] = setpoint
        self._row = row
        self._column = column
        self._measurement_bias = operating_point[0]
        self._output_bias = operating_point[1]
        self._fade = fade
        self.due = 0
        self._last_tick = -every
        self._sampled = False
        self._expected = 0.0
        # The measurement that the controller last ran on.
        self._last_measurement = 0.0
        self._bridge = GapBridge()
        # What the last demand was made from, until it has been accepted.
        self._error = 0.0
        self._setpoint_step = 0.0
        self._bias = 0.0
        # A controller that was swapped out in saturation, and whose integral is to be kept.
        self._predecessor: Controller | None = None
        # How the controller was last entered, in case that sample turns out to have been wrong.
        self.entered_by = RUNNING
        self.entered_at_tick = 0
        self.entered_at_sample = 0
        self._entered_from = 0.0
        self.entry_move = 0.0
        self._reenter_from = math.nan

    def set_automatic(self, automatic: bool) -> None:
        if self.machine.automatic == automatic:
            return
        if not automatic:
            self.manual = math.nan
            self._expected = 0.0
            self.source.forget_levels()
        self.machine.automatic = automatic
        self.machine.interrupt()

    def aim_at(self, setpoint: float) -> None:
        self._asked = setpoint
        self.target = min(max(setpoint, self.setpoint_low), self.setpoint_high)

    def limit_setpoint(self, low: float, high: float) -> None:
        self.setpoint_low = low
        self.setpoint_high = high
        self.aim_at(self._asked)

    def nearest(self, value: float, reference: float) -> float:
        """Where the loop wraps, the same angle on the turn that is nearest to ``reference``."""
        return value if self._angle is None else nearest_turn(value, reference, self._angle.period)

    def show_demand(self, demand: float) -> None:
        """Put a demand where formulas read it."""
        self._row[self._column + 1] = demand

    def swap(self, controller: Controller) -> None:
        at_limit = not self.output.low < self.output.present() < self.output.high
        if at_limit and self.excess != 0.0 and self.machine.entry == RUNNING:
            self._predecessor = self.controller
        if self.controller is not None:
            controller.inherit(self.controller)
        self.controller = controller
        self.machine.interrupt()

    def state_name(self) -> str:
        return f"loops.{self.name}"

    def save_state(self, tick: int) -> dict[str, Any]:
        """The integral is saved as an operating point, from which any controller can take over."""
        if not self.machine.automatic:
            return {} if math.isnan(self.manual) else {"manual": self.manual}
        if self.controller is None or self.machine.entry > RESUME:
            return {}
        zero, measurement = self._measurement_bias, self._last_measurement
        setpoint = measurement + self._error - zero
        demand = self.controller.steady_demand(setpoint, measurement - zero)
        if math.isnan(demand):
            demand = self.demand - self._bias
        return {"setpoint": setpoint + zero, "measurement": measurement, "demand": demand}

    def restore_state(self, state: dict[str, Any]) -> None:
        if not self.machine.automatic:
            self.manual = float(state.get("manual", self.manual))
        elif "demand" in state and self.controller is not None:
            zero, setpoint = self._measurement_bias, float(state["setpoint"])
            self._last_measurement = float(state["measurement"])
            self._error = setpoint - self._last_measurement
            self.demand = float(state["demand"])
            if self._angle is not None:
                # The controller's state belongs to the turn that the angle had reached.
                self._angle.follow(self._last_measurement)
            if self.controller.switches:
                self.controller.limit(self.output.low, self.output.high)
            self.controller.transfer(setpoint - zero, [self._last_measurement - zero], self.demand)
            self.machine.entry = RESUME

    def show_trip(self) -> None:
        """Record a trip on its own tick, even in a loop that is not due."""
        self.output.refresh()
        if self.output.condition == TRIPPED:
            self.machine.stand_by(SAFE, self.output.outage)
            self._record()

    def run(self, tick: int) -> None:
        if tick >= self.due and self.make_demand(tick):
            limited = self.output.command(self.demand, tick)
            if self.accepts_later:
                self.limited = limited
            else:
                self.accept(limited)

    def make_demand(self, tick: int) -> bool:
        """Run one period. True if the controller has made a ``demand``, to be passed on."""
        every = self.every
        passed = tick - self._last_tick
        periods = 1.0 if passed == every else min(passed / every, MOST_PERIODS_AT_ONCE)
        self._last_tick = tick
        self.due = tick - tick % every + every

        machine = self.machine
        driven = self.output
        if self.target != self._expected and machine.automatic:
            self._expected = self.target
            self.guard.expect(self.target)
            self.source.expect(self.guard.level())
        measurement = self.source.filtered
        if self._angle is not None:
            measurement = self._angle.follow(measurement)
        measurement = self.guard.screen(measurement)
        if self.unfit:
            measurement = math.nan
        if self.drives_a_loop:
            driven.refresh()
        bias = self._output_bias
        if self.feedforward is not None:
            # What it jumps by after an outage is new to the integral that the loop resumes with.
            if self.feedforward.advance() and machine.entry != RESUME:
                machine.interrupt()
            bias += self.feedforward.value
        entering = (
            machine.entry != RUNNING
            or math.isnan(measurement)
            or driven.condition != READY
            or driven.paused
        )
        if entering:
            if not self._enter(tick, measurement, bias, periods):
                return False
            periods = 1.0
        elif self.setpoint != self.target:
            self._move_setpoint(periods)
        self._last_measurement = measurement
        if self._bridge.unseen != 0.0:
            measurement = self._bridge.show(measurement)

        controller = self.controller
        assert controller is not None
        zero = self._measurement_bias
        setpoint = self.setpoint
        if self._angle is not None:
            setpoint = self.nearest(setpoint, measurement)
        if controller.switches:
            # Its two values are the limits of the moment, to the last bit.
            bias = 0.0
            controller.limit(driven.low, driven.high)
        demand = controller.update(setpoint - zero, measurement - zero, periods) + bias
        if demand - demand != 0.0:  # infinite or NaN
            self.fault.occur(tick, f"the controller demanded {demand}")
            machine.interrupt()
            self._stand_aside(machine.wait(tick, False), tick, True)
            return False
        if entering:
            machine.failing_since = -1
            machine.mode = AUTO
            if self.fault.active:
                self.fault.clear(tick)
        row = self._row
        column = self._column
        self._error = setpoint - measurement
        started = entering and self.entered_by == START
        self._setpoint_step = self._error if started else self.setpoint - row[column]
        if self._angle is not None:
            self._setpoint_step = self.nearest(self._setpoint_step, 0.0)
        self._bias = bias
        self.demand = demand
        row[column] = self.setpoint
        row[column + 1] = demand
        row[column + 2] = 1.0
        return True

    def accept(self, applied: float) -> None:
        """Learn what became of the demand, for anti-windup."""
        controller = self.controller
        assert controller is not None
        demand = self.demand
        self.excess = demand - applied
        if applied != demand:
            side = self.output.blocked_side or (1 if demand > applied else -1)
            bias = self._bias
            controller.saturate(
                side, demand - bias, applied - bias, self._error, self._setpoint_step
            )
            return
        if controller.saturation:
            controller.desaturate()
        if controller.switches:
            # So that an outer loop does not wind up while this one cannot follow it.
            controller.saturation = controller.stalled_side()
            self.excess = controller.saturation * (self.output.high - self.output.low)
        if self._last_tick == self.entered_at_tick and self.entered_by >= TRANSFER:
            self.entry_move = abs(applied - self._entered_from)

    def enter_again(self, keep_output: bool) -> None:
        """Do the last entry over, from the output of that time if ``keep_output``."""
        if not math.isnan(self.source.filtered):
            self.guard.rest(self.nearest(self.source.filtered, self.guard.shown))
        if self.feedforward is not None and self.entered_by >= TRANSFER:
            self.feedforward.restart()
        self._bridge.unseen = 0.0
        if self.entered_by != BRIDGE and self.machine.mode == AUTO:
            self.machine.entry = self.entered_by
            self._sampled = False
            self._reenter_from = self._entered_from if keep_output else math.nan
            self.due = 0

    def _enter(self, tick: int, measurement: float, bias: float, periods: float) -> bool:
        """Handle every case but undisturbed control. True when the controller is ready to run."""
        machine = self.machine
        good = not math.isnan(measurement)
        was_running, was_in_control = machine.entry == RUNNING, machine.mode == AUTO
        gap = (tick - machine.failing_since) / self.every if machine.failing_since >= 0 else 0.0
        action = machine.decide(tick, good, self.output)
        if self.controller is not None:
            self.controller.coast(self.output.present() - bias, periods)

        # A ramp starts from the measurement, on the first sample and whenever control returns.
        if good and (not self._sampled or (action == modes.CONTROL and not was_in_control)):
            self._sampled = True
            if self.setpoint_move < math.inf:
                shown = measurement - (0.0 if self._angle is None else self._angle.offset)
                self.setpoint = min(max(shown, self.setpoint_low), self.setpoint_high)
        if action != modes.HOLD or gap < _BLIND_RAMP_PERIODS:
            self._move_setpoint(periods)

        if action == modes.CONTROL:
            self._take_over(measurement, bias, gap)
            return True
        if was_running and self.output.condition == FAILING and self.excess == 0.0:
            # The last demand never arrived.
            assert self.controller is not None
            self.controller.track(self.output.present() - bias)
        self._stand_aside(action, tick, good)
        return False

    def _take_over(self, measurement: float, bias: float, gap: float) -> None:
        controller = self.controller
        assert controller is not None
        entry, self.machine.entry = self.machine.entry, RUNNING
        present = self.output.present() if math.isnan(self._reenter_from) else self._reenter_from
        self._reenter_from = math.nan
        self.entered_by = entry
        self.entered_at_tick = self._last_tick
        self.entered_at_sample = self.source.samples
        self._entered_from = present
        self.entry_move = 0.0
        self.source.watch()
        if entry == BRIDGE:
            if controller.switches:
                return
            harmless = controller.harmless_error(self.setpoint)
            self._bridge.begin(measurement - self._last_measurement, gap, harmless, self._fade)
            return
        self._bridge.unseen = 0.0
        controller.guard = self.guard
        controller.limit(self.output.low - bias, self.output.high - bias)
        self.source.expect(self.guard.level())
        controller.desaturate()
        zero = self._measurement_bias
        setpoint = self.nearest(self.setpoint, measurement) - zero
        measurement, output = measurement - zero, present - bias
        if entry == START:
            controller.start(measurement, output)
        elif entry == RESUME:
            controller.resume(setpoint, measurement)
        elif self._predecessor is not None:
            controller.succeed(self._predecessor, setpoint, measurement, output)
            self._predecessor = None
        else:
            controller.transfer(setpoint, [y - zero for y in self.guard.recent], output)

    def _move_setpoint(self, periods: float) -> None:
        move = self.setpoint_move * periods
        target, before = self.nearest(self.target, self.setpoint), self.setpoint
        self.setpoint = min(max(target, before - move), before + move)
        if self.setpoint == target:
            self.setpoint = self.target
        elif self._angle is not None and target != self.target:
            # The short way leads across the seam.
            signed, period = min(before, self.target) < 0.0, self._angle.period
            if fold(self.target, period, signed) == self.target:
                self.setpoint = fold(self.setpoint, period, signed)

    def _stand_aside(self, action: int, tick: int, good: bool) -> None:
        """Do what the mode machine decided, other than to control."""
        driven = self.output
        if action == modes.HOLD:
            driven.freeze()
        elif action == modes.GO_SAFE:
            driven.go_safe()
        elif action == modes.OBEY_OPERATOR:
            if math.isnan(self.manual):
                self.manual = driven.present()
                # A hold would otherwise carry the last move on.
                driven.freeze()
            driven.command(self.manual, tick)
        elif self.drives_a_loop and good:
            # The inner loop may resume before this one does, and must not chase an old setpoint.
            driven.command(driven.present(), tick)
        self._record()
        if action == modes.OBEY_OPERATOR:
            self._row[self._column + 1] = self.manual

    def _record(self) -> None:
        self.excess = 0.0
        self._predecessor = None
        self._row[self._column] = self.setpoint
        self._row[self._column + 1] = self.output.present()
        self._row[self._column + 2] = float(self.machine.mode)
