"""The times and values of a step's profile, from a table file or from the rig file."""

import copy
import math
import re
from itertools import pairwise
from typing import Any

from looprig.errors import InputError
from looprig.rig.channels import input_channels, output_channels
from looprig.rig.columns import setpoint_column
from looprig.rig.model import Rig
from looprig.rig.tables.base import file_path
from looprig.rig.tables.timed.sequences import ProfileTable
from looprig.sheets.dates import parse_stamps, stamp_kind
from looprig.sheets.names import TIME_UNITS, folded, names_the_time, split_unit, time_unit_in
from looprig.sheets.numbers import unit_in
from looprig.sheets.table import TableFile, read_table

Points = list[tuple[float, float]]
# A first time beyond these is a time of day, or a Unix time, and no delay.
_LATEST_CLOCK_START_S, _LATEST_START_S = 3600.0, 1e8
# A spreadsheet keeps a date as the days since 1900. These are the years from about 1980 to 2090.
_SPREADSHEET_DATES = (29_000, 70_000)


def profile_points(rig: Rig, table: ProfileTable) -> dict[str, Points]:
    """The points of each settable name, with times in seconds from the start of the step."""
    if table.file is None:
        for name, points in table.points.items():
            for (earlier, _), (later, _) in pairwise(points):
                if later < earlier:
                    raise InputError(
                        f"the time of {name} goes back from {earlier:g} to {later:g} s"
                    )
        return table.points
    sheet = read_table(file_path(table.file, rig.folder))
    if table.time is None:
        clock = next((at for at, name in enumerate(sheet.names) if names_the_time(name)), 0)
    else:
        clock = sheet.position(table.time)
    times = _seconds(sheet, clock, table.time_unit)
    columns = {name: sheet.position(column) for name, column in table.columns.items()}
    return {
        name: list(zip(times, sheet.numbers(position), strict=True))
        for name, position in (columns or _columns_by_header(rig, sheet, clock)).items()
    }


def _seconds(sheet: TableFile, position: int, unit: str | None) -> list[float]:
    cells, header = sheet.cells[position], folded(sheet.names[position])
    kind = stamp_kind(cells[0])
    if kind:
        layout = re.search(r"\b(h)h?:mm\b|\bmm?:ss\b", header)
        unit = unit or (layout and ("h" if layout[1] else "min")) or time_unit_in(header)
        try:
            times: list[float] = parse_stamps(cells, None, unit)[0].tolist()
        except InputError as error:
            reason = re.sub(r"--time-unit (\w+)", r'profile.time_unit = "\1"', str(error))
            raise InputError(f"{sheet.path}: {reason}") from None
    else:
        numbers = sheet.numbers(position)
        unit = unit or time_unit_in(unit_in(cells, header)) or time_unit_in(header)
        if not unit and _SPREADSHEET_DATES[0] < numbers[0] < _SPREADSHEET_DATES[1]:
            raise InputError(
                f"{sheet.path}: its first time, {numbers[0]:.10g}, may be a spreadsheet's date; "
                'give profile.time_unit = "d" if it is, and "s" if it counts seconds'
            )
        times = [number * TIME_UNITS[unit or "s"] for number in numbers]
    for at, (line, time) in enumerate(zip(sheet.lines, times, strict=True)):
        if not math.isfinite(time):
            raise InputError(f"{sheet.path}, line {line}: {cells[at]!r} is not a time")
        if at and time < times[at - 1]:
            raise InputError(
                f"{sheet.path}, line {line}: the time goes back from {cells[at - 1]} to {cells[at]}"
            )
    elapsed = 0 <= times[0] < (_LATEST_CLOCK_START_S if kind else _LATEST_START_S)
    return times if elapsed else [time - times[0] for time in times]


def _columns_by_header(rig: Rig, sheet: TableFile, clock: int) -> dict[str, int]:
    """A header is a settable name or, for a setpoint, the name of its loop or its input."""
    measured = input_channels(rig)
    setpoints = {
        loop: setpoint_column(loop)
        for loop in measured
        if not rig.graph.driver(loop) and "setpoint" not in rig.formulas.get(loop, {})
    }
    free = [
        n for n, output in rig.outputs.items() if not rig.graph.driver(n) and not output.formula
    ]
    manual = [f"{channel}.manual" for channel in output_channels(rig)]
    exact = [*setpoints.values(), *manual, *rig.parameters, *free]
    meant = {folded(name): name for name in exact}
    loose = {folded(n): s for loop, s in setpoints.items() for n in (loop, measured[loop])}
    others = [at for at in range(len(sheet.names)) if at != clock]
    found: dict[str, int] = {}
    for names in (meant, loose):
        for at in others:
            if name := names.get(folded(split_unit(sheet.names[at])[0])):
                found.setdefault(name, at)
    if not found and len(others) == len(setpoints) == 1:
        return dict.fromkeys(setpoints.values(), others[0])
    if not found:
        example = f'columns = {{ "{next(iter(exact), "heat.setpoint")}" = {others[0] + 1} }}'
        raise InputError(
            f"no header of {sheet.path} is a settable name; say what each column sets, "
            f'as in profile = {{ file = "{sheet.path.name}", {example} }}'
        )
    return found


def stored_profiles(rig: Rig) -> dict[str, dict[str, Points]]:
    """The points of every profile, by the key of its step. They can stand in for the files."""
    return {
        step.key: points
        for plan in rig.sequences.values()
        for step in plan.steps
        if (
            points := {
                setting.change.name: list(zip(setting.times, setting.values, strict=True))
                for setting in step.settings
                if setting.times
            }
        )
    }


def with_profiles(document: dict[str, Any], stored: dict[str, Any]) -> dict[str, Any]:
    """A rig file's content, with ``stored_profiles`` in place of the files that it names."""
    if not stored or not isinstance(document.get("sequences"), dict):
        return document

    def fill(key: str, table: Any) -> None:
        if not isinstance(table, dict):
            return
        if key in stored and "profile" in table:
            table["profile"] = {"points": stored[key]}
        steps = table.get("steps", [])
        for position, step in enumerate(steps if isinstance(steps, list) else [steps]):
            fill(f"{key}.steps[{position}]", step)

    sequences = copy.deepcopy(document["sequences"])
    for name, table in sequences.items():
        fill(f"sequences.{name}", table)
    return document | {"sequences": sequences}
