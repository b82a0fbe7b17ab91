"""Absolute deadlines on the monotonic clock: sleep, then a short spin."""

from collections.abc import Callable
from typing import Final

_SPIN_S: Final = 200e-6
# Linux throttles a real-time task that sleeps less than 5 % of the time.
_LEAST_SLEEP_SHARE: Final = 0.15
# A long wait is cut into naps, so that whoever waits can show that it is alive, and be stopped.
_USUAL_NAP_S: Final = 0.05


class Scheduler:
    """Tick k is due at start + k·period. A tick whose successor is already due is skipped.

    After an overrun the next tick waits for the next deadline or, with ``run_late``, runs at once.
    With ``spin`` it never sleeps.
    """

    def __init__(
        self,
        period: float,
        now: Callable[[], float],
        sleep: Callable[[float], None],
        run_late: bool = False,
        spin: bool = False,
        longest_nap: float = _USUAL_NAP_S,
    ) -> None:
        self.tick = -1
        self.started = 0.0
        self.late = 0.0
        self._period = period
        self._now = now
        self._sleep = sleep
        self._run_late = run_late
        self._spin = spin
        self._longest_nap = max(longest_nap, _USUAL_NAP_S)
        self._least_nap = _LEAST_SLEEP_SHARE * period
        self._origin = 0.0
        self._next = -1

    def wait(self) -> bool:
        """Wait for the next tick. False after a nap that has not reached it yet."""
        now = self._now()
        if self._next < 0:
            self._origin = now
            self._next = 0
        elif self._next == self.tick:
            last_due = int((now - self._origin) / self._period)
            self._next = max(self.tick + 1, last_due if self._run_late else last_due + 1)
        deadline = self._origin + self._next * self._period
        left = deadline - now
        nap = max(left - _SPIN_S, min(self._least_nap, left / 2))
        if self._spin:
            if left > self._longest_nap:
                return False
        elif nap > self._longest_nap:
            self._sleep(min(self._longest_nap, nap - self._longest_nap / 2))
            return False
        elif nap > 0.0:
            self._sleep(nap)
        now = self._now()
        while now < deadline:
            now = self._now()
        if now - deadline >= self._period and self.tick >= 0:
            self._next = max(self._next, int((now - self._origin) / self._period))
            deadline = min(now, self._origin + self._next * self._period)
        self.tick = self._next
        self.started = now
        self.late = now - deadline
        return True
