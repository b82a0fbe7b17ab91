"""The keys of a line-based device, and of its inputs and outputs."""

import re
import string
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, Strict, model_validator

from looprig.rig.table import CaseFree, OneOrMore, Table, Whole
from looprig_drivers.ports import PortOptions

_NAMED_ENDS = {"lf": "\n", "cr": "\r", "crlf": "\r\n", "lfcr": "\n\r"}
_LARGEST_WHOLE = 2**53
_BASES = {"b": 2, "o": 8, "x": 16, "X": 16}


def _terminator(text: str) -> str:
    """In 'single quotes' TOML keeps the backslash of \\r."""
    return _NAMED_ENDS.get(text.lower()) or text.replace("\\r", "\r").replace("\\n", "\n")


def _one_line(text: str) -> str:
    if not text.strip() or "\n" in text or "\r" in text:
        raise ValueError("expected one line of text; the terminator is added for you")
    return text


def _regular_expression(text: str) -> str:
    try:
        re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        mend = "put \\ before a + * ? ( or [ that stands for itself"
        raise ValueError(f"is no regular expression ({error}); {mend}") from None
    return text


def _query_or_column(value: Any) -> str | int:
    if isinstance(value, str):
        return _one_line(value)
    if type(value) is not int or value < 1:
        raise ValueError("expected a query, a label, or a column number counted from 1")
    return value


Line = Annotated[str, AfterValidator(_one_line)]
Pattern = Annotated[str, AfterValidator(_regular_expression)]
Terminator = Annotated[str, Field(max_length=8), AfterValidator(_terminator)]


class CommandTable(Table):
    send: Line
    reply: Pattern | None = None

    @property
    def expected(self) -> str | None:
        """The answer to a query has to be taken off the line, whatever it says."""
        return ".*" if self.reply is None and self.send.endswith("?") else self.reply


def _as_table(value: Any) -> Any:
    return {"send": value} if isinstance(value, str) else value


Command = Annotated[
    CommandTable, BeforeValidator(_as_table, json_schema_input_type=str | CommandTable)
]


class IdentityTable(Table):
    send: Line = "*IDN?"
    reply: Pattern


class SerialOptions(PortOptions):
    terminator: Terminator = "\n"
    reply_terminator: Annotated[Terminator, Field(min_length=1)] | None = None
    checksum: Annotated[Literal["dcon"], CaseFree] | None = None
    identity: IdentityTable | None = None
    setup: OneOrMore[Command] = []
    heartbeat: Command | None = None
    stream: Annotated[bool, Strict()] = False
    columns: Annotated[Whole, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _suits_the_kind(self) -> Self:
        if self.columns and not self.stream:
            raise ValueError("columns is for a device that streams; add stream = true")
        if self.stream and (keys := self.given("identity", "checksum")):
            raise ValueError(f"{keys[0]} is for a polled device; remove it, or remove stream")
        return self

    @property
    def reply_end(self) -> bytes | None:
        """None for CR, LF or both, which are all understood at once."""
        end = self.reply_terminator or ""
        return end.encode() if end.strip("\r\n") else None


class Query(Table):
    channel: Annotated[
        str | int, PlainValidator(_query_or_column, json_schema_input_type=str | int)
    ]
    pattern: Pattern | None = None


class Setting(Table):
    channel: Line
    reply: Pattern | None = None
    enable: OneOrMore[Command] = []

    @model_validator(mode="after")
    def _has_a_place_for_the_value(self) -> Self:
        with suppress(ValueError, LookupError, AttributeError, TypeError, OverflowError):
            if self._format is not None and len(self.command(1)) < 1000:
                return self
        raise ValueError(
            f'channel {self.channel!r} is no template; write it as in "VOLT {{value:.3f}}", '
            "and double any other brace"
        )

    @cached_property
    def _format(self) -> str | None:
        fields = [f for f in string.Formatter().parse(self.channel) if f[1] is not None]
        well_formed = fields and all(name in ("value", "") for _, name, _, _ in fields)
        return (fields[0][2] or "") if well_formed else None

    @cached_property
    def codes(self) -> tuple[int, int] | None:
        """The whole numbers that a format such as ``d`` or ``04X`` can carry."""
        match = re.search(r"([0-9]{0,3})([bdoxX])$", self._format or "")
        if match is None:
            return None
        if match[2] == "d":
            return -_LARGEST_WHOLE, _LARGEST_WHOLE
        return 0, min(_BASES[match[2]] ** (int(match[1] or 0) or 64) - 1, _LARGEST_WHOLE)

    def command(self, value: float) -> str:
        if self.codes is not None:
            value = round(min(max(value, self.codes[0]), self.codes[1]))
        else:
            # Adding 0 turns -0.0 into 0.0.
            value = float(value) + 0.0
        return self.channel.format(value, value=value)
