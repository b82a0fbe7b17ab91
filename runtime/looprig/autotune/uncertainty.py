"""How far the true plant may be from the identified model, at each frequency.

The method is model error modelling. The residual is regressed on the model's own output, passed
through a bank of band-pass filters, with a Gaussian prior on the weights. That finds what the
model's form leaves out, as well as what the noise leaves open. Where the experiment shows nothing
of the plant, the prior remains.
"""

import math

import numpy as np

from looprig.identify import Identification
from looprig.identify.models.quantised import Converter
from looprig.lti.arrays import Complexes, Floats

# Each weight's standard deviation before the experiment: about 60 % of the response, in sum.
_PRIOR = 0.45
# The likeliest error is judged with the prior, among these, that the residual supports best.
_LIKELY_PRIORS = _PRIOR * np.array([0.003, 0.03, 0.1, 0.3, 1, 3])
_BAND_RATIO = 2.0
_MOST_SAMPLES = 2**16
_NOISE_WINDOW = 15
_BLOCK_SIZES = (8, 64)
# Over such blocks, a wandering error has at least this many times the variance of white noise.
_WANDERING = 3


class ModelUncertainty:
    """A ``ModelError``: the likeliest ratio of plant to model, and its standard deviation."""

    def __init__(self, found: Identification) -> None:
        record = found.record
        known = record.good & np.isfinite(found.simulated)
        t, simulated = record.t[known], found.simulated[known]
        residual = record.y[known] - simulated
        step = max(float(np.median(np.diff(t))), (t[-1] - t[0]) / _MOST_SAMPLES)
        slowest = 2 * math.pi / (t[-1] - t[0])
        count = 2 + int(math.log(math.pi / step / slowest, _BAND_RATIO))
        self._centres = slowest * _BAND_RATIO ** np.arange(count)
        columns = self._filtered(t, simulated, step)
        regression, self.noise = _whitened(columns, residual)
        if sensor := found.converter:
            coded = _on_codes(columns, residual, sensor)
            # Where the sensor wanders, whitening can tell more than the codes do.
            wanders = coded.variance > _WANDERING * sensor.noise**2
            if not wanders or coded.total_spread < regression.total_spread:
                regression, self.noise = coded, math.hypot(sensor.noise, sensor.step / 12**0.5)
        self._weights = regression.weights(max(_LIKELY_PRIORS, key=regression.evidence))
        self._spread = regression.spread(_PRIOR)

    def __call__(self, frequencies: Floats) -> tuple[Complexes, Floats]:
        # A record says little of what is slower than itself, and integral action needs little.
        surest = self._centres[self._deviation(self._centres).argmin()]
        deviation = self._deviation(frequencies)
        below = np.minimum(deviation, self._deviation(np.array([surest])))
        ratio = 1 + self._weights @ self._bands(frequencies)
        return ratio, np.where(frequencies < surest, below, deviation)

    def _deviation(self, frequencies: Floats) -> Floats:
        return np.asarray(np.linalg.norm(self._spread @ self._bands(frequencies), axis=0) / 2**0.5)

    def _bands(self, frequencies: Floats) -> Complexes:
        """A row for the gain, and two for each band: one for its gain and one for its phase.

        They are not causal, and neither is the error of a model whose delay is too long.
        """
        s = 1j * frequencies / self._centres[:, None]
        band = s / (s * s + s + 1)
        return np.vstack([np.ones(len(frequencies)), band.real, 1j * band.imag])

    def _filtered(self, t: Floats, simulated: Floats, step: float) -> Floats:
        """The model's output through each band. Its changes are filtered, as they end at 0."""
        grid = t[0] + step * np.arange(round((t[-1] - t[0]) / step) + 1)
        changes = np.diff(np.interp(grid, t, simulated), prepend=simulated[0])
        # The record goes on as its own fading mirror image, so that its end looks like no move.
        changes = np.append(changes, changes[::-1] * np.linspace(1, 0, len(grid)) ** 4)
        size = 1 << (5 * len(grid) // 2).bit_length()
        spectrum = np.fft.rfft(changes, size)
        bands = self._bands(2 * np.pi * np.fft.rfftfreq(size, step))
        outputs = (np.fft.irfft(band * spectrum, size)[: len(grid)].cumsum() for band in bands)
        return np.array([np.interp(t, grid, output) for output in outputs])


class _Regression:
    """Bayesian least squares. ``prior`` is a weight's deviation, and ``variance`` the noise's."""

    def __init__(self, columns: Floats, target: Floats, variance: float | None = None) -> None:
        strengths, self._directions = np.linalg.eigh(columns @ columns.T)
        self._strengths = np.maximum(strengths, 1e-14 * strengths[-1])
        self._overlaps = self._directions.T @ (columns @ target)
        self.variance = variance or float(target.var()) + 1e-300
        # By default, the noise is what even a wide prior leaves unexplained.
        for _ in range(0 if variance else 3):
            rest = target - self.weights(_PRIOR) @ columns
            self.variance = float(rest.var()) + 1e-300

    def _precisions(self, prior: float) -> Floats:
        return np.asarray(self._strengths + self.variance / prior**2)

    def weights(self, prior: float) -> Floats:
        return np.asarray(self._directions @ (self._overlaps / self._precisions(prior)))

    def spread(self, prior: float) -> Floats:
        """A square root of the weights' covariance."""
        return np.asarray((self._directions * np.sqrt(self.variance / self._precisions(prior))).T)

    @property
    def total_spread(self) -> float:
        return float(np.linalg.norm(self.spread(_PRIOR)))

    def evidence(self, prior: float) -> float:
        """Twice the logarithm of the marginal likelihood, less a constant."""
        precisions = self._precisions(prior)
        explained = (self._overlaps**2 / precisions).sum() / self.variance
        return float(explained - np.log(precisions * prior**2).sum())


def _whitened(columns: Floats, residual: Floats) -> tuple[_Regression, float]:
    """The regression, whitened by a first-order model of the noise, and the noise's deviation."""
    columns, residual = _centred(columns), _centred(residual)
    rest = residual - _Regression(columns, residual).weights(_PRIOR) @ columns
    colour = float(np.clip(rest[1:] @ rest[:-1] / (rest @ rest or 1.0), 0, 0.99))
    columns, residual = (side[..., 1:] - colour * side[..., :-1] for side in (columns, residual))
    return _Regression(_centred(columns), _centred(residual)), _fast_part(rest)


def _on_codes(columns: Floats, residual: Floats, sensor: Converter) -> _Regression:
    """The regression for a coarse sensor, where only the samples near the edge of a code count."""
    errors, weights = sensor.errors(residual)
    roots = np.sqrt(weights)
    columns = _centred(columns, weights) * roots
    shift = _Regression(columns, errors / roots, sensor.noise**2).weights(_PRIOR) @ columns
    # A slow disturbance makes neighbouring errors alike, which shows in their sums over blocks.
    rest = errors - shift * roots
    sums = (np.add.reduceat(rest, np.arange(0, len(rest), size)) for size in _BLOCK_SIZES)
    variance = max(sensor.noise**2, *(float(each @ each / weights.sum()) for each in sums))
    return _Regression(columns, errors / roots, variance)


def _centred(rows: Floats, weights: Floats | None = None) -> Floats:
    """Without their means, which leaves the offset free."""
    return np.asarray(rows - np.average(rows, -1, weights, keepdims=True))


def _fast_part(residual: Floats) -> float:
    """The deviation of the sensor's noise: that of the residual about its moving average."""
    window = min(_NOISE_WINDOW, len(residual) // 2 | 1)
    smooth = np.convolve(residual, np.full(window, 1 / window), "valid")
    fast = residual[window // 2 :][: len(smooth)] - smooth
    # Two standard errors more, so that a bound on the noise holds for the true one.
    return float(fast.std() / math.sqrt(1 - 1 / window) * (1 + math.sqrt(2 / len(fast))))
