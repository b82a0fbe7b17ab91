"""The signal graph: what each part of a rig depends on, and in which stage of a tick it is made."""

from collections.abc import Callable, Collection, Iterable, Mapping
from enum import IntEnum
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

from looprig.formulas import Formula
from looprig.rig.columns import owner_of
from looprig.rig.tables.loops import CoupledLoopTable, LoopTable
from looprig.rig.tables.plants import PlantTable
from looprig.rig.tables.signals import InputTable, OutputTable

_Node = TypeVar("_Node")
_Step = Callable[[_Node], Iterable[_Node]]


def reached(starts: Iterable[_Node], step: _Step[_Node]) -> set[_Node]:
    """All that lies one or more steps from these, in any graph."""
    found, fresh = set[_Node](), set(starts)
    while fresh := {end for start in fresh for end in step(start)} - found:
        found |= fresh
    return found


class TickStage(IntEnum):
    """In the order of a tick. The plants move between two ticks."""

    READ = 1
    COMPUTE = 2
    CONTROL = 3
    OUTPUT_FORMULAS = 4
    PLANTS = 5


class RingError(ValueError):
    """Parts of one stage that each need the next."""

    def __init__(self, ring: list[str]) -> None:
        self.ring = ring
        remedy = (
            "put previous(...) around one of these names, to use its value from the tick before"
        )
        super().__init__(f"{' → '.join(ring)} is circular; {remedy}")


# The formulas that make a part's value. The others set its gains and limits, or guard it.
_MAKING_ROLES = ("formula", "setpoint")


