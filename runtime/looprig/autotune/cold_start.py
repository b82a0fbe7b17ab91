"""Keeps a PID from overshooting after a setpoint step so large that the output saturates.

No linear model shows that, so the engine itself runs the steps on the identified plant.
"""

import math
from dataclasses import dataclass
from typing import Any

from looprig.analysis.model.sampled import sampled_plant
from looprig.design import Design
from looprig.design.pid.process import process_of
from looprig.design.problem import rounded
from looprig.rig.build.scaling import limits_of
from looprig.rig.edit import edit_text
from looprig.rig.load import parse_rig
from looprig.rig.tables.types.smoothing import Spike
from looprig.simulation import Simulation

# The steps from cold need these shares of the output's span to hold their setpoints.
_SHARES = (0.25, 0.5, 0.8)
# On an integrator, they last this many integral times at the output's limit.
_INTEGRAL_TIMES = (5.0, 2.0, 0.7)
_MOST_TICKS = 60_000
# An output this near to a limit, as a share of its span, can hardly undo an overshoot.
_NEAR_A_LIMIT = 0.1


@dataclass(frozen=True)
class _Step:
    size: float
    duration: float
    limits: tuple[float, float]


def can_start_cold(design: Design) -> bool:
    """Whether the plant can be at rest with the output at a limit, as an unheated oven is."""
    rig = design.analysis.rig
    low, high = limits_of(rig, rig.graph.driven(design.loop))
    rest = design.operating_point["output"]
    if high - low == math.inf:
        return False
    integrates = process_of(sampled_plant(rig, design.loop)).integrators
    return not integrates or min(high - rest, rest - low) < _NEAR_A_LIMIT * (high - low)


def from_cold(design: Design, allowed: float) -> tuple[Design, float]:
    """With a shorter tracking time, and then a lower setpoint weight, as far as is needed.

    Also returns the worst overshoot that is left. That and ``allowed`` are in percent.
    """
    steps = _steps(design)
    keys = design.controller
    ti, weight = abs(keys["kp"] / keys["ki"]), keys["setpoint_weight"]
    trackings = [{"tracking_time": rounded(share * ti, 3)} for share in (0.5, 0.25, 0.1)]
    weights = [trackings[-1] | {"setpoint_weight": b} for b in (weight / 2, 0.0) if weight]
    for change in [{}, *trackings, *weights]:
        worst = 0.0
        for step in list(steps):
            worst = max(worst, _overshoot(design, keys | change, step))
            if worst > allowed:
                # The step that failed is the likeliest to fail again.
                steps.remove(step)
                steps.insert(0, step)
                break
        else:
            return design.with_keys(**change), worst
    worst = max(_overshoot(design, keys | change, step) for step in steps)
    return design.with_keys(**change), worst


def _steps(design: Design) -> list[_Step]:
    """The step to the loop's own setpoint, and some from cold."""
    rig, table = design.analysis.rig, design.analysis.rig.loops[design.loop]
    driven = rig.graph.driven(design.loop)
    low, high = limits_of(rig, driven)
    process, linear = process_of(sampled_plant(rig, design.loop)), design.analysis.step
    if high - low == math.inf or process.unstable or process.integrators > 1 or linear is None:
        return []
    rest, start = design.operating_point["output"], design.operating_point["measurement"]
    ti = abs(design.controller["kp"] / design.controller["ki"])
    if process.integrators:
        rate = process.gain * max(high - rest, low - rest, key=abs)
        wanted = [(rate * ti * count, (low, high)) for count in _INTEGRAL_TIMES]
    else:
        # The model is linear, so moving the limits is the same as letting the plant cool.
        cold = (rest, rest + high - low)
        wanted = [(process.gain * (high - low) * share, cold) for share in _SHARES]
    if table.setpoint is not None:
        wanted.insert(0, (table.setpoint - start, (low, high)))
    lag = sum(abs(lag) for lag in process.lags) + process.delay
    slewing = (high - low) / (rig.outputs[driven].max_rate or math.inf)
    steps = []
    for size, limits in wanted:
        # What the limit brings about: a change of the measurement, or on an integrator its rate.
        reach = process.gain * (limits[process.gain * size > 0] - rest)
        share = size / reach if reach else 0.0
        if share > 0.1 * ti if process.integrators else 0.02 < share < 0.95:
            rising = share + lag if process.integrators else -lag * math.log(1 - share)
            duration = rising + 2 * slewing + 2 * max(linear.settling_time, 2 * ti)
            if rising < 0.8 * _MOST_TICKS * rig.period:
                steps.append(_Step(size, min(duration, _MOST_TICKS * rig.period), limits))
    return steps


def _overshoot(design: Design, controller: dict[str, Any], step: _Step) -> float:
    """In percent, on a rig that has only the loop's timing, limits and filters."""
    rig = design.analysis.rig
    driven = rig.graph.driven(design.loop)
    measured = rig.graph.measured(design.loop)
    (plant,), output = rig.plants.values(), rig.outputs[driven].as_written()
    rest = design.operating_point
    filters = [
        each.as_written() for each in rig.inputs[measured].filters if not isinstance(each, Spike)
    ]
    sensor, actuator = rig.device_of(measured), rig.device_of(driven)
    io = "background" if sensor.background else "tick"
    document = {
        "period": rig.period,
        "devices": {
            "sensor": {"driver": "sim", "period": sensor.setup.period, "io": io},
            "actuator": {"driver": "sim", "period": actuator.setup.period},
        },
        "inputs": {"y": {"device": "sensor", "filters": filters}},
        "outputs": {
            "u": {key: output[key] for key in ("max_rate", "hold") if key in output}
            | {"device": "actuator", "limits": step.limits, "safe": "hold"}
        },
        "loops": {
            "c": {"input": "y", "output": "u", "period": rig.loop_period(design.loop)}
            | {"setpoint": rest["measurement"] + step.size, "operating_point": rest}
            | {"controller": controller}
        },
        "plants": {"p": plant.as_written() | {"input": "u", "output": "y", "noise": 0}},
    }
    text = edit_text("", {(key,): value for key, value in document.items()})
    pieces = Simulation(parse_rig(text, rig.path), step.duration).pieces()
    peak = max(((rows["y"] - rest["measurement"]) / step.size).max() for rows, _ in pieces)
    return 100 * (float(peak) - 1)
