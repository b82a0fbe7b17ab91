"""Keeps one wrong sample, or a gap, from doing lasting harm to a filter or a controller."""

import math
from typing import Final

from looprig.native import mypyc_attr

# A jump is wild if it would move the demand at once by this many spans of the output.
_WILD_SPANS: Final = 3.0
# It is also wild beyond this many times the size of the setpoint and of the measurement.
_WILD_RATIO: Final = 10.0
# Where the gains are known, the ratio lies between these: as high as keeps what the jump would
# leave in the integral within this share of the output's span.
_LEAST_WILD_RATIO: Final = 5.0
_MOST_WILD_RATIO: Final = 100.0
_HARMLESS_INTEGRAL: Final = 0.02
# The first sample of all has only the setpoint to be compared with.
_FIRST_WILD_RATIO: Final = 1000.0
# A setpoint of 0 gives no size to compare with.
_WILD_AT_ZERO: Final = 1e9
_REMEMBERED_SAMPLES: Final = 64
# Noise is averaged over about 32 samples.
_AVERAGING: Final = 1.0 / 32.0
# For white noise the mean zigzag is 0.6 σ, so this many of them are about 5 σ.
_ZIGZAGS_IN_NOISE: Final = 8.0

# A first sample is judged by the next four. It is wrong if it lies 5 times their spread away.
WITNESSES: Final = 4
_SPREADS_AWAY: Final = 5.0


@mypyc_attr(serializable=True)
class GlitchGuard:
    """Replaces one wild sample by the one before it, and measures the noise on the way.

    If the next sample is wild too, the move is real, and it arrives in steps that double.
    """

    def __init__(self, repeats: int = 1) -> None:
        """``repeats`` is how often a slow device may show one and the same sample."""
        # The latest sample that was let through.
        self.shown = 0.0
        # A ring of those since the last gap, and their count.
        self._past = [0.0] * _REMEMBERED_SAMPLES
        self._count = 0
        self._repeats = repeats
        self._reach = math.inf
        # The largest jump that the controller takes without harm. NaN where that is not known.
        self._harmless = math.nan
        self._size = 0.0
        self._surely_tame = 0.0
        self._zigzag = 0.0
        self._last_move = 0.0
        self._started = False
        self._gap = 0
        self._doubted = math.nan
        self._doubts = 0

    @property
    def recent(self) -> list[float]:
        """The latest samples that were let through since the last gap, oldest first."""
        ages = range(max(0, self._count - _REMEMBERED_SAMPLES), self._count)
        return [self._past[at % _REMEMBERED_SAMPLES] for at in ages]

    def scale_to(self, span: float, gain: float, integral_gain: float = 0.0) -> None:
        """Learn the output's span, and what one sample adds to the demand and to the integral.

        A ``gain`` of 0 says that neither is known.
        """
        self._reach = _WILD_SPANS * span / abs(gain) if gain else math.inf
        self._harmless = self._reach if gain else math.nan
        if gain and integral_gain:
            self._harmless = min(self._reach, _HARMLESS_INTEGRAL * span / abs(integral_gain))

    def expect(self, level: float) -> None:
        """Learn of a setpoint, which says how large the signal may get."""
        if abs(level) > self._size:
            self._size = abs(level)
            self._surely_tame = _LEAST_WILD_RATIO * self._size

    def level(self) -> float:
        """What a guard ahead of the filters should expect."""
        return self._largest_jump(self._size) / _WILD_RATIO

    def dwarfs(self, sample: float, other: float) -> bool:
        """Whether a sample is far larger than both the setpoint and another sample."""
        return self._size > 0.0 and abs(sample) > _LEAST_WILD_RATIO * max(self._size, abs(other))

    def _largest_jump(self, size: float) -> float:
        if math.isnan(self._harmless):
            return _WILD_RATIO * size
        return min(max(self._harmless, _LEAST_WILD_RATIO * size), _MOST_WILD_RATIO * size)

    def forget_levels(self) -> None:
        self._size = 0.0
        self._surely_tame = 0.0

    def noise(self) -> float:
        """How far noise may take a sample from the truth."""
        return _ZIGZAGS_IN_NOISE * self._zigzag

    def rest(self, sample: float) -> None:
        """Trust this sample, and forget what a wrong one before it has taught."""
        self.shown = sample
        self._count = 0
        self._zigzag = 0.0
        self._last_move = 0.0
        self._started = True
        self._gap = 0
        self._doubts = 0

    def is_wild(self, sample: float) -> bool:
        return abs(sample - self.shown) > self._allowed_move()

    def skip(self, samples: int) -> None:
        self._gap += samples

    def screen(self, sample: float) -> float:
        """What to use for this sample. NaN for a bad one, and for a wild one that ends a gap."""
        if math.isnan(sample):
            self._gap += 1
            return sample
        if self._gap or not self._started:
            return self._after_gap(sample)
        move = sample - self.shown
        size = abs(move)
        if size > self._reach or size > self._surely_tame:
            allowed = self._allowed_move()
            if size > allowed:
                if self._doubt(sample):
                    self._show(self.shown)
                    return self.shown
                move = math.copysign(allowed, move)
                sample = self.shown + move
            else:
                self._doubts = 0
        else:
            self._doubts = 0
        self._show(sample)
        if move != 0.0:
            # Noise reverses from sample to sample, and a plant does not.
            last = self._last_move
            reversal = min(abs(move), abs(last)) if move * last < 0.0 else 0.0
            self._zigzag += _AVERAGING * (reversal - self._zigzag)
            self._last_move = move
        return sample

    def _show(self, sample: float) -> None:
        self.shown = sample
        self._past[self._count % _REMEMBERED_SAMPLES] = sample
        self._count += 1

    def _after_gap(self, sample: float) -> float:
        """Nothing says where the signal should be, so a wild sample only waits for the next."""
        allowed = self._allowed_move()
        allowed += self._gap * max(0.0, abs(self._last_move) - self.noise())
        if abs(sample - self.shown) > allowed and self._doubt(sample):
            self._gap += 1
            return math.nan
        self._count = 0
        self._show(sample)
        self._started = True
        self._gap = 0
        self._doubts = 0
        return sample

    def _allowed_move(self) -> float:
        size = max(self._size, abs(self.shown))
        jump = self._largest_jump(size) if self._started else _FIRST_WILD_RATIO * size
        if not self._size:
            jump = max(jump, _WILD_AT_ZERO)
        if self._started:
            jump = min(jump, self._reach)
        return jump + 2.0 * abs(self._last_move) + self.noise()

    def _doubt(self, sample: float) -> bool:
        """Whether this is the first wild sample in a row, or that one repeated by a slow device."""
        if not self._doubts:
            self._doubted = sample
        self._doubts += 1
        return self._doubts <= self._repeats and sample == self._doubted


