"""The sampled plant as tuning rules want it: a gain, integrators, lags and a delay."""

import math
from dataclasses import dataclass, replace

import numpy as np

from looprig.analysis.model.sampled import SampledPlant
from looprig.errors import InputError, NotAnalysableError
from looprig.lti.arrays import Complexes, Floats

_LEAD_ITERATIONS = 8
# A model is close enough if ln(model/plant) has no larger root mean square up to the crossover.
_CLOSE = 0.1


@dataclass(frozen=True)
class Process:
    """gain · Π(lead·s + 1) · exp(−delay·s) / (s^integrators · Π(lag·s + 1)).

    The largest lag comes first. A resonance has two complex lags, and an unstable pole a negative
    one. The delay takes in all else: half a period for the hold, and an inverse response.
    """

    gain: float
    integrators: int
    lags: list[complex]
    leads: list[float]
    delay: float

    @property
    def unstable(self) -> bool:
        return any(lag.real < -1e-9 * abs(lag) for lag in self.lags)

    @property
    def resonant(self) -> bool:
        return bool(self.lags) and abs(self.lags[0].imag) > 0.1 * abs(self.lags[0])

    @property
    def direction(self) -> float:
        """The sign that a controller's gains need. Each unstable real pole reverses it."""
        reversals = sum(lag.real < 0 and not lag.imag for lag in self.lags)
        return math.copysign(1, self.gain) * (-1 if reversals % 2 else 1)

    def response(self, s: Complexes) -> Complexes:
        leads, lags = ((1 + s[:, None] * times).prod(axis=1) for times in (self.leads, self.lags))
        return np.asarray(self.gain * leads / lags * np.exp(-self.delay * s) / s**self.integrators)

    def reduced(self, order: int) -> tuple[float, list[float], float]:
        """The gain, ``order`` real lags and the delay, by Skogestad's half rule.

        Half of the largest lag that is left out goes to the smallest that is kept, and the rest
        into the delay.
        """
        reduced = self._halved(order)
        # The rules for a lead depend on the delay that results, so it is found by iteration.
        for _ in range(_LEAD_ITERATIONS if self.leads else 0):
            reduced = self._without_leads(reduced[2])._halved(order)
        return reduced

    def _halved(self, order: int) -> tuple[float, list[float], float]:
        lags = sorted((lag.real for lag in self.lags), reverse=True) + [0.0] * (order + 1)
        kept, delay = lags[:order], self.delay + sum(lags[order:])
        if order:
            kept[-1] += lags[order] / 2
            delay -= lags[order] / 2
        return self.gain, sorted(kept, reverse=True), delay

    def _without_leads(self, delay: float) -> "Process":
        """Skogestad's rules set each lead off against the lag that is nearest to it."""
        gain, lags = self.gain, list(self.lags)
        for lead in self.leads[: len(lags)]:
            lag = lags.pop(int(np.argmin(abs(np.log(np.abs(lags) / lead))))).real
            if lead >= lag:
                gain *= max(1.0, lead / max(lag, delay))
            else:
                seen = max(lead, min(lag, 5 * delay))
                gain *= seen / lag
                lags += [seen - lead] * (seen > lead)
        return replace(self, gain=gain, lags=lags, leads=[])


def process_of(plant: SampledPlant) -> Process:
    period, exponents = plant.period, plant.exponents
    # A pole that flips its sign with each sample has no lag; it counts as delay.
    slow = exponents[(exponents != 0) & (abs(exponents.imag) * plant.model.count < 3)]
    lags = sorted((-period / slow).tolist(), key=lambda lag: (-abs(lag), lag.imag))
    try:
        zeros = plant.transfer_function.zeros
        zeros = zeros[(zeros.real > 0) & (abs(zeros) < 1 - 1e-9)]
        has_other_zeros = bool(zeros.imag.any())
    except NotAnalysableError:
        zeros, has_other_zeros = np.zeros(0, np.complex128), True
    leads = sorted((-period / np.log(zeros[zeros.imag == 0].real)).tolist(), reverse=True)
    factors = Process(1.0, int((exponents == 0).sum()), lags, leads, 0.0)

    # What is left of the response at a low frequency is the gain and the delay.
    longest = max([plant.system.depth * plant.model.hyperperiod, *map(abs, lags), *leads])
    s = np.array([1j, 2j]) * 1e-3 / longest
    rest = plant.response(s * period) / factors.response(s)
    if not abs(rest[1]) < 1.5 * abs(rest[0]):
        raise InputError("the plant has no steady gain, so no steady output holds a setpoint")
    gain = math.copysign((4 * abs(rest[0]) - abs(rest[1])) / 3, rest[0].real)
    delay = -float(np.angle(rest[0] / gain) / s[0].imag)
    process = replace(factors, gain=gain, delay=max(delay, period / 2))
    return _fitted(plant, process, longest) if has_other_zeros and not process.unstable else process


def _fitted(plant: SampledPlant, process: Process, longest: float) -> Process:
    """Three lags, a lead and a delay that match the frequency response, if ``process`` does not.

    Parallel paths and other closed loops bring complex zeros, which nearly cancel some of the
    poles. The rules for leads cannot use them, and would count those poles as delay.
    """
    from scipy.optimize import least_squares

    period = plant.period
    s = np.asarray(1j * np.geomspace(0.1 / max(longest, period), 1 / period, 120), np.complex128)
    wanted = plant.response(s * period)
    # No loop crosses over beyond half a turn of lag, or a quarter more than its integrators have.
    lag = -np.unwrap(np.angle(wanted * s**process.integrators / process.gain))
    band = np.maximum.accumulate(lag) < np.pi / (2 if process.integrators else 1)
    s, wanted = s[band], wanted[band]

    def errors(model: Process) -> Floats:
        ratio = model.response(s) / wanted
        return np.append(np.log(abs(ratio)), np.unwrap(np.angle(ratio))) / math.sqrt(len(s))

    def model_of(logarithms: Floats) -> Process:
        *lags, lead, delay = np.exp(logarithms).tolist()
        return replace(process, lags=sorted(lags, reverse=True), leads=[lead], delay=delay)

    if len(s) < 5 or np.linalg.norm(errors(process)) < _CLOSE:
        return process
    bounds = np.log([[period / 100] * 4 + [period / 2], [100 * max(longest, period)] * 5])
    quickest = 1 / s[-1].imag
    starts = [
        np.clip(np.log([time, time / 2, quickest, lead * time, quickest]), *bounds)
        for time in (longest, math.sqrt(longest * quickest))
        for lead in (0.3, 1.5)
    ]
    fits = (least_squares(lambda x: errors(model_of(x)), x, bounds=bounds) for x in starts)
    best = model_of(min(fits, key=lambda fit: fit.cost).x)
    return best if np.linalg.norm(errors(best)) < 2 * _CLOSE else process
