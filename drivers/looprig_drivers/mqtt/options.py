"""The keys of an MQTT device and of its signals, and the payloads that they describe."""

import json
import math
import re
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from looprig.rig.tables.base import PathText, PositiveDuration, Table, Whole
from looprig_drivers.servers import ServerOptions

_PLACE = re.compile(r"\{value(?::(d|\.\d{1,2}[feg]))?\}")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_SWITCH_WORDS = {"off": 0.0, "on": 1.0, "false": 0.0, "true": 1.0}
_LONGEST_TOPIC_BYTES = 65535


def _host(text: str) -> str:
    if not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[\da-fA-F]*:[\da-fA-F]*:[\w:.%]*", text):
        raise ValueError("give the broker's name or address alone, without a port or a login")
    return text


def _topic(text: str) -> str:
    if "+" in text or "#" in text:
        raise ValueError("a wildcard would mix several signals; give one topic, without + or #")
    if not 0 < len(text.encode()) <= _LONGEST_TOPIC_BYTES or not text.isprintable():
        raise ValueError('expected a topic, such as "lab/bath/temperature"')
    return text


def _payload(text: str) -> str:
    if not _PLACE.search(text) or "{value" in _PLACE.sub("", text):
        raise ValueError("mark the value's place with {value}, {value:d} or {value:.2f}")
    return text


class MqttOptions(ServerOptions):
    host: Annotated[str, AfterValidator(_host)]
    port: Annotated[Whole, Field(ge=1, le=65535)] | None = None
    tls: bool = False
    ca_file: PathText | None = None
    keep_alive: PositiveDuration | None = None
    echo: bool = True

    @property
    def tcp_port(self) -> int:
        return self.port or (8883 if self.tls else 1883)


class _Signal(Table):
    channel: Annotated[str, AfterValidator(_topic)]
    # The words for 0, 1 and so on.
    states: Annotated[list[str], Field(min_length=2)] | None = None


class MqttInput(_Signal):
    field: Annotated[str, Field(min_length=1)] | None = None
    retained: bool = False

    def decode(self, payload: bytes) -> float:
        """The number in a message. Raises ``LookupError`` if it is JSON without the field.

        >>> MqttInput(channel="bath", field="probes.1").decode(b'{"probes": [20, 21.5]}')
        21.5
        """
        text = payload.decode("utf-8-sig", errors="replace").strip(" \t\r\n\0")
        if self.field is not None:
            found = _field_of(text, self.field)
            text = found if isinstance(found, str) else json.dumps(found)
        word = text.strip(' "').casefold()
        states = {state.casefold(): float(at) for at, state in enumerate(self.states or ())}
        if word in (words := states or _SWITCH_WORDS):
            return words[word]
        if not states and _NUMBER.fullmatch(word) and math.isfinite(float(word)):
            return float(word)
        wanted = "one of its states" if states else "a number"
        hint = "; name the JSON member in the key field" if word.startswith(("{", "[")) else ""
        raise ValueError(f"{text[:60]!r} is not {wanted}{hint}")


def _field_of(text: str, path: str) -> Any:
    try:
        found = json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError(f"{text[:60]!r} is not JSON") from None
    if isinstance(found, dict) and path in found:
        return found[path]
    for step in path.split("."):
        if found is None:
            break
        with suppress(LookupError, TypeError, ValueError):
            found = found[int(step)] if isinstance(found, list) else found[step]
            continue
        raise LookupError(f"{text[:60]!r} has no field {path}")
    return found


class MqttOutput(_Signal):
    payload: Annotated[str, AfterValidator(_payload)] = "{value}"
    retain: bool = False

    @model_validator(mode="after")
    def _words_have_no_format(self) -> Self:
        if self.states and any(_PLACE.findall(self.payload)):
            raise ValueError("states are words, so write {value} in payload without a format")
        return self

    def encode(self, value: float) -> bytes:
        """The message for a raw value.

        >>> MqttOutput(channel="heater", payload='{"power": {value:.1f}}').encode(12.34)
        b'{"power": 12.3}'
        """

        def spelt(place: re.Match[str]) -> str:
            if self.states:
                return self.states[min(max(round(value), 0), len(self.states) - 1)]
            if place[1] == "d":
                return str(round(value))
            return format(value, "z" + (place[1] or ".15g"))

        return _PLACE.sub(spelt, self.payload).encode()
