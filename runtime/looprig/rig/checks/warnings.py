"""What is allowed in a rig file or a command, but is probably not what was meant."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from looprig.blocks.angles import nearest_turn
from looprig.choices import listed
from looprig.engine.commands import Change
from looprig.rig.build.plants import filter_gain
from looprig.rig.build.scaling import span_of
from looprig.rig.channels import (
    by_channel,
    controlled,
    input_channels,
    loop_names,
    output_channels,
    split_setting,
)
from looprig.rig.checks.sequence_flow import opening_changes, sequence_warnings
from looprig.rig.columns import owner_of
from looprig.rig.graph import reached
from looprig.rig.model import Rig
from looprig.rig.tables.curves import PointsTable

_MOST_NAMED = 5


def rig_warnings(rig: Rig, hardware: bool = True) -> list[str]:
    """The warnings for a rig and its programs. Without ``hardware``, no output is real."""
    found = [*_at_the_start(rig), *_in_the_schedule(rig), *_turning_tables(rig)]
    found += sequence_warnings(rig, partial(_set_out_of_reach, rig))
    if hardware:
        found += _simulated_inputs(rig)
    return list(dict.fromkeys(found))


def change_warnings(
    rig: Rig, changes: Sequence[Change], loops: Mapping[str, Mapping[str, Any]]
) -> list[str]:
    """The warnings for one command to a live run.

    ``loops`` is that part of the run's status, with each loop's ``selected_mode`` and ``target``.
    """
    automatic = {
        name
        for name, table in (rig.loops | rig.coupled).items()
        if loops[name].get("selected_mode", table.mode) == "auto"
    }
    targets = {c: v for n, loop in loops.items() for c, v in by_channel(n, loop, "target").items()}
    unset = {n for n in _without_setpoint(rig) if targets[n] == _starting_setpoint(rig, n)}
    return _follow(rig, changes, automatic, unset)


def _turning_tables(rig: Rig) -> Iterator[str]:
    """A sensor's curve rises or falls throughout, so a turn is most likely a typing error."""
    for name, signal in rig.inputs.items():
        if isinstance(signal.convert, PointsTable) and (
            points := sorted(signal.convert.points or [])
        ):
            overall = points[-1][1] - points[0][1]
            for (x, y), (next_x, next_y) in pairwise(points):
                if (next_y - y) * overall < 0:
                    yield (
                        f"the calibration table of {name} turns back between the readings {x:g} "
                        f"and {next_x:g}, from {y:g} to {next_y:g}; check those points"
                    )
                    break


def _at_the_start(rig: Rig) -> Iterator[str]:
    first = {c.name: c for tick, changes in rig.schedule if not tick for c in changes}
    first |= {c.name: c for c in opening_changes(rig)}
    modes: dict[str, object] = {n: loop.mode for n, loop in (rig.loops | rig.coupled).items()}
    modes |= {change.target: change.value for change in first.values() if change.key == "mode"}
    given = _given_setpoints(first.values())
    for name in _without_setpoint(rig):
        if modes[owner_of(name)] == "auto" and name not in given:
            yield _no_setpoint(rig, name)
    for name in input_channels(rig):
        if (setpoint := controlled(rig, name).setpoint) is not None:
            yield from _out_of_reach(rig, name, setpoint)
    for name, parameter in rig.parameters.items():
        yield from _set_out_of_reach(rig, name, parameter.value)
    for name, loop in rig.loops.items():
        if loop.manual is not None and loop.mode == "manual":
            yield from _set_out_of_reach(rig, f"{name}.manual", loop.manual)


def _in_the_schedule(rig: Rig) -> Iterator[str]:
    automatic = {name for name, loop in (rig.loops | rig.coupled).items() if loop.mode == "auto"}
    unset = set(_without_setpoint(rig))
    setpoints = {name: _starting_setpoint(rig, name) for name in input_channels(rig)}
    by_tick: dict[int, list[Change]] = {}
    for tick, changes in rig.schedule:
        by_tick.setdefault(tick, []).extend(changes)
    for tick, changes in by_tick.items():
        # What the first tick leaves without a setpoint has been reported with the start.
        found = _follow(rig, changes, automatic, unset if tick else set())
        unset -= _given_setpoints(changes)
        for change in changes:
            if split_setting(change.name)[1] == "setpoint":
                found += _excited_out_of_reach(rig, change, setpoints)
        yield from (f"at t = {tick * rig.period:.10g} s in the schedule, {text}" for text in found)


def _follow(rig: Rig, changes: Sequence[Change], automatic: set[str], unset: set[str]) -> list[str]:
    """The warnings for one tick's changes. ``automatic`` is brought up to date."""
    modes = {change.target: change.value for change in changes if change.key == "mode"}
    started = [name for name, mode in modes.items() if mode == "auto" and name not in automatic]
    automatic.difference_update(modes)
    automatic.update(name for name, mode in modes.items() if mode == "auto")
    given = _given_setpoints(changes)
    channels = [channel for name in started for channel in input_channels(rig, name)]
    found = [_no_setpoint(rig, name) for name in channels if name in unset and name not in given]
    for change in changes:
        name = change.target
        if not isinstance(change.value, float):
            continue
        if split_setting(change.name)[1] == "manual" and name in automatic:
            found.append(
                f"{change.name} has no effect while {name} is in auto; "
                f"set {name}.mode to manual together with it"
            )
        else:
            found += _set_out_of_reach(rig, change.name, change.value)
    return found


def _given_setpoints(changes: Iterable[Change]) -> set[str]:
    """The channels that get one. A test signal gives none: it only moves the setpoint about."""
    numbers = (split_setting(c.name) for c in changes if isinstance(c.value, float))
    return {channel for channel, key in numbers if key == "setpoint"}


