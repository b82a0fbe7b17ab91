"""How a run went, in words."""

import time
from contextlib import suppress

import psutil

from looprig.durations import format_duration
from looprig.log.run import INFO, Run
from looprig.report.digest import Digest

# A run rewrites its run.json at least every second.
_SILENCE_S = 10.0


def status_of(run: Run) -> str:
    status = str(run.info.get("status", "unknown"))
    return "crashed" if status == "running" and not _is_live(run) else status


def troubles_of(run: Run) -> list[str]:
    """What the reader must not overlook."""
    info = run.info
    lines = [
        f"DANGER: {name} could NOT be made safe ({why})"
        for name, why in info.get("unsafe", {}).items()
    ]
    if status_of(run) == "crashed":
        lines.append(
            "The run never recorded its end: it crashed, or this is a copy made while it ran."
        )
    if info.get("error"):
        lines.append(f"It failed: {info['error']}")
    lines += [f"Tripped by {name}: {why}" for name, why in info.get("trips", {}).items()]
    if info.get("dropped"):
        because = info.get("dropped_because", "they could not be written")
        lines.append(f"{info['dropped']} rows were dropped: {because}")
    return lines


def facts_of(digest: Digest) -> dict[str, str]:
    info = digest.run.info
    simulated = "in virtual time" if info.get("virtual_time") else "in real time"
    faults = ", ".join(f"{name} {count}" for name, count in info.get("faults", {}).items())
    return {
        "status": status_of(digest.run),
        "ran": "on hardware" if info.get("hardware") else f"simulated, {simulated}",
        "started": str(info.get("started", ""))[:19].replace("T", " ") + " UTC",
        "length": format_duration(digest.end),
        "period": format_duration(digest.rig.period),
        "rows": str(len(digest.samples)),
        "missed ticks": str(info.get("missed", 0)),
        **({"faults": faults} if faults else {}),
    }


def _is_live(run: Run) -> bool:
    """The file's age too, because after a restart another process may have the run's id."""
    with suppress(OSError, LookupError, TypeError, ValueError, psutil.Error):
        if run.folder and time.time() - (run.folder / INFO).stat().st_mtime < _SILENCE_S:
            process = psutil.Process(run.info["pids"]["supervisor"])
            return bool(process.status() != psutil.STATUS_ZOMBIE)
    return False
