"""What the user asks of a fit, checked."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from looprig.choices import one_of, suggest
from looprig.errors import InputError
from looprig.identify.models import processes
from looprig.identify.models.constrained import POSITIVE, Limits, constrained
from looprig.identify.models.difference import Orders
from looprig.identify.models.fits import Fit
from looprig.identify.models.processes import Process
from looprig.identify.models.simulation_error import SimulationFit
from looprig.identify.record import Record

# A value, or the lowest and the highest; None is no bound.
Fixed = Mapping[str, float | tuple[float | None, float | None]]

_USUAL: tuple[type[Process], ...] = (
    processes.Integrator,
    processes.LaggedIntegrator,
    processes.FirstOrder,
    processes.SecondOrder,
)
_RARE: tuple[type[Process], ...] = (
    processes.SecondOrderWithZero,
    processes.IntegratorWithZero,
    processes.DoubleIntegrator,
    processes.LaggedDoubleIntegrator,
    processes.Unstable,
    processes.LaggedUnstable,
)
DISCRETE = ("arx", "oe")
_MODELS = ("auto", *dict.fromkeys(form.kind for form in (*_USUAL, *_RARE)), *DISCRETE)
_PARAMETERS = tuple(dict.fromkeys(name for form in (*_USUAL, *_RARE) for name in form.names))
_STARTS = {"auto": (False, True), "rest": (False,), "free": (True,)}
_HIGHEST_GIVEN_ORDER = 30


@dataclass(frozen=True)
class Request:
    model: str
    start: str
    orders: Orders | None = None
    # None leaves it to the data.
    detrend: bool | None = None
    limits: Limits = field(default_factory=dict)
    for_design: bool = False

    def starts(self, record: Record) -> tuple[bool, ...]:
        """For each start to try, whether it is free."""
        # The response to a step at the very start is just what an initial state would give.
        return _STARTS[self.start][: 1 if record.opens_with_its_step else 2]

    def forms(self) -> tuple[list[type[Process]], list[type[Process]]]:
        """The continuous forms that are always tried, and those that must earn their place."""
        # A continuous model guides the search for a discrete one.
        kind = "sopdt" if self.model in DISCRETE else self.model
        usual, rare = (
            [f for f in group if kind in ("auto", f.kind) and set(self.limits) <= set(f.names)]
            for group in (_USUAL, _RARE)
        )
        if not usual:
            return rare, []
        # A zero could cancel a lag, and so escape its limits.
        return usual, [] if self.limits.keys() & {"lag", "second_lag"} else rare

    def bounds_reached(self, fit: Fit) -> Iterator[str]:
        for name, (low, high) in self.limits.items():
            value = fit.parameters[name].value if name in fit.parameters else math.nan
            if low < high and any(math.isclose(value, end, rel_tol=1e-3) for end in (low, high)):
                yield f"{name} is at its bound of {value:.4g}; the data would take it further"

    def process(self, form: type[Process], record: Record, drifts: bool = False) -> Process:
        process = form(record, self.limits.get("delay", (0.0, math.inf)))
        return process.drifting() if drifts or self.detrend else process

    def within_limits(self, fit: SimulationFit) -> SimulationFit:
        return constrained(fit, self.limits) if self.limits else fit


def checked_request(
    record: Record,
    model: str,
    start: str,
    orders: Sequence[int] | None,
    detrend: bool | None,
    fix: Fixed | None,
) -> Request:
    model, start = one_of(model, _MODELS, "model"), one_of(start, _STARTS, "start")
    limits = dict(_limit(name, value) for name, value in (fix or {}).items())
    request = Request(model, start, _checked_orders(orders, model, record), detrend, limits)
    if limits and model in DISCRETE:
        raise InputError("--fix is for the continuous models; give arx and oe their --orders")
    if not request.forms()[0]:
        which = "no model has" if model == "auto" else f"the model {model} does not have"
        raise InputError(f"{which} {' and '.join(limits)}; check --fix and --model")
    if limits.keys() & {"lag", "second_lag"} and limits.keys() & {"natural_frequency", "damping"}:
        raise InputError("--fix takes either the lags, or natural_frequency and damping")
    if limits.get("delay", (0.0,))[0] >= record.response_time:
        raise InputError(
            f"the record ends {record.response_time:.4g} s after the input's first move, "
            "which is within the delay of --fix"
        )
    return request


def _limit(
    name: str, value: float | tuple[float | None, float | None]
) -> tuple[str, tuple[float, float]]:
    name = re.sub("[ -]", "_", name.strip().lower())
    if name not in _PARAMETERS:
        raise InputError(f"--fix knows no parameter {name!r}; {suggest(name, _PARAMETERS)}")
    low, high = value if isinstance(value, tuple | list) else (value, value)
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if not low <= high or math.inf in (low, -high):
        raise InputError(f"--fix {name} needs a finite number, or a range from low to high")
    if (name in POSITIVE and high <= 0) or (name == "delay" and high < 0):
        raise InputError(f"--fix {name} must be positive")
    if name == "gain" and low == high == 0:
        raise InputError("--fix gain must not be 0")
    return name, (float(low), float(high))


def _checked_orders(orders: Sequence[int] | None, model: str, record: Record) -> Orders | None:
    if orders is None:
        return None
    if model not in DISCRETE:
        raise InputError("--orders needs --model arx or --model oe")
    if len(orders) != 3 or min(orders) < 1 or max(orders[:2]) > _HIGHEST_GIVEN_ORDER:
        raise InputError(
            f"--orders is NA,NB,NK: 1 to {_HIGHEST_GIVEN_ORDER} coefficients in each of a and b, "
            "and a delay of 1 sample or more"
        )
    if 2 * sum(orders[:2]) + orders[2] > record.response_time / record.period:
        raise InputError("the record is too short for these --orders; give lower ones")
    return Orders(*orders)
