"""All that a report shows, gathered in one pass over the rows."""

import math
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from looprig.engine.journal import TRACE
from looprig.errors import InputError
from looprig.log.run import RIG, Run
from looprig.log.samples import Samples, signals_among
from looprig.log.stored_rig import StoredRig
from looprig.log.summary import Summary
from looprig.log.summary.changes import Step
from looprig.log.thinning import thinning_text
from looprig.lti.arrays import Floats
from looprig.report.envelope import envelope_of, thinned
from looprig.rig.columns import demand_column, filtered_column, setpoint_column
from looprig.rig.model import Rig
from looprig.rig.tables.base import Table
from looprig.rig.tables.formulas import split_loop
from looprig.rig.tables.loops import CoupledLoopTable, LoopTable
from looprig.rig.tables.plants import PlantTable
from looprig.rig.tables.problems import Problems
from looprig.rig.tables.signals import InputTable, OutputTable

# About two for each pixel. A run of fewer rows is drawn exactly.
SLICES = 2500
_ROWS_AT_ONCE = 50_000
_OUTPUT_KEYS = ("range", "bits", "limits", "safe", "permit", "time_proportion")
_Table = TypeVar("_Table", bound=Table)


class Digest:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.rig = outline_of(run)
        self.samples = run.samples
        self.end = float(self.samples["t"][-1]) + self.rig.period if len(self.samples) else 0.0
        self.events = [event for event in run.events if is_event(event)]
        self.summary = Summary(self.rig)
        self.summary.hear(self.events)
        for loop in self.summary.loops:
            # A live run keeps only its latest changes.
            loop.changes.steps = deque()
        self.summary.lateness.unrecorded = run.info.get("dropped", 0)
        if thinning_text(run):
            self.summary.lateness.counts_gaps = False
            for loop in self.summary.loops if len(run) and run["t"][0] > 0 else ():
                loop.begin_at(self.samples[0])
        # A run that diverged ends in numbers that overflow.
        with np.errstate(all="ignore"):
            for rows in _pieces(self.samples):
                self.summary.add(rows)
        self.timing = self.summary.timing()
        if (run.info.get("dropped") or thinning_text(run)) and "late" in run.info.get("timing", {}):
            # Only the run itself could tell every row that is left out from a skipped tick.
            self.timing = run.info["timing"]
        self.envelope = self.thin(self.samples, SLICES)

    def place(self, column: str) -> int:
        """Where a column is in an envelope."""
        return self.run.columns.index(column)

    def setpoint_changes(self) -> list[tuple[str, Step]]:
        """With their loops' names, in order of time. An outer loop's demands do not count."""
        changes = [(loop.name, step) for loop in self.summary.loops for step in loop.judged_steps()]
        return sorted(changes, key=lambda change: change[1].at)

    def thin(self, samples: Samples, slices: int) -> Floats:
        if len(samples) <= slices:
            return envelope_of(samples)
        period = self.rig.period
        ticks = math.ceil((samples["t"][-1] - samples["t"][0]) / period / slices)
        parts = [thinned(envelope_of(rows), ticks, period) for rows in _pieces(samples)]
        return thinned(np.concatenate(parts), ticks, period)


def _pieces(samples: Samples) -> Iterator[Samples]:
    return (samples[at : at + _ROWS_AT_ONCE] for at in range(0, len(samples), _ROWS_AT_ONCE))


def is_event(event: object) -> bool:
    """A torn line can still be valid JSON."""
    if not isinstance(event, dict):
        return False
    return isinstance(event.get("t"), int | float) and event.get("kind", TRACE) != TRACE


def outline_of(run: Run) -> Rig:
    """The run's signals, loops and plants, as a rig that can be described but not run.

    Without a readable rig file, limits and trips are left out.
    """
    info, stored = run.info, StoredRig(run.rig_text)
    if not isinstance(info.get("period"), int | float) or not info["period"] > 0:
        raise InputError(f"the run in {run.folder} is damaged: its run.json has no period")
    rig = Rig(Path(RIG), run.rig_text, str(info.get("name", "run")), info["period"], 0)
    units = info.get("units", {})
    for name in signals_among(run):
        unit = str(units.get(name, ""))
        if filtered_column(name) in run:
            keys = stored.pick("inputs", name, "filters", "trip")
            rig.inputs[name] = _table(InputTable, keys, unit=unit)
        else:
            keys = stored.pick("outputs", name, *_OUTPUT_KEYS)
            rig.outputs[name] = _table(OutputTable, keys, unit=unit)
    for name, wiring in info.get("loops", {}).items():
        keys = split_loop(stored.pick("loops", name, "period", "setpoint_limits", "wrap"))[0]
        rig.loops[name] = _table(LoopTable, keys, **wiring)
    for name, wiring in info.get("coupled", {}).items():
        # A signal that was not written as a list has columns without its name.
        bare = {"input": setpoint_column(name) in run, "output": demand_column(name) in run}
        written = {key: wiring[key][0] if bare[key] else wiring[key] for key in bare}
        keys = stored.pick("loops", name, "period", "setpoint_limits")
        rig.coupled[name] = _table(CoupledLoopTable, keys, **written)
    for name in (*rig.outputs, *rig.loops):
        if formula := stored.formula(name):
            rig.formulas[name] = {"setpoint" if name in rig.loops else "formula": formula}
    for name in stored.section("plants"):
        wiring = stored.pick("plants", name, "input", "output")
        if plant := Problems(RIG).parse(PlantTable, {**wiring, "model": {"gain": 1}}, name):
            rig.plants[name] = plant
    if missing := [name for name in rig.columns() if name not in run]:
        raise InputError(f"the run in {run.folder} is damaged: it has no column {missing[0]}")
    return rig


def _table(kind: type[_Table], keys: dict[str, Any], **known: Any) -> _Table:
    """Without the stored keys, if they are not valid."""
    return Problems(RIG).parse(kind, keys | known, "") or kind.model_validate(known)
