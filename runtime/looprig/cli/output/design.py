"""A design, in words and as JSON."""

import math
import textwrap
from pathlib import Path
from typing import Any

from looprig.cli.output.analysis import WIDTH, describe_coupled, describe_loop, labelled_lines
from looprig.design import CoupledDesign, Design
from looprig.design.specification import option
from looprig.rig.edit import inline


def describe_design(design: Design, written_to: Path | None) -> list[str]:
    """The lines for the rig file, what they achieve, and whether the file has them."""
    lines = [
        f"{key} = {inline(value)}" + (f"  # in [inputs.{name}]" if group == "inputs" else "")
        for (group, name, key), value in design.edits.items()
    ]
    lines += ["", *describe_loop(design.analysis), ""]
    remarks = list(design.remarks)
    if (worst := design.worst_sensitivity) is not None:
        reach = f"the peak sensitivity is at most {worst:.2f}"
        reach = reach if worst < math.inf else "the loop may be unstable"
        remarks.insert(0, f"within the model's uncertainty, {reach}")
    for remark in remarks:
        lines += textwrap.wrap(remark, WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    return [*lines, _where_it_is(written_to)]


def design_json(design: Design) -> dict[str, Any]:
    achieved = design.analysis.as_json()
    report = {
        "loop": design.loop,
        "controller": design.controller,
        "operating_point": design.operating_point,
        "filters": design.filters,
        "rule": design.rule,
        **achieved,
        "warnings": [*design.remarks, *achieved["warnings"]],
    }
    if design.worst_sensitivity is not None:
        report["worst_sensitivity"] = design.worst_sensitivity
    return report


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
        *labelled_lines(rows),
        "",
        _where_it_is(written_to),
    ]


def _where_it_is(written_to: Path | None) -> str:
    return f"written to {written_to}" if written_to else "--write puts it into the rig file"
