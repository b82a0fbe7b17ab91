"""From a rig file to a ``Rig``, with all its mistakes reported together."""

import math
import os
from datetime import date, time
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from looprig.rig.checks.consistency import check_names, check_rig
from looprig.rig.checks.formulas import (
    check_formulas,
    find_computed_signals,
    read_alarms,
    read_loops,
    read_parameters,
)
from looprig.rig.checks.schedule import read_schedule
from looprig.rig.checks.sensors import check_sensors
from looprig.rig.checks.sequences import read_sequences
from looprig.rig.checks.vary import check_soak
from looprig.rig.checks.wiring import Wiring
from looprig.rig.document import parse_toml
from looprig.rig.model import Rig
from looprig.rig.tables.base import (
    MAX_FILE_BYTES,
    CaseFree,
    OneOrMore,
    Period,
    PositiveDuration,
    Table,
    Whole,
)
from looprig.rig.tables.faults import read_faults
from looprig.rig.tables.loops import is_coupled
from looprig.rig.tables.plants import PlantTable
from looprig.rig.tables.problems import SECTIONS, Problems
from looprig.rig.tables.soak import SoakTable
from looprig.rig.tables.types.coupled import DESIGNED_FOR
from looprig.rig.tables.unattended import NotifyTable, RecordTable
from looprig.textfile import read_text

_SHORTEST_PERIOD_S = 1e-9
# Falling asleep and waking take so long that a shorter period would miss many ticks.
_SHORTEST_SLEEP_S = 1e-4
_IN_AUTO = (None, "auto")

Section = Annotated[dict[str, Any], Field(max_length=2000)]


def _not_vanishing(period: float) -> float:
    if period < _SHORTEST_PERIOD_S:
        raise ValueError(f"must be at least {_SHORTEST_PERIOD_S:g} s")
    return period


class RigFile(Table):
    """The top level. Its sections are read table by table, so that no mistake hides another."""

    name: str | None = None
    period: Annotated[Period, AfterValidator(_not_vanishing)]
    seed: Annotated[Whole, Field(ge=0)] = 0
    overrun: Annotated[Literal["skip", "late"], CaseFree] = "skip"
    spin: bool | None = None
    freeze_limit: PositiveDuration | None = None
    resume_within: PositiveDuration = 3600.0
    description: str = ""
    metadata: dict[str, Any] = {}
    record: RecordTable = RecordTable()
    parameters: Section = {}
    devices: Section = {}
    inputs: Section = {}
    outputs: Section = {}
    loops: Section = {}
    plants: Section = {}
    sequences: Section = {}
    schedule: OneOrMore[Any] = []
    faults: OneOrMore[Any] = []
    alarms: Section = {}
    notify: Any = {}
    soak: dict[str, Any] = {}


def load_rig(path: str | os.PathLike[str]) -> Rig:
    """Read and check a rig file. No device is opened. Raises ``RigError`` with every mistake."""
    return parse_rig(read_text(Path(path), MAX_FILE_BYTES)[0], Path(path))


def parse_rig(text: str, path: Path) -> Rig:
    """As ``load_rig``, for text that stands, or once stood, at ``path``."""
    return rig_from_document(parse_toml(text, str(path)), text, path)


def load_draft(path: str | os.PathLike[str]) -> Rig:
    """As ``load_rig``, for the commands that supply what a rig needs before it can run."""
    return parse_draft(read_text(Path(path), MAX_FILE_BYTES)[0], Path(path))


def parse_draft(text: str, path: Path) -> Rig:
    """A loop that has no controller yet is taken to be in manual.

    A coupled controller may be for another period or order of signals, so that it can be
    designed again.
    """
    document = parse_toml(text, str(path))
    loops = document.get("loops")
    for loop in loops.values() if isinstance(loops, dict) else ():
        if isinstance(loop, dict) and "controller" not in loop and loop.get("mode") in _IN_AUTO:
            loop["mode"] = "manual"
        if is_coupled(loop) and isinstance(loop.get("controller"), dict):
            for key in DESIGNED_FOR:
                loop["controller"].pop(key, None)
    return rig_from_document(document, text, path)


def rig_from_document(document: dict[str, Any], text: str, path: Path) -> Rig:
    problems = Problems(str(path))
    top = problems.parse(RigFile, document, "")
    timed = top is not None
    if top is None:
        # Without a period the tables can still be checked, though not against it.
        top = Problems("").parse(RigFile, {**document, "period": 1}, "")
        assert top is not None
    rig = Rig(path.absolute(), text, top.name or path.stem, top.period, top.seed)
    rig.overrun, rig.freeze_limit = top.overrun, top.freeze_limit
    rig.description, rig.metadata = top.description, _for_json(top.metadata)
    rig.record, rig.resume_within = top.record, top.resume_within
    rig.spin = top.period < _SHORTEST_SLEEP_S if top.spin is None else top.spin

    wiring = Wiring(rig, problems, top.devices)
    wiring.read_signals(top.inputs, top.outputs)
    read_parameters(rig, top.parameters, problems)
    read_loops(rig, top.loops, problems)
    for name, data in top.plants.items():
        if plant := problems.parse(PlantTable, data, f"plants.{name}"):
            rig.plants[name] = plant
    add_steps = read_sequences(rig, top.sequences, problems)
    sections = {section: getattr(top, section) for section in SECTIONS}
    check_names(sections, problems)
    rig.faults = read_faults(top.faults, sections, problems)
    find_computed_signals(rig, wiring.periods())
    wiring.connect()
    check_formulas(rig, problems)
    read_alarms(rig, top.alarms, problems)
    if isinstance(top.notify, dict):
        rig.notify = problems.parse(NotifyTable, top.notify, "notify") or rig.notify
    else:
        problems.add("notify", "expected a table with urls or command")
    check_sensors(rig, top.inputs, problems)
    if timed:
        check_rig(rig, problems)
    read_schedule(rig, top.schedule, problems)
    add_steps()
    rig.soak = problems.parse(SoakTable, top.soak, "soak") or rig.soak
    check_soak(rig, problems)
    problems.raise_if_any()
    return rig


def _for_json(value: Any) -> Any:
    """TOML's values as JSON can hold them: dates, times, nan and inf become text."""
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_for_json(item) for item in value]
    if isinstance(value, date | time):
        return value.isoformat()
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
