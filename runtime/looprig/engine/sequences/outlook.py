"""What a sequence will do from its present place, as far as its plan says. Not for the tick."""

import math
from typing import Any, Final

from looprig.engine.sequences.moves import Move
from looprig.engine.sequences.plan import (
    ENTERING,
    HOLDING,
    NO_STEP,
    Plan,
    Step,
    end_of,
    following,
    jump,
    label_of,
)

# It looks this many steps ahead, and gives about this many points of a profile.
_MOST_STEPS: Final = 2000
_MOST_POINTS: Final = 500


class Outlook:
    """Times are seconds from now. A wait for a condition counts as 0, and so does hold-back."""

    def __init__(self) -> None:
        # The corners of each value's course, by its settable name.
        self.points: dict[str, list[tuple[float, float]]] = {}
        # Up to this time, nothing waits for a condition.
        self.certain = 0.0
        # The time left in the present step, and in the whole sequence, where it is known.
        self.step_left: float | None = None
        self.total: float | None = None


def planned_course(plan: Plan, place: dict[str, Any] | None = None) -> Outlook:
    """``place`` is that of the sequence's status. Without it, the course is from the start."""
    course = Outlook()
    index: int = 0 if place is None else place["index"]
    if index == NO_STEP:
        return course
    passes: list[int] = [0] * len(plan.repeats) if place is None else list(place["passes"])
    values: dict[str, float] = {**plan.starting_values, **({} if place is None else place["given"])}
    begun = place if place is not None and place["phase"] != ENTERING else None
    now, known = 0, True
    for count in range(_MOST_STEPS):
        step: Step = plan.steps[index]
        clock: int = 0 if begun is None else begun["clock"]
        moves = _moves_of(plan, step, values, begun)
        for move in moves:
            _draw(course, plan.period, move, now - clock, clock)
            values[move.name] = move.end
            known = known and (not step.rate or math.isfinite(move.end - move.start))
        now += max([0] + [move.arrives - clock for move in moves])
        course.certain = now * plan.period if known else course.certain
        known = known and (step.until is None or (begun is not None and begun["phase"] == HOLDING))
        now += max(0, step.lasting - (0 if begun is None else int(begun["held"])))
        if known:
            course.certain = now * plan.period
            course.step_left = course.certain if count == 0 else course.step_left
        if step.branches and step.branches[0].when is not None:
            break
        if step.branches:
            index = jump(plan, step.branches[0].step, passes)
        else:
            index = following(plan, index, passes)
        if index == NO_STEP:
            course.total = now * plan.period if known else None
            break
        begun = None
    for points in course.points.values():
        points.append((now * plan.period, points[-1][1]))
    return course


def _moves_of(
    plan: Plan, step: Step, values: dict[str, float], begun: dict[str, Any] | None
) -> list[Move]:
    """A value that only the run will know is NaN."""
    moves: list[Move] = []
    for position, setting in enumerate(step.settings):
        start = values.get(setting.change.name, math.nan)
        move = Move(step, setting, plan.period, start, end_of(setting))
        if begun is not None:
            saved = begun["moves"][position]
            move.end = saved[1]
            move.go_on_from(saved[0], saved[2])
        moves.append(move)
    return moves


def _draw(course: Outlook, period: float, move: Move, origin: int, clock: int) -> None:
    """``origin`` is the tick, counted from now, on which the step's clock was 0."""
    if math.isnan(move.end):
        return
    points = course.points.setdefault(move.name, [])
    start = (origin + clock) * period
    if points:
        points.append((start, points[-1][1]))
    points.append((start, move.value(clock)))
    times: list[float] = move.setting.times
    for at in range(0, len(times) - 1, 1 + len(times) // _MOST_POINTS):
        if times[at] > clock * period and len(points) < _MOST_STEPS * 4:
            points.append((origin * period + times[at], move.setting.values[at]))
    if move.arrives > clock:
        points.append(((origin + move.arrives) * period, move.end))


def sequence_status(plan: Plan, reported: dict[str, Any]) -> dict[str, Any]:
    """What a running sequence has reported, with the names of its steps and the time left."""
    course = planned_course(plan, reported["place"])
    labels = [label_of(plan, index) for index in range(len(plan.steps))]
    return {**reported, "steps": labels, "time_left": course.step_left, "total_left": course.total}
