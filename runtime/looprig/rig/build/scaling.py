"""What a signal's table and its channel mean together: scale, limits and safe value."""

import math

from looprig.blocks.encoders import Converter, Encoder, Stepper, TimeProportion
from looprig.blocks.scale import Scale
from looprig.rig.model import Rig
from looprig.rig.tables.base import require_within
from looprig.rig.tables.formulas import OPEN_END

UNLIMITED = (-math.inf, math.inf)
_SWITCH = (0, 1)
_IDENTITY = (0.0, 1.0)
# For an estimate, a cold junction is taken to be at this many °C.
_ROOM = 25.0


def scale_of(rig: Rig, name: str, simulated: bool) -> Scale | None:
    """None where raw values are the values. A simulation needs a scale only to quantise."""
    table = rig.signal(name)
    codes: tuple[float, float] | None = rig.codes.get(name)
    raw = table.raw or (_SWITCH if codes == _SWITCH else None)
    if table.range is None or raw is None:
        raw = span = _IDENTITY
    else:
        span = table.range
        if codes is not None and simulated:
            # A converter saturates at the ends of its scale.
            codes = (max(codes[0], math.floor(min(raw))), min(codes[1], math.ceil(max(raw))))
    if simulated and codes is None and table.bits and table.range:
        top = 2.0**table.bits - 1
        return Scale((0.0, top), table.range, (0.0, top))
    if codes is None and (simulated or span is _IDENTITY):
        return None
    return Scale(raw, span, codes)


def invalid_of(rig: Rig, name: str, simulated: bool) -> list[float]:
    """An input's ``invalid`` codes, as its driver or its simulated sensor gives them."""
    codes = list(rig.inputs[name].invalid)
    if not simulated or name in rig.codes:
        return codes
    if real := scale_of(rig, name, simulated=False):
        codes = [real.from_raw(code) for code in codes]
    if of_plants := scale_of(rig, name, simulated=True):
        codes = [round(of_plants.to_exact_raw(code), 6) for code in codes]
    return codes


def resolution_of(rig: Rig, name: str) -> float:
    """What one code of a signal's converter is worth, or 0 where it has none.

    On a sensor's curve it is taken at a loop's setpoint, or else in the middle of the scale.
    """
    scale = scale_of(rig, name, simulated=True)
    if scale is None or not scale.quantised:
        return 0.0
    code = abs(scale.from_raw(1.0) - scale.from_raw(0.0))
    table = rig.inputs.get(name)
    if table is None or table.convert is None:
        return code
    curve = table.convert.curve(table.range, lambda: _ROOM)
    setpoints = [rig.loops[loop].setpoint for loop in rig.graph.controlling(name)]
    readings = [curve.reading(setpoint) for setpoint in setpoints if setpoint is not None]
    readings.append(scale.from_raw((scale.lowest_code + scale.highest_code) / 2))
    steps = (abs(curve.value(at + code / 2) - curve.value(at - code / 2)) for at in readings)
    return next(filter(math.isfinite, steps), 0.0)


def span_of(rig: Rig, name: str) -> tuple[float, float] | None:
    """What an input's ``range`` covers, in the signal's own unit."""
    table = rig.inputs[name]
    if table.convert is None or table.range is None:
        return table.range
    curve = table.convert.curve(table.range, lambda: _ROOM)
    first, last = table.range
    values = [curve.value(first + (last - first) * step / 1024) for step in range(1025)]
    values = [value for value in values if math.isfinite(value)]
    return (min(values), max(values)) if values else None


def reach_of(rig: Rig, name: str) -> tuple[float, float]:
    """The values that an output's channel can carry."""
    scale = scale_of(rig, name, simulated=False)
    if scale is None or not scale.quantised or rig.outputs[name].incremental:
        return UNLIMITED
    ends = scale.from_raw(scale.lowest_code), scale.from_raw(scale.highest_code)
    return min(ends), max(ends)


def range_of(rig: Rig, name: str) -> tuple[float, float]:
    span = rig.outputs[name].range
    return (min(span), max(span)) if span else reach_of(rig, name)


def limits_of(rig: Rig, name: str) -> tuple[float, float]:
    """The limits of an output, or of an inner loop's setpoint."""
    if name in rig.loops:
        low, high = rig.loops[name].setpoint_limits or UNLIMITED
        return -math.inf if low == -OPEN_END else low, math.inf if high == OPEN_END else high
    return rig.outputs[name].limits or range_of(rig, name)


def require_manual(rig: Rig, driven: str, value: float) -> None:
    """``driven`` is an output or an inner loop. One that does not exist is reported elsewhere."""
    if driven in rig.outputs or driven in rig.loops:
        require_within(value, limits_of(rig, driven), f"the limits of {driven}")


def require_codes(rig: Rig, output: str, limits: tuple[float, float]) -> None:
    encoder = build_encoder(rig, output, simulated=True)
    if isinstance(encoder, Converter):
        encoder.limit(*limits)
        if not encoder.has_codes():
            raise ValueError("no value of the converter lies within the limits; widen them")


def require_levels(rig: Rig, loop: str, controller_type: str) -> None:
    """An on-off controller switches between two limits, and nothing may be added to them."""
    driven = rig.graph.driven(loop)
    if controller_type != "on-off" or (driven not in rig.loops and driven not in rig.outputs):
        return
    if not all(map(math.isfinite, limits_of(rig, driven))):
        key = (
            f"loops.{driven}.setpoint_limits" if driven in rig.loops else f"outputs.{driven}.limits"
        )
        raise ValueError(f"an on-off controller switches between two limits; give them as {key}")
    if rig.loops[loop].feedforward:
        raise ValueError("an on-off controller gives only its two limits; remove the feedforward")


def safe_of(rig: Rig, name: str) -> float | None:
    """An output's safe value. None means that it holds."""
    safe = rig.outputs[name].safe
    if safe is None:
        low, high = range_of(rig, name)
        return min(max(0.0, low), high)
    return None if isinstance(safe, str) else safe


def raw_safe_of(rig: Rig, name: str) -> float | None:
    """The raw value that makes an output safe, where one value always does."""
    safe = safe_of(rig, name)
    if safe is None or rig.outputs[name].incremental:
        return None
    scale = scale_of(rig, name, simulated=False)
    return safe if scale is None else scale.to_raw(safe)


def build_encoder(rig: Rig, name: str, simulated: bool) -> Encoder | None:
    table = rig.outputs[name]
    low, high = limits_of(rig, name)
    if table.incremental:
        codes = rig.codes.get(name, UNLIMITED)
        return Stepper(table.incremental.step, low, high, min(-codes[0], codes[1]))
    scale = scale_of(rig, name, simulated)
    if table.time_proportion:
        relay = table.time_proportion
        off, on = range_of(rig, name)
        ticks = (rig.ticks(relay.cycle), rig.ticks(relay.min_on), rig.ticks(relay.min_off))
        loop = rig.graph.driver(name)
        every = rig.ticks(rig.loop_period(loop)) if loop else 1
        return TimeProportion(scale or Scale(_IDENTITY, _IDENTITY), off, on, *ticks, every)
    return None if scale is None else Converter(scale, low, high)
