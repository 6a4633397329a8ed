"""CSV, TSV and their relatives.

Arrow parses a regular file, in which each line is one row with every field. Any other goes through the
standard library's reader, which is slower but can pad short rows and name the line of a fault.
"""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from drcox._errors import DataError
from drcox._types import Array
from drcox.files import cells, numbers
from drcox.files.cells import Cells, Grid, Numbers
from drcox.files.dialect import Dialect, sniff
from drcox.files.encodings import Utf8Text, as_utf8
from drcox.files.header import LINES_SEARCHED
from drcox.files.labels import Texts, column_names
from drcox.files.options import Reading, check_rows

_CHUNK_CELLS = 200_000
# After this many passes that each found one column not to be plain numbers after all, none is taken to be.
_MOST_GUESSES = 2
# Where only some columns are read, a last one holds this in each row that has a value in any of the others.
_OTHERS = "1"


class _Plain(NamedTuple):
    """The columns that Arrow is to read as numbers, going by the first rows."""

    mark: str
    columns: dict[int, Numbers]
    """With no values yet."""
    places: list[int]
    """Of all that are read, ascending."""


class _NotPlain(Exception):
    def __init__(self, column: int | None) -> None:
        self.column = column


def _plain_columns(dialect: Dialect, reading: Reading, places: list[int]) -> _Plain:
    rows = [row for row in dialect.sample if len(row) == len(dialect.names)]
    samples = [{cell.strip() for cell in column} for column in ([row[j] for row in rows] for j in places)]
    samples = [{cell for cell in sample if cell.lower() not in reading.missing_cells} for sample in samples]
    own_marks = [numbers.Evidence.of(list(sample)).mark for sample in samples]
    marks = set(filter(None, own_marks))
    mark = reading.decimal or (next(iter(marks)) if len(marks) == 1 else dialect.usual_mark)
    plain_number = re.compile(rf"-?[0-9]{{1,{numbers.MOST_DIGITS}}}({re.escape(mark)}[0-9]+)?([eE][-+]?[0-9]+)?")
    text_columns = reading.text_columns(column_names(dialect.names))
    columns = {}
    for j, sample, own_mark in zip(places, samples, own_marks, strict=True):
        is_mark_certain = reading.decimal is not None or own_mark == mark or len(marks) < 2
        if j not in text_columns and sample and is_mark_certain and all(map(plain_number.fullmatch, sample)):
            columns[j] = Numbers(np.empty(0), own_mark, all(cell.lstrip("-").isdigit() for cell in sample))
    return _Plain(mark, columns, places)


def _batches(text: Utf8Text, dialect: Dialect, reading: Reading, plain: _Plain) -> Iterator[Any]:
    names = [str(j) for j in range(len(dialect.names))]
    in_sample = {cell for row in dialect.sample for cell in row if cell.lower() in reading.missing_cells}
    spellings = {spelt for word in reading.missing_cells for spelt in (word, word.upper(), word.title())}
    converting = arrow_csv.ConvertOptions(
        column_types={names[j]: pa.float64() if j in plain.columns else pa.string() for j in plain.places},
        include_columns=[names[j] for j in plain.places],
        null_values=list(in_sample | spellings),
        decimal_point=plain.mark,
        check_utf8=False,
    )
    parsing = arrow_csv.ParseOptions(
        delimiter=dialect.delimiter, newlines_in_values=text.has_quotes, ignore_empty_lines=False
    )
    options = arrow_csv.ReadOptions(use_threads=False, column_names=names, block_size=max(1 << 18, 2048 * len(names)))
    with pa.OSFile(str(text.path)) as file:
        file.seek(dialect.bytes_before)
        yield from arrow_csv.open_csv(file, options, parsing, converting, pa.system_memory_pool())


