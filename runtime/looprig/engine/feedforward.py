"""Feedforward from a measured disturbance."""

from looprig.blocks.filters import Filter
from looprig.engine.inputs import Input


class Feedforward:
    """A filtered input, added to a loop's demand. It keeps its value while the input is bad."""

    def __init__(self, source: Input, reference: float, shaping: Filter) -> None:
        self.value = 0.0
        self._source = source
        self._reference = reference
        self._shaping = shaping
        self._live = False

    def advance(self) -> bool:
        """Take the newest sample. True when the value jumped because the input came back."""
        value = self._shaping.step(self._source.filtered - self._reference)
        if value - value != 0.0:
            self._shaping.restart()
            self._live = False
            return False
        came_back = not self._live
        self._live = True
        self.value = value
        return came_back
