"""The one tick that real time, simulation, soak and replay all run."""

import math
import struct
from collections.abc import Callable
from typing import Any

from looprig.blocks.controllers.pid import PID
from looprig.engine.alarms import Alarm, alarm_state
from looprig.engine.devices.io import DeviceIO
from looprig.engine.dispatcher import Dispatcher
from looprig.engine.inputs import Input
from looprig.engine.journal import TRACE, Journal
from looprig.engine.loops.loop import Loop
from looprig.engine.outputs import Output
from looprig.engine.sequences.sequence import Sequence
from looprig.engine.stage import Part, Stage
from looprig.engine.trips import Trips


class Engine:
    """After each tick, ``row`` holds its record. Outer loops come first in ``loops``."""

    def __init__(
        self,
        journal: Journal,
        row: list[float],
        *,
        devices: list[DeviceIO],
        inputs: list[Input],
        outputs: list[Output],
        loops: list[Loop],
        trips: Trips,
        dispatcher: Dispatcher,
        stages: list[Stage],
    ) -> None:
        self.journal = journal
        self.period = journal.period
        self.row = row
        self.devices = devices
        self.inputs = inputs
        self.outputs = outputs
        self.loops = loops
        self.trips = trips
        self.dispatcher = dispatcher
        self.alarms = [stage for stage in stages if isinstance(stage, Alarm)]
        self.sequences = [stage for stage in stages if isinstance(stage, Sequence)]
        self._stages = stages
        self._pack: Callable[..., bytes] = struct.Struct(f"<{len(row)}d").pack
        self._next_tick = 0
        # In the order in which they are restored: trips last, so that nothing undoes them.
        self.parts: list[Part] = [dispatcher, *(s for s in stages if s is not trips), trips]

    @property
    def ended(self) -> bool:
        """Whether a sequence has ended the run, so that no further tick is to run."""
        return self.dispatcher.ends_run

    def begin(self, read_back: dict[str, float]) -> None:
        """Give each output its starting value, from what its device reads back."""
        for output in self.outputs:
            output.begin(read_back.get(output.name, math.nan))
            self.journal.emit(0, TRACE, {"name": output.name, "start": output.level})

    def tick(self, tick: int) -> None:
        """Apply the schedule's due entries, and then run the stages in turn."""
        self.row[0] = tick * self.period
        if tick != self._next_tick:
            for signal in self.inputs:
                if missed := (tick - self._next_tick) // signal.every:
                    signal.skip(missed)
        self._next_tick = tick + 1
        if tick >= self.dispatcher.due:
            self.dispatcher.advance(tick)
        for stage in self._stages:
            stage.run(tick)

    def packed_row(self) -> bytes:
        packed = bytearray()
        append_row(packed, self.row, self._pack)
        return bytes(packed)

    def run(
        self, first: int, end: int, rows: bytearray, skips: Callable[[int], bool] | None
    ) -> None:
        """Run ticks back to back in virtual time, adding each one's row to ``rows``."""
        for tick in range(first, end):
            if skips is None or not skips(tick):
                self.tick(tick)
                append_row(rows, self.row, self._pack)
                if self.dispatcher.ends_run:
                    return

    def reset(self, tick: int) -> None:
        """Unlatch every trip. Loops go on from the safe values, in manual too."""
        self.trips.unlatch(tick)
        for output in self.outputs:
            if not output.tripped:
                continue
            output.set_tripped(False)
            self.dispatcher.cancel(output.name, "")
            for loop in self.loops:
                if loop.output is output:
                    loop.manual = math.nan
                    self.dispatcher.cancel(loop.name, "manual")
            for coupled in self.dispatcher.coupled.values():
                if any(part.output is output for part in coupled.moved):
                    for part in coupled.moved:
                        self.dispatcher.cancel(coupled.name, part.key)
                        part.manual = math.nan
            if not output.driven and output.initial is not None:
                output.set(output.initial)

    def save(self) -> dict[str, Any]:
        """The state of each part by its name, as it stands between two ticks."""
        tick = self._next_tick
        states: dict[str, Any] = {"ticks": tick}
        for part in self.parts:
            if name := part.state_name():
                states[name] = part.save_state(tick)
        return states

    def restore(self, states: dict[str, Any]) -> None:
        """Go on from what ``save`` gave. A part that is not among the states starts afresh."""
        for part in self.parts:
            if part.state_name() in states:
                part.restore_state(states[part.state_name()])

    def tripped(self) -> dict[str, str]:
        return {trip.name: trip.reason for trip in self.trips.latches if trip.reason}


def append_row(rows: bytearray, row: list[float], pack: Callable[..., bytes]) -> None:
    """As it is stored: little-endian doubles. packaging/fast_paths.h has a quicker version."""
    rows.extend(pack(*row))


def snapshot(engine: Engine) -> dict[str, object]:
    """What a running engine knows that its row does not show, as plain data for JSON."""
    return {
        "loops": {loop.name: _loop_state(loop) for loop in engine.loops},
        "coupled": {name: loop.status() for name, loop in engine.dispatcher.coupled.items()},
        "trips": engine.tripped(),
        "sequences": {sequence.name: sequence.status() for sequence in engine.sequences},
        **alarm_state(engine.alarms),
        "failing": {fault.name: fault.reason for fault in engine.journal.faults if fault.active},
        "unsafe": {name: why for io in engine.devices for name, why in io.unsafe.items()},
        "not_permitted": [output.name for output in engine.outputs if output.barred],
        "adjusted": dict(engine.dispatcher.adjusted),
        "faults": engine.journal.fault_counts(),
        "saved": engine.save(),
    }


def _loop_state(loop: Loop) -> dict[str, object]:
    state: dict[str, object] = {
        "selected_mode": "auto" if loop.machine.automatic else "manual",
        "target": loop.target,
    }
    if isinstance(loop.controller, PID):
        tuning = loop.controller.tuning
        state["gains"] = {k: v for k, v in tuning.gains().items() if math.isfinite(v)}
        state["gains_as_given"] = list(tuning.given)
        state["terms"] = loop.controller.terms()
    return state
