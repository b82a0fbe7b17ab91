"""The ``sysfs`` driver: hwmon, IIO, 1-Wire and PWM."""

import math
import os
import re
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, Field

from looprig.durations import format_duration
from looprig.engine.devices.driver import Channel, DeviceSetup, Driver
from looprig.errors import DeviceError, WriteRefusedError
from looprig.rig.tables.base import CaseFree, Frequency, Table
from looprig_drivers.linux.attributes import (
    HIGHEST_FAN_PWM,
    put,
    pwm_folder,
    read_channel,
    write_channel,
)
from looprig_drivers.linux.chips import INPUTS, OUTPUTS, Chip, find_chip
from looprig_drivers.values import note_problems, require_distinct, require_finite

_Result = TypeVar("_Result")
_CONVERSION_S = 0.75
_UDEV_S = 2.0
_EXAMPLES = {"hwmon": "temp1", "iio": "in_voltage0", "w1": "temperature", "pwm": "duty0"}


def _stem(channel: str) -> str:
    if channel.endswith("_raw"):
        raise ValueError(f"looprig applies the chip's scale, so write {channel[:-4]!r}")
    return channel.removesuffix("_input")


class SysfsOptions(Table):
    subsystem: Annotated[Literal["hwmon", "iio", "w1", "pwm"], CaseFree]
    chip: Annotated[str, Field(min_length=1)] | None = None
    address: Annotated[str, Field(min_length=1)] | None = None


class SysfsInput(Table):
    channel: Annotated[str, AfterValidator(_stem)]


class SysfsOutput(SysfsInput):
    frequency: Frequency | None = None


class SysfsDriver(Driver):
    """One chip, whose kernel driver does the work on the bus."""

    Options = SysfsOptions
    InputOptions = SysfsInput
    OutputOptions = SysfsOutput
    selective_writes = True
    acknowledges_writes = True
    concurrent = True

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup)
        self._options: SysfsOptions = setup.options
        subsystem = self._options.subsystem
        if not (self._options.chip or self._options.address):
            raise ValueError("give chip, address or both; `looprig probe` lists them")
        if re.fullmatch(r"(hwmon|iio:device|pwmchip)\d+", self._options.chip or ""):
            raise ValueError("that number may change at a boot; `looprig probe` lists the names")
        if subsystem == "w1" and setup.timeout <= _CONVERSION_S:
            raise ValueError('a 1-Wire thermometer takes 750 ms to measure; set timeout = "2 s"')
        for channel in setup.inputs:
            if not re.fullmatch(INPUTS[subsystem], channel.options.channel):
                example = _EXAMPLES[subsystem]
                raise ValueError(f'{channel.name} needs a channel such as "{example}"')
        for channel in setup.outputs:
            name, frequency = channel.options.channel, channel.options.frequency
            if subsystem not in OUTPUTS or not re.fullmatch(OUTPUTS[subsystem], name):
                raise ValueError(f"{channel.name}: {name!r} is not an output of {subsystem}")
            if subsystem == "pwm" and frequency is None:
                raise ValueError(f'{channel.name} needs a frequency, such as "1 kHz"')
            if subsystem != "pwm" and frequency is not None:
                raise ValueError(f'{channel.name}: frequency is for subsystem = "pwm"; remove it')
        require_distinct(channel.options.channel for channel in setup.outputs)
        self._chip: Chip | None = None
        # The latest read, and the latest write of each output. Any may be stuck in the kernel.
        self._calls: dict[int | None, Future[Any]] = {}

    @classmethod
    def codes(cls, options: Any) -> tuple[int, int] | None:
        return (0, HIGHEST_FAN_PWM) if re.fullmatch(OUTPUTS["hwmon"], options.channel) else None

    def claims(self) -> Sequence[str]:
        try:
            chip = self._find()
        except DeviceError:
            # Opening it will say what is wrong.
            return []
        return [f"{c.options.channel} of {chip.name} at {chip.address}" for c in self.setup.outputs]

    def probe_claims(self) -> Sequence[str]:
        return ()

    def open(self) -> None:
        self._chip = chip = self._find()
        present = chip.channels()
        for channel in (*self.setup.outputs, *self.setup.inputs):
            name = channel.options.channel
            if name not in present:
                raise DeviceError(f"{chip.name} has no {name}; it has {', '.join(present)}")
            if chip.subsystem == "pwm" and not pwm_folder(chip, name).exists():
                _export(chip, name)

    def read(self, tick: int) -> list[float]:
        self._present_chip()
        return note_problems(self, [self._sample(channel) for channel in self.setup.inputs])

    def read_back(self) -> list[float]:
        return [self._sample(c)[0] if c.read_back else math.nan for c in self.setup.outputs]

    def write(self, values: Sequence[float]) -> None:
        require_finite(values)
        chip, refused = self._present_chip(), {}
        for at, (channel, value) in enumerate(zip(self.setup.outputs, values, strict=True)):
            try:
                if self.is_due(at):
                    self._in_time(at, partial(write_channel, chip, channel.options, value))
            except (DeviceError, OSError, ValueError) as error:
                refused[at] = _reason(channel, error)
        if refused:
            self._present_chip()
            raise WriteRefusedError("; ".join(refused.values()), refused)

    def close(self) -> None:
        self._chip = None

    def _find(self) -> Chip:
        return find_chip(self._options.subsystem, self._options.chip, self._options.address)

    def _present_chip(self) -> Chip:
        if self._chip is None or not self._chip.folder.is_dir():
            raise DeviceError("the chip is no longer there")
        return self._chip

    def _sample(self, channel: Channel) -> tuple[float, str]:
        call = partial(read_channel, self._present_chip(), channel.options.channel)
        try:
            value = self._in_time(None, call)
        except (OSError, ValueError) as error:
            self._present_chip()
            return math.nan, _reason(channel, error)
        return value, "it is not enabled" if math.isnan(value) else ""

    def _in_time(self, output: int | None, call: Callable[[], _Result]) -> _Result:
        """A file in sysfs has no timeout, so another thread waits for it."""
        if output in self._calls and not self._calls[output].done():
            raise DeviceError("the kernel has still not answered")
        result: Future[_Result] = Future()

        def work() -> None:
            try:
                result.set_result(call())
            except Exception as error:
                result.set_exception(error)

        self._calls[output] = result
        with self.pacer:
            threading.Thread(target=work, name=f"sysfs {self.setup.name}", daemon=True).start()
            if not wait([result], self.setup.timeout).done:
                raise DeviceError(f"no answer within {format_duration(self.setup.timeout)}")
        return result.result()


def _export(chip: Chip, channel: str) -> None:
    try:
        put(chip.folder / "export", int(channel.removeprefix("duty")))
    except OSError as error:
        raise DeviceError(f"cannot export {channel}: {error}") from None
    # udev gives the new files to the user's group a moment later.
    give_up, enable = time.monotonic() + _UDEV_S, pwm_folder(chip, channel) / "enable"
    while not os.access(enable, os.W_OK):
        if time.monotonic() > give_up:
            raise DeviceError(f"this user may not write {enable}; allow it with a udev rule")
        time.sleep(0.01)


def _reason(channel: Channel, error: Exception) -> str:
    hint = "; allow it with a udev rule" if isinstance(error, PermissionError) else ""
    return f"{channel.options.channel}: {error}{hint}"
