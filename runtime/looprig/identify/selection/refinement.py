"""Refines a chosen model where a controller's design depends on it: in its quickest dynamics."""

import math

from looprig.identify.models.processes import (
    FirstOrder,
    Integrator,
    LaggedIntegrator,
    Process,
    SecondOrder,
)
from looprig.identify.models.quantised import Converter, coarse_step, fit_to_codes
from looprig.identify.models.simulation_error import SimulationFit

# Twice the gain in log-likelihood that a further lag must bring: two standard errors. The usual
# choice asks for more, to keep a model simple. But a derivative can cancel a lag and not a delay,
# so a lag that is taken for delay makes a PID needlessly slow.
_WORTH_A_LAG = 4.0


def refined(fit: SimulationFit, may_add_lag: bool) -> tuple[SimulationFit, Converter | None]:
    """Also returns the sensor, if that is so coarse that the model was fitted to its codes."""
    may_add_lag = may_add_lag and type(fit.structure) in (FirstOrder, Integrator)
    if step := coarse_step(fit):
        fit, converter, likelihood = fit_to_codes(fit, step)
        if may_add_lag:
            larger, its_converter, its_likelihood = fit_to_codes(_with_a_further_lag(fit), step)
            if 2 * (its_likelihood - likelihood) > _WORTH_A_LAG:
                return larger, its_converter
        return fit, converter
    if may_add_lag:
        larger = _with_a_further_lag(fit).polished()
        if larger.independent_samples(fit) * math.log(fit.cost / larger.cost) > _WORTH_A_LAG:
            return larger, None
    return fit, None


def _with_a_further_lag(fit: SimulationFit) -> SimulationFit:
    """Half of the delay becomes a lag."""
    assert isinstance(fit.structure, Process)
    times, delay = fit.structure.split(fit.shape)
    lag = max(delay, fit.record.period) / 2
    form = SecondOrder(fit.record) if len(times) else LaggedIntegrator(fit.record)
    lags = form.times_of({"lag": times[0], "second_lag": lag} if len(times) else {"lag": lag})
    form.drifts = fit.drifts
    return SimulationFit(form, form.shape_of(lags, delay / 2), fit.record, fit.free)
