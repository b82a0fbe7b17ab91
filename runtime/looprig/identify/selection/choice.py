"""Chooses a model's form, its orders and its start."""

import cmath

import numpy as np

from looprig.errors import InputError
from looprig.identify.doubts import GOOD_FIT_PERCENT, require_an_experiment
from looprig.identify.models import output_error
from looprig.identify.models.arx import ArxFit, arx_orders, detrended
from looprig.identify.models.difference import Orders
from looprig.identify.models.fits import Fit, fit_percent, simplest
from looprig.identify.models.output_error import Poles
from looprig.identify.models.processes import (
    FirstOrder,
    Integrator,
    Process,
    SecondOrder,
    SecondOrderWithZero,
)
from looprig.identify.models.simulation_error import SimulationFit
from looprig.identify.record import Record
from looprig.identify.selection.criteria import (
    best_start,
    earns_its_place,
    fixes_gain,
    is_plausible,
    shows_drift,
    trusted,
    without_spare_lags,
)
from looprig.identify.selection.request import Request
from looprig.identify.selection.search import across_samples, best_fit, busiest_start, views_of

_SAMPLES_TO_CHOOSE_BY = 20_000
_LONGEST_GRID = 20_000_000
_MOST_POLES = 4
_FEWEST_SAMPLES_FOR_MORE = 50


def choose(record: Record, request: Request) -> Fit:
    """The fit may be to a part of the samples, or to the record on an even grid."""
    starts = request.starts(record)
    process = _ProcessChoice(record, request).best()
    if request.model == "arx":
        even, drift = on_grid(record), process.parameters.get("drift")
        delay = process.parameters["delay"].value
        orders = request.orders or arx_orders(detrended(even, drift), delay)
        return best_start([ArxFit(orders, even, free, drift) for free in starts])
    if request.model == "oe":
        return _best_output_error(process, record, starts, request.orders)
    open_choice = request.model == "auto" and not request.limits
    if open_choice and _needs_more_poles(process, record):
        return _best_output_error(process, record, starts, None)
    return across_samples(process)


def on_grid(record: Record) -> Record:
    if record.length / record.period > _LONGEST_GRID:
        raise InputError("the record has too long a gap for a discrete model; give --from or --to")
    even = record.resampled(record.period)
    require_an_experiment(even)
    return even


def thinned(record: Record) -> Record:
    """With the whole input, but only as many samples of the output as a choice needs."""
    count = len(record.measured[0])
    if count <= _SAMPLES_TO_CHOOSE_BY:
        return record
    # At random, because every n-th sample could keep step with the input.
    dropped = np.random.default_rng(0).random(len(record)) > _SAMPLES_TO_CHOOSE_BY / count
    first_move = np.searchsorted(record.t, record.moves.times[0])
    dropped[:500] = dropped[first_move : first_move + 2000] = False
    return record.without(dropped)


class _ProcessChoice:
    """The usual forms come first. Rarer ones and a drift are tried only where those leave doubt."""

    def __init__(self, record: Record, request: Request) -> None:
        self._record, self._request = record, request
        self._views, self._sample = views_of(record), thinned(record)
        self._starts = request.starts(record)

    def best(self) -> SimulationFit:
        usual, rare = self._request.forms()
        chosen = trusted([self._fit(form, self._starts) for form in usual], is_plausible)
        best = self._after_unknown_past(simplest(chosen), chosen)
        if best.is_white and not best.free and not self._is_slow(best):
            return best
        rivals = trusted(self._rivals(best, usual, rare), is_plausible)
        return self._after_unknown_past(simplest(rivals), rivals) if rivals else best

    def _is_slow(self, fit: SimulationFit) -> bool:
        return fit.time_constant() > self._record.length / 3

    def _after_unknown_past(self, best: SimulationFit, fits: list[SimulationFit]) -> SimulationFit:
        later = _without_unknown_past(best)
        if later is None:
            return best
        self._sample = later
        return simplest([fit.refit(later) for fit in fits])

    def _rivals(
        self, best: SimulationFit, usual: list[type[Process]], rare: list[type[Process]]
    ) -> list[SimulationFit]:
        """The rarer models that explain the data clearly better."""
        # A free start that did not help so far is not tried again, unless nothing fits yet.
        y = best.record.measured[1]
        fits_well = fit_percent(y, y - best.residual) > GOOD_FIT_PERCENT
        starts = self._starts[:1] if fits_well and not best.free else self._starts
        settles = not (best.free or best.kind.startswith("integrating") or self._is_slow(best))
        if settles and (fits_well or best.leaves_only_noise):
            # An output that settles from rest has no integrator and no unstable pole.
            rare = [form for form in rare if issubclass(form, SecondOrder)]
        rivals = [self._fit(form, starts) for form in rare]
        rivals = without_spare_lags([fit for fit in rivals if earns_its_place(fit, best)])
        if self._request.detrend is None and not any(f.is_white and not f.free for f in rivals):
            # For an integrator, a free start does what a drift would.
            forms = [form for form in usual if issubclass(form, FirstOrder | SecondOrder)]
            if any(fit.kind == SecondOrderWithZero.kind for fit in rivals):
                forms.append(SecondOrderWithZero)
            drifting = (self._fit(form, starts, drifts=True) for form in forms)
            rivals += [fit for fit in drifting if shows_drift(fit, best)]
        return rivals

    def _fit(
        self, form: type[Process], starts: tuple[bool, ...], drifts: bool = False
    ) -> SimulationFit:
        process = self._request.process(form, self._record, drifts)
        fits: list[SimulationFit] = []
        for free in starts:
            hints = [fit.shape for fit in fits]
            fits.append(best_fit(process, self._sample, self._views, free, hints))
        return best_start([self._request.within_limits(fit) for fit in fits])


