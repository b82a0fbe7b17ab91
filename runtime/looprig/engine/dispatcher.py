"""Applies commands and the schedule, and moves the values that follow a profile."""

import math
import sys
from typing import Any, Final, cast

from looprig.blocks.controllers.coupled import CoupledController
from looprig.blocks.controllers.pid import PID
from looprig.blocks.profiles import Profile, Ramp
from looprig.engine.commands import GAINS, Change, Command, Settable, overruled_keys
from looprig.engine.journal import Journal
from looprig.engine.loops.coupled import CoupledLoop
from looprig.engine.loops.loop import Loop
from looprig.engine.outputs import Output
from looprig.engine.stage import Part, Stage
from looprig.engine.trips import Trip

# A tick that never comes, and that mypyc still keeps in a machine word.
_NEVER: Final = sys.maxsize >> 2
_ADJUSTED_KEYS: Final = ("max_rate", "setpoint_rate", "trip.above", "trip.below")


class _Course:
    """A value on its way along a profile, which began from ``start`` on ``tick``."""

    def __init__(self, change: Change, profile: Profile, start: float, tick: int) -> None:
        self.target: str = change.target
        self.key: str = change.key
        self.profile = profile
        self.start = start
        self.tick = tick

    def value(self, tick: int) -> float:
        return self.profile.value(self.start, min(tick - self.tick, self.profile.ticks))


class Program(Stage):
    """A stage that sets values by itself, and takes commands: a sequence."""

    def __init__(self, name: str) -> None:
        self.name = name

    def obey(self, key: str, value: object, tick: int) -> None:
        raise NotImplementedError

    def notice(self, change: Change, source: str, tick: int) -> None:
        """Learn of a change that is about to be made, by whoever it may be."""
        raise NotImplementedError


class Adjustments:
    """What can be set outside the loops: outputs, parameters and trip levels.

    Values have been checked against the rig file. The key "" stands for the name's own value.
    """

    def __init__(
        self,
        row: list[float],
        parameter_columns: dict[str, int],
        outputs: list[Output],
        trips: list[Trip],
    ) -> None:
        self._row = row
        self._parameters = parameter_columns
        self._outputs = {output.name: output for output in outputs}
        self._trips = {trip.name: trip for trip in trips}

    def has(self, target: str) -> bool:
        return target in self._parameters or target in self._outputs or target in self._trips

    def is_tripped(self, target: str) -> bool:
        return target in self._outputs and self._outputs[target].tripped

    def get(self, target: str, key: str) -> float:
        if target in self._parameters:
            return self._row[self._parameters[target]]
        if target in self._trips:
            trip = self._trips[target]
            return trip.above if key == "trip.above" else trip.below
        output = self._outputs[target]
        return output.max_rate if key == "max_rate" else output.wanted()

    def set(self, target: str, key: str, value: float) -> None:
        if target in self._parameters:
            self._row[self._parameters[target]] = value
        elif key == "trip.above":
            self._trips[target].above = value
        elif key == "trip.below":
            self._trips[target].below = value
        elif key == "max_rate":
            self._outputs[target].limit_rate(value)
        else:
            self._outputs[target].set(value)

    def limit(self, output: str, low: float, high: float) -> None:
        self._outputs[output].limit(low, high)


