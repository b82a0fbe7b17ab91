"""A sequence as plain data: its steps in the order of the file, and the ways between them."""

import math
from dataclasses import dataclass
from typing import Any, Final

from looprig.engine.commands import Change
from looprig.formulas import Formula

# The source of the commands that a sequence gives.
SOURCE: Final = "sequence"
# In place of a step's index, when the sequence is at no step.
NO_STEP: Final = -1
# In place of a repeat's count.
FOREVER: Final = 0

RUNNING: Final = "running"
PAUSED: Final = "paused"
STOPPED: Final = "stopped"
FINISHED: Final = "finished"

# The phases of a step, in order.
ENTERING: Final = "entering"
RAMPING: Final = "ramp"
WAITING: Final = "until"
HOLDING: Final = "for"


@dataclass(frozen=True)
class Setting:
    """A number that a step sets: ``change.value``, a formula's value, or a profile's points."""

    change: Change
    formula: Formula | None
    # What a formula's value is clipped to.
    low: float
    high: float
    # Seconds from the start of the step, and the values at those times. Empty without a profile.
    times: list[float]
    values: list[float]


@dataclass(frozen=True)
class Branch:
    """Leads to ``step``. Without a condition it is always taken."""

    when: Formula | None
    step: int


@dataclass(frozen=True)
class Repeat:
    """The steps ``first`` to ``last`` run ``count`` times."""

    first: int
    last: int
    count: int


@dataclass(frozen=True)
class Step:
    """Durations are in ticks, and ``rate`` is in units a tick. 0 stands for none."""

    name: str
    # Where it stands in the rig file.
    key: str
    # What it sets that is no number, such as a mode.
    changes: list[Change]
    settings: list[Setting]
    over: int
    rate: float
    until: Formula | None
    lasting: int
    pause_while: Formula | None
    timeout: int
    on_timeout: Branch | None
    branches: list[Branch]
    # The repeats around it, from the outermost inward.
    repeats: list[int]


@dataclass(frozen=True)
class Plan:
    name: str
    period: float
    steps: list[Step]
    repeats: list[Repeat]
    # The index of the step that each name stands for.
    names: dict[str, int]
    autostart: bool
    ends_run: bool
    # The rig file's value of each number that it sets, where that is known.
    starting_values: dict[str, float]


def label_of(plan: Plan, index: int) -> str:
    """A step's name, or else its number."""
    return plan.steps[index].name or f"step {index + 1}"


def end_of(setting: Setting) -> float:
    """Where the number ends up. NaN for a formula, which only the run can evaluate."""
    end: Any = setting.values[-1] if setting.times else setting.change.value
    return math.nan if setting.formula else float(end)


def following(plan: Plan, index: int, passes: list[int]) -> int:
    """The step after this one. ``passes`` counts each repeat's finished passes, and is updated."""
    for number in reversed(plan.steps[index].repeats):
        repeat = plan.repeats[number]
        if repeat.last != index:
            break
        passes[number] += 1
        if repeat.count == FOREVER or passes[number] < repeat.count:
            return repeat.first
        passes[number] = 0
    return index + 1 if index + 1 < len(plan.steps) else NO_STEP


def jump(plan: Plan, index: int, passes: list[int]) -> int:
    """Go to a step. The repeats that do not hold it will count afresh."""
    for number, repeat in enumerate(plan.repeats):
        if not repeat.first <= index <= repeat.last:
            passes[number] = 0
    return index
