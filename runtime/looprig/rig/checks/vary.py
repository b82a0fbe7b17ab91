"""Draws the numbers that ``[soak] vary`` names, and checks that table's names."""

import copy
import math
import random
import re
from dataclasses import dataclass
from typing import Any

from looprig.choices import suggest
from looprig.plants.fmu import FmuPlant
from looprig.plants.ode import parameter_defaults
from looprig.rig.model import Rig
from looprig.rig.tables.plants import FmuModel, NonlinearModel
from looprig.rig.tables.problems import Problems

_KeyPath = tuple[str, ...]
# The places in the file that one name stands for, each with its number or list of numbers.
_Places = dict[_KeyPath, Any]
_NAME = re.compile(r"([^.]*)\.(.*?)(?:\[(\d{1,9})\])?", re.DOTALL)
# Where a model without a key ``gain`` has its gain.
_GAIN_KEYS = ("num", "b", "C", "D")
_NOT_VARIED = ("period", "integrators")


@dataclass(frozen=True)
class Draw:
    """One run's factors and the values that they give, by name, and the edits to the file."""

    factors: dict[str, float]
    values: dict[str, Any]
    edits: _Places

    def applied_to(self, document: dict[str, Any]) -> dict[str, Any]:
        document = copy.deepcopy(document)
        for keys, value in self.edits.items():
            table = document
            for key in keys[:-1]:
                # A parameter may be written as a bare number.
                if not isinstance(table.setdefault(key, {}), dict):
                    table[key] = {}
                table = table[key]
            table[keys[-1]] = value
        return document


def draw(rig: Rig, seed: int) -> Draw:
    """Each name has a stream of its own, so that adding one leaves the others as they were."""
    drawn = Draw({}, {}, {})
    shown = {}
    for name, (low, high) in rig.soak.vary.items():
        factor = drawn.factors[name] = random.Random(f"{seed} vary {name}").uniform(low, high)
        places, item = _find(rig, name)
        for keys, value in places.items():
            drawn.edits[keys] = _scaled(drawn.edits.get(keys, value), factor, item)
        if (parameter := rig.parameters.get(name)) and parameter.limits:
            (keys,), (lowest, highest) = places, parameter.limits
            drawn.edits[keys] = min(max(drawn.edits[keys], lowest), highest)
            drawn.factors[name] = drawn.edits[keys] / parameter.value
        shown[name] = next(iter(places)), item
    for name, (keys, item) in shown.items():
        drawn.values[name] = drawn.edits[keys] if item is None else drawn.edits[keys][item]
    return drawn


def check_soak(rig: Rig, problems: Problems) -> None:
    for name, factors in rig.soak.vary.items():
        if not all(map(math.isfinite, factors)):
            problems.add(f"soak.vary.{name}", "the factors must be finite")
        elif not problems.is_broken(name) and not _is_unread_fmu(rig, name):
            with problems.at(f"soak.vary.{name}"):
                _find(rig, name)
    columns = rig.columns()
    for position, limit in enumerate(rig.soak.expect):
        if limit.signal not in columns and not problems.is_broken(limit.signal):
            remedy = suggest(limit.signal, columns)
            message = f"a run has no column {limit.signal!r}; {remedy}"
            problems.add(f"soak.expect[{position}].signal", message)
    guarded = [name for name, signal in rig.inputs.items() if signal.trip]
    for name in rig.soak.may_trip:
        if name not in (*guarded, *rig.sequences) and not problems.is_broken(name):
            remedy = suggest(name, guarded)
            problems.add("soak.may_trip", f"there is no input {name!r} with a trip; {remedy}")


def _is_unread_fmu(rig: Rig, name: str) -> bool:
    """Without FMPy its parameters are unknown, which must not stop a run on hardware."""
    plant = rig.nonlinear.get(name.partition(".")[0])
    return isinstance(plant, FmuPlant) and plant.description is None


def _find(rig: Rig, name: str) -> tuple[_Places, int | None]:
    """What a name stands for, and which item of a list, if it names one."""
    if parameter := rig.parameters.get(name):
        if not parameter.value:
            raise ValueError("it is 0, which no factor changes; give it another value")
        return {("parameters", name, "value"): parameter.value}, None
    match = _NAME.fullmatch(name)
    if match is None:
        remedy = f", or a parameter; {suggest(name, rig.parameters)}" if rig.parameters else ""
        raise ValueError(f'expected a name such as "PLANT.gain"{remedy}')
    owner, key, item = match[1], match[2], int(match[3]) if match[3] else None
    if owner not in rig.plants and not rig.graph.is_loop(owner):
        remedy = suggest(owner, [*rig.plants, *rig.loops, *rig.coupled])
        raise ValueError(f"there is no plant or loop {owner!r}; {remedy}")
    if owner in rig.coupled and item is None:
        # LOOP.INPUT.setpoint is an item of the loop's list.
        keys = [f"{signal}.setpoint" for signal in rig.coupled[owner].inputs]
        key, item = ("setpoint", keys.index(key)) if key in keys else (key, None)
    if key in rig.formulas.get(owner, {}):
        raise ValueError("a formula gives it; vary a parameter that the formula reads")
    numbers = _plant_numbers(rig, owner) if owner in rig.plants else _loop_numbers(rig, owner)
    if key not in numbers:
        raise ValueError(f"{owner} has no number {key!r}; {suggest(key, numbers)}")
    for value in numbers[key].values():
        if item is not None and not (isinstance(value, list) and item < len(value)):
            raise ValueError(f"{owner}.{key} has no item {item}; items count from 0")
    if all(_scaled(value, 2.0, item) == value for value in numbers[key].values()):
        raise ValueError("it is 0, which no factor changes; give it a value in its own table")
    return numbers[key], item


def _plant_numbers(rig: Rig, name: str) -> dict[str, _Places]:
    plant, model = rig.plants[name], rig.plants[name].model
    numbers = _numbers(
        ("plants", name), {k: getattr(plant, k) for k in ("noise", "load", "offset")}
    )
    numbers |= _numbers(("plants", name, "model"), vars(model))
    if isinstance(model, NonlinearModel | FmuModel):
        law = rig.nonlinear[name]
        defaults = (
            law.defaults if isinstance(law, FmuPlant) else parameter_defaults(law.ode.setup.maker)
        )
        parameters = defaults | model.parameters
        return numbers | _numbers(("plants", name, "model", "parameters"), parameters)
    gain = {keys: value for key in _GAIN_KEYS for keys, value in numbers.get(key, {}).items()}
    return {"gain": gain} | numbers


def _loop_numbers(rig: Rig, name: str) -> dict[str, _Places]:
    loop = rig.loops.get(name) or rig.coupled[name]
    written = loop.controller.as_written() if loop.controller else {}
    return (
        _numbers(("loops", name), {"setpoint": loop.setpoint})
        | _numbers(("loops", name, "controller"), written)
        | _numbers(("loops", name, "controller", "parameters"), written.get("parameters", {}))
    )


def _numbers(table: _KeyPath, values: dict[str, Any]) -> dict[str, _Places]:
    return {
        key: {(*table, key): _scaled(value, 1.0, None)}
        for key, value in values.items()
        if _is_numeric(value) and key not in _NOT_VARIED
    }


def _is_numeric(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_numeric, value))
    return isinstance(value, int | float) and not isinstance(value, bool)


def _scaled(value: Any, factor: float, item: int | None) -> Any:
    if not isinstance(value, list | tuple):
        return float(value * factor)
    return [_scaled(v, factor if item in (None, at) else 1.0, None) for at, v in enumerate(value)]
