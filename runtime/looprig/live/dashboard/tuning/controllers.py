"""A loop's controller as it runs, as the rig file has it, and the difference between the two."""

import json
import math
from contextlib import suppress
from functools import lru_cache
from typing import Any

from looprig.blocks.controllers.tuning import Tuning
from looprig.choices import fold_case
from looprig.engine.commands import GAINS, OTHER_FORM
from looprig.errors import InputError, LooprigError
from looprig.log.stored_rig import StoredRig
from looprig.rig.checks.coupled import CoupledSettings
from looprig.rig.checks.settable import LoopSettings
from looprig.rig.edit import KeyPath, edit_rig, inline
from looprig.rig.model import Rig
from looprig.rig.tables.base import MAX_FILE_BYTES
from looprig.rig.tables.loops import is_coupled
from looprig.rig.tables.problems import Problems
from looprig.rig.tables.types.python import EXPERIMENT_LAW
from looprig.textfile import read_text

# A controller's table. A gain that a formula gives is ``{"formula": text}``.
Table = dict[str, Any]


def is_pid(table: Table | None) -> bool:
    return table is not None and fold_case(table.get("type")) == "pid"


def is_experiment(table: Table | None) -> bool:
    """True for the law that stands in for a loop's controller during autotune."""
    return table is not None and table.get("class") == EXPERIMENT_LAW


def running_controller(rig: Rig, name: str, loop: dict[str, Any]) -> Table | None:
    """With the present gains. ``loop`` is the loop's part of the status."""
    if loop["controller"] is None:
        return None
    table = {key: value for key, value in loop["controller"].items() if value is not None}
    if "gains" not in loop:
        return table
    given = [gain for gain in GAINS if gain in loop["gains_as_given"]]
    # With kp = 0 a time cannot be told from the gains, so the file's own is kept.
    gains = {gain: loop["gains"].get(gain, table.get(gain)) for gain in given}
    formulas = rig.formulas.get(name, {})
    gains |= {gain: {"formula": formulas[gain].text} for gain in GAINS if gain in formulas}
    rest = {key: value for key, value in table.items() if key not in GAINS}
    return {"type": "pid", **{k: v for k, v in gains.items() if v is not None}, **rest}


def controller_line(table: Table | None) -> str:
    """As a line for the rig file."""
    return "" if table is None else _line(json.dumps(table, default=str))


@lru_cache(maxsize=4096)
def _line(table: str) -> str:
    """Remembered, because writing TOML would cost more than all the rest of an update."""
    return f"controller = {inline(json.loads(table))}"


def controllers_in(text: str) -> dict[str, Table | None]:
    """Each loop's table in a rig file's text. No code that the file names is run."""
    loops = StoredRig(text).section("loops")
    return {name: loop.get("controller") for name, loop in loops.items()}


def saved_controllers(rig: Rig) -> dict[str, Table | None]:
    """As the rig's file has them now or, without that file, as the run began."""
    began = controllers_in(rig.text)
    with suppress(LooprigError, OSError):
        return began | controllers_in(read_text(rig.path, MAX_FILE_BYTES)[0])
    return began


def in_seconds(table: Table) -> Table:
    """With its durations as numbers. A table that is not valid stays as it is."""
    formulas = {gain: table[gain] for gain in GAINS if isinstance(table.get(gain), dict)}
    data = {"controller": table | dict.fromkeys(formulas, 1.0)}
    parse = Problems("").parse
    settings = (
        parse(CoupledSettings, data, "") if is_coupled(data) else parse(LoopSettings, data, "")
    )
    return (
        settings.controller.as_written() | formulas if settings and settings.controller else table
    )


def same_controller(one: Table | None, other: Table | None) -> bool:
    """True also for one PID in two forms, such as with ``ti`` and with ``ki``."""
    return _same(json.dumps([one, other], default=str))


@lru_cache(maxsize=1024)
def _same(pair: str) -> bool:
    one, other = json.loads(pair)
    if not isinstance(one, dict) or not isinstance(other, dict):
        return bool(one == other)
    one, other = in_seconds(one), in_seconds(other)
    if is_pid(one) and is_pid(other) and without_gains(one) == without_gains(other):
        with suppress(TypeError, InputError):
            a, b = (Tuning({g: float(t[g]) for g in GAINS if g in t}) for t in (one, other))
            return all(math.isclose(a.gain(g), b.gain(g)) for g in ("kp", "ki", "kd"))
    return bool(one == other)


def with_gain(table: Table, gain: str, value: object) -> Table:
    """A gain replaces its other form, as ``ti`` does ``ki``."""
    return {key: old for key, old in table.items() if key != OTHER_FORM.get(gain)} | {gain: value}


def without_gains(table: Table) -> Table:
    return {key: value for key, value in table.items() if key not in GAINS}


def save_controller(rig: Rig, name: str, table: Table) -> None:
    """Write it into the rig file. What has not changed keeps its spelling and its comments."""
    if not rig.path.is_file():
        raise InputError("this run has no rig file to save to; use Copy TOML")
    saved = controllers_in(read_text(rig.path, MAX_FILE_BYTES)[0])
    if name not in saved:
        raise InputError(f"{rig.path} has no loop {name} now; use Copy TOML")
    place: KeyPath = ("loops", name, "controller")
    edits: dict[KeyPath, Any] = {place: table}
    if (old := saved[name]) and is_pid(old) and is_pid(table):
        before, now = in_seconds(old), in_seconds(table)
        changed = [key for key in before | now if before.get(key) != now.get(key)]
        edits = {(*place, key): table.get(key) for key in changed}
    edit_rig(rig.path, edits)
