"""Builds the engine that runs a rig."""

import math
from collections.abc import Collection, Mapping

from looprig.blocks.controllers.base import fade_factor
from looprig.blocks.encoders import Hold, hold_shape
from looprig.blocks.filters import LinearFilter
from looprig.blocks.formulas import Cell
from looprig.engine.alarms import AlarmMemories
from looprig.engine.commands import Command, Settable
from looprig.engine.computed import Carrying, Latching, Memories
from looprig.engine.devices.driver import Driver
from looprig.engine.devices.io import DeviceIO, device_stages
from looprig.engine.dispatcher import Adjustments, Dispatcher
from looprig.engine.engine import Engine
from looprig.engine.inputs import HeldSample, Input, LateConversion
from looprig.engine.journal import Fault, Journal
from looprig.engine.loops.cascade import InnerSetpoint
from looprig.engine.loops.coupled import CoupledLoop, Measured
from looprig.engine.loops.feedforward import Feedforward
from looprig.engine.loops.first_samples import FirstSampleReview
from looprig.engine.loops.loop import Loop
from looprig.engine.loops.modes import ModeMachine
from looprig.engine.outputs import LoopOutput, Output
from looprig.engine.stage import Stage
from looprig.engine.trips import NoResponse, Trip, Trips
from looprig.lti.equation import DifferenceEquation
from looprig.lti.realisation import plan_filter
from looprig.rig.build.coupled import build_coupled
from looprig.rig.build.formulas import FormulaBuilder
from looprig.rig.build.scaling import build_encoder, invalid_of, limits_of, safe_of, scale_of
from looprig.rig.build.sequences import build_sequences
from looprig.rig.columns import filtered_column, setpoint_column
from looprig.rig.graph import TickStage
from looprig.rig.model import Rig
from looprig.rig.tables.signals import TripTable
from looprig.rig.tables.types.base import BlockContext

_PATIENCE_PERIODS = 5


def build_engine(
    rig: Rig, drivers: Mapping[str, Driver], simulated: Collection[str], plants: Settable | None
) -> Engine:
    """An engine on one driver for each device. ``simulated`` names those that are no hardware.

    Without ``plants``, the schedule's changes to plants are left out.
    """
    parts = _Parts(rig, simulated)
    late = rig.graph.late_inputs()
    held = {name: HeldSample(parts.inputs[name]) for name in late if name not in rig.computed}
    devices = [
        DeviceIO(
            parts.journal,
            drivers[name],
            rig.ticks(device.setup.period),
            [held.get(c.name, parts.inputs[c.name]) for c in device.setup.inputs],
            [parts.outputs[channel.name] for channel in device.setup.outputs],
        )
        for name, device in rig.devices.items()
    ]
    order = [name for name in rig.graph.in_order(TickStage.CONTROL) if name in rig.loops]
    for name in reversed(order):
        parts.add_loop(name)
    loops = [parts.loops[name] for name in order]
    for name in rig.coupled:
        parts.add_coupled(name)
    members = [parts.trip(name, signal.trip) for name, signal in rig.inputs.items() if signal.trip]
    trips = Trips(parts.journal, members, loops)
    inputs, outputs = list(parts.inputs.values()), list(parts.outputs.values())
    schedule = [
        (tick, Command([c for c in changes if plants or c.target not in rig.plants], "schedule"))
        for tick, changes in rig.schedule
    ]
    adjustments = Adjustments(parts.row, parts.parameter_columns, outputs, members)
    dispatcher = Dispatcher(parts.journal, loops, plants, schedule, adjustments)
    for coupled in parts.coupled.values():
        dispatcher.add_coupled(coupled)

    # The stages of one tick, in order.
    formulas = parts.formula_builder()
    computed_inputs = formulas.computed_inputs()
    reading, writing = device_stages(devices)
    stages: list[Stage] = [reading]
    computing: dict[str, Stage] = {stage.signal.name: stage for stage in computed_inputs}
    stages += [LateConversion(held[name]) if name in held else computing[name] for name in late]
    stages += [trips] if members or rig.sequences else []
    stages.append(FirstSampleReview(inputs, outputs, loops, computed_inputs))
    stages += build_sequences(
        rig, parts.journal, dispatcher, trips, formulas, parts.loops, parts.outputs
    )
    stages += formulas.control(parts.coupled)
    stages += formulas.computed_outputs()
    stages += formulas.permits()
    stages += formulas.feedback()
    stages += [Latching(formulas.clock)] if formulas.clock.delays else []
    stages.append(writing)
    carriers = [output for output in outputs if output.name in rig.computed]
    stages += [Carrying(carriers)] if carriers else []
    # Alarms come after the write, which they must not delay, and so have a clock of their own.
    watching = parts.formula_builder()
    stages += watching.alarms()
    engine = Engine(
        parts.journal,
        parts.row,
        devices=devices,
        inputs=inputs,
        outputs=outputs,
        loops=loops,
        trips=trips,
        dispatcher=dispatcher,
        stages=stages,
    )
    engine.parts.insert(0, Memories(formulas.clock, rig.period))
    conditions = [alarm.when.text for alarm in rig.alarms.values()]
    engine.parts.append(AlarmMemories(watching.clock, rig.period, conditions))
    return engine


