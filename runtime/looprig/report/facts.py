"""How a run went, in words."""

import json
import time
from contextlib import suppress

import psutil

from looprig.durations import format_duration
from looprig.log.run import INFO, Run
from looprig.log.thinning import thinning_text
from looprig.log.words import simulated_signals_text, simulation_label, status_text
from looprig.report.digest import Digest

# A run rewrites or touches its run.json about every five seconds, or more often.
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
    for name, count in info.get("alarm_counts", {}).items():
        if name in info.get("alarms", {}):
            lines.append(f"Alarm {name} was active at the end: {info['alarms'][name]}")
        elif count:
            lines.append(f"Alarm {name} was raised {'once' if count == 1 else f'{count} times'}")
    if info.get("dropped"):
        because = info.get("dropped_because", "they could not be written")
        lines.append(f"{info['dropped']} rows were dropped: {because}")
    if info.get("dropped_events"):
        lines.append(f"{info['dropped_events']} events were dropped")
    return lines + list(run.losses)


def title_of(digest: Digest) -> str:
    label = simulation_label({**digest.run.info, "simulated": digest.run.simulated})
    return f"{digest.rig.name} ({label})" if label else digest.rig.name


def facts_of(digest: Digest) -> dict[str, str]:
    info = digest.run.info
    started = str(info.get("started", ""))[:19].replace("T", " ")
    faults = ", ".join(f"{name} {count}" for name, count in info.get("faults", {}).items())
    return {
        "status": status_text(status_of(digest.run), info.get("stopped_by")),
        "ran": _how_it_ran(digest.run),
        "started": f"{started} UTC" if started else "not known",
        "length": format_duration(digest.end),
        "period": format_duration(digest.rig.period),
        "rows": str(len(digest.samples)),
        "missed ticks": str(info.get("missed", 0)),
        **({"faults": faults} if faults else {}),
        **({"thinned to": thinned} if (thinned := thinning_text(digest.run)) else {}),
        **({"resumed from": info["resumed"]["from"]} if "resumed" in info else {}),
    }


def metadata_of(run: Run) -> dict[str, str]:
    """The rig file's ``[metadata]`` as text."""
    return {
        key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for key, value in run.info.get("metadata", {}).items()
    }


def _how_it_ran(run: Run) -> str:
    if "hardware" not in run.info:
        return "in real time; whether on hardware or simulated is not known"
    if not run.info["hardware"]:
        return f"simulated, in {'virtual' if run.info.get('virtual_time') else 'real'} time"
    if run.simulated:
        return f"partly on hardware; {simulated_signals_text(run.simulated)}"
    return "on hardware"


def _is_live(run: Run) -> bool:
    """The file's age too, because after a restart another process may have the run's id."""
    with suppress(OSError, LookupError, TypeError, ValueError, psutil.Error):
        if run.folder and time.time() - (run.folder / INFO).stat().st_mtime < _SILENCE_S:
            process = psutil.Process(run.info["pids"]["supervisor"])
            return bool(process.status() != psutil.STATUS_ZOMBIE)
    return False
