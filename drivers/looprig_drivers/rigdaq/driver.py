"""The ``rigdaq`` driver."""

import math
import secrets
import struct
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from pydantic import Field

from looprig.engine.devices.driver import Channel, DeviceSetup
from looprig.errors import DeviceError
from looprig.rig.tables.base import PositiveDuration
from looprig_drivers import pins
from looprig_drivers.ports import PortDriver, PortOptions
from looprig_drivers.rigdaq import frames
from looprig_drivers.rigdaq.channels import RigdaqInput, count_near, is_encoder, uses_of, words_of
from looprig_drivers.rigdaq.frames import NO_VALUE, Frame, FrameReader, Kind, Status
from looprig_drivers.values import all_safe, require_finite

_HIGHEST = {**pins.HIGHEST, "analog": 1023}
_HELLO_EVERY_S = 0.1
_GREETING_S = 1.0
_SHORTEST_DEFAULT_WATCHDOG_S = 0.5
_LONGEST_WATCHDOG_S = 30 * 86400.0
_NO_SAMPLE = "the board has no sample for it"
_SLIPPED = "the encoder has lost counts: its edges come too fast, or its lines are noisy"


def sketch_path() -> Path:
    package = Path(__file__).parents[1]
    # An editable install takes it from the checkout.
    home = package if (package / "firmware").is_dir() else package.parent
    return home / "firmware" / "rigdaq" / "rigdaq.ino"


class RigdaqOptions(PortOptions):
    watchdog: Annotated[PositiveDuration, Field(le=_LONGEST_WATCHDOG_S)] | None = None


