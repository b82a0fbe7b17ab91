"""The schedule: changes and test signals at set times."""

from typing import Annotated, Any

from pydantic import Field

from looprig.choices import suggest
from looprig.engine.commands import Change
from looprig.rig.checks.settable import SettableNames
from looprig.rig.columns import coupled_setpoints, manual_name
from looprig.rig.model import Rig
from looprig.rig.tables.base import Duration, Table
from looprig.rig.tables.problems import Problems
from looprig.rig.tables.timed.excitation import AnyExcitation, ExcitationTable

# What can be excited, and the mode in which a loop heeds it.
_MODE_FOR = {"manual": "manual", "setpoint": "auto"}


class ScheduleEntry(Table):
    at: Duration
    set: Annotated[dict[str, Any], Field(min_length=1)] = {}
    over: Duration = 0.0
    excite: ExcitationTable | None = None


def read_schedule(rig: Rig, entries: list[Any], problems: Problems) -> None:
    """Fill ``rig.schedule``. Entries on one tick keep the order of the file."""
    keyed = [(f"schedule[{position}]", data) for position, data in enumerate(entries)]
    parsed = [(key, problems.parse(ScheduleEntry, data, key)) for key, data in keyed]
    timed = [(rig.ticks(entry.at), key, entry) for key, entry in parsed if entry is not None]
    names = SettableNames(rig)
    modes: dict[str, object] = {name: loop.mode for name, loop in (rig.loops | rig.coupled).items()}
    # For each name that is being excited, the tick on which that ends.
    busy_until: dict[str, int] = {}
    for tick, key, entry in sorted(timed, key=lambda item: item[0]):
        if not entry.given("set", "excite") and not problems.mentions(key):
            problems.add(f"{key}.set", "is missing; add it, or excite")
        elif entry.excite and entry.over:
            problems.add(f"{key}.over", "a ramp and a test signal need an entry each")
        changes = names.check(entry.set, problems, f"{key}.set", entry.over)
        modes |= {change.target: change.value for change in changes if change.key == "mode"}
        for change in changes:
            busy_until.pop(f"{change.target}.{change.key}".replace(".mode", ".manual"), None)
            if change.key == "mode" and change.target in rig.coupled:
                for output in rig.coupled[change.target].outputs:
                    busy_until.pop(manual_name(rig, output), None)
        if entry.excite and not problems.is_broken(entry.excite.target):
            with problems.at(f"{key}.excite"):
                changes.append(_excitation(rig, entry.excite, modes))
                _claim(rig, entry.excite, tick, busy_until)
        rig.schedule.append((tick, changes))


def _excitation(rig: Rig, signal: AnyExcitation, modes: dict[str, object]) -> Change:
    targets = [f"{loop}.{key}" for loop in rig.loops for key in _MODE_FOR]
    for name in rig.coupled:
        targets += coupled_setpoints(rig, name).values()
        targets += [manual_name(rig, output) for output in rig.coupled[name].outputs]
    if signal.target not in targets:
        remedy = suggest(signal.target, targets)
        if rig.graph.driver(signal.target):
            remedy = f"use {manual_name(rig, signal.target)!r}"
        raise ValueError(f"target {signal.target!r} is no LOOP.manual or LOOP.setpoint; {remedy}")
    loop, key = signal.target.split(".", 1)
    needed = _MODE_FOR[key.rpartition(".")[2]]
    if key == "setpoint" and (outer := rig.graph.driver(loop)):
        raise ValueError(f"{outer} drives {signal.target}; excite {outer}.manual")
    if key == "setpoint" and key in rig.formulas.get(loop, {}):
        raise ValueError(f"a formula gives {signal.target}; excite {loop}.manual")
    if modes[loop] != needed:
        raise ValueError(
            f"{loop} is in {modes[loop]} at that time, and would ignore it; "
            f'add set = {{ "{loop}.mode" = "{needed}" }} to this entry'
        )
    shown = {name: value for name, value in signal.as_written().items() if name != "target"}
    return Change(loop, key, shown, profile=signal.factory(rig.period, rig.loop_period(loop)))


def _claim(rig: Rig, signal: AnyExcitation, tick: int, busy_until: dict[str, int]) -> None:
    """A signal begun in the middle of another would swing about, and end on, a chance value."""
    free_from = busy_until.get(signal.target, 0)
    if tick < free_from:
        raise ValueError(
            f"another signal moves {signal.target} until {free_from * rig.period:g} s; "
            f"start this one later, or set {signal.target} in this entry"
        )
    busy_until[signal.target] = tick + rig.ticks(signal.lasting or 0.0)
