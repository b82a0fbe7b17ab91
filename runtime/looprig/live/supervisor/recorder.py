"""Writes the run folder from threads, so that a slow or full disk holds up nothing else."""

import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from looprig.durations import format_duration
from looprig.log.dates import CLOCK, ClockWatch
from looprig.log.folder import RunFolder, disk_warning, event_lines
from looprig.log.run import EVENTS, INFO, TRACES, Event
from looprig.log.samples import Samples
from looprig.log.state import write_lasting_state, write_recent_state

_WRITE_EVERY_S = 0.1
_SYNC_EVERY_S = 2.0
# Each forcing writes whole blocks, which far outweigh the rows of a run that records this seldom.
# Such a run forces its files, and renews the totals in run.json, less often.
_SLOW_ROW_S = 0.5
_SLOW_WRITE_EVERY_S = 2.0
_SLOW_SYNC_EVERY_S = 30.0
_SLOW_INFO_EVERY_S = 120.0
# The files are forced early after these events and an operator's commands, but never in a rush.
# What a program has set, it sets again from an earlier state.
_URGENT_KINDS = ("trip", "reset", "unsafe", "note")
_LEAST_SYNC_S = 0.5
# The keys of run.json that change with every row.
_RUNNING_TOTALS = ("ticks", "missed", "timing", "figures", "faults")
_TOUCH_EVERY_S = 4.0
_WARN_EVERY_S = 6 * 3600.0
_MOST_WAITING_BYTES = 64 * 2**20
_MOST_WAITING_EVENT_BYTES = 16 * 2**20
# Small, so that trying a full disk again is cheap, and a little free space is used.
_BYTES_AT_ONCE = 2**16
# Whoever deletes the folder gets this long to finish before it is written anew.
_RESTORE_AFTER_S = 2.0
_CLOSING_S = 5.0


