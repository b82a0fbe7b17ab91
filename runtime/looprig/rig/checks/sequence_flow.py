"""Where a rig's sequences can lead: what is never reached, what clashes, and how long they take."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from typing import cast

from looprig.engine.commands import Change
from looprig.engine.sequences.moves import Move
from looprig.engine.sequences.plan import FOREVER, NO_STEP, Plan, Step, label_of
from looprig.errors import InputError
from looprig.rig.build.sequences import changes_of
from looprig.rig.graph import reached
from looprig.rig.model import Rig

# A simulation that waits for a sequence to end gives up after this many times the planned time,
# and this much more for the conditions.
_PLANNED_TIMES = 3
_ALLOWANCE_S, _MOST_ALLOWED_TICKS = 7 * 86400.0, 2_000_000


def sequence_changes(rig: Rig) -> list[Change]:
    """All that any step of the rig sets."""
    return [c for plan in rig.sequences.values() for step in plan.steps for c in changes_of(step)]


def opening_changes(rig: Rig) -> list[Change]:
    """What the sequences set on the first tick."""
    found: list[Change] = []
    for plan in rig.sequences.values():
        for step in plan.steps if plan.autostart else ():
            found += changes_of(step)
            if _takes_time(step) or step.branches:
                break
    return found


def sequence_warnings(
    rig: Rig, out_of_reach: Callable[[str, float], Iterator[str]]
) -> Iterator[str]:
    """``out_of_reach`` gives the warnings for one value of a settable name."""
    for plan in rig.sequences.values():
        visited = _visited(rig, plan)
        for index, step in enumerate(plan.steps):
            where = f"in {plan.name}, {label_of(plan, index)}"
            if index not in visited:
                yield f"{where} is unreachable: no step leads to it ({step.key})"
            elif index in reached([index], partial(_successors, plan, instant=True)):
                yield f"{where} may run again on every tick, as nothing waits; add `for` or `until`"
            for setting in step.settings:
                if setting.formula is None:
                    values = setting.values or [cast(float, setting.change.value)]
                    for value in sorted({min(values), max(values)}):
                        for text in out_of_reach(setting.change.name, value):
                            yield f"{where}: {text}"
        if plan.ends_run and NO_STEP not in visited:
            yield f'{plan.name} never comes to its end, so its then = "stop" has no effect'
    started = [plan for plan in rig.sequences.values() if plan.autostart]
    sets = {p.name: {c.name for step in p.steps for c in changes_of(step)} for p in started}
    for first, second in combinations(sets, 2):
        if shared := sorted(sets[first] & sets[second]):
            yield (
                f"the sequences {first} and {second} run side by side, and both set "
                f"{', '.join(shared)}; on one tick, {second} takes precedence"
            )


def planned_ticks(rig: Rig) -> int:
    """About how long the run takes without its waits. Raises unless a sequence ends the run."""
    ending = [plan for plan in rig.sequences.values() if _ends_unattended(rig, plan)]
    if not ending:
        raise InputError(
            'say how long with --for; it can be left out only where a sequence with then = "stop" '
            "starts by itself and comes to an end"
        )
    scheduled = max((tick for tick, _ in rig.schedule), default=0)
    lengths = {name: _length(plan) for name, plan in rig.sequences.items()}
    own = [lengths[plan.name] for plan in ending if plan.autostart]
    return max(1, max(own) if own else scheduled + sum(lengths.values()))


def patience_ticks(rig: Rig) -> int:
    """After this many ticks, a simulation stops waiting for a sequence to end the run."""
    allowance = min(rig.ticks(_ALLOWANCE_S), _MOST_ALLOWED_TICKS)
    timeouts = sum(step.timeout for plan in rig.sequences.values() for step in plan.steps)
    return _PLANNED_TIMES * planned_ticks(rig) + timeouts + allowance


def _length(plan: Plan) -> int:
    values, ticks = dict(plan.starting_values), 0
    for step in plan.steps:
        ramps = [0]
        for setting in step.settings:
            end = setting.values[-1] if setting.values else setting.change.value
            assert isinstance(end, float)
            start = values.get(setting.change.name, 0.0)
            ramps.append(Move(step, setting, plan.period, start, end).arrives)
            values[setting.change.name] = end
        passes = math.prod(plan.repeats[number].count or 1 for number in step.repeats)
        ticks += passes * max(1, max(ramps) + step.lasting)
    return ticks


def _commands_to(rig: Rig, name: str) -> list[Change]:
    scheduled = [change for _, changes in rig.schedule for change in changes]
    return [change for change in (*scheduled, *sequence_changes(rig)) if change.name == name]


def _ends_unattended(rig: Rig, plan: Plan) -> bool:
    started = any(c.value == "running" for c in _commands_to(rig, f"{plan.name}.state"))
    return plan.ends_run and (plan.autostart or started) and NO_STEP in _visited(rig, plan)


def _visited(rig: Rig, plan: Plan) -> set[int]:
    """From the first step, and from those that the schedule or another sequence goes to."""
    starts = {0}
    for change in _commands_to(rig, f"{plan.name}.step"):
        number = change.value
        starts.add(number - 1 if isinstance(number, int) else plan.names.get(str(number), 0))
    return starts | reached(starts, partial(_successors, plan))


def _successors(plan: Plan, index: int, instant: bool = False) -> Iterator[int]:
    """The steps that can follow. With ``instant``, only those that can for ever without a wait."""
    if index == NO_STEP or (instant and _takes_time(plan.steps[index])):
        return
    step = plan.steps[index]
    if step.on_timeout is not None and not instant:
        yield step.on_timeout.step
    for branch in step.branches:
        yield branch.step
        if branch.when is None:
            return
    for repeat in (plan.repeats[number] for number in reversed(step.repeats)):
        if repeat.last == index and repeat.count == FOREVER:
            yield repeat.first
            return
        if repeat.last == index and not instant:
            yield repeat.first
    yield index + 1 if index + 1 < len(plan.steps) else NO_STEP


def _takes_time(step: Step) -> bool:
    profiled = any(setting.times for setting in step.settings)
    return bool(step.over or step.rate or step.until or step.lasting or profiled)
