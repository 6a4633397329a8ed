"""What the first lines of a text file show: its delimiter, its names, and which columns hold plain numbers."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from drcox._errors import DataError
from drcox.files import numbers
from drcox.files.header import LINES_SEARCHED, find_header
from drcox.files.options import Reading

_DELIMITERS = ("\t", ";", "|", ",")
_LONGEST_LINE = 1 << 22
_MOST_COMMENTS = 10_000
_ROWS_COUNTED, _MOST_TITLES = 20, 3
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


def _numbers_a_row(rows: list[list[str]]) -> float:
    return sum(numbers.is_number(cell.strip()) for row in rows for cell in row) / max(1, len(rows))


def _splits_better(rows: list[list[str]], than: list[list[str]]) -> bool:
    """Whether as many lines are split, but for titles, into several and more numbers, and the widest holds names."""
    rows, than = ([row for row in each if len(row) > 1] for each in (rows, than))
    if len(rows) < max(len(than) - _MOST_TITLES, 3):
        return False
    found, others = (_numbers_a_row(each[-_ROWS_COUNTED:]) for each in (rows, than))
    widest = max(rows, key=len)
    holds_names = rows.index(widest) <= _MOST_TITLES and _numbers_a_row([widest]) <= found / 2
    return found > max(others, 1) and holds_names


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter under which most lines have one number of fields, with a line of names among them."""
    # Of the comments at the top, the last may be the names.
    comments = next((i for i, line in enumerate(lines) if not line.startswith("#")), 0)
    lines = lines[max(comments - 1, 0) :] if comments < len(lines) - 1 else lines

    split = cache(partial(_split, lines))

    def merit(delimiter: str) -> tuple[bool, int]:
        rows = [row for row in split(delimiter) if len(row) > 1]
        if not rows:
            return False, 0
        width, count = Counter(map(len, rows)).most_common(1)[0]
        named = any(abs(len(row) - width) <= 1 and not any(numbers.is_number(c.strip()) for c in row) for row in rows)
        return named and 2 * count >= sum(bool(line.strip()) for line in lines) - 10, count

    best = max(_DELIMITERS, key=merit)
    # A column of text may have a comma in every row, and so give rows that are more even than the real ones.
    for other in (*_DELIMITERS, " "):
        if other != best and _splits_better(split(other), split(best)):
            return other
    return " " if merit(best)[1] <= 2 < merit(" ")[1] and merit(" ")[0] else best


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
    start = max(header.body, header.names + reader.line_num)
    if reading.is_matrix and {len(row) for row in rows[start:] if row} == {len(names) + 1}:
        # R gives the column of row names no name.
        names = ["", *names]
    return Dialect(delimiter, names, start, len("".join(as_written[:start]).encode()), rows[start:])
