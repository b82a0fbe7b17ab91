"""Builds a coupled loop, and the context of its controller."""

import math
from collections.abc import Mapping

from looprig.blocks.controllers.base import fade_factor
from looprig.engine.inputs import Input
from looprig.engine.journal import Fault
from looprig.engine.loops.coupled import CoupledLoop, Measured, Moved
from looprig.engine.loops.modes import ModeMachine
from looprig.engine.outputs import Output
from looprig.rig.build.scaling import UNLIMITED, limits_of, span_of
from looprig.rig.columns import coupled_demands, coupled_setpoints, mode_column
from looprig.rig.model import Rig
from looprig.rig.tables.types.coupled import CoupledContext


def coupled_context(rig: Rig, name: str) -> CoupledContext:
    table, period = rig.coupled[name], rig.loop_period(name)
    measured = [span_of(rig, signal) or UNLIMITED for signal in table.inputs]
    moved = [limits_of(rig, signal) for signal in table.outputs]
    return CoupledContext(
        period,
        rig.folder,
        fade_factor(period, table.fade),
        table.inputs,
        table.outputs,
        table.input_zeros,
        [abs(high - low) for low, high in measured],
        [high - low for low, high in moved],
    )


def build_coupled(
    rig: Rig,
    fault: Fault,
    row: list[float],
    machine: ModeMachine,
    inputs: Mapping[str, Input],
    outputs: Mapping[str, Output],
) -> CoupledLoop:
    name, columns = fault.name, rig.columns()
    table, context = rig.coupled[name], coupled_context(rig, name)
    every = rig.ticks(context.period)
    measured = [
        Measured(
            table.key(signal, "setpoint"),
            inputs[signal],
            machine,
            every,
            column=columns.index(column),
            setpoint=(table.setpoint or table.input_zeros)[at],
            limits=table.setpoint_limits[at] if table.setpoint_limits else UNLIMITED,
            move=table.setpoint_rate[at] * context.period if table.setpoint_rate else math.inf,
            zero=table.input_zeros[at],
            span=context.input_spans[at],
        )
        for at, (signal, column) in enumerate(coupled_setpoints(rig, name).items())
    ]
    moved = [
        Moved(
            table.key(signal, "manual"),
            outputs[signal],
            columns.index(column),
            table.output_zeros[at],
            table.manual[at] if table.manual else math.nan,
        )
        for at, (signal, column) in enumerate(coupled_demands(rig, name).items())
    ]
    make = rig.coupled_controllers.get(name)
    return CoupledLoop(
        fault,
        row,
        columns.index(mode_column(name)),
        measured=measured,
        moved=moved,
        controller=make() if make else None,
        machine=machine,
        every=every,
        period=context.period,
    )
