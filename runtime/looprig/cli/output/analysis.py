"""The analysis of single and coupled loops in words, and the tables that ``check`` can add."""

import math
import textwrap
from dataclasses import asdict
from typing import Any

from looprig.analysis.coupled import CoupledAnalysis, DiskMargin
from looprig.analysis.on_request import HIGHEST_TABLE_ORDER, rounded_forms, stability_tables
from looprig.analysis.pairing import RelativeGains
from looprig.cli.output.text import quantity
from looprig.design import LoopAnalysis, Margins
from looprig.durations import format_duration
from looprig.lti import Mode
from looprig.lti.roots import format_root
from looprig.rig.build.scaling import limits_of
from looprig.rig.columns import demand_column, driven_column

_LISTED_POLES = 5
WIDTH = 100


def describe_loop(loop: LoopAnalysis) -> list[str]:
    measured, driven = loop.rig.graph.measured(loop.name), loop.rig.graph.driven(loop.name)
    period = format_duration(loop.rig.loop_period(loop.name))
    verdict = "stable" if loop.stable else "UNSTABLE"
    lines = [f"{loop.name}: {verdict} ({measured} → {driven}, every {period})"]
    rows = [
        *_margins(loop.margins, loop.stable),
        *_responses(loop),
        *_noise(loop),
        *_pole_rows(loop.poles, loop.verdict.poles.complete),
    ]
    rows += [("note", note) for note in loop.notes]
    rows += [("warning", warning) for warning in loop.warnings]
    return lines + labelled_lines(rows)


def labelled_lines(rows: list[tuple[str, str]]) -> list[str]:
    """Each text behind its label, wrapped to the page's width."""
    lines = []
    for label, text in rows:
        lines += textwrap.wrap(
            text, WIDTH, initial_indent=f"  {label:13}", subsequent_indent=" " * 15
        )
    return lines


def _margins(margins: Margins, stable: bool) -> list[tuple[str, str]]:
    if not stable:
        return []
    gain = "unlimited" if margins.gain_margin_db is None else f"{margins.gain_margin_db:.2f} dB"
    phase = "unlimited"
    if margins.phase_margin_deg is not None and margins.delay_margin is not None:
        phase = (
            f"{margins.phase_margin_deg:.2f}° at {margins.crossover:.4g} rad/s, "
            f"delay {format_duration(margins.delay_margin)}"
        )
    low, high = margins.gain_range or (-math.inf, math.inf)
    return [
        ("margins", f"gain {gain}, phase {phase}"),
        ("sensitivity", f"peak {margins.max_sensitivity:.3f}"),
        ("bandwidth", f"{margins.bandwidth:.4g} rad/s"),
        ("stable gain", f"{low:.4g} to {high:.4g} times the controller's"),
    ]


def _responses(loop: LoopAnalysis) -> list[tuple[str, str]]:
    step, load, errors = loop.step, loop.load, loop.steady_state_errors
    if step is None or load is None or errors is None:
        return []
    rig, units = loop.rig, loop.rig.units()
    unit, actuator = units[rig.graph.measured(loop.name)], rig.graph.chain(loop.name)[-1]
    over = "" if step.overshoot_percent is None else f" ({step.overshoot_percent:.1f} % overshoot)"
    area = "" if load.final else f", IAE {quantity(load.iae, unit and f'{unit}·s')}"
    side = "ahead" if errors["ramp"] < 0 else "behind"
    ramp = "growing" if math.isinf(errors["ramp"]) else f"{abs(errors['ramp']):.4g} s {side}"
    return [
        (
            "step",
            f"peak {step.peak:.4f}{over}, settled after {format_duration(step.settling_time)}",
        ),
        (
            "load",
            f"{quantity(1, units[actuator])} on {actuator}: peak {quantity(load.peak, unit)}"
            f"{area}, settled after {format_duration(load.settling_time)}",
        ),
        (
            "steady error",
            f"step {100 * errors['step']:.4g} %, ramp {ramp}, "
            f"load {quantity(errors['load'], unit)}",
        ),
    ]


def _noise(loop: LoopAnalysis) -> list[tuple[str, str]]:
    if not loop.output_noise:
        return []
    rig, name = loop.rig, loop.name
    low, high = limits_of(rig, rig.graph.driven(name))
    size = f"{loop.output_noise:.3g} {rig.units()[demand_column(name)]}".rstrip()
    share = 100 * loop.output_noise / (high - low)
    text = f"standard deviation {size} in {driven_column(rig, name)}"
    return [("noise", text + (f" ({share:.3g} % of its span)" if share else ""))]


def _pole_rows(poles: list[Mode], complete: bool = True) -> list[tuple[str, str]]:
    modes = [mode for mode in poles if mode.z.imag >= 0]
    texts = [_pole(mode) for mode in modes[:_LISTED_POLES]] or ["all at z = 0"]
    if not complete:
        texts = [*texts[: len(modes)], "and the many others of a long delay"]
    elif more := sum(1 + bool(mode.z.imag) for mode in modes[_LISTED_POLES:]):
        texts.append(f"and {more} faster")
    return [("" if place else "poles", text) for place, text in enumerate(texts)]


