"""What a loop asks of its controller, and how a controller runs in anyone's own loop."""

import math
from collections.abc import Sequence
from typing import Final, SupportsFloat

from looprig.blocks.finite import HIGHEST, LOWEST
from looprig.blocks.glitches import FirstSample, GapBridge, GlitchGuard
from looprig.errors import InputError
from looprig.native import mypyc_attr

DEFAULT_FADE_PERIODS: Final = 50

# The bounds, in periods, on how long anti-windup waits to see whether a saturation lasts.
_LEAST_DEFERRAL: Final = 10.0
_MOST_DEFERRAL: Final = 500.0
# How long it waits while noise explains the saturation.
_NOISY_DEFERRAL: Final = 50
# A stable loop cannot answer its own move with one that is this many times as large.
_MOST_LOOP_GAIN: Final = 2.5


@mypyc_attr(allow_interpreted_subclasses=True)
class Controller:
    """A control law. All values are deviations from the loop's operating point.

    A rig's loop calls ``start``, ``transfer``, ``resume``, ``update`` and ``saturate``, and has
    limits of its own. ``step`` and ``reset`` do that for a controller that stands alone.

    >>> from looprig import blocks
    >>> import looprig
    >>> controller = looprig.make_controller({"type": "pid", "kp": 2}, period=1, limits=(0, 10))
    >>> isinstance(controller, blocks.Controller), controller.step(setpoint=50, measurement=20)
    (True, 10.0)
    """

    def __init__(self) -> None:
        self.guard = GlitchGuard()
        # How far the demand moves at once for each unit of the measurement. 0 where unknown.
        self.instant_gain = 0.0
        # Above 0 while the demand is above what was applied, below 0 while below, else 0.
        self.saturation = 0
        # Whether it only switches between the limits, so that nothing can be faded in.
        self.switches = False
        self._integral_gain = 0.0
        self._low = LOWEST
        self._high = HIGHEST
        # For how many periods a saturation is not tracked. None tracks even one by noise.
        self._deferral: int | None = None
        self._tracking = False
        self._shortfalls: list[float] = []
        self._fade = fade_factor(1.0, None)
        self._alone = _Alone()

    def stand_alone(self, limits: Sequence[SupportsFloat | None] | None, initial: float) -> None:
        """Give ``step`` its limits, and the output that it starts from."""
        low, high = (None, None) if limits is None else (limits[0], limits[1])
        self.limit(
            LOWEST if low is None else max(float(low), LOWEST),
            HIGHEST if high is None else min(float(high), HIGHEST),
        )
        if not self._low < self._high:
            raise InputError(f"limits must be (low, high) with low below high, but are {limits}")
        if not math.isfinite(initial):
            raise InputError(f"initial must be a finite number, but is {initial}")
        self._alone.output = min(max(initial, self._low), self._high)

    def step(self, setpoint: float, measurement: float) -> float:
        """The next output, within the limits. On NaN or infinity it holds the last one."""
        alone = self._alone
        guard = self.guard
        if not LOWEST <= setpoint - measurement <= HIGHEST:
            measurement = math.nan
        elif setpoint != alone.setpoint:
            guard.expect(setpoint)
        if alone.first.watching and not math.isnan(measurement):
            self._review_first_sample(measurement)
        before = guard.shown
        seen = guard.screen(measurement)
        if math.isnan(seen):
            alone.gap += 1
            return alone.output
        entering = not alone.running or alone.gap > 0
        if entering:
            self._enter_alone(setpoint, seen, before)
        if alone.bridge.unseen != 0.0:
            seen = alone.bridge.show(seen)

        output = demand = self.update(setpoint, seen, 1.0)
        if not self._low <= demand <= self._high:
            if not LOWEST <= demand <= HIGHEST:
                self.reset(setpoint, seen, alone.output)
                return alone.output
            output = self._high if demand > self._high else self._low
            side = 1 if demand > output else -1
            self.saturate(side, demand, output, setpoint - seen, setpoint - alone.setpoint)
        elif self.saturation:
            self.desaturate()
        if entering:
            alone.first_move = 0.0 if self.saturation else abs(output - alone.output)
        alone.setpoint = setpoint
        alone.output = output
        return output

    def reset(self, setpoint: float, measurement: float, output: float) -> None:
        """Continue from ``output`` without a bump, as after a time in manual."""
        if not math.isfinite(setpoint - measurement + output):
            raise InputError("setpoint, measurement and output must be finite")
        alone = self._alone
        alone.output = min(max(output, self._low), self._high)
        alone.running = True
        alone.setpoint = setpoint
        alone.gap = 0
        alone.bridge.unseen = 0.0
        alone.begin(measurement, output, bumpless=True)
        self.guard.rest(measurement)
        self.guard.expect(setpoint)
        self.desaturate()
        self.transfer(setpoint, [measurement], output)

    def _enter_alone(self, setpoint: float, measurement: float, before: float) -> None:
        alone = self._alone
        if alone.running:
            # A single missing sample can at most double one period's move.
            if alone.gap > 1 and not self.switches:
                harmless = self.harmless_error(setpoint)
                alone.bridge.begin(measurement - before, float(alone.gap), harmless, self._fade)
            alone.begin(measurement, math.nan, bumpless=True)
        else:
            alone.running = True
            alone.begin(measurement, alone.output, alone.bumpless)
            self.desaturate()
            if alone.bumpless:
                self.transfer(setpoint, [measurement], alone.output)
            else:
                alone.setpoint = measurement
                self.start(measurement, alone.output)
        alone.gap = 0

    def _review_first_sample(self, measurement: float) -> None:
        """Begin again, if the sample that the controller began from turns out to be wrong."""
        alone = self._alone
        if alone.first.is_belied(measurement) and self.was_misled(alone.first, alone.first_move):
            self.guard.rest(measurement)
            alone.bridge.unseen = 0.0
            if not math.isnan(alone.first_output):
                alone.output = min(max(alone.first_output, self._low), self._high)
                alone.running = False

    def limit(self, low: float, high: float) -> None:
        """Learn the limits of the output."""
        self._low = low
        self._high = high
        self._set_gains(self.instant_gain, self._integral_gain)

    def harmless_error(self, setpoint: float) -> float:
        """What moves the output by a twentieth of its span, or else 2 % of the setpoint."""
        span = self._high - self._low
        if self.instant_gain and span < math.inf:
            return 0.05 * span / self.instant_gain
        return 0.02 * abs(setpoint) if setpoint else math.inf

    def was_misled(self, sample: FirstSample, output_move: float) -> bool:
        """Whether the jump after a first sample matters, and was no answer to ``output_move``."""
        span = self._high - self._low
        effect = self.instant_gain * sample.jump()
        if not sample.is_large() and effect <= 0.1 * span:
            return False
        if self.guard.dwarfs(sample.first, sample.second):
            return True
        if self.instant_gain:
            return effect > _MOST_LOOP_GAIN * output_move
        return output_move <= 0.1 * span < math.inf or output_move == 0.0

    def saturate(
        self, side: int, demand: float, applied: float, error: float, setpoint_move: float
    ) -> None:
        """Learn that the last demand was too high (``side`` above 0) or too low to be applied.

        A brief saturation is noise, and tracking it would bias the loop. So unless a step of the
        setpoint caused it, tracking is deferred until it has lasted, and is then made up for.
        """
        if side != self.saturation:
            self.desaturate()
            self.saturation = side
            self._tracking = abs(setpoint_move) > max(0.5 * abs(error), self.guard.noise())
        if not self._tracking:
            deferral = self._deferral
            periods = len(self._shortfalls)
            if deferral is not None and (
                periods < deferral
                or (periods < _NOISY_DEFERRAL and self._is_noise(demand - applied, error))
            ):
                self._shortfalls.append(applied - demand)
                return
            self._tracking = True
            if periods:
                self._catch_up(self._shortfalls)
        self.track(applied)

    def _is_noise(self, excess: float, error: float) -> bool:
        if self.instant_gain:
            return abs(excess) < self.instant_gain * self.guard.noise()
        # An unknown law may have a derivative, with which a small error saturates it.
        return abs(error) < 3.0 * self.guard.noise()

    def desaturate(self) -> None:
        """Learn that the last demand was applied as it was."""
        self.saturation = 0
        self._tracking = False
        self._shortfalls.clear()

    def resume(self, setpoint: float, measurement: float) -> None:
        """Go on after an outage with the integral from before it, and without a derivative kick."""
        demand = self.settle(setpoint, measurement)
        if math.isfinite(demand):
            self.transfer(setpoint, [measurement], demand)

    def succeed(self, old: "Controller", setpoint: float, measurement: float, limit: float) -> None:
        """Take over from a controller that is saturated at ``limit``, and keep its integral."""
        integral = old.settle(measurement, measurement)
        demand = math.nan
        if math.isfinite(integral):
            self.start(measurement, integral)
            demand = self.settle(setpoint, measurement)
        self.transfer(setpoint, [measurement], demand if math.isfinite(demand) else limit)
        if (demand - limit) * old.saturation < 0.0:
            self._ease(limit - demand)

    def coast(self, applied: float, periods: float) -> None:
        """Learn the output of the last periods, whenever control is not simply going on.

        This and ``inherit`` serve a controller that runs a model of the plant.
        """

    def inherit(self, old: "Controller") -> None:
        """Learn which controller this one replaces."""

    def start(self, measurement: float, output: float) -> None:
        """Come to rest as if the setpoint had equalled the measurement for ever."""
        raise NotImplementedError

    def transfer(self, setpoint: float, measurements: list[float], output: float) -> None:
        """Take over from ``output`` without a bump.

        ``measurements`` are the latest samples, one period apart. The last is the one that the
        next ``update`` gets.
        """
        raise NotImplementedError

    def update(self, setpoint: float, measurement: float, periods: float) -> float:
        """The unclipped demand, ``periods`` after the last one: 1, unless ticks were missed."""
        raise NotImplementedError

    def track(self, applied: float) -> None:
        """Learn that ``applied`` went out in place of the last demand."""
        raise NotImplementedError

    def settle(self, setpoint: float, measurement: float) -> float:
        """The demand for these values, with the present integral and all transients gone.

        A transfer must follow, unless the result is NaN, which says that it is not known.
        """
        return math.nan

    def steady_demand(self, setpoint: float, measurement: float) -> float:
        """As ``settle``, but it changes nothing. NaN where that cannot be done."""
        return math.nan

    def resting_gain(self) -> float:
        """What the demand comes to for each unit of setpoint. 0 if it integrates, or is unknown."""
        return 0.0

    def stalled_side(self) -> int:
        """For one that switches: 1 or -1 while that limit fails to reach the setpoint, else 0."""
        return 0

    def _catch_up(self, shortfalls: list[float]) -> None:
        """Track the periods before the last, in which this much of the demand was not applied."""

    def _ease(self, surplus: float) -> None:
        """Add this to the demand, and let it fade."""

    def _set_gains(self, instant_gain: float, integral_gain: float) -> None:
        """Say what one sample of error adds to the demand, and how much of that stays."""
        self.instant_gain = abs(instant_gain)
        self._integral_gain = integral_gain
        self.guard.scale_to(self._high - self._low, instant_gain, integral_gain)


