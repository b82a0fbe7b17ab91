"""Tells a loop what became of its demand, where formulas or a permit stand behind its output."""

import math
from typing import Final

from looprig.blocks.formulas import Clock, Node
from looprig.engine.computed import ComputedOutput
from looprig.engine.loops.loop import Loop
from looprig.engine.loops.modes import AUTO
from looprig.engine.outputs import FAILING, Output
from looprig.engine.stage import Stage

# A formula that undoes another gives the demand back to within rounding.
_ROUNDING: Final = 1e-9
# A demand this many times its own size away stands for any larger one.
_FAR: Final = 1e6
_BISECTIONS: Final = 24


class Feedback(Stage):
    """Runs once the outputs are settled. This base class serves an output with a permit."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        loop.accepts_later = True

    def run(self, tick: int) -> None:
        loop = self._loop
        if not math.isnan(loop.limited):
            applied = self._applied(loop.limited)
            close = abs(applied - loop.demand) <= _ROUNDING * abs(loop.demand)
            loop.limited = math.nan
            loop.accept(loop.demand if close else applied)

    def _applied(self, limited: float) -> float:
        """What took effect of a demand that was ``limited`` by the loop's own output."""
        output = self._loop.output
        return output.value() if isinstance(output, Output) and output.barred else limited


class ExternalReset(Feedback):
    """The loop's ``track`` formula says what was applied."""

    def __init__(self, loop: Loop, formula: Node) -> None:
        super().__init__(loop)
        self._formula = formula
        self._last = math.nan

    def run(self, tick: int) -> None:
        # On every tick, so that its memory does not depend on the loop's mode.
        value = self._formula.value()
        if not math.isnan(value):
            self._last = value
        super().run(tick)

    def _applied(self, limited: float) -> float:
        return limited if math.isnan(self._last) else self._last


class FedLoop:
    """A loop whose setpoint formula reads another loop's output."""

    def __init__(self, loop: Loop, setpoint: Node) -> None:
        self._loop = loop
        self._setpoint = setpoint

    def followed_setpoint(self) -> float:
        """A saturated loop follows its setpoint only as far as its measurement has come."""
        loop = self._loop
        if loop.machine.mode != AUTO:
            return 0.0
        setpoint = min(max(self._setpoint.value(), loop.setpoint_low), loop.setpoint_high)
        if loop.excess == 0.0:
            return setpoint
        reached = loop.nearest(loop.guard.shown, loop.setpoint)
        return min(setpoint, reached) if loop.setpoint > reached else max(setpoint, reached)


class DownstreamSaturation(Feedback):
    """Finds by trial whether a larger or a smaller demand could still move anything.

    If only a smaller one could, the loop is saturated, and what was applied is the least demand
    that has the present effect. This needs no knowledge of the formulas, so it covers split range,
    selectors and interlocks alike.
    """

    def __init__(
        self,
        loop: Loop,
        clock: Clock,
        carrier: Output,
        between: list[ComputedOutput],
        ends: list[Output],
        fed_loops: list[FedLoop],
    ) -> None:
        """The loop drives ``carrier``. That moves ``between``, in order, and so ``ends``."""
        super().__init__(loop)
        self._clock = clock
        self._carrier = carrier
        self._between = between
        self._ends = ends
        self._fed_loops = fed_loops
        self._last_free = 0.0

    def _applied(self, limited: float) -> float:
        if self._carrier.barred:
            return self._carrier.value()
        self._clock.trial = True
        applied = self._search(limited)
        self._clock.trial = False
        self._loop.show_demand(self._loop.demand)
        self._carrier.trial_value = math.nan
        for computed in self._between:
            computed.output.trial_value = math.nan
        return applied

    def _search(self, limited: float) -> float:
        size = 1.0 + abs(limited)
        present = self._effect(limited)
        stuck_above = self._effect(limited + _FAR * size) == present
        stuck_below = self._effect(limited - _FAR * size) == present
        if stuck_above and stuck_below:
            # Failed writes leave the outputs where they were. All else has made them safe.
            safe = self._carrier.safe
            failing = any(output.condition == FAILING for output in self._ends)
            return self._last_free if failing or safe is None else safe
        if stuck_above or stuck_below:
            limited = self._edge(limited, -1e-3 * size if stuck_above else 1e-3 * size, present)
        self._last_free = limited
        return limited

    def _edge(self, inside: float, step: float, present: list[float]) -> float:
        """How far from ``inside`` the effect stays the same: by doubling steps, then bisection."""
        if self._effect(inside + _ROUNDING * step) != present:
            return inside
        for _ in range(32):
            if self._effect(inside + step) != present:
                break
            inside += step
            step *= 2.0
        for _ in range(_BISECTIONS):
            step *= 0.5
            if self._effect(inside + step) == present:
                inside += step
        return inside

    def _effect(self, demand: float) -> list[float]:
        self._loop.show_demand(demand)
        self._carrier.try_out(demand)
        for computed in self._between:
            computed.output.try_out(computed.formula.node.value())
        effect = [output.value() for output in self._ends]
        for fed in self._fed_loops:
            setpoint = fed.followed_setpoint()
            effect.append(0.0 if math.isnan(setpoint) else setpoint)
        return effect
