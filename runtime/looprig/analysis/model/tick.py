"""Runs the engine's tick on weight vectors, for the parts of one circuit."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from looprig.analysis.model.circuit import Circuit
from looprig.analysis.model.held_plants import Actuator, HeldPlants
from looprig.analysis.model.hyperperiod import Hyperperiod
from looprig.analysis.model.laws import (
    RunningLaw,
    RunningMatrices,
    controller_law,
    coupled_law,
    filter_law,
)
from looprig.analysis.model.linear_formulas import LinearFormulas
from looprig.errors import NotAnalysableError
from looprig.lti.arrays import Floats
from looprig.plants.linear import BACKGROUND_DELAY
from looprig.rig.build.plants import linear_model
from looprig.rig.columns import coupled_demands, coupled_setpoints, demand_column, setpoint_column
from looprig.rig.graph import TickStage
from looprig.rig.model import Rig
from looprig.rig.tables.types.base import Law, delay_of, in_series

_STAGES = (TickStage.READ, TickStage.COMPUTE, TickStage.CONTROL, TickStage.OUTPUT_FORMULAS)


class LinearTick:
    """Its inputs are ``count`` commands of the loop ``name``, its setpoint and a load.

    With ``noise``, that loop is closed, and the inputs are those samples instead. ``run`` collects
    the loop's ``demands`` and ``measurements``.
    """

    def __init__(
        self,
        rig: Rig,
        name: str,
        circuit: Circuit,
        count: int,
        noise: Mapping[tuple[str, int], float] | None = None,
    ) -> None:
        self._rig, self._name, self._circuit, self._count = rig, name, circuit, count
        self.hyperperiod = hyperperiod = Hyperperiod(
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
            part: self._matrices(part) for part in circuit.coupled if part != name or noise
        }
        self._in_order = [part for part in order if part in circuit.loops + circuit.coupled]
        self._computed = [
            part for part in order if part in circuit.outputs and part in self._formulas.steps
        ]
        self.actuators = {output: Actuator(hyperperiod, rig, output) for output in circuit.outputs}
        models = {plant: linear_model(rig, plant) for plant in circuit.plants}
        histories = {output: actuator.history for output, actuator in self.actuators.items()}
        self.plants = HeldPlants(hyperperiod, rig, models, histories)
        self.values = self._formulas.values
        setpoints = [*map(setpoint_column, rig.loops)]
        setpoints += [one for loop in rig.coupled for one in coupled_setpoints(rig, loop).values()]
        self.values |= dict.fromkeys([*rig.inputs, *setpoints], hyperperiod.zero())
        self._formulas.begin()
        self.demands: list[Floats] = []
        self.measurements: list[Floats] = []

    def run(self, loaded: str = "") -> Iterator[int]:
        """Go through one hyperperiod, and pause in each tick once its outputs are written.

        ``loaded`` is the output to which the load is added.
        """
        loads = {loaded: self.hyperperiod.unit(self._count + 1)} if loaded else {}
        for tick in range(self._circuit.ticks):
            self.plants.sample(tick)
            # Behind an output that only carries the demand, the load passes the formulas too.
            self._control(tick, loads if loaded in self._rig.computed else {})
            for output, actuator in self.actuators.items():
                actuator.write(tick, loads.get(output, 0.0))
            yield tick
            self.plants.advance(tick)

    def _control(self, tick: int, loads: Mapping[str, Floats]) -> None:
        """The tick's reading and control. The loop that is cut open takes its commands."""
        values, graph, formulas = self.values, self._rig.graph, self._formulas.steps
        for signal, (every, stages) in self._sensors.items():
            if tick % every == 0:
                computed = formulas.get(signal)
                values[signal] = computed(tick) if computed else self.plants.value(signal)
                if (signal, tick) in self._noise:
                    column, deviation = self._noise[signal, tick]
                    values[signal] = values[signal] + deviation * self.hyperperiod.unit(column)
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
                setpoint = setpoint + self.hyperperiod.unit(self._count)
                self.demands.append(controller.step(values[measured], setpoint))
                self.measurements.append(values[measured])
                command = self.hyperperiod.unit(tick // every)
            else:
                command = controller.step(values[measured], setpoint)
            for disturbance in disturbances:
                command = command + feedforward.step(values[disturbance])
            if name == self._name and self._noise:
                self.demands.append(command)
            if driven in self.actuators:
                self.actuators[driven].command(command, tick)
            carried = command + loads[driven] if driven in loads else command
            values[demand_column(name)] = carried
            values[setpoint_column(driven) if driven in self._rig.loops else driven] = carried
        for name in self._computed:
            values[name] = formulas[name](tick)
            self.actuators[name].command(values[name], tick)
        self._formulas.end_tick(tick)

    def _control_coupled(self, name: str, tick: int) -> None:
        rig, values = self._rig, self.values
        if tick % rig.ticks(rig.loop_period(name)):
            return
        measurements = [values[signal] for signal in rig.graph.inputs_of(name)]
        if name in self._coupled:
            demands = list(self._coupled[name].step(tick, measurements))
        else:
            demands = [self.hyperperiod.unit(column) for column in range(self._count)]
        if name == self._name:
            self.measurements += measurements
            self.demands += demands
        for (output, column), demand in zip(
            coupled_demands(rig, name).items(), demands, strict=True
        ):
            values[output] = values[column] = demand
            if output in self.actuators:
                self.actuators[output].command(demand, tick)

    def _matrices(self, name: str) -> RunningMatrices:
        with self._blaming(name):
            law = coupled_law(self._rig, name)
        return RunningMatrices(self.hyperperiod, self._rig.ticks(self._rig.loop_period(name)), law)

    def _sensor(self, name: str) -> tuple[int, list[RunningLaw]]:
        device = self._rig.device_of(name)
        every = self._rig.ticks(device.setup.period)
        laws = [in_series(delay_of(BACKGROUND_DELAY))] if device.background else []
        laws += [filter_law(table, device.setup.period) for table in self._rig.inputs[name].filters]
        return every, [RunningLaw(self.hyperperiod, every, law) for law in laws]

    def _laws(self, name: str) -> tuple[int, RunningLaw, RunningLaw]:
        table, period = self._rig.loops[name], self._rig.loop_period(name)
        control = forward = Law([])
        with self._blaming(name):
            if table.controller is not None:
                control = controller_law(table.controller, period)
            elif name != self._name:
                raise NotAnalysableError("that has no controller yet")
        if table.feedforward:
            forward = in_series(table.feedforward.coefficients(period))
        every = self._rig.ticks(period)
        running = partial(RunningLaw, self.hyperperiod, every)
        return every, running(control), running(forward)

    @contextmanager
    def _blaming(self, loop: str) -> Iterator[None]:
        """Name the loop that has no linear model, if it is another one."""
        try:
            yield
        except NotAnalysableError as error:
            cause = "" if loop == self._name else f"it acts through the loop {loop}, and "
            raise NotAnalysableError(f"{cause}{error}") from None
