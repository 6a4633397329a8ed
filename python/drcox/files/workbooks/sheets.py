"""Choosing a workbook's sheet, and reading its table."""

import inspect
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._errors import DataError
from drcox._labels import plain
from drcox._memory import check_memory
from drcox._options import shown
from drcox.files import cells
from drcox.files.cells import Cells, Grid
from drcox.files.header import LINES_SEARCHED, find_header
from drcox.files.labels import column_names
from drcox.files.options import Reading, choose, optional_reader
from drcox.files.timestamps import from_iso
from drcox.files.unpacking import check_unpacked
from drcox.files.workbooks import ods, xls, xlsb, xlsx
from drcox.files.workbooks.faults import with_faults
from drcox.files.workbooks.survey import MOST_CELLS, Faults, Survey, stored_names

_Surveys: TypeAlias = dict[str, Callable[[], Survey]]
# Calamine ends the process if it cannot have its memory. A cell takes 32 bytes there, and 16 in Python.
_BYTES_A_CELL = 48
_WAY_OUT = "clear what lies outside the table, or save the table as CSV"


def _check_sizes(loaded: dict[str, Survey]) -> None:
    for name, survey in loaded.items():
        limits.check(survey.cells, MOST_CELLS, f"cells in sheet {shown(name)}", _WAY_OUT)
    count = sum(survey.cells for survey in loaded.values())
    limits.check(count, limits.CELLS, "cells", _WAY_OUT)
    check_memory(_BYTES_A_CELL * count, f"{count:,} cells", _WAY_OUT)


def _archive_surveys(archive: zipfile.ZipFile) -> _Surveys:
    check_unpacked(sum(entry.file_size for entry in archive.infolist()), limits.FILE_BYTES // 2)
    stored = stored_names(archive)
    if xlsx.INDEX in stored:
        return xlsx.surveys(archive)
    if xlsb.INDEX in stored:
        return xlsb.surveys(archive)
    found = ods.surveys(archive) if ods.CONTENT in stored else {}
    # In this format, every sheet is laid out when the workbook is opened.
    _check_sizes(found)
    return {name: partial(found.__getitem__, name) for name in found}


def _is_xls(path: Path) -> bool:
    with open(path, "rb") as file:
        return file.read(len(xls.SIGNATURE)) == xls.SIGNATURE


@contextmanager
def _surveys(path: Path) -> Iterator[_Surveys]:
    """By the sheet's name. An xls file has none, though it may pass for an archive by the theme within it."""
    if _is_xls(path) or not zipfile.is_zipfile(path):
        yield {}
        return
    with zipfile.ZipFile(path) as archive:
        yield _archive_surveys(archive)


def _chosen_sheet(library: Any, book: Any, surveys: _Surveys, reading: Reading) -> str:
    def has_room_for_data(name: str) -> bool:
        """A cover or a sheet of notes has none for time, event and treatment."""
        if name in surveys:
            return surveys[name]().shorter_side >= 3
        sheet = _sheet(book, name)
        return bool(min(sheet.width, sheet.height) >= 3)

    names, likely = list(book.sheet_names), None
    if reading.sheet is None:
        visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == library.SheetVisibleEnum.Visible]
        likely = (list(filter(has_room_for_data, visible)) if len(visible) > 1 else []) or visible[:1]
    return str(names[choose(names, reading.sheet, "sheet", likely)])


def _sheet(book: Any, name: str) -> Any:
    """From 0.12 on, python-calamine warns unless it is told whether merged cells are wanted."""
    asks = "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters
    return book.get_sheet_by_name(name, **({"load_merged_cells": False} if asks else {}))


def _rows_and_faults(path: Path, reading: Reading) -> tuple[list[list[Any]], Faults]:
    """In the rows, the faults are blank."""
    library = optional_reader("python_calamine")
    with _surveys(path) as surveys, open(path, "rb") as file:
        try:
            book = library.CalamineWorkbook.from_filelike(file)
        except library.CalamineError:
            if _is_xls(path) and xls.is_encrypted(path):
                raise DataError("it is protected by a password; save a copy without one") from None
            raise
        name = _chosen_sheet(library, book, surveys, reading)
        survey = surveys.get(name, Survey)()
    _check_sizes({name: survey})
    faults = xls.faults(path, book.sheet_names.index(name)) if _is_xls(path) else survey.faults
    rows = _sheet(book, name).to_python(skip_empty_area=False)
    if survey.has_iso_durations:
        rows = [list(map(from_iso, row)) for row in rows]
    for line, column in faults:
        # Some programs store a fault as 0.
        with suppress(IndexError):
            rows[line - 1][column - 1] = ""
    return rows, faults


def read(path: Path, reading: Reading) -> pd.DataFrame:
    rows, faults = _rows_and_faults(path, reading)
    header = find_header(rows[: LINES_SEARCHED + (reading.header or 0)], reading)
    names = [plain(name) for name in rows[header.names]]
    body = np.array(rows[header.body :], object).reshape(-1, len(names))
    grid = Grid([Cells.of_values(column) for column in body.T], np.arange(header.body + 1, len(rows) + 1))
    grid = cells.data_rows(names, grid.take(~grid.blank_rows()))
    if faults := {place: text for place, text in faults.items() if place[0] > header.body}:
        grid = with_faults(names, grid, faults, reading)
    return cells.to_frame(names, grid, reading.chosen(column_names(names), len(grid.lines)), reading, None)
