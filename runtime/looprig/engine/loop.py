"""A control loop: its modes, and the transfers between them."""

import math
from collections import deque
from typing import Final

from looprig.blocks.controller import Controller
from looprig.engine.feedforward import Feedforward
from looprig.engine.inputs import Input
from looprig.engine.journal import Fault
from looprig.engine.sink import READY, TRIPPED, UNHEEDED, Sink

# The values of a row's mode column.
MANUAL: Final = 0
AUTO: Final = 1
SAFE: Final = 2
TRACKING: Final = 3
MODE_NAMES: Final = ("manual", "auto", "safe", "tracking")

# After missed ticks a controller is told of at most this many periods.
MOST_PERIODS_AT_ONCE: Final = 10.0
_REMEMBERED_SAMPLES: Final = 64

# How the controller is next entered.
_RUNNING: Final = 0
_BRIDGE: Final = 1
_TRANSFER: Final = 2
_START: Final = 3


class Loop:
    """Writes its setpoint, demand and mode into three neighbouring cells of the row."""

    def __init__(
        self,
        fault: Fault,
        row: list[float],
        column: int,
        *,
        source: Input,
        sink: Sink,
        controller: Controller | None,
        every: int,
        setpoint: float,
        setpoint_limits: tuple[float, float],
        setpoint_move: float,
        automatic: bool,
        manual: float | None,
        bumpless_start: bool,
        patience_ticks: int,
        operating_point: tuple[float, float],
        fade: float,
        feedforward: Feedforward | None,
    ) -> None:
        self.name = fault.name
        self.source = source
        self.sink = sink
        self.controller = controller
        # The setpoint follows ``target`` at the setpoint rate.
        self.target = setpoint
        self.setpoint = setpoint
        self.setpoint_low = setpoint_limits[0]
        self.setpoint_high = setpoint_limits[1]
        self.setpoint_move = setpoint_move
        self.every = every
        self.automatic = automatic
        # NaN stands for the present output, whatever that is when the loop next runs.
        self.manual = math.nan if manual is None else manual
        self.mode = AUTO if automatic else MANUAL
        self.saturated = False
        self.drives_a_loop = False
        self.outer_failed = False
        self.fault = fault
        self._row = row
        self._column = column
        self._patience_ticks = patience_ticks
        self._measurement_bias = operating_point[0]
        self._output_bias = operating_point[1]
        self._fade = fade
        self._feedforward = feedforward
        self._entry = _START if automatic and not bumpless_start else _TRANSFER
        self._sampled = False
        self._due = 0
        self._last_tick = -every
        self._failing_since = -1
        self._recent: deque[float] = deque(maxlen=_REMEMBERED_SAMPLES)
        self._unseen_move = 0.0

    def set_automatic(self, automatic: bool) -> None:
        if self.automatic and not automatic:
            self.manual = math.nan
        if self.automatic != automatic:
            self.automatic = automatic
            self.interrupt()

    def swap(self, controller: Controller) -> None:
        self.controller = controller
        self.interrupt()

    def interrupt(self) -> None:
        """Have the next step look at the modes again, and enter the controller by a transfer."""
        if self._entry == _BRIDGE:
            self._recent.clear()
        if self._entry != _START:
            self._entry = _TRANSFER

    def show_trip(self) -> None:
        """Record a trip on its own tick, even in a loop that is not due."""
        self.sink.refresh()
        if self.sink.condition == TRIPPED:
            self._stand_by(SAFE)

    def step(self, tick: int) -> None:
        if tick < self._due:
            return
        every = self.every
        passed = tick - self._last_tick
        periods = 1.0 if passed == every else min(passed / every, MOST_PERIODS_AT_ONCE)
        self._last_tick = tick
        self._due = tick - tick % every + every

        measurement = self.source.filtered
        sink = self.sink
        if self.drives_a_loop:
            sink.refresh()
            if sink.paused:
                # Its gap is bridged as one of our own would be.
                measurement = math.nan
        bias = self._output_bias
        if self._feedforward is not None:
            if self._feedforward.advance():
                self.interrupt()
            bias += self._feedforward.value
        if self._entry != _RUNNING or measurement != measurement or sink.condition != READY:
            if not self._enter(tick, measurement, bias, periods):
                return
            periods = 1.0
        else:
            if self.setpoint != self.target:
                self._move_setpoint(periods)
            self._recent.append(measurement)
        if self._unseen_move != 0.0:
            measurement -= self._unseen_move
            self._unseen_move *= self._fade

        controller = self.controller
        assert controller is not None
        zero = self._measurement_bias
        demand = controller.update(self.setpoint - zero, measurement - zero, periods) + bias
        if demand - demand != 0.0:
            self.fault.occur(tick, f"the controller demanded {demand}")
            self._entry = _TRANSFER
            self._hold(tick)
            return
        if self._failing_since >= 0:
            self._failing_since = -1
            if self.fault.active:
                self.fault.clear(tick)
        applied = sink.command(demand, tick)
        self.saturated = applied != demand
        if self.saturated:
            controller.track(applied - bias)
        self.mode = AUTO
        row = self._row
        column = self._column
        row[column] = self.setpoint
        row[column + 1] = demand
        row[column + 2] = 1.0

    def _enter(self, tick: int, measurement: float, bias: float, periods: float) -> bool:
        """Handle every case but undisturbed control. True when the controller is ready to run."""
        good = measurement == measurement
        if good and not self._sampled:
            self._sampled = True
            if self.setpoint_move < math.inf:
                self.setpoint = min(max(measurement, self.setpoint_low), self.setpoint_high)
        self._move_setpoint(periods)
        condition = self.sink.condition
        can_control = self.automatic and condition == READY and not self.outer_failed
        if self._entry == _BRIDGE and good:
            if can_control:
                self._bridge(measurement, (tick - self._failing_since) / self.every + 1.0)
            self._recent.clear()
        if good:
            self._recent.append(measurement)
        elif can_control and self._entry <= _BRIDGE:
            self._entry = _BRIDGE
        else:
            self._recent.clear()

        if can_control and good:
            self._take_over(measurement, bias)
            return True
        if condition == TRIPPED:
            if self.drives_a_loop and good:
                # A quicker inner loop may resume first, and must not chase an old setpoint.
                self.sink.command(self.sink.present(), tick)
            self._stand_by(SAFE)
        elif not self.automatic:
            self._run_manually(tick)
        elif self.outer_failed:
            self.sink.go_safe()
            self._stand_by(SAFE)
        elif condition == UNHEEDED and good:
            self.sink.command(self.sink.present(), tick)
            self._stand_by(TRACKING)
        else:
            if condition != READY:
                self.interrupt()
            self._hold(tick)
        return False

    def _take_over(self, measurement: float, bias: float) -> None:
        controller = self.controller
        assert controller is not None
        zero = self._measurement_bias
        output = self.sink.present() - bias
        if self._entry == _START:
            controller.start(measurement - zero, output)
        elif self._entry == _TRANSFER:
            controller.transfer(self.setpoint - zero, [y - zero for y in self._recent], output)
            self._unseen_move = 0.0
        self._entry = _RUNNING

    def _bridge(self, measurement: float, periods: float) -> None:
        """After a short gap, show the controller one period's share of the measurement's move.

        The rest fades in. A transfer would drop it, and with frequent dropouts the loop would
        lose its proportional action.
        """
        self._unseen_move += (measurement - self._recent[-1]) * (1.0 - 1.0 / periods)

    def _move_setpoint(self, periods: float) -> None:
        move = self.setpoint_move * periods
        self.setpoint = min(max(self.target, self.setpoint - move), self.setpoint + move)

    def _run_manually(self, tick: int) -> None:
        if self.manual != self.manual:
            self.manual = self.sink.present()
            # A hold would otherwise carry the last move on.
            self.sink.freeze()
        self.sink.command(self.manual, tick)
        self._stand_by(MANUAL)
        self._row[self._column + 1] = self.manual

    def _hold(self, tick: int) -> None:
        """Keep the output while patience lasts, then make it safe."""
        if self._failing_since < 0:
            self._failing_since = tick
        inner_decides = self.sink.paused and not math.isnan(self.source.filtered)
        patient = inner_decides or tick - self._failing_since < self._patience_ticks
        if patient and self.mode != SAFE:
            self.sink.freeze()
            self._record(AUTO)
            return
        self.sink.go_safe()
        self.interrupt()
        self._record(SAFE)

    def _stand_by(self, mode: int) -> None:
        self.interrupt()
        self._entry = _TRANSFER
        self._failing_since = -1
        self._record(mode)

    def _record(self, mode: int) -> None:
        self.mode = mode
        self.saturated = False
        self._row[self._column] = self.setpoint
        self._row[self._column + 1] = self.sink.present()
        self._row[self._column + 2] = float(mode)
