"""Advice on a loop in plain words: what is wrong, and a suggested fix."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from looprig.analysis.model.circuit import Circuit
from looprig.analysis.model.laws import filter_law, law_response
from looprig.analysis.model.poles import find_poles
from looprig.analysis.model.resting import resting_measurement, resting_output
from looprig.analysis.noise import sensor_noise
from looprig.analysis.root_advice import advise_on_roots
from looprig.durations import format_duration
from looprig.rig.build.scaling import limits_of, resolution_of
from looprig.rig.columns import driven_column, owner_of
from looprig.rig.model import Rig

if TYPE_CHECKING:
    from looprig.analysis.loop import LoopAnalysis

_LEAST_SAMPLES_A_CYCLE = 10
_COMFORTABLE_SAMPLES_A_CYCLE = 30
_COSTLY_FILTER_DEG = 10
FRAGILE_SENSITIVITY = 2.0
_VISIBLE_RIPPLE = 0.03
_FAR_BEYOND_SPANS = 4
LARGE_NOISE_SHARE = 0.05
# With noise below this many steps of its converter, a sensor's rounding error can be about twice
# the step/√12 of white rounding: a reading that flips between two codes is off by step/2.
_DITHERING_STEPS, _HUNTING_FACTOR = 0.3, 2.0


def advise(loop: "LoopAnalysis") -> list[str]:
    topics = (
        _stability,
        _other_branches,
        _rivals,
        _direction,
        advise_on_roots,
        _period,
        _relays,
        _filters,
        _ripple,
        _first_move,
        _noise,
        _hunting,
    )
    return [warning for topic in topics for warning in topic(loop)]


def circuit_notes(rig: Rig, loop: str, circuit: Circuit) -> list[str]:
    """How the parts around a loop count in its linear model."""
    filters = [(name, table) for name in circuit.inputs for table in rig.inputs[name].filters]
    notes = [note for name, table in filters if (note := table.approximation(name))]
    for name in circuit.outputs:
        if rig.outputs[name].time_proportion:
            notes.append(f"the relay {name} counts as its mean over a cycle")
    if others := [name for name in circuit.loops + circuit.coupled if name != loop]:
        notes.append(f"with {', '.join(others)} closed")
    return notes


def approximations(loop: "LoopAnalysis") -> list[str]:
    notes = [*_branches(loop), *circuit_notes(loop.rig, loop.name, loop.verdict.model.circuit)]
    if loop.verdict.rivals and loop.stable:
        notes.append(f"the figures are with {', '.join(loop.verdict.rivals)} in manual")
    if loop.verdict.model.hidden_modes:
        notes.append(
            "a pole on the unit circle is left out, since it shows in neither the measurement nor "
            "the output, like the angle of a shaft whose speed is controlled"
        )
    if not loop.sweep.exact:
        notes.append("its several rates cause aliasing, which phase margin and sensitivity ignore")
    return notes


def _stability(loop: "LoopAnalysis") -> Iterator[str]:
    verdict, margins = loop.verdict, loop.margins
    if verdict.out_of_reach:
        yield (
            "the plant has an unstable mode that this loop cannot move or cannot see; "
            "no controller can fix that, so check the model, or the sensor and the actuator"
        )
    elif not loop.stable:
        low, high = margins.gain_range or (0.0, 0.0)
        if high > 0:
            remedy = f"it is stable with {max(low, 0):.3g} to {high:.3g} times this gain"
        else:
            remedy = "more or less gain does not fix it; try `looprig design`"
        yield f"the loop is unstable; {remedy}"
    elif margins.max_sensitivity > FRAGILE_SENSITIVITY:
        yield (
            f"the peak sensitivity of {margins.max_sensitivity:.3g} leaves little room for an "
            "error in the model; 1.2 to 2 is usual"
        )
    if verdict.needs_outer:
        yield "it is stable only while the loop that drives it is in auto"


def _branches(loop: "LoopAnalysis") -> Iterator[str]:
    if branch := loop.branch:
        yield f"the formulas are linearised {branch}" + f"; {branch.caveat}" * bool(branch.caveat)
    for other in loop.other_branches:
        if other.stable:
            peak = other.margins.max_sensitivity
            yield f"it is also stable {other.branch}, with a peak sensitivity of {peak:.3g}"
    track = loop.rig.loops[loop.name].track
    if track and any(owner_of(name) in loop.rig.inputs for name in track.names()):
        yield "track counts as equal to the demand, so a lag in what it measures is left out"


def _other_branches(loop: "LoopAnalysis") -> Iterator[str]:
    remedy = "give the formulas' branches similar gains, or give the gains a formula"
    for other in loop.other_branches if loop.stable else ():
        if not other.stable:
            yield f"the loop is unstable on another branch, {other.branch}; {remedy}"
        elif other.margins.max_sensitivity > max(
            FRAGILE_SENSITIVITY, 1.1 * loop.margins.max_sensitivity
        ):
            peak = other.margins.max_sensitivity
            yield f"the peak sensitivity is {peak:.3g} on another branch, {other.branch}; {remedy}"


def _rivals(loop: "LoopAnalysis") -> Iterator[str]:
    graph, rivals = loop.rig.graph, loop.verdict.rivals
    if not rivals:
        return
    inputs = list(dict.fromkeys(graph.measured(name) for name in (loop.name, *rivals)))
    shared = f"one measurement, {inputs[0]}"
    if len(inputs) > 1:
        shared = f"what is in effect one measurement ({', '.join(inputs)})"
    yield (
        f"{'two' if len(rivals) == 1 else 'several'} integrators share {shared}: those of "
        f"{loop.name} and {', '.join(rivals)}. Nothing determines how they divide the work, and "
        "setpoints that differ drive their outputs to the limits; keep the integral in one loop"
    )


def _noise(loop: "LoopAnalysis") -> Iterator[str]:
    output = loop.rig.graph.driven(loop.name)
    low, high = limits_of(loop.rig, output)
    if loop.output_noise and loop.output_noise > LARGE_NOISE_SHARE * (high - low):
        yield (
            f"noise moves {driven_column(loop.rig, loop.name)} by {loop.output_noise:.3g} (one "
            f"standard deviation), which is {100 * loop.output_noise / (high - low):.3g} % of its "
            "span; filter the derivative or the input more, lower the gain, or use `looprig design`"
        )


def _hunting(loop: "LoopAnalysis") -> Iterator[str]:
    """Rounding counts as white noise, which it is only where other noise spans the codes."""
    rig, name = loop.rig, loop.rig.graph.measured(loop.name)
    low, high = limits_of(rig, rig.graph.driven(loop.name))
    share, step = (loop.output_noise or 0.0) / (high - low), resolution_of(rig, name)
    if not (step and share <= LARGE_NOISE_SHARE < _HUNTING_FACTOR * share):
        return
    if sensor_noise(rig)[name] < step * math.sqrt(1 / 12 + _DITHERING_STEPS**2):
        yield (
            f"{name} has steps of {step:.3g} and little noise, so the loop can hunt between two "
            f"readings. That can move {driven_column(rig, loop.name)} by about "
            f"{100 * _HUNTING_FACTOR * share:.2g} % of its span, twice the noise that is shown; "
            "see it with `looprig sim`, and design with half the --max-noise if it matters"
        )


def _direction(loop: "LoopAnalysis") -> Iterator[str]:
    span, at_rest = loop.margins.gain_range, loop.sweep.values[0].real
    wrong = span is not None and span[1] <= 0
    # T(1) lies outside 0 to 1 where L(1) is negative. Only an unstable plant needs that.
    if not wrong and not -1e-6 < at_rest < 1 + 1e-6:
        wrong = not find_poles(loop.verdict.model.loop, count_only=True).unstable
    if wrong:
        yield (
            "the loop acts the wrong way round, and drives the measurement away from the "
            "setpoint; reverse the sign of the controller's gains"
        )


def _period(loop: "LoopAnalysis") -> Iterator[str]:
    rig, driven = loop.rig, loop.rig.graph.driven(loop.name)
    signals = [rig.graph.measured(loop.name), *([driven] if driven in rig.outputs else [])]
    period = max(rig.loop_period(loop.name), *(rig.device_of(s).setup.period for s in signals))
    bandwidth = loop.margins.bandwidth if loop.stable else loop.margins.crossover
    if not bandwidth or not loop.sweep.values.any():
        return
    cycle = 2 * math.pi / bandwidth
    if cycle < _LEAST_SAMPLES_A_CYCLE * period:
        yield (
            f"the period of {format_duration(period)} is too slow for the bandwidth of "
            f"{bandwidth:.3g} rad/s: {cycle / period:.2g} samples a cycle, where "
            f"{_LEAST_SAMPLES_A_CYCLE} are needed; sample every "
            f"{format_duration(cycle / _COMFORTABLE_SAMPLES_A_CYCLE)}, or ask for a slower loop"
        )


def _relays(loop: "LoopAnalysis") -> Iterator[str]:
    """A pulse's moving edge comes up to half a cycle later than its mean would act."""
    margin = loop.margins.delay_margin
    for name in loop.verdict.model.circuit.outputs:
        relay = loop.rig.outputs[name].time_proportion
        if relay and margin and relay.cycle > margin:
            yield (
                f"the relay {name} is up to {format_duration(relay.cycle / 2)} late near full "
                f"power, against a delay margin of {format_duration(margin)}; shorten its cycle"
            )