class Dispatcher(Part):
    """``due`` is the next tick on which ``advance`` has something to do."""

    def __init__(
        self,
        journal: Journal,
        loops: list[Loop],
        plants: Settable | None,
        schedule: list[tuple[int, Command]],
        adjustments: Adjustments | None = None,
    ) -> None:
        self.due = 0
        self.programs: dict[str, Program] = {}
        self.coupled: dict[str, CoupledLoop] = {}
        # Whether a sequence has ended the run.
        self.ends_run = False
        self._journal = journal
        self._loops = {loop.name: loop for loop in loops}
        self._adjustments = adjustments or Adjustments([], {}, [], [])
        self._plants = plants
        # The limits, rates and trip levels that differ from the rig file, by their settable names.
        self.adjusted: dict[str, object] = {}
        # Latest first, so that the next entry is popped from the end.
        self._schedule = sorted(schedule, key=lambda entry: entry[0])[::-1]
        self._courses: dict[tuple[str, str], _Course] = {}
        self._entries = self._schedule[::-1]
        # The ticks of the schedule that earlier runs have been through.
        self._origin = 0
        # What has been set and still holds, in the order in which it was set.
        self._settings: dict[tuple[str, str], object] = {}

    def add_coupled(self, loop: CoupledLoop) -> None:
        self.coupled[loop.name] = loop
        loop.foresee = self.foresee

    def foresee(self, target: str, key: str, ticks: list[int]) -> list[float]:
        """What the schedule and the present course will make of a value, at these later ticks."""
        value, course = self.get(target, key), self._courses.get((target, key))
        entry = len(self._schedule) - 1
        values: list[float] = []
        for tick in ticks:
            while entry >= 0 and self._schedule[entry][0] <= tick:
                at, command = self._schedule[entry]
                entry -= 1
                for position, change in enumerate(command.changes):
                    if change.target == target and change.key == key:
                        profile = command.profiles[position]
                        if profile is None:
                            value, course = cast(float, change.value), None
                        else:
                            start = value if course is None else course.value(at)
                            course = _Course(change, profile, start, at)
            values.append(value if course is None else course.value(tick))
        return values

    def advance(self, tick: int) -> None:
        for course in list(self._courses.values()):
            self._follow(course, tick)
        while self._schedule and self._schedule[-1][0] <= tick:
            self.apply(self._schedule.pop()[1], tick)
        if self._courses:
            self.due = tick + 1
        else:
            self.due = self._schedule[-1][0] if self._schedule else _NEVER

    def apply(self, command: Command, tick: int) -> None:
        for position, change in enumerate(command.changes):
            if not self.announce(change, command.source, tick):
                continue
            if change.target in self.programs:
                self.programs[change.target].obey(change.key, change.value, tick)
                continue
            controller = command.controllers[position]
            profile = command.profiles[position]
            if profile is None:
                self._settings[change.target, change.key] = change.value
            if isinstance(controller, CoupledController):
                self.coupled[change.target].swap(controller)
            elif controller is not None:
                self._loops[change.target].swap(controller)
            elif change.key == "mode" and change.target in self.coupled:
                self.coupled[change.target].set_automatic(change.value == "auto")
            elif change.key == "mode":
                self._loops[change.target].set_automatic(change.value == "auto")
            elif change.key in ("limits", "setpoint_limits"):
                self._limit(change)
            elif profile is None:
                self.set(change.target, change.key, cast(float, change.value), tick)
            else:
                course = _Course(change, profile, self.get(change.target, change.key), tick)
                self._courses[change.target, change.key] = course
                self._follow(course, tick)
                self.due = min(self.due, tick + 1)

    def announce(self, change: Change, source: str, tick: int) -> bool:
        """Log a change, and end what it overrules. False, with an event, if it is refused."""
        fields: dict[str, object] = {"name": change.name, "value": change.value, "source": source}
        fields.update(change.details)
        refusal = self._refusal(change)
        if refusal:
            fields["reason"] = refusal
            self._journal.emit(tick, "refused", fields)
            return False
        self._journal.emit(tick, "command", fields)
        self.cancel(change.target, change.key)
        for program in self.programs.values():
            program.notice(change, source, tick)
        return True

    def can_set(self, change: Change) -> bool:
        return not self._refusal(change)

    def has_set(self, target: str, key: str) -> bool:
        return (target, key) in self._settings

    def _limit(self, change: Change) -> None:
        low, high = cast("list[float]", change.value)
        if change.target in self._loops:
            self._loops[change.target].limit_setpoint(low, high)
        else:
            self._adjustments.limit(change.target, low, high)
        self.adjusted[change.name] = change.value

    def _refusal(self, change: Change) -> str:
        """Commands are validated beforehand, but a schedule and an operator can cross."""
        loop = self._loops.get(change.target)
        if change.target in self.coupled:
            lacks = change.value == "auto" and self.coupled[change.target].controller is None
            return "the loop has no controller" if lacks else ""
        if loop is None:
            if change.key in ("load", "offset") and self._plants is None:
                return "a plant can be set only in a simulation"
            tripped = not change.key and self._adjustments.is_tripped(change.target)
            return "a trip holds the output safe; reset it first" if tripped else ""
        if change.key in GAINS and not isinstance(loop.controller, PID):
            return "the loop's controller is not a PID now"
        if change.key == "mode" and change.value == "auto" and loop.controller is None:
            return "the loop has no controller"
        return ""

    def overruled(self, target: str, key: str) -> list[str]:
        """The keys of the target whose earlier values no longer hold once this key is set."""
        keys = list(overruled_keys(key))
        if key == "mode" and target in self.coupled:
            keys += [part.key for part in self.coupled[target].moved]
        return keys

    def cancel(self, target: str, key: str) -> None:
        """End the courses, and forget the settings, that setting this key overrules."""
        for overruled in self.overruled(target, key):
            self._courses.pop((target, overruled), None)
            self._settings.pop((target, overruled), None)

    def state_name(self) -> str:
        return "program"

    def save_state(self, tick: int) -> dict[str, Any]:
        courses: list[dict[str, object]] = []
        for (target, key), course in self._courses.items():
            saved: dict[str, object] = {"target": target, "key": key, "start": course.start}
            saved["elapsed"] = tick - course.tick
            if isinstance(course.profile, Ramp):
                ticks = course.profile.ticks
                saved["ramp"] = {"to": course.profile.value(course.start, ticks), "ticks": ticks}
            courses.append(saved)
        return {
            "tick": self._origin + tick,
            "settings": [[name[0], name[1], value] for name, value in self._settings.items()],
            "courses": courses,
        }

    def restore_state(self, state: dict[str, Any]) -> None:
        """The place in the schedule and in each course. The settings come back as commands."""
        origin = self._origin = int(state["tick"])
        self._schedule = [(at - origin, entry) for at, entry in self._schedule if at >= origin]
        for saved in state["courses"]:
            change = Change(saved["target"], saved["key"], None)
            ramp = saved.get("ramp")
            profile = Ramp(float(ramp["to"]), ramp["ticks"]) if ramp else self._scheduled(change)
            is_loop = change.target in self._loops or change.target in self.coupled
            is_plant = not is_loop and not self._adjustments.has(change.target)
            if profile is not None and not (is_plant and self._plants is None):
                course = _Course(change, profile, float(saved["start"]), -int(saved["elapsed"]))
                self._courses[change.target, change.key] = course

    def _scheduled(self, wanted: Change) -> Profile | None:
        """The test signal that the schedule last began on this name."""
        found: Profile | None = None
        for at, command in self._entries:
            for position, change in enumerate(command.changes):
                if at < self._origin and change.name == wanted.name:
                    found = command.profiles[position] or found
        return found

    def _follow(self, course: _Course, tick: int) -> None:
        self.set(course.target, course.key, course.value(tick), tick)
        if tick - course.tick >= course.profile.ticks:
            del self._courses[course.target, course.key]

    def get(self, target: str, key: str) -> float:
        loop = self._loops.get(target)
        if loop is None:
            if target in self.coupled:
                return self.coupled[target].get(key)
            if self._adjustments.has(target):
                return self._adjustments.get(target, key)
            assert self._plants is not None
            return self._plants.get(target, key)
        if key == "setpoint_rate":
            return loop.setpoint_move / (loop.every * self._journal.period)
        if key == "setpoint":
            return loop.target
        if key == "manual":
            stale = loop.machine.automatic or math.isnan(loop.manual)
            return loop.output.present() if stale else loop.manual
        gain = cast(PID, loop.controller).tuning.gain(key)
        # While kp is 0 there is no ti to ramp from.
        return math.inf if key == "ti" and gain == 0.0 else gain

    def set(self, target: str, key: str, value: float, tick: int) -> None:
        loop = self._loops.get(target)
        self._settings[target, key] = value
        if key in _ADJUSTED_KEYS:
            self.adjusted[f"{target}.{key}"] = value
        if loop is None:
            if target in self.coupled:
                self.coupled[target].set(key, value)
            elif self._adjustments.has(target):
                self._adjustments.set(target, key, value)
            else:
                assert self._plants is not None
                self._plants.set(target, key, value, tick)
        elif key == "setpoint":
            loop.aim_at(value)
        elif key == "setpoint_rate":
            loop.setpoint_move = value * loop.every * self._journal.period
        elif key == "manual":
            loop.manual = value
        else:
            cast(PID, loop.controller).retune(**{key: value})
