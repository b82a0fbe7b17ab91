"""Helpers for the values that a driver reads and writes."""

import math
from collections.abc import Hashable, Iterable, Sequence

from looprig.engine.devices.driver import DeviceSetup, Driver
from looprig.errors import WriteRefusedError

LARGEST_FLOAT32 = 3.4028234663852886e38


def require_distinct(channels: Iterable[Hashable]) -> None:
    """Raises ``ValueError`` for a channel that the rig file gives to two signals."""
    seen = set()
    for channel in channels:
        if channel in seen:
            raise ValueError(f"the channel {channel} is used twice; give it to one signal")
        seen.add(channel)


def note_problems(driver: Driver, samples: Sequence[tuple[float, str]]) -> list[float]:
    """Each sample is a value and "", or NaN and the reason. Returns the values."""
    driver.input_problems = {at: reason for at, (_, reason) in enumerate(samples) if reason}
    return [value for value, _ in samples]


def require_finite(values: Sequence[float]) -> None:
    if not all(map(math.isfinite, values)):
        raise WriteRefusedError("a value is not a finite number", range(len(values)))


def all_safe(setup: DeviceSetup, values: Sequence[float]) -> bool:
    """Whether each output is at its safe value. Such a write may be the last of the run."""
    pairs = zip(setup.outputs, values, strict=True)
    return all(channel.safe is None or channel.safe == value for channel, value in pairs)