def _without_setpoint(rig: Rig) -> list[str]:
    """An inner loop needs none, since its outer loop gives it."""
    given = {name for name, formulas in rig.formulas.items() if "setpoint" in formulas}
    return [
        name
        for name in input_channels(rig)
        if controlled(rig, name).setpoint is None
        and name not in given
        and not rig.graph.driver(name)
    ]


def _starting_setpoint(rig: Rig, name: str) -> float:
    held = controlled(rig, name)
    setpoint = held.operating_point if held.setpoint is None else held.setpoint
    return min(max(setpoint, held.limits[0]), held.limits[1])


def _no_setpoint(rig: Rig, name: str) -> str:
    measured = controlled(rig, name).input
    target = _with_unit(_starting_setpoint(rig, name), rig.inputs[measured].unit)
    return (
        f"{owner_of(name)} is in auto with no setpoint, so it drives {measured} toward {target}; "
        "give it a setpoint"
    )


def _excited_out_of_reach(rig: Rig, change: Change, setpoints: dict[str, float]) -> list[str]:
    """The warnings for a test signal on a setpoint. ``setpoints`` is brought up to date."""
    name, signal = split_setting(change.name)[0], change.value
    if isinstance(signal, float):
        setpoints[name] = signal
    if not isinstance(signal, dict):
        return []
    sides = (1,) if signal["type"] == "step" else (1, -1)
    low, high = controlled(rig, name).limits
    peaks = [min(max(setpoints[name] + side * signal["amplitude"], low), high) for side in sides]
    if "for" not in signal:
        setpoints[name] = peaks[0]
    return [text for peak in peaks for text in _out_of_reach(rig, name, peak)]


def _set_out_of_reach(rig: Rig, name: str, value: float) -> Iterator[str]:
    """For a settable name: a setpoint, an outer loop's manual value, or a parameter."""
    channel, key = split_setting(name)
    if name in rig.parameters:
        for loop in rig.loops:
            formula = rig.formulas.get(loop, {}).get("setpoint")
            # Only where the setpoint is this parameter and nothing else.
            if formula and formula.root.name == name:
                low, high = controlled(rig, loop).limits
                yield from _out_of_reach(rig, loop, min(max(value, low), high))
    elif channel and key == "setpoint":
        yield from _out_of_reach(rig, channel, value)
    elif key == "manual" and channel in rig.loops and (inner := rig.graph.inner_loop(channel)):
        yield from _out_of_reach(rig, inner, value)


def _out_of_reach(rig: Rig, loop: str, setpoint: float) -> list[str]:
    channel = controlled(rig, loop)
    name, wrap = channel.input, channel.wrap
    signal, gain = rig.inputs[name], filter_gain(rig, name)
    if gain is None:
        return []
    # Trips, valid and range apply ahead of the filters, and the setpoint behind them.
    value, trip, passed = setpoint / gain, signal.trip, []
    if trip and trip.above is not None and value >= trip.above:
        passed.append(f"at or beyond the trip of {name} above {trip.above:.10g}")
    if trip and trip.below is not None and value <= trip.below:
        passed.append(f"at or beyond the trip of {name} below {trip.below:.10g}")
    scale = "converted range" if signal.convert else "range"
    for kind, ends in (("valid", signal.valid), (scale, span_of(rig, name))):
        # An angle may be held on any turn.
        held = nearest_turn(value, sum(ends) / 2, wrap) if ends and wrap else value
        if ends and not min(ends) <= held <= max(ends):
            passed.append(f"beyond {name}'s {kind} = [{ends[0]:.10g}, {ends[1]:.10g}]")
    if not passed:
        return []
    return [
        f"the setpoint {_with_unit(setpoint, signal.unit)} of {loop} is {', and '.join(passed)}, "
        "so the loop cannot be expected to hold it"
    ]


def _simulated_inputs(rig: Rig) -> Iterator[str]:
    real = [name for name in rig.outputs if rig.device_of(name).driver]
    simulated = {
        name for name in rig.inputs if not rig.device_of(name).driver
    } - rig.computed.keys()
    if not real or not simulated:
        return
    driving, guarding = _readers(rig)
    for name in rig.inputs:
        if name not in simulated:
            continue
        driven = reached([name], driving.__getitem__)
        guards = {output for part in {name, *driven} for output in guarding.get(part, ())}
        guarded = guards | reached(guards, driving.__getitem__)
        roles = [
            f"{verb} the real output{'s' * (len(outputs) > 1)} {listed(outputs, _MOST_NAMED)}"
            for verb, touched in (("drives", driven), ("guards", guarded))
            if (outputs := [output for output in real if output in touched])
        ]
        if roles:
            yield (
                f"{name} is simulated, since it is on no real device, but it "
                f"{' and '.join(roles)}; give it a device if it should be measured"
            )


def _readers(rig: Rig) -> tuple[dict[str, set[str]], dict[str, set[str]]]:
    """For each part, what it drives directly and what it guards. No way leads through a plant."""
    graph = rig.graph
    driving: dict[str, set[str]] = defaultdict(set)
    guarding: dict[str, set[str]] = defaultdict(set)
    for name in loop_names(rig):
        driving[name].update(output_channels(rig, name).values())
        for source in graph.inputs_of(name):
            driving[source].add(name)
    for name, formulas in rig.formulas.items():
        for role in formulas:
            for source in graph.read_by(name, [role]):
                (guarding if role == "permit" else driving)[source].add(name)
    for name, signal in rig.inputs.items():
        if signal.trip:
            guarding[name].update(signal.trip.outputs or rig.outputs)
    return driving, guarding


def _with_unit(value: float, unit: str) -> str:
    return f"{value:.10g} {unit}".rstrip()
