"""What a loop asks of its controller, and how a controller runs in anyone's own loop."""

import math
from collections.abc import Sequence
from typing import Final, SupportsFloat

from looprig.blocks.finite import HIGHEST, LOWEST
from looprig.errors import InputError
from looprig.native import mypyc_attr

DEFAULT_FADE_PERIODS: Final = 50


@mypyc_attr(allow_interpreted_subclasses=True)
class Controller:
    """A control law. All values are deviations from the loop's operating point.

    A rig's loop calls ``start``, ``transfer``, ``update`` and ``track``, and has limits of its own.
    ``step`` and ``reset`` do that for a controller that stands alone.
    """

    def __init__(self) -> None:
        self._low = LOWEST
        self._high = HIGHEST
        self._output = 0.0
        self._started = False

    def stand_alone(self, limits: Sequence[SupportsFloat | None] | None, initial: float) -> None:
        """Give ``step`` its limits, and the output that it starts from."""
        low, high = (None, None) if limits is None else (limits[0], limits[1])
        self._low = LOWEST if low is None else max(float(low), LOWEST)
        self._high = HIGHEST if high is None else min(float(high), HIGHEST)
        if not self._low < self._high:
            raise InputError(f"limits must be (low, high) with low below high, but are {limits}")
        if not math.isfinite(initial):
            raise InputError(f"initial must be a finite number, but is {initial}")
        self._output = min(max(initial, self._low), self._high)

    def step(self, setpoint: float, measurement: float) -> float:
        """The next output, within the limits. On NaN or infinity it holds the last one."""
        if not LOWEST <= setpoint - measurement <= HIGHEST:
            return self._output
        if not self._started:
            self._started = True
            self.start(measurement, self._output)
        output = self.update(setpoint, measurement, 1.0)
        if not self._low <= output <= self._high:
            if not LOWEST <= output <= HIGHEST:
                self.reset(setpoint, measurement, self._output)
                return self._output
            output = self._high if output > self._high else self._low
            self.track(output)
        self._output = output
        return output

    def reset(self, setpoint: float, measurement: float, output: float) -> None:
        """Continue from ``output`` without a bump, as after a time in manual."""
        if not math.isfinite(setpoint - measurement + output):
            raise InputError("setpoint, measurement and output must be finite")
        self._output = min(max(output, self._low), self._high)
        self._started = True
        self.transfer(setpoint, [measurement], output)

    def start(self, measurement: float, output: float) -> None:
        """Come to rest as if the setpoint had equalled the measurement for ever."""
        raise NotImplementedError

    def transfer(self, setpoint: float, measurements: list[float], output: float) -> None:
        """Take over from ``output`` without a bump.

        ``measurements`` are the latest samples, one period apart. The last is the one that the
        next ``update`` gets.
        """
        raise NotImplementedError

    def update(self, setpoint: float, measurement: float, periods: float) -> float:
        """The unclipped demand, ``periods`` after the last one: 1, unless ticks were missed."""
        raise NotImplementedError

    def track(self, applied: float) -> None:
        """Learn that ``applied`` went out in place of the last demand."""
        raise NotImplementedError


def fade_factor(period: float, fade: float | None) -> float:
    """What is left, after one period, of an offset that fades with the time constant ``fade``."""
    if fade is None:
        return math.exp(-1.0 / DEFAULT_FADE_PERIODS)
    return math.exp(-period / fade) if fade > 0.0 else 0.0
