"""From an output's level to the number that its device is sent."""

import math
from typing import Final

from looprig.blocks.scale import Scale

# A limit that falls on a code but for rounding includes that code.
_CODE_SLACK: Final = 1e-9


class Encoder:
    """``applied`` is what the last raw value means, in the output's own unit."""

    def __init__(self) -> None:
        self.applied = 0.0

    def rest(self, level: float) -> None:
        self.applied = level

    def encode(self, level: float, tick: int, safe: bool) -> float:
        raise NotImplementedError

    def revert(self, applied: float) -> None:
        """The last raw value did not arrive, so ``applied`` still stands."""
        self.applied = applied


class Converter(Encoder):
    """Scales, and rounds to the nearest code that lies within the limits."""

    def __init__(self, scale: Scale, low: float, high: float) -> None:
        super().__init__()
        self._scale = scale
        self._low = low
        self._high = high
        self._lowest = scale.lowest_code
        self._highest = scale.highest_code
        if scale.quantised:
            ends = sorted([scale.to_exact_raw(low), scale.to_exact_raw(high)])
            self._lowest = float(math.ceil(max(ends[0], self._lowest) - _CODE_SLACK))
            self._highest = float(math.floor(min(ends[1], self._highest) + _CODE_SLACK))

    def has_codes(self) -> bool:
        return self._lowest <= self._highest

    def encode(self, level: float, tick: int, safe: bool) -> float:
        raw = self._scale.to_raw(level)
        if not self._scale.quantised:
            self.applied = level
        elif safe or not self._low <= level <= self._high:
            self.applied = self._scale.from_raw(raw)
        else:
            raw = min(max(raw, self._lowest), self._highest)
            self.applied = min(max(self._scale.from_raw(raw), self._low), self._high)
        return raw


class TimeProportion(Encoder):
    """Switches a relay so that its mean over each cycle is the level.

    No pulse or pause is shorter than its minimum. What that adds or withholds is carried into
    the following cycles, so the long-run mean stays right.
    """

    def __init__(
        self, scale: Scale, off: float, on: float, cycle: int, min_on: int, min_off: int
    ) -> None:
        super().__init__()
        self._scale = scale
        self._off = off
        self._on = on
        self._cycle = cycle
        self._min_on = min_on
        self._min_off = min_off
        self._is_on = False
        self._switched = -min_off
        self._cycle_end = 0
        self._pulse_end = 0
        self._last_tick = 0
        self._duty = 0.0
        self._owed = 0.0

    def rest(self, level: float) -> None:
        self._is_on = level >= self._on
        self.applied = self._on if self._is_on else self._off

    def encode(self, level: float, tick: int, safe: bool) -> float:
        self._owed += (self._duty - (1.0 if self._is_on else 0.0)) * (tick - self._last_tick)
        self._last_tick = tick
        self._duty = (level - self._off) / (self._on - self._off)
        if self._duty <= 0.0 or self._duty >= 1.0:
            # Fully off and fully on do not wait for the next cycle, and owe nothing.
            self._owed = 0.0
            self._cycle_end = tick
            wanted = self._duty >= 1.0
        else:
            if tick >= self._cycle_end:
                self._begin_cycle(tick)
            wanted = tick < self._pulse_end
        rested = tick - self._switched >= (self._min_on if self._is_on else self._min_off)
        if wanted != self._is_on and (rested or safe):
            self._is_on = wanted
            self._switched = tick
        self.applied = self._on if self._is_on else self._off
        return self._scale.to_raw(self.applied)

    def revert(self, applied: float) -> None:
        self.rest(applied)
        self._owed = 0.0

    def _begin_cycle(self, tick: int) -> None:
        pulse = math.floor(self._duty * self._cycle + self._owed + 0.5)
        if pulse < self._min_on:
            pulse = 0
        elif pulse > self._cycle - self._min_off:
            pulse = self._cycle if pulse >= self._cycle else self._cycle - self._min_off
        self._cycle_end = tick + self._cycle
        self._pulse_end = tick + pulse


class Stepper(Encoder):
    """Sends whole steps toward the level. What is less than a step waits until it adds up."""

    def __init__(self, step: float, low: float, high: float, most_steps: float) -> None:
        super().__init__()
        self._step = step
        self._low = low
        self._high = high
        self._most_steps = most_steps
        self._origin = 0.0
        self._position = 0.0
        self._sent = 0.0

    def rest(self, level: float) -> None:
        self._origin = level
        self._position = 0.0
        self.applied = level

    def encode(self, level: float, tick: int, safe: bool) -> float:
        wanted = float(math.floor((level - self._origin) / self._step + 0.5))
        if not safe and self._low <= level <= self._high:
            slack = _CODE_SLACK * self._step
            if self._origin + wanted * self._step > self._high + slack:
                wanted -= 1.0
            elif self._origin + wanted * self._step < self._low - slack:
                wanted += 1.0
        self._sent = min(max(wanted - self._position, -self._most_steps), self._most_steps)
        self._position += self._sent
        self.applied = self._origin + self._position * self._step
        return self._sent

    def revert(self, applied: float) -> None:
        self._position -= self._sent
        self.applied = applied
