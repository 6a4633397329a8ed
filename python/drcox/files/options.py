"""The options of `read_table`, and what every reader does with them."""

import importlib
from collections import defaultdict
from collections.abc import Callable, Sequence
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
# Up to so many columns, it costs little to read them all.
_WIDE = 2_000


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
    columns: tuple[str, ...] | None = None
    """The only ones to read."""
    may_be_used: Callable[[str], bool] | None = None
    """Of a wide file, only the columns whose names pass this are read."""
    is_matrix: bool = False
    """It may have any number of columns, and its first may lack a name."""
    has_row_names: bool = False
    """Its first column is text as it is written, in which even NA is a name."""

    @property
    def missing_cells(self) -> frozenset[str]:
        """In a text file or a worksheet. A blank cell is always missing."""
        return (MISSING_WORDS if self.missing_words is None else self.missing_words) | {""}

    def text_columns(self, names: Sequence[Any]) -> set[int]:
        """The places of the columns to keep as text."""
        first = {0} if self.has_row_names else set()
        return first | {place for wanted in self.text for place in columns_named(names, wanted)}

    def chosen(self, names: Sequence[Any], rows: int) -> list[int]:
        """The places of the columns to read, in the order in which they are wanted. They must be within the limits."""
        places = list(range(len(names)))
        if self.columns is not None:
            places = _places_of(names, self.columns)
        elif self.may_be_used and (len(names) > _WIDE or rows * len(names) > limits.CELLS):
            places = [place for place in places if self.may_be_used(str(names[place]))] or places[:1]
        check_rows(rows)
        if self.is_matrix:
            limits.check(rows * len(places), limits.CELLS, "cells", "save it as Parquet, which is read in parts")
        else:
            way_out = f"{FEWER_COLUMNS}, by naming them in columns"
            limits.check(len(places), limits.FILE_COLUMNS, "columns", way_out)
            limits.check(rows * len(places), limits.CELLS, "cells", way_out)
        return places


def _places_of(names: Sequence[Any], wanted: Sequence[str]) -> list[int]:
    """As `columns_named` finds each, in one pass over many names."""
    exact, loose = defaultdict(list), defaultdict(list)
    for place, name in enumerate(names):
        exact[name].append(place)
        loose[folded(name)].append(place)
    places = []
    for name in wanted:
        if not (found := exact[name] or loose[folded(name)]):
            raise DataError(f"column {shown(name)} is not in the file; {suggest(name, names)}")
        places += found
    return list(dict.fromkeys(places))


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


def optional_reader(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(
            "this kind of file needs the extra drcox[files]; in a clone, run: pip install '.[files]'"
        ) from error
