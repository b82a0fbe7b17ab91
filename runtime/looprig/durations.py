"""Durations as people write them, and time counted in whole ticks."""

import math
import re
from decimal import Decimal

from looprig.errors import InputError

_SECONDS_IN = {
    "us": Decimal("1e-6"),
    "µs": Decimal("1e-6"),
    "μs": Decimal("1e-6"),
    "ms": Decimal("1e-3"),
    "": Decimal(1),
    "s": Decimal(1),
    "min": Decimal(60),
    "h": Decimal(3600),
    "d": Decimal(86400),
}
_DURATION = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)\s*(\S*)\s*")
# A ratio this close to a whole number is one: 0.3 / 0.1 is 2.9999999999999996.
_RELATIVE_SLACK = 1e-12
_SLACK_TICKS = 1e-9


def parse_duration(value: object) -> float:
    """Seconds from a number of seconds, or from text such as ``"250 ms"``."""
    if isinstance(value, str):
        match = _DURATION.fullmatch(value.lower())
        if not match or match[2] not in _SECONDS_IN:
            raise InputError(
                f"{value!r} is not a duration; write a number with a decimal point and one of "
                'us, ms, s, min, h, d, as in "1.5 s"'
            )
        # Decimal arithmetic, so that "100 ms" is the very same float as 0.1.
        seconds = float(Decimal(match[1]) * _SECONDS_IN[match[2]])
    elif isinstance(value, int | float) and not isinstance(value, bool):
        seconds = float(Decimal(value))
    else:
        raise InputError('expected a duration: seconds, or text such as "250 ms"')
    if 1e12 <= seconds < math.inf:
        raise InputError(f"a duration must be below 1e12 s, but is {value!r}")
    if not 0 <= seconds < math.inf:
        raise InputError(f"a duration must be finite and not negative, but is {value!r}")
    return seconds


def format_duration(seconds: float) -> str:
    """A short text for people, in the unit that fits."""
    for unit, least in (("d", 2), ("h", 2), ("min", 2), ("s", 1), ("ms", 1)):
        size = float(_SECONDS_IN[unit])
        if seconds >= least * size:
            return f"{seconds / size:.4g} {unit}"
    return f"{seconds * 1e6:.3g} µs" if seconds else "0 s"


def split_ticks(seconds: float, period: float) -> tuple[int, float]:
    """The whole periods in a duration, and the fraction of one that is left."""
    ratio = seconds / period
    if math.isclose(ratio, round(ratio), rel_tol=_RELATIVE_SLACK, abs_tol=_SLACK_TICKS):
        return round(ratio), 0.0
    return math.floor(ratio), ratio % 1


def count_ticks(seconds: float, period: float) -> int:
    """How many ticks have t < seconds. This is also the first tick with t >= seconds."""
    whole, fraction = split_ticks(seconds, period)
    return whole + (fraction > 0)
