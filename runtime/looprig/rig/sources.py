"""A rig from a file or a dict, with overrides or drawn values. Its text holds the result."""

import os
import re
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

import tomlkit

from looprig.choices import suggest
from looprig.errors import InputError, RigError
from looprig.rig.checks.vary import draw
from looprig.rig.document import parse_toml
from looprig.rig.edit import KeyPath, edit_text
from looprig.rig.load import parse_draft, parse_rig
from looprig.rig.model import Rig
from looprig.rig.tables.base import MAX_FILE_BYTES
from looprig.rig.tables.problems import SECTIONS
from looprig.rig.user_modules import forget_user_files
from looprig.textfile import read_text

RigSource = Rig | str | os.PathLike[str] | Mapping[str, Any]
Overrides = Mapping[str, Any] | None

_PART = re.compile(r"""(?:^|\.)(?:"([^"]+)"|'([^']+)'|([^."'\[\]]+))|\[(\d+)\]""")
_MOST_NESTING = 50


def open_rig(source: RigSource, overrides: Overrides = None, *, draft: bool = False) -> Rig:
    """Read and check a rig. ``overrides`` maps keys, by their full path, to their new values.

    In a ``draft``, a loop needs no controller yet.
    """
    if isinstance(source, Rig):
        if not overrides:
            return source
        text, path = source.text, source.path
    elif isinstance(source, Mapping):
        text = tomlkit.dumps(plain_data(source, "the rig"))
        # A run claims its rig's path, so two different dicts must not share one.
        path = Path(f"rig.dict-{zlib.crc32(text.encode(errors='replace')):08x}")
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        text = read_text(path, MAX_FILE_BYTES)[0]
    else:
        raise InputError(f"a rig is a file's path or a dict, not {type(source).__name__}")
    label = "the rig" if isinstance(source, Mapping) else str(path)
    if overrides:
        text = _overridden(text, overrides, label)
        label += " with its overrides"
    try:
        return (parse_draft if draft else parse_rig)(text, path)
    except RigError as error:
        raise RigError(label, error.problems) from None


def drawn_rig(rig: Rig, seed: int) -> Rig:
    """The rig as one run of a soak has it. Its run folder shows the drawn values."""
    drawn = draw(rig, seed)
    document = drawn.applied_to(parse_toml(rig.text, str(rig.path)))
    forget_user_files()
    return parse_rig(_text_of(document, rig.text, drawn.edits.items()), rig.path)


def plain_data(value: Any, where: str, depth: int = 0) -> Any:
    """What TOML can hold, from numpy's numbers and arrays, paths and timedeltas too."""
    if depth > _MOST_NESTING:
        raise InputError("the lists or tables are nested too deeply")
    if isinstance(value, Mapping):
        return {
            str(key): plain_data(item, f"{where}: {key}", depth + 1)
            for key, item in value.items()
            if item is not None
        }
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain_data(item, where, depth + 1) for item in value]
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str | int | float | date | time):
        return value
    raise InputError(
        f"{where}: expected a number, text, a list or a dict, not {type(value).__name__}"
    )


def parse_overrides(assignments: Iterable[str] | None) -> dict[str, Any]:
    """From ``--set KEY=VALUE``. A value that is not TOML is taken as text."""
    overrides: dict[str, Any] = {}
    for assignment in assignments or ():
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text):
            raise InputError(
                f"--set takes KEY=VALUE, as in loops.heat.controller.kp=3, not {assignment!r}"
            )
        if key in overrides:
            raise InputError(f"--set {key} is given twice; keep one")
        try:
            overrides[key] = parse_toml(f"value = {text}", f"--set {key}")["value"]
        except RigError:
            if text[0] in "[{":
                raise
            overrides[key] = float(text) if re.fullmatch(r"[+-]?(\.\d+|\d+\.)", text) else text
    return overrides


def _overridden(text: str, overrides: Mapping[str, Any], label: str) -> str:
    if not isinstance(overrides, Mapping):
        raise InputError('overrides are a dict, as in {"loops.heat.controller.kp": 3}')
    document = parse_toml(text, label)
    edits = []
    for key, value in overrides.items():
        try:
            data = None if value is None else plain_data(value, "its value")
            edits.append(_put(document, _key_path(str(key)), data))
        except InputError as error:
            raise RigError(label, [f"cannot override {key}: {error}"]) from None
    return _text_of(document, text, edits)


def _text_of(document: dict[str, Any], text: str, edits: Iterable[tuple[KeyPath, Any]]) -> str:
    """Edit ``text`` to keep its comments. Where tomlkit fails, as on dotted keys, write it anew."""
    with suppress(ValueError, TypeError, tomlkit.exceptions.TOMLKitError):
        for keys, value in edits:
            text = edit_text(text, {keys: value})
        if parse_toml(text, "") == document:
            return text
    return tomlkit.dumps(document)


def _key_path(key: str) -> KeyPath:
    parts = list(_PART.finditer(key))
    if not parts or "".join(part[0] for part in parts) != key:
        raise InputError("expected a key's full path, as in loops.heat.controller.kp")
    return tuple(part[part.lastindex or 0].strip() for part in parts)


def _put(document: dict[str, Any], keys: KeyPath, value: Any) -> tuple[KeyPath, Any]:
    """Change the document, and return the same change as an edit. A list is edited as a whole."""
    keys = _resolved(document, keys, value)
    holder: Any = document
    edit: tuple[KeyPath, Any] | None = None
    for depth, key in enumerate(keys):
        place: str | int = key
        above = ".".join(keys[:depth])
        if isinstance(holder, list):
            if not (key.isdecimal() and int(key) < len(holder)):
                raise InputError(f"{above} is a list of {len(holder)}, whose items count from [0]")
            edit, place = edit or (keys[:depth], holder), int(key)
        elif not isinstance(holder, dict):
            raise InputError(f"{above} is {holder!r} and not a table; override it as a whole")
        elif key not in holder and value is None:
            raise InputError(f"there is no {key!r} to remove; {suggest(key, holder)}")
        if depth < len(keys) - 1:
            holder = holder.setdefault(key, {}) if isinstance(holder, dict) else holder[int(key)]
        elif value is None:
            del holder[place]
        else:
            holder[place] = value
    return edit or (keys, value)


def _resolved(document: dict[str, Any], keys: KeyPath, value: Any) -> KeyPath:
    """Refuse a misspelt name, which would add a table where one was to be changed."""
    sections = {s: document[s] for s in SECTIONS if isinstance(document.get(s), dict)}
    if keys[0] not in document and keys[0] not in SECTIONS:
        for section, names in sections.items():
            if keys[0] in names:
                raise InputError(f"give the key's full path, which begins {section}.{keys[0]}")
    if keys[0] not in SECTIONS or len(keys) == 1:
        return keys
    names = sections.get(keys[0], {})
    is_whole_table = len(keys) == 2 and isinstance(value, dict)
    if keys[1] not in names and not is_whole_table:
        raise InputError(
            f"there is no {keys[1]!r} in {keys[0]}; {suggest(keys[1], names)} "
            "(to add one, give its whole table)"
        )
    # A parameter keeps its unit and its limits.
    is_number = len(keys) == 2 and isinstance(value, int | float)
    if keys[0] == "parameters" and is_number and isinstance(names[keys[1]], dict):
        return (*keys, "value")
    return keys
