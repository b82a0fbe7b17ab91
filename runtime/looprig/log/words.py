"""How the terminal and the reports word a run's numbers and its kind. This loads no numpy."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from looprig.durations import format_duration

_LEAST_DIGITS, _MOST_DIGITS = 5, 15
_MOST_NAMES = 8


def number_text(value: float, resolution: float | None = None) -> str:
    """Five significant digits, or more to reach the first digit of ``resolution``."""
    digits = _LEAST_DIGITS
    if value and resolution and math.isfinite(value) and math.isfinite(resolution):
        # The margin keeps a resolution of 0.01 that rounding made 0.00999... in its own place.
        last = math.floor(math.log10(resolution) + 1e-9)
        digits = min(max(digits, math.floor(math.log10(abs(value))) - last + 1), _MOST_DIGITS)
    # A whole number keeps its digits: 123456, not 1.2346e+05.
    if 10**digits <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def ends_text(start: float, end: float) -> tuple[str, str]:
    """Both ends of a change, fine enough to give its size to three digits."""
    resolution = abs(end - start) / 100
    return number_text(start, resolution), number_text(end, resolution)


def simulation_label(info: Mapping[str, Any]) -> str:
    """From run.json. Empty for a run that had nothing but real devices."""
    if not info.get("hardware", True):
        return "simulated"
    return "partly simulated" if info.get("simulated") else ""


def simulated_signals_text(names: Sequence[str]) -> str:
    """For a run that is partly simulated."""
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return f"simulated, with no real device: {', '.join(names[:_MOST_NAMES])}{more}"


def status_text(status: str, stopped_by: str | None) -> str:
    ended = "stopped" if status == "stopped" else f"{status}, stopped"
    return f"{ended} by {stopped_by}" if stopped_by else status


def sequence_text(name: str, status: Mapping[str, Any]) -> str:
    """Where a sequence is, what it waits for, and the time left where that is known."""
    if not status["step"]:
        return f"{name} {status['state']}"
    label = "" if status["step_name"] == f"step {status['step']}" else f" ({status['step_name']})"
    parts = [f"{name} {status['state']} at step {status['step']}{label}"]
    parts += [f"pass {n}" + (f" of {count}" if count else "") for n, count in status["passes"]]
    if status["paused_because"]:
        parts.append(f"because {status['paused_because']}")
    elif status["state"] != "paused":
        parts.append(f"waiting for {status['waiting_for']}")
    for key, words in (("time_left", "left in the step"), ("total_left", "left in all")):
        if status.get(key) is not None:
            parts.append(f"{format_duration(status[key])} {words}")
    return ", ".join(parts)


def danger_text(name: str, why: str) -> str:
    return f"DANGER: {name} could NOT be made safe, and may still be on. Check it now. ({why})"


def unsafe_warning(unsafe: Mapping[str, str]) -> str:
    return "\n".join(danger_text(name, why) for name, why in unsafe.items())
