"""The tables of simulated plants, and the linear models that most of them describe."""

from typing import Annotated, Any, Self, get_args

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, StrictBool, model_validator

from looprig.choices import suggest
from looprig.durations import parse_duration
from looprig.lti.roots import pad
from looprig.lti.statespace import Matrices, from_polynomials
from looprig.plants.linear import LinearModel
from looprig.rig.tables.base import (
    MAX_ANALOG_ORDER,
    Dotted,
    Duration,
    Number,
    OneOrMore,
    PathText,
    Period,
    PositiveDuration,
    Table,
    Whole,
)
from looprig.rig.tables.equations import AnalogPolynomial, Delayed, Polynomial, check_coefficients

_MAX_STATES = 256


def _signed_duration(value: Any) -> float:
    """A lead may be negative: an inverse response."""
    if isinstance(value, str) and value.strip().startswith("-"):
        return -parse_duration(value.strip()[1:])
    negative = type(value) in (int, float) and value < 0
    return -parse_duration(-value) if negative else parse_duration(value)


class ProcessModel(Table):
    """gain · Π(lead·s + 1) / (s^integrators · Π(lag·s + 1))."""

    gain: Number = 1.0
    lags: Annotated[OneOrMore[Duration], Field(max_length=MAX_ANALOG_ORDER)] = []
    leads: OneOrMore[
        Annotated[float, PlainValidator(_signed_duration, json_schema_input_type=float | str)]
    ] = []
    integrators: Annotated[Whole, Field(ge=0, le=8)] = 0
    delay: Duration = 0.0

    def linear(self, tick: float) -> LinearModel:
        bottoms = [[lag, 1.0] for lag in self.lags if lag] + [[1.0, 0.0]] * self.integrators
        tops = [[lead, 1.0] for lead in self.leads if lead]
        if len(tops) > len(bottoms):
            raise ValueError("it has more leads than lags and integrators; add a lag")
        # A chain of first-order stages keeps repeated lags exact.
        matrices = from_polynomials([self.gain], [1])
        for stage, bottom in enumerate(bottoms):
            top = tops[stage] if stage < len(tops) else [1.0]
            matrices = matrices.then(from_polynomials(top, bottom))
        return LinearModel(matrices, self.delay)


class TransferModel(Table):
    num: AnalogPolynomial
    den: AnalogPolynomial
    delay: Duration = 0.0

    def linear(self, tick: float) -> LinearModel:
        return LinearModel(from_polynomials(self.num, self.den), self.delay)


class DiscreteModel(Table):
    b: Delayed
    a: Polynomial = [1.0]
    period: Period | None = None

    def linear(self, tick: float) -> LinearModel:
        equation = check_coefficients(self.b, self.a)
        period = self.period or tick
        if self.b[0] != 0:
            raise ValueError(
                "b[0] must be 0, because a sample is read before its tick's output is written; "
                "put a 0 at the start of b"
            )
        # One sample of the delay stays inside, so that the model has no feedthrough.
        b = np.pad(equation.numerator, (1, 0))
        length = max(len(b), len(equation.a))
        matrices = from_polynomials(pad(b, length), pad(equation.a, length))
        return LinearModel(matrices, max(0, equation.delay - 1) * period, period)


def _as_rows(value: Any) -> Any:
    if not isinstance(value, list):
        return [[value]]
    return value if any(isinstance(row, list) for row in value) else [value]


Matrix = Annotated[
    list[Annotated[list[Number], Field(min_length=1, max_length=_MAX_STATES)]],
    Field(max_length=_MAX_STATES),
    BeforeValidator(_as_rows, json_schema_input_type=list[list[float]] | list[float] | float),
]


