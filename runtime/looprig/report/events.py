"""Events and their times, as the dashboard and the report word them."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Literal

from looprig.durations import format_duration
from looprig.log.run import Event
from looprig.log.words import danger_text, status_text
from looprig.rig.channels import input_channels, output_channels
from looprig.rig.columns import demand_column, setpoint_column
from looprig.rig.model import Rig

Severity = Literal["note", "warning", "alarm"]

_SEVERITIES: dict[str, Severity] = {
    "trip": "alarm",
    "error": "alarm",
    "unsafe": "alarm",
    "fault": "warning",
    "alarm": "alarm",
    "notice-failed": "warning",
    "refused": "warning",
    "conflict": "warning",
    "timeout": "warning",
    "suspend": "warning",
    "recording-paused": "warning",
    "sync-failed": "warning",
    "disk-low": "warning",
    "clock": "warning",
    "folder-restored": "warning",
}
_WORDINGS = {
    "alarm": "ALARM {name}: {message}",
    "alarm-cleared": "alarm {name} has cleared",
    "notice-failed": "a notice did not reach {name} ({reason}); it will be tried again",
    "safe": "{name} is safe now",
    "step": "{name} begins {label}",
    "conflict": "in {name}, {reason}",
    "timeout": "in {name}, {reason}",
    "resume": "{reason}",
    "clock": "{reason}",
    "disk-low": "{reason}",
    "recording-paused": "the log cannot be written ({reason}); rows and events wait in memory",
    "recording-resumed": "the log is written again; {dropped} rows have been dropped",
    "sync-failed": "the log could not be synced to the disk: {reason}",
    "folder-moved": "the run folder was moved; recording goes on in {path}",
    "folder-restored": "the run's files were deleted, and have been written anew in {path}",
}
_LONGEST_TEXT = 400
CLOCK_FROM_S = 600


def severity_of(event: Event) -> Severity:
    if event["kind"] == "sequence" and "reason" in event:
        return "warning"
    return _SEVERITIES.get(event["kind"], "note")


def setting_units(rig: Rig) -> dict[str, str]:
    """The units of the settable names."""
    columns = rig.units()
    units = {name: columns[name] for name in (*rig.outputs, *rig.parameters)}
    for name in input_channels(rig):
        units[f"{name}.setpoint"] = columns[setpoint_column(name)]
    for name in output_channels(rig):
        units[f"{name}.manual"] = columns[demand_column(name)]
    for name in rig.loops:
        units[f"{name}.ti"] = units[f"{name}.td"] = "s"
    for name, plant in rig.plants.items():
        for key, signals in (("load", plant.input), ("offset", plant.output)):
            found = {columns.get(signal, "") for signal in signals}
            units[f"{name}.{key}"] = found.pop() if len(found) == 1 else ""
    return units


def event_text(event: Event, units: Mapping[str, str]) -> str:
    """``units`` come from ``setting_units``. Events of unknown kinds get plain words too."""
    kind, name = event["kind"], str(event.get("name", ""))
    if kind == "note":
        return f"note: {event.get('text', '')}"
    if kind == "command":
        value = event.get("value")
        unit = units.get(name, "") if isinstance(value, int | float) else ""
        text = f"{name} = {_value(value)} {unit}".strip()
        if "over" in event:
            text += f" over {format_duration(event['over'])}"
        if "profile" in event:
            text += f", along {event['profile']}"
    elif kind == "sequence":
        because = f", because {event['reason']}" if "reason" in event else ""
        text = f"{name} is {event.get('state', '')}{because}"
    elif kind == "end":
        text = f"run {status_text(str(event.get('status', 'ended')), event.get('reason'))}"
    elif kind == "unsafe":
        text = danger_text(name, event.get("reason", ""))
    elif kind in _WORDINGS:
        text = _WORDINGS[kind].format_map(defaultdict(str, event))
    else:
        text = f"{kind} {name}".strip() + (f": {event['reason']}" if "reason" in event else "")
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"


def _value(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return str(value)


def moment(t: float, run_length: float) -> str:
    """A time of the run: seconds, or h:mm:ss in a run of ten minutes or more."""
    if run_length < CLOCK_FROM_S:
        return f"{t:.10g} s"
    whole, _, fraction = f"{t:.6f}".partition(".")
    minutes, seconds = divmod(int(whole), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}.{fraction}".rstrip("0").rstrip(".")
