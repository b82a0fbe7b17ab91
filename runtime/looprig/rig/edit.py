"""Changes a rig file in place, keeping its comments, layout, encoding and line ends."""

from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import InlineTable, Table

from looprig.errors import InputError, RigError
from looprig.files import replacing
from looprig.rig.document import parse_toml, with_newlines
from looprig.rig.load import parse_draft
from looprig.rig.tables.base import MAX_FILE_BYTES
from looprig.textfile import errors_for, read_text

KeyPath = tuple[str, ...]


def edit_text(text: str, values: Mapping[KeyPath, Any]) -> str:
    """Set keys such as ``("loops", "heat", "controller")``. None removes a key."""
    text, line_end = with_newlines(text)
    document = tomlkit.parse(text)
    for keys, value in values.items():
        _put(document, keys, value)
    return document.as_string().replace("\n", line_end)


def edit_rig(path: Path, values: Mapping[KeyPath, Any]) -> None:
    """Replace the file in one step, and only if the edited text is a valid draft of a rig."""
    text, encoding = read_text(path, MAX_FILE_BYTES)
    parse_toml(text, str(path))
    edited = edit_text(text, values)
    try:
        parse_draft(edited, path)
    except RigError as error:
        raise InputError(f"{path} is unchanged, as the result does not fit it:\n{error}") from None
    try:
        content = edited.encode(encoding, errors_for(encoding))
    except UnicodeError:
        raise InputError(f"{path} is unchanged, as it is {encoding}; save it as UTF-8") from None
    with replacing(path) as spare:
        spare.write_bytes(content)


def _put(table: MutableMapping[str, Any], keys: KeyPath, value: Any) -> None:
    key = keys[0]
    if len(keys) > 1:
        if key not in table and value is not None:
            nested = isinstance(table, InlineTable)
            table[key] = tomlkit.inline_table() if nested else tomlkit.table(len(keys) > 2)
        if key in table:
            _put(table[key], keys[1:], value)
    elif value is None:
        table.pop(key, None)
    elif isinstance(value, dict) and _is_spread_out(table.get(key)):
        for stale in [name for name in table[key] if name not in value]:
            del table[key][stale]
        for name, item in value.items():
            table[key][name] = inline_item(item)
    else:
        table[key] = inline_item(value)


def _is_spread_out(item: Any) -> bool:
    """True for a table under its own header or in dotted keys, whose lines may have comments."""
    return isinstance(item, Table | MutableMapping) and not isinstance(item, InlineTable)


class Matrix(list[list[float]]):
    """It is written with a line for each row."""


def inline(value: Any) -> str:
    return str(inline_item(value).as_string())


def inline_key(name: str) -> str:
    return tomlkit.key(name).as_string()


def inline_item(value: Any) -> Any:
    """The item of tomlkit that prints so."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{inline_key(key)} = {inline(item)}" for key, item in value.items())
        return tomlkit.value(f"{{ {pairs} }}")
    if isinstance(value, Matrix) and len(value) > 1:
        return tomlkit.value("[\n" + "".join(f"  {row},\n" for row in value) + "]")
    if isinstance(value, list | tuple):
        return tomlkit.value(f"[{', '.join(map(inline, value))}]")
    return tomlkit.item(float(value) if isinstance(value, float) else value)
