"""Putting a sheet's faults back into its table, as the text that a CSV file would have."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from drcox._errors import DataWarning, Note, warn
from drcox._options import listing
from drcox._types import Array
from drcox.files.cells import Cells, Grid, left_out
from drcox.files.labels import column_names
from drcox.files.options import Reading
from drcox.files.workbooks.survey import UNCALCULATED, Faults

_SAVE_AGAIN = "open the workbook in a spreadsheet program and save it"


def _warn_of(texts: Array, names: Array, reading: Reading) -> None:
    """By faulty cell: its text, and its column's name."""
    is_missing = np.array([text.lower() in reading.missing_cells for text in texts], bool)
    is_uncalculated = texts == UNCALCULATED
    groups = (
        (is_missing, "are read as missing; if they are mistakes, set missing_words (--missing-words) without them"),
        (is_uncalculated & ~is_missing, f"are formulas that were never calculated; to use them, {_SAVE_AGAIN}"),
        (~is_uncalculated & ~is_missing, "are errors, and are read as text; to use such a column, correct them"),
    )
    for chosen, fate in groups:
        if chosen.any():
            cells = f"{chosen.sum():,} cell(s) with {listing(dict.fromkeys(texts[chosen]))}"
            warn(
                Note("spreadsheet-errors", f"{cells} in column(s) {listing(dict.fromkeys(names[chosen]))} {fate}"),
                DataWarning,
            )


def with_faults(header: Sequence[Any], grid: Grid, faults: Faults, reading: Reading) -> Grid:
    """A row with nothing but faults, as where a formula was filled down past the table, stays out."""
    lines, places = np.array([(line, column - 1) for line, column in faults]).T
    texts = np.array(list(faults.values()), object)
    is_in_rows = np.isin(lines, grid.lines)
    why = f"; {_SAVE_AGAIN}" if UNCALCULATED in texts[~is_in_rows] else ""
    left_out(np.unique(lines[~is_in_rows]), "hold no data but errors or uncalculated formulas", why)
    is_kept = is_in_rows & (places < len(header))
    rows, places, texts = np.searchsorted(grid.lines, lines[is_kept]), places[is_kept], texts[is_kept]
    _warn_of(texts, np.array(column_names(header), object)[places], reading)
    columns = list(grid.columns)
    for j in np.unique(places).tolist():
        column = columns[j]
        assert isinstance(column, Cells)
        columns[j] = column.with_texts(rows[places == j], texts[places == j])
    return Grid(columns, grid.lines)
