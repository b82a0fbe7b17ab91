"""A file as rows of text cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from looprig.errors import InputError
from looprig.sheets.dates import stamp_kind
from looprig.sheets.numbers import clean, is_number
from looprig.textfile import CODE_PAGE, detect_encoding, errors_for, looks_western, own_code_page

SPACES = " "
COMMENT_MARKS = ("#", "%", "//", ";", "!")
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}
_SAMPLED_LINES = 1000
_HEAD_BYTES = 4096
_WORDS = re.compile(r'"([^"]*)"|(\d\d?:[\d:.,]+ [APap][Mm]\b|\S+(?: [(\[][^)\]]*[)\]])?)')
_BARE_NUMBER = re.compile(r"[+-]?\d*\.?\d+([eE][+-]?\d+)?")
_BEYOND_NUMBERS = re.compile(r'["(\[:]')
_ENCODINGS = {"utf-8-sig": "UTF-8", CODE_PAGE: "Windows-1252"}

# A line's number, counted from 1, and its cells.
Row = tuple[int, list[str]]

# The lines of a serial monitor.
_STAMP = re.compile(r"(\d\d:\d\d:\d\d\.\d{3}) -> ")
_LABELLED = re.compile(r"([^\W\d][\w.]*) ?[:=]\s*([^\s,;]+)")
_STAMP_COLUMN = "received"


@dataclass(frozen=True)
class Sheet:
    """``rows`` starts at the top on each call, and leaves out empty lines."""

    rows: Callable[[], Iterator[Row]]
    description: str
    separator: str = ""
    encoding: str = ""
    # What a file that is no text says of its columns, and of the time between rows.
    names: tuple[str, ...] = ()
    period: float | None = None


def number_text(value: float) -> str:
    """With its exponent, 1.234 cannot be taken for thousands."""
    return f"{value:.0f}" if value.is_integer() else f"{value:.17e}"


def is_value(cell: str) -> bool:
    return is_number(cell) or bool(stamp_kind(cell))


def text_sheet(path: Path) -> Sheet:
    """The file is streamed, so that only the columns in use are ever in memory."""
    encoding = _encoding_of(path.read_bytes())

    def lines() -> Iterator[tuple[int, str]]:
        with path.open(encoding=encoding, errors=errors_for(encoding, "replace")) as file:
            for number, line in enumerate(file, 1):
                if line := line.strip("\n\x00\x1a\ufeff"):
                    yield number, line

    sample = [line for _, line in islice(lines(), _SAMPLED_LINES)]
    if sum(len(re.findall("[\x00-\x08]", line)) for line in sample) > 2 + len(sample) / 2:
        raise InputError("it is not a text table or a workbook; save it as CSV")
    # A title or a header says little, so judge by the later lines.
    sample = [line for line in sample if re.search(r"\d", line)]
    sample = sample[len(sample) // 2 :][:100]
    name = _ENCODINGS.get(encoding, encoding.upper())
    if _is_from_a_monitor(sample):
        description = f"{name} text of a serial monitor"
        return Sheet(lambda: _monitor_rows(lines(), sample), description, ",", encoding)
    if sample and all(_BARE_NUMBER.fullmatch(clean(line)) for line in sample):
        description = f"{name} text of one column"
        return Sheet(lambda: _counted(lines()), description, "\t", encoding)
    wrapped = bool(sample) and all(_is_one_quoted_row(line) for line in sample)
    separator = _find_separator([_unwrap(line) for line in sample] if wrapped else sample)
    split = _splitter(separator)

    def rows() -> Iterator[Row]:
        for number, line in lines():
            yield number, split(_unwrap(line) if wrapped else line)

    return Sheet(rows, f"{name} text, separated by {_SEPARATORS[separator]}", separator, encoding)


def _counted(lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
    """Adds the line's number as a second column, since a row of data needs two values."""
    yield 0, ["value", "index"]
    for number, line in lines:
        yield number, [line, str(number) if is_number(clean(line)) else "index"]


def _encoding_of(data: bytes) -> str:
    encoding = detect_encoding(data)
    head = data[:_HEAD_BYTES].decode(CODE_PAGE, errors_for(CODE_PAGE))
    if encoding == CODE_PAGE and not looks_western(head):
        return own_code_page(data) or encoding
    return encoding


