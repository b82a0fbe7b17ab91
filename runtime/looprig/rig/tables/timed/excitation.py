"""The tables of the test signals that a schedule entry can start."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal, get_args

import numpy as np
from pydantic import AfterValidator, Field

from looprig.blocks import profiles
from looprig.blocks.profiles import Profile
from looprig.durations import count_ticks, split_ticks
from looprig.rig.tables.base import (
    Frequency,
    FrequencyEnds,
    Number,
    OneOrMore,
    PositiveDuration,
    Table,
    Whole,
)
from looprig.rig.tables.problems import by_type, chosen_from

Factory = Callable[[], Profile]
_LONGEST_REGISTER = max(profiles.PRBS_TAPS)
_PEAK_SEARCH_POINTS = 100_000


def _not_zero(amplitude: float) -> float:
    if amplitude == 0:
        raise ValueError("must not be 0")
    return amplitude


class _Signal(Table):
    target: str
    amplitude: Annotated[Number, AfterValidator(_not_zero)]


class Step(_Signal):
    type: Literal["step"]
    lasting: PositiveDuration | None = Field(None, alias="for")

    def factory(self, tick: float, period: float) -> Factory:
        """``tick`` is the rig's period, and ``period`` that of the loop which takes the values."""
        if self.lasting is None:
            return partial(profiles.Step, self.amplitude)
        return partial(profiles.Pulse, self.amplitude, _ticks(self.lasting, tick, period))


class _Timed(_Signal):
    lasting: PositiveDuration = Field(alias="for")


class Doublet(_Timed):
    type: Literal["doublet"]

    def factory(self, tick: float, period: float) -> Factory:
        return partial(profiles.Doublet, self.amplitude, _ticks(self.lasting, tick, 2 * period))


class Prbs(_Timed):
    type: Literal["prbs"]
    bit: PositiveDuration
    order: Annotated[Whole, Field(ge=2, le=_LONGEST_REGISTER)] | None = None

    def factory(self, tick: float, period: float) -> Factory:
        if split_ticks(self.bit, period)[1] or not count_ticks(self.bit, period):
            raise ValueError(f"bit must be a whole multiple of the period, {period:g} s")
        ticks, per_bit = _ticks(self.lasting, tick, 3 * self.bit), count_ticks(self.bit, tick)
        # The longest sequence that is played to its end, and so is balanced.
        order = self.order or min((ticks // per_bit + 1).bit_length() - 1, _LONGEST_REGISTER)
        return partial(profiles.Prbs, self.amplitude, ticks, per_bit, order)


class Chirp(_Timed):
    type: Literal["chirp"]
    frequencies: FrequencyEnds

    def factory(self, tick: float, period: float) -> Factory:
        first, last = _per_tick(list(self.frequencies), tick, period)
        ticks = _ticks(self.lasting, tick, 2 * period)
        return partial(profiles.Chirp, self.amplitude, ticks, first, last)


class Multisine(_Timed):
    type: Literal["multisine"]
    frequencies: Annotated[OneOrMore[Frequency], Field(min_length=1, max_length=100)]

    def factory(self, tick: float, period: float) -> Factory:
        frequencies = _per_tick(sorted(set(self.frequencies)), tick, period)
        ticks = _ticks(self.lasting, tick, 2 * period)
        # A higher peak that this misses in a long signal is clipped to the amplitude.
        stride = max(1, int(0.02 / frequencies[-1]))
        elapsed = np.arange(0, min(ticks, stride * _PEAK_SEARCH_POINTS), stride)
        total = np.zeros(len(elapsed))
        phases = profiles.schroeder_phases(len(frequencies))
        for frequency, phase in zip(frequencies, phases, strict=True):
            total += np.sin(2 * np.pi * frequency * elapsed + phase)
        # Rounded, so that a replay on another machine scales alike.
        peak = max(1.0, round(float(np.abs(total).max()), 6))
        return partial(profiles.Multisine, self.amplitude, ticks, frequencies, peak)


def _ticks(lasting: float, tick: float, shortest: float) -> int:
    if split_ticks(lasting, shortest)[0] < 1:
        raise ValueError(f"for must be at least {shortest:g} s")
    return count_ticks(lasting, tick)


def _per_tick(frequencies: list[float], tick: float, period: float) -> list[float]:
    for frequency in frequencies:
        if not 0 < frequency < 0.5 / period:
            raise ValueError(
                f"frequencies must lie above 0 and below {0.5 / period:g} Hz, half the sampling "
                f"rate; {frequency:g} does not"
            )
    return [frequency * tick for frequency in frequencies]


AnyExcitation = Step | Doublet | Prbs | Chirp | Multisine
ExcitationTable = Annotated[AnyExcitation, chosen_from(by_type(get_args(AnyExcitation)))]