class _Backlog:
    """Records that wait for the disk: rows of ``row_bytes`` each or, with 0, lines.

    One thread adds and one writes. When it is full the newest are refused, so that the file has
    no gap for as long as possible.
    """

    def __init__(self, write: Callable[[bytes], None], most_bytes: int, row_bytes: int = 0) -> None:
        self.dropped = 0
        self.written_bytes = 0
        self._write = write
        self._most_bytes = most_bytes
        self._row_bytes = row_bytes
        self._data = bytearray()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return self._count(self._data)

    def add(self, records: bytes) -> bool:
        with self._lock:
            if len(self._data) > self._most_bytes:
                self.dropped += self._count(records)
                return False
            self._data += records
            return True

    def flush(self) -> None:
        """Write what waits now. What an ``OSError`` leaves unwritten goes on waiting."""
        goal = self.written_bytes + len(self._data)
        while self._data and self.written_bytes < goal:
            with self._lock:
                piece = bytes(self._data[: self._end_of_piece()])
            self._write(piece)
            with self._lock:
                del self._data[: len(piece)]
            self.written_bytes += len(piece)

    def give_up(self) -> None:
        with self._lock:
            self.dropped += len(self)
            self._data.clear()

    def _count(self, records: bytes | bytearray) -> int:
        return len(records) // self._row_bytes if self._row_bytes else records.count(b"\n")

    def _end_of_piece(self) -> int:
        if self._row_bytes:
            return self._row_bytes * max(1, _BYTES_AT_ONCE // self._row_bytes)
        return self._data.find(b"\n", _BYTES_AT_ONCE) + 1 or len(self._data)


class Recorder:
    """``tell(kind, **fields)`` is called, from any thread, with events about the recording.

    ``state`` gives what a resumed run would go on from, and ``duration`` is in seconds.
    """

    def __init__(
        self,
        folder: RunFolder,
        most_waiting_bytes: int = _MOST_WAITING_BYTES,
        tell: Callable[..., None] = lambda kind, **fields: None,
        state: Callable[[], dict[str, Any] | None] = lambda: None,
        duration: float | None = None,
    ) -> None:
        # Why rows were last dropped.
        self.problem = ""
        self._folder = folder
        self._tell = tell
        self._told_path = folder.path
        slow = folder.row_period >= _SLOW_ROW_S
        self._slow = slow
        self._sync_every = _SLOW_SYNC_EVERY_S if slow else _SYNC_EVERY_S
        self._info_every = _SLOW_INFO_EVERY_S if slow else 0.0
        self._clock = ClockWatch()
        self._ends = time.monotonic() + (duration or math.inf)
        self._state = state
        self._saved: dict[str, Any] | None = None
        self._state_lock = threading.Lock()
        self._written_info: dict[str, Any] = {}
        self._info_due = self._touch_due = self._warning_due = 0.0
        # Set by an urgent event, and then once that has been written.
        self._urgent = False
        self._sync_now = threading.Event()
        self._rows = _Backlog(self._write_rows, most_waiting_bytes, folder.samples.dtype.itemsize)
        self._lines = {
            name: _Backlog(partial(folder.add_lines, name), _MOST_WAITING_EVENT_BYTES)
            for name in (EVENTS, TRACES)
        }
        self._backlogs = [*self._lines.values(), self._rows]
        self._info: deque[Callable[[], dict[str, Any]]] = deque(maxlen=1)
        self._describe: Callable[[], dict[str, Any]] | None = None
        # Why the disk refuses writes now.
        self._refusal = ""
        self._missing_since: float | None = None
        self._wake = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()
        # Apart, because one fsync can take seconds, and rows must reach the system meanwhile.
        threading.Thread(target=self._keep_syncing, name="syncer", daemon=True).start()

    @property
    def dropped(self) -> int:
        return self._rows.dropped

    def report(self, lost_rows: int = 0, lost_events: int = 0) -> dict[str, Any]:
        """The keys of run.json about the recording. The arguments count what never arrived here."""
        info: dict[str, Any] = {"dropped": lost_rows + self.dropped}
        if info["dropped"]:
            info["dropped_because"] = self.problem or "the supervisor was held up"
        if events := lost_events + sum(lines.dropped for lines in self._lines.values()):
            info["dropped_events"] = events
        if self._refusal and not self._closing.is_set():
            info.update(waiting=len(self._rows), waiting_because=self._refusal)
        return info

    def add(self, rows: Samples, events: list[Event]) -> None:
        for name, lines in event_lines(events).items():
            self._lines[name].add(lines)
        if any(e["kind"] in _URGENT_KINDS or e.get("source") == "api" for e in events):
            self._urgent = True
        thinning = self._folder.thinning
        self._add_rows(thinning.select(rows, events) if thinning else rows)
        if self._slow and (events or len(self._rows)):
            self._wake.set()

    def _add_rows(self, rows: Samples) -> None:
        if len(rows) and not self._rows.add(rows.tobytes()):
            self.problem = self._refusal or "the disk is too slow"

    def note(self, info: Callable[[], dict[str, Any]]) -> None:
        """Have run.json rewritten, after the rows so far, with what ``info`` then gives."""
        self._info.append(info)
        self._wake.set()

    def close(self, patience_s: float = _CLOSING_S) -> None:
        """Write what is left. What the disk refuses, or does not take in time, is dropped."""
        thinning = self._folder.thinning
        if thinning and (row := thinning.last_row()) is not None:
            self._add_rows(row)
        self._closing.set()
        self._sync_now.set()
        self._wake.set()
        progress = None
        while self._thread.is_alive() and progress != (progress := self._progress()):
            self._thread.join(patience_s)
        self._give_up("the disk does not answer")

    def _progress(self) -> list[int]:
        return [backlog.written_bytes for backlog in self._backlogs]

    def _work(self) -> None:
        closing = False
        while not closing:
            idle = self._slow and self._missing_since is None
            self._wake.wait(_SLOW_WRITE_EVERY_S if idle else _WRITE_EVERY_S)
            self._wake.clear()
            closing = self._closing.is_set()
            if noted := bool(self._info):
                self._describe = self._info.pop()
            in_place = self._keep_folder(closing)
            urgent, self._urgent = self._urgent, False
            self._flush()
            if in_place:
                self._save_state()
            if urgent:
                self._sync_now.set()
            self._watch_clock()
            if closing:
                self._give_up(self._refusal)
                if not in_place:
                    self._rows.dropped += self._folder.samples.rows
                    self.problem = "the run folder was deleted, and could not be written anew"
            if self._describe and in_place and (noted or closing):
                with suppress(OSError):
                    self._write_info(self._describe(), closing)
        with suppress(OSError):
            self._sync()
        self._folder.close()

    def _write_info(self, info: dict[str, Any], closing: bool) -> None:
        now, path = time.monotonic(), self._folder.path / INFO
        facts = {key: repr(value) for key, value in info.items() if key not in _RUNNING_TOTALS}
        if closing or now >= self._info_due or facts != self._written_info or not path.exists():
            self._folder.write_info(info)
            self._written_info, self._info_due = facts, now + self._info_every
        elif now >= self._touch_due:
            # Readers tell a live run by the age of this file.
            self._touch_due = now + _TOUCH_EVERY_S
            os.utime(path)

    def _save_state(self) -> None:
        state = self._state()
        if state is None or (self._saved and state["engine"] is self._saved["engine"]):
            return
        if self._saved is None:
            self._sync_now.set()
        self._saved = {**state, "time": round(time.time(), 3)}
        with suppress(OSError):
            write_recent_state(self._folder.path, self._saved)

    def _watch_clock(self) -> None:
        if (step := self._clock.step()) and self._describe:
            reason = f"the computer's clock was set {'forward' if step > 0 else 'back'}"
            self._tell(CLOCK, seconds=step, reason=f"{reason} by {format_duration(abs(step))}")

    def _sync(self) -> None:
        # The folder may have been renamed or deleted just now.
        with self._state_lock, suppress(FileNotFoundError, PermissionError):
            if self._saved is not None and self._folder.is_in_place():
                write_lasting_state(self._folder.path, self._saved)
        self._folder.sync()

    def _watch_disk(self) -> None:
        now = time.monotonic()
        if now >= self._warning_due and (reason := disk_warning(self._folder, self._ends - now)):
            self._warning_due = now + _WARN_EVERY_S
            self._tell("disk-low", reason=reason)

    def _keep_folder(self, closing: bool) -> bool:
        """Follow a folder that was renamed, and restore what was deleted. True if it is whole."""
        folder = self._folder
        with suppress(OSError):
            if folder.follow():
                if folder.path != self._told_path:
                    self._tell_place("folder-moved")
                self._missing_since = None
                return True
            self._missing_since = self._missing_since or time.monotonic()
            if closing or time.monotonic() - self._missing_since >= _RESTORE_AFTER_S:
                self._missing_since = None
                folder.restore()
                self._tell_place("folder-restored")
                return True
        return False

    def _tell_place(self, kind: str) -> None:
        self._told_path = self._folder.path
        self._tell(kind, path=str(self._told_path))

    def _flush(self) -> None:
        refusal = ""
        for backlog in self._backlogs:
            try:
                backlog.flush()
            except OSError as error:
                refusal = error.strerror or str(error)
        before, self._refusal = self._refusal, refusal
        if refusal and not before:
            self._tell("recording-paused", reason=refusal)
        elif before and not refusal:
            self._tell("recording-resumed", dropped=self.dropped)

    def _write_rows(self, rows: bytes) -> None:
        self._folder.write_rows(np.frombuffer(rows, self._folder.samples.dtype))

    def _give_up(self, reason: str) -> None:
        if len(self._rows):
            self.problem = reason
        for backlog in self._backlogs:
            backlog.give_up()

    def _keep_syncing(self) -> None:
        failed = False
        pause = min(_LEAST_SYNC_S, self._sync_every)
        while not self._closing.wait(pause):
            self._sync_now.wait(self._sync_every - pause)
            self._sync_now.clear()
            if self._closing.is_set():
                return
            with suppress(OSError):
                self._watch_disk()
            try:
                self._sync()
                failed = False
            except OSError as error:
                if not failed and not self._refusal:
                    self._tell("sync-failed", reason=error.strerror or str(error))
                failed = True
