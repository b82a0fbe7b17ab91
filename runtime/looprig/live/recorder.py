"""Writes the run folder from a thread, so that a slow or full disk holds up nothing else."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from looprig.log.folder import RunFolder, write_info
from looprig.log.run import Event
from looprig.log.samples import Samples

_WRITE_EVERY_S = 0.1
_MOST_WAITING_BYTES = 64 * 2**20
_MOST_WAITING_EVENTS = 100_000
_CLOSING_S = 5.0


class Recorder:
    """``problem`` says why rows were last lost."""

    def __init__(self, folder: RunFolder, most_waiting_bytes: int = _MOST_WAITING_BYTES) -> None:
        self.problem = ""
        self._folder = folder
        self._most_waiting_bytes = most_waiting_bytes
        self._rows: deque[Samples] = deque()
        self._events: deque[Event] = deque(maxlen=_MOST_WAITING_EVENTS)
        self._info: deque[Callable[[], dict[str, Any]]] = deque(maxlen=1)
        # Each count has one thread that writes it.
        self._accepted = self._refused = self._handled = 0
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    @property
    def dropped(self) -> int:
        return self._refused + max(0, self._handled - self._folder.samples.rows)

    def add(self, rows: Samples, events: list[Event]) -> None:
        self._events.extend(events)
        if (self._accepted - self._handled) * rows.itemsize > self._most_waiting_bytes:
            self._refused += len(rows)
            self.problem = "the disk is too slow"
        elif len(rows):
            self._accepted += len(rows)
            self._rows.append(rows)

    def note(self, info: Callable[[], dict[str, Any]]) -> None:
        """Have run.json rewritten, after the rows so far, with what ``info`` then gives."""
        self._info.append(info)
        self._wake.set()

    def close(self, patience_s: float = _CLOSING_S) -> None:
        """Write what is left. What a stalled disk does not take in time counts as dropped."""
        self._closing = True
        self._wake.set()
        handled = -1
        while self._thread.is_alive() and handled != self._handled:
            handled = self._handled
            self._thread.join(patience_s)
        if self._accepted > self._handled:
            self._refused += self._accepted - self._handled
            self.problem = "the disk does not answer"

    def _work(self) -> None:
        closing = False
        while not closing:
            self._wake.wait(_WRITE_EVERY_S)
            self._wake.clear()
            closing = self._closing
            self._write_rows()
            self._write_events()
            if self._info:
                with suppress(OSError):
                    write_info(self._folder.path, self._info.pop()())
        with suppress(OSError):
            self._folder.samples.sync()
        self._folder.samples.close()

    def _write_rows(self) -> None:
        if not self._rows:
            return
        rows = np.concatenate([self._rows.popleft() for _ in range(len(self._rows))])
        try:
            self._folder.samples.append(rows)
        except OSError as error:
            self.problem = error.strerror or str(error)
        self._handled += len(rows)

    def _write_events(self) -> None:
        events = [self._events.popleft() for _ in range(len(self._events))]
        try:
            self._folder.add_events(events)
        except OSError:
            # Events are few and precious, so they wait for the disk to come back.
            self._events.extendleft(reversed(events))
