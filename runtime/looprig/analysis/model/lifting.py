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
from looprig.analysis.model.hidden_modes import without_hidden_modes
from looprig.analysis.model.linearising.branches import linearised
from looprig.analysis.model.recursion import Recursion
from looprig.analysis.model.tick import LinearTick
from looprig.errors import NotAnalysableError, TooLargeError
from looprig.lti.arrays import Floats
from looprig.rig.build.plants import filter_gain
from looprig.rig.model import Rig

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
    # In seconds.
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
        return _cut_open(rig, name, circuit, count, detailed)


def lift_coupled(rig: Rig, name: str, circuit: Circuit) -> Recursion:
    """What a coupled loop's controller acts on: from its demands to its filtered measurements."""
    if circuit.ticks > rig.ticks(rig.loop_period(name)):
        raise NotAnalysableError(
            "a part of the loop runs more slowly than its controller; "
            f'give the loop period = "{circuit.ticks * rig.period:g} s"'
        )
    _require_small(rig, circuit, 1)
    count = len(rig.coupled[name].outputs)
    with np.errstate(all="ignore"):
        linear = LinearTick(rig, name, circuit, count)
        list(linear.run())
        system = linear.hyperperiod.finish(linear.measurements)
    return replace(system, b=system.b[:, :count], d=system.d[:, :count])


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
    linear = LinearTick(rig, name, circuit, 0, noise)
    list(linear.run())
    actuator = linear.actuators.get(rig.graph.driven(name)) if name in rig.loops else None
    return linear.hyperperiod.finish(list(actuator.history.values) if actuator else linear.demands)


def _cut_open(rig: Rig, name: str, circuit: Circuit, count: int, detailed: bool) -> LoopModel:
    linear, ticks = LinearTick(rig, name, circuit, count), circuit.ticks
    stride, fractions = ticks, [0.0]
    if detailed:
        stride = max(1, ticks // _POINTS_A_HYPERPERIOD)
        parts = math.ceil(_POINTS_A_HYPERPERIOD / ticks)
        fractions = sorted({*(np.arange(parts) / parts).tolist(), *linear.plants.corners})
    measured = rig.graph.measured(name)
    converted = abs((filter_gain(rig, measured) or 0.0) - 1) > _SAME_QUANTITY
    converted = converted or measured in rig.computed
    times, outputs = [], []
    for tick in linear.run(loaded=rig.graph.chain(name)[-1]):
        for fraction in fractions if tick % stride == 0 else ():
            times.append((tick + fraction) / ticks)
            seen = linear.values[measured]
            outputs.append(
                seen if converted else linear.plants.value_after(measured, tick, fraction)
            )
    system = linear.hyperperiod.finish(linear.demands + linear.measurements + outputs)
    return LoopModel(system, circuit, count, ticks * rig.period, np.array(times))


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