@mypyc_attr(serializable=True)
class _Alone:
    """What ``Controller.step`` remembers, and a rig's loop keeps for itself."""

    def __init__(self) -> None:
        self.running = False
        self.output = 0.0
        self.setpoint = 0.0
        self.gap = 0
        self.bridge = GapBridge()
        # How it last began, in case it must begin again. The output is NaN after a gap.
        self.first = FirstSample()
        self.first_output = math.nan
        self.first_move = 0.0
        self.bumpless = False

    def begin(self, measurement: float, output: float, bumpless: bool) -> None:
        self.first.watch(measurement)
        self.first_output = output
        self.first_move = 0.0
        self.bumpless = bumpless


def deferral(lag: float, tracking_time: float) -> int:
    """How many periods a saturation must last to be tracked. Both times are in periods.

    That is five times the controller's own ``lag``, in which a derivative kick dies away, but at
    most a tenth of the tracking time, so that little can wind up meanwhile.
    """
    return int(min(max(5.0 * lag, _LEAST_DEFERRAL), 0.1 * tracking_time, _MOST_DEFERRAL))


def fade_factor(period: float, fade: float | None) -> float:
    """What is left, after one period, of an offset that fades with the time constant ``fade``."""
    if fade is None:
        return math.exp(-1.0 / DEFAULT_FADE_PERIODS)
    return math.exp(-period / fade) if fade > 0.0 else 0.0