def _filters(loop: "LoopAnalysis") -> Iterator[str]:
    name, crossover = loop.rig.graph.measured(loop.name), loop.margins.crossover
    period = loop.rig.device_of(name).setup.period
    laws = [filter_law(table, period) for table in loop.rig.inputs[name].filters]
    if crossover is None or not laws:
        return
    angles = np.linspace(0, crossover * period, 65)[1:]
    phases = np.unwrap(np.angle([math.prod(law_response(w, a) for w in laws) for a in angles]))
    # A filter that inverts the signal starts at half a turn, which is no lag.
    cost = math.degrees(np.pi * round(phases[0] / np.pi) - phases[-1])
    if cost > _COSTLY_FILTER_DEG:
        yield (
            f"the filters of {name} cost {cost:.0f}° of phase at the crossover; filter less, "
            "unless the output's noise needs them"
        )


def _ripple(loop: "LoopAnalysis") -> Iterator[str]:
    step = loop.step
    if step is not None and step.final and step.ripple > _VISIBLE_RIPPLE * abs(step.final):
        yield (
            f"the output ripples between the samples, by {100 * step.ripple / abs(step.final):.0f} "
            "% of a step, which the log does not show; try `looprig design RIG ripple-free`, or "
            "sample faster"
        )


def _first_move(loop: "LoopAnalysis") -> Iterator[str]:
    rig, table, step = loop.rig, loop.rig.loops[loop.name], loop.step
    if step is None or table.setpoint is None or table.setpoint_rate or rig.graph.driver(loop.name):
        return
    driven = rig.graph.driven(loop.name)
    low, high = limits_of(rig, driven)
    size = table.setpoint - resting_measurement(rig, loop.name)
    move = size * step.demand[abs(step.demand).argmax()]
    demand = resting_output(rig, loop.name) + move
    if abs(move) > _FAR_BEYOND_SPANS * (high - low):
        yield (
            f"its first move toward the setpoint asks for {demand:.4g}, "
            f"far beyond the limits [{low:g}, {high:g}] of {driven}, so it will saturate "
            "and not respond as shown; ask for a slower loop, or give a setpoint_rate"
        )
