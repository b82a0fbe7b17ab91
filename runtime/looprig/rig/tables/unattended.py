"""The tables for a run that nobody watches: its alarms, who is told, and what is recorded."""

import re
from typing import Annotated, Any

from pydantic import Field, PlainValidator, WithJsonSchema

from looprig.rig.tables.base import Duration, PositiveDuration, Table
from looprig.rig.tables.formulas import FormulaText

_MOST_URLS = 20
_URL = re.compile(r"\s*(\w[\w+.-]*://|\$\{\w+\})")


class AlarmTable(Table):
    when: FormulaText
    lasting: Duration = Field(0.0, alias="for")
    message: Annotated[str, Field(max_length=1000)] = ""


def _texts(value: Any) -> list[str]:
    """No message here quotes the value, which may hold a secret."""
    texts = value if isinstance(value, list) else [value]
    if not all(isinstance(text, str) and "\0" not in text for text in texts):
        raise ValueError('expected a [list] of texts in "quotes"')
    return texts


def _urls(value: Any) -> list[str]:
    urls = _texts(value)
    if len(urls) > _MOST_URLS:
        raise ValueError(f"has more entries than the limit of {_MOST_URLS}")
    for number, url in enumerate(urls, 1):
        if not _URL.match(url):
            raise ValueError(f'entry {number} is no URL; write "json://HOST/PATH" or "${{NAME}}"')
    return [url.strip() for url in urls]


def _command(value: Any) -> list[str]:
    if isinstance(value, str) and " " in value:
        raise ValueError('no shell reads it, so list its words, as in ["python", "tell.py"]')
    return _texts(value)


_TEXTS = WithJsonSchema({"type": ["array", "string"], "items": {"type": "string"}})


class NotifyTable(Table):
    urls: Annotated[list[str], PlainValidator(_urls), _TEXTS] = Field(default=[], repr=False)
    command: Annotated[list[str], PlainValidator(_command), _TEXTS] = Field(default=[], repr=False)
    fault_for: Duration = 10.0


class RecordTable(Table):
    """``every`` is the time between the rows of samples.npy, and ``keep`` how long they stay."""

    every: PositiveDuration | None = None
    keep: PositiveDuration | None = None
