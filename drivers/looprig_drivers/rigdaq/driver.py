"""The ``rigdaq`` driver."""

import math
import secrets
import struct
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from pydantic import Field

from looprig.engine.driver import Channel, DeviceSetup
from looprig.errors import DeviceError
from looprig.rig.table import PositiveDuration
from looprig_drivers import pins
from looprig_drivers.ports import PortDriver, PortOptions
from looprig_drivers.rigdaq import frames
from looprig_drivers.rigdaq.frames import NO_VALUE, Frame, FrameReader, Kind, Mode, Status
from looprig_drivers.values import all_safe, require_finite

_HIGHEST = {**pins.HIGHEST, "analog": 1023}
_HELLO_EVERY_S = 0.1
_GREETING_S = 1.0
_SHORTEST_DEFAULT_WATCHDOG_S = 0.5
_LONGEST_WATCHDOG_S = 30 * 86400.0


def sketch_path() -> Path:
    package = Path(__file__).parents[1]
    # An editable install takes it from the checkout.
    home = package if (package / "firmware").is_dir() else package.parent
    return home / "firmware" / "rigdaq" / "rigdaq.ino"


def mode_of(options: pins.InputPin | pins.OutputPin) -> Mode:
    if isinstance(options, pins.OutputPin):
        return Mode.PWM if options.channel.kind == "pwm" else Mode.DIGITAL_OUT
    if options.channel.kind == "analog":
        return Mode.ANALOG
    return Mode.PULL_UP if options.pull_up else Mode.DIGITAL_IN


class RigdaqOptions(PortOptions):
    watchdog: Annotated[PositiveDuration, Field(le=_LONGEST_WATCHDOG_S)] | None = None


class RigdaqDriver(PortDriver):
    """``read`` makes the tick's one round trip, which also repeats and confirms the outputs.

    ``write`` sends new outputs at once, so that they act within their own tick, and waits for an
    answer only where no read may follow.
    """

    Options = RigdaqOptions
    InputOptions = pins.InputPin
    OutputOptions = pins.OutputPin
    default_baud = 115200

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup)
        pins.require_own_pins(setup)
        self._channels = (*setup.inputs, *setup.outputs)
        if len(self._channels) > frames.MOST_CHANNELS:
            raise ValueError(f"a board has {frames.MOST_CHANNELS} channels at most; add a second")
        self._watchdog: float = setup.options.watchdog or min(
            max(_SHORTEST_DEFAULT_WATCHDOG_S, 3 * setup.period), _LONGEST_WATCHDOG_S
        )
        if self._watchdog < 2 * setup.period:
            raise ValueError(f"watchdog must span two periods; give {2 * setup.period:g} s or more")
        self._values = struct.Struct(f"<{len(self._channels)}H")
        self._highest = [_HIGHEST[channel.options.channel.kind] for channel in self._channels]
        self._reader = FrameReader()
        # So that a reply to an earlier host is not taken for ours.
        self._sequence = secrets.randbits(16)
        self._configured = False
        self._levels = b""
        self._just_read = False

    @classmethod
    def codes(cls, options: pins.InputPin | pins.OutputPin) -> tuple[int, int]:
        return 0, _HIGHEST[options.channel.kind]

    def greet(self, deadline: float) -> None:
        self._levels, self._just_read = b"", False
        hello = self._frame(Kind.HELLO)
        while (reply := self._ask(hello, _HELLO_EVERY_S)) is None:
            if time.monotonic() > deadline:
                raise DeviceError(
                    f"no rigdaq board answers on {self.wire.name} at {self.wire.baud} baud; "
                    f"upload {sketch_path()} to it"
                )
        if reply[1:] != frames.IDENTITY:
            raise DeviceError(f"the board has another version of rigdaq; upload {sketch_path()}")
        self._configure(max(self.setup.timeout, _GREETING_S))

    def read(self, tick: int) -> Sequence[float]:
        samples = self._exchange(self._levels)[: len(self.setup.inputs)]
        self._just_read = True
        return samples

    def read_back(self) -> Sequence[float]:
        return self._exchange(b"")[len(self.setup.inputs) :]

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
        # After a failure the old outputs are not repeated: the board may have gone safe meanwhile.
        self._levels, self._just_read = b"", False
        if not self._configured:
            self._configure(self.setup.timeout)
        reply = self._require(Kind.EXCHANGE, levels, self.setup.timeout)
        if reply[0] != Status.OK or len(reply) != 1 + self._values.size:
            self._configured = False
            raise DeviceError(self._explain(reply[0]))
        self._levels = levels
        pairs = zip(self._values.unpack_from(reply, 1), self._highest, strict=True)
        return [float(value) if value <= highest else math.nan for value, highest in pairs]

    def _explain(self, status: int) -> str:
        if status == Status.UNCONFIGURED:
            return "the board has rebooted"
        if status == Status.EXPIRED:
            return f"the board heard nothing for watchdog = {self._watchdog:g} s, and went safe"
        return "the board's channels are not the ones that it was given"

    def _configure(self, wait: float) -> None:
        payload = frames.WATCHDOG.pack(math.ceil(self._watchdog * 1000))
        for channel in self._channels:
            number = channel.options.channel.number
            payload += frames.CHANNEL.pack(mode_of(channel.options), number, _safe_level(channel))
        reply = self._require(Kind.CONFIGURE, payload, wait)
        if reply[0] == Status.BAD_CHANNEL and reply[-1] < len(self._channels):
            channel = self._channels[reply[-1]]
            raise DeviceError(
                f"{channel.name}: the board has no {channel.options.channel}, or its pin is taken; "
                "choose another (an Uno has PWM on 3, 5, 6, 9, 10 and 11, and needs 0 and 1)"
            )
        if reply[0] != Status.OK:
            raise DeviceError(f"the board refused its channels with status {reply[0]}")
        self._configured = True

    def _frame(self, kind: Kind, payload: bytes = b"") -> Frame:
        self._sequence = (self._sequence + 1) & 0xFFFF
        return Frame(kind, self._sequence, payload)

    def _require(self, kind: Kind, payload: bytes, wait: float) -> bytes:
        reply = self._ask(self._frame(kind, payload), wait)
        if reply is None:
            raise DeviceError(f"{self.wire.name}: no answer within {wait:g} s")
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
