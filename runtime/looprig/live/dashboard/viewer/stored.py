"""A run as its folder holds it. While it is live, its status and commands go through its API."""

import json
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from looprig.engine.commands import GAINS
from looprig.errors import InputError, LooprigError
from looprig.live.dashboard.source import Source
from looprig.live.dashboard.tuning.controllers import controllers_in, in_seconds, is_pid, with_gain
from looprig.live.dashboard.viewer.index import RowIndex
from looprig.live.http.client import call
from looprig.live.supervisor.view import RunView
from looprig.log.run import EVENTS, Event, Run, open_run
from looprig.log.samples import Samples
from looprig.log.summary.resolution import Resolutions
from looprig.lti.arrays import Floats
from looprig.report.digest import is_event, outline_of
from looprig.report.facts import status_of
from looprig.rig.load import parse_rig

# However many pages are open, the run is asked no more often than this.
_ASK_EVERY_S = 0.15
_ROWS_FOR_THE_DIGITS = 2000


class StoredRun(Source):
    """``is_live`` says whether the folder is that of one of this user's live runs.

    Only such a run's rig is loaded, and only its API is called. Any other folder is just read, so
    one from someone else can run no code and name no server.
    """

    def __init__(self, folder: Path, is_live: Callable[[], bool]) -> None:
        self._is_live = is_live
        self._live = is_live()
        run = open_run(folder)
        rig = self._outline = outline_of(run)
        if self._live:
            with suppress(LooprigError):
                rig = parse_rig(run.rig_text, Path(run.info["rig_file"]))
        super().__init__(rig, folder, list(run.columns))
        self._run = run
        self._index = RowIndex(run.samples, rig.period)
        self._read_up_to = 0
        self._asking = threading.Lock()
        self._snapshot: tuple[bool, dict[str, Any]] = (False, {})
        self._due = 0.0

    @property
    def rough(self) -> bool:
        return self._index.rough

    @property
    def tunable(self) -> bool:
        return self.rig is not self._outline and self._live

    def recorded(self) -> Samples:
        return super().recorded() if self._live else self._run.samples

    def between(self, start: float, end: float, ticks: int) -> Floats:
        return self._index.between(start, end, ticks)

    def set(self, values: dict[str, Any]) -> dict[str, Any]:
        return self.command("set", values)

    def command(self, action: str, values: dict[str, Any] | None) -> dict[str, Any]:
        if not self._is_live():
            raise InputError("this run has ended, or is not yours to operate")
        try:
            return call(self.folder, action, values)
        finally:
            self._due = 0.0

    def snapshot(self) -> tuple[bool, dict[str, Any]]:
        with self._asking:
            if not self._snapshot[0] and time.monotonic() >= self._due:
                self._snapshot = self._look()
                self._due = time.monotonic() + _ASK_EVERY_S
            return self._snapshot

    def _look(self) -> tuple[bool, dict[str, Any]]:
        if self._live:
            try:
                status = call(self.folder, "status")
            except LooprigError:
                if self._is_live():
                    raise
            else:
                if status["status"] == "running" or self._is_live():
                    self._index.follow(self.recorded())
                    self.feed.add(self._new_events())
                    return False, status
            self._live = False
        if self._snapshot[1] or self._run.info.get("status") == "running":
            self._run = open_run(self.folder)
        self._index.follow(self._run.samples)
        self.feed.add(self._new_events())
        status = self._recorded_status(self._run)
        # A simulation that is being written, or another user's run, is followed through its files.
        return status["status"] != "running", status

    def _new_events(self) -> list[Event]:
        events = []
        with suppress(OSError), (self.folder / EVENTS).open("rb") as lines:
            lines.seek(self._read_up_to)
            for line in lines:
                if not line.endswith(b"\n"):
                    break
                self._read_up_to += len(line)
                with suppress(ValueError, RecursionError):
                    events.append(json.loads(line.rpartition(b"\0")[2]))
        return [event for event in events if is_event(event)]

    def _recorded_status(self, run: Run) -> dict[str, Any]:
        """What the API would have said at the last row."""
        view, digits = RunView(self._outline), Resolutions(self._outline)
        if len(run):
            view.latest = dict(zip(run.columns, run.samples[-1].item(), strict=True))
            digits.add(run.samples[-_ROWS_FOR_THE_DIGITS:])
        view.controllers |= _last_controllers(run)
        counts = {"missed": 0, "dropped": 0, "faults": {}, "trips": {}, "timing": {}}
        return {
            "hardware": True,
            **counts,
            **view.status(),
            **{key: value for key, value in run.info.items() if key not in ("loops", "sequences")},
            "status": status_of(run),
            "simulated": run.simulated,
            "resolution": digits.powers_of_ten(),
            "losses": run.losses,
        }


def _last_controllers(run: Run) -> dict[str, dict[str, Any] | None]:
    """The rig file's controllers, with the commands that changed them."""
    found = controllers_in(run.rig_text).items()
    tables = {name: in_seconds(table) for name, table in found if isinstance(table, dict)}
    for event in run.events:
        loop, _, key = str(event.get("name")).partition(".")
        value = event.get("value") if event["kind"] == "command" else None
        if key == "controller" and isinstance(value, dict):
            tables[loop] = dict(value)
        elif key in GAINS and value is not None and is_pid(tables.get(loop)):
            tables[loop] = with_gain(tables[loop], key, value)
    return dict(tables)
