"""The stages that evaluate a rig's formulas for inputs, outputs and permits."""

import math
from typing import Any, Final

from looprig.blocks.formulas import Clock, Node
from looprig.engine.inputs import Input
from looprig.engine.journal import Fault
from looprig.engine.outputs import TRIPPED, Output
from looprig.engine.stage import Part, Stage

# For this many periods an output whose formula is bad holds. Then it goes safe.
_PATIENCE_PERIODS: Final = 5


class OutputValue(Node):
    """An output as a formula reads it."""

    def __init__(self, output: Output) -> None:
        self._output = output

    def value(self) -> float:
        return self._output.value()


class Expression:
    """A formula, with the names and nodes of the signals that it reads."""

    def __init__(self, node: Node, signals: dict[str, Node]) -> None:
        self.node = node
        self._signals = signals

    def why_bad(self, subject: str) -> str:
        for name, signal in self._signals.items():
            if math.isnan(signal.value()):
                return f"{subject} reads {name}, which is bad"
        return f"{subject} has no value, as when it divides by 0 or takes the root of a negative"


class ComputedInput(Stage):
    def __init__(self, signal: Input, formula: Expression, sources: list[str]) -> None:
        self.signal = signal
        self.sources = sources
        self._formula = formula
        self._due = 0

    def run(self, tick: int) -> None:
        if tick >= self._due:
            self._due = tick - tick % self.signal.every + self.signal.every
            self.compute(tick)

    def compute(self, tick: int) -> None:
        signal = self.signal
        value = self._formula.node.value()
        if signal.accept(value):
            if signal.fault.active:
                signal.fault.clear(tick)
        elif math.isnan(value):
            signal.fault.occur(tick, self._formula.why_bad("its formula"))
        else:
            signal.fault.occur(tick, signal.why_bad())


class ComputedOutput(Stage):
    """Commands an output from its formula. Limits, trips and the safe value still come first."""

    def __init__(self, output: Output, formula: Expression, fault: Fault, every: int) -> None:
        self.output = output
        self.formula = formula
        self._fault = fault
        self._patience_ticks = _PATIENCE_PERIODS * every
        self._bad_since = 0

    def run(self, tick: int) -> None:
        value = self.formula.node.value()
        output = self.output
        if not math.isnan(value):
            if self._fault.active:
                self._fault.clear(tick)
            if output.condition != TRIPPED:
                output.command(value, tick)
            return
        if not self._fault.active:
            self._bad_since = tick
            output.freeze()
        self._fault.occur(tick, self.formula.why_bad("its formula"))
        if tick - self._bad_since >= self._patience_ticks:
            output.go_safe()


class Permit(Stage):
    """Keeps an output safe while its formula is false or bad."""

    def __init__(self, output: Output, formula: Expression) -> None:
        self._output = output
        self._formula = formula

    def run(self, tick: int) -> None:
        value = self._formula.node.value()
        self._output.permit(value != 0.0 and not math.isnan(value))


class Carrying(Stage):
    """Stands in for the write of the outputs that are on no device, and only carry a value."""

    def __init__(self, outputs: list[Output]) -> None:
        self._outputs = outputs

    def run(self, tick: int) -> None:
        for output in self._outputs:
            output.emit(tick)


class Latching(Stage):
    """Ends a tick by giving each ``previous`` its next value."""

    def __init__(self, clock: Clock) -> None:
        self._delays = clock.delays

    def run(self, tick: int) -> None:
        for delay in self._delays:
            delay.sample()
        for delay in self._delays:
            delay.latch()


class Memories(Part):
    """Saves the time that formulas see, and what they remember. The time down does not count."""

    def __init__(self, clock: Clock, period: float) -> None:
        self._clock = clock
        self._period = period

    def state_name(self) -> str:
        return "formulas"

    def save_state(self, tick: int) -> dict[str, Any]:
        now = tick * self._period
        memories = [node.memory(now) for node in self._clock.remembering]
        return {"t": self._clock.origin + now, "memories": memories}

    def restore_state(self, state: dict[str, Any]) -> None:
        self._clock.origin = float(state["t"])
        for node, memory in zip(self._clock.remembering, state["memories"], strict=True):
            node.recall([float(value) for value in memory])
