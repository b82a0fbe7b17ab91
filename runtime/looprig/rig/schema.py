"""The rig file as JSON Schema, for editors. ``python -m looprig.rig.schema`` prints it."""

import json
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, create_model

from looprig.engine.commands import GAINS
from looprig.rig.checks.schedule import ScheduleEntry
from looprig.rig.checks.wiring import AnyChannel
from looprig.rig.load import RigFile
from looprig.rig.plugins import SIMULATED, find_driver, installed
from looprig.rig.tables.base import Number, OneOrMore, Table
from looprig.rig.tables.faults import FaultTable
from looprig.rig.tables.formulas import FormulaTable, ParameterTable
from looprig.rig.tables.loops import CoupledLoopTable, LoopTable
from looprig.rig.tables.plants import PlantTable
from looprig.rig.tables.signals import DeviceTable, InputTable, OutputTable
from looprig.rig.tables.soak import SoakTable
from looprig.rig.tables.timed.sequences import SequenceTable, StepTable
from looprig.rig.tables.unattended import AlarmTable, NotifyTable


class OwnDevice(DeviceTable):
    model_config = ConfigDict(extra="allow")
    driver: Annotated[str, Field(pattern=":")]


def rig_schema() -> dict[str, Any]:
    """With the keys of the installed drivers. It knows no rule that spans two tables."""
    drivers = {name: find_driver(name, Path()) for name in sorted(installed("looprig.drivers"))}
    options = {SIMULATED: None} | {name: driver.Options for name, driver in drivers.items()}
    devices = [
        _joined(f"{name}-device", DeviceTable, table, driver=(Literal[name], ...))
        for name, table in options.items()
    ]
    inputs = [_joined(f"{n}-input", InputTable, d.InputOptions) for n, d in drivers.items()]
    outputs = [_joined(f"{n}-output", OutputTable, d.OutputOptions) for n, d in drivers.items()]
    whole = _joined(
        "RigFile",
        RigFile,
        None,
        parameters=_section(Number, bool, ParameterTable),
        devices=_section(*devices, OwnDevice),
        inputs=_section(_joined("input", InputTable, AnyChannel), *inputs),
        outputs=_section(_joined("output", OutputTable, AnyChannel), *outputs),
        loops=_section(LoopTable, CoupledLoopTable),
        plants=_section(PlantTable),
        sequences=_section(
            _joined("Sequence", SequenceTable, None, steps=(OneOrMore[StepTable], ...))
        ),
        schedule=(OneOrMore[ScheduleEntry], []),
        faults=(OneOrMore[FaultTable], []),
        alarms=_section(AlarmTable),
        notify=(NotifyTable, None),
        soak=(SoakTable, None),
    )
    heading = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "looprig rig"}
    schema = {**heading, **_for_toml(whole.model_json_schema())}
    _allow_formulas(schema["$defs"])
    _allow_steps(schema["$defs"])
    return schema


def _allow_formulas(tables: dict[str, Any]) -> None:
    """Where a loop takes a formula for a number. Those are read apart from its table."""
    tables["FormulaTable"] = _for_toml(FormulaTable.model_json_schema())
    loop, pid = tables["LoopTable"]["properties"], tables["Pid"]["properties"]
    ends = loop["setpoint_limits"]["prefixItems"]
    for owner, key in [(loop, "setpoint"), (ends, 0), (ends, 1), *((pid, g) for g in GAINS)]:
        owner[key] = {"anyOf": [owner[key], {"$ref": "#/$defs/FormulaTable"}]}


def _allow_steps(tables: dict[str, Any]) -> None:
    """Steps within a step, and the text that stands for a profile's or a branch's table."""
    step = tables["StepTable"]["properties"]
    step["steps"] = tables["Sequence"]["properties"]["steps"]
    for name in ("ProfileTable", "BranchTable"):
        tables[name]["type"] = ["string", "object"]


def _joined(name: str, ours: type[Table], theirs: type[Table] | None, **fields: Any) -> type[Table]:
    return create_model(name, __base__=(ours, theirs) if theirs else ours, **fields)


def _section(*tables: Any) -> tuple[Any, dict[str, Any]]:
    return dict[str, reduce(or_, tables)], {}  # type: ignore[misc]


def _for_toml(node: Any) -> Any:
    """Without null, which TOML lacks, and without the names and docstrings of our classes."""
    if isinstance(node, list):
        return [_for_toml(item) for item in node if item != {"type": "null"}]
    if not isinstance(node, dict):
        return node
    kept = {
        key: _for_toml(value)
        for key, value in node.items()
        if value is not None and not (key in ("title", "description") and isinstance(value, str))
    }
    return kept.pop("anyOf")[0] | kept if len(kept.get("anyOf", ())) == 1 else kept


if __name__ == "__main__":
    print(json.dumps(rig_schema(), indent=1))