class RigdaqDriver(PortDriver):
    """``read`` makes the tick's one round trip, which also repeats and confirms the outputs.

    ``write`` sends new outputs at once, so that they act within their own tick, and waits for an
    answer only where no read may follow.
    """

    Options = RigdaqOptions
    InputOptions = RigdaqInput
    OutputOptions = pins.OutputPin
    concurrent = True
    default_baud = 115200
    # Every tick must feed the watchdog. The board itself leaves an unchanged pin alone.
    selective_writes = True
    # A write that follows no read, as when the board cannot be read, waits for its answer.
    acknowledges_writes = True

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup)
        pins.require_own_pins(setup)
        self._channels = (*setup.inputs, *setup.outputs)
        # The signal that each of the board's channels belongs to.
        self._owners = [channel for channel in self._channels for _ in uses_of(channel.options)]
        self._counts = {at: 0 for at, channel in enumerate(setup.inputs) if is_encoder(channel)}
        self._slips = dict.fromkeys(self._counts, 0)
        self._slipped: set[int] = set()
        if len(self._counts) > frames.MOST_ENCODERS:
            raise ValueError(
                f"a board counts {frames.MOST_ENCODERS} encoders at most; add a second"
            )
        if len(self._owners) > frames.MOST_CHANNELS:
            raise ValueError(f"a board has {frames.MOST_CHANNELS} channels at most; add a second")
        self._watchdog: float = setup.options.watchdog or min(
            max(_SHORTEST_DEFAULT_WATCHDOG_S, 3 * setup.period), _LONGEST_WATCHDOG_S
        )
        if self._watchdog < 2 * setup.period:
            raise ValueError(f"watchdog must span two periods; give {2 * setup.period:g} s or more")
        self._values = struct.Struct(f"<{len(self._owners)}H{len(self._counts)}B")
        self._highest = [_HIGHEST.get(channel.options.channel.kind) for channel in self._channels]
        self.write_messages = 1
        self._reader = FrameReader()
        # So that a reply to an earlier host is not taken for ours.
        self._sequence = secrets.randbits(16)
        self._configured = False
        self._levels = b""
        self._just_read = False

    @classmethod
    def codes(cls, options: pins.InputPin | pins.OutputPin) -> tuple[int, int] | None:
        # An encoder counts past the ends of ``raw``, where a converter would saturate.
        return None if options.channel.kind == "encoder" else (0, _HIGHEST[options.channel.kind])

    def greet(self, deadline: float) -> None:
        self._levels, self._just_read = b"", False
        hello = self._frame(Kind.HELLO)
        while (reply := self._ask(hello, _HELLO_EVERY_S)) is None:
            if time.monotonic() > deadline:
                raise DeviceError(
                    f"no rigdaq board answers on {self.wire.name} at {self.wire.baud} baud: HELLO "
                    f"got no reply; upload {sketch_path()} to it"
                )
        if reply[1:] != frames.IDENTITY:
            raise DeviceError(f"the board has another version of rigdaq; upload {sketch_path()}")
        wait = max(self.setup.timeout, _GREETING_S)
        if self._counts:
            self._require_encoders(wait)
        self._configure(wait)

    def read(self, tick: int) -> Sequence[float]:
        samples = self._exchange(self._levels)[: len(self.setup.inputs)]
        for position in self._slipped:
            samples[position] = math.nan
        self.input_problems = {
            position: _SLIPPED if position in self._slipped else _NO_SAMPLE
            for position, sample in enumerate(samples)
            if math.isnan(sample)
        }
        self._slipped.clear()
        self._just_read = True
        return samples

    def read_back(self) -> Sequence[float]:
        levels = zip(self.setup.outputs, self._exchange(b"")[len(self.setup.inputs) :], strict=True)
        return [level if channel.read_back else math.nan for channel, level in levels]

    def write(self, values: Sequence[float]) -> None:
        require_finite(values)
        pairs = zip(self.setup.outputs, values, strict=True)
        levels = bytes(pins.level_of(channel.options.channel, value) for channel, value in pairs)
        changed = levels != self._levels
        if not self._just_read or (changed and all_safe(self.setup, values)):
            self._exchange(levels)
        elif changed:
            self.wire.send(self._frame(Kind.SET, levels).encode())
            self._levels = levels
        self._just_read = False

    def _exchange(self, levels: bytes) -> list[float]:
        """The value of each input, and then of each output."""
        # After a failure the old outputs are not repeated: the board may have gone safe meanwhile.
        self._levels, self._just_read = b"", False
        if not self._configured:
            self._configure(self.setup.timeout)
        reply = self._require(Kind.EXCHANGE, levels, self.setup.timeout)
        if reply[0] != Status.OK or len(reply) != 1 + self._values.size:
            self._configured = False
            raise DeviceError(self._explain(reply[0]))
        self._levels = levels
        numbers = iter(self._values.unpack_from(reply, 1))
        values = []
        for position, highest in enumerate(self._highest):
            value = next(numbers)
            if highest is None:
                value = count_near(self._counts[position], value, next(numbers))
                self._counts[position] = value
            values.append(float(value) if highest is None or value <= highest else math.nan)
        # The rest is one byte for each encoder, which changes when it has lost edges.
        for position, slips in zip(self._counts, numbers, strict=True):
            if slips != self._slips[position]:
                self._slips[position] = slips
                self._slipped.add(position)
        return values

    def _explain(self, status: int) -> str:
        if status == Status.UNCONFIGURED:
            return "the board has rebooted"
        if status == Status.EXPIRED:
            return f"the board heard nothing for watchdog = {self._watchdog:g} s, and went safe"
        return "the board's channels are not the ones that it was given"

    def _require_encoders(self, wait: float) -> None:
        reply = self._require(Kind.FEATURES, b"", wait)
        name = self._channels[min(self._counts)].name
        if reply[0] != Status.OK:
            raise DeviceError(
                f"{name}: the board's rigdaq sketch is too old for encoders; upload {sketch_path()}"
            )
        if reply[-1] < len(self._counts):
            raise DeviceError(f"{name}: this kind of board counts {reply[-1]} encoders at most")

    def _configure(self, wait: float) -> None:
        payload = frames.WATCHDOG.pack(math.ceil(self._watchdog * 1000))
        for position, channel in enumerate(self._channels):
            # A board that has rebooted counts on from the last count that we saw.
            count = self._counts.get(position)
            words = [_safe_level(channel)] if count is None else words_of(count)
            for use, word in zip(uses_of(channel.options), words, strict=True):
                payload += frames.CHANNEL.pack(*use, word)
        reply = self._require(Kind.CONFIGURE, payload, wait)
        if reply[0] == Status.BAD_CHANNEL and reply[-1] < len(self._owners):
            channel = self._owners[reply[-1]]
            hint = "an Uno has PWM on 3, 5, 6, 9, 10 and 11, and needs 0 and 1"
            if is_encoder(channel):
                hint = "an encoder needs two pins with interrupts, such as 2 and 3"
            raise DeviceError(
                f"{channel.name}: the board has no {channel.options.channel}, or its pin is taken; "
                f"choose another ({hint})"
            )
        if reply[0] != Status.OK:
            raise DeviceError(f"the board refused its channels with status {reply[0]}")
        self._configured = True
        self._slips = dict.fromkeys(self._counts, 0)

    def _frame(self, kind: Kind, payload: bytes = b"") -> Frame:
        self._sequence = (self._sequence + 1) & 0xFFFF
        return Frame(kind, self._sequence, payload)

    def _require(self, kind: Kind, payload: bytes, wait: float) -> bytes:
        reply = self._ask(self._frame(kind, payload), wait)
        if reply is None:
            raise DeviceError(f"{self.wire.name}: no answer to {kind.name} within {wait:g} s")
        return reply

    def _ask(self, request: Frame, wait: float) -> bytes | None:
        self.wire.send(request.encode())
        for chunk in self.wire.until(time.monotonic() + wait):
            for kind, sequence, payload in self._reader.feed(chunk):
                if kind == request.kind | frames.REPLY and sequence == request.sequence and payload:
                    return payload
        return None


def _safe_level(channel: Channel) -> int:
    safe = channel.safe
    return NO_VALUE if safe is None else pins.level_of(channel.options.channel, safe)