class StateSpaceModel(Table):
    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix | None = None
    delay: Duration = 0.0

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        for name in self.given("A", "B", "C", "D"):
            if len({len(row) for row in getattr(self, name)}) != 1:
                raise ValueError(f"the rows of {name} differ in length")
        return self

    def linear(self, tick: float) -> LinearModel:
        a, b, c = np.array(self.A), np.array(self.B), np.array(self.C)
        order = len(a)
        if b.shape == (1, order):
            b = b.T
        if a.shape != (order, order) or len(b) != order or c.shape[1] != order:
            raise ValueError(
                f"A must be square, B have its {order} rows and C its {order} columns; "
                f"they are {a.shape}, {b.shape} and {c.shape}"
            )
        shape = (len(c), b.shape[1])
        d = np.array(self.D) if self.D and np.any(self.D) else np.zeros(shape)
        if d.shape != shape:
            raise ValueError(f"D must have {shape[0]} rows and {shape[1]} columns")
        return LinearModel(Matrices(a, b, c, d), self.delay)


class NonlinearModel(Table):
    builtin: str | None = None
    python: PathText | None = None
    parameters: dict[str, Any] = {}
    initial: Annotated[OneOrMore[Number], Field(max_length=_MAX_STATES)] = []
    delay: Duration = 0.0

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.builtin is None) == (self.python is None):
            raise ValueError('give either builtin = "name" or python = "file.py:name"')
        return self

    @property
    def source(self) -> str:
        return self.builtin or self.python or ""


class FmuModel(Table):
    fmu: PathText
    # The FMU's variables for the plant's ``input`` and ``output``, in their order.
    inputs: OneOrMore[str] | None = None
    outputs: OneOrMore[str] | None = None
    parameters: Dotted[StrictBool | Number | str] = {}
    step: PositiveDuration | None = None
    delay: Duration = 0.0


AnyModel = (
    ProcessModel | TransferModel | DiscreteModel | StateSpaceModel | NonlinearModel | FmuModel
)
MODELS: tuple[type[AnyModel], ...] = get_args(AnyModel)


def _choose_model(data: Any) -> AnyModel:
    """The form that knows most of the keys."""
    if not isinstance(data, dict) or not data:
        raise ValueError('expected a table, as in { gain = 2, lags = ["10 s"] }')
    if "fmu" in data:
        return FmuModel.model_validate(data)
    if data.keys() & {"builtin", "python"}:
        return _nonlinear_model(data)
    form = max(MODELS, key=lambda model: len(data.keys() & model.keys()))
    every_key = [key for model in MODELS for key in model.keys()]  # noqa: SIM118
    if not data.keys() & every_key:
        key = next(iter(data))
        raise ValueError(f"{key}: unknown key; {suggest(key, every_key)}")
    return form.model_validate(data)


def _nonlinear_model(data: dict[str, Any]) -> NonlinearModel:
    keys = NonlinearModel.keys()
    for key in data:
        if key not in keys:
            remedy = f"{suggest(key, keys)} (a parameter goes in parameters = {{ {key} = ... }})"
            raise ValueError(f"{key}: unknown key; {remedy}")
    return NonlinearModel.model_validate(data)


class PlantOperatingPoint(Table):
    input: OneOrMore[Number] = [0.0]
    output: OneOrMore[Number] = [0.0]


class PlantTable(Table):
    input: OneOrMore[str] = []
    output: Annotated[OneOrMore[str], Field(min_length=1)]
    model: Annotated[AnyModel, PlainValidator(_choose_model, json_schema_input_type=AnyModel)]
    operating_point: PlantOperatingPoint = PlantOperatingPoint()
    noise: OneOrMore[Annotated[Number, Field(ge=0)]] = [0.0]
    load: Number = 0.0
    offset: Number = 0.0

    @model_validator(mode="after")
    def _one_value_for_each_signal(self) -> Self:
        for key, values, names in (
            ("operating_point.input", self.operating_point.input, self.input),
            ("operating_point.output", self.operating_point.output, self.output),
            ("noise", self.noise, self.output),
        ):
            if len(values) not in (1, len(names)):
                raise ValueError(f"{key} needs one number, or one for each of {names}")
        return self

    def resting_input(self, position: int) -> float:
        return _spread(self.operating_point.input, position)

    def resting_output(self, position: int) -> float:
        return _spread(self.operating_point.output, position)

    def noise_on(self, position: int) -> float:
        return _spread(self.noise, position)


def _spread(values: list[float], position: int) -> float:
    """A single value serves every position."""
    return values[position % len(values)]
