"""A loop's setpoint, setpoint limits and gains, where formulas give them."""

import math

from looprig.blocks.controllers.pid import PID
from looprig.engine.commands import GAINS
from looprig.engine.computed import Expression
from looprig.engine.journal import Fault
from looprig.engine.loops.loop import Loop
from looprig.engine.stage import Stage


class LoopFormulas(Stage):
    """Runs just ahead of its loop. The loop takes a bad formula as it takes a bad sample."""

    def __init__(self, loop: Loop, formulas: dict[str, Expression], fault: Fault) -> None:
        """The keys of ``formulas`` are those of the rig file."""
        self._loop = loop
        self._fault = fault
        self._setpoint = formulas.get("setpoint")
        self._low = formulas.get("setpoint_limits[0]")
        self._high = formulas.get("setpoint_limits[1]")
        self._gains = {name: formulas[name] for name in GAINS if name in formulas}
        # The gains belong to the rig file's controller, and end when another is swapped in.
        self._controller = loop.controller
        self._guard = loop.source.new_guard(loop.every)
        self._problem = ""

    def run(self, tick: int) -> None:
        loop = self._loop
        if tick < loop.due:
            return
        self._problem = ""
        if self._low is not None or self._high is not None:
            low = self._evaluate(self._low, loop.setpoint_low, "a setpoint limit")
            high = self._evaluate(self._high, loop.setpoint_high, "a setpoint limit")
            if low <= high:
                loop.limit_setpoint(low, high)
            else:
                self._problem = f"its setpoint limits are reversed: [{low:g}, {high:g}]"
        if self._setpoint is not None:
            setpoint = self._guard.screen(self._evaluate(self._setpoint, math.nan, "its setpoint"))
            if math.isnan(setpoint):
                self._problem = self._problem or "the formula of its setpoint gave an outlier"
            else:
                loop.aim_at(setpoint)
        if self._gains and loop.controller is self._controller:
            self._retune()
        loop.unfit = bool(self._problem)
        if self._problem:
            self._fault.occur(tick, self._problem)
        elif self._fault.active:
            self._fault.clear(tick)

    def _evaluate(self, formula: Expression | None, fallback: float, subject: str) -> float:
        if formula is None:
            return fallback
        value = formula.node.value()
        if math.isnan(value):
            self._problem = formula.why_bad(f"the formula of {subject}")
            return fallback
        return value

    def _retune(self) -> None:
        pid = self._controller
        assert isinstance(pid, PID)
        changed: dict[str, float] = {}
        for name, formula in self._gains.items():
            present = pid.tuning.given[name]
            gain = self._evaluate(formula, present, name)
            if (name == "ti" and gain <= 0.0) or (name == "td" and gain < 0.0):
                self._problem = f"the formula of {name} gave {gain:g}, which is not a duration"
            elif gain != present:
                changed[name] = gain
        if changed:
            pid.retune(**changed)
