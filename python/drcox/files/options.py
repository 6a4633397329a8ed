"""The options of `read_table`, and what every reader does with them."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from drcox import _limits as limits
from drcox._errors import DataError
from drcox._labels import find_label, folded
from drcox._options import listing, shown, suggest

MISSING_WORDS = frozenset({".", "na", "n/a", "nan", "null", "#n/a", "<na>", "#null!"})
# Keys of `DataFrame.attrs`: the path, so that no output is written over it; and by column, its unused value labels.
SOURCE_FILE, VALUE_LABELS = "drcox_file", "drcox_value_labels"
FEWER_COLUMNS = "keep only the columns that you need"


class SeveralTables(DataError):
    """None of them was chosen."""


@dataclass(frozen=True)
class Reading:
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    exact_labels: bool = False
    missing_words: frozenset[str] | None = None
    """In lower case."""
    value_labels: bool = False
    text: tuple[str, ...] = ()
    """The names of the columns to keep as text, some of which the file may lack."""

    @property
    def missing_cells(self) -> frozenset[str]:
        """In a text file or a worksheet. A blank cell is always missing."""
        return (MISSING_WORDS if self.missing_words is None else self.missing_words) | {""}

    def text_columns(self, names: Sequence[Any]) -> set[int]:
        """The places of the columns to keep as text."""
        return {place for wanted in self.text for place in columns_named(names, wanted)}


def columns_named(names: Sequence[Any], wanted: str) -> list[int]:
    """The places of the columns with that name: exactly, or else but for letter case and spaces."""
    exact = [place for place, name in enumerate(names) if name == wanted]
    return exact or [place for place, name in enumerate(names) if folded(name) == folded(wanted)]


def choose(names: list[str], wanted: str | int | None, noun: str, likely: list[str] | None = None) -> int:
    """The place of the sheet, data set or file to read. Unless one is named, just one must be `likely`."""
    if wanted is None:
        candidates = likely or names
        if len(candidates) > 1:
            raise SeveralTables(
                f"it has several {noun}s with data ({listing(candidates)}); choose one with sheet (--sheet)"
            )
        if not candidates:
            raise DataError(f"it holds no {noun}")
        return names.index(candidates[0])
    if isinstance(wanted, int) and 0 <= wanted < len(names):
        return wanted
    if found := find_label(names, wanted):
        return found[0]
    if isinstance(wanted, float) and wanted in range(len(names)):
        return int(wanted)
    raise DataError(f"it has no {noun} {shown(wanted)}; {suggest(wanted, names)}")


def check_rows(rows: int) -> None:
    limits.check(rows, limits.ROWS, "rows", "save a sample of them, or a file for each group")


def check_shape(rows: int, columns: int) -> None:
    check_rows(rows)
    limits.check(columns, limits.FILE_COLUMNS, "columns", FEWER_COLUMNS)
    limits.check(rows * columns, limits.CELLS, "cells", FEWER_COLUMNS)


def optional_reader(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(
            "this kind of file needs the extra drcox[files]; in a clone, run: pip install '.[files]'"
        ) from error
