"""How a step takes one number to its end: at once, along a ramp, or along a profile."""

import math

from looprig.blocks.curves import interpolate
from looprig.durations import count_ticks
from looprig.engine.inputs import Input
from looprig.engine.sequences.plan import Setting, Step


class Move:
    """Times are ticks of the step's clock. The value is ``start`` at ``began``."""

    def __init__(
        self, step: Step, setting: Setting, period: float, start: float, end: float
    ) -> None:
        self.setting = setting
        self.name: str = setting.change.name
        self.end = end
        self.start = start
        self.began = 0
        self.arrives = 0
        self.done = False
        # The input whose sample gave ``start``, until two more samples have confirmed that one.
        self.measured: Input | None = None
        self._samples: list[float] = []
        self._counted = -1
        self._step = step
        self._period = period
        self.go_on_from(start, 0)

    def go_on_from(self, start: float, clock: int) -> None:
        """A ramp keeps its rate or, with ``over``, its time of arrival."""
        self.start = start
        self.began = clock
        rate: float = self._step.rate
        if self.setting.times:
            self.arrives = count_ticks(self.setting.times[-1], self._period)
        elif rate > 0.0:
            # A ti that was infinite has no line to follow.
            distance = abs(self.end - start) if math.isfinite(self.end - start) else 0.0
            self.arrives = clock + count_ticks(min(distance / rate, 1e15), 1.0)
        else:
            self.arrives = self._step.over

    def review_start(self) -> None:
        """A ramp that began on a wild sample begins again from the median of the first three."""
        source = self.measured
        if source is None or source.samples == self._counted or math.isnan(source.filtered):
            return
        self._counted = source.samples
        self._samples.append(source.filtered)
        if len(self._samples) == 3:
            self.measured = None
            median = sorted(self._samples)[1]
            usual = 10.0 * abs(self._samples[2] - self._samples[1]) + 0.01 * abs(self.end - median)
            if abs(self._samples[0] - median) > usual:
                self.go_on_from(median, self.began)

    def value(self, clock: int) -> float:
        if clock >= self.arrives:
            return self.end
        if self.setting.times:
            return interpolate(self.setting.times, self.setting.values, clock * self._period)
        if not math.isfinite(self.start):
            return self.end
        rate: float = self._step.rate
        if rate > 0.0:
            return self.start + math.copysign(rate * (clock - self.began), self.end - self.start)
        share = (clock - self.began) / (self.arrives - self.began)
        return self.start + (self.end - self.start) * share
