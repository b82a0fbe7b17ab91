"""Reads the tables that hold a rig's formulas, and checks those against the rest of it."""

import math
from collections.abc import Collection
from typing import Any

from looprig.engine.devices.driver import DeviceSetup
from looprig.formulas import CONSTANTS, Formula
from looprig.rig.build.scaling import safe_of
from looprig.rig.checks.consistency import check_name
from looprig.rig.columns import owner_of, readable_columns
from looprig.rig.graph import RingError, TickStage
from looprig.rig.model import COMPUTED, Device, Rig
from looprig.rig.tables.formulas import FormulaTable, ParameterTable, split_loop
from looprig.rig.tables.loops import CoupledLoopTable, LoopTable, is_coupled
from looprig.rig.tables.problems import Problems
from looprig.rig.tables.unattended import AlarmTable

# Over a whole rig. It bounds what the formulas can cost one tick.
MAX_RIG_TERMS = 100_000


def read_parameters(rig: Rig, parameters: dict[str, Any], problems: Problems) -> None:
    for name, data in parameters.items():
        table = data if isinstance(data, dict) else {"value": data}
        if isinstance(table.get("value"), bool):
            table = table | {"value": float(table["value"])}
        if parameter := problems.parse(ParameterTable, table, f"parameters.{name}"):
            rig.parameters[name] = parameter


def read_loops(rig: Rig, loops: dict[str, Any], problems: Problems) -> None:
    """Fill ``rig.loops``, ``rig.coupled``, and ``rig.formulas`` for the signals and the loops."""
    for name in (*rig.inputs, *rig.outputs):
        table = rig.signal(name)
        for role in ("formula", "permit"):
            if formula := getattr(table, role, None):
                rig.formulas.setdefault(name, {})[role] = formula
    for name, data in loops.items():
        if is_coupled(data):
            if coupled := problems.parse(CoupledLoopTable, data, f"loops.{name}"):
                rig.coupled[name] = coupled
            continue
        plain, found = split_loop(data)
        loop = problems.parse(LoopTable, plain, f"loops.{name}")
        formulas = {"track": loop.track} if loop and loop.track else {}
        for role, (key, written) in found.items():
            if parsed := problems.parse(FormulaTable, written, f"loops.{name}.{key}"):
                formulas[role] = parsed.formula
        if loop is not None:
            rig.loops[name] = loop
            if formulas:
                rig.formulas[name] = formulas


def find_computed_signals(rig: Rig, device_periods: dict[str, float]) -> None:
    """Fill ``rig.computed``: the inputs with a formula, and the outputs that lead nowhere."""
    simulated = {source for plant in rig.plants.values() for source in plant.input}
    simulated |= {fault.target for fault in rig.faults}
    every = {name: 1 for name, o in rig.outputs.items() if not o.device and name not in simulated}
    try:
        order = rig.graph.in_order(TickStage.COMPUTE)
    except RingError:
        order = [name for name, signal in rig.inputs.items() if signal.formula]
    for name in order:
        # A formula of inputs alone keeps their pace, so that `rate` sees whole samples.
        paces = [
            every.get(source) or rig.ticks(device_periods.get(rig.inputs[source].device or "", 0))
            if source in rig.inputs
            else 1
            for source in map(owner_of, rig.formulas[name]["formula"].names())
            if source not in rig.parameters
        ]
        every[name] = math.gcd(*(max(1, pace) for pace in paces)) or 1
    for name, ticks in every.items():
        setup = DeviceSetup(COMPUTED, None, (), (), ticks * rig.period, 0.0, 0.0)
        rig.computed[name] = Device(None, setup, False)


def check_formulas(rig: Rig, problems: Problems) -> None:
    known = readable_columns(rig)
    terms = 0
    for name, formulas in rig.formulas.items():
        for role, formula in formulas.items():
            terms += formula.root.size
            check_reading(formula, known, _formula_key(rig, name, role), problems)
    if terms > MAX_RIG_TERMS:
        problems.add("", f"its formulas have more than the limit of {MAX_RIG_TERMS} terms in all")
    for stage in (TickStage.COMPUTE, TickStage.CONTROL, TickStage.OUTPUT_FORMULAS):
        try:
            rig.graph.in_order(stage)
        except RingError as error:
            # A ring of loops alone has been reported as a cascade without an end.
            for name in [name for name in error.ring if name in rig.formulas][:1]:
                role = "setpoint" if name in rig.loops else "formula"
                problems.add(_formula_key(rig, name, role), str(error))
    for name in rig.parameters.keys() & CONSTANTS.keys():
        problems.add(f"parameters.{name}", "formulas have a constant of this name; choose another")
    _check_signals(rig, problems)
    for name in rig.loops:
        if "setpoint" in rig.formulas.get(name, {}) and (outer := rig.graph.driver(name)):
            problems.add(f"loops.{name}.setpoint", f"{outer} drives it, so it takes no formula")


def check_reading(formula: Formula, known: Collection[str], key: str, problems: Problems) -> None:
    """Report a name that the formula cannot read, unless its part has a mistake already."""
    excused = [name for name in formula.names() if name not in known and problems.is_broken(name)]
    with problems.at(key):
        formula.require_names([*known, *excused] if excused else known)


def _formula_key(rig: Rig, name: str, role: str) -> str:
    """Where a formula stands in the rig file."""
    section = "loops" if name in rig.loops else "inputs" if name in rig.inputs else "outputs"
    is_gain = name in rig.loops and role != "track" and not role.startswith("setpoint")
    return f"{section}.{name}.{'controller.' * is_gain}{role}"


def _check_signals(rig: Rig, problems: Problems) -> None:
    made = {signal: name for name, plant in rig.plants.items() for signal in plant.output}
    for name, signal in rig.inputs.items():
        if signal.formula is None:
            continue
        for key in signal.given("device", "raw", "bits", "invalid"):
            problems.add(f"inputs.{name}.{key}", "a formula gives this input; remove one of them")
        if name in made:
            remedy = "have the plant give the inputs that the formula reads"
            problems.add(f"plants.{made[name]}.output", f"a formula gives {name}; {remedy}")
    for position, fault in enumerate(rig.faults):
        if fault.target in rig.computed:
            remedy = "put the fault on an input that it reads"
            problems.add(f"faults[{position}].target", f"a formula gives {fault.target}; {remedy}")
    for name, output in rig.outputs.items():
        if output.formula and (loop := rig.graph.driver(name)):
            remedy = "give the loop an output with no device, and read that in the formula"
            problems.add(f"outputs.{name}.formula", f"{loop} drives this output too; {remedy}")
        if output.permit and safe_of(rig, name) is None:
            problems.add(f"outputs.{name}.permit", 'it needs a safe value, and not safe = "hold"')


def read_alarms(rig: Rig, alarms: dict[str, Any], problems: Problems) -> None:
    known = readable_columns(rig)
    for name, data in alarms.items():
        key = f"alarms.{name}"
        check_name(name, key, problems)
        if alarm := problems.parse(AlarmTable, data, key):
            rig.alarms[name] = alarm
            check_reading(alarm.when, known, f"{key}.when", problems)