class SignalGraph:
    """Its nodes are the names of inputs, outputs, loops and plants, and signals between plants.

    An edge leads from a source to what is made from it. A loop's sources are the inputs that it
    reads and what gives its setpoint. While a rig file is being checked, the graph may
    name parts that do not exist.
    """

    def __init__(
        self,
        inputs: Mapping[str, InputTable],
        outputs: Mapping[str, OutputTable],
        loops: Mapping[str, LoopTable],
        plants: Mapping[str, PlantTable],
        formulas: Mapping[str, Mapping[str, Formula]],
        coupled: Mapping[str, CoupledLoopTable],
    ) -> None:
        self._coupled = coupled
        self._formulas = formulas
        self._inputs = inputs
        self._outputs = outputs
        self._loops = loops
        self._plants = plants
        self._drivers: dict[str, str] = {}
        self._controlling: dict[str, list[str]] = {}
        for name, loop in loops.items():
            self._drivers.setdefault(loop.output, name)
            self._controlling.setdefault(loop.input, []).append(name)
        for name, table in self._coupled.items():
            for output in table.outputs:
                self._drivers.setdefault(output, name)

    def measured(self, loop: str) -> str:
        """The input that a loop controls."""
        return self._loops[loop].input

    def driven(self, loop: str) -> str:
        """The output that a loop moves, or the inner loop whose setpoint it gives."""
        return self._loops[loop].output

    def inputs_of(self, loop: str) -> list[str]:
        """All that a loop reads: its measurement, and then any disturbance."""
        if loop in self._coupled:
            return self._coupled[loop].inputs
        forward = self._loops[loop].feedforward
        return [self.measured(loop), *([forward.input] if forward else [])]

    def driver(self, name: str) -> str | None:
        """The loop that drives this output or inner loop."""
        return self._drivers.get(name)

    def inner_loop(self, loop: str) -> str | None:
        driven = self.driven(loop)
        return driven if driven in self._loops else None

    def controlling(self, signal: str) -> list[str]:
        """The loops whose measurement this input is."""
        return self._controlling.get(signal, [])

    def coupled_on(self, signal: str) -> list[str]:
        """The coupled loops that have this input among their measurements."""
        return [name for name, table in self._coupled.items() if signal in table.inputs]

    def is_loop(self, name: str) -> bool:
        return name in self._loops or name in self._coupled

    def wrap_of(self, signal: str) -> float:
        """The period of an input that a loop takes for an angle, or else 0."""
        return max(
            (self._loops[name].wrap or 0.0 for name in self.controlling(signal)), default=0.0
        )

    def late_inputs(self) -> list[str]:
        """In order, the computed inputs and the thermocouples that wait for a cold junction."""
        needed: dict[str, list[str]] = {}
        for name, table in self._inputs.items():
            if table.formula:
                needed[name] = self._made_from(name, False)
            elif table.convert and (junction := table.convert.junction_input):
                needed[name] = [junction]
        return _in_order(needed, {name: self.read_by(name, ["formula"]) for name in needed})

    def chain(self, loop: str) -> list[str]:
        """This loop, the loops inside it, and last the output that they move."""
        names: dict[str, None] = {}
        while loop in self._loops and loop not in names:
            names[loop] = None
            loop = self.driven(loop)
        return [*names, loop]

    def outer_loops(self, name: str) -> list[str]:
        """The loops around this loop or output, from the nearest outward."""
        found = [name]
        while (outer := self.driver(found[-1])) is not None:
            found.append(outer)
        return found[1:]

    def stage(self, name: str) -> TickStage:
        computed = "formula" in self._formulas.get(name, {})
        if name in self._inputs:
            return TickStage.COMPUTE if computed else TickStage.READ
        if self.is_loop(name) or name in self._outputs:
            return TickStage.OUTPUT_FORMULAS if computed else TickStage.CONTROL
        return TickStage.PLANTS

    def read_by(self, name: str, roles: Collection[str], delayed: bool = True) -> list[str]:
        """The parts and parameters that a part's formulas in these roles read.

        Without ``delayed``, not those that they read through ``previous`` alone.
        """
        formulas = [f for role, f in self._formulas.get(name, {}).items() if role in roles]
        return list(dict.fromkeys(owner_of(n) for f in formulas for n in f.names(delayed)))

    def moved_by_formulas(self, loop: str) -> tuple[list[str], list[str]]:
        """The outputs, and the loops, whose formulas pass on this loop's demand."""
        moved: dict[str, None] = {}
        waiting = [loop, self.driven(loop)]
        while waiting:
            source = waiting.pop()
            for name in self.consumers(source):
                if name not in moved and source in self.read_by(name, _MAKING_ROLES, False):
                    moved[name] = None
                    waiting += [name] if name in self._outputs else []
        return [n for n in moved if n in self._outputs], [n for n in moved if n in self._loops]

    def sources(self, name: str) -> list[str]:
        """What this part is made from directly."""
        return self._sources.get(name, [])

    def consumers(self, name: str) -> list[str]:
        return self._consumers.get(name, [])

    def in_order(self, stage: TickStage) -> list[str]:
        """The parts of a stage, each after those of its sources that are in the same stage."""
        parts = (*self._inputs, *self._loops, *self._coupled, *self._outputs, *self._plants)
        members = [name for name in parts if self.stage(name) == stage]
        needed = {name: self._made_from(name, False) for name in members}
        # A gain, a limit or a `previous` may close a ring, and is then seen a tick late.
        roles = {role for formulas in self._formulas.values() for role in formulas}
        wanted = {name: self.read_by(name, roles - {"permit", "track"}) for name in members}
        return _in_order(needed, wanted)

    def permits_in_order(self) -> list[str]:
        """The outputs with a permit. Two may guard each other; the file's order then decides."""
        guarded = [name for name in self._outputs if "permit" in self._formulas.get(name, {})]
        wanted = {name: self.read_by(name, ["permit"]) for name in guarded}
        return _in_order({name: [] for name in guarded}, wanted)

    def downstream(self, names: Iterable[str], closed: Collection[str] | None = None) -> set[str]:
        """All that these move, one or more steps away. Of the loops, only ``closed`` take part."""
        return self._walk(names, self.consumers, closed)

    def upstream(self, names: Iterable[str], closed: Collection[str] | None = None) -> set[str]:
        """All that moves these, one or more steps away."""
        return self._walk(names, self.sources, closed)

    def connected(self, name: str) -> set[str]:
        """All that is linked to this part, in whichever direction."""
        return reached([name], lambda part: self.sources(part) + self.consumers(part))

    def _walk(
        self, starts: Iterable[str], step: _Step[str], closed: Collection[str] | None
    ) -> set[str]:
        def takes_part(name: str) -> bool:
            return closed is None or name in closed or not self.is_loop(name)

        return reached(starts, lambda name: filter(takes_part, step(name)))

    def _made_from(self, name: str, delayed: bool) -> list[str]:
        """Its sources within the tick."""
        inputs = self.inputs_of(name) if self.is_loop(name) else []
        driver = [self._drivers[name]] if name in self._drivers else []
        return [*inputs, *driver, *self.read_by(name, _MAKING_ROLES, delayed)]

    @cached_property
    def _sources(self) -> dict[str, list[str]]:
        parts = (*self._loops, *self._coupled, *self._drivers, *self._formulas)
        found = {name: self._made_from(name, True) for name in parts}
        for name, plant in self._plants.items():
            # As another plant's input, a plant's name stands for its first output.
            found[name] = [
                self._plants[source].output[0] if source in self._plants else source
                for source in plant.input
            ]
            for signal in plant.output:
                found.setdefault(signal, []).append(name)
        return found

    @cached_property
    def _consumers(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name, sources in self._sources.items():
            for source in sources:
                found.setdefault(source, []).append(name)
        return found


def _in_order(needed: dict[str, list[str]], wanted: dict[str, list[str]]) -> list[str]:
    """Each name after those that it needs, and after those that it wants where no ring forbids."""
    before = {name: [s for s in sources if s in needed] for name, sources in needed.items()}
    try:
        order = _sorted(before)
    except CycleError as error:
        raise RingError(error.args[1]) from None
    if not any(wanted.values()):
        return order
    for name, sources in wanted.items():
        for source in sources:
            is_new = source in before and source not in (name, *before[name])
            if is_new and name not in reached([source], before.__getitem__):
                before[name].append(source)
    return _sorted(before)


def _sorted(before: dict[str, list[str]]) -> list[str]:
    # The sorter keeps the order of the file among names that it has met in that order.
    sorter = TopologicalSorter(dict.fromkeys(before, ()))
    for name, sources in before.items():
        sorter.add(name, *sources)
    return list(sorter.static_order())
