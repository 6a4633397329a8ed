"""Excel, Parquet, SAS, Stata and SPSS, through the readers of the extra `files`."""

import importlib
import re
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from drcox import _limits as limits
from drcox._errors import DataError, DrcoxError
from drcox._labels import SAS_ZERO, find_label, plain
from drcox._options import listing, shown, suggest
from drcox.files import cells
from drcox.files.cells import Reading

_NAMES = {
    "excel": "Excel",
    "parquet": "Parquet",
    "xport": "SAS transport",
    "sas7bdat": "SAS",
    "dta": "Stata",
    "sav": "SPSS",
    "por": "SPSS",
}


def _library(module: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(
            f"{_NAMES[kind]} files need the extra drcox[files]; in a clone, run: pip install '.[files]'"
        ) from error


def _check_shape(rows: int, columns: int) -> None:
    limits.check_rows(rows)
    limits.check(columns, limits.FILE_COLUMNS, "columns", "keep only the columns that you need")
    limits.check(rows * columns, limits.CELLS, "cells", "keep only the columns that you need")


def _parquet(path: Path) -> pd.DataFrame:
    with _library("pyarrow.parquet", "parquet").ParquetFile(path) as file:
        _check_shape(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    return frame.reset_index() if any(name is not None for name in frame.index.names) else frame


def _check_workbook(path: Path) -> None:
    """The reader lays a sheet out in full, so its size is checked first."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.check(unpacked, limits.FILE_BYTES // 2, "bytes, once unpacked,", "save the sheet as CSV or Parquet")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/sheet"):
                with archive.open(name) as sheet:
                    extent = re.search(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"', sheet.read(4096))
                if extent:
                    width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(extent[1])))
                    limits.check(
                        width * int(extent[2]),
                        limits.CELLS // 8,
                        "cells in a sheet",
                        "clear what lies outside the table",
                    )


def _excel(path: Path, reading: Reading) -> pd.DataFrame:
    library = _library("python_calamine", "excel")
    _check_workbook(path)
    with open(path, "rb") as file:
        book = library.CalamineWorkbook.from_filelike(file)
    names = list(book.sheet_names)
    if reading.sheet is None:
        visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == library.SheetVisibleEnum.Visible]
        sheets = {name: book.get_sheet_by_name(name) for name in visible}
        # A cover or a sheet of notes has no room for time, event and treatment.
        chosen = [name for name, sheet in sheets.items() if sheet.width >= 3 and sheet.height >= 3] or visible[:1]
        if len(chosen) != 1:
            raise DataError(f"it has several sheets with data ({listing(chosen)}); choose one with sheet (--sheet)")
    elif isinstance(reading.sheet, int) and 0 <= reading.sheet < len(names):
        chosen = [names[reading.sheet]]
    elif not (chosen := [names[i] for i in find_label(names, reading.sheet)]):
        raise DataError(f"it has no sheet {shown(reading.sheet)}; {suggest(reading.sheet, names)}")
    rows = book.get_sheet_by_name(chosen[0]).to_python(skip_empty_area=False)
    header = cells.find_header(rows[: cells.LINES_SEARCHED + (reading.header or 0)], reading.header)
    body = pd.DataFrame(rows[header + 1 :], range(header + 2, len(rows) + 1), range(len(rows[header])), dtype=object)
    return cells.to_frame([plain(name) for name in rows[header]], body, reading.decimal, None)


def _statistical(path: Path, kind: str, reading: Reading) -> pd.DataFrame:
    reader = getattr(_library("pyreadstat", kind), f"read_{kind}")
    options: dict[str, Any] = {} if kind == "por" else {"encoding": reading.encoding}
    described = reader(str(path), metadataonly=True, **options)[1]
    _check_shape(described.number_rows or 0, described.number_columns)
    try:
        frame, described = reader(
            str(path), row_limit=limits.ROWS + 1 if described.number_rows is None else 0, **options
        )
    except UnicodeDecodeError as error:
        raise DataError(
            "its text is not UTF-8; name its encoding with encoding (--encoding), such as cp1252"
        ) from error
    _check_shape(*frame.shape)
    for name in frame.select_dtypes("float"):
        frame[name] = frame[name].mask(frame[name] == SAS_ZERO, 0.0)
    return frame


def read(path: Path, kind: str, reading: Reading) -> pd.DataFrame:
    try:
        if kind == "excel":
            return _excel(path, reading)
        return _parquet(path) if kind == "parquet" else _statistical(path, kind, reading)
    except (DrcoxError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"it is not a sound {_NAMES[kind]} file ({error}); export it again") from error
