"""Puts a fresh engine into the state that an earlier run saved."""

import re
from contextlib import suppress
from typing import Any

from looprig.durations import parse_period
from looprig.engine.commands import Change, Command
from looprig.engine.engine import Engine
from looprig.engine.journal import TRACE
from looprig.errors import InputError
from looprig.rig.checks.settable import SettableNames
from looprig.rig.model import Rig
from looprig.rig.tables.problems import Problems

# The source of the commands that bring the settings back, and the key of the state in the trace.
RESUME = "resume"
_MEMORY = re.compile(r"\b(rate|integral|previous|unwrap|held)\s*\(")


def resume_engine(rig: Rig, engine: Engine, state: dict[str, Any], plants: bool = True) -> None:
    """Call it after ``Engine.begin``. Without ``plants``, their settings are left out."""
    engine.journal.emit(0, TRACE, {"name": RESUME, RESUME: state})
    names, problems = SettableNames(rig), Problems("the saved state")
    for change in saved_settings(state):
        if change.target in rig.plants and not plants:
            continue
        changes = [change]
        if change.key == "controller":
            changes = names.check({change.name: change.value}, problems)
            problems.raise_if_any()
        engine.dispatcher.apply(Command(changes, RESUME), 0)
    engine.restore(state)


def saved_settings(state: dict[str, Any]) -> list[Change]:
    """What the operator and the program had set, in the order in which they did."""
    return [Change(*setting) for setting in state.get("program", {}).get("settings", ())]


def misfits(rig: Rig, old: dict[str, Any], new: dict[str, Any], state: dict[str, Any]) -> list[str]:
    """Why a state that was saved under the rig file ``old`` does not fit ``rig``, or nothing.

    ``old`` and ``new`` are the two files as TOML gives them.
    """
    # The stored file has lost the secrets of its [notify].
    if old | {"notify": None} == new | {"notify": None}:
        return []
    before, after = _outline(old), _outline(new)
    found = [
        f"{key} {'is new' if key not in before else 'has changed' if key in after else 'is gone'}"
        for key in before | after
        if before.get(key) != after.get(key)
    ]
    names = SettableNames(rig)
    for change in () if found else saved_settings(state):
        problems = Problems("")
        names.check({change.name: change.value}, problems)
        found += [f"the run had set {problem}" for problem in problems.lines]
    return found


def _outline(document: dict[str, Any]) -> dict[str, Any]:
    """What gives a saved state its meaning. Ports, gains and limits may change."""
    outline: dict[str, Any] = {
        key: document[key] for key in ("schedule", "sequences") if key in document
    }
    with suppress(InputError):
        outline["period"] = parse_period(document.get("period"))
    for section in ("inputs", "outputs", "loops", "parameters"):
        for name, table in document.get(section, {}).items():
            outline[f"{section}.{name}"] = _meaning(table) if isinstance(table, dict) else {}
    # The memories of formulas are saved in the order of the file.
    if formulas := [key for key, meaning in outline.items() if _MEMORY.search(repr(meaning))]:
        outline["the order of the formulas with a memory"] = formulas
    return outline


def _meaning(table: dict[str, Any]) -> dict[str, Any]:
    keys = ("unit", "input", "output", "operating_point", "feedforward", "formula")
    return {
        key: value for key, value in table.items() if key in keys or _MEMORY.search(repr(value))
    }
