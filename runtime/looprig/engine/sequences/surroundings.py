"""The rest of the rig, as one sequence reads it and acts on it."""

import math
from collections.abc import Callable

from looprig.blocks.formulas import Clock, Node
from looprig.engine.commands import Change, Command
from looprig.engine.dispatcher import Dispatcher
from looprig.engine.inputs import Input
from looprig.engine.journal import Journal
from looprig.engine.loops.loop import Loop
from looprig.engine.loops.modes import SAFE
from looprig.engine.outputs import TRIPPED, Output
from looprig.engine.sequences.plan import SOURCE, Step
from looprig.engine.trips import Latch, Trips
from looprig.formulas import Formula


class StepFormulas:
    """The formulas of one step. What they remember begins anew with each visit."""

    def __init__(self, step: Step, clock: Clock, build: Callable[[Formula], Node]) -> None:
        known = len(clock.remembering)
        self.until = build(step.until) if step.until else None
        self.pause_while = build(step.pause_while) if step.pause_while else None
        self.branches = [build(b.when) if b.when else None for b in step.branches]
        self.memories = clock.remembering[known:]
        # These are evaluated once for each visit, and so can remember earlier visits.
        self.values = [build(s.formula) if s.formula else None for s in step.settings]

    def forget(self) -> None:
        for memory in self.memories:
            memory.forget()

    def observe(self) -> None:
        """Show this tick to the functions with memory, whether or not a condition is needed."""
        if self.memories:
            for node in [self.until, self.pause_while, *self.branches]:
                is_met(node)


def is_met(condition: Node | None) -> bool:
    """A condition on a bad signal is not met."""
    value = 0.0 if condition is None else condition.value()
    return value != 0.0 and not math.isnan(value)


class Surroundings:
    """``loops`` and ``outputs`` are those that the sequence moves, directly or through formulas."""

    def __init__(
        self,
        journal: Journal,
        dispatcher: Dispatcher,
        trips: Trips,
        latch: Latch,
        loops: list[Loop],
        outputs: list[Output],
        without_setpoint: dict[str, Input],
    ) -> None:
        self.journal = journal
        self.dispatcher = dispatcher
        self._trips = trips
        self._latch = latch
        self._loops = {loop.name: loop for loop in loops}
        self._outputs = outputs
        # The input of each setpoint that the rig file leaves out, by its settable name.
        self._without_setpoint = without_setpoint

    def obstacle(self) -> str:
        """Why the sequence cannot go on, or nothing."""
        if self._latch.reason:
            return "its timeout has tripped the rig"
        for loop in self._loops.values():
            if loop.output.condition == TRIPPED:
                return f"{loop.name} is tripped"
            if loop.machine.mode == SAFE:
                return f"{loop.name} is safe"
        for coupled in self.dispatcher.coupled.values():
            if coupled.machine.mode == SAFE and coupled.moved[0].output in self._outputs:
                return f"{coupled.name} is safe"
        for output in self._outputs:
            if output.condition == TRIPPED:
                return f"{output.name} is tripped"
        return ""

    def is_latched(self) -> bool:
        """Whether the obstacle will stay until someone resets a trip."""
        return bool(self._latch.reason) or any(output.tripped for output in self._outputs)

    def trip(self, tick: int, reason: str) -> None:
        self._trips.fire(self._latch, tick, reason)

    def present(self, change: Change) -> float:
        """Where a ramp starts. It is infinite for what cannot be set in this run."""
        if not self.dispatcher.can_set(change):
            return math.inf
        source = self.measurement_for(change)
        return self.dispatcher.get(change.target, change.key) if source is None else source.filtered

    def measurement_for(self, change: Change) -> Input | None:
        """The input that stands in for the setpoint of a loop which has never been given one."""
        if self.dispatcher.has_set(change.target, change.key):
            return None
        return self._without_setpoint.get(change.name)

    def command(self, changes: list[Change], tick: int) -> None:
        """Apply these, with an event for each."""
        self.dispatcher.apply(Command(changes, SOURCE), tick)

    def move(self, change: Change, value: float, tick: int) -> None:
        """Set a value along a ramp, without an event."""
        if self.dispatcher.can_set(change):
            self.dispatcher.set(change.target, change.key, value, tick)

    def shown_by(self, change: Change, tick: int) -> int:
        """The first tick on which formulas see a change that is made on this one."""
        loop = self._loops.get(change.target)
        coupled = self.dispatcher.coupled.get(change.target)
        due = loop.due if loop is not None else tick if coupled is None else coupled.due
        return max(tick, due) + 1
