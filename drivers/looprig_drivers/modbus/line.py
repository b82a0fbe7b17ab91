"""A serial line or a TCP connection on which the Modbus units of one rig take turns."""

import math
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Self, cast

from looprig.engine.devices.driver import Driver

_lines: dict[Hashable, "Line"] = {}
_joining = threading.Lock()


class Line:
    def __init__(self, gap: float = 0.0) -> None:
        """``gap`` is the least time between two messages, whatever the units' own ``pause``."""
        self.users = 0
        self._key: Hashable = None
        self._gap = gap
        self._busy = threading.Lock()
        # Held by the unit that is next, so that a dead unit's retries cannot keep it waiting.
        self._next = threading.Lock()
        self._ended = -math.inf
        self._last_pause = 0.0

    @classmethod
    def shared(cls, key: Hashable, make: Callable[[], Self]) -> Self:
        """The line with this key, made if no unit is on it. Call ``leave`` afterwards."""
        with _joining:
            if key not in _lines:
                _lines[key] = make()
            line = _lines[key]
            line._key = key
            line.users += 1
        return cast("Self", line)

    def leave(self) -> None:
        with _joining:
            self.users -= 1
            if self.users == 0:
                del _lines[self._key]
                self.close()

    def close(self) -> None:
        raise NotImplementedError

    @contextmanager
    def held(self, unit: Driver) -> Iterator[None]:
        """Keeps the other units off the line, for work such as opening it."""
        self._acquire(unit)
        try:
            yield
        finally:
            self._busy.release()

    def begin_turn(self, unit: Driver) -> None:
        """Wait until the unit may send. Its ``pause`` is kept before and after its messages."""
        self._acquire(unit)
        free_at = self._ended + max(self._gap, self._last_pause, unit.setup.pause)
        try:
            while (wait := free_at - time.perf_counter()) > 0:
                time.sleep(min(wait, unit.setup.timeout))
                unit.progress()
        except BaseException:
            self._busy.release()
            raise

    def end_turn(self, unit: Driver) -> None:
        self._ended, self._last_pause = time.perf_counter(), unit.setup.pause
        self._busy.release()

    def _acquire(self, unit: Driver) -> None:
        """Waiting for another unit, whose own timeout bounds the wait, counts as progress."""
        if not self._next.locked() and self._busy.acquire(blocking=False):
            return
        patience = unit.setup.timeout
        while not self._next.acquire(timeout=patience):
            unit.progress()
        try:
            while not self._busy.acquire(timeout=patience):
                unit.progress()
        finally:
            self._next.release()
        unit.progress()


class Turn:
    """``with turn:`` is one request and its answer. A generator would cost the tick more."""

    def __init__(self, line: Line, unit: Driver) -> None:
        self._line, self._unit = line, unit

    def __enter__(self) -> None:
        self._line.begin_turn(self._unit)

    def __exit__(self, *_: object) -> None:
        self._line.end_turn(self._unit)
