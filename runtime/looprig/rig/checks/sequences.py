"""From the tables of a rig's sequences to their plans, with every mistake in them."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from looprig.choices import suggest
from looprig.durations import require_unit
from looprig.engine.commands import Change
from looprig.engine.sequences.plan import NO_STEP, Branch, Plan, Repeat, Setting, Step
from looprig.formulas import Formula
from looprig.rig.build.scaling import limits_of
from looprig.rig.channels import controlled, input_channels, output_channels, split_setting
from looprig.rig.checks.formulas import check_reading
from looprig.rig.checks.settable import SettableNames
from looprig.rig.columns import demand_column, readable_columns, setpoint_column
from looprig.rig.model import Rig
from looprig.rig.profiles import profile_points
from looprig.rig.tables.formulas import FormulaTable, is_bare_formula
from looprig.rig.tables.problems import Problems
from looprig.rig.tables.timed.sequences import SequenceTable, StepTable

MAX_STEPS = 10_000
MAX_NESTING = 20
# As the step of ``next`` or ``on_timeout``, it ends the sequence, unless a step has this name.
END = "end"
_GROUP_KEYS = ("name", "repeat", "steps")


def read_sequences(rig: Rig, tables: dict[str, Any], problems: Problems) -> Callable[[], None]:
    """Put each sequence into ``rig.sequences``, with its names but no steps yet.

    Formulas and commands can then refer to it. Call the result once the rest of the rig is known.
    """
    readers = [_Reader(rig, name, data, problems) for name, data in tables.items()]

    def add_steps() -> None:
        for reader in readers:
            reader.add_steps()

    return add_steps


class _Reader:
    def __init__(self, rig: Rig, name: str, data: Any, problems: Problems) -> None:
        self._rig, self._problems = rig, problems
        key = f"sequences.{name}"
        table = problems.parse(SequenceTable, data, key)
        autostart, ends_run = (table.autostart, table.then == "stop") if table else (True, False)
        self._plan = Plan(name, rig.period, [], [], {}, autostart, ends_run, {})
        rig.sequences[name] = self._plan
        # Each step's key, its table, and the repeats around it.
        self._found: list[tuple[str, StepTable, list[int]]] = []
        if table is not None:
            self._collect(
                key, StepTable.model_construct(steps=table.steps, repeat=table.repeat), [], 0
            )
        if len(self._found) > MAX_STEPS:
            problems.add(key, f"has more than the limit of {MAX_STEPS} steps; use repeat")
            self._found = []

    def _collect(self, key: str, table: StepTable, repeats: list[int], depth: int) -> None:
        """Flatten a step or a group of steps into ``_found``."""
        plan, first = self._plan, len(self._found)
        if table.name in plan.names:
            self._problems.add(f"{key}.name", f"another step is named {table.name!r}; rename one")
        elif table.name:
            plan.names[table.name] = first
        if table.repeat != 1:
            repeats = [*repeats, len(plan.repeats)]
            plan.repeats.append(Repeat(first, first, table.repeat))
        if not table.steps:
            self._found.append((key, table, repeats))
            return
        for field in table.given(*StepTable.model_fields):
            if field not in _GROUP_KEYS:
                written = StepTable.model_fields[field].alias or field
                self._problems.add(
                    f"{key}.{written}", "a group of steps has none; move it to a step"
                )
        if depth > MAX_NESTING:
            self._problems.add(key, f"steps may be nested {MAX_NESTING} deep")
            return
        for position, data in enumerate(table.steps):
            where = f"{key}.steps[{position}]"
            inner = self._problems.parse(StepTable, data, where) or StepTable.model_construct()
            self._collect(where, inner, repeats, depth + 1)
        if table.repeat != 1:
            plan.repeats[repeats[-1]] = Repeat(first, len(self._found) - 1, table.repeat)

    def add_steps(self) -> None:
        self._names = SettableNames(self._rig)
        self._readable = readable_columns(self._rig)
        self._plan.steps.extend(self._step(*found) for found in self._found)
        for step in self._plan.steps:
            for setting in step.settings:
                if (value := _starting_value(self._rig, setting.change)) is not None:
                    self._plan.starting_values[setting.change.name] = value

    def _step(self, key: str, table: StepTable, repeats: list[int]) -> Step:
        rig, problems = self._rig, self._problems
        changes, settings = self._set(key, table.set)
        if table.over and table.rate:
            problems.add(f"{key}.rate", "give either `over` or `rate`, not both")
        for ramp in table.given("over", "rate"):
            if not settings and not problems.mentions(f"{key}.set"):
                problems.add(f"{key}.{ramp}", "there is no number to ramp; add one to `set`")
        for setting in settings if table.rate else ():
            with problems.at(f"{key}.rate"):
                if setting.change.target in rig.plants:
                    raise ValueError("a plant's value is ramped with `over`, not with `rate`")
                # A KeyError is a loop's signal that does not exist, which has been reported.
                with suppress(KeyError):
                    require_unit(table.rate, setting.change.name, _unit_of(rig, setting.change))
        if table.profile is not None:
            with problems.at(f"{key}.profile"):
                settings += self._profile(key, table, [s.change.name for s in settings])
        if table.on_timeout is not None and not table.given("timeout"):
            problems.add(f"{key}.timeout", "is missing, and on_timeout needs it")
        if table.next and table.repeat != 1:
            problems.add(f"{key}.next", "would leave the step before it repeats; add a step for it")
        branches = []
        for position, branch in enumerate(table.next):
            where = f"{key}.next" + f"[{position}]" * (len(table.next) > 1)
            when = self._formula(f"{where}.when", branch.when)
            branches.append(Branch(when, self._index_of(where, branch.step)))
        on_timeout = None
        if table.on_timeout is not None:
            on_timeout = Branch(None, self._index_of(f"{key}.on_timeout", table.on_timeout))
        return Step(
            name=table.name or "",
            key=key,
            changes=changes,
            settings=settings,
            over=rig.ticks(table.over),
            rate=float(table.rate or 0.0) * rig.period,
            until=self._formula(f"{key}.until", table.until),
            lasting=rig.ticks(table.lasting),
            pause_while=self._formula(f"{key}.pause_while", table.pause_while),
            timeout=rig.ticks(table.timeout or 0.0),
            on_timeout=on_timeout,
            branches=branches,
            repeats=repeats,
        )

    def _set(self, key: str, values: dict[str, Any]) -> tuple[list[Change], list[Setting]]:
        """What a step sets: first what is no number, and then the numbers."""
        plain, formulas = {}, {}
        for name, value in _full_names(self._rig, values):
            if name in plain:
                self._problems.add(f"{key}.set.{name}", "is given twice; keep one")
            is_bare = is_bare_formula(value) and _bounds_of(self._rig, name)
            if is_bare or (isinstance(value, dict) and "formula" in value):
                where = f"{key}.set.{name}"
                bounds = _bounds_of(self._rig, name)
                if bounds is None:
                    takers = "a setpoint, a manual value, an output or a parameter"
                    self._problems.add(where, f"only {takers} takes a formula")
                elif table := self._problems.parse(FormulaTable, value, where):
                    formulas[name] = self._formula(where, table.formula), bounds
                    # A number within the bounds stands in, to check that the name can be set.
                    plain[name] = min(max(0.0, bounds[0]), bounds[1])
            else:
                plain[name] = value
        changes, settings = [], []
        for change in self._names.check(plain, self._problems, f"{key}.set"):
            if change.name == f"{self._plan.name}.step":
                self._problems.add(f"{key}.set.{change.name}", "use `next` to go to another step")
            elif isinstance(change.value, float):
                formula, (low, high) = formulas.get(change.name, (None, (-math.inf, math.inf)))
                settings.append(Setting(change, formula, low, high, [], []))
            else:
                changes.append(change)
        return changes, settings

    def _profile(self, key: str, table: StepTable, taken: list[str]) -> list[Setting]:
        assert table.profile is not None
        settings = []
        for name, points in profile_points(self._rig, table.profile).items():
            if name in taken:
                raise ValueError(f"set gives {name} too; keep one")
            times, values = [time for time, _ in points], [value for _, value in points]
            # Every value between two that can be set can be set too.
            for value in (min(values), max(values)):
                changes = self._names.check({name: value}, self._problems, f"{key}.profile")
            for change in changes:
                shown = replace(change, details=(("profile", table.profile.file or "its points"),))
                settings.append(Setting(shown, None, -math.inf, math.inf, times, values))
        return settings

    def _formula(self, key: str, formula: Formula | None) -> Formula | None:
        if formula is not None:
            check_reading(formula, self._readable, key, self._problems)
        return formula

    def _index_of(self, key: str, name: str) -> int:
        names = self._plan.names
        if name not in names and name != END:
            self._problems.add(key, f"there is no step {name!r}; {suggest(name, [*names, END])}")
        return names.get(name, NO_STEP)


def _full_names(rig: Rig, values: dict[str, Any]) -> list[tuple[str, Any]]:
    """``heat.setpoint = 90`` as ``"heat.setpoint" = 90``."""
    found = []
    for name, value in values.items():
        loop, _, signal = name.partition(".")
        table = rig.coupled.get(loop)
        is_channel = table is not None and signal in (*table.inputs, *table.outputs)
        if isinstance(value, dict) and (is_channel or not signal) and "formula" not in value:
            found += _full_names(rig, {f"{name}.{key}": item for key, item in value.items()})
        else:
            found.append((name, value))
    return found


def _bounds_of(rig: Rig, name: str) -> tuple[float, float] | None:
    """The limits of a name that may take a formula."""
    channel, key = split_setting(name)
    if name in rig.parameters:
        return rig.parameters[name].limits or (-math.inf, math.inf)
    if name in rig.outputs:
        return limits_of(rig, name)
    if key == "setpoint" and channel in input_channels(rig):
        return controlled(rig, channel).limits
    if key == "manual" and (driven := output_channels(rig).get(channel)):
        return limits_of(rig, driven) if driven in rig.outputs or driven in rig.loops else None
    return None


def _unit_of(rig: Rig, change: Change) -> str:
    channel, key = split_setting(change.name)
    columns = {"setpoint": setpoint_column(channel), "manual": demand_column(channel)}
    return rig.units().get(columns.get(key, "") if channel else change.target, "")


def _starting_value(rig: Rig, change: Change) -> float | None:
    if change.target in rig.parameters:
        return rig.parameters[change.target].value
    channel, key = split_setting(change.name)
    if key == "setpoint" and channel:
        return controlled(rig, channel).setpoint
    if table := rig.coupled.get(change.target):
        channels = output_channels(rig, change.target)
        return dict(zip(channels, table.manual, strict=False)).get(channel)
    if change.key == "manual":
        return rig.loops[change.target].manual
    return rig.outputs[change.target].initial if not change.key else None
