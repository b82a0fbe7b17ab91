"""One device as the tick sees it."""

import math
from collections.abc import Callable, Sequence
from typing import cast

from looprig.engine.driver import Driver
from looprig.engine.inputs import Input
from looprig.engine.journal import TRACE, Fault, Journal
from looprig.engine.outputs import Output
from looprig.errors import DeviceError, WriteRefusedError


class Port:
    """Reads and writes a driver on the device's own period, and turns its failures into faults.

    The driver must return a list of floats and raise nothing but ``DeviceError``. A link from
    ``looprig.engine.link`` makes any driver do so.
    """

    def __init__(
        self,
        journal: Journal,
        driver: Driver,
        every: int,
        inputs: list[Input],
        outputs: list[Output],
    ) -> None:
        self.name: str = driver.setup.name
        self.driver = driver
        self.inputs = inputs
        self.outputs = outputs
        self.fault = Fault(journal, self.name, "reconnect")
        self._journal = journal
        self._read = cast("Callable[[int], list[float]]", driver.read)
        self._write: Callable[[Sequence[float]], None] = driver.write
        self._every = every
        self._due = 0
        self._active = True
        self._no_samples = [math.nan] * len(inputs)
        self._values = [0.0] * len(outputs)
        self._failed_tick = -1
        self._troubled = False

    def sample(self, tick: int) -> None:
        if self._every > 1:
            self._active = tick >= self._due
            if not self._active:
                return
            self._due = tick - tick % self._every + self._every
        try:
            samples = self._read(tick)
        except DeviceError as error:
            samples = self._no_samples
            self._fail(tick, str(error))
        position = 0
        for signal in self.inputs:
            if not signal.accept(samples[position]):
                problem = self._problem(tick) if math.isnan(signal.unchecked) else ""
                signal.fault.occur(tick, problem or signal.why_bad())
            elif signal.fault.active:
                signal.fault.clear(tick)
            position += 1  # noqa: SIM113 - enumerate costs a twentieth of the tick

    def actuate(self, tick: int) -> None:
        if self._every > 1 and not self._write_is_due():
            return
        values = self._values
        position = 0
        for output in self.outputs:
            values[position] = output.emit(tick)
            position += 1  # noqa: SIM113
        try:
            self._write(values)
        except WriteRefusedError as error:
            self._settle(tick, error.positions, str(error))
        except DeviceError as error:
            self._fail(tick, str(error))
            self._settle(tick, frozenset(range(len(values))), str(error))
        else:
            if self._troubled:
                self._settle(tick, frozenset(), "")

    def _write_is_due(self) -> bool:
        due = self._active
        for output in self.outputs:
            due = due or output.urgent
            output.urgent = False
        return due

    def _problem(self, tick: int) -> str:
        return self.fault.reason if self._failed_tick == tick else self.driver.problem

    def _fail(self, tick: int, reason: str) -> None:
        if self._failed_tick != tick:
            self.fault.occur(tick, reason)
        self._failed_tick = tick
        self._troubled = True

    def _settle(self, tick: int, failed: frozenset[int], reason: str) -> None:
        """Book the result of a write in which the outputs at ``failed`` did not arrive."""
        for position, output in enumerate(self.outputs):
            failing = position in failed
            if failing != output.fault.active:
                self._journal.emit(tick, TRACE, {"name": output.name, "write_fails": failing})
            if failing:
                output.revert()
                output.fault.occur(tick, f"the write failed: {reason}")
            elif output.fault.active:
                output.fault.clear(tick)
            output.refresh()
        if self.fault.active and self._failed_tick != tick:
            self.fault.clear(tick)
        self._troubled = self.fault.active or len(failed) > 0
