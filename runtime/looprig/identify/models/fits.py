"""What every fitted model has, and when one of them is better than another."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from looprig.identify.record import Record
from looprig.lti.arrays import Floats

# A residual this small, beside the output's spread, is rounding.
_NEGLIGIBLE = 1e-5
_LEAST_WORTHWHILE_RATIO = 1.005
_WELL_POSED = 1e-9


@dataclass(frozen=True)
class Parameter:
    """``std`` is the standard error, and infinite where the data does not fix the value."""

    value: float
    std: float


class Fit:
    """A model of ``record``, which began at rest or, if ``free``, in a fitted state."""

    kind: str
    record: Record
    free: bool
    # How many numbers were fitted.
    size: int
    # Whether the output has a linear drift of its own.
    drifts: bool

    def predict(self, record: Record) -> Floats:
        """The free run at the good samples of a record that begins as the fitted one does."""
        raise NotImplementedError

    def refit(self, record: Record) -> "Fit":
        """The nearest model of the same form for other samples."""
        raise NotImplementedError

    def restarted(self, record: Record, free: bool) -> Floats:
        """The free run on another record, with only its offset, drift and start fitted anew."""
        raise NotImplementedError

    def tables(self) -> tuple[dict[str, Any], dict[str, float]]:
        """The rig file's ``model`` and ``operating_point``."""
        raise NotImplementedError

    def time_constant(self) -> float:
        """That of the slowest mode."""
        raise NotImplementedError

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        raise NotImplementedError

    @cached_property
    def residual(self) -> Floats:
        return self.record.measured[1] - self.predict(self.record)

    @cached_property
    def cost(self) -> float:
        """The mean square of the residual."""
        floor = _NEGLIGIBLE**2 * (self.record.measured[1].var() or 1.0)
        return float(np.mean(self.residual**2) + floor)

    @property
    def leaves_only_noise(self) -> bool:
        """Whether at least half of the residual's variance is rough."""
        return bool(self.cost < np.var(np.diff(self.residual)))

    @cached_property
    def is_white(self) -> bool:
        """Whether the residual's means over short and long blocks are those of white noise."""
        size = 4
        while (count := len(self.residual) // size) >= 4:
            means = self.residual[: count * size].reshape(count, size).mean(axis=1)
            if size * np.mean(means**2) > self.cost * (1 + 3 * math.sqrt(2 / count)):
                return False
            size *= 3
        return True

    @cached_property
    def _correlation(self) -> Floats:
        """The residual's, by lag. It is tapered off, because at long lags it is mere chance."""
        correlation = _autocorrelation(self.residual, len(self.residual))
        width = min(4 * int(np.argmax(correlation <= 0)), len(correlation))
        return correlation[:width] * np.linspace(1, 0, width, endpoint=False)

    def redundancy(self, pattern: Floats) -> float:
        """How many times more the residual resembles this pattern than white noise would."""
        own = self._correlation
        if len(own) == 0 or not pattern.any():
            return 1.0
        return max(0.5, float(2 * own @ _autocorrelation(pattern, len(own)) - 1))

    def independent_samples(self, other: "Fit") -> float:
        """How many samples with white noise would tell the two models apart as well."""
        spare = max(len(self.residual) - self.size, 0)
        return spare / self.redundancy(other.residual - self.residual)

    def beats(self, other: "Fit") -> bool:
        """Whether the data supports this model's further parameters, by Schwarz's criterion."""
        ratio = other.cost / self.cost
        if self.size <= other.size:
            return ratio > 1 if self.size == other.size else not other.beats(self)
        independent = self.independent_samples(other)
        price = (self.size - other.size) * math.log(max(independent, 20.0))
        return ratio > _LEAST_WORTHWHILE_RATIO and independent * math.log(ratio) > price


AnyFit = TypeVar("AnyFit", bound=Fit)


def _autocorrelation(values: Floats, lags: int) -> Floats:
    size = 1 << (len(values) + lags).bit_length()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(values, size)) ** 2)[:lags]
    return covariance / (covariance[0] or 1.0)


def simplest(fits: list[AnyFit]) -> AnyFit:
    """The model with the fewest parameters that no larger one beats."""
    ranked = sorted(fits, key=lambda fit: (fit.size, fit.cost))
    return next(f for n, f in enumerate(ranked) if not any(g.beats(f) for g in ranked[n + 1 :]))


def fit_percent(measured: Floats, predicted: Floats) -> float:
    spread = np.linalg.norm(measured - measured.mean())
    return float(100 * (1 - np.linalg.norm(measured - predicted) / spread))


def solve(columns: list[Floats], target: Floats) -> Floats:
    """The least-squares weights of the columns, whatever their scales."""
    matrix = np.array(columns)
    scales = np.abs(matrix).max(axis=1)
    scales[scales < 1e-150] = np.inf
    matrix /= scales[:, None]
    strengths, directions = np.linalg.eigh(matrix @ matrix.T)
    if strengths[0] > _WELL_POSED * strengths[-1]:
        # The normal equations are several times quicker, and one refinement restores their digits.
        inverse = directions / strengths @ directions.T
        weights: Floats = inverse @ (matrix @ target)
        weights += inverse @ (matrix @ (target - weights @ matrix))
    else:
        weights = np.asarray(np.linalg.lstsq(matrix.T, target, rcond=1e-10)[0], np.float64)
    weights /= scales
    return weights


def influences(slopes: list[Floats], shown: Floats) -> Floats:
    """For each quantity, how much each sample moves its least-squares estimate.

    ``slopes`` holds the prediction's slope by each parameter, and ``shown`` each quantity's.
    """
    matrix = np.array(slopes)
    scales = np.maximum(np.linalg.norm(matrix, axis=1), 1e-100)
    matrix /= scales[:, None]
    patterns, strengths, directions = np.linalg.svd(matrix.T, full_matrices=False)
    moved: Floats = (shown / scales) @ directions.T / np.maximum(strengths, 1e-12) @ patterns.T
    return moved
