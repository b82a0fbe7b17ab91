"""How a rig's plants hang together: chains, sums and disturbance paths, as one linear system."""

from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np

from looprig.errors import InputError
from looprig.lti.statespace import Matrices
from looprig.rig.model import Rig
from looprig.rig.plants import LinearModel

# One input or output of a plant: its name, and the position in its list.
Terminal = tuple[str, int]
# A plant as it is seen from downstream: its name, and the delay on the way from it.
_View = tuple[str, float]


def source_of(rig: Rig, name: str) -> str:
    """The signal that a plant's ``input`` means. A plant's own name stands for its output."""
    return rig.plants[name].output[0] if name in rig.plants else name


def producers(rig: Rig) -> dict[str, list[Terminal]]:
    """The plant outputs that add up to each signal."""
    found: dict[str, list[Terminal]] = {}
    for name, plant in rig.plants.items():
        for position, signal in enumerate(plant.output):
            found.setdefault(signal, []).append((name, position))
    return found


def upstream_first(rig: Rig) -> list[str]:
    made_by = producers(rig)
    feeds = {
        name: [up for source in plant.input for up, _ in made_by.get(source_of(rig, source), [])]
        for name, plant in rig.plants.items()
    }
    try:
        return list(TopologicalSorter(feeds).static_order())
    except CycleError as error:
        ring = " → ".join(error.args[1])
        raise InputError(f"{ring} feed each other; write them as one state-space plant") from None


@dataclass(frozen=True)
class Group:
    """Continuous plants that feed each other, joined so that they can be sampled exactly.

    All delays are moved to the inputs. An input is what a plant gets from outside the group,
    which is constant between ticks, and an output is one plant's deviation.
    """

    matrices: Matrices
    inputs: list[tuple[Terminal, float]]
    outputs: list[Terminal]


class Chains:
    """Joins the continuous models among ``models``. Other plants see, and give, held samples."""

    def __init__(self, rig: Rig, models: dict[str, LinearModel]) -> None:
        self._models = {name: model for name, model in models.items() if model.period is None}
        self._order = [name for name in upstream_first(rig) if name in self._models]
        made_by = producers(rig)
        # For each plant input, the plant outputs that reach it between the ticks too.
        self.joined: dict[Terminal, list[Terminal]] = {}
        unstable: set[str] = set()
        for name in self._order:
            model = self._models[name]
            if (np.linalg.eigvals(model.matrices.a).real > 1e-9).any():
                unstable.add(name)
            for position, source in enumerate(rig.plants[name].input):
                ups = [
                    up for up in made_by.get(source_of(rig, source), []) if up[0] in self._models
                ]
                # Behind a delay a plant is simulated twice, and unstable twins drift apart.
                ups = [up for up in ups if not (model.delay and up[0] in unstable)]
                self.joined[name, position] = ups
                if any(up in unstable for up, _ in ups):
                    unstable.add(name)

    def groups(self) -> list[Group]:
        member_sets: list[set[str]] = []
        for name in self._order:
            linked = {name} | {up for up, _ in self._upstream(name)}
            touching = [members for members in member_sets if members & linked]
            member_sets = [members for members in member_sets if not members & linked]
            member_sets.append(linked.union(*touching))
        return [self._join([n for n in self._order if n in members]) for members in member_sets]

    def _upstream(self, name: str) -> list[Terminal]:
        width = self._models[name].matrices.b.shape[1]
        return [up for position in range(width) for up in self.joined.get((name, position), [])]

    def _join(self, names: list[str]) -> Group:
        delays: dict[str, set[float]] = {name: {0.0} for name in names}
        for name in reversed(names):
            for up, _ in self._upstream(name):
                delays[up] |= {delay + self._models[name].delay for delay in delays[name]}
        views = [(name, delay) for name in names for delay in sorted(delays[name])]
        parts = [self._models[name].matrices for name, _ in views]
        states, width = sum(len(part.a) for part in parts), sum(p.b.shape[1] for p in parts)

        # Every row below weighs the states and then the inputs of the whole group.
        cells = np.eye(states + width)
        derivatives = np.zeros((0, states + width))
        seen: dict[_View, np.ndarray] = {}
        inputs: list[tuple[Terminal, float]] = []
        for (name, delay), part in zip(views, parts, strict=True):
            total_delay = delay + self._models[name].delay
            state = cells[len(derivatives) : len(derivatives) + len(part.a)]
            drive = cells[states + len(inputs) :][: part.b.shape[1]].copy()
            for position in range(len(drive)):
                inputs.append(((name, position), total_delay))
                for up, port in self.joined.get((name, position), []):
                    drive[position] += seen[up, total_delay][port]
            derivatives = np.vstack([derivatives, part.a @ state + part.b @ drive])
            seen[name, delay] = part.c @ state + part.d @ drive
        shown = np.vstack([seen[name, 0.0] for name in names])
        outputs = [(name, port) for name in names for port in range(len(seen[name, 0.0]))]
        a, b = np.hsplit(derivatives, [states])
        c, d = np.hsplit(shown, [states])
        return Group(Matrices(a, b, c, d), inputs, outputs)
