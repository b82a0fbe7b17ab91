"""The ``gpio`` driver: digital lines through the kernel's character device, on gpiod."""

import errno
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from looprig.engine.devices.driver import Channel, DeviceSetup, Driver
from looprig.errors import DeviceError, WriteRefusedError
from looprig.rig.tables.base import CaseFree, Table, Whole
from looprig_drivers.extras import require_library
from looprig_drivers.values import require_distinct, require_finite

DEV = Path("/dev")


class GpioOptions(Table):
    chip: Annotated[str, Field(min_length=1)]


class GpioOutput(Table):
    channel: Annotated[Whole, Field(ge=0)] | Annotated[str, Field(min_length=1)]
    active_low: bool = False


class GpioInput(GpioOutput):
    bias: Annotated[Literal["pull-up", "pull-down", "disabled"], CaseFree] | None = None


def present_gpio_chips() -> Iterator[tuple[str, str, list[str | int]]]:
    """The label, the path and the lines of each chip that this user may open."""
    paths = sorted(DEV.glob("gpiochip*"))
    if not paths:
        return
    require_library("gpiod", "gpio")
    import gpiod

    for path in paths:
        # A symbolic link only gives a chip a second number.
        if not path.is_symlink():
            with suppress(OSError), gpiod.Chip(str(path)) as chip:
                info = chip.get_info()
                lines = [chip.get_line_info(n).name or n for n in range(info.num_lines)]
                yield info.label, str(path), lines


class GpioDriver(Driver):
    """An output's line is left as it is until the first write."""

    Options = GpioOptions
    InputOptions = GpioInput
    OutputOptions = GpioOutput
    acknowledges_writes = True
    concurrent = True

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup)
        require_distinct(channel.options.channel for channel in (*setup.inputs, *setup.outputs))
        # By the name of the signal.
        self._requests: dict[str, Any] = {}
        self._driven: set[str] = set()

    @classmethod
    def codes(cls, options: Any) -> tuple[int, int]:
        return 0, 1

    def open(self) -> None:
        self.close()
        require_library("gpiod", "gpio")
        import gpiod
        from gpiod.line import Bias, Direction

        with gpiod.Chip(self._path()) as chip:
            # Every output is requested before any error is raised, so that it can be made safe.
            failures = []
            for channel in self.setup.outputs:
                try:
                    self._request(chip, channel, direction=Direction.AS_IS)
                except (DeviceError, OSError) as error:
                    failures.append(error)
            if failures:
                raise failures[0]
            for channel in self.setup.inputs:
                bias = Bias[(channel.options.bias or "as-is").upper().replace("-", "_")]
                self._request(chip, channel, direction=Direction.INPUT, bias=bias)

    def read(self, tick: int) -> list[float]:
        for channel in self.setup.outputs:
            self._held(channel)
        return [self._level(channel) for channel in self.setup.inputs]

    def read_back(self) -> list[float]:
        outputs = self.setup.outputs
        return [self._level(c) if c.name in self._driven else math.nan for c in outputs]

    def write(self, values: Sequence[float]) -> None:
        require_finite(values)
        refused = {}
        for at, (channel, value) in enumerate(zip(self.setup.outputs, values, strict=True)):
            try:
                self._drive(channel, value >= 0.5)
            except (DeviceError, OSError) as error:
                if not self._requests or getattr(error, "errno", None) == errno.ENODEV:
                    raise
                refused[at] = f"line {channel.options.channel}: {error}"
        if refused:
            raise WriteRefusedError("; ".join(refused.values()), refused)

    def close(self) -> None:
        for request in self._requests.values():
            with suppress(OSError):
                request.release()
        self._requests, self._driven = {}, set()

    def _path(self) -> str:
        wanted, present = self.setup.options.chip, list(present_gpio_chips())
        if wanted.startswith("/"):
            return str(wanted)
        paths = [path for label, path, _ in present if label == wanted]
        if len(paths) > 1:
            raise DeviceError(f"several chips are labelled {wanted}; give a path: {paths}")
        if not paths:
            labels = ", ".join(label for label, _, _ in present)
            others = f"there are {labels}" if labels else "this user can open no /dev/gpiochip"
            raise DeviceError(f"no GPIO chip is labelled {wanted}; {others}")
        return paths[0]

    def _request(self, chip: Any, channel: Channel, **settings: Any) -> None:
        from gpiod import LineSettings

        line = channel.options.channel
        try:
            offset = chip.line_offset_from_id(line)
            info = chip.get_line_info(offset)
        except (OSError, ValueError, OverflowError):
            raise DeviceError(f"the chip has no line {line}; `looprig probe` lists them") from None
        if info.used:
            raise DeviceError(f"line {line} is in use by {info.consumer or 'the kernel'}")
        config = {offset: LineSettings(active_low=channel.options.active_low, **settings)}
        self._requests[channel.name] = chip.request_lines(config, consumer="looprig")

    def _held(self, channel: Channel) -> Any:
        if channel.name not in self._requests:
            raise DeviceError(f"line {channel.options.channel} is not open")
        return self._requests[channel.name]

    def _level(self, channel: Channel) -> float:
        return float(self._held(channel).get_values()[0].value)

    def _drive(self, channel: Channel, active: bool) -> None:
        request = self._held(channel)
        from gpiod import LineSettings
        from gpiod.line import Direction, Value

        offset, value = request.offsets[0], Value(int(active))
        if channel.name in self._driven:
            request.set_value(offset, value)
            return
        # The direction and the level change in one step, so the line shows no glitch.
        settings = LineSettings(
            direction=Direction.OUTPUT, active_low=channel.options.active_low, output_value=value
        )
        request.reconfigure_lines({offset: settings})
        self._driven.add(channel.name)
