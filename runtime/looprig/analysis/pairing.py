"""Bristol's relative gain array of a coupled plant, and the pairing that it suggests."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from looprig.errors import NotAnalysableError
from looprig.lti.arrays import Floats
from looprig.plants.network import producers, source_of
from looprig.rig.build.plants import linear_model
from looprig.rig.graph import reached
from looprig.rig.model import Rig

_MOST_SIGNALS = 32
# In rad/s. It stands for 0, where an integrator has no finite gain.
_SLOWEST = 1e-11
_SINGULAR = 1e8
# Within these, a relative gain leaves separate loops nearly to themselves.
_MILD = (0.67, 4.0)


@dataclass(frozen=True)
class RelativeGains:
    """``array`` has a row for each input and a column for each output, in the steady state.

    It is None where the outputs cannot set the inputs independently. ``pairing`` gives an output
    for each input, and is empty where no pairing has only positive relative gains.
    """

    inputs: list[str]
    outputs: list[str]
    array: Floats | None
    pairing: dict[str, str]
    warnings: list[str]

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"array": None if self.array is None else self.array.tolist()}


def relative_gains(rig: Rig) -> list[RelativeGains]:
    """For each set of two or more outputs that the plants link to as many inputs."""
    graph, found, seen = rig.graph, [], set[str]()

    def through_plants(part: str) -> list[str]:
        return [name for name in graph.consumers(part) if part in rig.plants or name in rig.plants]

    moved = {name: reached([name], through_plants) & rig.inputs.keys() for name in rig.outputs}
    for first in moved:
        if first in seen or not moved[first]:
            continue
        inputs, outputs = set(moved[first]), list[str]()
        while len(linked := [name for name in moved if moved[name] & inputs]) > len(outputs):
            outputs = linked
            inputs = inputs.union(*(moved[name] for name in outputs))
        seen.update(outputs)
        # Where loops use some of the signals, the others are only loads and readings.
        driven = [name for name in outputs if graph.driver(name)]
        loops = {graph.driver(name) or "" for name in driven}
        controlled = inputs & {
            signal
            for loop in loops
            for signal in (graph.inputs_of(loop) if loop in rig.coupled else [graph.measured(loop)])
        }
        if len(driven) == len(controlled) > 1:
            inputs, outputs = controlled, driven
        if 1 < len(outputs) == len(inputs) <= _MOST_SIGNALS:
            # An FMU may have no linear model.
            with suppress(NotAnalysableError):
                found.append(_judged(rig, [name for name in rig.inputs if name in inputs], outputs))
    return found


def _static_gains(rig: Rig, inputs: list[str], outputs: list[str]) -> Floats:
    """From the outputs to the inputs, through the plants. An integrator's gain is huge."""
    between = rig.graph.downstream(outputs, ())
    made = [signal for signal in producers(rig.plants) if signal in between]
    place = {signal: at for at, signal in enumerate([*outputs, *made])}
    links = np.zeros((len(place), len(place)))
    for name in between & rig.plants.keys():
        plant, model = rig.plants[name], linear_model(rig, name)
        system, unit = model.matrices, np.eye(len(model.matrices.a))
        rates = _SLOWEST * (model.period or 1.0) * unit - (
            system.a - unit if model.period else system.a
        )
        gain = system.c @ np.linalg.solve(rates, system.b) + system.d
        for row, signal in enumerate(plant.output):
            for column, given in enumerate(plant.input):
                if (source := source_of(rig.plants, given)) in place:
                    links[place[signal], place[source]] += gain[row, column]
    total = np.linalg.solve(np.eye(len(place)) - links, np.eye(len(place), len(outputs)))
    return np.array([total[place[name]] if name in place else 0 * total[0] for name in inputs])


def _judged(rig: Rig, inputs: list[str], outputs: list[str]) -> RelativeGains:
    from scipy.optimize import linear_sum_assignment

    try:
        with np.errstate(all="ignore"):
            gains = _static_gains(rig, inputs, outputs)
            array = gains * np.linalg.inv(gains).T
    except np.linalg.LinAlgError:
        array = np.array([[np.nan]])
    if not (abs(array) < _SINGULAR).all():
        reason = "in the steady state the outputs cannot set these inputs independently"
        return RelativeGains(inputs, outputs, None, {}, [reason])
    array = array.round(9) + 0.0
    # A pairing is good where its relative gains are near 1, as ratios.
    cost = np.where(array > 0, abs(np.log(np.maximum(array, 1e-300))), 1e6)
    rows, columns = linear_sum_assignment(cost)
    chosen = array[rows, columns]
    pairing = {inputs[row]: outputs[column] for row, column in zip(rows, columns, strict=True)}
    warnings = []
    for name, loop in rig.loops.items():
        if loop.input in inputs and loop.output in outputs:
            gain = array[inputs.index(loop.input), outputs.index(loop.output)]
            if gain < 0:
                warnings.append(
                    f"the loop {name} pairs {loop.input} with {loop.output} at a relative gain of "
                    f"{gain:.3g}, so its gain changes sign when another loop saturates or "
                    "leaves auto"
                )
    mild = ((chosen > _MILD[0]) & (chosen < _MILD[1])).all()
    if not mild and not any(rig.graph.driver(name) in rig.coupled for name in outputs):
        warnings.append(
            "separate loops would interact strongly; one coupled loop, from "
            "`looprig design RIG lqg` or `mpc`, can do better"
        )
    return RelativeGains(inputs, outputs, array, pairing if (chosen > 0).all() else {}, warnings)