@mypyc_attr(serializable=True)
class FirstSample:
    """Finds out afterwards that a sample which became a reference was wrong."""

    def __init__(self) -> None:
        self.watching = False
        self.first = 0.0
        self.second = 0.0
        self._low = 0.0
        self._high = 0.0
        self._seen = 0

    def watch(self, sample: float) -> None:
        self.watching = True
        self.first = sample
        self._seen = 0

    def is_belied(self, sample: float) -> bool:
        """Take a later sample. True once, when enough of them agree against the first."""
        if not self._seen:
            self.second = self._low = self._high = sample
        self._low = min(self._low, sample)
        self._high = max(self._high, sample)
        self._seen += 1
        if self._seen < WITNESSES:
            return False
        self.watching = False
        return self.jump() > _SPREADS_AWAY * (self._high - self._low)

    def jump(self) -> float:
        return abs(self.first - self.second)

    def is_large(self) -> bool:
        """Whether the jump is more than a converter's last digit would explain."""
        return self.jump() > 0.02 * max(abs(self.first), abs(self.second))


@mypyc_attr(serializable=True)
class GapBridge:
    """Shows a controller gradually what the measurement moved during a gap.

    A transfer would drop that move, and with frequent dropouts the loop would lose its
    proportional action. Showing it all at once would kick the output.
    """

    def __init__(self) -> None:
        self.unseen = 0.0
        self._fade = 0.0

    def begin(self, move: float, gap: float, harmless: float, fade: float) -> None:
        """Withhold all but one period's share of a move, and let the rest fade in.

        More than ``harmless`` would mislead the controller, so it takes only as long as the gap.
        """
        self.unseen += move * (1.0 - 1.0 / (gap + 1.0))
        self._fade = fade if abs(self.unseen) <= harmless else min(fade, gap / (gap + 1.0))

    def show(self, measurement: float) -> float:
        unseen = self.unseen
        self.unseen *= self._fade
        return measurement - unseen
