"""The mistakes that only show between tables, or between a table and the period."""

import re
from typing import Any

import numpy as np

from looprig.choices import suggest
from looprig.durations import require_unit, split_ticks
from looprig.lti.statespace import Matrices, hold_exactly
from looprig.plants.network import Chains, producers, source_of, upstream_first
from looprig.rig.build.plants import prepare_plant
from looprig.rig.build.scaling import (
    limits_of,
    range_of,
    reach_of,
    require_codes,
    require_levels,
    require_manual,
    safe_of,
)
from looprig.rig.checks.coupled import check_coupled
from looprig.rig.columns import TIME_COLUMNS
from looprig.rig.model import PLANTS, Rig
from looprig.rig.tables.base import MAX_CASCADE, MAX_DELAY_TICKS, MAX_REMEMBERED, require_within
from looprig.rig.tables.plants import DiscreteModel, FmuModel, NonlinearModel
from looprig.rig.tables.problems import Problems
from looprig.rig.tables.types.base import BlockContext

_NAME = re.compile(r"\w([\w -]{0,62}\w)?")


def check_name(name: str, key: str, problems: Problems) -> bool:
    """True if the name is well formed."""
    if not (good := bool(_NAME.fullmatch(name))):
        problems.add(key, "a name has up to 64 letters, digits, _ and inner - or spaces")
    return good


def check_names(sections: dict[str, dict[str, Any]], problems: Problems) -> None:
    """Names and references, checked on the unparsed tables, so that no mistake hides them."""
    owner: dict[str, str] = {}
    for section, tables in sections.items():
        for name in tables:
            key = f"{section}.{name}"
            if name in TIME_COLUMNS:
                problems.add(key, f"the name {name!r} is reserved for the log; choose another")
            elif check_name(name, key, problems) and name in owner:
                problems.add(key, f"the name is taken by {owner[name]}; choose another")
            owner.setdefault(name, key)

    def require(key: str, names: list[str], kind: str, choices: list[str]) -> None:
        for name in names:
            if name not in choices:
                problems.add(key, f"there is no {kind} {name!r}; {suggest(name, choices)}")

    inputs, outputs = list(sections["inputs"]), list(sections["outputs"])
    for name, data in sections["inputs"].items():
        require(f"inputs.{name}.trip.outputs", _names(data, "trip", "outputs"), "output", outputs)
    driven_by: dict[str, str] = {}
    for name, data in sections["loops"].items():
        key = f"loops.{name}"
        require(f"{key}.input", _names(data, "input"), "input", inputs)
        require(f"{key}.feedforward.input", _names(data, "feedforward", "input"), "input", inputs)
        driven = _names(data, "output")
        require(f"{key}.output", driven, "output or loop", outputs + list(sections["loops"]))
        for output in driven:
            if driven_by.setdefault(output, name) != name:
                first = driven_by[output]
                problems.add(
                    f"{key}.output",
                    f"{output!r} is already driven by loops.{first}; give each loop its own output",
                )
    plants = sections["plants"]
    made = [signal for data in plants.values() for signal in _names(data, "output")]
    used = [signal for data in plants.values() for signal in _names(data, "input")]
    for name, data in plants.items():
        sources = outputs + made + list(plants)
        require(f"plants.{name}.input", _names(data, "input"), "output", sources)
        between = [signal for signal in used if signal not in owner]
        loose = _names(data, "output")
        # A plant that another names as its input, or one with spare outputs, may go unmeasured.
        if name in used or (len(loose) > 1 and set(loose) & {*inputs, *between}):
            loose = [signal for signal in loose if signal in owner]
        require(f"plants.{name}.output", loose, "input", inputs + between)


def _names(data: Any, *path: str) -> list[str]:
    for key in path:
        data = data.get(key) if isinstance(data, dict) else None
    return [name for name in (data if isinstance(data, list) else [data]) if isinstance(name, str)]


