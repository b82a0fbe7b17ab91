"""Courses that a settable value follows over time."""


class Profile:
    """Lasts ``ticks`` ticks. ``value`` at ``elapsed = ticks`` is where the setting then stays."""

    def __init__(self, ticks: int) -> None:
        self.ticks = ticks

    def value(self, start: float, elapsed: int) -> float:
        """The value ``elapsed`` ticks after it began from ``start``."""
        raise NotImplementedError


class Ramp(Profile):
    """A straight line to ``end``."""

    def __init__(self, end: float, ticks: int) -> None:
        super().__init__(ticks)
        self._end = end

    def value(self, start: float, elapsed: int) -> float:
        # A ti that was infinite has no line to follow.
        if elapsed >= self.ticks or start - start != 0.0:
            return self._end
        return start + (self._end - start) * elapsed / self.ticks
