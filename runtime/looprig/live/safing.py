"""Puts the outputs in their safe state, each device in a thread of its own."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial

from looprig.engine.link import STUCK, Link
from looprig.errors import WriteRefusedError, describe_crash
from looprig.live.side_by_side import on_each_device
from looprig.rig.assembly import Assembly
from looprig.rig.model import Rig
from looprig.rig.scaling import safe_of

# Long enough for a board that reboots when its port is opened.
_PATIENCE_S = 12.0


def finish_safely(assembly: Assembly, tick: int, waiting: Callable[[], None]) -> dict[str, str]:
    """Write the safe values through a running engine's links, and close them."""
    writes = []
    for port in assembly.engine.ports:
        if port.name in assembly.links:
            for output in port.outputs:
                output.go_safe()
            writes.append((assembly.links[port.name], [out.emit(tick) for out in port.outputs]))
    return _write_last(assembly.rig, writes, waiting)


def rescue(
    rig: Rig,
    devices: Collection[str],
    positions: Mapping[str, float],
    waiting: Callable[[], None] = lambda: None,
) -> dict[str, str]:
    """Open devices anew, and write their safe values. Outputs that hold are left alone.

    ``positions`` says where incremental outputs stand; they cannot be made safe without.
    """
    writes, unsafe = [], {}
    for name in devices:
        device, values = rig.devices[name], {}
        for channel in device.setup.outputs:
            safe, steps = safe_of(rig, channel.name), rig.outputs[channel.name].incremental
            if channel.safe is not None:
                values[channel.name] = channel.safe
            elif safe is not None and steps and channel.name in positions:
                values[channel.name] = float(round((safe - positions[channel.name]) / steps.step))
            elif safe is not None:
                unsafe[channel.name] = "its position is not known"
        if device.driver and values:
            outputs = tuple(channel for channel in device.setup.outputs if channel.name in values)
            try:
                link = Link(device.driver(replace(device.setup, outputs=outputs)))
            except Exception as error:
                unsafe |= dict.fromkeys(values, describe_crash(error))
            else:
                writes.append((link, list(values.values())))
    return unsafe | _write_last(rig, writes, waiting)


def rescue_stuck(rig: Rig, unsafe: Mapping[str, str]) -> dict[str, str]:
    """Try again the devices that a hung driver held. Returns what is unsafe after that."""
    stuck = {rig.device_of(name).setup.name for name in unsafe if unsafe[name].startswith(STUCK)}
    others = {n: why for n, why in unsafe.items() if rig.device_of(n).setup.name not in stuck}
    return others | rescue(rig, stuck, positions={})


def _write_last(
    rig: Rig, writes: list[tuple[Link, list[float]]], waiting: Callable[[], None]
) -> dict[str, str]:
    """Returns the outputs that could not be made safe, and why."""
    jobs = {
        link.setup.name: partial(link.finish, values, _PATIENCE_S) if values else link.close
        for link, values in writes
    }
    failures = on_each_device(jobs, _PATIENCE_S, waiting)
    unsafe = {}
    for link, _ in writes:
        error = failures.get(link.setup.name)
        for position, channel in enumerate(link.setup.outputs):
            accepted = isinstance(error, WriteRefusedError) and position not in error.positions
            if error and not accepted and safe_of(rig, channel.name) is not None:
                unsafe[channel.name] = describe_crash(error)
    return unsafe
