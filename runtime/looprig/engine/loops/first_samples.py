"""Undoes what a wrong first sample has anchored."""

from looprig.blocks.glitches import WITNESSES
from looprig.engine.computed import ComputedInput
from looprig.engine.inputs import Input
from looprig.engine.loops.cascade import InnerSetpoint
from looprig.engine.loops.loop import Loop
from looprig.engine.loops.modes import RUNNING, TRANSFER
from looprig.engine.outputs import Output
from looprig.engine.stage import Stage


class FirstSampleReview(Stage):
    """Hears of each input whose first sample the later ones belie, and decides what to do."""

    def __init__(
        self,
        inputs: list[Input],
        outputs: list[Output],
        loops: list[Loop],
        computed: list[ComputedInput],
    ) -> None:
        self._computed = computed
        self._outputs = outputs
        self._loops = loops
        self._belied: list[Input] = []
        for signal in inputs:
            signal.belied = self._belied

    def run(self, tick: int) -> None:
        while self._belied:
            source = self._belied.pop()
            fed = self._computed_from(source)
            signals = [source, *(stage.signal for stage in fed)]
            loops = [loop for loop in self._loops if any(_rests_on(loop, s) for s in signals)]
            if self._was_glitch(source, loops):
                source.drop_first_sample()
                for stage in fed:
                    stage.compute(tick)
                    stage.signal.drop_first_sample()
                self._enter_again(loops)

    def _computed_from(self, source: Input) -> list[ComputedInput]:
        names, found = {source.name}, []
        for stage in self._computed:
            if stage.signal is not source and not names.isdisjoint(stage.sources):
                names.add(stage.signal.name)
                found.append(stage)
        return found

    def _was_glitch(self, source: Input, loops: list[Loop]) -> bool:
        """Otherwise the plant really moved, and stood still again, within one sample."""
        if loops:
            return any(_was_misled(loop, source) for loop in loops)
        first = source.first
        still = all(output.level == output.starting_level for output in self._outputs)
        return first.is_large() and (still or 0.0 < abs(first.second) < 1e-3 * first.jump())

    def _enter_again(self, loops: list[Loop]) -> None:
        for loop in loops:
            loop.enter_again(keep_output=True)
        for outer in self._loops:
            # An outer loop that was entered with it took its output from that sample.
            driven = outer.output
            if not isinstance(driven, InnerSetpoint) or outer in loops:
                continue
            together = outer.entered_at_tick == driven.inner.entered_at_tick
            if driven.inner in loops and outer.entered_by >= TRANSFER and together:
                driven.begun = False
                outer.enter_again(keep_output=False)


def _rests_on(loop: Loop, source: Input) -> bool:
    """Whether the controller was entered on the sample that ``source`` has been watching."""
    if loop.entered_by == RUNNING or not loop.machine.automatic:
        return False
    forward = loop.feedforward
    reads = source is loop.source or (forward is not None and source is forward.source)
    return reads and loop.source.samples - loop.entered_at_sample <= WITNESSES


def _was_misled(loop: Loop, source: Input) -> bool:
    """Whether the jump after that sample was a glitch, and no answer to the loop's own move."""
    forward = loop.feedforward
    if forward is not None and source is forward.source and source is not loop.source:
        return forward.was_misled()
    move = 0.0 if loop.output.is_saturated() else loop.entry_move
    if source is not loop.source:
        # It reached the loop through a formula, with a gain that is not known.
        return source.first.is_large() and move <= 0.1 * (loop.output.high - loop.output.low)
    return loop.controller is not None and loop.controller.was_misled(source.first, move)
