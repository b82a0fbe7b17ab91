"""Waits, before a run begins, for the devices that have a ``wait`` and are absent."""

import time
from collections.abc import Callable, Collection

from looprig.durations import format_duration
from looprig.engine.devices.reconnecting import STUCK, ReconnectingDriver
from looprig.errors import DeviceError, describe_crash
from looprig.live.loop.safing import abandon_start, rescue
from looprig.live.loop.side_by_side import open_each
from looprig.rig.model import Rig

_PAUSE_S = 0.5


def await_devices(
    rig: Rig,
    say: Callable[[str], None],
    show_life: Callable[[], None],
    stopped: Callable[[], bool],
) -> None:
    """Return once they all open. Raises ``DeviceError`` when one's time is up, or on a stop."""
    began = time.monotonic()
    real = {name: device for name, device in rig.devices.items() if device.driver}
    absent = _absent(rig, [name for name, device in real.items() if device.wait], show_life)
    for name, error in absent.items():
        time_given = format_duration(real[name].wait)
        say(f"waiting up to {time_given} for {name}: {describe_crash(error)}\n")
    present: set[str] = set()
    while absent:
        # A run that died may have left the others on, and the wait may be long.
        arrived = real.keys() - absent.keys() - present
        rescue(rig, arrived, {}, lambda news: show_life())
        present |= arrived
        for name, error in absent.items():
            waited = time.monotonic() - began
            hopeless = not isinstance(error, DeviceError | OSError) or str(error).startswith(STUCK)
            if hopeless or stopped() or waited >= real[name].wait:
                after = format_duration(round(waited, 1))
                raise DeviceError(f"cannot open {name}: {describe_crash(error)} (waited {after})")
        time.sleep(_PAUSE_S)
        absent = _absent(rig, absent, show_life)


def _absent(
    rig: Rig, names: Collection[str], show_life: Callable[[], None]
) -> dict[str, BaseException]:
    links = {name: ReconnectingDriver(rig.devices[name].new_driver()) for name in names}
    failures = open_each(links, show_life)
    for name in links.keys() - failures.keys():
        links.pop(name).close()
    abandon_start(rig, links, failures, lambda news: show_life())
    return failures
