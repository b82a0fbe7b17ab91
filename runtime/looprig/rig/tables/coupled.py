"""The table of a coupled loop."""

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
    Rate,
    Table,
    require_within,
)
from looprig.rig.tables.loops import Mode
from looprig.rig.tables.types.coupled import CoupledControllerTable

MAX_SIGNALS = 32
Names = Annotated[list[str], Field(min_length=1, max_length=MAX_SIGNALS)]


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


class CoupledOperatingPoint(Table):
    measurement: OneOrMore[Number] = []
    output: OneOrMore[Number] = []


class CoupledLoopTable(Table):
    """Each list has one entry for each input, or for each output."""

    input: str | Names
    output: str | Names
    controller: CoupledControllerTable | None = None
    period: Period | None = None
    setpoint: OneOrMore[Number] = []
    setpoint_limits: Annotated[list[Interval], BeforeValidator(_list_of_pairs)] = []
    setpoint_rate: OneOrMore[Rate] = []
    mode: Mode = "auto"
    manual: OneOrMore[Number] = []
    start: Annotated[Literal["rest", "bumpless"], CaseFree] = "rest"
    resume: Annotated[Literal["earlier", "safe"], CaseFree] = "earlier"
    patience: Duration | None = None
    fade: Duration | None = None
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
