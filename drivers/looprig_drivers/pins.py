"""The channels of an Arduino-like board: ``analog:N``, ``pwm:N`` and ``digital:N``."""

import re
from functools import partial
from typing import Annotated, Any, NamedTuple, Self

from pydantic import PlainValidator, Strict, model_validator

from looprig.engine.driver import DeviceSetup
from looprig.rig.table import Table

HIGHEST = {"pwm": 255, "digital": 1}
_LAST_PIN = 127


class Pin(NamedTuple):
    kind: str
    number: int

    def __str__(self) -> str:
        return f"{self.kind}:{self.number}"


def _parse_pin(kinds: tuple[str, ...], value: Any) -> Pin:
    match = re.fullmatch(r"\s*([a-z]+)\s*:\s*([0-9]{1,3})\s*", str(value).lower())
    if not match or match[1] not in kinds or int(match[2]) > _LAST_PIN:
        choices = " or ".join(f'"{kind}:N"' for kind in kinds)
        raise ValueError(f"{value!r} does not fit here; write {choices}, N from 0 to {_LAST_PIN}")
    return Pin(match[1], int(match[2]))


class InputPin(Table):
    channel: Annotated[
        Pin, PlainValidator(partial(_parse_pin, ("analog", "digital")), json_schema_input_type=str)
    ]
    pull_up: Annotated[bool, Strict()] = False

    @model_validator(mode="after")
    def _is_a_switch(self) -> Self:
        if self.pull_up and self.channel.kind != "digital":
            raise ValueError("pull_up is for digital inputs; remove it")
        return self


class OutputPin(Table):
    channel: Annotated[
        Pin, PlainValidator(partial(_parse_pin, ("pwm", "digital")), json_schema_input_type=str)
    ]


def require_own_pins(setup: DeviceSetup) -> None:
    """Inputs may share a pin with each other, but an output shares it with nothing."""
    users = {
        channel.options.channel.number: channel.name
        for channel in setup.inputs
        if channel.options.channel.kind == "digital"
    }
    for channel in setup.outputs:
        number = channel.options.channel.number
        if number in users:
            raise ValueError(f"{users[number]} and {channel.name} both use pin {number}; move one")
        users[number] = channel.name


def level_of(pin: Pin, value: float) -> int:
    """Clamped, because a board would wrap 256 to 0."""
    return round(min(max(value, 0), HIGHEST[pin.kind]))
