"""One loop of a rig as a linear system, built by going through the engine's tick.

The method is lifting: the samples that a signal has within one hyperperiod are stacked into a
vector, which turns a system of several rates into a time-invariant one. See hyperperiod.py.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from looprig.analysis.model.circuit import Circuit, find_circuit, outer_loops
from looprig.analysis.model.compaction import compact
from looprig.analysis.model.held_plants import Actuator, HeldPlants
from looprig.analysis.model.hidden_modes import without_hidden_modes
from looprig.analysis.model.hyperperiod import Hyperperiod
from looprig.analysis.model.laws import (
    RunningLaw,
    RunningMatrices,
    controller_law,
    coupled_law,
    filter_law,
)
from looprig.analysis.model.linear_formulas import LinearFormulas
from looprig.analysis.model.linearising.branches import linearised
from looprig.analysis.model.recursion import Recursion
from looprig.errors import NotAnalysableError, TooLargeError
from looprig.lti.arrays import Floats
from looprig.lti.statespace import Matrices
from looprig.plants.linear import BACKGROUND_DELAY
from looprig.rig.build.plants import filter_gain, linear_model
from looprig.rig.columns import coupled_demands, coupled_setpoints, demand_column, setpoint_column
from looprig.rig.graph import TickStage
from looprig.rig.model import Rig
from looprig.rig.tables.types.base import Law, delay_of, in_series

_LONGEST_HYPERPERIOD_TICKS = 100_000
_MOST_SAMPLES_A_HYPERPERIOD = 2000
_MOST_VARIABLES = 400
_LONGEST_DELAY_HYPERPERIODS = 200_000
_LONGEST_AVERAGE = 200_000
_MOST_WORK = 200_000_000
_MOST_DETAILED_WORK = 60_000_000
_MOST_PRODUCTS_A_HYPERPERIOD = 5_000_000_000
_POINTS_A_HYPERPERIOD = 100
_MOST_NOISE_SAMPLES_A_HYPERPERIOD = 4000
# Filters whose static gain is further than this from 1 make another quantity of their input.
_SAME_QUANTITY = 0.05
_STAGES = (TickStage.READ, TickStage.COMPUTE, TickStage.CONTROL, TickStage.OUTPUT_FORMULAS)


@dataclass(frozen=True)
class LoopModel:
    """The loop, cut open behind its controller. One step of ``system`` is one hyperperiod.

    The controller runs ``count`` times a hyperperiod. The inputs are that many commands, the
    setpoint and a load on the actuator. The outputs are that many demands, that many filtered
    measurements, and the plants' true output at each of ``times``, in fractions of a hyperperiod.
    Where the filters make another quantity of that, as a speed of an angle, it is the filtered one.
    """

    system: Recursion
    circuit: Circuit
    count: int
    hyperperiod: float
    times: Floats

    @property
    def loop(self) -> Recursion:
        """From the commands to the demands and the measurements."""
        return self._loop_and_hidden_modes[0]

    @property
    def hidden_modes(self) -> int:
        """How many modes on the unit circle show in neither, and are left out of ``loop``."""
        return self._loop_and_hidden_modes[1]

    @cached_property
    def _loop_and_hidden_modes(self) -> tuple[Recursion, int]:
        loop = compact(self.system.between(range(self.count), range(2 * self.count)))
        if not loop.c[self.count :].any() and not loop.d[self.count :].any():
            raise NotAnalysableError("by the plants' models its output does not move its input")
        require_tractable(loop)
        return without_hidden_modes(loop)

    @cached_property
    def running(self) -> Recursion:
        """The whole of ``system`` with the loop closed."""
        return self.system.closed(self.count)

    def closed(self, gain: float = 1.0) -> Recursion:
        """From what is added to the commands to the demands."""
        return self.loop.closed(self.count, gain)


def require_tractable(system: Recursion, detailed: bool = False) -> None:
    """``detailed`` is for margins and responses, which cost several times as much as stability."""
    if system.size > _MOST_VARIABLES or system.depth > _LONGEST_DELAY_HYPERPERIODS:
        raise TooLargeError("its model is too large; lengthen the shortest period in it")
    # Each step of delay adds frequencies, and each of those costs a sum and a linear solve.
    work = (system.depth - system.size) * (len(system.ages) + system.size**3 // 30)
    if work > (_MOST_DETAILED_WORK if detailed else _MOST_WORK):
        raise TooLargeError("its filters or delays are too long to analyse at this period")


def lift(
    rig: Rig, name: str, *, opened: Collection[str] | None = None, detailed: bool = False
) -> LoopModel:
    """``detailed`` adds the output between the samples. A loop without controller demands 0.

    The loops in ``opened`` count as in manual. By default those are this loop's outer ones.
    """
    rig = linearised(rig, name)
    circuit = find_circuit(rig, name, outer_loops(rig, name) if opened is None else opened)
    count = circuit.ticks // rig.ticks(rig.loop_period(name))
    _require_small(rig, circuit, count)
    with np.errstate(all="ignore"):
        return _Lifting(rig, name, circuit, count).cut_open(detailed)


def lift_coupled(rig: Rig, name: str, circuit: Circuit) -> Recursion:
    """What a coupled loop's controller acts on: from its demands to its filtered measurements."""
    if circuit.ticks > rig.ticks(rig.loop_period(name)):
        raise NotAnalysableError(
            "a part of the loop runs more slowly than its controller; "
            f'give the loop period = "{circuit.ticks * rig.period:g} s"'
        )
    _require_small(rig, circuit, 1)
    with np.errstate(all="ignore"):
        return _Lifting(rig, name, circuit, len(rig.coupled[name].outputs)).without_controller()


