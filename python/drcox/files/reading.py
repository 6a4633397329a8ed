"""Reading a table from a file."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from drcox import _limits as limits
from drcox._errors import DataError, DrcoxError
from drcox._options import check_choice, check_count, check_flag, one_or_several, shown, suggest
from drcox._types import FilePath
from drcox.files import arrow_tables, dataset_json, delimited, statistical
from drcox.files.formats import kind_of
from drcox.files.labels import plain_text, tidy
from drcox.files.options import FEWER_COLUMNS, SOURCE_FILE, Reading, SeveralTables, columns_named
from drcox.files.r import tables as r_tables
from drcox.files.unpacking import COMPRESSED, unpack
from drcox.files.workbooks import sheets

_WITH_SHEETS = ("Excel", "SAS transport", "R", "Dataset-JSON")
_MOST_LAYERS = 3


@contextmanager
def blamed_on(kind: str) -> Iterator[None]:
    try:
        yield
    except (DrcoxError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise
        what = f"compressed ({kind})" if kind in COMPRESSED else kind
        raise DataError(f"it is not a sound {what} file ({error}); export it again") from error


def _with_types(path: Path, kind: str, reading: Reading, scratch: Path) -> pd.DataFrame:
    """From a file that gives each column's type."""
    if kind == "Parquet":
        return arrow_tables.read_parquet(path, reading)
    if kind == "R":
        return r_tables.read(path, reading)
    if kind == "Dataset-JSON":
        return dataset_json.read(path, reading, scratch)
    if kind == "SAS transport":
        path = statistical.chosen_member(path, reading.sheet, scratch)
    return statistical.read(path, kind, reading)


def _read(path: Path, reading: Reading, scratch: Path) -> pd.DataFrame:
    for _ in range(1 + _MOST_LAYERS):
        if (kind := kind_of(path)) not in COMPRESSED:
            break
        with blamed_on(kind):
            path, sheet = unpack(path, kind, scratch, reading.sheet)
        reading = replace(reading, sheet=sheet)
    else:
        raise DataError("it is compressed many times over; unpack it first")
    if reading.sheet is not None and kind not in _WITH_SHEETS:
        raise DataError("it is not a workbook, so it has no sheets; leave the sheet option out")
    with blamed_on(kind):
        if kind == "text":
            return delimited.read(path, reading, scratch)
        if kind == "Excel":
            return sheets.read(path, reading)
        return tidy(_with_types(path, kind, reading, scratch), reading)


def _checked_words(words: Any) -> frozenset[str] | None:
    return None if words is None else frozenset(plain_text(word).strip().lower() for word in one_or_several(words))


def _checked_names(names: Any) -> tuple[str, ...]:
    return () if names is None else tuple(map(str, one_or_several(names)))


def checked_options(
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    exact_labels: bool = False,
    missing_words: Any = None,
    value_labels: bool = False,
    columns: Any = None,
    **others: Any,
) -> Reading:
    if columns is not None and not (columns := _checked_names(columns)):
        raise DataError("columns is empty; name those to read, or leave it out for all")
    return Reading(
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=None if decimal is None else check_choice("decimal", decimal, (".", ",")),
        header=None if header is None else check_count("header", header),
        exact_labels=check_flag("exact_labels", exact_labels),
        missing_words=_checked_words(missing_words),
        value_labels=check_flag("value_labels", value_labels),
        columns=columns,
        **others,
    )


def _table(file: Path, reading: Reading, required: Iterable[str]) -> pd.DataFrame:
    if not file.is_file():
        raise DataError("it is not a regular file" if file.exists() else "there is no such file; check the path")
    if not ((reading.columns or reading.may_be_used) and kind_of(file) == "Parquet"):
        limits.check(file.stat().st_size, limits.FILE_BYTES, "bytes", FEWER_COLUMNS)
    with tempfile.TemporaryDirectory(prefix="drcox-") as scratch:
        try:
            frame = _read(file, reading, Path(scratch))
        except SeveralTables as error:
            if reading.sheet is None:
                raise
            raise DataError(f"{shown(reading.sheet)} must be unpacked first, since {error}") from None
    if len(frame) == 0:
        raise DataError("it has no rows of data")
    for name in required:
        if not columns_named(list(frame.columns), name):
            where = "in the file" if reading.columns is None else "among columns"
            raise DataError(f"text column {shown(name)} is not {where}; {suggest(name, frame.columns)}")
    frame.attrs[SOURCE_FILE] = str(file.resolve())
    return frame


@contextmanager
def naming_the_file(path: str | os.PathLike[str]) -> Iterator[None]:
    failure = f"cannot read {os.fspath(path)!r}"
    try:
        yield
    except DrcoxError as error:
        raise DataError(f"{failure}: {error}") from error
    except OSError as error:
        raise DataError(f"{failure}: {error.strerror or error}") from error
    except MemoryError:
        raise DataError(f"{failure}: it does not fit in memory; {FEWER_COLUMNS}") from None