def check_rig(rig: Rig, problems: Problems) -> None:
    """Also plans each loop's controller, into ``rig.controllers``, and fills ``rig.nonlinear``."""
    for name, device in rig.devices.items():
        with problems.at(f"devices.{name}.period"):
            _require_multiple(rig, device.setup.period)
        if device.background and device.setup.max_age <= device.setup.period:
            problems.add(f"devices.{name}.max_age", "must be longer than the device's period")
    if not _within_size_limits(rig, problems):
        return
    for name in rig.inputs:
        _check_input(rig, name, problems)
    for name in rig.outputs:
        if not problems.mentions(f"outputs.{name}"):
            _check_output(rig, name, problems)
    for name, loop in (rig.loops | rig.coupled).items():
        key = f"loops.{name}"
        with problems.at(f"{key}.period"):
            _require_multiple(rig, rig.loop_period(name))
        (_check_loop if name in rig.loops else check_coupled)(rig, name, problems)
        if loop.controller is None and loop.mode == "auto" and not problems.mentions(key):
            problems.add(f"{key}.controller", 'is missing; add one, or set mode = "manual"')
    for name in rig.plants:
        with problems.at(f"plants.{name}.model"), np.errstate(all="ignore"):
            _check_plant(rig, name, problems.mentions(f"plants.{name}"))
    with problems.at("plants"):
        upstream_first(rig.plants)
        if not problems.mentions("plants"):
            _check_chains(rig)
    _check_rate_units(rig, problems)


def _within_size_limits(rig: Rig, problems: Problems) -> bool:
    """Each table has its own limits. These keep many such tables from using up the machine."""
    before = len(problems.lines)
    filters = [table for signal in rig.inputs.values() for table in signal.filters]
    if sum(table.stored_samples for table in filters) > MAX_REMEMBERED:
        problems.add("inputs", f"their windows add up to more than the limit of {MAX_REMEMBERED}")
    delays = [
        min(plant.model.delay / rig.period, MAX_DELAY_TICKS) * max(1, len(plant.input))
        for plant in rig.plants.values()
        if not isinstance(plant.model, DiscreteModel)
    ]
    if sum(delays) > MAX_REMEMBERED:
        limit = f"the limit of {MAX_REMEMBERED} ticks"
        problems.add("plants", f"their delays add up to more than {limit}")
    for name in sorted(rig.loops, key=lambda loop: rig.graph.driver(loop) is not None):
        if len(rig.graph.chain(name)) - 1 > MAX_CASCADE:
            limit = f"the limit of {MAX_CASCADE} loops"
            problems.add(f"loops.{name}", f"its cascade is deeper than {limit}")
            break
    return len(problems.lines) == before


def _check_chains(rig: Rig) -> None:
    made = producers(rig.plants)
    if any(
        source_of(rig.plants, name) in made for plant in rig.plants.values() for name in plant.input
    ):
        continuous = {
            name: plant.model.linear(rig.period)
            for name, plant in rig.plants.items()
            if not isinstance(plant.model, DiscreteModel | NonlinearModel | FmuModel)
        }
        Chains(rig.plants, continuous).views()


def _check_rate_units(rig: Rig, problems: Problems) -> None:
    rates = [(f"outputs.{n}.max_rate", output.max_rate, n) for n, output in rig.outputs.items()]
    rates += [(f"loops.{n}.setpoint_rate", o.setpoint_rate, o.input) for n, o in rig.loops.items()]
    # A fault with a mistake may be left out of the list, which would shift the others' keys.
    if not problems.mentions("faults"):
        rates += [(f"faults[{n}].rate", f.rate, f.target) for n, f in enumerate(rig.faults)]
    for key, rate, signal in rates:
        if signal in rig.inputs or signal in rig.outputs:
            with problems.at(key):
                require_unit(rate, signal, rig.signal(signal).unit)


def _require_multiple(rig: Rig, period: float) -> None:
    whole, fraction = split_ticks(period, rig.period)
    if fraction or not whole:
        nearest = [f"{n * rig.period:g} s" for n in (whole, whole + 1) if n]
        raise ValueError(
            f"{period:g} s is not a whole multiple of the base period {rig.period:g} s; "
            f"use {' or '.join(nearest)}"
        )


def _check_input(rig: Rig, name: str, problems: Problems) -> None:
    signal = rig.inputs[name]
    device = rig.devices.get(signal.device or PLANTS)
    for position, table in enumerate(signal.filters):
        with problems.at(f"inputs.{name}.filters[{position}]"):
            table.stages(BlockContext(device.setup.period if device else rig.period, rig.folder))
    if signal.trip is None:
        return
    for output in signal.trip.outputs or rig.outputs:
        if output in rig.outputs and safe_of(rig, output) is None:
            problems.add(
                f"inputs.{name}.trip",
                f'it cannot make {output} safe, which has safe = "hold"; '
                "give that a number, or list the other outputs in trip.outputs",
            )
    watched = rig.graph.controlling(name) + rig.graph.coupled_on(name)
    if signal.trip.no_response and not watched and not problems.mentions("loops"):
        problems.add(f"inputs.{name}.trip.no_response", "needs a loop that controls this input")


