"""Trips: conditions on an input that latch outputs at their safe values."""

import math
from typing import Final

from looprig.engine.inputs import Input
from looprig.engine.loop import AUTO, Loop
from looprig.engine.outputs import Output

BAD_SAMPLES_TO_TRIP: Final = 5


class NoResponse:
    """An output sits at a limit while the measurement does not move: a sensor that fell off.

    In a cascade, the setpoint of an inner loop is such an output too.
    """

    def __init__(self, drivers: list[Output], inner: list[Loop], ticks: int, change: float) -> None:
        self._drivers = drivers
        self._inner = inner
        self._ticks = ticks
        self._change = change
        self._since = -1
        self._reference = 0.0

    def judge(self, tick: int, value: float) -> str:
        pushing = ""
        for output in self._drivers:
            # A heater that rests at 0, its safe value, is not expected to move anything.
            if output.level != output.safe and not output.low < output.level < output.high:
                pushing = output.name
        for loop in self._inner:
            # Likewise, an inner loop that leaves its output at the safe value pushes nothing.
            pinned = (
                loop.mode == AUTO and not loop.setpoint_low < loop.setpoint < loop.setpoint_high
            )
            if pinned and any(output.level != output.safe for output in self._drivers):
                pushing = f"{loop.name}.setpoint"
        if not pushing:
            self._since = -1
        elif self._since < 0 or abs(value - self._reference) >= self._change:
            self._since = tick
            self._reference = value
        elif tick - self._since >= self._ticks:
            return f"moved less than {self._change:g} while {pushing} was at its limit"
        return ""


class Trip:
    """``reason`` is empty until the trip fires, and stays until a reset."""

    def __init__(
        self,
        source: Input,
        outputs: list[Output],
        below: float,
        above: float,
        for_ticks: int,
        no_response: NoResponse | None,
    ) -> None:
        self.name = source.name
        self.outputs = outputs
        self.reason = ""
        self._source = source
        self._below = below
        self._above = above
        self._for_ticks = for_ticks
        self._no_response = no_response
        self._beyond_since = -1

    def judge(self, tick: int) -> str:
        """Why the trip should fire now, or nothing.

        It goes on judging while latched, so a reset into a lasting condition trips again at once.
        """
        value = self._source.unchecked
        reason = ""
        if value > self._above or value < self._below:
            if self._beyond_since < 0:
                self._beyond_since = tick
            if tick - self._beyond_since >= self._for_ticks:
                high = value > self._above
                limit = f"above {self._above:g}" if high else f"below {self._below:g}"
                reason = f"{value:g} is {limit}"
        elif not math.isnan(value):
            self._beyond_since = -1
        if not reason and self._source.fault.in_a_row >= BAD_SAMPLES_TO_TRIP:
            reason = f"{BAD_SAMPLES_TO_TRIP} bad samples in a row ({self._source.fault.reason})"
        if not reason and self._no_response is not None and math.isfinite(value):
            reason = self._no_response.judge(tick, value)
        return reason
