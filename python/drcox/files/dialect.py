"""What the first lines of a text file show: its delimiter, its names, and which columns hold plain numbers."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from drcox import _limits as limits
from drcox._errors import DataError
from drcox.files import numbers
from drcox.files.header import LINES_SEARCHED, find_header
from drcox.files.options import FEWER_COLUMNS, Reading

_DELIMITERS = ("\t", ";", "|", ",")
_LONGEST_LINE = 1 << 22
_MOST_COMMENTS = 10_000
_ROWS_COUNTED = 20
# Of lines this long, a few show as much as many short ones.
_WIDE_LINE, _MOST_WIDE_LINES = 10_000, 20


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    names: list[str]
    lines_before: int
    """Those above the data; likewise the bytes."""
    bytes_before: int
    sample: list[list[str]]
    """The first rows of data."""

    @property
    def usual_mark(self) -> str:
        return "," if self.delimiter == ";" else "."


class _Merit(NamedTuple):
    """Of a delimiter, with the weightiest sign first."""

    numbers_a_row: int
    has_names: bool
    even_rows: int


def _first_lines(path: Path, header: int) -> list[str]:
    """Enough to find the names and the data after that line, apart from comments."""
    lines: list[str] = []
    count = header + LINES_SEARCHED
    with open(path, encoding="utf-8", newline="") as file:
        while count > 0 and (line := file.readline(_LONGEST_LINE)):
            if len(line) >= _LONGEST_LINE:
                raise DataError(f"it has a line of over {_LONGEST_LINE:,} characters, so it is not a table")
            lines.append(line)
            if not line.startswith("#") or len(lines) > _MOST_COMMENTS:
                is_wide = len(line) > _WIDE_LINE and len(lines) > header
                count -= LINES_SEARCHED // _MOST_WIDE_LINES if is_wide else 1
    return lines


def _fields(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" \r\n")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        # Under the wrong delimiter, a wide line is one field, and longer than the module allows.
        return [line]


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    return [_fields(line, delimiter) for line in lines]


def _numbers_under_names(rows: list[list[str]], width: int) -> float:
    """How many numbers the full rows have on average; 0 unless the first has far fewer, as a line of names does."""
    full = [row for row in rows if len(row) >= width - 1][:_ROWS_COUNTED]
    first, *others = (sum(numbers.is_number(cell.strip()) for cell in row) for row in full)
    usual = sum(others) / max(1, len(others))
    return usual if first <= usual / 2 else 0


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that finds most numbers under a line of names; or else gives most lines one number of fields."""
    # Of the comments at the top, the last may be the names.
    comments = next((i for i, line in enumerate(lines) if not line.startswith("#")), 0)
    lines = lines[max(comments - 1, 0) :] if comments < len(lines) - 1 else lines

    def merit(delimiter: str) -> _Merit:
        rows = [row for row in _split(lines, delimiter) if len(row) > 1]
        if not rows:
            return _Merit(0, False, 0)
        width, count = Counter(map(len, rows)).most_common(1)[0]
        named = any(abs(len(row) - width) <= 1 and not any(numbers.is_number(c.strip()) for c in row) for row in rows)
        least = sum(bool(line.strip()) for line in lines) - 10
        splits_most = 2 * len(rows) >= least and len(rows) > 2
        found = round(_numbers_under_names(rows, width)) if splits_most else 0
        return _Merit(found, named and 2 * count >= least, count)

    best = max(_DELIMITERS, key=merit)
    return " " if merit(best).even_rows <= 2 < merit(" ").even_rows and merit(" ").has_names else best


def _given_delimiter(given: str | None) -> str | None:
    delimiter = {"\\t": "\t", "tab": "\t"}.get(given or "", given)
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'):
        raise DataError(f"delimiter={delimiter!r} must be one character, such as ';' or 'tab'")
    return delimiter


def sniff(path: Path, reading: Reading) -> Dialect:
    as_written = _first_lines(path, reading.header or 0)
    lines = [line.lstrip("\ufeff") for line in as_written]
    delimiter = _given_delimiter(reading.delimiter)
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else "", re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], ""
    delimiter = delimiter or _find_delimiter(lines)
    rows = _split(lines, delimiter)
    header = find_header(rows, reading)

    # A name in quotes may run over several lines.
    reader = csv.reader(
        (line.lstrip(" ") for line in lines[header.names :]), delimiter=delimiter, skipinitialspace=True
    )
    names = next(reader, None) or [""]
    limits.check(len(names), limits.FILE_COLUMNS, "columns", FEWER_COLUMNS)
    start = max(header.body, header.names + reader.line_num)
    return Dialect(delimiter, names, start, len("".join(as_written[:start]).encode()), rows[start:])
