"""Which of a rig's parts a loop's signal passes on its way round."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

from looprig.errors import NotAnalysableError
from looprig.rig.checks.sequence_flow import sequence_changes
from looprig.rig.model import Rig
from looprig.rig.tables.plants import DiscreteModel

_CUT_SECTIONS = ("inputs", "outputs", "loops", "plants")


@dataclass(frozen=True)
class Circuit:
    """``loops`` has the outer ones first. ``ticks`` is the common period of all the parts."""

    loops: list[str]
    inputs: list[str]
    outputs: list[str]
    plants: list[str]
    ticks: int
    coupled: list[str] = field(default_factory=list)


def loops_in_auto(rig: Rig) -> set[str]:
    """Those that the rig file itself ever puts in auto."""
    scheduled = [change for _, changes in rig.schedule for change in changes]
    scheduled += sequence_changes(rig)
    later = {
        change.target for change in scheduled if (change.key, change.value) == ("mode", "auto")
    }
    loops = rig.loops | rig.coupled
    return {name for name, loop in loops.items() if loop.mode == "auto" or name in later}


def has_formulas(rig: Rig, parts: Collection[str]) -> bool:
    """Whether a formula bears on the linear behaviour of these parts."""
    return any(rig.formulas.get(part, {}).keys() - {"permit", "track"} for part in parts)


def outer_loops(rig: Rig, name: str) -> list[str]:
    """The loops around this one, also those that give its setpoint through formulas."""
    found = [name, *rig.graph.outer_loops(name)]
    if any("setpoint" in rig.formulas.get(loop, {}) for loop in found):
        fed = {
            loop: [rig.graph.driven(loop), *rig.graph.moved_by_formulas(loop)[1]]
            for loop in rig.loops
        }
        for inner in found:
            found += [loop for loop in rig.loops if inner in fed[loop] and loop not in found]
    return found[1:]


def find_circuit(rig: Rig, name: str, opened: Collection[str]) -> Circuit:
    """The loops inside this one are closed, and so are those in auto that are not ``opened``."""
    graph, closed = rig.graph, _closed(rig, name, opened)
    downstream = graph.downstream([name], closed)
    if graph.measured(name) not in downstream:
        ends = f"{graph.chain(name)[-1]} to {graph.measured(name)}"
        raise NotAnalysableError(f"no plant leads from {ends}; add one, or run `looprig identify`")
    return _circuit_of(rig, downstream & graph.upstream([name], closed))


def coupled_circuit(rig: Rig, name: str) -> Circuit:
    """Of a coupled loop, with the other loops closed that run in auto."""
    graph, table, closed = rig.graph, rig.coupled[name], _closed(rig, name, ())
    members = graph.downstream([name], closed) & graph.upstream([name], closed)
    for signal in (*table.inputs, *table.outputs):
        if signal not in members:
            raise NotAnalysableError(
                f"no plant links {signal} to the loop's other side; add one, or run "
                "`looprig identify`"
            )
    return _circuit_of(rig, members)


def noise_circuit(rig: Rig, name: str, opened: Collection[str], noisy: set[str]) -> Circuit:
    """The loop's own circuit, and every part through which the ``noisy`` inputs reach it."""
    graph, closed = rig.graph, _closed(rig, name, opened)
    if has_formulas(rig, upstream := graph.upstream([name], closed)):
        return _circuit_of(rig, (graph.downstream([name, *noisy], closed) | noisy) & upstream)
    readers = [loop for loop in closed if noisy.intersection(graph.inputs_of(loop))]
    members = graph.downstream([name, *readers], closed) & upstream
    read = [noisy.intersection(graph.inputs_of(loop)) for loop in closed & members]
    return _circuit_of(rig, members.union(*read))


def separate_rigs(rig: Rig) -> dict[str, Rig]:
    """For each loop, the rig cut down to what is connected to it. For analysis only."""
    automatic = loops_in_auto(rig)
    part_of: dict[str, Rig] = {}
    # A gain's formula may read any part of the rig.
    uncut: set[str] = set()
    for name in rig.loops:
        if name not in part_of and name not in uncut:
            connected = rig.graph.connected(name)
            if has_formulas(rig, connected) or connected & rig.coupled.keys():
                uncut |= connected
                continue
            empty: dict[str, Any] = {key: {} for key in (*_CUT_SECTIONS, "coupled", "formulas")}
            part = replace(rig, schedule=[], **empty)
            part_of |= dict.fromkeys(connected, part)
    for section in _CUT_SECTIONS:
        for name, table in getattr(rig, section).items():
            if name in part_of:
                getattr(part_of[name], section)[name] = table
    for name in (automatic & rig.loops.keys()) - uncut:
        part_of[name].loops[name] = rig.loops[name].model_copy(update={"mode": "auto"})
    return {name: part_of.get(name, rig) for name in rig.loops}


def _closed(rig: Rig, name: str, opened: Collection[str]) -> set[str]:
    return loops_in_auto(rig).difference(opened).union([name], rig.graph.chain(name)[:-1])


def _circuit_of(rig: Rig, members: set[str]) -> Circuit:
    loops, coupled, inputs, outputs, plants = (
        [part for part in section if part in members]
        for section in (rig.loops, rig.coupled, rig.inputs, rig.outputs, rig.plants)
    )
    models = [rig.plants[plant].model for plant in plants]
    periods = [rig.loop_period(loop) for loop in loops + coupled]
    periods += [rig.device_of(signal).setup.period for signal in inputs + outputs]
    periods += [model.period or rig.period for model in models if isinstance(model, DiscreteModel)]
    loops.sort(key=lambda loop: -len(rig.graph.chain(loop)))
    return Circuit(loops, inputs, outputs, plants, math.lcm(*map(rig.ticks, set(periods))), coupled)
