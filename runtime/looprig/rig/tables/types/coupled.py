"""The types of controller for a coupled loop."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field, SerializeAsAny

from looprig.blocks.controllers.coupled import (
    CoupledController,
    SparseRow,
    StateSpaceController,
    UserCoupledController,
)
from looprig.choices import suggest
from looprig.lti.arrays import Floats
from looprig.lti.statespace import Matrices
from looprig.predictive.controller import PredictiveController
from looprig.predictive.offset_free import riccati
from looprig.predictive.plan import Plan, Tuning, make_plan
from looprig.rig.tables.base import (
    Interval,
    Number,
    OneOrMore,
    PathText,
    Period,
    Positive,
    Table,
    Whole,
)
from looprig.rig.tables.equations import require_period
from looprig.rig.tables.problems import by_type, chosen_from
from looprig.rig.tables.types.base import BlockContext
from looprig.rig.tables.types.python import user_instance

MAX_STATES = 400
_MOST_PLANNED = 1000
_MOST_PREVIEW = 10_000
Rows = Annotated[list[list[Number]], Field(max_length=MAX_STATES)]
Weights = OneOrMore[Annotated[Number, Field(ge=0)]]


@dataclass(frozen=True)
class CoupledContext:
    """What a controller needs to know of its loop. A span is infinite where it is not known."""

    period: float
    folder: Path
    # What is left of a transfer's offset after one period.
    fade: float
    inputs: list[str]
    outputs: list[str]
    input_zeros: list[float]
    input_spans: list[float]
    output_spans: list[float]


class CoupledType(Table):
    """A coupled loop's ``controller``."""

    if TYPE_CHECKING:
        type: str

    @abstractmethod
    def factory(self, context: CoupledContext) -> Callable[[], CoupledController]:
        """As ``ControllerType.factory``."""

    def linear(self, context: CoupledContext) -> Matrices | None:
        """Its model without limits: from the setpoints and then the measurements to the demands."""
        return None


# The keys that say which loop a table was designed for.
DESIGNED_FOR = ("period", "inputs", "outputs")


def _require_same_loop(table: "StateSpace | Mpc", context: CoupledContext) -> None:
    """Its matrices know the signals only by their places, so another order would cross them."""
    require_period(table.period, context.period)
    for key, designed, listed in (
        ("input", table.inputs, context.inputs),
        ("output", table.outputs, context.outputs),
    ):
        if designed is not None and designed != listed:
            raise ValueError(
                f"it was designed for the {key}s {', '.join(designed)}, in that order, but the "
                f"loop has {', '.join(listed)}; restore the loop's {key}, or design it again"
            )


def _matrix(name: str, rows: Rows, height: int, widths: tuple[int, ...], meaning: str) -> Floats:
    width = len(rows[0]) if rows else widths[0]
    if len(rows) != height or width not in widths or any(len(row) != width for row in rows):
        columns = " or ".join(map(str, widths))
        raise ValueError(f"{name} needs {height} rows of {columns} numbers: {meaning}")
    return np.array(rows, float).reshape(height, width)


def _sparse(*blocks: Floats) -> list[SparseRow]:
    return [[(j, w) for j, w in enumerate(row) if w] for row in np.hstack(blocks).tolist()]


class StateSpace(CoupledType):
    """``B`` and ``D`` weigh the errors or, with twice the columns, setpoints and measurements."""

    type: Literal["state-space"]
    A: Rows = []
    B: Rows = []
    C: Rows = []
    D: Rows = []
    anti_windup: Rows | None = None
    period: Period | None = None
    inputs: OneOrMore[str] | None = None
    outputs: OneOrMore[str] | None = None

    def linear(self, context: CoupledContext) -> Matrices:
        _require_same_loop(self, context)
        order, inputs, outputs = len(self.A), len(context.inputs), len(context.outputs)
        widths = (inputs, 2 * inputs)
        columns = "a column for each error, or for each setpoint and then each measurement"
        a = _matrix("A", self.A, order, (order,), "it is square")
        b = _matrix("B", self.B, order, widths, f"a row for each state, and {columns}")
        c = np.zeros((outputs, 0))
        if order:
            c = _matrix("C", self.C, outputs, (order,), "a row for each output")
        d = np.zeros((outputs, inputs))
        if self.D or not order:
            d = _matrix("D", self.D, outputs, widths, f"a row for each output, and {columns}")
        b, d = (np.hstack([part, -part]) if part.shape[1] == inputs else part for part in (b, d))
        return Matrices(a, b, c, d)

    def factory(self, context: CoupledContext) -> Callable[[], CoupledController]:
        model = self.linear(context)
        a, b, c, d = model.a, model.b, model.c, model.d
        if self.anti_windup is None:
            tracking = _tracking_gain(a, b, c, d)
        else:
            meaning = "a row for each state, and a column for each output"
            tracking = _matrix("anti_windup", self.anti_windup, len(a), (len(c),), meaning)
        # At rest, it is as if it had tracked the present outputs for ever.
        settling = np.linalg.pinv(np.eye(len(a)) - a + tracking @ c) if len(a) else a
        measured = slice(len(context.inputs), None)
        return partial(
            StateSpaceController,
            _sparse(c, d),
            _sparse(a, b, tracking),
            _sparse(settling @ (b - tracking @ d), settling @ tracking),
            np.maximum(abs(d), abs(d + c @ b))[:, measured].tolist(),
            context.fade,
        )


