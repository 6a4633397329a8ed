"""From columns of cells, as in a text file or a worksheet, to a table. Each column's type is decided once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from drcox._errors import DataWarning, Note, warn
from drcox._labels import folded
from drcox._types import Array
from drcox.files import missing_codes, numbers
from drcox.files.header import begins_as_comment, is_value
from drcox.files.labels import Texts, column_names, frame_of, label_column, plain_text
from drcox.files.options import Reading
from drcox.files.timestamps import with_durations

MOST_NOTES = 10


@dataclass(frozen=True)
class Numbers:
    """A column that the parser has read as numbers, with NaN for the missing ones."""

    values: Array
    mark: str | None
    """Its decimal mark, if its cells showed that."""
    are_digits: bool
    """Whether the numbers were written without a mark."""

    def take(self, rows: Array) -> "Numbers":
        return replace(self, values=self.values[rows])

    def at(self, row: int) -> Any:
        return "" if np.isnan(self.values[row]) else self.values[row]

    def blank(self) -> Array:
        return np.isnan(self.values)


@dataclass(frozen=True)
class Cells:
    """A column of text. In a worksheet, `natives` has the cells that are numbers or dates instead."""

    texts: Texts
    natives: dict[int, Any]
    """By place among the distinct cells."""

    @classmethod
    def of_values(cls, values: Array) -> "Cells":
        codes, distinct = pd.factorize(values)
        natives = {place: cell for place, cell in enumerate(distinct) if not isinstance(cell, str)}
        texts = pa.array(
            ["?" if place in natives else cell.strip() for place, cell in enumerate(distinct)], pa.string()
        )
        return cls(Texts(codes, texts), natives)

    def take(self, rows: Array) -> "Cells":
        codes = self.texts.codes[rows]
        is_used = np.bincount(codes, minlength=len(self.texts.cells)) > 0
        place = np.cumsum(is_used) - 1
        natives = {int(place[old]): cell for old, cell in self.natives.items() if is_used[old]}
        return Cells(Texts(place[codes], self.texts.cells.filter(pa.array(is_used))), natives)

    def with_texts(self, rows: Array, texts: Array) -> "Cells":
        """In the place of those rows' cells."""
        added, distinct = pd.factorize(texts)
        codes = self.texts.codes.copy()
        codes[rows] = len(self.texts.cells) + added
        every_cell = pa.concat_arrays([self.texts.cells, pa.array(distinct, self.texts.cells.type)])
        return Cells(Texts(codes, every_cell), self.natives).take(np.arange(len(codes)))

    def at(self, row: int) -> Any:
        place = int(self.texts.codes[row])
        return self.natives[place] if place in self.natives else self.texts.cells[place].as_py()

    def where(self, test: str, text: str) -> Array:
        """By row: whether the cell passes that function of Arrow's."""
        return numbers.flags(getattr(pc, test)(self.texts.cells, text))[self.texts.codes]

    def blank(self) -> Array:
        return self.where("equal", "")


class Grid(NamedTuple):
    columns: list[Numbers | Cells]
    lines: Array
    """By row."""

    def take(self, rows: Array) -> "Grid":
        return self if rows.all() else Grid([column.take(rows) for column in self.columns], self.lines[rows])

    def row(self, row: int) -> list[Any]:
        return [column.at(row) for column in self.columns]

    def blank_rows(self) -> Array:
        blank = np.ones(len(self.lines), bool)
        for column in self.columns:
            if blank.any():
                blank &= column.blank()
        return blank


def is_comment(row: Sequence[Any]) -> bool:
    """A subject's label may begin with # too, but its row has numbers."""
    return begins_as_comment(row[0]) and (row[0].startswith("# ") or not any(is_value(c) for c in row[1:] if c != ""))


