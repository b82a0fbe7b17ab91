"""A rig file's text as a TOML document."""

import re
import tomllib
from datetime import time
from typing import Any

from looprig.errors import RigError
from looprig.textfile import line_for_message

_PLACE = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")
_TIME = re.compile(r"\d:\d\d")
# tomllib's time and memory grow with the square of a key's length.
_MOST_DOTS_IN_A_KEY = 64
_MOST_DOTS_IN_ALL_KEYS = 300_000
_STRING_OR_COMMENT = re.compile(
    r'"{3}(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'{3}(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#.*"
)
# From its first dot on. A number has only one.
_DOTTED_KEY = re.compile(r"(?:\.[ \t]*+[\w-]++[ \t]*+){2,}+")
_REMEDIES = (
    (
        r'"[^"]*\\',
        "a backslash in \"double quotes\" starts an escape; put a Windows path in 'single quotes', "
        "or write / for each backslash",
    ),
    ("[“”„‘’]", 'replace the curly quotes with straight ones: "'),
    ("[\u00a0\u200b\u202f\ufeff]", "it has an invisible character; type its spaces again"),
    ("[−–]", "write a minus sign as -"),
    (r"=\s*[+-]?\d+,\d", "write decimals with a point"),
    (r"[=,\[]\s*[+-]?\.\d", "write a 0 before the decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (
        r"[=\[]\s*[+-]?[\d.]+ ?(?![eE][+-]?\d|[xob][\dA-Fa-f])(?:[^\W\d_]|[°%/:])",
        'put a duration, a frequency or a rate in quotes with its unit, as in "100 ms"',
    ),
    (r"=\s*[A-Za-z/]", 'put text in "quotes"'),
)


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """The document, or an error that shows the line and how to remedy it."""
    text = with_newlines(text)[0]
    _require_short_keys(text, source)
    try:
        document = tomllib.loads(text)
        return _times_as_text(document) if _TIME.search(text) else document
    except RecursionError:
        raise RigError(source, ["its lists or tables are nested too deeply"]) from None
    except ValueError as error:
        place = _PLACE.search(str(error))
        lines = text.rstrip("\n").split("\n")
        number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
        line = lines[number - 1].strip(" \t")
        cause = _PLACE.sub("", str(error))
        remedy = next((remedy for sign, remedy in _REMEDIES if re.search(sign, line)), None)
        if "overwrite" in cause or "twice" in cause:
            remedy = "it is given twice; keep one"
        problem = (
            f"{line_for_message(number, line)}: {remedy or 'this is not valid TOML'} ({cause})"
        )
        raise RigError(source, [problem]) from None


def with_newlines(text: str) -> tuple[str, str]:
    """The text with plain newlines and no end-of-file mark, and the line end that it had."""
    line_end = "\r\n" if "\r\n" in text else "\r" if "\r" in text else "\n"
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), line_end


def _require_short_keys(text: str, source: str) -> None:
    bare = _STRING_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), text)
    total = 0
    for key in _DOTTED_KEY.finditer(bare):
        dots = key[0].count(".")
        total += dots
        if dots > _MOST_DOTS_IN_A_KEY:
            line = bare.count("\n", 0, key.start()) + 1
            problem = f"line {line}: a key has more dots than the limit of {_MOST_DOTS_IN_A_KEY}"
            raise RigError(source, [problem])
        if total > _MOST_DOTS_IN_ALL_KEYS:
            problem = f"its keys have more dots than the limit of {_MOST_DOTS_IN_ALL_KEYS} in all"
            raise RigError(source, [problem])


def _times_as_text(value: Any) -> Any:
    """TOML reads an unquoted 01:30:00 as a time of day. Only a user's parameters can mean one."""
    if isinstance(value, dict):
        return {k: v if k == "parameters" else _times_as_text(v) for k, v in value.items()}
    if isinstance(value, list):
        return [_times_as_text(item) for item in value]
    return value.isoformat() if isinstance(value, time) else value
