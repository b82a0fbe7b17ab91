"""The loop process as the supervisor sees it: started, watched, and ended if it hangs."""

import threading
import time
from contextlib import suppress

from looprig.engine.realtime import withdraw_realtime
from looprig.live.ipc.channels import Channels, Ended, Orders, Request, Safing, Started
from looprig.live.ipc.children import start_child
from looprig.live.ipc.interrupts import describe_signal
from looprig.live.loop.process import run_loop
from looprig.live.loop.ticker import FROZEN_AFTER_S, SHORTEST_POLL_S, polling_time

_STARTING_S = 90.0
_EXITING_S = 2.0


class WatchedLoop:
    def __init__(
        self, orders: Orders, channels: Channels, freeze_limit: float, interval: float = 0.0
    ) -> None:
        """``interval`` is the real time from one tick to the next, in seconds."""
        self._freeze_limit = freeze_limit
        self._poll_s = polling_time(interval, freeze_limit)
        self._vitals = channels.vitals
        self._sending = threading.Lock()
        self._vitals.alive_until = time.monotonic() + _STARTING_S
        self._process, self._pipe = start_child(run_loop, orders, channels)
        self.pid = self._process.pid
        self._last_look = time.monotonic()
        self._grace_until = 0.0

    def send(self, request: Request) -> None:
        """A loop that is gone shows in ``poll``, and leaves the request unanswered."""
        with self._sending, suppress(OSError):
            self._pipe.send(request)

    def poll(self) -> Started | Safing | Ended | str | None:
        """Wait briefly for news. Text says how the loop was lost; it is then surely dead."""
        try:
            if self._pipe.poll(self._poll_s):
                message: Started | Safing | Ended = self._pipe.recv()
                return message
            if self._process.is_alive() or self._pipe.poll():
                return self._check_heartbeat()
        except (EOFError, OSError):
            pass
        self.kill()
        code = self._process.exitcode or 0
        cause = f", from {describe_signal(-code)}" if code < 0 else ""
        return f"the loop process died (exit code {code}{cause})"

    def kill(self) -> None:
        self._process.kill()
        self._process.join(_EXITING_S)

    def close(self) -> None:
        self._process.join(_EXITING_S)
        self.kill()
        with self._sending:
            self._pipe.close()

    def _check_heartbeat(self) -> str | None:
        now = time.monotonic()
        margin = min(self._freeze_limit, FROZEN_AFTER_S) / 2
        # If we were held up ourselves, the whole machine may have been; give the loop its time.
        if now - self._last_look > margin + self._poll_s - SHORTEST_POLL_S:
            self._grace_until = now + FROZEN_AFTER_S / 2
        self._last_look = now
        # A loop that spins then starves no other, and one that is being starved finds a free CPU.
        overdue = now > self._vitals.alive_until - margin
        if overdue and self.pid and withdraw_realtime(self.pid):
            self._vitals.demoted = True
        if now < max(self._vitals.alive_until, self._grace_until):
            return None
        self.kill()
        return (
            "the loop process froze, and was ended; if a stall of over "
            f"{self._freeze_limit:g} s is harmless, set a longer freeze_limit in the rig file"
        )
