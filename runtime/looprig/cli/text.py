"""Numbers, users' text and JSON, made fit to print."""

import json
import math
import re
from typing import Any


def plain(text: str) -> str:
    """Without the control characters by which a name or a unit could steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def quantity(value: float | None, unit: str = "") -> str:
    return "bad" if value is None else f"{value:.5g} {unit}".strip()


def print_json(report: dict[str, Any]) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    print(json.dumps(_finite(report), indent=2))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
