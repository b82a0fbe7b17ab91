"""Background I/O, for links too slow to wait for inside the tick."""

import math
import time
from collections.abc import Sequence

from looprig.engine.driver import Driver
from looprig.engine.link import STUCK, Link
from looprig.errors import DeviceError, RunError, WriteRefusedError

# On top of every timeout that one write and one read could take.
_STUCK_AFTER_S = 5.0


class BackgroundLink(Link):
    """A driver used by a thread alone: the tick posts outputs, and takes the newest sample.

    The thread writes and then reads once for each post, so a heartbeat stops when the tick does.
    """

    def __init__(self, driver: Driver) -> None:
        super().__init__(driver)
        self._newest: tuple[float, list[float]] = (-math.inf, [])
        self._refusal: WriteRefusedError | None = None
        self._steps = [i for i, channel in enumerate(self.setup.outputs) if channel.incremental]
        # Running totals, each with one writer: steps that the tick asked for, and steps sent.
        self._steps_asked = dict.fromkeys(self._steps, 0.0)
        self._steps_sent = dict.fromkeys(self._steps, 0.0)
        self._first_read = True
        timeouts = (len(self.setup.inputs) + len(self.setup.outputs) + 1) * self.setup.timeout
        self._longest_cycle = _STUCK_AFTER_S + self.setup.max_age + timeouts
        self._stuck_from = math.inf

    def read(self, tick: int) -> list[float]:
        self._tick = tick
        self._require_up()
        taken, samples = self._newest
        if self._first_read:
            # The sample from ``open`` may have waited for slower devices.
            self._first_read = False
            self._publish(samples)
        elif time.monotonic() - taken > self.setup.max_age:
            self.problem = f"the newest sample is older than max_age = {self.setup.max_age:g} s"
            return [math.nan] * len(samples)
        return samples

    def write(self, values: Sequence[float]) -> None:
        self._wanted = list(values)
        self._require_up()
        refusal = self._refusal
        stalled = time.monotonic() - self._newest[0] > self.setup.max_age
        for position in self._steps:
            if not stalled and (refusal is None or position not in refusal.positions):
                self._steps_asked[position] += values[position]
        self._wake.set()
        if stalled:
            # No safe value can pass a call that hangs, so the run must end to free the device.
            if values and time.monotonic() > self._stuck_from:
                raise RunError(f"{self.setup.name}: {STUCK} after {self._longest_cycle:g} s")
            raise DeviceError(f"no answer within max_age = {self.setup.max_age:g} s")
        if refusal is not None:
            raise WriteRefusedError(str(refusal), refusal.positions)

    def finish(self, values: Sequence[float], wait_s: float) -> None:
        super().finish(values, min(wait_s, max(0.0, self._stuck_from - time.monotonic())))

    def _publish(self, samples: list[float]) -> None:
        self._newest = (time.monotonic(), samples)

    def _cycle(self) -> None:
        with self._busy:
            if self._closing.is_set() or self._wanted is None:
                return
            self._stuck_from = time.monotonic() + self._longest_cycle
            try:
                self._send(list(self._wanted))
                self._publish(self._read())
            except DeviceError as error:
                self._go_down(error)
            finally:
                self._stuck_from = math.inf

    def _send(self, values: list[float]) -> None:
        for position in self._steps:
            values[position] = self._steps_asked[position] - self._steps_sent[position]
        try:
            self._call(self._driver.write, values)
        except WriteRefusedError as refusal:
            self._refusal = refusal
        else:
            self._refusal = None
        for position in self._steps:
            if self._refusal is None or position not in self._refusal.positions:
                self._steps_sent[position] += values[position]

    def _with_unsent(self, values: Sequence[float]) -> Sequence[float]:
        total = list(values)
        for position in self._steps:
            total[position] += self._steps_asked[position] - self._steps_sent[position]
        return total
