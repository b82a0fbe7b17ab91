"""Feedforward from a measured disturbance."""

import math

from looprig.blocks.filters import Filter
from looprig.blocks.glitches import GlitchGuard
from looprig.engine.inputs import Input


class Feedforward:
    """A filtered input, added to a loop's demand. It keeps its value while the input is bad.

    A gap of up to ``patience`` samples is bridged: one period's share of the move comes at once,
    and the rest fades in. After a longer one, feedback has taken over, and the loop transfers.
    """

    def __init__(
        self,
        source: Input,
        reference: float,
        shaping: Filter,
        patience: int,
        fade: float,
        guard: GlitchGuard,
    ) -> None:
        self.value = 0.0
        self.source = source
        self._guard = guard
        self._reference = reference
        self._shaping = shaping
        self._patience = patience
        self._fade = fade
        self._gap = patience + 1
        self._shaped = 0.0
        self._unseen_move = 0.0

    def was_misled(self) -> bool:
        """Whether the input's first sample was a glitch. A disturbance moves away from rest."""
        first = self.source.first
        away = abs(first.first - self._reference) > abs(first.second - self._reference)
        return away and first.is_large()

    def restart(self) -> None:
        self._gap = self._patience + 1
        if not math.isnan(self.source.filtered):
            self._guard.rest(self.source.filtered)

    def advance(self) -> bool:
        """Take the newest sample. True when the value jumped because the input came back."""
        sample = self._guard.screen(self.source.filtered) - self._reference
        jumped = self._gap > self._patience
        if jumped:
            self._shaping.restart()
        shaped = self._shaping.step(sample)
        if not math.isfinite(shaped):
            # A filter that overflowed on a good sample must start anew.
            self._gap += 1 if math.isnan(sample) else self._patience + 1
            return False
        if jumped:
            self._unseen_move = 0.0
        elif self._gap:
            self._unseen_move += (shaped - self._shaped) * self._gap / (self._gap + 1)
        self._gap = 0
        self._shaped = shaped
        self.value = shaped - self._unseen_move
        self._unseen_move *= self._fade
        return jumped
