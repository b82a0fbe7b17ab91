"""Events as the dashboard and the report word them."""

from collections.abc import Mapping
from typing import Literal

from looprig.durations import format_duration
from looprig.log.run import Event
from looprig.rig.model import Rig

Severity = Literal["note", "warning", "alarm"]

_SEVERITIES: dict[str, Severity] = {
    "trip": "alarm",
    "error": "alarm",
    "unsafe": "alarm",
    "fault": "warning",
    "refused": "warning",
}
_LONGEST_TEXT = 400


def severity_of(event: Event) -> Severity:
    return _SEVERITIES.get(event["kind"], "note")


def setting_units(rig: Rig) -> dict[str, str]:
    """The units of the settable names."""
    columns = rig.units()
    units = {}
    for name in rig.loops:
        units[f"{name}.setpoint"] = columns[f"{name}.setpoint"]
        units[f"{name}.manual"] = columns[f"{name}.demand"]
        units[f"{name}.ti"] = units[f"{name}.td"] = "s"
    for name, plant in rig.plants.items():
        for key, signals in (("load", plant.input), ("offset", plant.output)):
            found = {columns.get(signal, "") for signal in signals}
            units[f"{name}.{key}"] = found.pop() if len(found) == 1 else ""
    return units


def event_text(event: Event, units: Mapping[str, str]) -> str:
    """``units`` come from ``setting_units``. Events of unknown kinds get plain words too."""
    kind, name = event["kind"], str(event.get("name", ""))
    if kind == "command":
        value = event.get("value")
        unit = units.get(name, "") if isinstance(value, int | float) else ""
        text = f"{name} = {_value(value)} {unit}".strip()
        if "over" in event:
            text += f" over {format_duration(event['over'])}"
    elif kind == "end":
        text = f"run {event.get('status', 'ended')}"
    else:
        text = f"{kind} {name}".strip() + (f": {event['reason']}" if "reason" in event else "")
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"


def _value(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return str(value)
