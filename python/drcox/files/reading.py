"""Reading a table from a file."""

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
from drcox.files import arrow_tables, dataset_json, delimited, statistical, transport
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
        path = transport.chosen_member(path, reading.sheet, scratch)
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
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    exact_labels: bool = False,
    missing_words: str | Iterable[Any] | None = None,
    value_labels: bool = False,
    text: str | Iterable[str] | None = None,
    columns: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Parquet, SAS, Stata, SPSS, R or Dataset-JSON into a DataFrame, compressed or not.

    The format and its dialect are detected. Where a file is ambiguous, the error names the option that
    settles it. Text and Excel files are indexed by their line numbers, so that errors can point to them.

    Parameters
    ----------
    sheet : the worksheet, data set or file within an archive, by its name or its position from 0
    encoding : a text encoding, such as "cp1250"
    delimiter : the character between fields
    decimal : the decimal mark, "." or ","
    header : the line that holds the column names, counted from 1
    exact_labels : keep labels apart that differ only in letter case or spacing
    missing_words : the words or codes that mean missing, in the place of NA, N/A and the like; a blank always does
    value_labels : read the labelled codes of Stata or SPSS as categories
    text : the columns to keep as text, as they are written, so that 0001 keeps its zeros and 1.10 is not 1.1
    columns : the only ones to read, in this order. The limits on columns and cells count only them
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
