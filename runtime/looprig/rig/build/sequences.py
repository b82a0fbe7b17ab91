"""Builds the stages of a tick that run a rig's sequences."""

from collections.abc import Mapping

from looprig.engine.commands import Change
from looprig.engine.dispatcher import Dispatcher
from looprig.engine.journal import Journal
from looprig.engine.loops.loop import Loop
from looprig.engine.outputs import Output
from looprig.engine.sequences.plan import Plan, Step
from looprig.engine.sequences.sequence import Sequence
from looprig.engine.sequences.surroundings import StepFormulas, Surroundings
from looprig.engine.trips import Latch, Trips
from looprig.rig.build.formulas import FormulaBuilder
from looprig.rig.columns import step_column
from looprig.rig.graph import reached
from looprig.rig.model import Rig


def build_sequences(
    rig: Rig,
    journal: Journal,
    dispatcher: Dispatcher,
    trips: Trips,
    formulas: FormulaBuilder,
    loops: Mapping[str, Loop],
    outputs: Mapping[str, Output],
) -> list[Sequence]:
    """They are made known to the dispatcher, and their timeouts to the trips."""
    without_setpoint = {
        f"{name}.setpoint": loops[name].source
        for name, table in rig.loops.items()
        if table.setpoint is None
    }
    for name, coupled in dispatcher.coupled.items():
        if not rig.coupled[name].setpoint:
            without_setpoint |= {f"{name}.{part.key}": part.source for part in coupled.measured}
    sequences = []
    for name, plan in rig.sequences.items():
        latch = Latch(name, list(outputs.values()))
        trips.latches.append(latch)
        moved = _moved_by(rig, plan)
        surroundings = Surroundings(
            journal,
            dispatcher,
            trips,
            latch,
            [loop for part, loop in loops.items() if part in moved],
            [output for part, output in outputs.items() if part in moved],
            without_setpoint,
        )
        steps = [
            StepFormulas(step, formulas.clock, lambda formula: formulas.expression(formula).node)
            for step in plan.steps
        ]
        column = rig.columns().index(step_column(name))
        sequences.append(Sequence(plan, steps, surroundings, formulas.clock.row, column))
        dispatcher.programs[name] = sequences[-1]
    return sequences


def changes_of(step: Step) -> list[Change]:
    return [*step.changes, *(setting.change for setting in step.settings)]


def _moved_by(rig: Rig, plan: Plan) -> set[str]:
    """What it sets, and the loops and outputs that pass those values on within the tick."""
    targets = {change.target for step in plan.steps for change in changes_of(step)}
    targets -= {*rig.inputs, *rig.plants, *rig.sequences}
    passing = {*rig.loops, *rig.coupled, *rig.outputs}
    return targets | reached(targets, lambda name: passing.intersection(rig.graph.consumers(name)))
