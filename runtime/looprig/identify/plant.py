"""An identified model as a plant of a rig file."""

from typing import Any

from looprig.errors import InputError
from looprig.identify.result import Identification
from looprig.rig.model import Rig


def plant_in(rig: Rig, found: Identification, name: str | None) -> tuple[str, dict[str, Any]]:
    """The plant that takes the model, and its table with the rig's own signals."""
    name = name or _plant_for(rig, _signals(rig, found))
    tables = found.plant_table()
    if name not in rig.plants:
        tables["input"], tables["output"] = _signals(rig, found)
    elif len(rig.plants[name].input) > 1 or len(rig.plants[name].output) > 1:
        raise InputError(
            f"plants.{name} has several inputs or outputs, and the model has one of each; "
            "paste the printed table into the rig file in its place"
        )
    else:
        tables.pop("noise", None)
        tables["input"] = next(iter(rig.plants[name].input), tables["input"])
        tables["output"] = rig.plants[name].output[0]
    return name, tables


def _signals(rig: Rig, found: Identification) -> tuple[str, str]:
    """The rig's output and input that the record's columns stand for."""
    signals = []
    for column, names in ((found.record.input, rig.outputs), (found.record.output, rig.inputs)):
        if column.endswith(".setpoint"):
            raise InputError(f"a model from {column} includes that loop, so it is no plant")
        if column not in names and len(names) != 1:
            raise InputError(
                f"{rig.path.name} has no signal {column!r}; add a plant with the right input and "
                "output to it, and name that with --plant"
            )
        signals.append(column if column in names else next(iter(names)))
    return signals[0], signals[1]


def _plant_for(rig: Rig, signals: tuple[str, str]) -> str:
    moved, measured = signals
    feeding = {name: p for name, p in rig.plants.items() if measured in p.output and p.input}
    direct = [name for name, plant in feeding.items() if moved in plant.input]
    chained = [name for name, p in feeding.items() if not set(p.input) <= set(rig.outputs)]
    if len(direct) == 1 and not chained:
        return direct[0]
    if direct or chained:
        raise InputError(
            f"in {rig.path.name} several plants lead from {moved} to {measured}, and the model "
            "stands for them all; remove them, or name the one to replace with --plant"
        )
    return free_name(rig, "identified")


def free_name(rig: Rig, stem: str) -> str:
    taken = {*rig.devices, *rig.inputs, *rig.outputs, *rig.loops, *rig.plants}
    names = (stem, *(f"{stem}-{number}" for number in range(2, len(taken) + 3)))
    return next(name for name in names if name not in taken)
