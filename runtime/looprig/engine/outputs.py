"""An output: from a demand, through limits, hold and rate limit, to a raw value."""

import math
from typing import Final

from looprig.blocks.encoders import Encoder, Hold
from looprig.engine.journal import Fault

# The conditions that a loop's output can be in.
READY: Final = 0
UNHEEDED: Final = 1  # an inner loop is not following its setpoint
FAILING: Final = 2  # writes do not arrive
TRIPPED: Final = 3


class LoopOutput:
    """What a loop drives: an output, or the setpoint of an inner loop."""

    def __init__(self, low: float, high: float) -> None:
        self.low = low
        self.high = high
        self.condition = READY
        # Whether bad samples or failed writes caused the condition, and no operator or latch.
        self.outage = False
        # Tells one saturation from the next, where the last demand's excess cannot. Otherwise 0.
        self.blocked_side = 0
        # An inner loop is holding its output across a short gap of bad samples.
        self.paused = False

    def refresh(self) -> None:
        """Bring ``condition`` and ``paused`` up to date, where they depend on another loop."""

    def is_saturated(self) -> bool:
        """Whether a loop inside this one is."""
        return False

    def present(self) -> float:
        """The value to start from, hold or transfer from."""
        raise NotImplementedError

    def command(self, demand: float, tick: int) -> float:
        """Pass on a finite demand. Returns what takes effect, for anti-windup."""
        raise NotImplementedError

    def freeze(self) -> None:
        """Stay at the present value."""
        raise NotImplementedError

    def go_safe(self) -> None:
        raise NotImplementedError