def _plain_values(column: Any, j: int, are_digits: bool) -> Array:
    """Arrow also reads infinities, and digit strings too long for a float. A first mark may be ambiguous."""
    values = column.to_numpy(zero_copy_only=False)
    is_plain = np.abs(values) < 10.0**numbers.MOST_DIGITS
    if are_digits:
        is_plain &= values == np.rint(values)
    if np.count_nonzero(is_plain) + column.null_count < len(values):
        raise _NotPlain(j)
    return np.asarray(values)


def _parsed_once(text: Utf8Text, dialect: Dialect, reading: Reading, plain: _Plain) -> Grid | None:
    count, done = text.lines - dialect.lines_before, 0
    values = {j: np.empty(count) for j in plain.columns}
    chunks: dict[int, list[Any]] = {j: [] for j in plain.places if j not in values}
    try:
        for batch in _batches(text, dialect, reading, plain):
            for j, column in zip(plain.places, batch.columns, strict=True):
                if j in values:
                    values[j][done : done + len(batch)] = _plain_values(column, j, plain.columns[j].are_digits)
                else:
                    chunks[j].append(column)
            done += len(batch)
    except pa.ArrowInvalid as error:
        if "conversion error" not in str(error):
            return None
        found = re.search(r"column #(\d+)", str(error))
        raise _NotPlain(int(found[1]) if found else None) from None
    if done != count:
        return None

    columns: list[Numbers | Cells] = []
    for j in plain.places:
        if j in values:
            columns.append(replace(plain.columns[j], values=values[j]))
            continue
        column = pa.chunked_array(chunks.pop(j), pa.string())
        # Arrow takes a quotation mark that follows a space as part of the text.
        if (
            text.has_quotes
            and pc.any(pc.match_substring_regex(column.filter(pc.starts_with(column, " ")), '^ +"')).as_py()
        ):
            return None
        columns.append(Cells(Texts.of(column), {}))
    return Grid(columns, np.arange(dialect.lines_before + 1, text.lines + 1))


def _without_blank_lines(grid: Grid, text: Utf8Text, dialect: Dialect) -> Grid:
    """Among numbers, a word for missing has left no trace. So a row that seems blank, or a note, is looked up."""
    is_blank = grid.blank_rows()
    filled = dict.fromkeys(np.flatnonzero(is_blank).tolist(), 0)
    for row in range(len(is_blank))[-cells.MOST_NOTES :]:
        filled[row] = sum(cell != "" for cell in grid.row(row))
    with open(text.path, encoding="utf-8") as file:
        passed = 0
        for row in sorted(row for row, count in filled.items() if count <= 1):
            line = next(islice(file, grid.lines[row] - passed - 1, None))
            passed = grid.lines[row]
            if (
                sum(bool(field.strip()) for field in next(csv.reader([line], delimiter=dialect.delimiter)))
                > filled[row]
            ):
                raise _NotPlain(None)
    return grid.take(~is_blank)


def _regular(text: Utf8Text, dialect: Dialect, reading: Reading, places: list[int]) -> Grid | None:
    """`None` if the file is not regular."""
    if dialect.delimiter == " " or not dialect.delimiter.isascii():
        return None
    plain, guesses = _plain_columns(dialect, reading, places), 0
    while True:
        try:
            grid = _parsed_once(text, dialect, reading, plain)
            return None if grid is None else _without_blank_lines(grid, text, dialect)
        except _NotPlain as found:
            guesses += 1
            if not plain.columns:
                return None
            if found.column in plain.columns and guesses <= _MOST_GUESSES:
                del plain.columns[found.column]
            else:
                plain.columns.clear()


def _holds_rows(row: list[str], place: int, dialect: Dialect) -> bool:
    """Whether that cell's lines are like rows, and unlike a note: by their lengths, or by where they have numbers."""
    width = len(dialect.names)
    lines = [line.split(dialect.delimiter) for line in row[place].split("\n")]
    lines[0] = [""] * place + lines[0]
    if len(row) != width or any(len(line) == width for line in lines[1:-1]):
        return True
    if len(lines[0]) == width and len(lines[-1]) == place + 1:
        return True
    numeric = [j for j, field in enumerate(row) if numbers.is_number(field.strip())]
    return not numeric or any(numbers.is_number(line[j].strip()) for line in lines for j in numeric if j < len(line))


