"""What an output does between two samples of a loop that is slower than the tick."""


class Hold:
    """A straight line through the period, from the last two commands.

    With f the fraction of the period gone, the value is u[n] + (lead + slope·f)·(u[n] − u[n−1]).
    """

    def __init__(self, lead: float, slope: float, period_ticks: int) -> None:
        self._lead = lead
        self._slope = slope
        self._period_ticks = period_ticks
        self._latest = 0.0
        self._change = 0.0
        self._tick = 0

    def rest(self, value: float) -> None:
        self._latest = value
        self._change = 0.0

    def push(self, value: float, tick: int) -> None:
        self._change = value - self._latest
        self._latest = value
        self._tick = tick

    def value(self, tick: int) -> float:
        fraction = min(1.0, (tick - self._tick) / self._period_ticks)
        return self._latest + (self._lead + self._slope * fraction) * self._change


def hold_shape(hold: float | str) -> tuple[float, float]:
    """The lead and the slope of a hold of this order, or of the "slewing" one."""
    return (-1.0, 1.0) if isinstance(hold, str) else (0.0, hold)
