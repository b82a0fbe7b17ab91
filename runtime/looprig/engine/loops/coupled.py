"""A loop of several measurements and outputs, with the modes of a single loop."""

import math
from collections.abc import Callable
from typing import Any

from looprig.blocks.controllers.coupled import CoupledController
from looprig.blocks.glitches import FirstSample
from looprig.engine.inputs import Input
from looprig.engine.journal import Fault
from looprig.engine.loops import modes
from looprig.engine.loops.loop import MOST_PERIODS_AT_ONCE
from looprig.engine.loops.modes import AUTO, RUNNING, SAFE, START, TRANSFER, ModeMachine
from looprig.engine.outputs import READY, TRIPPED, LoopOutput, Output
from looprig.engine.stage import Stage


class Measured:
    """One measurement of a coupled loop, and its setpoint. ``key`` is that setpoint's name."""

    def __init__(
        self,
        key: str,
        source: Input,
        machine: ModeMachine,
        every: int,
        *,
        column: int,
        setpoint: float,
        limits: tuple[float, float],
        move: float,
        zero: float,
        span: float,
    ) -> None:
        self.key = key
        self.source = source
        self.machine = machine
        self.column = column
        self.low = limits[0]
        self.high = limits[1]
        self.move = move
        self.zero = zero
        self.span = span
        self.guard = source.new_guard(every)
        self.first = FirstSample()
        self.samples = 0
        self.value = math.nan
        # The setpoint follows ``target`` at the setpoint rate.
        self.setpoint = self.target = self.limited(setpoint)
        self.aim_at(setpoint)

    def aim_at(self, setpoint: float) -> None:
        self.target = self.limited(setpoint)
        self.guard.expect(self.target)
        self.source.expect(self.guard.level())

    def limited(self, setpoint: float) -> float:
        return min(max(setpoint, self.low), self.high)

    def next_setpoint(self, before: float, target: float, periods: int) -> float:
        move = self.move * periods
        return min(max(target, before - move), before + move)

    def nearest(self, value: float, reference: float) -> float:
        """As ``Loop.nearest``. A coupled loop knows no angles."""
        return value

    def is_belied(self) -> bool:
        """True once, if later samples show that the controller was entered on a wrong one."""
        if not self.first.watching or self.samples == self.source.samples:
            return False
        self.samples = self.source.samples
        return self.first.is_belied(self.source.unchecked) and self.first.is_large()


class Moved:
    """One output of a coupled loop. ``key`` is the name of its manual value."""

    def __init__(self, key: str, output: Output, column: int, zero: float, manual: float) -> None:
        self.key = key
        self.output = output
        self.column = column
        self.zero = zero
        # NaN stands for the present output, whatever that is when the loop next runs.
        self.manual = manual
        self.commanded = math.nan

    def applied(self) -> float:
        """What the last period's command came to."""
        output = self.output
        heeded = output.condition == READY and not output.barred
        return self.commanded if heeded and not math.isnan(self.commanded) else output.present()