def _pole(mode: Mode) -> str:
    if abs(mode.time_constant) > 1e11:
        pace = "never dies away"
    elif mode.time_constant < 0:
        pace = f"doubles every {format_duration(-math.log(2) * mode.time_constant)}"
    else:
        pace = f"time constant {format_duration(mode.time_constant)}"
    digits = 3 + max(1, math.ceil(-math.log10(max(abs(mode.z - 1), 1e-9))))
    place = format_root(mode.z, digits)
    return f"z = {place}: damping {mode.damping:.3g}, {mode.frequency:.4g} rad/s, {pace}"


def describe_coupled(loop: CoupledAnalysis) -> list[str]:
    signals = f"{', '.join(loop.table.inputs)} → {', '.join(loop.table.outputs)}"
    verdict = "stable" if loop.stable else "UNSTABLE"
    heading = f"{loop.name}: {verdict} ({signals}, every {format_duration(loop.plant.period)})"
    disks = [(f"all {side} at once", disk) for side, disk in loop.disk_margins.items()]
    if len(loop.signal_margins) > 2:
        disks += [(f"{signal} alone", disk) for signal, disk in loop.signal_margins.items()]
    rows = [
        ("" if place else "disk margins", f"{where}: {_disk(disk)}")
        for place, (where, disk) in enumerate(disks)
    ]
    if peaks := [f"{peak:.3f} at the {side}" for side, peak in loop.peak_sensitivities.items()]:
        rows.append(("sensitivity", f"peak {' and '.join(peaks)}"))
    units = loop.rig.units()
    if noises := [
        f"{size:.3g} {units[name]}".rstrip() + f" in {name}"
        for name, size in (loop.output_noise or {}).items()
        if size
    ]:
        rows.append(("noise", f"standard deviation {', '.join(noises)}"))
    rows += _pole_rows(loop.poles)
    rows += [("note", note) for note in loop.notes]
    rows += [("warning", warning) for warning in loop.warnings]
    return [heading, *labelled_lines(rows)]


def _disk(disk: DiskMargin) -> str:
    gain = "unlimited" if disk.gain_margin_db is None else f"±{disk.gain_margin_db:.2f} dB"
    return f"gain {gain}, phase ±{disk.phase_margin_deg:.1f}°, least at {disk.frequency:.4g} rad/s"


def describe_relative_gains(gains: RelativeGains) -> list[str]:
    lines = [f"relative gains of {', '.join(gains.outputs)} on {', '.join(gains.inputs)}"]
    rows = []
    if gains.array is not None:
        width = 2 + max(7, *map(len, gains.outputs))
        margin = max(11, *map(len, gains.inputs))
        lines.append(" " * (margin + 2) + "".join(name.rjust(width) for name in gains.outputs))
        for name, row in zip(gains.inputs, gains.array, strict=True):
            lines.append(f"  {name:{margin}}" + "".join(f" {gain:{width - 1}.3f}" for gain in row))
        pairs = ", ".join(f"{name} with {output}" for name, output in gains.pairing.items())
        rows.append(("pairing", pairs or "none has only positive relative gains"))
    return lines + labelled_lines(rows + [("warning", warning) for warning in gains.warnings])


def requested(loop: LoopAnalysis, tables: bool, bits: int | None) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if tables:
        pair = stability_tables(loop) or (None, None)
        for name, table in zip(("jury", "routh"), pair, strict=True):
            found[name] = table and {**asdict(table), "stable": table.stable}
    if bits is not None:
        keys = ("largest_pole", "pole_shift", "zero_shift")
        found["word_length"] = bits
        found["rounding"] = {
            part: {form: {key: getattr(one, key) for key in keys} for form, one in forms.items()}
            for part, forms in rounded_forms(loop, bits).items()
        }
    return found


def describe_requested(found: dict[str, Any]) -> list[str]:
    lines = []
    if found.get("jury"):
        lines += _jury(found["jury"]) + _routh(found["routh"])
    elif "jury" in found:
        lines.append(f"  no Jury or Routh table: the loop's order is above {HIGHEST_TABLE_ORDER}")
    for part, forms in found.get("rounding", {}).items():
        lines.append(f"  {part}, rounded to {found['word_length']} fractional bits")
        lines.append(f"    {'form':10}{'largest |z|':>14}{'poles move':>14}{'zeros move':>14}")
        for form, figures in forms.items():
            largest, poles, zeros = figures.values()
            lines.append(f"    {form:10}{largest:14.7g}{poles:14.3g}{zeros:14.3g}")
    if "rounding" in found and "controller" not in found["rounding"]:
        lines.append("  no rounding table for the controller: it is 0, or of too high an order")
    return lines


def _jury(table: dict[str, Any]) -> list[str]:
    lines = ["  Jury's table, lowest power of z first"]
    lines += [_row(f"row {place}", row) for place, row in enumerate(table["rows"], 1)]
    broken = [text for text, holds in table["conditions"] if not holds]
    return [*lines, "    fails " + "; ".join(broken) if broken else "    every condition holds"]


def _routh(array: dict[str, Any]) -> list[str]:
    lines = ["  Routh's array, with z = (1 + w) / (1 − w)"]
    order = len(array["rows"]) - 1
    lines += [_row(f"w^{order - place}", row) for place, row in enumerate(array["rows"])]
    lines += [f"    {remark}" for remark in array["remarks"]]
    return [*lines, f"    {array['unstable']} outside the unit circle, {array['marginal']} on it"]


def _row(label: str, values: list[float]) -> str:
    return f"    {label:7}" + "".join(f"{value:14.6g}" for value in values)
