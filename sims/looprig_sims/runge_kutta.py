"""Adaptive Runge-Kutta steps, with a step size that is kept from one tick to the next.

The method is the Dormand-Prince 5(4) pair. A plant that is slow beside the tick gets the
Bogacki-Shampine 3(2) pair, which needs four evaluations of its equations in place of seven.
"""

import math
from collections.abc import Callable
from typing import Final

from looprig_sims.plants.equations import Equations
from looprig_sims.stages import PlantStage

# For a share of the tick: the cells that hold the inputs' deviations from the operating point.
Span = tuple[float, list[int]]

_RELATIVE_ERROR: Final = 1e-8
_SAFETY: Final = 0.9
_MOST_SHRINKING: Final = 0.2
_MOST_GROWTH: Final = 5.0
_DIVERGED: Final = 1e100
# A method that keeps failing is tried again after up to this many ticks.
_LONGEST_WAIT: Final = 256


class RungeKutta:
    """``error_near_zero`` is the absolute error that each state may have."""

    def __init__(self, equations: Equations, error_near_zero: list[float]) -> None:
        self._equations = equations
        self._floors = error_near_zero
        self._step = math.inf
        # The state at which a stage is evaluated. One list serves all, which saves making them.
        self._trial = [0.0] * len(error_near_zero)
        # The low order is tried again after this many ticks, which doubles each time that it fails.
        self._wait = 0
        self._waited = 0

    def advance(
        self, t: float, seconds: float, x: list[float], u: list[float], most_steps: int
    ) -> list[float] | None:
        """The state after ``seconds`` with u held. None if that takes over ``most_steps``."""
        k1 = self._equations.rates(t, x, u)
        self._waited += 1
        if self._waited > self._wait and self._step > seconds:
            self._waited = 0
            y = self._third_order(t, seconds, x, u, k1)
            if y is not None:
                self._wait = 0
                return y
            self._wait = min(2 * self._wait + 1, _LONGEST_WAIT)
        return self._fifth_order(t, seconds, x, u, k1, most_steps)

    def _third_order(
        self, t: float, h: float, x: list[float], u: list[float], k1: list[float]
    ) -> list[float] | None:
        f = self._equations
        n = len(x)
        z = self._trial
        for i in range(n):
            z[i] = x[i] + h / 2 * k1[i]
        k2 = f.rates(t + h / 2, z, u)
        for i in range(n):
            z[i] = x[i] + 3 / 4 * h * k2[i]
        k3 = f.rates(t + 3 / 4 * h, z, u)
        y = [x[i] + h * (2 / 9 * k1[i] + k2[i] / 3 + 4 / 9 * k3[i]) for i in range(n)]
        k4 = f.rates(t + h, y, u)
        for i in range(n):
            slope = -5 / 72 * k1[i] + k2[i] / 12 + k3[i] / 9 - k4[i] / 8
            if not abs(h * slope) <= self._floors[i] + _RELATIVE_ERROR * abs(y[i]):
                return None
        return y

    def _fifth_order(
        self,
        t: float,
        left: float,
        x: list[float],
        u: list[float],
        k1: list[float],
        most_steps: int,
    ) -> list[float] | None:
        f = self._equations
        n = len(x)
        z = self._trial
        for _ in range(most_steps):
            # Equal steps, so that no sliver is left at the end of the tick.
            count = max(1.0, math.ceil(left / self._step))
            h = left / count
            for i in range(n):
                z[i] = x[i] + h * (k1[i] / 5)
            k2 = f.rates(t + h / 5, z, u)
            for i in range(n):
                z[i] = x[i] + h * (3 / 40 * k1[i] + 9 / 40 * k2[i])
            k3 = f.rates(t + 3 / 10 * h, z, u)
            for i in range(n):
                z[i] = x[i] + h * (44 / 45 * k1[i] - 56 / 15 * k2[i] + 32 / 9 * k3[i])
            k4 = f.rates(t + 4 / 5 * h, z, u)
            for i in range(n):
                early = 19372 / 6561 * k1[i] - 25360 / 2187 * k2[i]
                z[i] = x[i] + h * (early + 64448 / 6561 * k3[i] - 212 / 729 * k4[i])
            k5 = f.rates(t + 8 / 9 * h, z, u)
            for i in range(n):
                early = 9017 / 3168 * k1[i] - 355 / 33 * k2[i] + 46732 / 5247 * k3[i]
                z[i] = x[i] + h * (early + 49 / 176 * k4[i] - 5103 / 18656 * k5[i])
            k6 = f.rates(t + h, z, u)
            y = list(x)
            for i in range(n):
                early = 35 / 384 * k1[i] + 500 / 1113 * k3[i] + 125 / 192 * k4[i]
                y[i] += h * (early - 2187 / 6784 * k5[i] + 11 / 84 * k6[i])
            k7 = f.rates(t + h, y, u)

            # The fifth-order result less the fourth-order one, in units of what is allowed.
            error = 0.0
            for i in range(n):
                early = 71 / 57600 * k1[i] - 71 / 16695 * k3[i] + 71 / 1920 * k4[i]
                slope = early - 17253 / 339200 * k5[i] + 22 / 525 * k6[i] - k7[i] / 40
                allowed = self._floors[i] + _RELATIVE_ERROR * max(abs(x[i]), abs(y[i]))
                share = abs(h * slope) / allowed
                error = math.inf if math.isnan(share) else max(error, share)
            factor = _SAFETY / math.pow(error, 0.2) if error > 0.0 else _MOST_GROWTH
            self._step = h * min(max(factor, _MOST_SHRINKING), _MOST_GROWTH)
            if error <= 1.0:
                if count == 1.0:
                    return y
                t, left, x, k1 = t + h, left - h, y, k7
        self._step = math.inf
        return None


