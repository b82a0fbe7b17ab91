"""Which of a rig's parts a loop's signal passes on its way round."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from looprig.design.frame import NotAnalysableError
from looprig.rig.model import Rig
from looprig.rig.network import source_of
from looprig.rig.plants import DiscreteModel


@dataclass(frozen=True)
class Circuit:
    """``loops`` has the outer ones first. ``ticks`` is the common period of all the parts."""

    loops: list[str]
    inputs: list[str]
    outputs: list[str]
    plants: list[str]
    ticks: int


def runs_in_auto(rig: Rig, name: str) -> bool:
    """Whether the rig file itself ever puts the loop in auto."""
    return rig.loops[name].mode == "auto" or any(
        (change.target, change.key, change.value) == (name, "mode", "auto")
        for _, changes in rig.schedule
        for change in changes
    )


def outer_loops(rig: Rig, name: str) -> list[str]:
    return [other for other in rig.loops if name in rig.chain(other)[1:]]


def find_circuit(rig: Rig, name: str, outer_closed: bool = False) -> Circuit:
    """The loops inside this one are closed, and so are the others that run in auto."""
    closed = {other for other in rig.loops if runs_in_auto(rig, other)}
    if not outer_closed:
        closed -= set(outer_loops(rig, name))
    edges = _edges(rig, closed | set(rig.chain(name)[:-1]))
    downstream = _reached(name, edges)
    if rig.loops[name].input not in downstream:
        ends = f"{rig.chain(name)[-1]} to {rig.loops[name].input}"
        raise NotAnalysableError(f"no plant leads from {ends}; add one, or run `looprig identify`")
    members = downstream & _reached(name, [(end, start) for start, end in edges])
    loops, inputs, outputs, plants = (
        [part for part in section if part in members]
        for section in (rig.loops, rig.inputs, rig.outputs, rig.plants)
    )
    models = [rig.plants[plant].model for plant in plants]
    periods = [rig.loop_period(loop) for loop in loops]
    periods += [rig.device_of(signal).setup.period for signal in inputs + outputs]
    periods += [model.period or rig.period for model in models if isinstance(model, DiscreteModel)]
    loops.sort(key=lambda loop: -len(rig.chain(loop)))
    return Circuit(loops, inputs, outputs, plants, math.lcm(*map(rig.ticks, periods)))


def _edges(rig: Rig, closed: Collection[str]) -> list[tuple[str, str]]:
    edges = []
    for name in closed:
        loop = rig.loops[name]
        edges += [(loop.input, name), (name, loop.output)]
        if loop.feedforward:
            edges.append((loop.feedforward.input, name))
    for name, plant in rig.plants.items():
        edges += [(source_of(rig, source), name) for source in plant.input]
        edges += [(name, signal) for signal in plant.output]
    return edges


def _reached(start: str, edges: list[tuple[str, str]]) -> set[str]:
    reached: set[str] = set()
    fresh = {start}
    while fresh:
        fresh = {end for begin, end in edges if begin in fresh} - reached
        reached |= fresh
    return reached
