"""Keeps secrets out of the copy of a rig file that a run stores."""

import re
import tomllib
from collections.abc import MutableMapping
from contextlib import suppress
from typing import Any

from looprig.rig.document import with_newlines

HIDDEN = "(hidden)"
# ${NAME} stands for an environment variable.
VARIABLE = re.compile(r"\$\{(\w+)\}")
_SCHEME = re.compile(r"\s*\w[\w+.-]*://")
# A URL in a comment, from the end of its scheme on.
_COMMENTED_URL = re.compile(r"(?<=\w://)[^\s\"']+")
# A device refuses a password that is spelt out, but one may be left in a comment.
_COMMENTED_PASSWORD = re.compile(
    r"""((?:^|(?<=\r))[ \t]*#[^\r\n=]*\bpassword *= *)(?! *["']\$\{\w+\}["'])[^\r\n]+""", re.M
)
_HEADER = re.compile(r"[\s#]*\[+\s*[\"']?(\w+)[^\]=,]*\]+\s*(#.*)?$")


def without_secrets(text: str) -> str:
    """The rig file, still valid, with ``(hidden)`` for what its URLs and arguments spell out.

    Any part of a URL may be its secret, so only the scheme and ``${NAME}`` are safe to keep.

    >>> print(without_secrets('notify.urls = ["tgram://123:abc/42", "${PAGER}"]'))
    notify.urls = ["tgram://(hidden)", "${PAGER}"]
    >>> print(without_secrets('# password = "kettle"'))
    # password = (hidden)
    """
    text = _COMMENTED_PASSWORD.sub(rf"\1{HIDDEN}", text)
    if "notify" not in text:
        return text
    plain, line_end = with_newlines(text)
    stored = _without_commented_urls(_without_entries(plain))
    return text if stored == plain else stored.replace("\n", line_end)


def _without_entries(text: str) -> str:
    import tomlkit

    wanted = tomllib.loads(text)
    if not _hide_entries(wanted):
        return text
    # Keep the comments and the layout, unless tomlkit trips over them.
    with suppress(ValueError, TypeError, tomlkit.exceptions.TOMLKitError):
        document = tomlkit.parse(text)
        _hide_entries(document)
        if tomllib.loads(edited := document.as_string()).get("notify") == wanted["notify"]:
            return edited
    return tomlkit.dumps(wanted)


def _hide_entries(document: MutableMapping[str, Any]) -> bool:
    """True if there was anything to hide."""
    table, changed = document.get("notify", {}), False
    for key, first in (("urls", 0), ("command", 1)):
        value = table.get(key, [])
        entries = value if isinstance(value, list) else [value]
        for position in range(first, len(entries)):
            if (public := _public(entries[position])) != entries[position]:
                entries[position], changed = public, True
                if entries is not value:
                    table[key] = public
    return changed


def _public(entry: str) -> str:
    scheme = found[0] if (found := _SCHEME.match(entry)) else ""
    spelt_out = VARIABLE.sub("", entry.removeprefix(scheme)).strip("/:@ ")
    return scheme + HIDDEN if spelt_out else entry


def _without_commented_urls(text: str) -> str:
    """A receiver that was commented out still has its secret."""
    lines, section = [], ""
    for line in text.split("\n"):
        if header := _HEADER.match(line):
            section = header[1]
        code, mark, comment = line.partition("#")
        if section == "notify" or "notify.urls" in line:
            comment = _COMMENTED_URL.sub(HIDDEN, comment)
        lines.append(code + mark + comment)
    return "\n".join(lines)