def _tracking_gain(a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    """Hanus's conditioning. As a Kalman predictor's gain, it is stable whatever the zeros."""
    if not len(a):
        return np.zeros((0, len(c)))
    size = np.sum(d * d, axis=1) + np.sum((c @ b) ** 2, axis=1)
    noise = d @ d.T + np.diag(1e-6 * np.where(size > 0, size, 1.0))
    process = b @ b.T + 1e-9 * np.diag(np.sum(b * b, axis=1))
    covariance = riccati(a.T, c.T, process, noise, b @ d.T)
    if covariance is None:
        raise ValueError(
            "a state that does not decay is hidden from the outputs, or moved by no input, "
            "so it could wind up; remove it, or give anti_windup"
        )
    gain = np.linalg.solve(c @ covariance @ c.T + noise, c @ covariance @ a.T + d @ b.T)
    return np.asarray(gain.T, float)


class Mpc(CoupledType):
    """``A``, ``B`` and ``C`` are the plant at the loop's period, about the operating point."""

    type: Literal["mpc"]
    A: Annotated[Rows, Field(min_length=1)]
    B: Rows
    C: Rows
    horizon: Annotated[Whole, Field(ge=1)] = 30
    error_weights: Weights | None = None
    move_weights: Weights | None = None
    output_weights: Weights = [0.0]
    measurement_noise: OneOrMore[Positive] | None = None
    load_noise: OneOrMore[Positive] | None = None
    soft_limits: dict[str, Interval] = {}
    preview: bool = True
    iterations: Annotated[Whole, Field(ge=1, le=100_000)] = 1000
    period: Period | None = None
    inputs: OneOrMore[str] | None = None
    outputs: OneOrMore[str] | None = None

    def plan(self, context: CoupledContext) -> Plan:
        _require_same_loop(self, context)
        order, inputs, outputs = len(self.A), len(context.inputs), len(context.outputs)
        if self.horizon * (outputs + len(self.soft_limits)) > _MOST_PLANNED:
            raise ValueError(f"it would plan over {_MOST_PLANNED} values; shorten horizon")
        a = _matrix("A", self.A, order, (order,), "it is square")
        b = _matrix("B", self.B, order, (outputs,), "a column for each of the loop's outputs")
        c = _matrix("C", self.C, inputs, (order,), "a row for each of the loop's inputs")
        measured, moved = (
            np.nan_to_num(spans, posinf=1.0)
            for spans in (context.input_spans, context.output_spans)
        )
        errors = self._each("error_weights", (0.1 * measured) ** -2)
        soft = []
        for name, (low, high) in self.soft_limits.items():
            if name not in context.inputs:
                remedy = suggest(name, context.inputs)
                raise ValueError(f"soft_limits: the loop has no input {name!r}; {remedy}")
            at = context.inputs.index(name)
            zero, weight = context.input_zeros[at], errors[at] or (0.1 * measured[at]) ** -2
            soft.append((at, low - zero, high - zero, weight))
        tuning = Tuning(
            self.horizon,
            errors,
            self._each("move_weights", (0.1 * moved) ** -2),
            self._each("output_weights", moved),
            self._each("measurement_noise", 0.002 * measured),
            self._each("load_noise", 0.002 * moved),
            tuple(soft),
        )
        if not (tuning.move_weights + tuning.output_weights).all():
            raise ValueError("each output needs a move_weight or an output_weight above 0")
        with np.errstate(all="ignore"):
            return make_plan(a, b, c, tuning)

    def _each(self, key: str, default: Floats) -> Floats:
        """One number stands for all the signals."""
        given = getattr(self, key)
        if given is not None and len(given) not in (1, len(default)):
            raise ValueError(f"{key} needs one number, or {len(default)}")
        return default if given is None else np.resize(np.array(given, float), len(default))

    def factory(self, context: CoupledContext) -> Callable[[], CoupledController]:
        make = partial(
            PredictiveController, self.plan(context), self.iterations, context.fade, self.preview
        )
        # A missing solver is reported with the rig file's other mistakes.
        make()
        return make

    def linear(self, context: CoupledContext) -> Matrices:
        """Its states are the predicted estimate, and then the last outputs."""
        plan = self.plan(context)
        of_estimate, of_last, of_setpoints = plan.unconstrained()
        states, outputs = plan.b.shape
        kept = np.eye(states) - plan.observer @ plan.c
        c = np.hstack([of_estimate @ kept, of_last])
        d = np.hstack([of_setpoints, of_estimate @ plan.observer])
        a = np.pad(plan.a @ kept, (0, outputs))
        b = np.pad(plan.a @ plan.observer, ((0, outputs), (len(plan.c), 0)))
        drive = np.vstack([plan.b, np.eye(outputs)])
        return Matrices(a + drive @ c, b + drive @ d, c, d)


class CoupledPython(CoupledType):
    type: Literal["python"]
    reference: PathText = Field(alias="class")
    parameters: dict[str, Any] = {}

    def factory(self, context: CoupledContext) -> Callable[[], CoupledController]:
        make = partial(_user_controller, self, context)
        make()
        return make


def _user_controller(table: CoupledPython, context: CoupledContext) -> CoupledController:
    reference, at = table.reference, BlockContext(context.period, context.folder)
    law = user_instance(reference, table.parameters, "step(setpoints, measurements)", at)
    preview = getattr(law, "preview", 0)
    if type(preview) is not int or not 0 <= preview <= _MOST_PREVIEW:
        raise ValueError(f"the preview of {reference} must be a whole number up to {_MOST_PREVIEW}")
    return UserCoupledController(law, len(context.outputs), context.fade)


COUPLED_CONTROLLERS: dict[str, type[CoupledType]] = by_type([StateSpace, Mpc, CoupledPython])
CoupledControllerTable = Annotated[SerializeAsAny[CoupledType], chosen_from(COUPLED_CONTROLLERS)]