def _not_data(grid: Grid, names: list[str]) -> Array:
    """Repeats of the header, comments, and notes under the table."""
    count = len(grid.lines)
    found = np.zeros(count, bool)
    first = next((j for j, name in enumerate(names) if name), 0)
    if isinstance(column := grid.columns[first], Cells):
        for i in np.flatnonzero(column.where("equal", names[first])).tolist():
            found[i] = list(map(folded, grid.row(i))) == list(map(folded, names))
    if isinstance(column := grid.columns[0], Cells) and (marked := column.where("starts_with", "#")).sum() < count / 2:
        for i in np.flatnonzero(marked).tolist():
            found[i] |= is_comment(grid.row(i))
    for i in range(count - 1, max(count - 1 - MOST_NOTES, 0), -1):
        filled = [cell for cell in grid.row(i) if cell != ""]
        if not found[i] and (len(names) < 3 or len(filled) > 1 or any(map(is_value, filled))):
            break
        found[i] = bool(filled)
    return found


def left_out(lines: Array, what: str, way_out: str = "") -> None:
    if len(lines):
        warn(
            Note(
                "lines-left-out",
                f"left out {len(lines):,} line(s) that {what}: {', '.join(map(str, lines[:5]))}{way_out}",
            ),
            DataWarning,
        )


def data_rows(header: Sequence[Any], grid: Grid) -> Grid:
    """`grid` has no blank row."""
    not_data = _not_data(grid, [str(name).strip() for name in header])
    left_out(grid.lines[not_data], "repeat the header, are a comment, or are a note under the table")
    return grid.take(~not_data)


def _as_text(cell: Any, mark: str) -> str:
    return repr(cell).removesuffix(".0").replace(".", mark) if isinstance(cell, float) else str(cell)


def _text_or_numbers(name: str, texts: Texts, evidence: numbers.Evidence, mark: str, reading: Reading) -> Any:
    """Numbers if all cells are, and otherwise text."""
    is_absent = texts.are_among(reading.missing_cells)
    is_number = evidence.fits(mark) & ~is_absent
    written = texts.cells.filter(pa.array(is_number))
    plainly = numbers.respelled(written, mark)
    values = np.full(len(is_number), np.nan)
    values[is_number] = numbers.parse(plainly)
    is_long = np.zeros(len(is_number), bool)
    is_long[is_number] = numbers.are_identifiers(plainly)
    has_identifiers = is_long.any() and not np.any(values % 1 > 0)
    if (is_number | is_absent).all() and not has_identifiers:
        are_digits = (
            numbers.matching(written[:1000], "[-+]?[0-9]+").all() and numbers.matching(written, "[-+]?[0-9]+").all()
        )
        return Numbers(values[texts.codes], mark, bool(are_digits))

    cells = texts.normalized()
    if is_number[texts.codes].sum() > (~is_absent)[texts.codes].sum() / 2:
        # Where most cells are numbers, those are respelled plainly, so that a later error names only the others.
        respelled = np.flatnonzero(is_number & ~is_long & ~numbers.flags(pc.ascii_is_decimal(texts.cells)))
        cells[respelled] = [_as_text(value, ".") for value in values[respelled].tolist()]
        cells[is_long] = [cell.partition(".")[0] for cell in plainly.filter(pa.array(is_long[is_number])).to_pylist()]
        if not has_identifiers:
            is_absent |= missing_codes.are_codes(values, reading)
    cells[is_absent] = np.nan
    return label_column(name, cells, texts.codes, reading)


def _stored_numbers(column: Cells) -> Numbers | None:
    """Of a worksheet's column that has only blanks and numbers, none as long as an identifier."""
    natives = column.natives
    has_text = len(column.texts.cells) - len(natives) > column.blank().any()
    if has_text or not set(map(type, natives.values())) <= {int, float}:
        return None
    stored = np.fromiter(natives.values(), float)
    if not np.all(np.abs(stored) < 10.0**numbers.MOST_DIGITS):
        return None
    values = np.full(len(column.texts.cells), np.nan)
    values[list(natives)] = stored
    return Numbers(values[column.texts.codes], None, bool(np.all(stored % 1 == 0)))


