"""The velocity-form PID controller."""

import math
from collections.abc import Sequence
from typing import SupportsFloat

from looprig.blocks.controllers.base import Controller, deferral, fade_factor
from looprig.blocks.controllers.tuning import Tuning
from looprig.errors import InputError
from looprig.native import mypyc_attr


def _duration(name: str, given: SupportsFloat | None) -> float | None:
    if given is not None and not float(given) >= 0.0:
        raise InputError(f"{name} must not be negative, but is {given}")
    return None if given is None else float(given)


@mypyc_attr(allow_interpreted_subclasses=True)
class PID(Controller):
    """Δv = kp·Δ(b·r − y) + ki·T·e + kd·Δd, with d the filtered slope of c·r − y.

    b is ``setpoint_weight`` and c is ``derivative_weight``. The state is the unclipped demand v
    and plain signals, never a term with a gain in it, so a change of gains cannot bump.
    An error smaller than ``deadband`` counts as 0, and the output then stays still.

    T is ``period``. It is in seconds, as are ``ti``, ``td``, ``tracking_time`` and ``fade``.
    ``kp`` is in units of the output for each unit of the measurement. ki = kp/ti and kd = kp·td.
    ``limits`` and ``initial`` are in the output's unit, and ``deadband`` is in the measurement's.

    >>> import looprig
    >>> pid = looprig.PID(kp=2, ki=0.5, period=0.1, limits=(0, 80))
    >>> pid.step(10, 0)
    20.5
    """

    def __init__(
        self,
        kp: SupportsFloat,
        ki: SupportsFloat | None = None,
        kd: SupportsFloat | None = None,
        *,
        period: float,
        ti: SupportsFloat | None = None,
        td: SupportsFloat | None = None,
        limits: Sequence[SupportsFloat | None] | None = None,
        setpoint_weight: SupportsFloat = 1.0,
        derivative_weight: SupportsFloat = 0.0,
        derivative_filter: SupportsFloat | None = None,
        integral: str = "backward",
        derivative: str = "backward",
        tracking_time: SupportsFloat | None = None,
        fade: SupportsFloat | None = None,
        initial: SupportsFloat = 0.0,
        deadband: SupportsFloat = 0.0,
    ) -> None:
        super().__init__()
        self.stand_alone(limits, float(initial))
        self.period = float(period)
        if not 0.0 < self.period < math.inf:
            raise InputError(f"period must be above 0, but is {period}")
        if integral not in ("backward", "trapezoid"):
            raise InputError(f'integral is "backward" or "trapezoid", not {integral!r}')
        if derivative not in ("backward", "four-point"):
            raise InputError(f'derivative is "backward" or "four-point", not {derivative!r}')
        self.setpoint_weight = float(setpoint_weight)
        self.derivative_weight = float(derivative_weight)
        if not math.isfinite(self.setpoint_weight + self.derivative_weight):
            raise InputError("setpoint_weight and derivative_weight must be finite")

        self.deadband = float(deadband)
        if not 0.0 <= self.deadband < math.inf:
            raise InputError(f"deadband must be finite and not negative, but is {deadband}")

        self.trapezoid = integral == "trapezoid"
        self.four_point = derivative == "four-point"
        self._given_filter = _duration("derivative_filter", derivative_filter)
        self._given_tracking_time = _duration("tracking_time", tracking_time)
        self._fade = fade_factor(self.period, _duration("fade", fade))

        self._demand = 0.0
        self._offset = 0.0
        # What is still to fade out of the integral, after a retune in saturation.
        self._surplus = 0.0
        self._applied = 0.0
        self._saturated = False
        self._elapsed = self.period
        self._setpoint = 0.0
        self._measurement = 0.0
        self._slope = 0.0
        self._x1 = 0.0
        self._x2 = 0.0
        self._x3 = 0.0

        given = {"kp": kp, "ki": ki, "kd": kd, "ti": ti, "td": td}
        self.tuning = Tuning({name: float(v) for name, v in given.items() if v is not None})
        self._kp = 0.0
        self._ki = 0.0
        self._kd = 0.0
        self.filter_time = 0.0
        self._tracking_time = 0.0
        self._adopt(self.tuning)

    def retune(self, **gains: SupportsFloat) -> None:
        """Change any of kp, ki, ti, kd and td without a bump."""
        tuning = self.tuning.changed({name: float(gain) for name, gain in gains.items()})
        before = self._demand if self._ki != 0.0 else self._position() + self._offset
        kp, kd, filter_time = self._kp, self._kd, self.filter_time
        self._adopt(tuning)
        if self.filter_time > 2.0 * filter_time:
            before += self._refilter(kd)
        if self.saturation:
            before = self._follow_gains(before, kp, kd)
        self._demand = before
        self._offset = before - self._position()

    def _refilter(self, old_kd: float) -> float:
        """Give a longer derivative filter the state that it would have by now.

        The old filter's noise would otherwise stay in the integral as it died away. Returns the
        change of the demand: the new noise for the old, with the measurement's trend left out.
        """
        recent, noise = list(self.guard.recent), self.guard.noise()
        if len(recent) < 8 or self._is_in_band():
            return 0.0
        half = len(recent) // 2
        fall = math.fsum(recent[-2 * half : -half]) - math.fsum(recent[-half:])
        trend = fall / (half * half * self.period)
        if abs(self._slope - trend) * self.period >= 2.0 * noise:
            return 0.0
        lag = self.filter_time + self.period
        slope = trend
        for age in range(1, len(recent)):
            slope = (self.filter_time * slope + recent[age - 1] - recent[age]) / lag
        old_noise, self._slope = self._slope - trend, slope
        return self._kd * min(max(slope - trend, -noise / lag), noise / lag) - old_kd * old_noise

    def _follow_gains(self, demand: float, old_kp: float, old_kd: float) -> float:
        """The demand after a retune in saturation: the integral stays, and the rest follows."""
        excess = demand - self._applied
        error = self._setpoint - self._measurement
        new_excess = excess + (self._kp - old_kp) * error + (self._kd - old_kd) * self._slope
        if self._ki != 0.0 and old_kp != 0.0:
            # An integral beyond the limits is what a setpoint weight holds back, which scales too.
            integral = demand - old_kp * error - old_kd * self._slope
            held_back = integral - min(max(integral, self._low), self._high)
            new_excess += held_back * (self._kp / old_kp - 1.0)
        if new_excess * excess > 0.0:
            return self._applied + new_excess
        # The new gains would have left the limit. They do so by a fade, and not by a bump.
        if self._ki != 0.0:
            self._surplus -= new_excess
        return self._applied

    def start(self, measurement: float, output: float) -> None:
        self._rest(measurement, measurement)
        self._demand = output
        self._offset = 0.0

    def transfer(self, setpoint: float, measurements: list[float], output: float) -> None:
        # The past samples give the derivative its slope, so that it does not kick in afterwards.
        now = self._replay(setpoint, measurements)
        before = self._replay(setpoint, measurements[:-1] or measurements)
        self._demand = output - (now - before)
        self._offset = output - now

    def update(self, setpoint: float, measurement: float, periods: float) -> float:
        elapsed = self.period * periods
        x = self.derivative_weight * setpoint - measurement
        if self.four_point:
            if periods == 1.0:
                rise = (x + 3.0 * (self._x1 - self._x2) - self._x3) / 6.0
                self._x3 = self._x2
                self._x2 = self._x1
            else:
                # The formula needs even spacing: put the past on the line across the gap.
                rise = x - self._x1
                self._x1 = x - rise / periods
                self._x2 = self._x1
                self._x3 = x - 2.0 * rise / periods
        else:
            rise = x - self._x1
        self._x1 = x
        slope = (self.filter_time * self._slope + rise) / (self.filter_time + elapsed)
        if self.deadband != 0.0 and abs(setpoint - measurement) < self.deadband:
            if self._is_in_band():
                return self._keep_still(setpoint, elapsed)
            # The slope comes from the true samples, so the error's jump at the edge cannot kick.
            measurement = setpoint
            slope = 0.0

        if self._ki != 0.0:
            error = setpoint - measurement
            if self.trapezoid:
                error = 0.5 * (error + self._setpoint - self._measurement)
            moved = setpoint - self._setpoint
            demand = self._demand + (
                self._kp * (self.setpoint_weight * moved - (measurement - self._measurement))
                + self._ki * elapsed * error
                + self._kd * (slope - self._slope)
            )
            if self._saturated:
                self._saturated = False
                if moved != 0.0:
                    demand = self._release(demand, moved)
            if self._surplus != 0.0:
                demand -= self._surplus * (1.0 - self._fade)
                self._surplus *= self._fade
        else:
            # Without an integrator the sum of all Δv is known, and cannot drift by rounding.
            demand = (
                self._kp * (self.setpoint_weight * setpoint - measurement)
                + self._kd * slope
                + self._offset
            )
            self._offset *= self._fade
        self._setpoint = setpoint
        self._measurement = measurement
        self._slope = slope
        self._elapsed = elapsed
        self._demand = demand
        return demand

    def _is_in_band(self) -> bool:
        """Whether the last error counted as 0."""
        return self.deadband != 0.0 and self._setpoint == self._measurement

    def _keep_still(self, setpoint: float, elapsed: float) -> float:
        self._setpoint = self._measurement = setpoint
        self._elapsed = elapsed
        if self._ki == 0.0:
            self._offset = self._demand - self._position() if self._offset != 0.0 else 0.0
            self._demand = self._position() + self._offset
        return self._demand

    def _counted(self, setpoint: float, measurement: float) -> float:
        """The measurement as it counts, which within the deadband is the setpoint."""
        return setpoint if abs(setpoint - measurement) < self.deadband else measurement

    def saturate(
        self, side: int, demand: float, applied: float, error: float, setpoint_move: float
    ) -> None:
        self._applied = applied
        self._saturated = self._ki != 0.0
        super().saturate(side, demand, applied, error, setpoint_move)

    def track(self, applied: float) -> None:
        if self._ki == 0.0:
            self._saturated = False
            return
        if self._elapsed < self._tracking_time:
            self._demand += self._elapsed / self._tracking_time * (applied - self._demand)
        else:
            self._demand = applied
        self._applied = applied
        self._saturated = True

    def settle(self, setpoint: float, measurement: float) -> float:
        integral = self._demand - self._surplus - self._position() if self._ki != 0.0 else 0.0
        measurement = self._counted(setpoint, measurement)
        return integral + self._kp * (self.setpoint_weight * setpoint - measurement)

    def steady_demand(self, setpoint: float, measurement: float) -> float:
        return self.settle(setpoint, measurement)

    def resting_gain(self) -> float:
        return 0.0 if self._ki != 0.0 else self._kp * self.setpoint_weight

    def _ease(self, surplus: float) -> None:
        self._demand += surplus
        self._surplus += surplus
        self._offset += surplus

    def _catch_up(self, shortfalls: list[float]) -> None:
        if self._ki == 0.0:
            return
        share = self.period / self._tracking_time if self.period < self._tracking_time else 1.0
        owed = 0.0
        for shortfall in shortfalls:
            owed += share * (shortfall - owed)
        self._demand += owed

    def _release(self, demand: float, setpoint_move: float) -> float:
        """Take what the weight held back of a setpoint move off the excess over a limit."""
        held_back = max(0.0, 1.0 - self.setpoint_weight) * self._kp * setpoint_move
        if self._demand > self._applied and demand > self._applied and held_back < 0.0:
            return max(demand + held_back, self._applied)
        if self._demand < self._applied and demand < self._applied and held_back > 0.0:
            return min(demand + held_back, self._applied)
        return demand

    def _adopt(self, tuning: Tuning) -> None:
        self.tuning = tuning
        self._kp = tuning.kp
        self._ki = tuning.ki
        self._kd = tuning.kd
        self.filter_time = tuning.td / 10.0 if self._given_filter is None else self._given_filter
        given = self._given_tracking_time
        self._tracking_time = tuning.ti if given is None else given
        period = self.period
        self._deferral = deferral(self.filter_time / period, self._tracking_time / period)
        self._set_gains(
            self._kp
            + self._ki * period * (0.5 if self.trapezoid else 1.0)
            + self._kd / (self.filter_time + period) / (6.0 if self.four_point else 1.0),
            self._ki * period,
        )

    def terms(self) -> dict[str, float]:
        """The proportional, integral and derivative parts of the last demand, in its units.

        The integral part is the rest, so it includes the output at which the controller started.

        >>> from looprig import PID
        >>> pid = PID(kp=2, ki=0.5, period=0.1)
        >>> pid.step(10, 0), pid.terms()
        (20.5, {'p': 20.0, 'i': 0.5, 'd': 0.0})
        """
        position, derivative = self._position(), self._kd * self._slope
        return {"p": position - derivative, "i": self._demand - position, "d": derivative}

    def _position(self) -> float:
        """The proportional and derivative terms at the last sample."""
        weighted_error = self.setpoint_weight * self._setpoint - self._measurement
        return self._kp * weighted_error + self._kd * self._slope

    def _rest(self, setpoint: float, measurement: float) -> None:
        self._saturated = False
        self._surplus = 0.0
        self._setpoint = setpoint
        self._measurement = self._counted(setpoint, measurement)
        self._slope = 0.0
        self._x1 = self.derivative_weight * setpoint - measurement
        self._x2 = self._x1
        self._x3 = self._x1

    def _replay(self, setpoint: float, measurements: list[float]) -> float:
        self._rest(setpoint, measurements[0])
        for measurement in measurements[1:]:
            self.update(setpoint, measurement, 1.0)
        return self._position()
