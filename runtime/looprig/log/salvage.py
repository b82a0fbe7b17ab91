"""What can be saved of a run folder after a power cut or an interrupted copy."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np

from looprig.durations import parse_period
from looprig.errors import InputError
from looprig.log.samples import Samples
from looprig.log.stored_rig import StoredRig
from looprig.rig.columns import (
    TIME_COLUMNS,
    demand_column,
    filtered_column,
    mode_column,
    setpoint_column,
)

# A power cut loses only recent writes, so blank rows are looked for this far from the end.
_RECENT_BYTES = 2**24
_MEMBER_START = re.compile(r'\s*[{,]\s*("[^"]*")\s*:\s*')


def whole_members(text: str) -> dict[str, Any]:
    """The keys of a JSON object that was cut, up to the last whose value is known to be whole."""
    members, decoder, at = {}, json.JSONDecoder(), 0
    with suppress(ValueError, RecursionError):
        while start := _MEMBER_START.match(text, at):
            value, at = decoder.raw_decode(text, start.end())
            # A number that was cut is still a number.
            if not text[at:].startswith((",", "\n", "}")):
                break
            members[json.loads(start[1])] = value
    return members


def without_blank_rows(samples: Samples) -> Samples:
    """Rows that never reached the disk may read as zeros. Only the first row can have t = 0."""
    times, size = samples["t"], max(1, _RECENT_BYTES // samples.itemsize)
    blank = np.zeros(len(samples), bool)
    end = len(samples)
    while end > 1:
        start = max(1, end - size)
        blank[start:end] = times[start:end] == 0
        if not blank[start]:
            break
        end = start
    if not blank.any():
        return samples
    # Zeros begin at a block of the disk, which may be in the middle of a row.
    for row in np.flatnonzero(~blank[:-1] & blank[1:]):
        usual = _trailing_zeros(samples[row - 1]) if row else samples.itemsize - 1
        blank[row] = _trailing_zeros(samples[row]) > usual
    first = int(blank.argmax())
    return samples[:first] if blank[first:].all() else samples[~blank]


def rebuilt_info(samples: Samples, events: list[dict[str, Any]], rig_text: str) -> dict[str, Any]:
    """What the other files tell of run.json. A key that they cannot tell is left out."""
    # Imported late, because a whole run is read without the rig's tables.
    from looprig.rig.tables.loops import CoupledLoopTable, is_coupled

    stored, columns = StoredRig(rig_text), samples.dtype.names or ()
    rig = stored.document
    info: dict[str, Any] = {"status": "unknown", "ticks": len(samples), "trips": {}}
    if isinstance(rig.get("name"), str):
        info["name"] = rig["name"]
    if period := _period(rig, samples):
        info["period"] = period
    if "busy" in columns and len(samples):
        info["virtual_time"] = not samples["busy"][:100].any()
    if info.get("virtual_time") or (rig and stored.simulated_signals() == list(stored.signals())):
        info["hardware"] = False

    # The units and the wiring, from the rig file.
    units = dict.fromkeys(TIME_COLUMNS, "s")
    for name, table in stored.signals().items():
        units[name] = units[filtered_column(name)] = str(table.get("unit", ""))
    tables = {n: t for n, t in stored.section("loops").items() if mode_column(n) in columns}
    info["loops"] = loops = {
        name: {"input": table["input"], "output": table["output"]}
        for name, table in tables.items()
        if table.get("input") in columns
        and isinstance(table.get("output"), str)
        and not is_coupled(table)
    }
    for name in (name for name, table in tables.items() if is_coupled(table)):
        with suppress(ValueError):
            wiring = CoupledLoopTable.model_validate(stored.pick("loops", name, "input", "output"))
            info.setdefault("coupled", {})[name] = {
                "input": wiring.inputs,
                "output": wiring.outputs,
            }
            for signals, key in ((wiring.inputs, "setpoint"), (wiring.outputs, "demand")):
                units |= {f"{name}.{wiring.key(s, key)}": units.get(s, "") for s in signals}
    for name, loop in loops.items():
        driven = loops[loop["output"]]["input"] if loop["output"] in loops else loop["output"]
        units[setpoint_column(name)] = units.get(loop["input"], "")
        units[demand_column(name)] = units.get(driven, "")
    info["units"] = {name: units.get(name, "") for name in columns}

    # How the run ended, from its events.
    for event in events:
        kind, name, reason = event["kind"], str(event.get("name")), event.get("reason", "")
        if kind == "end":
            info["status"] = event.get("status", "unknown")
            info |= {"stopped_by": reason} if reason else {}
        elif kind == "error":
            info["error"] = reason
        elif kind == "reset":
            info["trips"].clear()
        elif kind in ("trip", "unsafe"):
            info.setdefault("trips" if kind == "trip" else "unsafe", {})[name] = reason
        elif kind == "safe":
            info.get("unsafe", {}).pop(name, None)
    return info


def _period(rig: dict[str, Any], samples: Samples) -> float | None:
    with suppress(InputError, KeyError):
        return parse_period(rig["period"])
    steps = np.diff(samples["t"][:1000])
    return float(f"{steps.min():.12g}") if len(steps) and steps.min() > 0 else None


def _trailing_zeros(row: np.void) -> int:
    data = row.tobytes()
    return len(data) - len(data.rstrip(b"\0"))
