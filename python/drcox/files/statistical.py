"""SAS, Stata and SPSS, through pyreadstat."""

import datetime
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._decimals import untruncated, widened
from drcox._errors import DataError
from drcox._labels import SAS_ZERO
from drcox.files import encodings, value_labels
from drcox.files.options import Reading, check_shape, optional_reader

READERS = {"SAS transport": "xport", "SAS": "sas7bdat", "Stata": "dta", "SPSS": "sav", "SPSS portable": "por"}
_DAY = 86_400
# What the library raises for a date or a duration that Python's types cannot hold.
_OUT_OF_RANGE = (OverflowError, ValueError)

Reader = Callable[..., tuple[pd.DataFrame, Any]]


def _iconv_name(encoding: str) -> str:
    """The library converts with iconv, which spells some names otherwise, and knows a few more."""
    name = encodings.python_name(encoding) or str(encoding)
    return {"mac-roman": "MACINTOSH"}.get(name, name.upper().replace("_", "-").replace("ISO8859", "ISO-8859"))


def _is_about_text(error: Exception) -> bool:
    return isinstance(error, UnicodeError) or "encoding" in str(error) or "byte sequence" in str(error)


def _unconverted(reader: Reader) -> tuple[pd.DataFrame, Any]:
    """With dates and durations as the numbers that are stored."""
    described = reader(metadataonly=True)[1]
    check_shape(described.number_rows or 0, described.number_columns)
    most_rows = min(limits.ROWS, limits.CELLS // max(1, described.number_columns)) + 1
    frame, described = reader(
        row_limit=most_rows if described.number_rows is None else 0, disable_datetime_conversion=True
    )
    check_shape(*frame.shape)
    return frame, described


def _decoded(reader: Reader, kind: str, given: str | None) -> tuple[Reader, pd.DataFrame, Any]:
    """The reader with an encoding that works, and what it read."""
    if kind == "SPSS portable":
        return reader, *_unconverted(reader)
    for encoding in [None, "CP1252"] if given is None else [_iconv_name(given)]:
        try:
            found = _unconverted(partial(reader, encoding=encoding))
        except Exception as error:
            if "unsupported character set" in str(error) and given is not None:
                raise encodings.unknown_encoding(given) from None
            if not _is_about_text(error):
                raise
            continue
        if encoding is not None and given is None:
            encodings.warn_of_guess()
        return partial(reader, encoding=encoding), *found
    raise DataError(f"its text is not {given or 'UTF-8'}; name its encoding with encoding (--encoding), such as cp1250")


def _is_duration(written_as: str) -> bool:
    return re.match(r"[DM]?TIME|HHMM|MMSS|HOUR|TOD|[EB]8601TM|IS8601TM|%tcHH", written_as) is not None


def _dates_as_text(stored: pd.Series, kind: str, written_as: str) -> pd.Series:
    """A date that cannot be is spelt out, so that it is refused by its row if the column is used."""
    if kind.startswith("SPSS"):
        epoch, units_a_day = datetime.date(1582, 10, 14), _DAY
    elif kind == "Stata":
        epoch, units_a_day = datetime.date(1960, 1, 1), 1000 * _DAY if written_as.lower().startswith("%tc") else 1
    else:
        epoch, units_a_day = datetime.date(1960, 1, 1), _DAY if re.search("DT|DATETIME|DATEAMPM", written_as) else 1

    def text(value: float) -> str:
        try:
            return (epoch + datetime.timedelta(days=value // units_a_day)).isoformat()
        except _OUT_OF_RANGE:
            return f"impossible date ({value:g})"

    return stored.map(text, na_action="ignore")


def _converted(reader: Reader, names: list[str]) -> dict[str, pd.Series]:
    """These columns as the library converts them, but for those that it cannot."""
    try:
        return dict(reader(usecols=names)[0].items()) if names else {}
    except _OUT_OF_RANGE:
        half = len(names) // 2
        return _converted(reader, names[:half]) | _converted(reader, names[half:]) if half else {}


def _with_times(frame: pd.DataFrame, reader: Reader, kind: str, formats: dict[str, str]) -> None:
    plain_format = r"|NULL|(F|N|BEST|COMMA|DOLLAR|Z|E)?[\d.]*|%-?[\d.,]*[gfe]c?"
    names = [name for name in frame.select_dtypes("number") if not re.fullmatch(plain_format, formats.get(name) or "")]
    for name in [name for name in names if _is_duration(formats[name])]:
        seconds = frame[name] / (1000 if kind == "Stata" else 1)
        # The library would make a time of day of it, and lose the days.
        if formats[name].startswith("DTIME") or not seconds.dropna().between(0, _DAY, inclusive="left").all():
            frame[name] = pd.to_timedelta(seconds, "s") if seconds.abs().max() < 9e9 else seconds
            names.remove(name)
    converted = _converted(reader, names)
    for name in names:
        frame[name] = converted[name] if name in converted else _dates_as_text(frame[name], kind, formats[name])


def _as_typed(values: pd.Series, kind: str, described: Any) -> Any:
    numbers = values.mask(values == SAS_ZERO, 0.0).to_numpy()
    if described.readstat_variable_types.get(values.name) == "float":
        return widened(numbers.astype(np.float32))
    length = described.variable_storage_width.get(values.name, 8)
    return untruncated(numbers, length) if kind.startswith("SAS") and 3 <= length < 8 else numbers


def read(path: Path, kind: str, reading: Reading) -> pd.DataFrame:
    reader = partial(getattr(optional_reader("pyreadstat"), f"read_{READERS[kind]}"), str(path))
    decoding, frame, described = _decoded(reader, kind, reading.encoding)
    _with_times(frame, decoding, kind, described.original_variable_types)
    for name in frame.select_dtypes("float"):
        frame[name] = _as_typed(frame[name], kind, described)
    return value_labels.applied(frame, described.variable_value_labels, reading)
