"""What a loop asks of its controller."""

import math
from typing import Final

from looprig.native import mypyc_attr

DEFAULT_FADE_PERIODS: Final = 50


@mypyc_attr(allow_interpreted_subclasses=True)
class Controller:
    """A control law. All values are deviations from the loop's operating point."""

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
