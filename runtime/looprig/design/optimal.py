"""The PID with the least IAE after a load step, under a bound on the peak sensitivity."""

import itertools
from collections.abc import Iterator

import numpy as np

from looprig.design.problem import Problem
from looprig.design.process import Process
from looprig.design.responses import fading_window
from looprig.design.rules import Gains
from looprig.design.screening import Screen
from looprig.errors import InputError
from looprig.lti.arrays import Complexes, Floats

DEFAULT_SENSITIVITY = 1.6
_POINTS = 2048
# In radians at the crossover: long enough for the response's swings to have died away.
_WATCHED = 80
_FIRST_TRIED = 20


def optimal(problem: Problem, process: Process) -> Iterator[Gains]:
    """The grid misses a sharp peak by a little, so each candidate keeps more room than the last."""
    bound = problem.wanted.max_sensitivity or DEFAULT_SENSITIVITY
    search = _Search(problem, process.direction)
    with np.errstate(all="ignore"):
        gains = search.start(bound)
        for room in (2e-4, 2e-3, 1e-2, 5e-2):
            gains = search.improve(gains, 1 + (bound - 1) * (1 - room))
            kp, ki, kd = process.direction * gains
            yield Gains(kp, ki / problem.plant.period, kd * problem.plant.period)


class _Search:
    """Gains are rows of kp, ki·T and kd/T, without their common sign."""

    def __init__(self, problem: Problem, direction: float) -> None:
        self.plant, self._direction = problem.plant, direction
        self._screen = Screen(problem.plant)
        self._derivative = problem.wanted.derivative is not False
        self._table = problem.present_pid

    def start(self, bound: float) -> Floats:
        """The best of a grid of crossovers and shapes, or else the most robust PID there is."""
        screen = self._screen
        places = np.arange(screen.on_circle.start + 100, len(screen.s), 8)
        integrals, slopes = (0.02, 0.1, 0.3, 1, 3, 20), (0, 0.15, 0.4, 1, 2.5)
        shapes = np.array(
            [
                [1, integral * screen.s[place].imag, slope / screen.s[place].imag, place]
                for place, integral, slope in itertools.product(
                    places, integrals, slopes if self._derivative else [0]
                )
            ]
        )
        rows, at = shapes[:, :3], shapes[:, 3].astype(int)
        rows /= abs(self.pid(rows, screen.s[at, None])[:, 0] * screen.plant[at])[:, None]
        (peaks,) = screen.each(len(rows), lambda p: self.pid(rows[p], screen.s), screen.sensitivity)
        if peaks.min() > bound:
            return self._most_robust(rows[peaks.argmin()], bound)
        allowed = rows[peaks <= bound]
        best = allowed[np.argsort(-allowed[:, 1])[:_FIRST_TRIED]]
        return np.asarray(min(best, key=_LoadIae(self, best[0])))

    def improve(self, start: Floats, bound: float) -> Floats:
        from scipy.optimize import minimize

        screen, iae = self._screen, _LoadIae(self, start)
        units = self._units(start)
        first = iae(start)

        def room(x: Floats) -> Floats:
            loops = screen.loops(self.pid(x[None] * units, screen.s))[0, screen.on_circle]
            return np.asarray(np.minimum(abs(1 + loops), 3) - 1 / bound)

        best = start / units
        # Each round stays near its start, so that no step leaps into an unstable region.
        for _ in range(8):
            reach = [(x / 1.5, x * 1.5) for x in best[:2]]
            reach.append((max(0, best[2] / 1.5 - 0.1), best[2] * 1.5 + 0.1 * self._derivative))
            found = minimize(
                lambda x: iae(x * units) / first,
                best,
                method="SLSQP",
                bounds=reach,
                constraints={"type": "ineq", "fun": room},
                options={"ftol": 1e-7, "eps": 1e-6},
            ).x
            if not self._peak(found * units) < bound * (1 + 1e-5):
                break
            best, moved = found, abs(found - best).max()
            if moved < 1e-3:
                break
        best[2] *= best[2] > 1e-4
        return np.asarray(best * units)

    def _most_robust(self, start: Floats, bound: float) -> Floats:
        from scipy.optimize import minimize

        if not np.isfinite(self._peak(start)):
            raise InputError("no such controller makes this loop stable; use the method place")
        units = self._units(start) * [1, 1, self._derivative]
        first = np.log([1, 1, max(start[2] / (units[2] or 1), 0.05)])
        found = minimize(lambda x: self._peak(np.exp(x) * units), first, method="Nelder-Mead")
        if found.fun > bound:
            raise InputError(
                f"no such controller keeps the peak sensitivity within {bound:g}; the least that "
                f"was found is {found.fun:.3g}, so raise --max-sensitivity above that"
            )
        return np.asarray(np.exp(found.x) * units)

    def _peak(self, gains: Floats) -> float:
        screen = self._screen
        return float(screen.sensitivity(screen.loops(self.pid(gains[None], screen.s)))[0])

    def _units(self, gains: Floats) -> Floats:
        return np.array([gains[0], gains[1], gains[0] / self.crossover(gains)])

    def crossover(self, gains: Floats) -> float:
        screen = self._screen
        sizes = abs(self.pid(gains[None], screen.s)[0] * screen.plant)[screen.on_circle]
        return float(screen.angles[np.flatnonzero(sizes >= 1).max(initial=0)])

    def pid(self, gains: Floats, s: Complexes) -> Complexes:
        """As the engine runs it, with the forms and the filter that the loop's table asks for."""
        table, change, back = self._table, -np.expm1(-s), np.exp(-s)
        kp, ki, kd = gains.T[:, :, None]
        lag = kd / kp / 10
        if table.derivative_filter is not None:
            lag = np.full_like(kp, table.derivative_filter / self.plant.period)
        summed = (1 + back) / 2 if table.integral == "trapezoid" else 1
        spread = (1 + 4 * back + back**2) / 6 if table.derivative == "four-point" else 1
        slope = spread * change / (1 + lag * change)
        return np.asarray(self._direction * (kp + ki * summed / change + kd * slope))


class _LoadIae:
    """By a damped inverse transform. The slow end of the response adds its area, which is known."""

    def __init__(self, search: _Search, near: Floats) -> None:
        plant = search.plant
        span = 2 * max(64, round(_WATCHED / search.crossover(near)))
        points = min(span, _POINTS)
        self._s = np.append((10 + 2j * np.pi * np.arange(points // 2 + 1)) / span, 1e-5 / span)
        self._plant = plant.response(self._s)
        self._load = plant.true_response(self._s) / -np.expm1(-self._s)
        if span > _POINTS:
            self._load[:-1] *= fading_window(points // 2 + 1)
        self._undamped = np.exp(10 * np.arange(points // 2) / points)
        self._search = search

    def __call__(self, gains: Floats) -> float:
        spectrum = self._load / (1 + self._search.pid(gains[None], self._s)[0] * self._plant)
        areas = np.fft.irfft(spectrum[:-1])[: len(self._undamped)] * self._undamped
        return float(abs(areas).sum() + abs(spectrum[-1].real - areas.sum()))
