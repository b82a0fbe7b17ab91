"""The ``tclab`` driver, for the Temperature Control Lab's firmware 1.01 and its successors."""

import math
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import cycle
from typing import Annotated, Literal

from pydantic import BeforeValidator

from looprig.engine.devices.driver import DeviceSetup
from looprig.errors import DeviceError, WriteRefusedError
from looprig.rig.tables.base import Table
from looprig_drivers.ports import PortDriver, Splitter
from looprig_drivers.values import all_safe, require_finite

_BAUDS = (115200, 9600)
_VERSION_WAIT_S = 0.25
_MOST_AWAITED = 32
_IDENTITY = b"TCLab Firmware"
_FIRST_WITH_SCAN = (1, 3, 0)
# Firmware from 1.1.0 up to this one drops the fraction of a heater's level.
_FIRST_WITH_FRACTIONS = (1, 4, 0)
_SCANNED = ("T1", "T2", "Q1", "Q2")
# Firmware 1.01 answers with two decimals.
_ROUNDING = 0.011
_NUMBER = re.compile(rb"-?[0-9]{1,3}\.[0-9]+")
_WHOLE_NUMBER = re.compile(rb"[0-9]{1,3}")
_NO_NUMBER = (b"nan", b"inf", b"ovf")

_UpperCase = BeforeValidator(lambda value: str(value).strip().upper())


class Thermometer(Table):
    channel: Annotated[Literal["T1", "T2"], _UpperCase]


class Heater(Table):
    channel: Annotated[Literal["Q1", "Q2"], _UpperCase]


class Replies:
    """The board's lines, without the two that firmware 1.01 adds when it cuts the heaters.

    Answers come in order, so the answer to VER shows that every late answer has arrived. That
    holds only for a VER sent after the last other command, so earlier answers to VER are dropped.
    """

    def __init__(self) -> None:
        self.overheated = False
        self._splitter = Splitter()
        self._alarm_value_follows = False
        self._versions_awaited = 0
        self._early_versions = 0

    def note_sent(self, command: bytes) -> None:
        if b"VER" in command:
            self._versions_awaited = min(self._versions_awaited + 1, _MOST_AWAITED)
        else:
            self._early_versions = self._versions_awaited

    def note_all_answered(self) -> None:
        self._versions_awaited = self._early_versions = 0

    def feed(self, data: bytes) -> list[bytes]:
        lines = []
        for line in self._splitter.feed(data):
            is_alarm = b"High Temp" in line or b"(>100C)" in line
            if _IDENTITY in line:
                if self._early_versions == 0:
                    lines.append(line)
                self._early_versions = max(0, self._early_versions - 1)
                self._versions_awaited = max(0, self._versions_awaited - 1)
            elif not (is_alarm or self._alarm_value_follows):
                lines.append(line)
            self._alarm_value_follows = is_alarm
            self.overheated |= is_alarm
        return lines