class Output(LoopOutput):
    """``level`` is the value before quantisation; the row gets the value after it."""

    def __init__(
        self,
        fault: Fault,
        row: list[float],
        column: int,
        *,
        limits: tuple[float, float],
        safe: float | None,
        initial: float | None,
        max_rate: float,
        periods: tuple[float, float],
        hold: Hold | None,
        encoder: Encoder | None,
    ) -> None:
        """``periods`` are the seconds from one write to the next, and from one command."""
        super().__init__(limits[0], limits[1])
        self.name = fault.name
        self.fault = fault
        self.safe = safe
        self.initial = initial
        self.level = 0.0
        self.starting_level = 0.0
        self.raw = 0.0
        self.tripped = False
        # Whether its permit is withheld. It is safe meanwhile, whatever it is commanded.
        self.barred = False
        # What formulas read in place of its value while a loop tries out a demand, or NaN.
        self.trial_value = math.nan
        # Whether a loop or a formula commands it.
        self.driven = False
        # Going safe does not wait for the next period of a slow device.
        self.urgent = False
        self._row = row
        self._column = column
        self._hold = hold
        self._periods = periods
        self.max_rate = max_rate
        self._move_per_write = math.inf
        self._move_per_command = math.inf
        self._rate_limited = False
        self._shaped = False
        self.limit_rate(max_rate)
        self._at_safe = False
        self._encoder = encoder
        self._target = 0.0
        self._commanded = False
        # How many trips keep it safe while they wait for their input, and where it stood before.
        self._suspensions = 0
        self._before_suspension = 0.0
        self._level_before = 0.0
        self._applied_before = 0.0

    def begin(self, read_back: float) -> None:
        """Take the starting value: ``initial``, else the read-back, else ``safe``, else 0."""
        if self.initial is not None:
            start = self.initial
        elif math.isfinite(read_back):
            start = read_back
        else:
            start = 0.0 if self.safe is None else self.safe
        self.level = start if start == self.safe else self._limited(start)
        self.starting_level = self._row[self._column] = self.level
        if self._encoder is not None:
            self._encoder.rest(self.level)
        self.freeze()

    def present(self) -> float:
        return self.level

    def must_be_safe(self) -> bool:
        return self._at_safe or self.barred

    def value(self) -> float:
        """As a formula reads it: what it is about to be given, before any quantisation."""
        if not math.isnan(self.trial_value):
            return self.trial_value
        if self.condition == FAILING:
            return self.level
        if self.barred:
            assert self.safe is not None
            return self.safe
        return self._reachable(self._target) if self._commanded else self._target

    def try_out(self, demand: float) -> None:
        """Have ``value`` give what this demand would come to. Nothing else changes."""
        self.trial_value = math.nan
        if self.condition == READY and not self.barred and not math.isnan(demand):
            self.trial_value = self._reachable(demand)

    def wanted(self) -> float:
        """The value that it was last set to."""
        return self._before_suspension if self._suspensions else self._target

    def set(self, value: float) -> None:
        """Move to a value at ``max_rate``, and stay there. This is for an output without a loop."""
        if self.tripped:
            return
        if self._suspensions:
            self._before_suspension = value
        elif value == self.safe and not self.low <= value <= self.high:
            self.go_safe()
        else:
            self._stay_at(self._limited(value))
            self._commanded = True
            self._at_safe = False

    def limit(self, low: float, high: float) -> None:
        self.low = low
        self.high = high
        if self._encoder is not None:
            self._encoder.limit(low, high)
        if not self._at_safe and (self._commanded or self._target != self.safe):
            self._target = self._limited(self._target)

    def limit_rate(self, max_rate: float) -> None:
        self.max_rate = max_rate
        self._move_per_write = max_rate * self._periods[0]
        self._move_per_command = max_rate * self._periods[1]
        self._rate_limited = max_rate < math.inf
        self._shaped = self._rate_limited or self._hold is not None

    def permit(self, permitted: bool) -> None:
        if self.barred == permitted:
            self.barred = not permitted
            self.urgent = self.urgent or self.barred
            # The way back from the safe value keeps to ``max_rate``.
            self._commanded = self._commanded or (not self._at_safe and self._target != self.safe)

    def command(self, demand: float, tick: int) -> float:
        if self._rate_limited:
            reach = self._move_per_command
            demand = min(max(demand, self.level - reach), self.level + reach)
        if demand > self.high:
            demand = self.high
        elif demand < self.low:
            demand = self.low
        self._target = demand
        self._commanded = True
        self._at_safe = False
        if self._hold is not None:
            self._hold.push(demand, tick)
        return demand

    def freeze(self) -> None:
        if not self._at_safe:
            self._stay_at(self.level)

    def go_safe(self) -> None:
        if self.safe is None:
            self.freeze()
        elif not self._at_safe:
            self._stay_at(self.safe)
            self._at_safe = True
            self.urgent = True

    def set_tripped(self, tripped: bool) -> None:
        self.tripped = tripped
        if tripped:
            self.go_safe()
        self.refresh()

    def suspend(self) -> None:
        """Go safe without latching, until ``release`` has been called as often."""
        if not self._suspensions:
            self._before_suspension = self._target
        self._suspensions += 1
        self.go_safe()
        self.refresh()

    def release(self) -> None:
        self._suspensions -= 1
        self.refresh()
        if self.condition != TRIPPED and not self.driven and self._before_suspension != self.safe:
            self.set(self._before_suspension)

    def refresh(self) -> None:
        self.outage = not self.tripped
        if self.tripped or self._suspensions:
            self.condition = TRIPPED
        else:
            self.condition = FAILING if self.fault.active else READY

    def emit(self, tick: int) -> float:
        """The raw value to write now. It counts as applied unless ``revert`` follows."""
        level = self._target
        if self.barred:
            assert self.safe is not None
            level = self.safe
        elif self._shaped and self._commanded:
            if self._hold is not None:
                level = self._hold.value(tick)
            move = self._move_per_write
            level = self._limited(min(max(level, self.level - move), self.level + move))
        self._level_before = self.level
        self._applied_before = self._row[self._column]
        self.level = level
        if self._encoder is None:
            self._row[self._column] = level
        else:
            level = self._encoder.encode(level, tick, self.must_be_safe())
            self._row[self._column] = self._encoder.applied
        self.raw = level
        return level

    def revert(self) -> None:
        """The write failed, so the last value that arrived still stands."""
        self.level = self._level_before
        self._row[self._column] = self._applied_before
        if self._encoder is not None:
            self._encoder.revert(self._applied_before)

    def _stay_at(self, value: float) -> None:
        self._target = value
        self._commanded = False
        if self._hold is not None:
            self._hold.rest(value)

    def _reachable(self, value: float) -> float:
        reach = self._move_per_command
        return self._limited(min(max(value, self.level - reach), self.level + reach))

    def _limited(self, value: float) -> float:
        return min(max(value, self.low), self.high)
