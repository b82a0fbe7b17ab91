"""Where a value lives on a Modbus device, and how it is laid into registers."""

import re
import struct
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from looprig.engine.devices.driver import Channel
from looprig.rig.tables.base import CaseFree, Number, Table, Whole
from looprig_drivers.values import LARGEST_FLOAT32

BIT_TABLES = ("coil", "discrete")
LAST_ADDRESS = 0xFFFF
# For each table that can be written: the function for one value, and that for a block.
WRITE_FUNCTIONS = {"holding": (6, 16), "coil": (5, 15)}
_TABLE_BY_DIGIT = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
_STRUCT_CODES = {
    "uint16": "H",
    "int16": "h",
    "uint32": "I",
    "int32": "i",
    "float32": "f",
    "float64": "d",
}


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
            f'{value!r} is not a Modbus address; write "holding:N", "input:N", "coil:N" or '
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
    bit: Annotated[Whole, Field(ge=0, le=15)] | None = None

    @property
    def addresses(self) -> list[Address]:
        table, start = self.channel
        return [Address(table, start + offset) for offset in range(Codec(self).width)]

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.channel.table in BIT_TABLES and (keys := self.given("format", "order", "bit")):
            raise ValueError(f"{self.channel} is a single bit; remove {' and '.join(keys)}")
        if self.bit is not None and Codec(self).width > 1:
            raise ValueError("bit is for one register; remove format, and name the bit's register")
        if self.channel.number + Codec(self).width - 1 > LAST_ADDRESS:
            raise ValueError(f"a {self.format} at {self.channel} runs past the last address")
        return self


class WritablePoint(Point):
    """The Modbus keys of an output."""

    channel: WritableAddress


class FixedWrite(WritablePoint):
    """An entry of ``setup`` or ``closing``."""

    value: Annotated[Number, BeforeValidator(lambda v: int(v) if isinstance(v, bool) else v)]

    @model_validator(mode="after")
    def _value_fits(self) -> Self:
        codes = Codec(self).codes
        if codes and not (codes[0] <= self.value <= codes[1] and self.value % 1 == 0):
            remedy = "" if codes == (0, 1) else "; or give another format"
            raise ValueError(f"value must be a whole number from {codes[0]} to {codes[1]}{remedy}")
        if self.format == "float32" and abs(self.value) > LARGEST_FLOAT32:
            raise ValueError("value is too large for a float32")
        return self

    def __str__(self) -> str:
        bit = "" if self.bit is None else f" bit {self.bit}"
        return f"{self.channel}{bit} = {self.value:.15g}"


def unreadable(outputs: Sequence[Channel]) -> set[Address]:
    """The addresses of the outputs with ``read_back = false``."""
    return {address for c in outputs if not c.read_back for address in c.options.addresses}


class Codec:
    """Converts one point's value to and from its registers, its coil, or its bit of a register."""

    def __init__(self, point: Point) -> None:
        code = _STRUCT_CODES[point.format]
        self._value = struct.Struct(">" + code)
        self.width = self._value.size // 2
        self._words = struct.Struct(
            f"{'<' if point.order in ('BADC', 'DCBA') else '>'}{self.width}H"
        )
        self._direction = -1 if point.order in ("CDAB", "DCBA") else 1
        self.codes: tuple[int, int] | None = None
        # The point's bit within its register as that is on the wire, or 0 for a whole value.
        self.mask = 0
        if point.bit is not None:
            swapped = point.order in ("BADC", "DCBA")
            self.mask = 1 << (point.bit ^ 8 if swapped else point.bit)
        if point.channel.table in BIT_TABLES or self.mask:
            self.codes = (0, 1)
        elif code not in "fd":
            count = 2 ** (16 * self.width)
            self.codes = (0, count - 1) if code.isupper() else (-count // 2, count // 2 - 1)
        self._largest = LARGEST_FLOAT32 if code == "f" else float("inf")

    def decode(self, words: Sequence[int]) -> float:
        if self.mask:
            return float(words[0] & self.mask != 0)
        return float(self._value.unpack(self._words.pack(*words[:: self._direction]))[0])

    def encode(self, value: float) -> Sequence[int]:
        """A value that does not fit is clamped, never wrapped."""
        if self.mask:
            return (self.mask if value > 0.5 else 0,)
        if self.codes is None:
            packed = self._value.pack(min(max(value, -self._largest), self._largest))
        else:
            packed = self._value.pack(round(min(max(value, self.codes[0]), self.codes[1])))
        return self._words.unpack(packed)[:: self._direction]