class CoupledLoop(Stage):
    """One bad measurement, failing output or trip takes the whole loop out of control."""

    def __init__(
        self,
        fault: Fault,
        row: list[float],
        mode_column: int,
        *,
        measured: list[Measured],
        moved: list[Moved],
        controller: CoupledController | None,
        machine: ModeMachine,
        every: int,
        period: float,
    ) -> None:
        self.name = fault.name
        self.fault = fault
        self.measured = measured
        self.moved = moved
        self.machine = machine
        self.controller: CoupledController | None = None
        self.due = 0
        # From this loop's name, a setpoint's key and some ticks, it gives the scheduled values.
        self.foresee: Callable[[str, str, list[int]], list[float]] | None = None
        self._row = row
        self._mode_column = mode_column
        self._every = every
        self._period = period
        # The condition of all the outputs together.
        self._outputs = LoopOutput(0.0, 0.0)
        self._last_tick = -1
        self._entered_by = RUNNING
        self._entered_from: list[float] = []
        # The outputs that the next entry starts from, in place of the present ones.
        self._enter_from: list[float] = []
        self._demands: list[float] = []
        for part in measured:
            row[part.column] = part.setpoint
        if controller is not None:
            self._install(controller)

    def swap(self, controller: CoupledController) -> None:
        self._install(controller)
        self._last_tick = -1
        self.machine.interrupt()

    def set_automatic(self, automatic: bool) -> None:
        if self.machine.automatic != automatic:
            for part in self.moved:
                part.manual = math.nan
            self.machine.automatic = automatic
            self.machine.interrupt()

    def get(self, key: str) -> float:
        """A setpoint or a manual value."""
        for measured in self.measured:
            if measured.key == key:
                return measured.target
        part = self._moved_by(key)
        stale = self.machine.automatic or math.isnan(part.manual)
        return part.output.present() if stale else part.manual

    def set(self, key: str, value: float) -> None:
        for measured in self.measured:
            if measured.key == key:
                measured.aim_at(value)
                return
        self._moved_by(key).manual = value

    def status(self) -> dict[str, object]:
        return {
            "selected_mode": "auto" if self.machine.automatic else "manual",
            "targets": {part.source.name: part.target for part in self.measured},
        }

    def state_name(self) -> str:
        return f"loops.{self.name}"

    def save_state(self, tick: int) -> dict[str, Any]:
        """The outputs alone. A resumed run transfers from them without a bump."""
        if not self.machine.automatic:
            return {"manual": {p.key: p.manual for p in self.moved if not math.isnan(p.manual)}}
        return {"outputs": self._demands} if self._demands and self.machine.mode == AUTO else {}

    def restore_state(self, state: dict[str, Any]) -> None:
        if not self.machine.automatic:
            for key, value in state.get("manual", {}).items():
                self.set(key, float(value))
        elif "outputs" in state:
            self._enter_from = [float(value) for value in state["outputs"]]
            self.machine.entry = TRANSFER

    def run(self, tick: int) -> None:
        self._refresh()
        if tick < self.due and (self._outputs.condition != TRIPPED or self.machine.mode == SAFE):
            return
        every = self._every
        periods = 1 if self._last_tick < 0 else tick // every - self._last_tick // every
        if self.controller is not None and self._last_tick >= 0 and periods:
            self._catch_up(self.controller, periods)
        self._last_tick = tick
        self.due = tick - tick % every + every
        good = self._measure()
        action = self.machine.decide(tick, good, self._outputs)
        if action == modes.CONTROL:
            if self._control(tick, periods):
                return
            action = self.machine.wait(tick, False)
        elif self.controller is not None and periods:
            self.controller.observe(self._measurements() if good else [])
        self._stand_aside(action, tick)

    def _install(self, controller: CoupledController) -> None:
        """The guards learn what one sample would do to the outputs."""
        self.controller = controller
        spans = [part.output.high - part.output.low for part in self.moved]
        gains = controller.immediate_gains()
        for i, part in enumerate(self.measured):
            share = max([abs(row[i]) / spans[j] for j, row in enumerate(gains)], default=0.0)
            part.guard.scale_to(1.0, max(share, 3.0 / part.span))

    def _moved_by(self, key: str) -> Moved:
        return next(part for part in self.moved if part.key == key)

    def _refresh(self) -> None:
        worst, outage = READY, True
        for part in self.moved:
            worst = max(worst, part.output.condition)
            outage = outage and not part.output.tripped
        self._outputs.condition = worst
        self._outputs.outage = outage

    def _catch_up(self, controller: CoupledController, periods: int) -> None:
        """Tell the controller what was applied in the last period, and in any that were missed."""
        applied = [part.applied() - part.zero for part in self.moved]
        controller.accept(applied)
        for _ in range(min(periods, int(MOST_PERIODS_AT_ONCE)) - 1):
            controller.observe([])
            controller.accept(applied)

    def _measure(self) -> bool:
        good = True
        for part in self.measured:
            if self.machine.entry == RUNNING and part.is_belied():
                part.source.drop_first_sample()
                part.guard.rest(part.source.filtered)
                self.machine.entry = self._entered_by
                self._enter_from = self._entered_from
            part.value = part.guard.screen(part.source.filtered)
            good = good and not math.isnan(part.value)
        return good

    def _measurements(self) -> list[float]:
        return [part.value - part.zero for part in self.measured]

    def _control(self, tick: int, periods: int) -> bool:
        """False if the controller has no finite demand."""
        controller, machine = self.controller, self.machine
        assert controller is not None
        entry = machine.entry
        for part in self.measured:
            if part.move < math.inf and (entry >= TRANSFER or machine.mode != AUTO):
                part.setpoint = part.limited(part.value)
            part.setpoint = part.next_setpoint(part.setpoint, part.target, max(1, periods))
        setpoints = [part.setpoint - part.zero for part in self.measured]
        self._tell_limits(controller)
        if entry >= TRANSFER:
            self._enter(controller, entry, setpoints)
        coming = self._coming(tick, controller.preview)
        demands = controller.update(setpoints, self._measurements(), coming)
        if not all(math.isfinite(demand) for demand in demands):
            self.fault.occur(tick, controller.failure or f"the controller demanded {demands}")
            if not controller.failure:
                machine.interrupt()
            return False
        machine.entry, machine.mode, machine.failing_since = RUNNING, AUTO, -1
        if self.fault.active:
            self.fault.clear(tick)
        for j, moved in enumerate(self.moved):
            self._row[moved.column] = demands[j] + moved.zero
            moved.commanded = moved.output.command(demands[j] + moved.zero, tick)
        self._demands = [moved.commanded for moved in self.moved]
        self._record()
        return True

    def _tell_limits(self, controller: CoupledController) -> None:
        low: list[float] = []
        high: list[float] = []
        moves: list[float] = []
        for part in self.moved:
            output = part.output
            # An output without its permit stays where it is, and the others may make up for it.
            low.append((output.present() if output.barred else output.low) - part.zero)
            high.append((output.present() if output.barred else output.high) - part.zero)
            moves.append(output.max_rate * self._period)
        controller.limit(low, high, moves)

    def _enter(self, controller: CoupledController, entry: int, setpoints: list[float]) -> None:
        outputs = self._enter_from or [part.output.present() for part in self.moved]
        if outputs is not self._entered_from:
            for measured in self.measured:
                measured.first.watch(measured.source.unchecked)
                measured.samples = measured.source.samples
        self._entered_by, self._entered_from, self._enter_from = entry, outputs, []
        deviations = [outputs[j] - part.zero for j, part in enumerate(self.moved)]
        if entry == START:
            controller.start(self._measurements(), deviations)
        else:
            controller.transfer(setpoints, self._measurements(), deviations)

    def _coming(self, tick: int, periods: int) -> list[list[float]]:
        """The setpoints of the next periods, as the schedule and the setpoint rates make them."""
        if not periods or self.foresee is None:
            return []
        first = tick - tick % self._every
        ticks = [first + self._every * ahead for ahead in range(1, periods + 1)]
        coming: list[list[float]] = [[] for _ in ticks]
        for part in self.measured:
            setpoint = part.setpoint
            for ahead, target in enumerate(self.foresee(self.name, part.key, ticks)):
                if target != setpoint:
                    setpoint = part.next_setpoint(setpoint, part.limited(target), 1)
                coming[ahead].append(setpoint - part.zero)
        return coming

    def _stand_aside(self, action: int, tick: int) -> None:
        for part in self.moved:
            output = part.output
            part.commanded = math.nan
            if action == modes.HOLD:
                output.freeze()
            elif action != modes.OBEY_OPERATOR:
                # With one output tripped, the others have no controller either.
                output.go_safe()
                if not self._outputs.outage:
                    part.manual = math.nan
            else:
                if math.isnan(part.manual):
                    part.manual = output.present()
                    output.freeze()
                part.commanded = output.command(part.manual, tick)
            obeys = action == modes.OBEY_OPERATOR
            self._row[part.column] = part.manual if obeys else output.present()
        if self.machine.mode != AUTO:
            for measured in self.measured:
                measured.setpoint = measured.target
        self._record()

    def _record(self) -> None:
        for part in self.measured:
            self._row[part.column] = part.setpoint
        self._row[self._mode_column] = float(self.machine.mode)
