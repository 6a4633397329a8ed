"""CSV, TSV and their relatives."""

import codecs
import contextlib
import csv
import io
import re
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._errors import DataError, DataWarning, warn
from drcox.files import cells, numbers
from drcox.files.cells import Reading

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip
_DELIMITERS = ("\t", ";", "|", ",")
_BLOCK = 1 << 22
_CHUNK_CELLS = 200_000


def _blocks(path: Path, encoding: str) -> Iterator[str]:
    with open(path, encoding=encoding) as file:
        while block := file.read(_BLOCK):
            yield block


def _candidates(path: Path, given: str | None) -> list[str]:
    with open(path, "rb") as file:
        start = file.read(4096)
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return [marked]
    if given is not None:
        return [given]
    if start.count(0) > len(start) / 4:
        return ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _refuse_damaged_utf8(path: Path) -> None:
    """Text in a code page almost never forms valid UTF-8 letters, so a file that mostly does is damaged UTF-8."""
    letters, damaged = 0, []
    with open(path, encoding="utf-8", errors="replace") as file:
        for number, line in enumerate(iter(lambda: file.readline(_BLOCK), ""), 1):
            if "\ufffd" in line:
                damaged.append(number)
            else:
                letters += not line.isascii()
    if letters >= len(damaged):
        raise DataError(
            f"line {damaged[0]} has a byte that is not UTF-8, unlike the rest; correct it, or set encoding (--encoding)"
        )


def _scan(path: Path, given: str | None) -> str:
    """The encoding, found by decoding the whole file; its lines are counted on the way."""
    for encoding in _candidates(path, given):
        lines = 0
        try:
            for block in _blocks(path, encoding):
                if "\x00" in block:
                    raise DataError("it is binary, and not in a known format; save it as CSV, Excel or Parquet")
                lines += block.count("\n")
                limits.check_rows(lines - cells.LINES_SEARCHED)
        except UnicodeError:
            if encoding == "utf-8" and given is None:
                _refuse_damaged_utf8(path)
            continue
        except (LookupError, TypeError):
            raise DataError(f"encoding={given!r} is not known; give one such as 'cp1252'") from None
        if encoding == "cp1252" and given is None:
            warn(
                "the file was read as Windows-1252, not UTF-8; if labels look wrong, set encoding (--encoding)",
                DataWarning,
            )
        return encoding
    raise DataError(f"it is not {encoding} text; name its encoding with encoding (--encoding)")


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    return [next(csv.reader([line.strip(" \r\n")], delimiter=delimiter, skipinitialspace=True), []) for line in lines]


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter under which most lines have one number of fields, with a line of names among them."""

    def merit(delimiter: str) -> tuple[bool, int]:
        rows = [row for row in _split(lines, delimiter) if len(row) > 1]
        if not rows:
            return False, 0
        width, count = Counter(map(len, rows)).most_common(1)[0]
        named = any(abs(len(row) - width) <= 1 and not any(numbers.is_number(c.strip()) for c in row) for row in rows)
        return named and 2 * count >= sum(bool(line.strip()) for line in lines) - 10, count

    best = max(_DELIMITERS, key=merit)
    return " " if merit(best)[1] <= 2 < merit(" ")[1] and merit(" ")[0] else best


def _rows(file: io.TextIOBase, delimiter: str, first: int, width: int) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line number, padded to `width`."""
    lines = (line.strip() + "\n" for line in file) if delimiter == " " else file
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), first
    for row in reader:
        number, line = line + 1, first + reader.line_num
        if line > number and any(field.count("\n") and field.count(delimiter) >= width - 1 for field in row):
            raise DataError(f"a quotation mark on line {number} is not closed, so it swallows later rows; close it")
        if len(row) > width and any(field.strip() for field in row[width:]):
            raise DataError(
                f"line {number} has {len(row)} fields but there are {width} column names; "
                f"quote values that contain {delimiter!r}, or set delimiter (--delimiter) or header (--header)"
            )
        yield number, row[:width] if len(row) >= width else row + [""] * (width - len(row))


def _compact(column: tuple[str, ...], points: bool) -> pd.Series:
    """Part of a column. Plain numbers with decimal points are converted here, which saves time and memory."""
    joined = "".join(column)
    clear = "." not in joined or (points and numbers.Evidence(column[:200]).mark == ".")
    if clear and not re.search(r"[^-+.0-9eENA]", joined) and ("." in joined or max(map(len, column)) <= 15):
        with contextlib.suppress(ValueError):
            if not re.search("[.eENA]", joined) and "" not in column:
                return pd.Series(np.array(column, np.int64))
            return pd.Series(np.array([np.nan if cell in ("", "NA", ".") else float(cell) for cell in column]))
    return pd.Series([sys.intern(cell) for cell in column], dtype=object)


def _body(rows: Iterator[tuple[int, list[str]]], width: int, points: bool) -> pd.DataFrame:
    parts, count = [], 0
    while chunk := list(islice((pair for pair in rows if any(pair[1])), 1 + _CHUNK_CELLS // width)):
        count += len(chunk)
        limits.check(count * width, limits.CELLS, "cells", "keep only the columns that you need")
        lines, table = zip(*chunk, strict=True)
        columns = {j: _compact(column, points) for j, column in enumerate(zip(*table, strict=True))}
        parts.append(pd.DataFrame(columns).set_axis(np.array(lines)))
    if not parts:
        raise DataError("it has no rows of data")
    columns = {j: np.concatenate([part[j].to_numpy() for part in parts]) for j in range(width)}
    return pd.DataFrame(columns, np.concatenate([part.index for part in parts]), copy=False)


def read(path: Path, reading: Reading) -> pd.DataFrame:
    encoding, delimiter = (
        _scan(path, reading.encoding),
        {"\\t": "\t", "tab": "\t"}.get(reading.delimiter or "", reading.delimiter),
    )
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'):
        raise DataError(f"delimiter={delimiter!r} must be one character, such as ';' or 'tab'")
    try:
        with open(path, encoding=encoding) as file:
            lines = list(islice(iter(lambda: file.readline(_BLOCK), ""), cells.LINES_SEARCHED + (reading.header or 0)))
            if any(len(line) >= _BLOCK for line in lines):
                raise DataError(f"it has a line of over {_BLOCK:,} characters, so it is not a table")
            if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else "", re.IGNORECASE):
                delimiter, lines[0] = delimiter or declared[1], ""
            delimiter = delimiter or _find_delimiter(lines)
            start = _split(lines, delimiter)
            header = cells.find_header(start, reading.header)
            file.seek(0)
            for _ in range(header):
                file.readline()
            reader = csv.reader(
                iter(lambda: file.readline().lstrip("\ufeff "), ""), delimiter=delimiter, skipinitialspace=True
            )
            names = next(reader, None) or [""]
            limits.check(len(names), limits.FILE_COLUMNS, "columns", "keep only the columns that you need")
            body = _body(
                _rows(file, delimiter, header + reader.line_num, len(names)), len(names), reading.decimal != ","
            )
    except csv.Error as error:
        raise DataError(f"{error}; look for a quotation mark that is not closed") from error
    return cells.to_frame(names, body, reading.decimal, "," if delimiter == ";" else ".")