def lift_noise(rig: Rig, name: str, circuit: Circuit, deviations: Mapping[str, float]) -> Recursion:
    """The closed circuit, from white noise of variance 1 to the samples of what the loop drives.

    ``deviations`` has the noise of each noisy input.
    """
    _require_small(rig, circuit, circuit.ticks // rig.ticks(rig.loop_period(name)))
    loop_ticks = {rig.ticks(rig.loop_period(loop)) for loop in circuit.loops + circuit.coupled}
    noise: dict[tuple[str, int], float] = {}
    for signal in [signal for signal in circuit.inputs if signal in deviations]:
        device = rig.device_of(signal)
        every = rig.ticks(device.setup.period)
        ticks = set(range(0, circuit.ticks, every))
        if not (rig.inputs[signal].filters or device.background or rig.formulas):
            # Only the samples that a loop takes matter.
            ticks = {t - t % every for step in loop_ticks for t in range(0, circuit.ticks, step)}
        noise |= {(signal, tick): deviations[signal] for tick in sorted(ticks)}
        if len(noise) > _MOST_NOISE_SAMPLES_A_HYPERPERIOD:
            raise TooLargeError("its inputs are sampled too often within one of its periods")
    return _Lifting(rig, name, circuit, 0, noise).closed()


def _require_small(rig: Rig, circuit: Circuit, count: int) -> None:
    """What can be told before any time or memory is spent."""
    if circuit.ticks > _LONGEST_HYPERPERIOD_TICKS or count > _MOST_SAMPLES_A_HYPERPERIOD:
        raise TooLargeError(f"the periods in it only repeat every {circuit.ticks} ticks")
    if (parts := len(circuit.loops) + len(circuit.plants)) > _MOST_VARIABLES:
        raise TooLargeError(f"it is coupled to too many loops and plants ({parts})")
    filters = [table for name in circuit.inputs for table in rig.inputs[name].filters]
    averaged = sum(table.averaged_samples for table in filters)
    delayed = sum(table.delay_samples for table in filters)
    periods = [rig.ticks(rig.device_of(name).setup.period) for name in circuit.inputs]
    samples = circuit.ticks // min(periods)
    if (
        averaged > _LONGEST_AVERAGE
        or delayed > _LONGEST_DELAY_HYPERPERIODS * circuit.ticks
        or averaged * samples * min(samples, averaged) > _MOST_PRODUCTS_A_HYPERPERIOD
    ):
        raise TooLargeError("the windows of its filters are too long to analyse")


class _Lifting:
    """The hyperperiod's inputs are those of ``LoopModel``, or else the samples of ``noise``."""

    def __init__(
        self,
        rig: Rig,
        name: str,
        circuit: Circuit,
        count: int,
        noise: Mapping[tuple[str, int], float] | None = None,
    ) -> None:
        self._rig, self._name, self._circuit, self._count = rig, name, circuit, count
        self._hyperperiod = hyperperiod = Hyperperiod(
            circuit.ticks, len(noise) if noise else count + 2
        )
        # The column and the deviation of the noise, by input and tick.
        self._noise = {key: (n, size) for n, (key, size) in enumerate((noise or {}).items())}
        self._formulas = LinearFormulas(hyperperiod, rig, circuit)
        order = [*circuit.inputs, *circuit.loops, *circuit.coupled]
        if self._formulas.steps:
            order = [part for stage in _STAGES for part in rig.graph.in_order(stage)]
        self._sensors = {part: self._sensor(part) for part in order if part in circuit.inputs}
        self._loops = {part: self._laws(part) for part in order if part in circuit.loops}
        self._coupled = {
            part: RunningMatrices(hyperperiod, rig.ticks(rig.loop_period(part)), self._law_of(part))
            for part in circuit.coupled
            if part != name or noise
        }
        self._in_order = [part for part in order if part in circuit.loops + circuit.coupled]
        self._computed = [
            part for part in order if part in circuit.outputs and part in self._formulas.steps
        ]
        self._actuators = {output: Actuator(hyperperiod, rig, output) for output in circuit.outputs}
        models = {plant: linear_model(rig, plant) for plant in circuit.plants}
        histories = {output: actuator.history for output, actuator in self._actuators.items()}
        self._plants = HeldPlants(hyperperiod, rig, models, histories)
        self._values = self._formulas.values
        setpoints = [*map(setpoint_column, rig.loops)]
        setpoints += [one for loop in rig.coupled for one in coupled_setpoints(rig, loop).values()]
        self._values |= dict.fromkeys([*rig.inputs, *setpoints], hyperperiod.zero())
        self._formulas.begin()
        self._demands: list[Floats] = []
        self._measurements: list[Floats] = []

    def closed(self) -> Recursion:
        self._run()
        if self._name in self._rig.loops:
            output = self._rig.graph.driven(self._name)
            if output in self._actuators:
                return self._hyperperiod.finish(list(self._actuators[output].history.values))
        return self._hyperperiod.finish(self._demands)

    def without_controller(self) -> Recursion:
        self._run()
        system = self._hyperperiod.finish(self._measurements)
        return replace(system, b=system.b[:, : self._count], d=system.d[:, : self._count])

    def _run(self) -> None:
        for tick in range(self._circuit.ticks):
            self._plants.sample(tick)
            self._control(tick, {})
            for actuator in self._actuators.values():
                actuator.write(tick, 0.0)
            self._plants.advance(tick)

    def cut_open(self, detailed: bool) -> LoopModel:
        rig, ticks, plants = self._rig, self._circuit.ticks, self._plants
        stride, fractions = ticks, [0.0]
        if detailed:
            stride, parts = (
                max(1, ticks // _POINTS_A_HYPERPERIOD),
                math.ceil(_POINTS_A_HYPERPERIOD / ticks),
            )
            fractions = sorted({*(np.arange(parts) / parts).tolist(), *plants.corners})
        times, outputs = [], []
        measured = rig.graph.measured(self._name)
        converted = abs((filter_gain(rig, measured) or 0.0) - 1) > _SAME_QUANTITY
        converted = converted or measured in rig.computed
        load, loaded = self._hyperperiod.unit(self._count + 1), rig.graph.chain(self._name)[-1]
        for tick in range(ticks):
            plants.sample(tick)
            # Behind an output that only carries the demand, the load passes the formulas too.
            self._control(tick, {loaded: load} if loaded in rig.computed else {})
            for output, actuator in self._actuators.items():
                actuator.write(tick, load if output == loaded else 0.0)
            for fraction in fractions if tick % stride == 0 else ():
                times.append((tick + fraction) / ticks)
                seen = self._values[measured]
                outputs.append(seen if converted else plants.value_after(measured, tick, fraction))
            plants.advance(tick)
        system = self._hyperperiod.finish(self._demands + self._measurements + outputs)
        return LoopModel(system, self._circuit, self._count, ticks * rig.period, np.array(times))

    def _control(self, tick: int, loads: Mapping[str, Floats]) -> None:
        """The tick's reading and control. The loop that is cut open takes its commands."""
        values, graph, formulas = self._values, self._rig.graph, self._formulas.steps
        for signal, (every, stages) in self._sensors.items():
            if tick % every == 0:
                computed = formulas.get(signal)
                values[signal] = computed(tick) if computed else self._plants.value(signal)
                if (signal, tick) in self._noise:
                    column, deviation = self._noise[signal, tick]
                    values[signal] = values[signal] + deviation * self._hyperperiod.unit(column)
                values[f"{signal}.unfiltered"] = values[signal]
                for stage in stages:
                    values[signal] = stage.step(values[signal])
        for name in self._in_order:
            if name not in self._loops:
                self._control_coupled(name, tick)
                continue
            every, controller, feedforward = self._loops[name]
            if tick % every:
                continue
            measured, *disturbances = graph.inputs_of(name)
            driven = graph.driven(name)
            if name in formulas:
                values[setpoint_column(name)] = formulas[name](tick)
            setpoint = values[setpoint_column(name)]
            if name == self._name and not self._noise:
                setpoint = setpoint + self._hyperperiod.unit(self._count)
                self._demands.append(controller.step(values[measured], setpoint))
                self._measurements.append(values[measured])
                command = self._hyperperiod.unit(tick // every)
            else:
                command = controller.step(values[measured], setpoint)
            for disturbance in disturbances:
                command = command + feedforward.step(values[disturbance])
            if name == self._name and self._noise:
                self._demands.append(command)
            if driven in self._actuators:
                self._actuators[driven].command(command, tick)
            carried = command + loads[driven] if driven in loads else command
            values[demand_column(name)] = carried
            values[setpoint_column(driven) if driven in self._rig.loops else driven] = carried
        for name in self._computed:
            values[name] = formulas[name](tick)
            self._actuators[name].command(values[name], tick)
        self._formulas.end_tick(tick)

    def _control_coupled(self, name: str, tick: int) -> None:
        rig, values = self._rig, self._values
        if tick % rig.ticks(rig.loop_period(name)):
            return
        measurements = [values[signal] for signal in rig.graph.inputs_of(name)]
        if name in self._coupled:
            demands = list(self._coupled[name].step(tick, measurements))
        else:
            demands = [self._hyperperiod.unit(column) for column in range(self._count)]
        if name == self._name:
            self._measurements += measurements
            self._demands += demands
        for (output, column), demand in zip(
            coupled_demands(rig, name).items(), demands, strict=True
        ):
            values[output] = values[column] = demand
            if output in self._actuators:
                self._actuators[output].command(demand, tick)

    def _law_of(self, name: str) -> Matrices:
        try:
            return coupled_law(self._rig, name)
        except NotAnalysableError as error:
            raise NotAnalysableError(f"it acts through the loop {name}, and {error}") from None

    def _sensor(self, name: str) -> tuple[int, list[RunningLaw]]:
        device = self._rig.device_of(name)
        every = self._rig.ticks(device.setup.period)
        laws = [in_series(delay_of(BACKGROUND_DELAY))] if device.background else []
        laws += [filter_law(table, device.setup.period) for table in self._rig.inputs[name].filters]
        return every, [RunningLaw(self._hyperperiod, every, law) for law in laws]

    def _laws(self, name: str) -> tuple[int, RunningLaw, RunningLaw]:
        table, period = self._rig.loops[name], self._rig.loop_period(name)
        control = forward = Law([])
        try:
            if table.controller is not None:
                control = controller_law(table.controller, period)
            elif name != self._name:
                raise NotAnalysableError("that has no controller yet")
        except NotAnalysableError as error:
            cause = "" if name == self._name else f"it acts through the loop {name}, and "
            raise NotAnalysableError(f"{cause}{error}") from None
        if table.feedforward:
            forward = in_series(table.feedforward.coefficients(period))
        every = self._rig.ticks(period)
        hyperperiod = self._hyperperiod
        return (
            every,
            RunningLaw(hyperperiod, every, control),
            RunningLaw(hyperperiod, every, forward),
        )
