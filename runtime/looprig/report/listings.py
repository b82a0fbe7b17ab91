"""A report's listings, as text that a page and a picture can both show."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from looprig.durations import format_duration
from looprig.log.dates import date_of
from looprig.log.run import EVENTS
from looprig.log.summary.loops import LoopFigures
from looprig.log.words import ends_text, number_text
from looprig.report.digest import Digest
from looprig.report.events import event_text, moment, setting_units, severity_of
from looprig.rig.build.scaling import UNLIMITED
from looprig.rig.columns import owner_of, setpoint_column

_Item = TypeVar("_Item")
_NONE = "-"


@dataclass(frozen=True)
class Listing:
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    # Says what was left out.
    note: str = ""


def ends_of(items: Sequence[_Item], most: int) -> list[_Item]:
    """All of them or, of more than ``most``, the first and the last."""
    if len(items) <= most:
        return list(items)
    return [*items[: most // 2], *items[len(items) - (most - most // 2) :]]


def loops_listing(digest: Digest) -> Listing:
    units = digest.rig.units()
    rows: list[tuple[str, ...]] = [
        (
            loop.name,
            format_duration(loop.time_in_auto),
            format_duration(_time_at_limit(digest, loop)),
            _area(loop.iae, units[setpoint_column(loop.name)]),
        )
        for loop in digest.summary.loops
    ]
    return Listing(("loop", "in auto", "at a limit", "IAE"), rows)


def signals_listing(digest: Digest) -> Listing:
    """Each input, unfiltered, and each output, over its good samples."""
    run, units = digest.run, digest.rig.units()
    # The rows of a thinned run stand for unequal times.
    longest = run.info.get("record", {}).get("every", digest.rig.period)
    spans = np.minimum(np.diff(run["t"], append=digest.end), longest)
    rows: list[tuple[str, ...]] = []
    for name in [*digest.rig.inputs, *digest.rig.outputs]:
        good = np.isfinite(run[name])
        values, figures = run[name][good], [_NONE] * 3
        if len(values):
            with np.errstate(all="ignore"):
                mean = np.average(values, weights=spans[good])
            figures = [f"{x:.6g} {units[name]}".strip() for x in (values.min(), mean, values.max())]
        rows.append((name, *figures, str(len(run) - len(values))))
    return Listing(("signal", "least", "mean", "greatest", "bad samples"), rows)


def changes_listing(digest: Digest, most: int) -> Listing:
    changes, units = digest.setpoint_changes(), digest.rig.units()
    rows: list[tuple[str, ...]] = []
    for loop, step in ends_of(changes, most):
        unit, settling = units[setpoint_column(loop)], step.settling_time
        overshoot, error = step.overshoot_percent, step.tracking_error
        settled = "not settled" if settling is None else format_duration(settling)
        rows.append(
            (
                moment(step.at, digest.end),
                loop,
                f"{' → '.join(ends_text(step.start, step.target))} {unit}".strip(),
                _NONE if overshoot is None else f"{overshoot:.1f} %",
                _NONE if overshoot is None else settled,
                _area(step.iae, unit),
                format_duration(step.arrived_at - step.at + digest.rig.loop_period(owner_of(loop)))
                if step.is_ramp
                else _NONE,
                _NONE if error is None else f"{number_text(error)} {unit}".strip(),
            )
        )
    note = f"The first and last of {len(changes)} changes." if len(changes) > most else ""
    header: tuple[str, ...] = ("time", "loop", "setpoint", "overshoot", "settling", "IAE")
    if any(step.is_ramp for _, step in changes):
        header += ("ramp", "tracking error")
    return Listing(header, [row[: len(header)] for row in rows], note)


def events_listing(digest: Digest, most: int) -> Listing:
    """Of too many events, alarms and then notes are the last to be left out."""
    events, units = digest.events, setting_units(digest.rig)
    alarms = [place for place, event in enumerate(events) if severity_of(event) == "alarm"]
    notes = [place for place, event in enumerate(events) if event["kind"] == "note"]
    kept = set(ends_of(alarms, most))
    kept.update(ends_of(notes, most - len(kept)))
    others = [place for place in range(len(events)) if place not in kept]
    shown = [events[place] for place in sorted([*kept, *ends_of(others, most - len(kept))])]
    rows: list[tuple[str, ...]] = [
        (moment(event["t"], digest.end), severity_of(event), event_text(event, units))
        for event in shown
    ]
    note = f"{most} of {len(events)} events; {EVENTS} has them all." if len(events) > most else ""
    header: tuple[str, ...] = ("time", "level", "event")
    if digest.run.info.get("started") and not digest.run.info.get("virtual_time"):
        header += ("date",)
        dates = (date_of(digest.run, event["t"]) for event in shown)
        rows = [
            (*row, f"{date:%Y-%m-%d %H:%M:%S %Z}") for row, date in zip(rows, dates, strict=True)
        ]
    return Listing(header, rows, note)


def timing_listing(digest: Digest) -> Listing:
    timing = digest.timing
    rows = [(name, *map(format_duration, found.values())) for name, found in timing.items()]
    return Listing(("", *timing["late"]), rows)


def _time_at_limit(digest: Digest, loop: LoopFigures) -> float:
    """Limits that only a driver knows are not in the outline, but the run counted with them."""
    if UNLIMITED not in loop.limits.values():
        return loop.time_at_limit
    return float(digest.run.info.get("figures", {}).get(loop.name, {}).get("time_at_limit", 0))


def _area(iae: float, unit: str) -> str:
    return f"{iae:.5g} {unit}·s" if unit else f"{iae:.5g}"
