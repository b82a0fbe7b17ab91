"""The sampled plant as tuning rules want it: a gain, integrators, lags and a delay."""

import math
from dataclasses import dataclass, replace

import numpy as np

from looprig.analysis.model.sampled import SampledPlant
from looprig.errors import InputError, NotAnalysableError

_LEAD_ITERATIONS = 8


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
    except NotAnalysableError:
        zeros = np.zeros(0, np.complex128)
    zeros = zeros[(zeros.imag == 0) & (zeros.real > 0) & (zeros.real < 1)].real
    leads = sorted((-period / np.log(zeros)).tolist(), reverse=True)
    integrators = int((exponents == 0).sum())

    # What is left of the response at a low frequency is the gain and the delay.
    longest = max([plant.system.depth * plant.model.hyperperiod, *map(abs, lags), *leads])
    s = np.array([1j, 2j]) * 1e-3 / longest
    rest = plant.response(s * period) * s**integrators
    rest *= (1 + s[:, None] * lags).prod(axis=1) / (1 + s[:, None] * leads).prod(axis=1)
    if not abs(rest[1]) < 1.5 * abs(rest[0]):
        raise InputError("the plant has no steady gain, so no steady output holds a setpoint")
    gain = math.copysign((4 * abs(rest[0]) - abs(rest[1])) / 3, rest[0].real)
    delay = -float(np.angle(rest[0] / gain) / s[0].imag)
    return Process(gain, integrators, lags, leads, max(delay, period / 2))
