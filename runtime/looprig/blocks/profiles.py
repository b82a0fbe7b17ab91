"""Courses that a settable value follows over time: ramps, and test signals."""

import math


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
        if elapsed >= self.ticks or not math.isfinite(start):
            return self._end
        return start + (self._end - start) * elapsed / self.ticks


# For each length of shift register, the taps that make its sequence as long as can be.
PRBS_TAPS: dict[int, tuple[int, ...]] = {
    2: (1,),
    3: (2,),
    4: (3,),
    5: (3,),
    6: (5,),
    7: (6,),
    8: (7, 6, 1),
    9: (5,),
    10: (7,),
    11: (9,),
    12: (11, 10, 4),
    13: (12, 11, 8),
    14: (13, 12, 2),
    15: (14,),
    16: (15, 13, 4),
}


class Excitation(Profile):
    def __init__(self, amplitude: float, ticks: int) -> None:
        super().__init__(ticks)
        self._amplitude = amplitude

    def shape(self, elapsed: int) -> float:
        """Between -1 and 1."""
        raise NotImplementedError

    def value(self, start: float, elapsed: int) -> float:
        return start if elapsed >= self.ticks else start + self._amplitude * self.shape(elapsed)


class Step(Profile):
    """A step that stays."""

    def __init__(self, amplitude: float) -> None:
        super().__init__(0)
        self._amplitude = amplitude

    def value(self, start: float, elapsed: int) -> float:
        return start + self._amplitude


class Pulse(Excitation):
    def shape(self, elapsed: int) -> float:
        return 1.0


class Doublet(Excitation):
    def shape(self, elapsed: int) -> float:
        return 1.0 if 2 * elapsed < self.ticks else -1.0


class Prbs(Excitation):
    """A maximum-length sequence, which repeats after 2^order - 1 bits."""

    def __init__(self, amplitude: float, ticks: int, ticks_per_bit: int, order: int) -> None:
        super().__init__(amplitude, ticks)
        self._ticks_per_bit = ticks_per_bit
        self._bits = [1] * order
        for oldest in range((1 << order) - 1 - order):
            bit = self._bits[oldest]
            for tap in PRBS_TAPS[order]:
                bit ^= self._bits[oldest + tap]
            self._bits.append(bit)

    def shape(self, elapsed: int) -> float:
        return 1.0 if self._bits[elapsed // self._ticks_per_bit % len(self._bits)] else -1.0


class Chirp(Excitation):
    """A sine that spends equal times in each octave. Frequencies are in cycles per tick."""

    def __init__(self, amplitude: float, ticks: int, first: float, last: float) -> None:
        super().__init__(amplitude, ticks)
        self._first = first
        self._growth = math.log(last / first) / ticks

    def shape(self, elapsed: int) -> float:
        cycles = self._first * math.expm1(self._growth * elapsed) / self._growth
        return math.sin(math.tau * cycles)


class Multisine(Excitation):
    """Equal sines, with Schroeder's phases to keep their peak low. ``peak`` is that of the sum."""

    def __init__(self, amplitude: float, ticks: int, frequencies: list[float], peak: float) -> None:
        super().__init__(amplitude, ticks)
        self._sines = list(zip(frequencies, schroeder_phases(len(frequencies)), strict=True))
        self._peak = peak

    def shape(self, elapsed: int) -> float:
        total = 0.0
        for frequency, phase in self._sines:
            total += math.sin(math.tau * frequency * elapsed + phase)
        return min(max(total / self._peak, -1.0), 1.0)


def schroeder_phases(count: int) -> list[float]:
    return [-math.pi * k * (k + 1) / count for k in range(count)]