def _check_output(rig: Rig, name: str, problems: Problems) -> None:
    output, key = rig.outputs[name], f"outputs.{name}"
    device = rig.devices.get(output.device or PLANTS)
    if output.safe is None and device is not None and device.driver is not None:
        problems.add(f"{key}.safe", 'is missing; give the value to fall back to, or "hold"')
    span, reach = range_of(rig, name), reach_of(rig, name)
    slack = 1e-9 * (span[1] - span[0])
    if output.range and (span[0] < reach[0] - slack or span[1] > reach[1] + slack):
        low, high = rig.codes[name]
        remedy = "narrow it, or choose a wider format" if output.raw else "map it with raw"
        where = "raw" if output.raw else "range"
        problems.add(f"{key}.{where}", f"the channel carries only {low} to {high}; {remedy}")
        return
    bound = "range" if output.range else "what the channel carries:"
    for limit in output.limits or ():
        with problems.at(f"{key}.limits"):
            require_within(limit, span, bound)
    safe = safe_of(rig, name)
    if safe is not None:
        with problems.at(f"{key}.safe"):
            require_within(safe, span, bound)
    if output.initial is not None and output.initial != safe:
        with problems.at(f"{key}.initial"):
            require_within(output.initial, limits_of(rig, name), "the limits")
    if output.time_proportion:
        if safe not in span:
            problems.add(f"{key}.safe", "a relay is safe at one end of its range; give that")
        if device and output.time_proportion.cycle < 2 * device.setup.period:
            problems.add(f"{key}.time_proportion.cycle", "must span at least two periods")
    if output.incremental and rig.codes.get(name, (-1, 1))[0] >= 0:
        problems.add(f"{key}.incremental", "steps go both ways, so use a signed format")
    if not problems.mentions(key):
        with problems.at(f"{key}.limits"):
            require_codes(rig, name, limits_of(rig, name))


def _check_loop(rig: Rig, name: str, problems: Problems) -> None:
    loop, key = rig.loops[name], f"loops.{name}"
    chain = rig.graph.chain(name)
    if chain[-1] in chain[:-1]:
        problems.add(f"{key}.output", f"{' → '.join(chain)} is circular; end it at an output")
    elif loop.output in rig.coupled:
        problems.add(f"{key}.output", f"{loop.output} is a coupled loop, which no loop can drive")
    elif loop.manual is not None:
        with problems.at(f"{key}.manual"):
            require_manual(rig, loop.output, loop.manual)
    if loop.controller is not None:
        with problems.at(f"{key}.controller"):
            context = BlockContext(rig.loop_period(name), rig.folder, loop.fade)
            rig.controllers[name] = loop.controller.factory(context)
            require_levels(rig, name, loop.controller.type)


def _require_short(rig: Rig, delay: float) -> None:
    if delay > MAX_DELAY_TICKS * rig.period:
        raise ValueError(f"its delay is longer than the limit of {MAX_DELAY_TICKS} ticks")


def _check_plant(rig: Rig, name: str, partial: bool) -> None:
    plant = rig.plants[name]
    if isinstance(plant.model, FmuModel | NonlinearModel):
        _require_short(rig, plant.model.delay)
        rig.plants[name], rig.nonlinear[name] = prepare_plant(plant, plant.model, rig)
        return
    model = plant.model.linear(rig.period)
    _require_short(rig, model.delay)
    outputs, inputs = model.matrices.d.shape
    if not partial and (max(1, len(plant.input)), len(plant.output)) != (inputs, outputs):
        raise ValueError(
            f"it has {inputs} inputs and {outputs} outputs; list as many in input and output"
        )
    if model.period is not None:
        _require_multiple(rig, model.period)
    elif _overflows(model.matrices, rig.period):
        raise ValueError("it overflows within one period; check its numbers and their units")


def _overflows(plant: Matrices, period: float) -> bool:
    # ‖exp(a·T)‖ ≤ exp(‖a‖·T) clears most plants, so that loading a rig need not import scipy.
    if abs(plant.a).sum() * period < 100 and abs(plant.b).sum() * period < 1e100:
        return False
    return not np.isfinite(plant.a).all() or not all(
        np.isfinite(part).all() for part in hold_exactly(plant.a, plant.b, period)
    )
