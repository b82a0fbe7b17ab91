"""The cells of a table's data rows."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass

from looprig.identify.tables.cells import SPACES, Sheet, is_value
from looprig.identify.tables.layout import TEXT, Column, Layout, is_comment
from looprig.identify.tables.numbers import clean, is_missing, is_number


@dataclass(frozen=True)
class Body:
    # The line of each row, and the cells of each column that was asked for.
    lines: Sequence[int]
    cells: dict[Column, list[str]]
    # Lines among the data that hold text, and lines with too many or too few cells.
    remarks: list[int]
    garbled: list[int]


def read_body(sheet: Sheet, layout: Layout, columns: list[Column]) -> Body:
    lines = array("q")
    body = Body(lines, {column: [] for column in columns}, [], [])
    targets = [(column.position, cells.append) for column, cells in body.cells.items()]
    needed = max(column.position for column in columns) + 1
    labels_rows = layout.columns[0].kind == TEXT
    for line, cells in sheet.rows():
        if line < layout.first_line or not cells:
            continue
        if not cells[0][:1].isdigit():
            first = clean(cells[0])
            if not (first or any(map(clean, cells))):
                continue
            if is_comment([first]) or not (labels_rows or is_missing(first) or is_value(first)):
                body.remarks.append(line)
                continue
        if len(cells) != layout.width or len(cells) < needed:
            if _is_garbled(cells, layout, sheet.separator):
                body.garbled.append(line)
                cells = []
            cells = cells + [""] * (needed - len(cells))
        lines.append(line)
        for position, append in targets:
            append(cells[position])
    return body


def _is_garbled(cells: list[str], layout: Layout, separator: str) -> bool:
    """True where the cells cannot be matched with the columns."""
    if len(cells) < layout.width:
        last = max(column.position for column in layout.columns if column.kind not in ("", TEXT))
        return separator == SPACES and len(cells) <= last
    named = max((column.position + 1 for column in layout.columns if column.name), default=0)
    return any(is_number(clean(cell)) for cell in cells[max(named, layout.width) :][:1])
