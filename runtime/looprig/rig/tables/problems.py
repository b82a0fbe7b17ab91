"""Collects a rig file's mistakes, each with its key and a suggested fix."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from operator import or_
from typing import Any, TypeVar, get_args

from pydantic import PlainValidator, ValidationError
from pydantic_core import ErrorDetails

from looprig.choices import fold_case, suggest
from looprig.errors import RigError
from looprig.rig.tables.base import Table, UnknownKey

_Table = TypeVar("_Table", bound=Table)
SECTIONS = ("devices", "inputs", "outputs", "loops", "plants", "parameters", "sequences")
_MOST_REPORTED = 100

_EXPECTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": 'text in "quotes"',
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "list_type": "a [list]",
    "dict_type": "a table",
    "model_type": "a table",
}


class Problems:
    def __init__(self, source: str) -> None:
        self.source = source
        self.lines: list[str] = []

    def add(self, key: str, message: str) -> None:
        line = f"{key}: {message}" if key else message
        if line not in self.lines:
            self.lines.append(line)
        if len(self.lines) == _MOST_REPORTED:
            raise RigError(self.source, [*self.lines, "and maybe more; fix these first"])

    def raise_if_any(self) -> None:
        if self.lines:
            raise RigError(self.source, self.lines)

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Book a ValueError from the block as a mistake at this key."""
        try:
            yield
        except RigError:
            raise
        except ValueError as error:
            self.add(key, str(error))
        except ArithmeticError:
            self.add(key, "its numbers are too large or too small to compute with")

    def parse(self, table: type[_Table], data: object, key: str) -> _Table | None:
        """The table, as far as it can be had: keys that are wrong are left out of it.

        So one mistake does not hide those that only show between tables.
        """
        try:
            return table.model_validate(data)
        except ValidationError as error:
            details = error.errors(include_url=False)
        for detail in details:
            self.add(_join(key, detail["loc"]), _explain(detail))
        if not isinstance(data, dict):
            return None
        wrong = {detail["loc"][0] for detail in details if detail["loc"]}
        try:
            return table.model_validate({k: v for k, v in data.items() if k not in wrong})
        except ValidationError as error:
            # A table's own checks run only once its keys are right.
            if all(detail["type"] == "extra_forbidden" for detail in details):
                for detail in error.errors(include_url=False):
                    self.add(_join(key, detail["loc"]), _explain(detail))
            return None

    def mentions(self, key: str) -> bool:
        """Whether this key, or one below it, has a mistake already."""
        return any(re.match(re.escape(key) + r"[:.\[]", line) for line in self.lines)

    def is_broken(self, name: str) -> bool:
        """Whether the part that a name such as ``heat.setpoint`` belongs to has a mistake.

        It may then be missing from the rig, and is not to be reported again as unknown.
        """
        return any(self.mentions(f"{section}.{name.partition('.')[0]}") for section in SECTIONS)


def by_type(tables: Iterable[type[_Table]]) -> dict[str, type[_Table]]:
    """Tables that each have a ``type: Literal["name"]``, by that name."""
    return {get_args(table.model_fields["type"].annotation)[0]: table for table in tables}


def chosen_from(tables: Mapping[str, type[Table]]) -> PlainValidator:
    """For a field that holds any of these tables."""
    union: Any = reduce(or_, tables.values())
    return PlainValidator(lambda data: choose(tables, data), json_schema_input_type=union)


def choose(tables: Mapping[str, type[_Table]], data: Any) -> _Table:
    """Validate ``data`` as the table that its ``type`` names."""
    if not isinstance(data, dict):
        raise ValueError(f'expected a table, as in {{ type = "{next(iter(tables))}", ... }}')
    if "type" not in data:
        raise ValueError(f"type is missing; use one of {', '.join(tables)}")
    kind = fold_case(data["type"])
    if not isinstance(kind, str) or kind not in tables:
        raise ValueError(f"type {data['type']!r} is unknown; {suggest(kind, tables)}")
    return tables[kind].model_validate({**data, "type": kind})


def _join(key: str, location: tuple[int | str, ...]) -> str:
    for part in location:
        key += f"[{part}]" if isinstance(part, int) else f".{part}"
    return key.lstrip(".")


def _remedy_for_text(text: str) -> str:
    """For text in place of a number. Dropping a unit may change the value, so never advise it."""
    number = re.match(r"\s*[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?\s*", text)
    if number is None:
        return ""
    if number.end() == len(text):
        return "; write it without quotes"
    if re.match(r",\d", text[number.end() :]):
        return "; write decimals with a point, and no separator of thousands"
    return (
        "; units are not converted here, so work out the value in this key's own unit "
        "(the signal's, for a level; samples, for a window)"
    )


def _explain(detail: ErrorDetails) -> str:
    kind, value, context = detail["type"], detail["input"], detail.get("ctx", {})
    shown = repr(value) if len(repr(value)[:61]) < 60 else "something else"
    if isinstance(value, UnknownKey):
        return f"unknown key; {value.remedy}"
    if kind == "missing":
        return "is missing; add it"
    if kind == "value_error":
        return str(context["error"])
    if kind == "finite_number":
        return f"must be a finite number, not {value}"
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        return f"{shown} is unknown; {suggest(value, choices or [context['expected']])}"
    if kind in _EXPECTED:
        quoted = isinstance(value, str) and kind in ("float_type", "int_type")
        remedy = _remedy_for_text(value) if quoted else ""
        return f"expected {_EXPECTED[kind]}, not {shown}{remedy}"
    if kind == "too_long":
        return f"has more entries than the limit of {context['max_length']}"
    if kind == "too_short":
        return "has too few entries; give at least " + str(context["min_length"])
    return f"{detail['msg'].replace('Input should', 'must')}, but is {shown}"
