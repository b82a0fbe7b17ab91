"""The tables of single and coupled loops."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from looprig.choices import fold_case
from looprig.rig.tables.base import (
    CaseFree,
    Duration,
    Interval,
    Number,
    OneOrMore,
    Period,
    Positive,
    Rate,
    Table,
    require_within,
)
from looprig.rig.tables.formulas import FormulaText
from looprig.rig.tables.types.catalogue import ControllerTable
from looprig.rig.tables.types.coupled import CoupledControllerTable

MAX_SIGNALS = 32
Names = Annotated[list[str], Field(min_length=1, max_length=MAX_SIGNALS)]
Mode = Annotated[Literal["auto", "manual"], CaseFree]


class LoopOperatingPoint(Table):
    measurement: Number = 0.0
    output: Number = 0.0


class FeedforwardTable(Table):
    """gain · (lead·s + 1) / (lag·s + 1) on the input's deviation from ``reference``."""

    input: str
    gain: Number = 1.0
    lead: Duration = 0.0
    lag: Duration = 0.0
    reference: Number = 0.0

    def coefficients(self, period: float) -> tuple[list[float], list[float]]:
        """b and a by the backward difference, which does not ring when ``lag`` is 0."""
        b = [self.gain * (self.lead + period), -self.gain * self.lead]
        return b, [self.lag + period, -self.lag]


class _AnyLoop(Table):
    period: Period | None = None
    mode: Mode = "auto"
    start: Annotated[Literal["rest", "bumpless"], CaseFree] = "rest"
    resume: Annotated[Literal["earlier", "safe"], CaseFree] = "earlier"
    patience: Duration | None = None
    fade: Duration | None = None


class LoopTable(_AnyLoop):
    input: str
    output: str
    controller: ControllerTable | None = None
    setpoint: Number | None = None
    setpoint_limits: Interval | None = None
    setpoint_rate: Rate | None = None
    manual: Number | None = None
    operating_point: LoopOperatingPoint = LoopOperatingPoint()
    feedforward: FeedforwardTable | None = None
    track: FormulaText | None = None
    wrap: Positive | None = None

    @model_validator(mode="after")
    def _setpoint_within_limits(self) -> Self:
        if self.setpoint is not None:
            require_within(self.setpoint, self.setpoint_limits, "setpoint_limits", "setpoint ")
        return self


def is_coupled(loop: Any) -> bool:
    """Whether a loop, as the file has it, has a list of signals or a controller for such loops."""
    if not isinstance(loop, dict):
        return False
    controller = loop.get("controller")
    kind = fold_case(controller.get("type")) if isinstance(controller, dict) else None
    listed = any(isinstance(loop.get(key), list) for key in ("input", "output"))
    return listed or kind in ("state-space", "mpc")


def _list_of_pairs(value: Any) -> Any:
    return [value] if isinstance(value, list) and value and type(value[0]) is not list else value


Intervals = Annotated[
    list[Interval],
    BeforeValidator(_list_of_pairs, json_schema_input_type=list[Interval] | Interval),
]


class CoupledOperatingPoint(Table):
    measurement: OneOrMore[Number] = []
    output: OneOrMore[Number] = []


class CoupledLoopTable(_AnyLoop):
    """Each list has one entry for each input, or for each output."""

    input: str | Names
    output: str | Names
    controller: CoupledControllerTable | None = None
    setpoint: OneOrMore[Number] = []
    setpoint_limits: Intervals = []
    setpoint_rate: OneOrMore[Rate] = []
    manual: OneOrMore[Number] = []
    operating_point: CoupledOperatingPoint = CoupledOperatingPoint()

    @property
    def inputs(self) -> list[str]:
        return [self.input] if isinstance(self.input, str) else self.input

    @property
    def outputs(self) -> list[str]:
        return [self.output] if isinstance(self.output, str) else self.output

    @property
    def input_zeros(self) -> list[float]:
        return self.operating_point.measurement or [0.0] * len(self.inputs)

    @property
    def output_zeros(self) -> list[float]:
        return self.operating_point.output or [0.0] * len(self.outputs)

    def key(self, signal: str, setting: str) -> str:
        """As in "t1.setpoint". A signal that is not written as a list goes without its name."""
        return setting if signal in (self.input, self.output) else f"{signal}.{setting}"

    @model_validator(mode="after")
    def _one_entry_for_each_signal(self) -> Self:
        point = self.operating_point
        for names, kind, lists in (
            (self.inputs, "input", ("setpoint", "setpoint_limits", "setpoint_rate")),
            (self.outputs, "output", ("manual",)),
        ):
            if len(set(names)) < len(names):
                raise ValueError(f"{kind} lists a signal twice")
            zeros = "measurement" if kind == "input" else "output"
            given = {key: getattr(self, key) for key in lists}
            for key, values in (
                given | {f"operating_point.{zeros}": getattr(point, zeros)}
            ).items():
                if values and len(values) != len(names):
                    raise ValueError(f"{key} needs one entry for each {kind}: {', '.join(names)}")
        for setpoint, limits in zip(self.setpoint, self.setpoint_limits, strict=False):
            require_within(setpoint, limits, "setpoint_limits", "setpoint ")
        return self