def _check_line_breaks(row: list[str], number: int, dialect: Dialect) -> None:
    for place, cell in enumerate(row):
        could_hold_row = "\n" in cell and cell.count(dialect.delimiter) >= len(dialect.names) - 1
        if could_hold_row and _holds_rows(row, place, dialect):
            raise DataError(
                f"a quotation mark on line {number} opens a cell that seems to swallow later rows ({cell[:60]!r}); "
                "close it, or if that is one cell, take out its line breaks"
            )


def _padded_rows(file: io.TextIOBase, dialect: Dialect) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line number."""
    delimiter, width, first = dialect.delimiter, len(dialect.names), dialect.lines_before
    lines = (line.strip() + "\n" for line in file) if delimiter == " " else file
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), first
    for row in reader:
        number, line = line + 1, first + reader.line_num
        if line > number:
            _check_line_breaks(row, number, dialect)
        if len(row) > width and any(field.strip() for field in row[width:]):
            if not (cells.is_comment(row) or (delimiter == " " and row[0] == "#")):
                raise DataError(
                    f"line {number} has {len(row)} fields but there are {width} column names; "
                    f"quote values that contain {delimiter!r}, or set delimiter (--delimiter) or header (--header)"
                )
            row = ["# comment"]
        if row:
            yield number, row[:width] if len(row) >= width else row + [""] * (width - len(row))


def _only(row: list[str], places: list[int]) -> list[str]:
    """Those fields, and then whether there are others."""
    kept = [row[j] for j in places]
    counts = [sum(field.strip() not in ("", "NA", ".") for field in fields) for fields in (row, kept)]
    return [*kept, _OTHERS if counts[0] > counts[1] else ""]


def _irregular(text: Utf8Text, dialect: Dialect, places: list[int]) -> Grid:
    width = len(dialect.names)
    chunks: list[list[Any]] = [[] for _ in range(min(width, len(places) + 1))]
    lines: list[int] = []
    with open(text.path, "rb") as binary, io.TextIOWrapper(binary, "utf-8") as file:
        binary.seek(dialect.bytes_before)
        rows = _padded_rows(file, dialect)
        rows = rows if len(places) == width else ((line, _only(row, places)) for line, row in rows)
        while chunk := list(islice(rows, 1 + _CHUNK_CELLS // len(chunks))):
            own_lines, table = zip(*chunk, strict=True)
            lines += own_lines
            for own, column in zip(chunks, zip(*table, strict=True), strict=True):
                own.append(pa.array(column, pa.string()))
    if not lines:
        raise DataError("it has no rows of data")
    grid = Grid([Cells(Texts.of(pa.chunked_array(own)), {}) for own in chunks], np.array(lines))
    return grid.take(~grid.blank_rows())


def read(path: Path, reading: Reading, scratch: Path) -> pd.DataFrame:
    text = as_utf8(path, reading.encoding, scratch)
    check_rows(text.lines - LINES_SEARCHED)
    try:
        dialect = sniff(text.path, reading)
        chosen = reading.chosen(column_names(dialect.names), max(text.lines - LINES_SEARCHED, 0))
        # The first column shows which lines are comments.
        places = sorted({0, *chosen})
        grid = _regular(text, dialect, reading, places) or _irregular(text, dialect, places)
    except csv.Error as error:
        raise DataError(f"{error}; look for a quotation mark that is not closed") from error
    names = dialect.names
    if len(places) < len(names):
        names = [*np.array(column_names(names), object)[places], _OTHERS][: len(grid.columns)]
    chosen = np.searchsorted(places, chosen).tolist()
    return cells.to_frame(names, cells.data_rows(names, grid), chosen, reading, dialect.usual_mark)
