"""Runs one sequence, as a stage of the tick."""

import math
from typing import Any, Final

from looprig.durations import format_duration
from looprig.engine.commands import Change
from looprig.engine.dispatcher import Program
from looprig.engine.sequences.moves import Move
from looprig.engine.sequences.plan import (
    ENTERING,
    FINISHED,
    HOLDING,
    NO_STEP,
    PAUSED,
    RAMPING,
    RUNNING,
    SOURCE,
    STOPPED,
    WAITING,
    Plan,
    Step,
    end_of,
    following,
    jump,
    label_of,
)
from looprig.engine.sequences.surroundings import StepFormulas, Surroundings, is_met

# Steps without duration share a tick, each at most once, and up to this many.
_MOST_STEPS_IN_A_TICK: Final = 100


class Sequence(Program):
    """Writes the number of its step, or 0, into one cell of the row."""

    def __init__(
        self,
        plan: Plan,
        formulas: list[StepFormulas],
        surroundings: Surroundings,
        row: list[float],
        column: int,
    ) -> None:
        super().__init__(plan.name)
        self.plan = plan
        self.surroundings = surroundings
        self.state = RUNNING if plan.autostart else STOPPED
        self._formulas = formulas
        self._row = row
        self._column = column
        self._passes = [0] * len(plan.repeats)
        # The last value of each number that it has set, unless someone else has set it since.
        self._given: dict[str, float] = {}
        self._paused_because = ""
        # What keeps it from going on though it is running, such as a trip.
        self._obstacle = ""
        # Whether others may have changed its values, and whether the present change is its own.
        self._interrupted = False
        self._acting = False
        self._held_back = False
        self._last_tick = -1
        # Conditions are not judged before this tick, when they would see the values of before.
        self._judged_from = 0
        self._index = NO_STEP
        self._phase = ENTERING
        self._announced = False
        self._moves: list[Move] = []
        # Ticks in this step: those of its clock, those of ``for``, and those toward its timeout.
        self._clock = 0
        self._held = 0
        self._age = 0
        self._go_to(0 if plan.autostart else NO_STEP)

    def run(self, tick: int) -> None:
        if self._index == NO_STEP:
            return
        formulas = self._formulas[self._index]
        if self._phase != ENTERING:
            formulas.observe()
        passed = tick - self._last_tick
        self._last_tick = tick
        self._note_obstacle(tick)
        if self.state != RUNNING or self._obstacle:
            return
        self._acting = True
        if self._interrupted:
            self._take_up_again(tick)
        self._age += passed if self._announced or self._phase != ENTERING else 0
        self._held_back = self._phase != ENTERING and is_met(formulas.pause_while)
        if self._phase != ENTERING and not self._held_back:
            self._clock += passed
            self._held += passed if self._phase == HOLDING else 0
        visited = [self._index] if self._phase == ENTERING else []
        while self._work(tick) and self.state == RUNNING:
            if self._index in visited or len(visited) == _MOST_STEPS_IN_A_TICK:
                break
            visited.append(self._index)
        if self.state == RUNNING and visited and not self._announced:
            # The next step begins on the next tick, and this row belongs to the last one.
            self._row[self._column] = visited[-1] + 1.0
        self._acting = False

    def obey(self, key: str, value: object, tick: int) -> None:
        """Set ``state``, or ``step`` to a step's name, its number or "next"."""
        if key == "state":
            if value == STOPPED:
                self._go_to(NO_STEP)
            elif self._index == NO_STEP:
                self._go_to(0)
            self._set_state(str(value), "", tick)
            return
        plan = self.plan
        if self._index == NO_STEP:
            self._set_state(PAUSED, "", tick)
        if isinstance(value, int):
            self._leave_for(jump(plan, value - 1, self._passes), tick)
        elif value in plan.names:
            self._leave_for(jump(plan, plan.names[str(value)], self._passes), tick)
        elif self._index == NO_STEP:
            self._go_to(0)
        else:
            self._leave_for(self._successor(), tick)

    def notice(self, change: Change, source: str, tick: int) -> None:
        keys = self.surroundings.dispatcher.overruled(change.target, change.key)
        for key in keys:
            self._given.pop(f"{change.target}.{key}" if key else change.target, None)
        if self._acting:
            return
        for move in self._moves:
            own: Change = move.setting.change
            if own.target != change.target or own.key not in keys:
                continue
            if source == SOURCE:
                if self.state == RUNNING:
                    reason = f"another sequence set {change.name}, which {self._label()} sets too"
                    self._emit(tick, "conflict", {"reason": reason})
            elif not move.done:
                self._interrupted = True
                if self.state == RUNNING:
                    who = "the schedule" if source == "schedule" else "a command"
                    self._set_state(PAUSED, f"{who} set {change.name} during its ramp", tick)

    def status(self) -> dict[str, object]:
        """Where it is and what it waits for, as plain data for JSON."""
        at_step = self._index != NO_STEP
        blocked = self._obstacle if self.state == RUNNING else ""
        around: list[int] = self._step().repeats if at_step else []
        return {
            "state": PAUSED if blocked else self.state,
            "step": self._index + 1,
            "step_name": self._label() if at_step else "",
            "waiting_for": self._waiting_for() if at_step else "",
            "paused_because": blocked or self._paused_because,
            "passes": [[self._passes[n] + 1, self.plan.repeats[n].count or None] for n in around],
            "place": self.save_state(0),
        }

    def state_name(self) -> str:
        return f"sequences.{self.name}"

    def save_state(self, tick: int) -> dict[str, Any]:
        """Its place, as plain data for JSON. Times are ticks since the step began."""
        return {
            "state": self.state,
            "paused_because": self._paused_because,
            "index": self._index,
            "phase": self._phase,
            "passes": list(self._passes),
            "clock": self._clock,
            "held": self._held,
            "age": self._age,
            "moves": [
                [m.start if math.isfinite(m.start) else m.end, m.end, m.began, m.done]
                for m in self._moves
            ],
            "given": dict(self._given),
        }

    def restore_state(self, state: dict[str, Any]) -> None:
        self._go_to(int(state["index"]))
        self.state = str(state["state"])
        self._paused_because = str(state["paused_because"])
        self._passes = [int(count) for count in state["passes"]]
        self._given = {str(name): float(value) for name, value in state["given"].items()}
        if self._index == NO_STEP:
            return
        self._phase = str(state["phase"])
        self._clock, self._held, self._age = (int(state[k]) for k in ("clock", "held", "age"))
        step = self._step()
        for setting, saved in zip(step.settings, state["moves"], strict=False):
            move = Move(step, setting, self.plan.period, float(saved[0]), float(saved[1]))
            move.go_on_from(move.start, int(saved[2]))
            move.done = bool(saved[3])
            self._moves.append(move)
        self._interrupted = True

    def _step(self) -> Step:
        return self.plan.steps[self._index]

    def _label(self) -> str:
        return label_of(self.plan, self._index)

    def _set_state(self, state: str, reason: str, tick: int) -> None:
        if state != self.state:
            self.state = state
            self._paused_because = reason
            self._tell(state, reason, tick)

    def _tell(self, state: str, reason: str, tick: int) -> None:
        self._emit(tick, "sequence", {"state": state, **({"reason": reason} if reason else {})})

    def _emit(self, tick: int, kind: str, fields: dict[str, object]) -> None:
        self.surroundings.journal.emit(tick, kind, {"name": self.name, **fields})

    def _judge_after(self, change: Change, tick: int) -> None:
        """Judge no condition until formulas can see this change."""
        self._judged_from = max(self._judged_from, self.surroundings.shown_by(change, tick))

    def _note_obstacle(self, tick: int) -> None:
        obstacle = self.surroundings.obstacle()
        if bool(obstacle) != bool(self._obstacle) and self.state == RUNNING:
            self._tell(PAUSED if obstacle else RUNNING, obstacle, tick)
        self._obstacle = obstacle
        self._interrupted = self._interrupted or bool(obstacle)

    def _take_up_again(self, tick: int) -> None:
        """Go on after a trip or a command, which may have changed what the sequence had set."""
        self._interrupted = False
        for name, value in list(self._given.items()):
            target, _, key = name.partition(".")
            change = Change(target, key, value)
            is_output = key.rpartition(".")[2] in ("", "manual")
            if is_output and self.surroundings.present(change) != value:
                self.surroundings.command([change], tick)
                self._given[name] = value
                self._judge_after(change, tick)
        for move in self._moves:
            if not move.done and move.name not in self._given:
                move.go_on_from(self.surroundings.present(move.setting.change), self._clock)

    def _go_to(self, index: int) -> None:
        self._index = index
        self._phase = ENTERING
        self._announced = self._held_back = False
        self._moves = []
        self._clock = self._held = self._age = 0
        self._row[self._column] = index + 1.0
        if index == NO_STEP:
            self._given.clear()
            self._obstacle = ""
            self._passes = [0] * len(self._passes)

    def _leave_for(self, index: int, tick: int) -> None:
        self._go_to(index)
        if index == NO_STEP:
            self._set_state(FINISHED, "", tick)
            if self.plan.ends_run:
                self.surroundings.dispatcher.ends_run = True

    def _successor(self) -> int:
        conditions = self._formulas[self._index].branches
        for position, branch in enumerate(self._step().branches):
            if conditions[position] is None or is_met(conditions[position]):
                return jump(self.plan, branch.step, self._passes)
        return following(self.plan, self._index, self._passes)

    def _work(self, tick: int) -> bool:
        """Do what the step has to do on this tick. True if another step has taken its place."""
        step = self._step()
        if not self._announced:
            self._announced = True
            self._row[self._column] = self._index + 1.0
            self._emit(tick, "step", {"step": self._index + 1, "label": self._label()})
        if self._phase == ENTERING:
            self._enter(step, tick)
            # The step may have set its own sequence's state.
            if self.state != RUNNING:
                return False
        if self._phase == RAMPING and self._move_on(tick):
            self._phase = WAITING
        judging = tick >= self._judged_from
        until = self._formulas[self._index].until
        if self._phase == WAITING and (until is None or (judging and is_met(until))):
            self._phase = HOLDING
        if self._phase == HOLDING and self._held >= step.lasting and not self._held_back:
            if not judging and any(branch.when is not None for branch in step.branches):
                return False
            self._leave_for(self._successor(), tick)
            return True
        return bool(step.timeout) and self._age >= step.timeout and self._time_out(step, tick)

    def _enter(self, step: Step, tick: int) -> None:
        """Apply what the step sets. While a value that it needs is bad, the step waits."""
        formulas = self._formulas[self._index]
        ends: list[float] = []
        for position, setting in enumerate(step.settings):
            node = formulas.values[position]
            end = end_of(setting) if node is None else node.value()
            ramps = bool(step.over or step.rate)
            if math.isnan(end) or (ramps and math.isnan(self.surroundings.present(setting.change))):
                return
            ends.append(min(max(end, setting.low), setting.high))
        self._phase = RAMPING
        formulas.forget()
        formulas.observe()
        if formulas.memories:
            # rate() has no value of its own before its second sample.
            self._judged_from = max(self._judged_from, tick + 1)
        for position, setting in enumerate(step.settings):
            self._moves.append(Move(step, setting, self.plan.period, 0.0, ends[position]))
        # Modes and controllers come first, because a ramp starts from what they leave.
        self.surroundings.command([c for c in step.changes if c.target != self.name], tick)
        self._begin_moves(tick)
        for change in step.changes:
            self._judge_after(change, tick)
        self._held_back = tick >= self._judged_from and is_met(formulas.pause_while)
        self.surroundings.command([c for c in step.changes if c.target == self.name], tick)

    def _begin_moves(self, tick: int) -> None:
        for move in self._moves:
            change: Change = move.setting.change
            move.go_on_from(self.surroundings.present(change), 0)
            move.measured = self.surroundings.measurement_for(change)
            details: tuple[tuple[str, object], ...] = change.details
            if move.arrives:
                details = (*details, ("over", move.arrives * self.plan.period))
            shown = Change(change.target, change.key, move.end, details=details)
            self.surroundings.dispatcher.announce(shown, SOURCE, tick)
            self._judge_after(change, tick)

    def _move_on(self, tick: int) -> bool:
        """True once every value has arrived."""
        arrived = True
        for move in self._moves:
            if not move.done:
                move.review_start()
                value = self._given[move.name] = move.value(self._clock)
                self.surroundings.move(move.setting.change, value, tick)
                move.done = self._clock >= move.arrives
                arrived = arrived and move.done
        return arrived

    def _time_out(self, step: Step, tick: int) -> bool:
        limit = format_duration(step.timeout * self.plan.period)
        reason = f"{self._label()} timed out after {limit}, waiting for {self._waiting_for()}"
        if step.on_timeout is None:
            # After a reset the step has its whole timeout again.
            self._age = 0
            self.surroundings.trip(tick, reason)
            return False
        self._emit(tick, "timeout", {"reason": reason})
        self._leave_for(jump(self.plan, step.on_timeout.step, self._passes), tick)
        return True

    def _waiting_for(self) -> str:
        step = self._step()
        if self._phase == ENTERING:
            return "a good value to start from" if self._announced else "its start"
        if self._held_back and step.pause_while is not None:
            return f"the end of {step.pause_while.text}"
        if self._phase == RAMPING:
            kind = "profile" if any(move.setting.times for move in self._moves) else "ramp"
            return f"the {kind} of {', '.join(m.name for m in self._moves if not m.done)}"
        if self._phase == WAITING and step.until is not None:
            return str(step.until.text)
        return f"its hold of {format_duration(step.lasting * self.plan.period)}"
