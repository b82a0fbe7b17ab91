"""Where a value lives on a Modbus device, and how it is laid into registers."""

import re
import struct
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from looprig.rig.table import CaseFree, Table

BIT_TABLES = ("coil", "discrete")
LAST_ADDRESS = 0xFFFF
_TABLE_BY_DIGIT = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
_STRUCT_CODES = {
    "uint16": "H",
    "int16": "h",
    "uint32": "I",
    "int32": "i",
    "float32": "f",
    "float64": "d",
}
_LARGEST_FLOAT32 = 3.4028234663852886e38


class Address(NamedTuple):
    table: str
    # As on the wire, from 0.
    number: int

    def __str__(self) -> str:
        return f"{self.table}:{self.number}"


def parse_address(value: Any) -> Address:
    """``"holding:0"``, or the same as a reference number: 40001 or 400001."""
    text = str(value).strip().lower()
    if named := re.fullmatch(
        r"(holding|input|coil|discrete)\s*:\s*(\d{1,9}|0x[0-9a-f]{1,8})", text
    ):
        address = Address(named[1], int(named[2], 16 if "x" in named[2] else 10))
    elif reference := re.fullmatch(r"([0134])(\d{4,5})", text):
        address = Address(_TABLE_BY_DIGIT[reference[1]], int(reference[2]) - 1)
    else:
        raise ValueError(
            f'{value!r} is no Modbus address; write "holding:N", "input:N", "coil:N" or '
            '"discrete:N" (N from 0), or a reference such as "40001"'
        )
    if not 0 <= address.number <= LAST_ADDRESS:
        raise ValueError(f"{value!r} is out of range; addresses run 0 to 65535, references from 1")
    return address


def parse_writable(value: Any) -> Address:
    address = parse_address(value)
    if address.table in ("input", "discrete"):
        raise ValueError(f'{address} is read-only; write to "holding:N" or "coil:N"')
    return address


WritableAddress = Annotated[
    Address, PlainValidator(parse_writable, json_schema_input_type=str | int)
]


class Point(Table):
    """The Modbus keys of an input."""

    channel: Annotated[Address, PlainValidator(parse_address, json_schema_input_type=str | int)]
    format: Annotated[
        Literal["uint16", "int16", "uint32", "int32", "float32", "float64"], CaseFree
    ] = "uint16"
    order: Annotated[
        Literal["ABCD", "CDAB", "BADC", "DCBA"], BeforeValidator(lambda v: str(v).strip().upper())
    ] = "ABCD"

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.channel.table in BIT_TABLES and self.given("format", "order"):
            raise ValueError(f"{self.channel} is a single bit; remove format and order")
        if self.channel.number + Codec(self).width - 1 > LAST_ADDRESS:
            raise ValueError(f"a {self.format} at {self.channel} runs past the last address")
        return self


class WritablePoint(Point):
    """The Modbus keys of an output."""

    channel: WritableAddress


class Codec:
    """Converts one point's value to and from its registers, or its bit."""

    def __init__(self, point: Point) -> None:
        code = _STRUCT_CODES[point.format]
        self._value = struct.Struct(">" + code)
        self.width = self._value.size // 2
        self._words = struct.Struct(
            f"{'<' if point.order in ('BADC', 'DCBA') else '>'}{self.width}H"
        )
        self._direction = -1 if point.order in ("CDAB", "DCBA") else 1
        self.codes: tuple[int, int] | None = None
        if point.channel.table in BIT_TABLES:
            self.codes = (0, 1)
        elif code not in "fd":
            count = 2 ** (16 * self.width)
            self.codes = (0, count - 1) if code.isupper() else (-count // 2, count // 2 - 1)
        self._largest = _LARGEST_FLOAT32 if code == "f" else float("inf")

    def decode(self, words: Sequence[int]) -> float:
        return float(self._value.unpack(self._words.pack(*words[:: self._direction]))[0])

    def encode(self, value: float) -> Sequence[int]:
        """A value that does not fit is clamped, never wrapped."""
        if self.codes is None:
            packed = self._value.pack(min(max(value, -self._largest), self._largest))
        else:
            packed = self._value.pack(round(min(max(value, self.codes[0]), self.codes[1])))
        return self._words.unpack(packed)[:: self._direction]
