"""Checks a coupled loop against the rest of the rig, and the values that it is set to."""

from typing import Any

from looprig.choices import suggest
from looprig.durations import require_unit
from looprig.engine.commands import Change
from looprig.rig.build.coupled import coupled_context
from looprig.rig.build.scaling import require_manual
from looprig.rig.model import Rig
from looprig.rig.tables.base import Number, Table, require_within
from looprig.rig.tables.loops import Mode
from looprig.rig.tables.problems import Problems
from looprig.rig.tables.types.coupled import CoupledControllerTable


class CoupledSettings(Table):
    mode: Mode | None = None
    controller: CoupledControllerTable | None = None


class _Value(Table):
    setpoint: Number | None = None
    manual: Number | None = None


def _is_wired(rig: Rig, name: str) -> bool:
    table = rig.coupled[name]
    return rig.inputs.keys() >= {*table.inputs} and rig.outputs.keys() >= {*table.outputs}


def check_coupled(rig: Rig, name: str, problems: Problems) -> None:
    """Also plans its controller, into ``rig.coupled_controllers``."""
    table, key = rig.coupled[name], f"loops.{name}"
    for inner in filter(rig.graph.is_loop, table.outputs):
        remedy = "give it an output with no device, and read that in the setpoint's formula"
        problems.add(f"{key}.output", f"a coupled loop cannot drive the loop {inner}; {remedy}")
    if not _is_wired(rig, name):
        return
    for output, manual in zip(table.outputs, table.manual, strict=False):
        with problems.at(f"{key}.manual"):
            require_manual(rig, output, manual)
    for signal, rate in zip(table.inputs, table.setpoint_rate, strict=False):
        with problems.at(f"{key}.setpoint_rate"):
            require_unit(rate, signal, rig.inputs[signal].unit)
    if table.controller is not None:
        with problems.at(f"{key}.controller"):
            rig.coupled_controllers[name] = table.controller.factory(coupled_context(rig, name))


def coupled_changes(
    rig: Rig,
    name: str,
    data: dict[str, Any],
    controller_types: dict[str, str | None],
    problems: Problems,
    key: str,
) -> list[Change]:
    """The changes that ``data`` asks of a coupled loop. A new controller's type is noted."""
    if not _is_wired(rig, name):
        return []
    own = {name: value for name, value in data.items() if name in CoupledSettings.model_fields}
    settings = problems.parse(CoupledSettings, own, key) or CoupledSettings()
    changes = [Change(name, "mode", settings.mode)] if settings.mode else []
    if settings.controller is not None:
        with problems.at(f"{key}.controller"):
            factory = settings.controller.factory(coupled_context(rig, name))
            changes.append(Change(name, "controller", data["controller"], factory))
        controller_types[name] = settings.controller.type
    if settings.mode == "auto" and controller_types[name] is None:
        problems.add(f"{key}.mode", f"the loop has no controller; set {name}.controller too")
    for setting, value in data.items():
        if setting not in own:
            with problems.at(f"{key}.{setting}".rstrip(".")):
                for one, number in _spread(rig, name, setting, value).items():
                    changes += _number_change(rig, name, one, number, problems, f"{key}.{one}")
    return changes


def _spread(rig: Rig, name: str, setting: str, value: Any) -> dict[str, Any]:
    """A list sets all the setpoints or manual values, and a table those of one signal."""
    table = rig.coupled[name]
    signals = {"setpoint": table.inputs, "manual": table.outputs}.get(setting)
    if signals is None:
        nested = isinstance(value, dict)
        return {f"{setting}.{k}": v for k, v in value.items()} if nested else {setting: value}
    values = value if isinstance(value, list) else [value]
    if len(values) != len(signals):
        raise ValueError(
            f"give a list with a number for each of {', '.join(signals)}, "
            f"or set {name}.{signals[0]}.{setting} alone"
        )
    return {f"{signal}.{setting}": one for signal, one in zip(signals, values, strict=True)}


def _number_change(
    rig: Rig, name: str, setting: str, value: Any, problems: Problems, key: str
) -> list[Change]:
    table = rig.coupled[name]
    known = [f"{signal}.setpoint" for signal in table.inputs]
    known += [f"{signal}.manual" for signal in table.outputs]
    if setting not in known:
        raise ValueError(f"it cannot be set; {suggest(setting, [*known, *CoupledSettings.keys()])}")
    signal, _, kind = setting.partition(".")
    number = getattr(problems.parse(_Value, {kind: value}, key.removesuffix(kind)[:-1]), kind, None)
    if number is None:
        return []
    if kind == "manual":
        require_manual(rig, signal, number)
    elif table.setpoint_limits:
        limits = table.setpoint_limits[table.inputs.index(signal)]
        require_within(number, limits, "setpoint_limits")
    return [Change(name, table.key(signal, kind), number)]
