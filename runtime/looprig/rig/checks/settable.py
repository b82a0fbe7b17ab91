"""Checks values for the settable names, from the schedule and from a live command alike."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

from looprig.blocks.profiles import Profile, Ramp
from looprig.choices import suggest
from looprig.durations import require_unit
from looprig.engine.commands import GAINS, OTHER_FORM, Change
from looprig.rig.build.scaling import (
    limits_of,
    require_codes,
    require_levels,
    require_manual,
    safe_of,
)
from looprig.rig.checks.coupled import coupled_changes
from looprig.rig.columns import manual_name
from looprig.rig.model import Rig
from looprig.rig.tables.base import (
    CaseFree,
    Duration,
    Interval,
    Number,
    PositiveDuration,
    Rate,
    Table,
    require_within,
)
from looprig.rig.tables.formulas import SETPOINT_LIMIT_KEYS
from looprig.rig.tables.loops import Mode
from looprig.rig.tables.problems import Problems
from looprig.rig.tables.signals import level_from
from looprig.rig.tables.types.base import BlockContext
from looprig.rig.tables.types.catalogue import ControllerTable
from looprig.rig.tables.types.pid import Pid


class LoopSettings(Table):
    setpoint: Number | None = None
    mode: Mode | None = None
    manual: Number | None = None
    kp: Number | None = None
    ki: Number | None = None
    kd: Number | None = None
    ti: PositiveDuration | None = None
    td: Duration | None = None
    controller: ControllerTable | None = None
    setpoint_rate: Rate | None = None
    setpoint_limits: Interval | None = None


class OutputSettings(Table):
    limits: Interval | None = None
    max_rate: Rate | None = None


class TripLevels(Table):
    above: Number | None = None
    below: Number | None = None


class InputSettings(Table):
    trip: TripLevels


class PlantSettings(Table):
    load: Number | None = None
    offset: Number | None = None


class SequenceSettings(Table):
    state: Annotated[Literal["running", "paused", "stopped"], CaseFree] | None = None
    step: Any = None


class SettableNames:
    """Remembers which kind of controller each loop has, because only a PID has gains."""

    def __init__(self, rig: Rig, plants: bool = True) -> None:
        self._rig = rig
        self._plants = plants
        self.controller_types: dict[str, str | None] = {
            name: loop.controller.type if loop.controller else None
            for name, loop in (rig.loops | rig.coupled).items()
        }

    def check(
        self, values: dict[str, Any], problems: Problems, key: str = "", over: float = 0.0
    ) -> list[Change]:
        """The changes that ``values`` asks for. Numbers are ramped over ``over`` seconds."""
        changes = []
        for target, data in _by_target(values, problems, key).items():
            where = f"{key}.{target}".lstrip(".")
            if target in self._rig.outputs or target in self._rig.parameters:
                changes += self._check_value(target, data, problems, where)
            elif target in self._rig.sequences:
                changes += self._check_sequence(target, data, problems, where)
            elif target in self._rig.coupled:
                changes += coupled_changes(
                    self._rig, target, data, self.controller_types, problems, where
                )
            elif "" in data and (target in self._rig.loops or target in self._rig.plants):
                key_name = "setpoint" if target in self._rig.loops else "load"
                problems.add(
                    where, f'is not a settable name; those look like "{target}.{key_name}"'
                )
            elif target in self._rig.inputs:
                changes += self._check_trip(target, data, problems, where)
            elif target in self._rig.loops:
                changes += self._check_loop(target, data, problems, where)
            elif target in self._rig.plants and self._plants:
                settings = problems.parse(PlantSettings, data, where)
                changes += [Change(target, name, v) for name, v in settings or () if v is not None]
            elif target in self._rig.plants:
                problems.add(where, "a plant can be set only in a simulation")
            elif not problems.is_broken(target):
                rig = self._rig
                known = [*rig.loops, *rig.coupled, *rig.outputs, *rig.parameters, *rig.plants]
                known += rig.sequences
                remedy = suggest(target, known)
                problems.add(
                    where, f"there is no loop, output, parameter or plant {target!r}; {remedy}"
                )
        if over:
            numbers = [change for change in changes if isinstance(change.value, float)]
            if changes and not numbers:
                problems.add(key, "over needs a number to ramp")
            changes = [self._ramped(c, over) if c in numbers else c for c in changes]
        return changes

    def _ramped(self, change: Change, over: float) -> Change:
        assert isinstance(change.value, float)
        ramp: Callable[[], Profile] = partial(Ramp, change.value, self._rig.ticks(over))
        return replace(change, profile=ramp, details=(("over", over),))

    def _check_value(
        self, name: str, data: dict[str, Any], problems: Problems, key: str
    ) -> list[Change]:
        """A parameter or an output by its own name, and an output's limits."""
        rig, data, changes = self._rig, dict(data), []
        if "" in data:
            with problems.at(key):
                value = level_from(data.pop(""))
                if name in rig.parameters:
                    require_within(value, rig.parameters[name].limits, "its limits")
                elif loop := rig.graph.driver(name):
                    manual = manual_name(rig, name)
                    raise ValueError(f"{loop} drives it; set {loop}.mode and {manual}")
                elif rig.outputs[name].formula:
                    raise ValueError("its formula gives it; set what that formula reads")
                elif value != safe_of(rig, name):
                    require_within(value, limits_of(rig, name), "its limits")
                changes.append(Change(name, "", value))
        settings = problems.parse(Table if name in rig.parameters else OutputSettings, data, key)
        if isinstance(settings, OutputSettings):
            output = rig.outputs[name]
            if settings.limits is not None:
                with problems.at(f"{key}.limits"):
                    changes.append(_narrowed(name, "limits", settings.limits, limits_of(rig, name)))
                    require_codes(rig, name, settings.limits)
            if settings.max_rate is not None:
                with problems.at(f"{key}.max_rate"):
                    require_unit(settings.max_rate, name, output.unit)
                    changes.append(_slowed(name, "max_rate", settings.max_rate, output.max_rate))
        return changes

    def _check_sequence(
        self, name: str, data: dict[str, Any], problems: Problems, key: str
    ) -> list[Change]:
        """A step is given by its name, by its number, or as "next"."""
        if "" in data:
            problems.add(key, f"is a sequence; set {name}.state or {name}.step")
            return []
        settings = problems.parse(SequenceSettings, data, key) or SequenceSettings()
        plan, step, changes = self._rig.sequences[name], settings.step, []
        if isinstance(step, float) and step.is_integer():
            step = int(step)
        # The command line reads a name such as 900 as a number.
        if step is not None and str(step) in (*plan.names, "next"):
            changes.append(Change(name, "step", str(step)))
        elif type(step) is int and 1 <= step <= len(plan.steps):
            changes.append(Change(name, "step", step))
        elif step is not None:
            remedy = suggest(str(step), [*plan.names, "next"])
            count = f" among its {len(plan.steps)}" * bool(plan.steps)
            problems.add(f"{key}.step", f"there is no step {step!r}{count}; {remedy}")
        return changes + ([Change(name, "state", settings.state)] if settings.state else [])

    def _check_trip(
        self, name: str, data: dict[str, Any], problems: Problems, key: str
    ) -> list[Change]:
        trip = self._rig.inputs[name].trip
        if trip is None or "" in data:
            allowed = f"only {name}.trip.above and {name}.trip.below can" if trip else "it cannot"
            problems.add(key, f"it is an input, so {allowed} be set")
            return []
        nested: dict[str, Any] = {}
        for dotted, value in data.items():
            table, _, side = dotted.partition(".")
            nested[table] = nested.get(table, {}) | {side: value} if side else value
        settings = problems.parse(InputSettings, nested, key)
        changes = []
        for side, level in settings.trip if settings else ():
            if level is None:
                continue
            low = -math.inf if trip.below is None else trip.below
            high = math.inf if trip.above is None else trip.above
            if (low < level <= high) if side == "above" else (low <= level < high):
                changes.append(Change(name, f"trip.{side}", level))
            else:
                problems.add(
                    f"{key}.trip.{side}",
                    f"a trip can only be tightened, within the rig file's {low:g} and {high:g}",
                )
        return changes

    def _check_loop(
        self, name: str, data: dict[str, Any], problems: Problems, key: str
    ) -> list[Change]:
        rig, loop = self._rig, self._rig.loops[name]
        settings = problems.parse(LoopSettings, data, key)
        if settings is None:
            return []
        apart = ("controller", "setpoint_rate", "setpoint_limits")
        changes = [Change(name, k, v) for k, v in settings if v is not None and k not in apart]
        changes += self._check_setpoint_bounds(name, settings, problems, key)
        for role in rig.formulas.get(name, {}):
            for setting in settings.given(role, OTHER_FORM.get(role, role))[:1]:
                problems.add(f"{key}.{setting}", "a formula gives it; set what that reads")
        if settings.controller is not None:
            with problems.at(f"{key}.controller"):
                period = rig.loop_period(name)
                require_levels(rig, name, settings.controller.type)
                factory = settings.controller.factory(BlockContext(period, rig.folder, loop.fade))
                changes.append(Change(name, "controller", data["controller"], factory))
            self.controller_types[name] = settings.controller.type
        if settings.setpoint is not None:
            with problems.at(f"{key}.setpoint"):
                if outer := rig.graph.driver(name):
                    raise ValueError(f"{outer} drives it; set {outer}.mode and {outer}.manual")
                require_within(settings.setpoint, loop.setpoint_limits, "setpoint_limits")
        if settings.manual is not None:
            with problems.at(f"{key}.manual"):
                require_manual(rig, loop.output, settings.manual)
        if not problems.mentions(f"loops.{name}.controller"):
            self._check_against_controller(name, settings, problems, key)
        return changes

    def _check_setpoint_bounds(
        self, name: str, settings: LoopSettings, problems: Problems, key: str
    ) -> list[Change]:
        rig, changes = self._rig, []
        if (rate := settings.setpoint_rate) is not None:
            with problems.at(f"{key}.setpoint_rate"):
                measured = rig.graph.measured(name)
                if measured in rig.inputs:
                    require_unit(rate, measured, rig.inputs[measured].unit)
                changes.append(_slowed(name, "setpoint_rate", rate, rig.loops[name].setpoint_rate))
        if (limits := settings.setpoint_limits) is not None:
            with problems.at(f"{key}.setpoint_limits"):
                if rig.formulas.get(name, {}).keys() & SETPOINT_LIMIT_KEYS:
                    raise ValueError("a formula gives it; set what that reads")
                changes.append(_narrowed(name, "setpoint_limits", limits, limits_of(rig, name)))
        return changes

    def _check_against_controller(
        self, name: str, settings: LoopSettings, problems: Problems, key: str
    ) -> None:
        kind = self.controller_types[name]
        if settings.mode == "auto" and kind is None:
            problems.add(f"{key}.mode", f"the loop has no controller; set {name}.controller too")
        gains = {gain: getattr(settings, gain) for gain in settings.given(*GAINS)}
        if gains and kind != "pid":
            problems.add(
                f"{key}.{next(iter(gains))}",
                f"only a pid has gains, and this loop's controller is {kind or 'missing'}; "
                f"set {name}.controller to a whole table",
            )
        elif gains:
            problems.parse(Pid, {"type": "pid", "kp": 0, **gains}, key)


def _narrowed(
    target: str, key: str, limits: tuple[float, float], written: tuple[float, float]
) -> Change:
    for limit in limits:
        require_within(limit, written, "the rig file's limits")
    return Change(target, key, list(limits))


def _slowed(target: str, key: str, rate: float, written: float | None) -> Change:
    if written is not None and rate > written:
        raise ValueError(f"{rate:g} a second is faster than the rig file's {written:g} allows")
    return Change(target, key, float(rate))


def _by_target(values: dict[str, Any], problems: Problems, key: str) -> dict[str, dict[str, Any]]:
    """``"heat.setpoint" = 90`` and ``heat.setpoint = 90`` mean the same."""
    targets: dict[str, dict[str, Any]] = {}
    for name, value in values.items():
        target, _, setting = name.partition(".")
        where = f"{key}.{name}".lstrip(".")
        is_table = not setting and isinstance(value, dict)
        for setting_name, setting_value in (value if is_table else {setting: value}).items():
            if setting_name in targets.setdefault(target, {}):
                problems.add(where, "is given twice; keep one")
            if setting_value is None:
                problems.add(where, "needs a value")
            targets[target][setting_name] = setting_value
    return targets
