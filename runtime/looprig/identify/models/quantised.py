"""Maximum likelihood for a sensor whose noise is well below one step of its converter.

Least squares takes the rounding for noise. But a slow signal stays on one code for many samples, so
that error does not average out, and it distorts a short lag or a delay. A code really says that the
signal, with its noise, lay within half a step of it. That is interval-censored regression.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_ndtr

from looprig.identify.models.fits import solve
from looprig.identify.models.simulation_error import SimulationFit
from looprig.lti.arrays import Floats

# In steps of the converter. Rounding alone leaves a residual of 0.29, and more noise than this
# range allows dithers the codes, so that least squares does as well.
_ROUNDED_RESIDUAL = (0.1, 0.5)
# The noise, in steps. No sensor is taken to be cleaner than the first.
_NOISE = (0.02, 1.0)
_MOST_ROUNDS = 40


@dataclass(frozen=True)
class Converter:
    """``step`` is what a code is worth, and ``noise`` the standard deviation before rounding."""

    step: float
    noise: float

    def log_likelihoods(self, residual: Floats) -> Floats:
        near, far = (log_ndtr(-edge) for edge in self._edges(residual))
        return np.asarray(near + np.log1p(-np.exp(far - near)))

    def errors(self, residual: Floats) -> tuple[Floats, Floats]:
        """Each sample's expected error before rounding, and its weight from 0 to 1.

        A sample whose model lies well inside its code says nothing, and has a weight of 0.
        """
        near, far = self._edges(residual)
        logs = self.log_likelihoods(residual) + math.log(2 * math.pi) / 2
        at_near, at_far = (np.exp(-(edge**2) / 2 - logs) for edge in (near, far))
        mean = at_near - at_far
        weights = mean**2 - near * at_near + far * at_far
        return np.sign(residual) * self.noise * mean, weights.clip(1e-12, 1)

    def _edges(self, residual: Floats) -> tuple[Floats, Floats]:
        """From the model to the two ends of each code, in standard deviations of the noise."""
        distance, half = np.abs(residual) / self.noise, self.step / 2 / self.noise
        return distance - half, distance + half


def coarse_step(fit: SimulationFit) -> float | None:
    """The step between the sensor's readings, if rounding to it makes most of the residual."""
    gaps = np.diff(np.unique(fit.record.measured[1]))
    step = float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    least, most = _ROUNDED_RESIDUAL
    return step if least < math.sqrt(fit.cost) / step < most else None


def fit_to_codes(fit: SimulationFit, step: float) -> tuple[SimulationFit, Converter, float]:
    """The likeliest model near ``fit``, its sensor, and its log-likelihood.

    It takes Gauss-Newton steps, and estimates the noise anew after each.
    """
    count, (low, high) = len(fit.shape), fit.structure.bounds
    converter, likelihood = _converter_for(fit.residual, step)
    for _ in range(_MOST_ROUNDS):
        errors, weights = converter.errors(fit.residual)
        roots, slopes = np.sqrt(weights), np.array(fit.slopes)
        # A parameter that is pulled against its bound stays there.
        pulls = slopes[:count] @ errors
        slopes[:count][np.where(pulls < 0, fit.shape <= low, fit.shape >= high)] = 0
        move, before = solve(list(slopes * roots), errors / roots), likelihood
        for share in 0.4 ** np.arange(8):
            shape, linear = np.split(np.append(fit.shape, fit.weights) + share * move, [count])
            moved = SimulationFit(fit.structure, shape, fit.record, fit.free, linear)
            if converter.log_likelihoods(moved.residual).sum() > likelihood:
                fit = moved
                converter, likelihood = _converter_for(fit.residual, step)
                break
        if likelihood - before < 0.01:
            break
    return fit, converter, likelihood


def _converter_for(residual: Floats, step: float) -> tuple[Converter, float]:
    def cost(logarithm: float) -> float:
        return -float(Converter(step, step * math.exp(logarithm)).log_likelihoods(residual).sum())

    best = minimize_scalar(cost, bounds=np.log(_NOISE), method="bounded", options={"xatol": 0.02})
    return Converter(step, step * math.exp(best.x)), -float(best.fun)
