"""A run in virtual time, which ticks only while its script sleeps, waits or commands."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from looprig.engine.commands import Command
from looprig.engine.engine import snapshot
from looprig.engine.journal import TRACE
from looprig.errors import LooprigError, RunError
from looprig.live.ipc.channels import Request
from looprig.live.supervisor.operator import OperatorApi, checked_note
from looprig.live.supervisor.view import RunView
from looprig.log.folder import RunFolder
from looprig.log.run import Event, Run, read_run
from looprig.log.samples import Samples
from looprig.rig.model import Rig
from looprig.rig.secrets import without_secrets
from looprig.scripting.running import Row
from looprig.simulation import Simulation

_ENDLESS_TICKS = 2**50
# A condition that never comes true would otherwise fill the memory or the disk.
_LONGEST_WAIT_TICKS = 5_000_000
_ROWS_AT_ONCE = 8192


class VirtualRun(Simulation):
    """Commands go through the operator's API of a live run, so both check them alike."""

    owned = True

    def __init__(
        self, rig: Rig, duration: float | None, out: Path | None, seed: int | None
    ) -> None:
        super().__init__(rig, rig.period if duration is None else duration, seed)
        self.ticks = _ENDLESS_TICKS if duration is None else self.ticks
        self.columns: Sequence[str] = rig.columns()
        self.trips: Mapping[str, str] = {}
        self.longest_wait = _LONGEST_WAIT_TICKS * rig.period
        self._engine = self._assembly.engine
        self._row: Row = [math.nan] * len(self.columns)
        self._packed = bytearray()
        self._chunks: list[Samples] = []
        self._events: list[Event] = []
        self._command: Callable[[int], None] | None = None
        self._fault_skips, self._skips = self._skips, self._before_tick
        self._view = RunView(rig)
        self._operator = OperatorApi(self._view, lambda: self.info, self._obey, self.stop, True)
        self._assembly.begin()
        self._folder = None if out is None else RunFolder(rig, out)
        self._tick()
        self._store()

    @property
    def _over(self) -> bool:
        return bool(self.info["status"] != "running")

    def newest(self) -> Row:
        return self._row

    def rows(self, on_gap: Callable[[], None]) -> Iterator[Row]:
        if not self._over:
            yield self._row
        while self._tick():
            yield self._row

    def call(self, action: str, values: dict[str, Any] | None = None) -> dict[str, Any]:
        self._show()
        if action == "status":
            self._store()
            return self._operator.status()
        self._require_running()
        if action == "note":
            text = checked_note((values or {}).get("text"))
            self._engine.journal.emit(self.done, "note", {"text": text})
            return {}
        return self._operator.set(values or {}) if action == "set" else self._operator.reset()

    def end(self, cause: str) -> dict[str, Any]:
        if not self._over:
            self.stop()
            # Ctrl-C may have come between a tick and its counting.
            self.done = max(self.done, self.info["ticks"] + self._waiting_rows())
            self.info["stopped_by"] = cause
            self._store()
        return self.info

    def recorded(self) -> Run:
        self._store()
        if self._folder is not None:
            return read_run(self._folder.path)
        self._chunks = [np.concatenate(self._chunks)]
        text = without_secrets(self.rig.text)
        return Run(self._chunks[0], list(self._events), dict(self.info), text)

    def _require_running(self) -> None:
        if self._over:
            raise RunError(f"the run has ended ({self.info.get('error', self.info['status'])})")

    def _obey(self, request: Request) -> None:
        engine = self._engine
        command = Command(request.changes, "api")
        apply = partial(engine.dispatcher.apply, command)
        self._command = apply if request.changes else engine.reset
        if not self._tick():
            self._require_running()
        self._view.done_request = request.number
        for change in request.changes:
            if change.key == "controller" and isinstance(change.value, dict):
                self._view.controllers[change.target] = change.value
        self._show()

    def _before_tick(self, tick: int) -> bool:
        """True to skip it. As in real time, a command waits for a tick that runs."""
        if self._fault_skips is not None and self._fault_skips(tick):
            return True
        command, self._command = self._command, None
        if command is not None:
            command(tick)
        return False

    def _tick(self) -> bool:
        """Make one more row. False if the run is over."""
        before = len(self._packed)
        while len(self._packed) == before:
            if self._over:
                return False
            failure = (
                None if self.done >= self.ticks else self._advance(self.done + 1, self._packed)
            )
            if failure is not None or (self.done >= self.ticks and len(self._packed) == before):
                self._store(failure)
                return False
        self._row, self.trips = self._engine.row.copy(), self._engine.tripped()
        if self._waiting_rows() >= _ROWS_AT_ONCE or self.done >= self.ticks:
            self._store()
        return True

    def _waiting_rows(self) -> int:
        return len(self._packed) // self._view.row_type.itemsize

    def _show(self) -> None:
        self._view.latest = dict(zip(self.columns, self._row, strict=True))
        self._view.state = snapshot(self._engine)
        self.info["trips"] = dict(self.trips)

    def _store(self, failure: BaseException | None = None) -> None:
        if self._over:
            return
        rows = np.frombuffer(bytes(self._packed), self._view.row_type)
        self._packed.clear()
        self._account(rows, failure)
        events, folder = self._engine.journal.take(), self._folder
        if folder is None:
            self._chunks.append(rows)
            self._events += [event for event in events if event["kind"] != TRACE]
            return
        try:
            folder.add(rows, events, last=self._over)
            if self._over and not folder.follow():
                folder.restore()
            folder.write_info(self.info)
        except OSError as error:
            self.info.update(status="failed", error=f"cannot write {folder.path}: {error.strerror}")
            raise LooprigError(self.info["error"]) from error
        finally:
            if self._over:
                folder.close()