class TclabDriver(PortDriver):
    """One command is in flight at a time. Any word that it does not know stops the heaters."""

    InputOptions = Thermometer
    OutputOptions = Heater
    concurrent = True
    output_limits = (0.0, 100.0)
    default_baud = _BAUDS[0]
    selective_writes = True
    acknowledges_writes = True

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup)
        self._thermometers: list[str] = [channel.options.channel for channel in setup.inputs]
        self._heaters: list[str] = [channel.options.channel for channel in setup.outputs]
        if len(set(self._heaters)) < len(self._heaters):
            raise ValueError("two outputs drive the same heater; give each its own")
        self._replies = Replies()
        self._scans = False
        self._whole_levels = False
        self._in_step = False
        self._applied: dict[str, float] = {}
        self._has_heated = False
        self._switched_off = False

    def greet(self, deadline: float) -> None:
        self._applied.clear()
        baud = self.setup.options.baud
        bauds = cycle([baud] if baud else sorted(_BAUDS, key=lambda one: one != self.wire.baud))
        next(bauds)
        version = self._ask_version(b"VER\n")
        while version is None:
            if time.monotonic() > deadline:
                raise DeviceError(
                    f"no TCLab answers on {self.wire.name}: VER got no reply; check the port, "
                    "and upload the TCLab sketch to the board"
                )
            self.wire.change_baud(next(bauds))
            # The first newline ends any garbage that the last try left at the wrong baud rate.
            version = self._ask_version(b"\nVER\n")
        numbers = re.search(rb"([0-9]{1,3})\.([0-9]{1,3})\.([0-9]{1,3})", version)
        release = tuple(map(int, numbers.groups())) if numbers else (1, 0, 1)
        self._scans = release >= _FIRST_WITH_SCAN
        self._whole_levels = (1, 1, 0) <= release < _FIRST_WITH_FRACTIONS

    def close(self) -> None:
        # X stops both heaters, so it is sent only if the last write switched them off.
        if self._has_heated and self._switched_off:
            with suppress(DeviceError):
                self.wire.send(b"X\n")
        self._has_heated = False
        super().close()

    def read(self, tick: int) -> Sequence[float]:
        if not self._scans:
            found = {name: self._ask(name)[0] for name in dict.fromkeys(self._thermometers)}
            return self._temperatures(found)
        found = self._scan()
        # The board has no banner, so a reboot shows only in the heaters.
        if any(abs(found[name] - level) > _ROUNDING for name, level in self._applied.items()):
            self._applied.clear()
            raise DeviceError("the board has rebooted, or stopped its heaters by itself")
        return self._temperatures(found)

    def read_back(self) -> Sequence[float]:
        wanted = [c.options.channel for c in self.setup.outputs if c.read_back]
        found = self._scan() if self._scans and wanted else {}
        return [found.get(name, math.nan) if name in wanted else math.nan for name in self._heaters]

    def write(self, values: Sequence[float]) -> None:
        # The firmware takes "nan" for full power.
        require_finite(values)
        self._switched_off = not any(values) and all_safe(self.setup, values)
        refusals = {}
        if not self._in_step:
            with suppress(DeviceError):
                self._get_in_step()
        for position, (name, value) in enumerate(zip(self._heaters, values, strict=True)):
            level = min(max(0.0, value), 100.0)
            if self._whole_levels:
                level = round(level)
            # A board that has stopped its heaters by itself has forgotten their levels.
            if not (self.is_due(position) or self._replies.overheated or name not in self._applied):
                continue
            self._has_heated |= level > 0
            self._applied.pop(name, None)
            (applied,) = self._converse(f"{name} {level:.3f}", 1)
            if not abs(applied - level) <= _ROUNDING:
                self._in_step = False
                refusals[position] = f"{name} was sent {level:g}, and answered {applied:g}"
            elif self._replies.overheated and level > 0:
                refusals[position] = "the board has cut its heaters, because it is above 100 °C"
            else:
                self._applied[name] = level
        self._replies.overheated = False
        if refusals:
            raise WriteRefusedError("; ".join(dict.fromkeys(refusals.values())), refusals)

    def _temperatures(self, found: dict[str, float]) -> list[float]:
        self.input_problems = {
            position: f"the board has no number for {name}"
            for position, name in enumerate(self._thermometers)
            if math.isnan(found[name])
        }
        return [found[name] for name in self._thermometers]

    def _scan(self) -> dict[str, float]:
        return dict(zip(_SCANNED, self._ask("SCAN", len(_SCANNED)), strict=True))

    def _ask(self, command: str, count: int = 1) -> list[float]:
        if not self._in_step:
            self._get_in_step()
        return self._converse(command, count)

    def _converse(self, command: str, count: int) -> list[float]:
        was_in_step, self._in_step = self._in_step, False
        self._send(command.encode() + b"\n")
        numbers: list[float] = []
        for line in self._lines(self.setup.timeout):
            # A temperature always has decimals, so a whole number is a heater's level or garbage.
            is_level = command.startswith("Q") or len(numbers) >= _SCANNED.index("Q1")
            whole = self._whole_levels and is_level and _WHOLE_NUMBER.fullmatch(line)
            if whole or _NUMBER.fullmatch(line) or line in _NO_NUMBER:
                numbers.append(math.nan if line in _NO_NUMBER else float(line))
            elif _IDENTITY not in line:
                raise DeviceError(f"the board answered {command} with {line[:40]!r}")
            if len(numbers) == count:
                if was_in_step:
                    self._in_step = True
                    self._replies.note_all_answered()
                return numbers
        raise DeviceError(f"{self.wire.name}: no answer to {command} in {self.setup.timeout:g} s")

    def _get_in_step(self) -> None:
        if self._ask_version(b"VER\n") is None:
            raise DeviceError(f"{self.wire.name}: the board does not answer VER")

    def _ask_version(self, command: bytes) -> bytes | None:
        self._send(command)
        lines = self._lines(_VERSION_WAIT_S)
        version = next((line for line in lines if _IDENTITY in line), None)
        self._in_step = version is not None
        return version

    def _send(self, command: bytes) -> None:
        self.wire.wait_out_pause()
        self._replies.feed(self.wire.backlog())
        self._replies.note_sent(command)
        self.wire.send(command)

    def _lines(self, wait: float) -> Iterator[bytes]:
        for chunk in self.wire.until(time.monotonic() + wait):
            yield from self._replies.feed(chunk)
