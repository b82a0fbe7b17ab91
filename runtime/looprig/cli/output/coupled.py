"""A coupled loop's analysis and design, and a relative gain array, in words."""

from pathlib import Path

from looprig.analysis.coupled import CoupledAnalysis, DiskMargin
from looprig.analysis.pairing import RelativeGains
from looprig.cli.output.analysis import labelled, pole_rows
from looprig.design import CoupledDesign
from looprig.design.specification import option
from looprig.durations import format_duration
from looprig.rig.edit import inline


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
    rows += pole_rows(loop.poles)
    rows += [("note", note) for note in loop.notes]
    rows += [("warning", warning) for warning in loop.warnings]
    return [heading, *labelled(rows)]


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
    return lines + labelled(rows + [("warning", warning) for warning in gains.warnings])


def describe_coupled_design(design: CoupledDesign, written_to: Path | None) -> list[str]:
    """The lines for the rig file, what they achieve, and whether the file has them."""
    edits = [] if written_to else design.edits.items()
    lines = [f"{keys[-1]} = {inline(value)}" for keys, value in edits]
    options = [
        f"{option(key)}={','.join(f'{value:g}' for value in values)}"
        for key, values in design.tuning.items()
    ]
    rows = [("" if place else "tuning", text) for place, text in enumerate(options)]
    rows += [("note", remark) for remark in design.remarks]
    return [
        *lines,
        *[""] * bool(lines),
        *describe_coupled(design.analysis),
        *labelled(rows),
        "",
        f"written to {written_to}" if written_to else "--write puts it into the rig file",
    ]
