"""Numbers, users' text and JSON made fit to print, and paths made fit to paste into a shell."""

import os
import re
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from looprig.log.words import number_text
from looprig.strict_json import strict_json


def plain(text: str) -> str:
    """Without the control characters by which a name or a unit could steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def quantity(value: float | None, unit: str = "", resolution: float | None = None) -> str:
    return "bad" if value is None else f"{number_text(value, resolution)} {unit}".strip()


def print_json(report: dict[str, Any]) -> None:
    print(strict_json(report, indent=2))


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(plain(f"warning: {warning}"), file=sys.stderr)


def quoted_path(path: Path, windows: bool = os.name == "nt") -> str:
    """The path as one word that no shell expands, and no command takes for an option."""
    text = str(path)
    if text.startswith("-"):
        text = f".{os.sep}{text}"
    return quoted_word(text, windows)


def quoted_word(text: str, windows: bool = os.name == "nt") -> str:
    if windows:
        return _for_windows(text)
    if text.isprintable():
        return shlex.quote(text)
    return "$'" + "".join(_escaped(byte) for byte in os.fsencode(text)) + "'"


def _for_windows(text: str) -> str:
    """Double quotes serve cmd and PowerShell; only PowerShell's single ones stop all expansion."""
    if re.fullmatch(r"[\w.:\\/-]+", text):
        return text
    if re.search("[$`%!“”„]", text):
        return "'" + re.sub("(['‘’‚‛])", r"\1\1", text) + "'"
    return f'"{text}"'


def _escaped(byte: int) -> str:
    return chr(byte) if byte < 128 and chr(byte).isalnum() else f"\\{byte:03o}"
