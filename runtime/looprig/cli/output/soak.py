"""A soak's report: in words, as JSON, and as JUnit XML for a CI system."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from looprig.cli.output.text import plain, quantity, quoted_path, quoted_word
from looprig.durations import format_duration
from looprig.errors import InputError
from looprig.files import check_destination, replacing
from looprig.rig.channels import input_channels, loop_names, output_channels
from looprig.rig.columns import driven_column, mode_column, owner_of, setpoint_column
from looprig.rig.model import Rig
from looprig.strict_json import strict_json

_MOST_COLUMNS = 7


def sim_command(
    rig: Rig, rig_file: Path, duration: float | None, seed: int, overrides: Collection[str] = ()
) -> str:
    """The command that repeats one run of a soak."""
    length = "" if duration is None else f" --for {repr(duration).removesuffix('.0')}"
    vary = " --vary" if rig.soak.vary else ""
    sets = "".join(f" --set {quoted_word(text)}" for text in overrides)
    return f"looprig sim {quoted_path(rig_file)}{length} --seed {seed}{vary}{sets}"


def describe_soak(rig: Rig, report: dict[str, Any]) -> list[str]:
    """The verdict comes last, where a long report ends."""
    lines = []
    for failure in report["failures"]:
        lines += [*describe_failure(rig, failure), ""]
    if report["worst"]:
        lines.append("worst cases:")
        cells = [[c["name"], _value(c), f"seed {c['seed']}", _factors(c)] for c in report["worst"]]
        lines += [f"  {line}" for line in _aligned(cells, "<")]
    lines += [f"warning: {warning}" for warning in report["warnings"]]
    lines += [f"saved in {folder}" for folder in report["folders"]]
    runs, failed = report["runs"], len(report["failures"])
    up_to = "up to " if report.get("ended_by_sequence") and runs > 1 else ""
    extent = f"{runs} run{'s' * (runs != 1)} of {up_to}{format_duration(report['duration'])}"
    if report["stopped"]:
        verdict = f"STOPPED before its end, after {extent}; {failed} failed"
    else:
        verdict = f"FAILED in {failed} of {extent}" if failed else f"passed {extent}"
    return [*lines, f"{report['name']}: {verdict} ({report['ticks']} ticks)"]


def describe_failure(rig: Rig, failure: dict[str, Any]) -> list[str]:
    lines = [f"seed {failure['seed']} failed at t = {failure['t']:.10g} s: {failure['message']}"]
    lines += [f"  also at t = {b['t']:.10g} s: {b['message']}" for b in failure["also"]]
    lines += [
        f"  {name} = {_numbers(failure['parameters'][name])} (× {factor:.4g})"
        for name, factor in failure["factors"].items()
    ]
    if rows := failure["rows"]:
        columns = _columns_about(rig, failure["name"])
        cells = [[f"{row['t']:.10g}", *(f"{row[c]:.6g}" for c in columns)] for row in rows]
        marks = [" ", *(">" if row["t"] == failure["t"] else " " for row in rows)]
        table = _aligned([["t", *columns], *cells], ">")
        lines += [f"  {mark} {line}" for mark, line in zip(marks, table, strict=True)]
    if failure["folder"]:
        lines.append(f"  it is recorded in {failure['folder']}; the same run in virtual time is")
    else:
        lines.append("  to repeat it:")
    return [*lines, f"    {failure['command']}"]


def _columns_about(rig: Rig, name: str) -> list[str]:
    """The column that failed, those of its loops, and then others while there is room."""
    subject = owner_of(name)
    columns = [name] if name in rig.columns()[1:] else []
    of_loops = []
    for loop in loop_names(rig):
        inputs, outputs = input_channels(rig, loop), output_channels(rig, loop).values()
        own = [c for channel, signal in inputs.items() for c in (signal, setpoint_column(channel))]
        own += [driven_column(rig, loop)] if loop in rig.loops else outputs
        of_loops.append([*own, mode_column(loop)])
    for own in sorted(of_loops, key=lambda own: subject not in map(owner_of, own)):
        columns += own
    return list(dict.fromkeys([*columns, *rig.inputs, *rig.outputs]))[:_MOST_COLUMNS]


def _value(case: dict[str, Any]) -> str:
    is_time = case["unit"] == "s" and case["value"] > 0
    return format_duration(case["value"]) if is_time else quantity(case["value"], case["unit"])


def _factors(case: dict[str, Any]) -> str:
    return ", ".join(f"{name} × {factor:.3g}" for name, factor in case["factors"].items())


def _numbers(value: Any) -> str:
    return f"[{', '.join(map(_numbers, value))}]" if isinstance(value, list) else f"{value:.6g}"


def _aligned(rows: list[list[str]], side: str) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(f"{cell:{side}{width}}" for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]


def prepare_files(json_file: Path | None, junit_file: Path | None) -> None:
    """Refuse now what would fail only after a long soak."""
    if junit_file is not None:
        check_destination(junit_file, json_file and json_file.parent)
    if json_file is None:
        return
    folder = json_file.parent
    if json_file.exists():
        raise InputError(
            f"{folder} already has a {json_file.name}, which is kept; choose another --out"
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
    check_destination(json_file)


def save_files(
    rig: Rig,
    report: dict[str, Any],
    seeds: range,
    finished: Collection[int],
    json_file: Path | None,
    junit_file: Path | None,
) -> None:
    if json_file is not None:
        with replacing(json_file) as spare:
            spare.write_bytes(strict_json(report, indent=2).encode() + b"\n")
    if junit_file is not None:
        with replacing(junit_file) as spare:
            spare.write_bytes(_junit(rig, report, seeds, set(finished)))


def _junit(rig: Rig, report: dict[str, Any], seeds: range, finished: set[int]) -> bytes:
    """A test case for each run. It has no dates, so the same soak gives the same bytes."""
    failures = {failure["seed"]: failure for failure in report["failures"]}
    unfinished = sum(seed not in finished and seed not in failures for seed in seeds)
    counts = {"tests": str(len(seeds)), "failures": str(len(failures)), "errors": str(unfinished)}
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name=_fit(rig.name))
    for seed in seeds:
        names = {"classname": _fit(f"soak.{rig.name}"), "name": f"seed {seed}"}
        case = ElementTree.SubElement(suite, "testcase", names)
        if failure := failures.get(seed):
            cause = {"type": failure["check"], "message": _fit(failure["message"])}
            element = ElementTree.SubElement(case, "failure", cause)
            element.text = _fit("\n".join(describe_failure(rig, failure)))
        elif seed not in finished:
            ElementTree.SubElement(case, "error", message="the soak was stopped")
    ElementTree.indent(root)
    xml: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return xml + b"\n"


def _fit(text: str) -> str:
    """Without the characters that XML cannot hold."""
    return re.sub("[\ud800-\udfff\ufffe\uffff]", "?", plain(text))
