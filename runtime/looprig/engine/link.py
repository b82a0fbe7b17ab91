"""Keeps a dead device from holding up the tick."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from looprig.engine.driver import DeviceSetup, Driver
from looprig.errors import DeviceError, RunError, WriteRefusedError

_FIRST_RETRY_S = 0.02
_LONGEST_RETRY_S = 1.0
# Few, because each may take a timeout on a line that other devices share.
_SAFE_OFFERS = 3

# How the reason begins when a call still holds the device, which only a new process can then reach.
STUCK = "its driver does not return"

_Result = TypeVar("_Result")


def patience_for_first_samples(setup: DeviceSetup) -> float:
    """How many seconds a device that has just been opened may give bad samples."""
    return min(max(setup.max_age, 1.0), 10.0)


class Link(Driver):
    """A hardware driver, used inside the tick while it answers.

    After a failure the tick gets errors at once, while a thread reconnects with back-off.
    """

    def __init__(self, driver: Driver) -> None:
        super().__init__(driver.setup)
        # Is told for how long the tick may now wait for the device, and 0 once it is back.
        self.announce_wait: Callable[[float], None] = lambda seconds: None
        self._driver = driver
        self._busy = threading.Lock()
        self._wake = threading.Event()
        self._closing = threading.Event()
        self._down = ""
        self._crash: BaseException | None = None
        self._opened = False
        self._tick = 0
        self._wanted: list[float] | None = None

    def open(self) -> None:
        """Open the device, and wait a bounded time for its first good samples."""
        self._call(self._driver.open)
        self._opened = True
        give_up = time.monotonic() + patience_for_first_samples(self.setup)
        while True:
            try:
                samples = self._read()
            except DeviceError:
                if time.monotonic() > give_up:
                    raise
            else:
                if all(map(math.isfinite, samples)) or time.monotonic() > give_up:
                    break
            time.sleep(_FIRST_RETRY_S)
        self._publish(samples)
        threading.Thread(target=self._serve, name=f"link {self.setup.name}", daemon=True).start()

    def read_back(self) -> Sequence[float]:
        with self._busy:
            return self._numbers("read_back", self._call(self._driver.read_back), "outputs")

    def read(self, tick: int) -> list[float]:
        self._tick = tick
        self._require_up()
        self.announce_wait(self.setup.timeout)
        try:
            return self._read()
        except DeviceError as error:
            self._go_down(error)
            raise
        finally:
            self.announce_wait(0.0)

    def write(self, values: Sequence[float]) -> None:
        self._wanted = list(values)
        self._require_up()
        self.announce_wait(self.setup.timeout)
        try:
            self._call(self._driver.write, values)
        except WriteRefusedError:
            raise
        except DeviceError as error:
            self._go_down(error)
            raise
        finally:
            self.announce_wait(0.0)

    def finish(self, values: Sequence[float], wait_s: float) -> None:
        """Write the last values, opening the device anew if that is what it takes, and close it."""
        self._wanted = list(values)
        self._closing.set()
        self._wake.set()
        if not self._busy.acquire(timeout=wait_s):
            raise DeviceError(STUCK)
        try:
            if not (self._opened and self._try_write(self._with_unsent(values))):
                try:
                    self._reopen()
                except DeviceError:
                    self._try_write(self._without_steps(values))
                    raise
                self._call(self._driver.write, self._with_unsent(values))
        finally:
            self.close()
            self._busy.release()

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        with suppress(Exception):
            self._driver.close()

    def _call(self, method: Callable[..., _Result], *arguments: object) -> _Result:
        try:
            return method(*arguments)
        except OSError as error:
            raise DeviceError(str(error) or type(error).__name__) from error

    def _try_write(self, values: Sequence[float]) -> bool:
        try:
            self._driver.write(values)
        except Exception:
            return False
        return True

    def _read(self) -> list[float]:
        samples = self._numbers("read", self._call(self._driver.read, self._tick), "inputs")
        self.problem = self._driver.problem
        return samples

    def _numbers(self, method: str, returned: Sequence[float], signals: str) -> list[float]:
        count = len(getattr(self.setup, signals))
        try:
            numbers = list(map(float, returned))
            if len(numbers) == count:
                return numbers
        except (TypeError, ValueError, OverflowError):
            pass
        raise RunError(
            f"the driver of {self.setup.name} returned {repr(returned)[:60]} from {method}; "
            f"return a list with a number or math.nan for each of its {count} {signals}"
        )

    def _require_up(self) -> None:
        if self._crash is not None:
            raise self._crash
        if self._down:
            raise DeviceError(self._down)

    def _go_down(self, error: DeviceError) -> None:
        self._down = str(error) or "no answer"
        self._wake.set()

    def _reopen(self) -> None:
        with suppress(Exception):
            self._driver.close()
        self._call(self._driver.open)

    def _serve(self) -> None:
        try:
            while self._wake.wait() and not self._closing.is_set():
                self._wake.clear()
                if self._down:
                    self._reconnect()
                else:
                    self._cycle()
        except BaseException as error:
            self._crash = error

    def _reconnect(self) -> None:
        # The first try keeps the link open, because opening a port reboots many boards.
        reopen = False
        pause = _FIRST_RETRY_S
        offered: deque[list[float]] = deque(maxlen=_SAFE_OFFERS)
        while True:
            with self._busy:
                if self._closing.is_set():
                    return
                try:
                    if reopen:
                        self._reopen()
                    self._publish(self._read())
                    self._rewrite()
                except DeviceError:
                    self._offer_safe_values(offered)
                else:
                    self._down = ""
                    return
            if reopen:
                self._closing.wait(pause)
                pause = min(2 * pause, _LONGEST_RETRY_S)
            reopen = True

    def _offer_safe_values(self, offered: deque[list[float]]) -> None:
        """A device that cannot be read may still obey: only its sensor's module may have died."""
        wanted = self._wanted
        if wanted is None or offered.count(wanted) == _SAFE_OFFERS:
            return
        if any(c.safe == v for c, v in zip(self.setup.outputs, wanted, strict=True)):
            offered.append(wanted)
            self._try_write(self._without_steps(wanted))

    def _rewrite(self) -> None:
        if self._wanted is not None:
            with suppress(WriteRefusedError):
                self._call(self._driver.write, self._without_steps(self._wanted))

    def _without_steps(self, values: Sequence[float]) -> list[float]:
        """The tick was told that its steps failed, and will ask for them again."""
        return [
            0.0 if c.incremental else v for c, v in zip(self.setup.outputs, values, strict=True)
        ]

    def _publish(self, samples: list[float]) -> None:
        """A sample was read off the tick."""

    def _cycle(self) -> None:
        """The tick has posted new outputs."""

    def _with_unsent(self, values: Sequence[float]) -> Sequence[float]:
        return values
