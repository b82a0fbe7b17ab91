"""An input: from a raw sample to a filtered measurement."""

import math

from looprig.blocks.angles import Unwrapper
from looprig.blocks.curves import Curve
from looprig.blocks.filters import Chain, Filter
from looprig.blocks.finite import HIGHEST, LOWEST
from looprig.blocks.glitches import FirstSample, GlitchGuard
from looprig.blocks.scale import Scale
from looprig.engine.journal import Fault, Journal
from looprig.engine.stage import Stage


def describe_invalid(raw: float) -> str:
    return f"the raw value {raw:.10g} is listed as invalid, so the sensor may be broken"


class Input:
    """Writes its scaled and its filtered value into two neighbouring cells of the row."""

    def __init__(
        self,
        fault: Fault,
        row: list[float],
        column: int,
        scale: Scale | None,
        valid: tuple[float, float] | None,
        filters: list[Filter],
        invalid: list[float] | None = None,
        *,
        every: int = 1,
        lifetime: int = 1,
        curve: Curve | None = None,
        wrap: float = 0.0,
    ) -> None:
        """It is sampled ``every`` so many ticks, and one sample may be seen for ``lifetime``.

        ``curve`` follows ``scale``. A ``wrap`` above 0 is the period of an angle.
        """
        self.name = fault.name
        self.fault = fault
        # The scaled sample even when it is outside ``valid``, which is what a trip judges.
        self.unchecked = math.nan
        self.filtered = math.nan
        self.every = every
        self._lifetime = lifetime
        # How many good samples there have been.
        self.samples = 0
        # The sample that began the run, ended a gap or had a controller entered on it.
        self.first = FirstSample()
        # The engine's list of the inputs whose first sample the later ones have just belied.
        self.belied: list[Input] = []
        self._row = row
        self._column = column
        self._scale = scale
        self._low = LOWEST if valid is None else valid[0]
        self._high = HIGHEST if valid is None else valid[1]
        self._chain = Chain(filters) if filters else None
        # A filter would smear a wild sample beyond what a loop's own guard can catch.
        self._guard: GlitchGuard | None = None
        self._after_gap = True
        # Raw values that mean a broken sensor, and the one that the latest bad sample had.
        self._invalid = invalid or None
        self._code = math.nan
        self._curve = curve
        self._reading = math.nan
        # Filters and the checks for wild samples see an angle without its seam.
        self._angle = Unwrapper(wrap) if wrap != 0.0 else None
        self._seamless = math.nan

    def accept(self, raw: float) -> bool:
        """Take a sample, and tell whether it is good."""
        if self._invalid is not None:
            self._code = raw if raw in self._invalid else math.nan
            if raw == self._code:
                raw = math.nan
        value = raw if self._scale is None else self._scale.from_raw(raw)
        if self._curve is not None:
            self._reading = value
            value = self._curve.value(value)
        self.unchecked = value
        filtered = value
        good = self._low <= value <= self._high
        if not good:
            value = filtered = math.nan
            self.skip(1)
        else:
            self.samples += 1
            seamless = value
            if self._angle is not None:
                seamless = self._seamless = self._angle.follow(value)
            if self._after_gap:
                self._after_gap = False
                self.first.watch(seamless)
            elif self.first.watching and self.first.is_belied(seamless):
                self.belied.append(self)
            if self._chain is not None:
                filtered = seamless if self._guard is None else self._guard.screen(seamless)
                if math.isnan(filtered):
                    self.skip(1)
                else:
                    filtered = self._chain.step(filtered)
                    good = not math.isnan(filtered)
                    if self._angle is not None:
                        filtered = self._rewrapped(filtered)
        self.filtered = filtered
        self._row[self._column] = value
        self._row[self._column + 1] = filtered
        return good

    def _rewrapped(self, filtered: float) -> float:
        if self._angle is None or self._chain is None or not self._chain.keeps_level:
            return filtered
        return self._angle.rewrap(filtered, self.unchecked)

    def _latest(self) -> float:
        """The latest sample as the filters see it."""
        return self.unchecked if self._angle is None else self._seamless

    def skip(self, samples: int) -> None:
        """Learn that samples were bad, or were never taken."""
        self._after_gap = True
        if self._chain is not None:
            self._chain.skip(samples)
        if self._guard is not None:
            self._guard.skip(samples)

    def new_guard(self, every: int) -> GlitchGuard:
        """For a reader that looks ``every`` so many ticks, and so may see one sample repeatedly."""
        return GlitchGuard(max(1, math.ceil(self._lifetime / every)))

    def expect(self, level: float) -> None:
        """Learn that a loop controls with this input, and how large it expects it to be."""
        if self._chain is not None:
            if self._guard is None:
                self._guard = self.new_guard(self.every)
                if math.isfinite(self.unchecked):
                    self._guard.rest(self._latest())
                if self._angle is not None:
                    self._guard.expect(self._angle.period)
            if self._chain.keeps_level:
                self._guard.expect(level)

    def forget_levels(self) -> None:
        if self._guard is not None:
            self._guard.forget_levels()
            if self._angle is not None:
                self._guard.expect(self._angle.period)

    def watch(self) -> None:
        """Have the next samples judge the present one."""
        if not self.first.watching:
            self.first.watch(self._latest())

    def drop_first_sample(self) -> None:
        """Start the filters anew from the present sample."""
        if math.isnan(self.filtered):
            return
        if self._guard is not None:
            self._guard.rest(self._latest())
        if self._chain is not None and self._chain.keeps_level:
            self._chain.restart()
            self.filtered = self._rewrapped(self._chain.step(self._latest()))
            self._row[self._column + 1] = self.filtered

    def why_bad(self) -> str:
        if not math.isnan(self._code):
            return describe_invalid(self._code)
        value = self.unchecked
        if self._curve is not None and math.isnan(value) and math.isfinite(self._reading):
            return self._curve.why_bad(self._reading)
        if not math.isfinite(value):
            return "the sample is not a finite number"
        if self._chain is not None and self._low <= value <= self._high:
            return self._chain.rejection or "a filter overflowed"
        return f"{value:g} is outside valid = [{self._low:g}, {self._high:g}]"


class HeldSample(Input):
    """Takes the place of ``signal`` at its device, and keeps the raw sample for later."""

    def __init__(self, signal: Input) -> None:
        self._no_fault = Fault(Journal(1.0), signal.name)
        super().__init__(self._no_fault, [], 0, None, None, [])
        self.signal = signal
        self.raw = math.nan

    def accept(self, raw: float) -> bool:
        self.raw = raw
        # Only the device knows why a sample is missing, so it books that fault itself.
        self.fault = self.signal.fault if math.isnan(raw) else self._no_fault
        return not math.isnan(raw) or self.signal.accept(raw)

    def why_bad(self) -> str:
        return self.signal.why_bad()


class LateConversion(Stage):
    """Converts a thermocouple's sample once its cold junction is known for the same tick."""

    def __init__(self, held: HeldSample) -> None:
        self._held = held

    def run(self, tick: int) -> None:
        held, signal = self._held, self._held.signal
        if math.isnan(held.raw):
            return
        if not signal.accept(held.raw):
            signal.fault.occur(tick, signal.why_bad())
        elif signal.fault.active:
            signal.fault.clear(tick)
        held.raw = math.nan
