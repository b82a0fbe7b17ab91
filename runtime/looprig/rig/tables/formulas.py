"""Parameters, and the places in a rig file that take a formula."""

from typing import Annotated, Any, Self

from pydantic import PlainValidator, WithJsonSchema, model_validator

from looprig.choices import fold_case
from looprig.engine.commands import GAINS
from looprig.errors import InputError
from looprig.formulas import Formula, parse_formula
from looprig.rig.tables.base import Interval, Number, Table, require_within

FormulaText = Annotated[Formula, PlainValidator(parse_formula), WithJsonSchema({"type": "string"})]
SETPOINT_LIMIT_KEYS = ("setpoint_limits[0]", "setpoint_limits[1]")
# Stands for no limit at one end of ``setpoint_limits``, whose numbers must be finite.
OPEN_END = 1e300


class ParameterTable(Table):
    """A bare number stands for ``{ value = number }``."""

    value: Number
    unit: str = ""
    limits: Interval | None = None

    @model_validator(mode="after")
    def _value_within_limits(self) -> Self:
        require_within(self.value, self.limits, "limits", "value ")
        return self


class FormulaTable(Table):
    """Stands where a loop takes a number."""

    formula: FormulaText

    @model_validator(mode="before")
    @classmethod
    def _not_bare(cls, data: Any) -> Any:
        if isinstance(data, str):
            remedy = f'to have a formula give it, write {{ formula = "{data}" }}'
            raise ValueError(f"expected a number, not {data!r}; {remedy}")
        return data


def is_bare_formula(value: Any) -> bool:
    """Whether it is text that reads a signal, and not a number with a unit such as "5min"."""
    try:
        return any(not name[0].isdigit() for name in parse_formula(value).names())
    except InputError:
        return False


def _is_formula(value: Any) -> bool:
    return isinstance(value, dict) or is_bare_formula(value)


def split_loop(loop: Any) -> tuple[Any, dict[str, tuple[str, Any]]]:
    """A loop's table with plain numbers in place of its ``{ formula = ... }`` tables.

    Also gives each of those, by its role, with its key in the loop's table.
    """
    if not isinstance(loop, dict):
        return loop, {}
    loop, found = dict(loop), {}
    if _is_formula(loop.get("setpoint")):
        found["setpoint"] = "setpoint", loop.pop("setpoint")
    limits = loop.get("setpoint_limits")
    if isinstance(limits, list) and len(limits) == len(SETPOINT_LIMIT_KEYS):
        loop["setpoint_limits"] = limits = list(limits)
        for end, key in enumerate(SETPOINT_LIMIT_KEYS):
            if _is_formula(limits[end]):
                found[key] = key, limits[end]
                limits[end] = OPEN_END if end else -OPEN_END
    controller = loop.get("controller")
    if isinstance(controller, dict) and fold_case(controller.get("type")) == "pid":
        scheduled = [gain for gain in GAINS if _is_formula(controller.get(gain))]
        found |= {gain: (f"controller.{gain}", controller[gain]) for gain in scheduled}
        loop["controller"] = controller | dict.fromkeys(scheduled, 1.0)
    return loop, found
