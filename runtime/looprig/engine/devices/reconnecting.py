"""Keeps a dead device from holding up the tick."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

from looprig.engine.devices.driver import DeviceSetup, Driver
from looprig.engine.devices.session import CLOSING_FAILED, Session
from looprig.errors import DeviceError, WriteRefusedError

__all__ = ["CLOSING_FAILED", "STUCK", "ReconnectingDriver", "patience_for_first_samples"]

_FIRST_RETRY_S = 0.02
_LONGEST_RETRY_S = 1.0
# Few at first and then seldom, because each may take a timeout on a line that other devices share.
_SAFE_OFFERS = 3
_OFFER_AGAIN_S = 2.0
_READ_BACK_TRIES = 2
_CONFIRMED_UNOPENED = "it confirmed the safe values, but may ignore them while it is not set up"

# How the reason begins when a call still holds the device, which only a new process can then reach.
STUCK = "its driver does not return"


def patience_for_first_samples(setup: DeviceSetup) -> float:
    """How many seconds a device that has just been opened may give bad samples."""
    return min(max(setup.max_age, 1.0), 10.0)


class ReconnectingDriver(Driver):
    """A hardware driver, used inside the tick while it answers.

    After a failure the tick gets errors at once, while a thread reconnects with back-off.
    """

    def __init__(self, driver: Driver) -> None:
        super().__init__(driver.setup)
        # Is told for how long the tick may now wait for the device, and 0 once it is back.
        self.announce_wait: Callable[[float], None] = lambda seconds: None
        # Why ``read_back`` gave nothing, if it failed.
        self.read_back_problem = ""
        self.first_samples: list[float] = []
        # The link on which it is called at the same time as others, or "" if it must be alone.
        # A subclass of a driver may have added anything, so it must say so itself.
        self.lane = driver.line() if vars(type(driver)).get("concurrent") else ""
        # By when the tick's present exchange should be over, on ``time.monotonic``.
        self.answer_due = 0.0
        self.has_closing = driver.has_closing
        self.session = Session(driver)
        self.session.state.on_progress = self._note_progress
        self._driver = driver
        self._exchange_s = self.setup.timeout + self.setup.pause
        self._in_tick = False
        self._busy = threading.Lock()
        self._wake = threading.Event()
        self._closing = threading.Event()
        self._down = ""
        self._crash: BaseException | None = None
        self._opened = False
        self._tick = 0
        self._wanted: list[float] | None = None
        self._offer_again_at = math.inf
        # Running totals for the incremental outputs, each with one writer. They count the steps
        # that are sent off the tick: those that were asked for, and those that have arrived.
        self._steps = [i for i, channel in enumerate(self.setup.outputs) if channel.incremental]
        self._steps_asked = dict.fromkeys(self._steps, 0.0)
        self._steps_sent = dict.fromkeys(self._steps, 0.0)
        self._last_write_lost = False

    def open(self) -> None:
        """Open the device, and wait a bounded time for its first good samples."""
        self.session.open()
        self._opened = True
        give_up = time.monotonic() + patience_for_first_samples(self.setup)
        while True:
            try:
                samples = self.session.read(self._tick)
            except DeviceError:
                if time.monotonic() > give_up:
                    raise
            else:
                if all(map(math.isfinite, samples)) or time.monotonic() > give_up:
                    break
            time.sleep(_FIRST_RETRY_S)
        self.first_samples = samples
        self._publish(samples)
        threading.Thread(target=self._serve, name=f"link {self.setup.name}", daemon=True).start()

    def read_back(self) -> Sequence[float]:
        """NaN for every output where the device does not answer this, as long as it can be read."""
        with self._busy:
            for _ in range(_READ_BACK_TRIES):
                try:
                    values = self.session.read_back()
                except DeviceError as error:
                    self.read_back_problem = str(error) or "no answer"
                    self._get_back_in_step()
                else:
                    self.read_back_problem = ""
                    return values
        return [math.nan] * len(self.setup.outputs)

    def read(self, tick: int) -> list[float]:
        self._tick = tick
        self._require_up()
        self._in_tick = True
        self._note_progress()
        try:
            samples = self.session.read(tick)
        except DeviceError as error:
            self._go_down(error)
            raise
        finally:
            self._in_tick = False
            self.announce_wait(0.0)
        self.problem, self.input_problems = self._driver.problem, self._driver.input_problems
        return samples

    def write(self, values: Sequence[float]) -> None:
        self._post(values)
        self._in_tick = True
        self._note_progress()
        try:
            self.session.write(values)
        except WriteRefusedError:
            raise
        except DeviceError as error:
            self._go_down(error)
            raise
        finally:
            self._in_tick = False
            self.announce_wait(0.0)

    def has_arrived(self, position: int, value: float) -> bool:
        """Whether the device is known to have this raw value, or to have made every step."""
        if position in self._steps_asked:
            return value == 0.0 and self._steps_asked[position] == self._steps_sent[position]
        return self.session.has_arrived(position, value)

    def failure(self, position: int) -> str:
        """Why this output cannot be written, as far as that was found out off the tick."""
        return self._down

    def finish(self, values: Sequence[float], wait_s: float) -> None:
        """Write the last values and send ``closing``, opening the device anew if need be.

        It closes the device. After a failure it may be called again, with the same values.
        """
        self._wanted = list(values)
        self._closing.set()
        self._wake.set()
        if not self._busy.acquire(timeout=wait_s):
            raise DeviceError(STUCK)
        try:
            self._require_safe_values()
            if values or self._driver.has_closing:
                self._send_last(values)
        finally:
            self.close()
            self._busy.release()

    def abandon(self, values: Sequence[float]) -> None:
        """After ``open`` has failed: send the safe values and ``closing`` once, and close.

        They arrive if the driver has kept its connection, as it does when ``setup`` is refused.
        """
        self._require_safe_values()
        if values:
            self._try_write(values)
        with suppress(Exception):
            self.session.send_closing()
        self.close()

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        self._opened = False
        self.session.close()

    def _require_safe_values(self) -> None:
        self.session.state.may_enable = False
        self.session.required_safe = lambda: [
            position
            for position, channel in enumerate(self.setup.outputs)
            if channel.safe is not None or channel.incremental
        ]
        self.session.make_all_due()

    def _send_last(self, values: Sequence[float]) -> None:
        if self._opened:
            with suppress(Exception):
                self._write_last(values)
                self.session.send_closing()
                return
        try:
            try:
                self._reopen()
            except DeviceError as error:
                sent = bool(values) and self._try_write(self._without_steps(values))
                if sent and self._driver.acknowledges_writes and not self._steps:
                    raise DeviceError(f"{error}; {_CONFIRMED_UNOPENED}") from error
                raise
            self._write_last(values)
        except Exception:
            # It may still switch off what the safe values did not reach.
            with suppress(Exception):
                self.session.send_closing()
            raise
        self.session.send_closing()

    def _write_last(self, values: Sequence[float]) -> None:
        if not values:
            return
        if self._steps and self._last_write_lost:
            # A stalled device may yet make every step that it is sent, so it must answer first.
            with suppress(WriteRefusedError):
                self.session.write(self._without_steps(values))
            self.session.make_all_due()
        try:
            self._write_with_unsent_steps(values)
        except DeviceError as error:
            self._last_write_lost = not isinstance(error, WriteRefusedError)
            raise

    def _write_with_unsent_steps(self, values: Sequence[float]) -> None:
        total = list(values)
        for position in self._steps:
            total[position] += self._steps_asked[position] - self._steps_sent[position]
        try:
            self.session.write(total)
        except WriteRefusedError as refusal:
            self._count_steps(total, refusal.positions)
            raise
        self._count_steps(total, frozenset())

    def _count_steps(self, values: Sequence[float], refused: frozenset[int]) -> None:
        for position in self._steps:
            if position not in refused:
                self._steps_sent[position] += values[position]

    def _post(self, values: Sequence[float]) -> None:
        # Only the tick writes, so the whole start has succeeded.
        self.session.state.may_enable = True
        self._wanted = list(values)
        self._require_up()

    def _note_progress(self) -> None:
        if self._in_tick:
            self.answer_due = time.monotonic() + self._exchange_s
            self.announce_wait(self._exchange_s)

    def _try_write(self, values: Sequence[float]) -> bool:
        try:
            self.session.write(values, answering=False)
        except Exception:
            return False
        return True

    def _require_up(self) -> None:
        if self._crash is not None:
            raise self._crash
        if self._down:
            raise DeviceError(self._down)

    def _go_down(self, error: DeviceError) -> None:
        self._in_tick = False
        self.session.make_all_due()
        self._down = str(error) or "no answer"
        self._wake.set()

    def _reopen(self) -> None:
        self.session.close()
        self.session.open()

    def _get_back_in_step(self) -> None:
        try:
            self._publish(self.session.read(self._tick))
        except DeviceError:
            self._reopen()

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
        delay = _FIRST_RETRY_S
        offered: deque[list[float]] = deque(maxlen=_SAFE_OFFERS)
        while True:
            with self._busy:
                if self._closing.is_set():
                    return
                try:
                    if reopen:
                        self._reopen()
                    self._publish(self.session.read(self._tick))
                    self._rewrite()
                except DeviceError:
                    self._offer_safe_values(offered)
                else:
                    self._down = ""
                    return
            if reopen:
                self._closing.wait(delay)
                delay = min(2 * delay, _LONGEST_RETRY_S)
            reopen = True

    def _offer_safe_values(self, offered: deque[list[float]]) -> None:
        """A device that cannot be read may still obey: only its sensor's module may have died."""
        wanted = self._wanted
        if wanted is None:
            return
        if offered.count(wanted) == _SAFE_OFFERS and time.monotonic() < self._offer_again_at:
            return
        if any(c.safe == v for c, v in zip(self.setup.outputs, wanted, strict=True)):
            offered.append(wanted)
            sent = self._try_write(self._without_steps(wanted))
            required = self.session.required_safe()
            again = not sent and not all(self.has_arrived(at, wanted[at]) for at in required)
            self._offer_again_at = time.monotonic() + _OFFER_AGAIN_S if again else math.inf

    def _rewrite(self) -> None:
        if self._wanted is not None:
            with suppress(WriteRefusedError):
                self.session.write(self._without_steps(self._wanted))

    def _without_steps(self, values: Sequence[float]) -> list[float]:
        """The tick was told that its steps failed, and will ask for them again."""
        return [
            0.0 if c.incremental else v for c, v in zip(self.setup.outputs, values, strict=True)
        ]

    def _publish(self, samples: list[float]) -> None:
        """A sample was read off the tick."""

    def _cycle(self) -> None:
        """The tick has posted new outputs."""
