"""An engine whose devices and operator are played from a run's log."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from looprig.engine.commands import Command
from looprig.engine.driver import DeviceSetup, Driver
from looprig.engine.journal import TRACE
from looprig.errors import WriteRefusedError
from looprig.log.run import Event
from looprig.replay.tripper import Tripper
from looprig.rig.assembly import simulated_devices
from looprig.rig.build import build_engine
from looprig.rig.model import Rig
from looprig.rig.problems import Problems
from looprig.rig.settable import SettableNames


class Playback:
    """``events`` are those of events.jsonl and trace.jsonl, each in the order of its file."""

    def __init__(self, rig: Rig, hardware: bool, events: Iterable[Event]) -> None:
        self.row: Sequence[float] = ()
        self.failing: set[str] = set()
        self._rig = rig
        self._before: dict[int, list[Event]] = defaultdict(list)
        drivers = {name: _Device(d.setup, self, rig.columns()) for name, d in rig.devices.items()}
        engine = self._engine = build_engine(rig, drivers, simulated_devices(rig, hardware), None)
        self._tripper = Tripper(rig, engine)
        starts = {}
        for event in events:
            if event["kind"] == TRACE and "start" in event:
                starts[event["name"]] = float(event["start"])
            elif event["kind"] == "trip":
                self._tripper.logged[event["tick"], event["name"]] = str(event["reason"])
            elif event["kind"] in (TRACE, "reset") or self._is_live_command(event):
                self._before[event["tick"]].append(event)
        engine.begin(starts)

    def tick(self, tick: int, row: Sequence[float]) -> bytes:
        """Run one tick on a logged row's inputs, and give the row that comes of it."""
        self.row = row
        for event in self._before.pop(tick, ()):
            self._apply(event, tick)
        self._engine.tick(tick)
        self._engine.journal.pending.clear()
        return self._engine.packed_row()

    def _is_live_command(self, event: Event) -> bool:
        """The schedule comes from the rig file."""
        live = event["kind"] == "command" and event.get("source") != "schedule"
        return live and event["name"].partition(".")[0] in self._rig.loops

    def _apply(self, event: Event, tick: int) -> None:
        if event["kind"] == "reset":
            self._tripper.unlatch()
            self._engine.reset(tick)
        elif event["kind"] == "command":
            names = SettableNames(self._rig)
            # The engine took this command, so the loop's controller allowed it at the time.
            names.controller_types = dict.fromkeys(self._rig.loops, "pid")
            problems = Problems(f"the command at t = {event['t']:.10g} s")
            changes = names.check(
                {event["name"]: event["value"]}, problems, "", event.get("over", 0)
            )
            problems.raise_if_any()
            self._engine.settings.apply(Command(changes, event["source"]), tick)
        elif event.get("write_fails"):
            self.failing.add(event["name"])
        else:
            self.failing.discard(event["name"])


class _Device(Driver):
    def __init__(self, setup: DeviceSetup, playback: Playback, columns: list[str]) -> None:
        super().__init__(setup)
        self._playback = playback
        self._columns = [columns.index(channel.name) for channel in setup.inputs]

    def read(self, tick: int) -> list[float]:
        row = self._playback.row
        return [row[column] for column in self._columns]

    def write(self, values: Sequence[float]) -> None:
        if failing := self._playback.failing:
            refused = [n for n, channel in enumerate(self.setup.outputs) if channel.name in failing]
            if refused:
                raise WriteRefusedError("so the log says", refused)
