"""The ``[soak]`` table: what varies from run to run, and what every run must keep to."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from looprig.rig.tables.base import (
    Dotted,
    Duration,
    Number,
    OneOrMore,
    Positive,
    PositiveDuration,
    Table,
)


def _ordered_pair(value: Any) -> tuple[float, float]:
    """Its ends may be equal, or infinite."""
    numbers = isinstance(value, list) and all(type(end) in (int, float) for end in value)
    if not numbers or len(value) != 2 or any(map(math.isnan, value)):
        raise ValueError("expected two numbers, as in [0.8, 1.2]")
    if value[0] > value[1]:
        raise ValueError(f"is reversed; write the lower value first: [{value[1]:g}, {value[0]:g}]")
    return float(value[0]), float(value[1])


Bounds = Annotated[
    tuple[float, float], PlainValidator(_ordered_pair, json_schema_input_type=tuple[float, float])
]


class ExpectTable(Table):
    signal: str
    between: Bounds
    after: Duration = 0.0
    before: PositiveDuration | None = None

    @model_validator(mode="after")
    def _covers_some_time(self) -> Self:
        if self.before is not None and self.before <= self.after:
            raise ValueError("it covers no time; `before` must be later than `after`")
        return self


class SoakTable(Table):
    vary: Dotted[Bounds] = {}
    expect: OneOrMore[ExpectTable] = []
    may_trip: OneOrMore[str] = []
    # For a soak in real time.
    max_late: PositiveDuration | None = None
    max_missed_percent: Annotated[Number, Field(ge=0, le=100)] = 1.0
    max_growth_mb: Positive = 5.0
