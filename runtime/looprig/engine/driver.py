"""The interface that a driver plugin implements."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar


@dataclass(frozen=True)
class Channel:
    """One input or output of a device."""

    name: str
    # The signal's own keys, ``channel`` among them, as the driver's InputOptions or OutputOptions.
    options: Any
    # An output's safe value as a raw number, for a device with a watchdog. None means "hold".
    safe: float | None = None
    # An output that is sent steps, not a level. Sending a value twice moves it twice.
    incremental: bool = False


@dataclass(frozen=True)
class DeviceSetup:
    """What the rig file says about one device. Durations are in seconds."""

    name: str
    # The device's own keys, as the driver's Options.
    options: Any
    inputs: tuple[Channel, ...]
    outputs: tuple[Channel, ...]
    period: float
    timeout: float
    max_age: float


class Driver:
    """Moves raw numbers to and from one device. Scaling, limits and reconnection are not its job.

    Raise ``DeviceError`` or ``OSError`` when the link fails, after ``setup.timeout`` at the latest.
    The runtime then tries ``read`` again off the tick, and after that ``close`` and ``open``. Any
    other exception ends the run. Calls never overlap, but may come from different threads.
    """

    # Subclasses of ``looprig.Table`` for the keys of the device, of an input and of an output.
    # None accepts no device keys, and a ``channel`` of any text or number.
    Options: ClassVar[Any] = None
    InputOptions: ClassVar[Any] = None
    OutputOptions: ClassVar[Any] = None

    # Why the latest read gave NaN, where the driver knows. It goes into the fault event.
    problem: str = ""
    # For ``probe``, of a device that sends unasked: the fewest seconds between fresh samples.
    sample_interval: float = 0.0

    def __init__(self, setup: DeviceSetup) -> None:
        """Touch no hardware here. Raise ``ValueError`` for a setup that cannot work."""
        self.setup = setup

    @classmethod
    def codes(cls, options: Any) -> tuple[int, int] | None:
        """The lowest and highest value of a channel that carries whole numbers, else None."""
        return None

    def claims(self) -> Sequence[str]:
        """What no second run may use at the same time, such as a serial port."""
        return ()

    def open(self) -> None:
        """Connect, and return once the device is ready. Change no output."""

    def read(self, tick: int) -> Sequence[float]:
        """One raw value for each of ``setup.inputs``. NaN marks a bad sample."""
        return []

    def write(self, values: Sequence[float]) -> None:
        """Send one finite raw value for each of ``setup.outputs``, and feed any watchdog.

        Raise ``WriteRefusedError`` when only some of them failed.
        """

    def read_back(self) -> Sequence[float]:
        """The raw values that the outputs have now. NaN where the device cannot tell."""
        return [math.nan] * len(self.setup.outputs)

    def close(self) -> None:
        """Let go of the device. This may be called when it is not open."""