def read_back(
    rig: Rig, drivers: Mapping[str, Driver], simulated: Collection[str]
) -> dict[str, float]:
    """What each output's device says that it stands at, for ``Engine.begin``."""
    values = {}
    for device, driver in drivers.items():
        for channel, raw in zip(driver.setup.outputs, driver.read_back(), strict=True):
            scale = scale_of(rig, channel.name, device in simulated)
            if channel.read_back and not channel.incremental:
                values[channel.name] = float(raw) if scale is None else scale.from_raw(raw)
    return values


class _Parts:
    def __init__(self, rig: Rig, simulated: Collection[str]) -> None:
        self._rig = rig
        self._simulated = simulated
        self._column = {name: position for position, name in enumerate(rig.columns())}
        self.journal = Journal(rig.period)
        self.row = [0.0] * len(self._column)
        self.inputs = {name: self._input(name) for name in rig.inputs}
        self.outputs = {name: self._output(name) for name in rig.outputs}
        for name, output in self.outputs.items():
            output.driven = bool(rig.graph.driver(name) or rig.outputs[name].formula)
        self.parameter_columns = {name: self._column[name] for name in rig.parameters}
        for name, parameter in rig.parameters.items():
            self.row[self._column[name]] = parameter.value
        self.loops: dict[str, Loop] = {}
        self.coupled: dict[str, CoupledLoop] = {}
        # One loop's ``resume = "safe"`` holds for its whole cascade, which has one output.
        chains = [
            rig.graph.chain(name) for name, loop in rig.loops.items() if loop.resume == "safe"
        ]
        ends = {chain[-1] for chain in chains}
        self._resume_safe = {loop for end in ends for loop in rig.graph.outer_loops(end)}

    def formula_builder(self) -> FormulaBuilder:
        return FormulaBuilder(
            self._rig, self.journal, self.row, self.inputs, self.outputs, self.loops
        )

    def _input(self, name: str) -> Input:
        table, setup = self._rig.inputs[name], self._rig.device_of(name).setup
        background = self._rig.device_of(name).background
        context = BlockContext(setup.period, self._rig.folder)
        junction = table.convert.junction_input if table.convert else None
        cell = Cell(self.row, self._column[filtered_column(junction or name)])
        return Input(
            Fault(self.journal, name),
            self.row,
            self._column[name],
            scale_of(self._rig, name, setup.name in self._simulated),
            table.valid,
            [stage for part in table.filters for stage in part.stages(context)],
            invalid_of(self._rig, name, setup.name in self._simulated),
            every=self._rig.ticks(setup.period),
            lifetime=self._rig.ticks(max(setup.period, setup.max_age if background else 0.0)),
            curve=table.convert.curve(table.range, cell.value) if table.convert else None,
            wrap=self._rig.graph.wrap_of(name),
        )

    def _output(self, name: str) -> Output:
        rig = self._rig
        table, setup = rig.outputs[name], rig.device_of(name).setup
        loop = rig.graph.driver(name)
        loop_period = rig.loop_period(loop) if loop else setup.period
        hold = Hold(*hold_shape(table.hold), rig.ticks(loop_period)) if table.hold else None
        return Output(
            Fault(self.journal, name),
            self.row,
            self._column[name],
            limits=limits_of(rig, name),
            safe=safe_of(rig, name),
            initial=table.initial,
            max_rate=table.max_rate or math.inf,
            periods=(setup.period, max(setup.period, loop_period)),
            hold=hold,
            encoder=build_encoder(rig, name, setup.name in self._simulated or name in rig.computed),
        )

    def add_loop(self, name: str) -> None:
        rig = self._rig
        table, period = rig.loops[name], rig.loop_period(name)
        every = rig.ticks(period)
        measured, moved = rig.graph.measured(name), rig.graph.driven(name)
        cascade = moved in rig.loops
        driven: LoopOutput
        driven = InnerSetpoint(self.loops[moved], every) if cascade else self.outputs[moved]
        fade = fade_factor(period, table.fade)
        machine = self._machine(name, [measured] if cascade else [measured, moved])
        point = table.operating_point
        low, high = limits_of(rig, name)
        setpoint = point.measurement if table.setpoint is None else table.setpoint
        self.loops[name] = Loop(
            Fault(self.journal, name),
            self.row,
            self._column[setpoint_column(name)],
            source=self.inputs[measured],
            output=driven,
            controller=rig.controllers[name]() if name in rig.controllers else None,
            machine=machine,
            every=every,
            setpoint=min(max(setpoint, low), high),
            setpoint_limits=(low, high),
            setpoint_move=(table.setpoint_rate or math.inf) * period,
            manual=table.manual,
            operating_point=(point.measurement, point.output),
            fade=fade,
            feedforward=self._feedforward(name, driven, fade),
            wrap=table.wrap or 0.0,
        )
        self.loops[name].drives_a_loop = cascade
        if machine.automatic:
            self.inputs[measured].expect(self.loops[name].target)

    def add_coupled(self, name: str) -> None:
        table = self._rig.coupled[name]
        fault, machine = (
            Fault(self.journal, name),
            self._machine(name, table.inputs + table.outputs),
        )
        self.coupled[name] = build_coupled(
            self._rig, fault, self.row, machine, self.inputs, self.outputs
        )

    def _machine(self, loop: str, signals: list[str]) -> ModeMachine:
        table = self._rig.loops.get(loop) or self._rig.coupled[loop]
        resumes = table.resume == "earlier" and loop not in self._resume_safe
        patience = self._patience_ticks(loop, signals)
        return ModeMachine(table.mode == "auto", table.start == "bumpless", patience, resumes)

    def _patience_ticks(self, loop: str, signals: list[str]) -> int:
        """By default five samples of the loop, or of the slowest device of these signals."""
        rig = self._rig
        periods = [rig.loop_period(loop), *(rig.device_of(s).setup.period for s in signals)]
        given = (rig.loops.get(loop) or rig.coupled[loop]).patience
        return rig.ticks(_PATIENCE_PERIODS * max(periods) if given is None else given)

    def _feedforward(self, loop: str, driven: LoopOutput, fade: float) -> Feedforward | None:
        rig = self._rig
        table, period = rig.loops[loop].feedforward, rig.loop_period(loop)
        if table is None:
            return None
        source, every = self.inputs[table.input], rig.ticks(period)
        shaping = DifferenceEquation.from_coefficients(*table.coefficients(period))
        guard = source.new_guard(every)
        guard.scale_to(driven.high - driven.low, shaping.gain)
        # The disturbance that would take the whole span of the output says how large it may get.
        size = (driven.high - driven.low) / abs(table.gain) if table.gain else math.inf
        source.expect(abs(table.reference) + size if size < math.inf else 0.0)
        return Feedforward(
            source,
            table.reference,
            LinearFilter(plan_filter(shaping, "canonical")),
            self._patience_ticks(loop, [table.input]) // every,
            fade,
            guard,
        )

    def trip(self, name: str, table: TripTable) -> Trip:
        rig = self._rig
        no_response = None
        if table.no_response:
            chains = [rig.graph.chain(loop) for loop in rig.graph.controlling(name)]
            aiming: list[Loop | Measured] = [self.loops[chain[0]] for chain in chains]
            drivers = [self.outputs[chain[-1]] for chain in chains]
            for loop in (self.coupled[owner] for owner in rig.graph.coupled_on(name)):
                aiming += [part for part in loop.measured if part.source.name == name]
                drivers += [part.output for part in loop.moved]
            no_response = NoResponse(
                aiming,
                drivers,
                [self.loops[inner] for chain in chains for inner in chain[1:-1]],
                rig.ticks(table.no_response.lasting),
                table.no_response.change,
            )
        return Trip(
            self.inputs[name],
            [self.outputs[output] for output in table.outputs or rig.outputs],
            -math.inf if table.below is None else table.below,
            math.inf if table.above is None else table.above,
            rig.ticks(table.lasting),
            rig.ticks(table.bad_for),
            no_response,
        )
