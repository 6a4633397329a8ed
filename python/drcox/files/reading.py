"""Reading a table from a file."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from drcox import _limits as limits
from drcox._errors import DataError, DrcoxError
from drcox._options import check_choice, check_count, check_flag
from drcox.files import binary, delimited
from drcox.files.cells import Reading
from drcox.files.labels import tidy

# The key of `DataFrame.attrs` that holds the path, so that no output is written over it.
SOURCE_FILE = "drcox_file"

_SIGNATURES = {
    b"PAR1": "parquet",
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
    b"HEADER RECORD*******LIB": "xport",
    b"\x00" * 12 + b"\xc2\xea\x81\x60": "sas7bdat",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
}
_EXTENSIONS = {
    ".parquet": "parquet", ".xlsx": "excel", ".xpt": "xport", ".sas7bdat": "sas7bdat",
    ".dta": "dta", ".sav": "sav", ".por": "por",
}  # fmt: skip
_COMPRESSED = (b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"BZh9")


def _kind(path: Path) -> str:
    """The format, by the file's first bytes and failing that by its extension."""
    with open(path, "rb") as file:
        start = file.read(32)
    if not start:
        raise DataError("the file is empty")
    if start.startswith(_COMPRESSED):
        raise DataError("the file is compressed; unpack it first")
    signed = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), None)
    return signed or _EXTENSIONS.get(path.suffix.lower(), "text")


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    exact_labels: bool = False,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Parquet, SAS, Stata or SPSS into a DataFrame.

    The format and its dialect are detected. Where a file is ambiguous, the error names the option that
    settles it. Text and Excel files are indexed by their line numbers, so that errors can point to them.

    Parameters
    ----------
    sheet : the worksheet's name, or its position from 0
    encoding : a text encoding, such as "cp1250"
    delimiter : the character between fields
    decimal : the decimal mark, "." or ","
    header : the line that holds the column names, counted from 1
    exact_labels : keep labels apart that differ only in letter case or spacing
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_table takes the path of a file, not {type(path).__name__}")
    reading = Reading(
        sheet,
        encoding,
        delimiter,
        None if decimal is None else check_choice("decimal", decimal, (".", ",")),
        None if header is None else check_count("header", header),
    )
    file, name = Path(path).expanduser(), os.fspath(path)
    try:
        if not file.is_file():
            raise DataError("it is not a regular file" if file.exists() else "there is no such file; check the path")
        limits.check(file.stat().st_size, limits.FILE_BYTES, "bytes", "keep only the columns that you need")
        kind = _kind(file)
        if sheet is not None and kind != "excel":
            raise DataError("it is not a workbook, so it has no sheets; leave the sheet option out")
        frame: Any = delimited.read(file, reading) if kind == "text" else binary.read(file, kind, reading)
    except DrcoxError as error:
        raise DataError(f"cannot read {name!r}: {error}") from error
    except OSError as error:
        raise DataError(f"cannot read {name!r}: {error.strerror or error}") from error
    except MemoryError:
        raise DataError(
            f"cannot read {name!r}: it does not fit in memory; keep only the columns that you need"
        ) from None
    if len(frame) == 0:
        raise DataError(f"cannot read {name!r}: it has no rows of data")
    frame = tidy(frame, check_flag("exact_labels", exact_labels))
    frame.attrs[SOURCE_FILE] = str(file.resolve())
    return frame
