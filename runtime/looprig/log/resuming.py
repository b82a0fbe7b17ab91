"""Finds the run to resume, and decides whether a rig may go on from it."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import psutil

from looprig.durations import format_duration
from looprig.errors import InputError
from looprig.log.run import INFO, RIG, Run, open_run, read_info
from looprig.log.state import read_state
from looprig.log.stored_rig import StoredRig
from looprig.rig.model import Rig
from looprig.rig.resuming import misfits, saved_settings
from looprig.rig.tables.types.python import EXPERIMENT_LAW

LATEST = "latest"
_RUNS = Path("runs")
# A clock that is further behind the saved state than this has been set back.
_CLOCK_SLACK_S = 5.0


@dataclass(frozen=True)
class Resumption:
    """What a new run takes over from the one in ``folder``."""

    folder: Path
    # For ``resume_engine``.
    state: dict[str, Any]
    # For how many seconds the run was down. None where only its trips are taken over.
    down: float | None
    # What is left of its ``--for``, in seconds.
    left: float | None
    # What happens, in words.
    text: str

    def as_info(self) -> dict[str, Any]:
        return {"from": str(self.folder), "down": self.down}


def plan_resumption(
    rig: Rig,
    wanted: str,
    *,
    hardware: bool,
    duration: float | None = None,
    within: float | None = None,
    or_start: bool = False,
) -> Resumption | None:
    """``wanted`` is a run folder, or ``"latest"``. Raises ``InputError`` with why it cannot be.

    With ``or_start``, a rig that cannot resume starts afresh with the latched trips alone, or
    gets None if it has no earlier run. A schedule or a sequence is never begun again in that way.
    """
    hardware = hardware and any(device.driver for device in rig.devices.values())
    folder = Path(wanted) if wanted != LATEST else _latest_run(rig, hardware)
    if folder is None:
        if or_start:
            return None
        raise InputError(f"there is no run of {rig.path.name} to resume in {_RUNS.resolve()}")
    run = open_run(folder)
    folder = (run.folder or folder).resolve()
    if _is_live(run):
        raise InputError(f"cannot resume {folder}: it is still running")
    saved = read_state(folder)
    trips = _latched_trips(run, saved)
    if lost := [name for name in trips if name not in _possible_trips(rig)]:
        raise InputError(
            f"cannot resume {folder}: the trip of {lost[0]} is latched, and the rig file no longer "
            "has it; put it back, or start without --resume"
        )
    latched = "".join(f"; the trip of {name} is still latched" for name in trips)
    obstacle = _obstacle(rig, run, saved, hardware, within, duration)
    if not obstacle:
        assert saved is not None
        down = max(0.0, round(time.time() - saved["time"], 1))
        state = {**saved["engine"], "trips": trips}
        at = format_duration(state["program"]["tick"] * rig.period)
        text = f"resuming {folder} at {at}; it was down for {format_duration(down)}{latched}"
        return Resumption(folder, state, down, _seconds_left(rig, saved), text)
    if not or_start or rig.schedule or rig.sequences:
        raise InputError(f"cannot resume {folder}: {obstacle}")
    text = f"starting afresh, as {folder} cannot be resumed: {obstacle}{latched}"
    return Resumption(folder, {"trips": trips}, None, None, text)


def _obstacle(
    rig: Rig,
    run: Run,
    saved: dict[str, Any] | None,
    hardware: bool,
    within: float | None,
    duration: float | None,
) -> str:
    if saved is None:
        return "it has no saved state, which only a run in real time writes, and 0.1.0 did not"
    if saved["hardware"] != hardware:
        return "it ran on hardware" if saved["hardware"] else "it was simulated; add --sim"
    if not run.rig_text:
        return f"it has lost its {RIG}, so nothing tells whether the rig file still fits"
    old, new = StoredRig(run.rig_text).document, StoredRig(rig.text).document
    if found := misfits(rig, old, new, saved["engine"]):
        return f"the rig file no longer fits: {'; '.join(found)}"
    for change in saved_settings(saved["engine"]):
        if isinstance(change.value, dict) and change.value.get("class") == EXPERIMENT_LAW:
            # Nothing would end the experiment, and the loop would stay without feedback.
            return f"it ended during an autotune experiment on {change.target}; start a new run"
    left = _seconds_left(rig, saved)
    if duration is None and (run.info.get("status") == "finished" or left == 0):
        return "it has run to its end; give --for to go on all the same"
    down = time.time() - saved["time"]
    longest = rig.resume_within if within is None else within
    if down > longest or (down < -_CLOCK_SLACK_S and within is None):
        remedy = "if it is safe to go on, give a --resume-within that allows it"
        if down < 0:
            behind = format_duration(round(-down))
            return f"the clock is {behind} behind its end, so the time down is unknown; {remedy}"
        gap, limit = format_duration(round(down, 1)), format_duration(longest)
        return f"it has been down for {gap}, and resume_within is {limit}; {remedy}"
    return ""


def _seconds_left(rig: Rig, saved: dict[str, Any]) -> float | None:
    if saved["duration"] is None:
        return None
    return float(max(0, rig.ticks(saved["duration"]) - saved["engine"]["ticks"]) * rig.period)


def _possible_trips(rig: Rig) -> list[str]:
    return [*(name for name, table in rig.inputs.items() if table.trip), *rig.sequences]


def _latched_trips(run: Run, saved: dict[str, Any] | None) -> dict[str, str]:
    """A power cut may leave the events ahead of the state."""
    trips = dict(saved["engine"].get("trips", {}) if saved else run.info.get("trips", {}))
    for event in run.events:
        if event.get("tick", -1) >= (saved["engine"]["ticks"] if saved else 0):
            if event["kind"] == "trip":
                trips[event["name"]] = event["reason"]
            elif event["kind"] == "reset":
                trips.clear()
    return trips


def _is_live(run: Run) -> bool:
    """After a reboot another process may have the run's id, but it began after the run did."""
    with suppress(LookupError, TypeError, ValueError, psutil.Error):
        if run.info["status"] == "running":
            process = psutil.Process(run.info["pids"]["supervisor"])
            started = datetime.fromisoformat(run.info["started"]).timestamp()
            return bool(
                process.status() != psutil.STATUS_ZOMBIE and process.create_time() < started
            )
    return False


def _latest_run(rig: Rig, hardware: bool) -> Path | None:
    """A run that another has gone on from is never the latest, whatever the clock said."""
    runs = list(_runs_of(rig, hardware))
    continued = {earlier for _, _, earlier in runs}
    ends = [(when, folder) for when, folder, _ in runs if folder.name not in continued]
    return max(ends)[1] if ends else None


def _runs_of(rig: Rig, hardware: bool) -> Iterator[tuple[float, Path, str]]:
    """When each run of this rig file ended, its folder, and the name of the one it resumed."""
    for folder in _RUNS.iterdir() if _RUNS.is_dir() else ():
        with suppress(InputError, LookupError, OSError):
            facts = read_state(folder)
            if facts is None:
                facts = {**read_info(folder), "time": (folder / INFO).stat().st_mtime}
                # One that died before it saved anything has changed nothing, unless it tripped.
                if facts["virtual_time"] or not facts["trips"]:
                    continue
            same_file = Path(facts["rig_file"]).resolve() == rig.path.resolve()
            if same_file and facts["hardware"] == hardware:
                yield facts["time"], folder, Path(facts.get("resumed", {}).get("from", "")).name