def _is_one_quoted_row(line: str) -> bool:
    """A spreadsheet that took a whole line for one cell saves it so."""
    return re.fullmatch(r'"(?:[^"]|"")*"', line) is not None


def _unwrap(line: str) -> str:
    return line[1:-1].replace('""', '"') if _is_one_quoted_row(line) else line


def _splitter(separator: str) -> Callable[[str], list[str]]:
    def by_spaces(line: str) -> list[str]:
        if not _BEYOND_NUMBERS.search(line):
            return line.split()
        return [quoted or bare for quoted, bare in _WORDS.findall(line)]

    def by_separator(line: str) -> list[str]:
        if '"' not in line or len(line) > csv.field_size_limit():
            return line.split(separator)
        # Line by line, so that a stray quote cannot swallow the rows after it.
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))

    return by_spaces if separator == SPACES else by_separator


def _find_separator(lines: list[str]) -> str:
    """A comma may be a decimal mark and a space part of a date, so those two come last."""
    splits = {
        separator: [[clean(cell) for cell in _splitter(separator)(line)] for line in lines]
        for separator in _SEPARATORS
    }
    tabular = {
        separator: sum(sum(map(is_value, row)) >= 2 for row in rows)
        for separator, rows in splits.items()
    }
    plausible = [s for s in _SEPARATORS if tabular[s] > max(tabular.values()) / 2] or [","]
    if plausible[0] == "\t" and SPACES in plausible and _is_padded(splits["\t"], splits[SPACES]):
        return SPACES
    if plausible[0] == "," and not _has_commas_between(splits[SPACES]):
        return min(plausible, key=lambda separator: _leftover(splits[separator]))
    return plausible[0]


def _leftover(rows: Iterable[list[str]]) -> int:
    return sum(len(cell) for row in rows for cell in row if not is_value(cell))


def _has_commas_between(by_spaces: list[list[str]]) -> bool:
    """As in ``1, 2, text``, where the commas are no decimal marks."""
    listed = [sum(cell.endswith(",") for cell in row) >= 2 for row in by_spaces]
    return 2 * sum(listed) > len(listed)


def _is_padded(by_tabs: list[list[str]], by_spaces: list[list[str]]) -> bool:
    """True where tabs only line the columns up, in varying number or mixed with spaces."""
    if len({len(row) for row in by_spaces}) > 1:
        return False
    ends = {max((n for n, cell in enumerate(row) if cell), default=0) for row in by_tabs}
    ragged = len(ends) > 1 and len({len(row) for row in by_tabs}) > 1
    return ragged or _leftover(by_spaces) == 0 < _leftover(by_tabs)


def _is_from_a_monitor(sample: list[str]) -> bool:
    """True where most lines have the monitor's time stamp, or are labelled values alone."""
    return 2 * sum(bool(_STAMP.match(line) or _labels(line)) for line in sample) > len(sample)


def _monitor_rows(lines: Iterable[tuple[int, str]], sample: list[str]) -> Iterator[Row]:
    """The stamp becomes the first column, and the usual labels a header."""
    labels = Counter(_labels(_STAMP.sub("", line)) for line in sample).most_common(1)[0][0]
    stamped = any(map(_STAMP.match, sample))
    if labels:
        yield 0, [_STAMP_COLUMN] * stamped + list(labels)
    for number, line in lines:
        stamp, record = _STAMP.match(line), _STAMP.sub("", line).strip()
        if labels:
            values = dict(_LABELLED.findall(record))
            cells = [values.get(label, "") for label in labels]
        else:
            cells = re.split(r"\s*[,;]\s*|\s+", record)
        if not any(map(is_number, cells)):
            if not labels:
                yield number, [_STAMP_COLUMN, *cells]
        elif stamp or not stamped:
            yield number, [stamp[1], *cells] if stamp else cells


def _labels(record: str) -> tuple[str, ...]:
    """Empty unless the record is two or more labelled values, and nothing else."""
    labels = tuple(label for label, _ in _LABELLED.findall(record))
    return labels if len(labels) > 1 and not _LABELLED.sub("", record).strip(",; \t") else ()