class OdeStage(PlantStage):
    """Advances a nonlinear plant by one tick, with ``fallback`` where Runge-Kutta is too slow."""

    def __init__(
        self,
        equations: Equations,
        period: float,
        spans: list[Span],
        outputs: list[int],
        *,
        start: list[float],
        resting: list[float],
        error_near_zero: list[float],
        most_steps: int,
        fallback: Callable[[float, float, list[float], list[float]], list[float]],
        failure: Callable[[BaseException, float, list[float]], Exception],
    ) -> None:
        """``failure`` makes the error to raise from an exception, the time and the state."""
        self._equations = equations
        self._stepper = RungeKutta(equations, error_near_zero)
        self._period = period
        self._spans = spans
        self._outputs = outputs
        self._state = start
        self._resting = resting
        self._most_steps = most_steps
        self._fallback = fallback
        self._failure = failure
        self._stiff_ticks = 0
        self._stiff_until = 0

    def show(self, cells: list[float]) -> None:
        """Put the outputs of the start into their cells."""
        self._show(cells, self._resting)

    def run(self, cells: list[float], tick: int) -> None:
        time = tick * self._period
        u = self._resting
        try:
            for share, held in self._spans:
                u = list(self._resting)
                for position in range(len(held)):
                    u[position] += cells[held[position]]
                state = self._advance(tick, time, share * self._period, u)
                for value in state:
                    if not abs(value) < _DIVERGED:
                        raise OverflowError
                self._state = self._equations.constrained(state)
                time += share * self._period
            self._show(cells, u)
        except (Exception, SystemExit) as error:
            raise self._failure(error, time, self._state) from error

    def _advance(self, tick: int, time: float, seconds: float, u: list[float]) -> list[float]:
        state = self._equations.solved(seconds, self._state, u)
        if state is not None:
            return state
        if tick >= self._stiff_until:
            try:
                state = self._stepper.advance(time, seconds, self._state, u, self._most_steps)
            except (ArithmeticError, ValueError, TypeError):
                # A trial step may leave the equations' domain. A true fault shows again below.
                state = None
            if state is not None:
                self._stiff_ticks = 0
                return state
            self._stiff_ticks = min(2 * self._stiff_ticks + 1, _LONGEST_WAIT)
            self._stiff_until = tick + self._stiff_ticks
        return self._fallback(time, seconds, self._state, u)

    def _show(self, cells: list[float], u: list[float]) -> None:
        values = self._equations.outputs(self._state, u)
        for position in range(len(self._outputs)):
            cells[self._outputs[position]] = values[position]