def _typed(name: str, column: Cells, evidence: numbers.Evidence, mark: str, reading: Reading) -> Any:
    if not column.natives:
        return _text_or_numbers(name, column.texts, evidence, mark, reading)
    if stored := _stored_numbers(column):
        return stored
    cells = [column.natives.get(place, text) for place, text in enumerate(column.texts.cells.to_pylist())]
    if all(isinstance(cell, int | float) for cell in column.natives.values()):
        texts = pa.array([_as_text(cell, mark) for cell in cells], pa.string())
        return _text_or_numbers(name, Texts(column.texts.codes, texts), numbers.Evidence(texts), mark, reading)
    kept = [np.nan if isinstance(cell, str) and cell.lower() in reading.missing_cells else cell for cell in cells]
    known = missing_codes.without_codes(pd.Series(kept, dtype=object), reading)
    return pd.Series(with_durations(known.tolist()), dtype=object).infer_objects().to_numpy()[column.texts.codes]


def _as_written(name: str, column: Cells, reading: Reading) -> Array:
    cells = column.texts.normalized()
    for place, native in column.natives.items():
        cells[place] = plain_text(native)
    is_absent = Texts(column.texts.codes, pa.array(cells, pa.string())).are_among(reading.missing_cells)
    cells[is_absent] = np.nan
    return label_column(name, cells, column.texts.codes, reading)


def _finished(column: Any, reading: Reading) -> Array:
    if not isinstance(column, Numbers):
        return np.asarray(column)
    values = column.values
    if reading.missing_words:
        values[missing_codes.are_codes(values, reading)] = np.nan
    is_whole = column.are_digits and not np.isnan(values).any()
    return values.astype(np.int64) if is_whole else values


def to_frame(header: Sequence[Any], grid: Grid, chosen: list[int], reading: Reading, usual: str | None) -> pd.DataFrame:
    """The `chosen` columns of `data_rows`.

    `usual` is the decimal mark of this kind of file, unless its cells say otherwise.
    """
    names = [str(name).strip() for name in header]
    columns, lines = grid

    evidence = {j: numbers.Evidence(each.texts.cells) for j, each in enumerate(columns) if isinstance(each, Cells)}
    marks = {each.mark for each in [*evidence.values(), *columns] if not isinstance(each, Cells) and each.mark}
    says_something = np.zeros(len(lines), bool)
    final_names = column_names(names)
    text_columns = reading.text_columns(final_names)
    verbatim = replace(reading, missing_words=frozenset(), exact_labels=True)
    is_chosen, typed = set(chosen), {}
    for j, column in enumerate(columns):
        found: Any = column
        if isinstance(column, Cells) and j in is_chosen and j in text_columns:
            found = _as_written(final_names[j], column, verbatim if j == 0 and reading.has_row_names else reading)
        elif isinstance(column, Cells) and j in is_chosen:
            mark = reading.decimal or numbers.decimal_mark(names[j], evidence[j], marks, usual)
            found = _typed(final_names[j], column, evidence[j], mark, reading)
        is_blank = column.blank()
        if (
            isinstance(column, Cells)
            and (isinstance(found, Numbers | Cells) or j in text_columns)
            and usual is not None
        ):
            # This is how R and SAS write an empty row.
            is_blank |= column.where("equal", "NA") | column.where("equal", ".")
        says_something |= ~is_blank
        if j in is_chosen and (names[j] or not pd.isna(found.values if isinstance(found, Numbers) else found).all()):
            typed[j] = found

    typed = {j: typed[j] for j in chosen if j in typed}
    left_out(lines[~says_something], "have no value at all")
    if not says_something.all():
        kept = np.flatnonzero(says_something)
        typed, lines = {j: column.take(kept) for j, column in typed.items()}, lines[kept]
    return frame_of(
        [final_names[j] for j in typed],
        [_finished(column, reading) for column in typed.values()],
        pd.Index(lines, name="line"),
    )