def read_table_keeping(path: str | os.PathLike[str], text_if_present: Iterable[str], **options: Any) -> pd.DataFrame:
    """`read_table`, with more columns to keep as text, which the file need not have, and any field of `Reading`."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_table takes the path of a file, not {type(path).__name__}")
    required = _checked_names(options.pop("text", None))
    reading = replace(checked_options(**options), text=required + _checked_names(text_if_present))
    with naming_the_file(path):
        return _table(Path(path).expanduser(), reading, required)


def read_table(
    path: FilePath,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    exact_labels: bool = False,
    missing_words: str | Iterable[str | float] | None = None,
    value_labels: bool = False,
    text: str | Iterable[str] | None = None,
    columns: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Parquet, SAS, Stata, SPSS, R or Dataset-JSON, compressed or not.

    The format and its dialect are detected. Where a file is ambiguous, the error names the option that settles it.
    Excel (xlsx, xlsb, xls), ods, SAS (xpt, sas7bdat), Stata and SPSS need the extra `[files]`. Any file may be
    inside gzip, zip, bzip2, xz or zstd.

    Parameters
    ----------
    path : path
        The file.
    sheet : str or int, optional
        The worksheet, data set or file within an archive, by its name or its position from 0. Without it, several that
        have data are refused.
    encoding : str, optional
        Such as "cp1250". A byte-order mark and UTF-16 are detected. Other text that is not UTF-8 is read as
        Windows-1252, with a warning.
    delimiter : str, optional
        The character between fields. Commas, semicolons, tabs, bars and spaces are detected.
    decimal : {".", ","}, optional
        The decimal mark. It and any thousands separator are detected from the column, or else from the others. A lone
        1,234 is a decimal if the delimiter suggests so, and is otherwise refused.
    header : int, optional
        The line of the column names, counted from 1. By default titles, `#` comments above the names, and empty rows
        and columns are passed over.
    exact_labels : bool, default False
        Keep labels apart that differ only in letter case or spaces. Otherwise they get the commonest spelling, with a
        warning.
    missing_words : str or list, optional
        The words or codes that mean missing, in any letter case. They replace NA, N/A, #N/A, #NULL!, NaN, null and a
        lone dot, so `[]` keeps a region called NA. A blank is always missing.
    value_labels : bool, default False
        Read the labelled codes of Stata, SPSS or R's haven as categories. Otherwise the codes are kept, with a warning
        if three or more are used as a number.
    text : str or list of str, optional
        The columns to keep as text, as they are written, so that 0001 keeps its zeros and 1.10 is not 1.1.
    columns : str or list of str, optional
        The only ones to read, in this order. The limits on columns and cells count only them.

    Returns
    -------
    pandas.DataFrame
        Text and Excel tables are indexed by line number, so that an error's row 12 is line 12 of the file.

    Notes
    -----
    **Rows.** Left out, with a warning, are a row of units or of other names beside the header, a repeated header, a
    comment among the rows, a note under the table, and a row with no value. Short rows, line breaks within cells and
    spaces as delimiters take a slower reader than Arrow's.

    **Missing values.** A code is missing in a column of any type, however it is spelt (-99.0), and a value label such
    as Refused stands for its code. A date such as 1900-01-01 may be listed too. Text with leading zeros (0099), and a
    date that SAS, Stata, SPSS or R stores as the code, are kept with a warning until they are listed as written. The
    user-missing codes of SPSS and haven are missing, and so, with a warning, are a sheet's #N/A and an infinite date in
    R. Any other error cell, or a formula that was never calculated, is text, with a warning. Words such as Unknown are
    kept; a warning or an error says so if they would pass for censoring or spoil a numeric column.

    **Types.** A column is numbers if every cell is one, and otherwise text; a covariate with over ten values such as
    "67 years" gets a warning. Whole numbers of 16 digits or more are kept exactly; if the file holds them as floats, an
    id, cluster or stratum gets a warning. A four-byte float means the decimal that was typed. A declared category stays
    one, in its owner's order or else sorted. pandas reads zero in a SAS transport file as 5.4e-79, which `SurvivalData`
    takes as zero too.

    **Dates.** Any date format of SAS, Stata or SPSS gives dates, but Stata's weeks, months, quarters and business days
    stay counts, with a warning. A date that cannot be is an error only if its column is used. A duration keeps its
    days, and all those of one file have one unit. If a file has only formats such as HOUR and MMSS, all under 24 hours,
    they stay the seconds that are stored (in Stata, milliseconds), with a warning.

    **R.** A timestamp keeps its time zone; one with none is read in this computer's, with a warning. difftime,
    lubridate's Period, Duration and Interval, and nanotime's nanoduration are durations. Unmarked text is read in the
    encoding that the file names, unless that is Western and the text is valid UTF-8. A workspace's models and functions
    are passed over.

    Examples
    --------
    >>> import drcox, pathlib
    >>> _ = pathlib.Path("trial.csv").write_text("id;dose\\n007;1,5\\n008;NA\\n")
    >>> drcox.read_table("trial.csv", text=["id"]).to_dict("list")
    {'id': ['007', '008'], 'dose': [1.5, nan]}
    """
    return read_table_keeping(
        path,
        (),
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=header,
        exact_labels=exact_labels,
        missing_words=missing_words,
        value_labels=value_labels,
        text=text,
        columns=columns,
    )