def _without_unknown_past(fit: SimulationFit) -> Record | None:
    """Without the first samples, if they show moves of the input from before the record."""
    record = fit.record
    until = record.t[0] + 1.25 * fit.parameters["delay"].value + record.period
    count = int(np.searchsorted(record.measured[0], until))
    if not fit.free or not 5 <= count < len(fit.residual) / 3:
        return None
    early, late = np.mean(fit.residual[:count] ** 2), np.mean(fit.residual[count:] ** 2)
    y, moved = record.measured[1], record.moves.times
    busy = moved[0] < until + (until - record.t[0]) < moved[-1]
    # Samples that stand still are the level before a step, however badly the model follows them.
    spoilt = busy and early > 4 * late and y[:count].var() > early / 10 and np.ptp(y[count:])
    return record.without(record.t < until) if spoilt else None


def _needs_more_poles(process: SimulationFit, record: Record) -> bool:
    """A process model says more, so it gives way only to one that is far better."""
    if process.structure.grows:
        return False
    y = process.record.measured[1]
    if process.leaves_only_noise or fit_percent(y, y - process.residual) > GOOD_FIT_PERCENT:
        return False
    if len(y) < _FEWEST_SAMPLES_FOR_MORE or record.length / record.period > _LONGEST_GRID / 10:
        return False
    part, free, poles, delay = _guide(process, record)
    rival = SimulationFit(process.structure, process.shape, part, free)
    fits = output_error.wide_fits(part, free, process.drifts, poles, delay, _pole_counts(part)[1:3])
    # Spare poles can also follow a drift, but then they leave much of it behind.
    return any(
        rival.cost > (4 if fit.leaves_only_noise else 100) * fit.cost and fit.beats(rival)
        for fit in fits
    )


def _best_output_error(
    process: SimulationFit, record: Record, starts: tuple[bool, ...], orders: Orders | None
) -> Fit:
    part, free, poles, delay = _guide(process, record)
    if orders is None:
        wide = output_error.wide_fits(part, free, process.drifts, poles, delay, _pole_counts(part))
        # A spare pole tends to follow a drift, and spoils the gain.
        wide = trusted(wide, fixes_gain)
        # More poles than the best of them has cannot be the simplest.
        enough = wide[: 1 + wide.index(simplest(wide))]
        best = simplest([output_error.trimmed(fit) for fit in enough])
    else:
        best = output_error.start_for(orders, part, free, process.drifts, poles).polished()
    sample = thinned(on_grid(record))
    fits = [SimulationFit(best.structure, best.shape, sample, free) for free in starts]
    return best_start([fit.polished() for fit in fits])


def _guide(process: SimulationFit, record: Record) -> tuple[Record, bool, Poles, float]:
    """The rows to choose orders by, whether their start is free, and the poles and delay so far."""
    part = _busiest_rows(on_grid(record))
    free = process.free or part.t[0] > record.t[0]
    return part, free, _poles_in_z(process, part.period), process.parameters["delay"].value


def _pole_counts(record: Record) -> range:
    return range(1, 1 + int(np.clip(record.good.sum() // 12, 1, _MOST_POLES)))


def _poles_in_z(guide: SimulationFit, period: float) -> Poles:
    assert isinstance(guide.structure, Process)
    times = guide.structure.split(guide.shape)[0]
    if isinstance(guide.structure, SecondOrder):
        return np.array([cmath.exp(period * pole) for pole in SecondOrder.poles(times)])
    integrators = guide.structure.integrators if isinstance(guide.structure, Integrator) else 0
    return np.append([1.0] * integrators, np.exp(-period / times))


def _busiest_rows(even: Record) -> Record:
    if len(even) <= _SAMPLES_TO_CHOOSE_BY:
        return even
    first = np.searchsorted(even.t, busiest_start(even, _SAMPLES_TO_CHOOSE_BY * even.period))
    part = even.rows(int(first), int(first) + _SAMPLES_TO_CHOOSE_BY)
    return part if part.good.sum() > 100 and np.ptp(part.measured[1]) else even
