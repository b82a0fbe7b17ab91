"""The part of a run that a person wants to export: a span, some columns, means and clock times."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

import numpy as np

from looprig.choices import suggest
from looprig.durations import format_duration, parse_duration
from looprig.errors import InputError
from looprig.log.dates import unix_times
from looprig.log.run import Run
from looprig.log.samples import row_type
from looprig.lti.arrays import Floats
from looprig.rig.columns import mode_column, step_column

# The column of clock times, in seconds since 1970. No signal can have this name.
CLOCK_COLUMN = "t.clock"
# Times are multiples of the period, and may be off by a rounding error.
_SLACK_S = 1e-7
# The columns with these endings hold codes, whose mean means nothing.
_CODES = (mode_column(""), step_column(""), ".segment")


def between(run: Run, start: str | None, end: str | None) -> Run:
    """Both ends count. Each is a time of the run, such as "2 h", or a date and time."""
    wanted = np.ones(len(run), bool)
    if start is not None:
        wanted &= _seconds_past(run, start) >= -_SLACK_S
    if end is not None:
        wanted &= _seconds_past(run, end) <= _SLACK_S
    rows = np.flatnonzero(wanted)
    if not len(rows):
        times = run["t"] if len(run) else np.zeros(1)
        span = f"{format_duration(times[0])} to {format_duration(times[-1])}"
        raise InputError(f"no row lies between --from and --to; the run's rows span {span}")
    return replace(run, samples=run.samples[rows[0] : rows[-1] + 1])


def _seconds_past(run: Run, moment: str) -> Floats:
    try:
        return run["t"] - parse_duration(moment)
    except InputError:
        pass
    try:
        unix_time = datetime.fromisoformat(moment.strip()).timestamp()
    except (ValueError, OverflowError, OSError):
        raise InputError(
            f'{moment!r} is neither a time of the run, such as "90 min", '
            'nor a date and time, such as "2031-05-04 14:30"'
        ) from None
    return np.round(unix_times(run, run["t"]) - unix_time, 6)


def with_columns(run: Run, names: Iterable[str]) -> Run:
    """The time, and then these columns in their order."""
    columns = list(dict.fromkeys(["t", *names]))
    for name in columns:
        if name not in run:
            raise InputError(f"the run has no column {name!r}; {suggest(name, run.columns)}")
    return _of_columns(run, {name: run[name] for name in columns})


def averaged(run: Run, seconds: float) -> Run:
    """One row for each interval that has any: its start, and the means of its good samples."""
    if seconds <= 0:
        raise InputError("--every must be above 0")
    if not len(run):
        return run
    intervals = np.floor((run["t"] + _SLACK_S) / seconds)
    firsts = np.flatnonzero(np.diff(intervals, prepend=-1))
    columns = {}
    for name in run:
        values = run[name]
        if name == "t":
            columns[name] = np.round(intervals[firsts] * seconds, 9)
        elif name.endswith(_CODES):
            columns[name] = values[np.append(firsts[1:], len(run)) - 1]
        else:
            good = np.isfinite(values)
            with np.errstate(all="ignore"):
                sums = np.add.reduceat(np.where(good, values, 0.0), firsts)
                columns[name] = sums / np.add.reduceat(good.astype(np.int64), firsts)
    return _of_columns(run, columns)


def with_clock(run: Run) -> Run:
    clock = {CLOCK_COLUMN: unix_times(run, run["t"])}
    return _of_columns(run, clock | {name: run[name] for name in run})


def _of_columns(run: Run, columns: dict[str, Floats]) -> Run:
    samples = np.zeros(len(columns["t"]), row_type(list(columns)))
    for name, values in columns.items():
        samples[name] = values
    return replace(run, samples=samples)


def heading(run: Run, column: str) -> str:
    """A column's name with its unit, as in ``temperature (°C)``."""
    unit = run.info.get("units", {}).get(column)
    return f"{column} ({unit})" if unit else column
