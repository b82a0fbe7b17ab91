"""Figures for each step of a run's sequences."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from looprig.durations import format_duration
from looprig.engine.loops.modes import AUTO
from looprig.log.words import number_text
from looprig.report.digest import Digest
from looprig.report.events import moment
from looprig.report.listings import Listing
from looprig.rig.channels import input_channels
from looprig.rig.columns import filtered_column, mode_column, owner_of, setpoint_column, step_column

HOW_STEPS_ARE_JUDGED = (
    "A step's figures cover all its visits. Its time includes pauses and hold-back. Each input has "
    "its mean and its range, and each loop its largest error while in auto."
)
_MOST_COLUMNS = 6


@dataclass
class _Extent:
    """Of the good values of one column."""

    total: float = 0.0
    count: int = 0
    low: float = math.inf
    high: float = -math.inf

    def add(self, values: np.ndarray) -> None:
        good = values[np.isfinite(values)]
        if len(good):
            self.total, self.count = self.total + float(good.sum()), self.count + len(good)
            self.low, self.high = min(self.low, good.min()), max(self.high, good.max())


def sequences_of(digest: Digest) -> list[str]:
    """The sequences that began a step in this run."""
    names = (str(event.get("name")) for event in digest.events if event["kind"] == "step")
    return [name for name in dict.fromkeys(names) if step_column(name) in digest.run]


def steps_listing(digest: Digest, sequence: str) -> Listing:
    """Times come from the events, which a thinned record keeps whole."""
    rig, units = digest.rig, digest.rig.units()
    loops = dict(list(input_channels(rig).items())[:_MOST_COLUMNS])
    inputs = list(dict.fromkeys([*loops.values(), *rig.inputs]))[:_MOST_COLUMNS]
    figures = _extents(digest, sequence, inputs, loops)
    table: list[tuple[str, ...]] = []
    for (number, label), (began, visits, seconds) in sorted(_visits(digest, sequence).items()):
        extents = figures[number]
        row = [str(number), label, moment(began, digest.end), str(visits), format_duration(seconds)]
        row += [_spread(extents[name], units[name]) for name in inputs]
        row += [_largest(extents[name], units[setpoint_column(name)]) for name in loops]
        table.append(tuple(row))
    header = ("step", "name", "first at", "visits", "time", *inputs)
    return Listing((*header, *(f"error of {name}" for name in loops)), table)


def _extents(
    digest: Digest, sequence: str, inputs: list[str], loops: dict[str, str]
) -> dict[int, dict[str, _Extent]]:
    """By a step's number and then by name: each input, and each loop's error while in auto."""
    found: dict[int, dict[str, _Extent]] = defaultdict(lambda: defaultdict(_Extent))
    with np.errstate(all="ignore"):
        for chunk in digest.run.chunks():
            numbers = chunk[step_column(sequence)]
            for number in np.unique(numbers[numbers > 0]):
                rows, extents = chunk[numbers == number], found[int(number)]
                for name in inputs:
                    extents[name].add(rows[filtered_column(name)])
                for name, measured in loops.items():
                    error = np.abs(rows[setpoint_column(name)] - rows[filtered_column(measured)])
                    extents[name].add(error[rows[mode_column(owner_of(name))] == AUTO])
    return found


def _visits(digest: Digest, sequence: str) -> dict[tuple[int, str], tuple[float, int, float]]:
    """For each step's number and label: when it first began, how often, and its total time."""
    first: dict[tuple[int, str], float] = {}
    visits: Counter[tuple[int, str]] = Counter()
    seconds: dict[tuple[int, str], float] = {}
    step, since = None, 0.0
    ending = {"kind": "sequence", "name": sequence, "state": "stopped", "t": digest.end}
    for event in [*digest.events, ending]:
        ends = event["kind"] == "sequence" and event.get("state") in ("stopped", "finished")
        if event.get("name") != sequence or not (ends or event["kind"] == "step"):
            continue
        if step is not None:
            seconds[step] = seconds.get(step, 0.0) + max(0.0, event["t"] - since)
        step, since = None, event["t"]
        if not ends:
            step = int(event.get("step", 0)), str(event.get("label", ""))
            first.setdefault(step, since)
            visits[step] += 1
    return {step: (began, visits[step], seconds[step]) for step, began in first.items()}


def _spread(extent: _Extent, unit: str) -> str:
    if not extent.count:
        return "-"
    fine = (extent.high - extent.low) / 10
    mean, low, high = (
        number_text(value, fine) for value in (extent.total / extent.count, extent.low, extent.high)
    )
    return f"{mean} {unit}".strip() + f" ({low} to {high})"


def _largest(extent: _Extent, unit: str) -> str:
    return "-" if not extent.count else f"{extent.high:.3g} {unit}".strip()
