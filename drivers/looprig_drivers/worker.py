"""Calls a library on a thread of its own, because its timeouts cannot be trusted."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack
from queue import SimpleQueue
from typing import Any, TypeVar

from looprig.errors import DeviceError

_Result = TypeVar("_Result")
_Job = tuple[Callable[[], Any], Future[Any]]
# How long an overdue call is waited for before it is abandoned. VISA may block for 5 s.
GRACE_S = 6.0


class Worker:
    """One thread for each opening of a device. A call starts at once or fails; none is queued.

    Each error message begins with ``name``. ``begin`` returns an ``ExitStack``, which is closed on
    the worker's thread after ``end``, however late the last call returns.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._jobs: SimpleQueue[_Job | None] | None = None
        self._opened = ExitStack()
        self._latest: Future[Any] = Future()
        self._latest.set_result(None)
        self._abandon_at = 0.0
        self._abandoned: list[Future[Any]] = []

    @property
    def is_open(self) -> bool:
        return self._jobs is not None

    def begin(self) -> ExitStack:
        """Waits for the last opening to end, so that an old write cannot overtake a new one."""
        self.end(0.0)
        if not self._is_idle(GRACE_S):
            self._abandoned.append(self._latest)
            self._latest = Future()
            self._latest.set_result(None)
        self._jobs, self._opened = SimpleQueue(), ExitStack()
        threading.Thread(target=_serve, args=(self._jobs,), name=self._name, daemon=True).start()
        return self._opened

    def call(
        self, job: Callable[[], _Result], timeout: float, what: str, patience: float = 0.0
    ) -> _Result:
        """What ``job`` returns or raises. An overdue call first gets ``patience`` seconds."""
        if self._jobs is None:
            raise DeviceError(f"{self._name} is not open")
        if not self._is_idle(patience):
            raise DeviceError(f"{self._name} is still busy with a call that did not return")
        future = self._latest = Future[_Result]()
        self._abandon_at = time.monotonic() + timeout + GRACE_S
        self._jobs.put((job, future))
        if not wait([future], timeout).done:
            raise DeviceError(f"{self._name}: {what} did not return within {timeout:g} s")
        return future.result()

    def call_library(
        self, job: Callable[[], _Result], timeout: float, what: str, patience: float = 0.0
    ) -> _Result:
        """As ``call``, but whatever the library raises becomes a ``DeviceError``."""
        try:
            return self.call(job, timeout, what, patience)
        except DeviceError:
            raise
        except Exception as error:
            raise DeviceError(f"{self._name}: {what} raised {in_one_line(error)}") from error

    def require_no_latecomer(self) -> None:
        """Raises once when an abandoned call has ended, so that all outputs are written again."""
        if ended := [future for future in self._abandoned if future.done()]:
            self._abandoned = [future for future in self._abandoned if future not in ended]
            raise DeviceError(f"{self._name}: an abandoned call has ended, and may have set it")

    def end(self, timeout: float) -> None:
        jobs, self._jobs = self._jobs, None
        if jobs is None:
            return
        was_idle = self._latest.done()
        self._latest = Future()
        jobs.put((self._opened.close, self._latest))
        jobs.put(None)
        if was_idle:
            self._abandon_at = time.monotonic() + GRACE_S
            wait([self._latest], timeout)

    def _is_idle(self, patience: float) -> bool:
        left = min(patience, self._abandon_at - time.monotonic())
        return self._latest.done() or bool(wait([self._latest], max(left, 0.0)).done)


def in_one_line(error: BaseException, hide: Callable[[str], str] = str) -> str:
    """A library's error, for a fault event. ``hide`` takes the secrets out of its text."""
    text = " ".join(hide(str(error)).split())[:400]
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def _serve(jobs: SimpleQueue[_Job | None]) -> None:
    while (item := jobs.get()) is not None:
        job, future = item
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)
        except BaseException as error:
            # Some libraries call sys.exit when they find no device.
            future.set_exception(DeviceError(in_one_line(error)))
