"""The survey of an OpenDocument workbook, whose rows and cells may each say that they are repeated.

Most rows are measured by counting their cells, which is far faster than parsing them.
"""

import html
import re
import zipfile
from collections.abc import Iterator
from itertools import product
from typing import IO

from drcox.files.workbooks.survey import MOST_CELLS, UNCALCULATED, Survey

CONTENT = "content.xml"
_ROW, _CELL = b"<table:table-row", b"<table:table-cell"
_COVERED_CELL = b"<table:covered-table-cell"
_SHEET_NAME = re.compile(rb"""<table:table\s[^>]*?table:name=(["'])(.*?)\1""")
_ROWS_REPEATED = re.compile(rb"[^>]*number-rows-repeated=.(\d+)")
_COLUMNS_REPEATED = re.compile(rb"number-columns-repeated=.(\d+)")
_HAS_VALUE = b"office:value-type"
_ERROR = re.compile(rb"<text:p>(#[A-Z/0]+[!?]?|Err:\d+)</text:p>")


def _rows(content: IO[bytes]) -> Iterator[bytes]:
    """Each runs to the start of the next, so it may hold the start of a sheet. The first is what precedes the rows."""
    rest = b""
    while block := content.read(max(1 << 20, len(rest))):
        *whole, rest = (rest + block).replace(_COVERED_CELL, _CELL).split(_ROW)
        yield from whole
    yield rest


def _columns_until(row: bytes, end: int) -> int:
    count = row.count(_CELL, 0, end)
    for repeated in _COLUMNS_REPEATED.findall(row, 0, end):
        count += int(repeated) - 1
    return count


def _fault(cell: bytes) -> str | None:
    """A formula that gives empty text has no value, but it has a paragraph. An error may have the value 0."""
    is_formula = b"table:formula" in cell
    if is_formula and _HAS_VALUE not in cell and b"<text:p" not in cell:
        return UNCALCULATED
    error = _ERROR.search(cell)
    if b'value-type="error"' in cell:
        return error[1].decode() if error else "#ERROR!"
    return error[1].decode() if error and is_formula else None


def _note_faults(survey: Survey, row: bytes, lines: range) -> None:
    column = 1
    for cell in row.split(_CELL)[1:]:
        repeated = _COLUMNS_REPEATED.search(cell)
        columns = range(column, column := column + (int(repeated[1]) if repeated else 1))
        if fault := _fault(cell):
            survey.include(lines[-1], columns[-1])
            if survey.cells <= MOST_CELLS:
                survey.faults.update(dict.fromkeys(product(lines, columns), fault))


def _note_row(survey: Survey, row: bytes, lines: range) -> None:
    if (last_value := row.rfind(_HAS_VALUE)) >= 0:
        if survey.first_column > 1:
            survey.include(lines[0], _columns_until(row, row.rfind(_CELL, 0, row.find(_HAS_VALUE))) + 1)
        survey.include(lines[-1], _columns_until(row, row.find(b">", last_value)))
    survey.has_iso_durations |= b"office:time-value" in row
    if b"table:formula" in row or b'"error"' in row:
        _note_faults(survey, row, lines)


def surveys(archive: zipfile.ZipFile) -> dict[str, Survey]:
    found: dict[str, Survey] = {}
    survey, line = Survey(), 1
    with archive.open(CONTENT) as content:
        for row in _rows(content):
            own, end, after = row.partition(b"</table:table-row>")
            # The tags that gather rows, table-rows and table-row-group, begin in the same way.
            if row[:1] in b" \t\r\n>/":
                repeated = _ROWS_REPEATED.match(row)
                lines = range(line, line := line + (int(repeated[1]) if repeated else 1))
                _note_row(survey, own, lines)
            for _, name in _SHEET_NAME.findall(after if end else row):
                survey, line = found.setdefault(html.unescape(name.decode()), Survey()), 1
    return found
