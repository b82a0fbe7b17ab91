"""JSON that any parser takes: a number that is not finite becomes null."""

import json
from typing import Any


def strict_json(value: Any, indent: int | None = None) -> str:
    separators = None if indent else (",", ":")
    try:
        return json.dumps(value, allow_nan=False, indent=indent, separators=separators)
    except ValueError:
        return strict_json(json.loads(json.dumps(value), parse_constant=lambda _: None), indent)
