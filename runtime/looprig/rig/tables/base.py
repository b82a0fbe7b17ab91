"""The base of every table in a rig file, and the kinds of value that tables hold."""

import cmath
import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    PlainValidator,
    Strict,
    WithJsonSchema,
    model_validator,
)

from looprig.choices import fold_case, suggest
from looprig.durations import parse_duration, parse_frequency, parse_period, parse_rate
from looprig.formulas import Formula

MAX_FILE_BYTES = 4 * 2**20
MAX_ORDER = 4096
MAX_ANALOG_ORDER = 64
MAX_WINDOW = 1_000_000
MAX_DELAY_TICKS = 1_000_000
MAX_CASCADE = 100
# Over a whole rig: the samples in all windows, and the ticks in all the plants' delays.
MAX_REMEMBERED = 10_000_000

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class UnknownKey:
    """Stands in for the value of an unknown key, so that its error can name the nearest one."""

    key: object
    known: list[str]

    @property
    def remedy(self) -> str:
        return suggest(self.key, self.known)


class Table(BaseModel):
    """A table of a rig file. An unknown key, NaN or infinity in it is an error.

    A driver subclasses it, as a pydantic model, to declare its own keys.

    >>> import looprig
    >>> class MeterOptions(looprig.Table):
    ...     port: str
    ...     baud: int = 9600
    >>> MeterOptions(port="COM3").baud
    9600
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _mark_unknown_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        keys = cls.keys()
        return {k: v if k in keys else UnknownKey(k, keys) for k, v in data.items()}

    def as_written(self) -> dict[str, Any]:
        """The keys that the file sets: durations in seconds, complex numbers as text."""
        fields = type(self).model_fields
        return {fields[n].alias or n: plain_value(getattr(self, n)) for n in self.given(*fields)}

    def given(self, *names: str) -> list[str]:
        """Those of these fields that the file sets."""
        return [name for name in names if name in self.model_fields_set]


def plain_value(value: Any) -> Any:
    """As a rig file holds it."""
    if isinstance(value, Table):
        return value.as_written()
    if isinstance(value, list | tuple):
        return [plain_value(item) for item in value]
    if isinstance(value, Formula):
        return value.text
    if isinstance(value, complex):
        return str(value).strip("()") if value.imag else value.real
    return float(value) if isinstance(value, float) else value


def file_path(written: str, folder: Path) -> Path:
    """Where a file is that a rig in ``folder`` names. It may have been written on Windows."""
    # Path.expanduser would raise for a name such as ~old.csv.
    return folder / os.path.expanduser(written.replace("\\", "/"))  # noqa: PTH111


def require_within(
    value: float, bounds: tuple[float, float] | None, name: str, subject: str = ""
) -> None:
    if bounds is not None and not bounds[0] <= value <= bounds[1]:
        raise ValueError(
            f"{subject}{value:g} is outside {name} [{bounds[0]:g}, {bounds[1]:g}]; "
            "give a value within"
        )


def _above_zero(value: float) -> float:
    if value <= 0:
        raise ValueError("must be above 0")
    return value


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"is reversed; write the lower value first: [{pair[1]:g}, {pair[0]:g}]")
    return _distinct(pair)


def _distinct(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] == pair[1]:
        raise ValueError("its two ends are equal; give [low, high]")
    return pair


def _two_items(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("expected two numbers, as in [0, 100]")
    return value


def _complex_number(value: Any) -> complex:
    try:
        text = value.replace(" ", "").replace("i", "j") if isinstance(value, str) else value
        number = complex(text)
    except (TypeError, ValueError, OverflowError):
        number = complex("nan")
    if isinstance(value, bool) or not cmath.isfinite(number):
        raise ValueError('expected a finite number, or a complex one as text: "0.9+0.1j"')
    return number


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _flattened(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for name, value in table.items():
        inner = _flattened(value)
        nested = isinstance(inner, dict)
        flat |= {f"{name}.{key}": item for key, item in inner.items()} if nested else {name: value}
    return flat


def _unescaped(path: str) -> str:
    if any(character < " " for character in path):
        raise ValueError(
            f"a single backslash made {path!r} of this path; put it in 'single quotes', "
            "or write / for each backslash"
        )
    return path


class _OrOneItem:
    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        as_list = handler(schema)
        return {"anyOf": [as_list, as_list["items"]]}


class _OrNested:
    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        flat = handler(schema)
        values = {"anyOf": [flat["additionalProperties"], {"type": "object"}]}
        return flat | {"additionalProperties": values}


CaseFree = BeforeValidator(fold_case)
Number = Annotated[float, Strict()]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, Strict(), BeforeValidator(_whole)]
_NUMBER_OR_TEXT = WithJsonSchema({"type": ["number", "string"]})
_POSITIVE_OR_TEXT = WithJsonSchema({"type": ["number", "string"], "exclusiveMinimum": 0})
Duration = Annotated[float, BeforeValidator(parse_duration), _NUMBER_OR_TEXT]
PositiveDuration = Annotated[Duration, AfterValidator(_above_zero)]
# In seconds. It may be written as a frequency.
Period = Annotated[
    float, BeforeValidator(parse_period), AfterValidator(_above_zero), _POSITIVE_OR_TEXT
]
# In Hz, and in rad/s. Text in the other unit is converted.
Frequency = Annotated[float, BeforeValidator(parse_frequency), _POSITIVE_OR_TEXT]
AngularFrequency = Annotated[
    float, BeforeValidator(partial(parse_frequency, angular=True)), _POSITIVE_OR_TEXT
]
# In units a second. ``rig.checks`` compares a written unit with that of the signal.
SignedRate = Annotated[float, PlainValidator(parse_rate), _NUMBER_OR_TEXT]
Rate = Annotated[SignedRate, AfterValidator(_above_zero), _POSITIVE_OR_TEXT]
Pair = Annotated[tuple[Number, Number], BeforeValidator(_two_items)]
Interval = Annotated[Pair, AfterValidator(_rising)]
# The two ends of a scale, which may fall.
Ends = Annotated[Pair, AfterValidator(_distinct)]
FrequencyEnds = Annotated[
    tuple[Frequency, Frequency], BeforeValidator(_two_items), AfterValidator(_distinct)
]
Complex = Annotated[complex, PlainValidator(_complex_number), _NUMBER_OR_TEXT]
# A list, for which a single item may stand.
OneOrMore = Annotated[list[_Item], BeforeValidator(_as_list), _OrOneItem()]
# A table of names with dots. Without quotes, TOML makes nested tables of such names.
Dotted = Annotated[dict[str, _Item], BeforeValidator(_flattened), _OrNested()]
PathText = Annotated[str, AfterValidator(_unescaped)]
