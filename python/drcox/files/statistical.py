"""SAS, Stata and SPSS, through pyreadstat."""

import mmap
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
from drcox.files import encodings, time_formats, value_labels
from drcox.files.options import Reading, choose, optional_reader

READERS = {"SAS transport": "xport", "SAS": "sas7bdat", "Stata": "dta", "SPSS": "sav", "SPSS portable": "por"}

Reader = Callable[..., tuple[pd.DataFrame, Any]]
_RECORD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}(MEMBER |MEMBV8 ) HEADER RECORD!{7}")


def _iconv_name(encoding: str) -> str:
    """The library converts with iconv, which spells some names otherwise, and knows a few more."""
    name = encodings.python_name(encoding) or str(encoding)
    return {"mac-roman": "MACINTOSH"}.get(name, name.upper().replace("_", "-").replace("ISO8859", "ISO-8859"))


def _is_about_text(error: Exception) -> bool:
    return isinstance(error, UnicodeError) or "encoding" in str(error) or "byte sequence" in str(error)


def _unconverted(reader: Reader, reading: Reading) -> tuple[pd.DataFrame, Any]:
    """With dates and durations as the numbers that are stored."""
    described = reader(metadataonly=True)[1]
    names = described.column_names
    chosen = [names[place] for place in reading.chosen(names, described.number_rows or 0)]
    most_rows = min(limits.ROWS, limits.CELLS // max(1, len(chosen))) + 1
    frame, described = reader(
        row_limit=most_rows if described.number_rows is None else 0,
        disable_datetime_conversion=True,
        usecols=None if chosen == names else chosen,
    )
    return frame.iloc[:, reading.chosen(list(frame.columns), len(frame))].copy(deep=False), described


def _decoded(reader: Reader, kind: str, reading: Reading) -> tuple[pd.DataFrame, Any]:
    """With an encoding that works."""
    given = reading.encoding
    if kind == "SPSS portable":
        return _unconverted(reader, reading)
    for encoding in [None, "CP1252"] if given is None else [_iconv_name(given)]:
        try:
            found = _unconverted(partial(reader, encoding=encoding), reading)
        except Exception as error:
            if isinstance(error, DataError):
                raise
            if "unsupported character set" in str(error) and given is not None:
                raise encodings.unknown_encoding(given) from None
            if not _is_about_text(error):
                raise
            continue
        if encoding is not None and given is None:
            encodings.warn_of_guess()
        return found
    raise DataError(f"its text is not {given or 'UTF-8'}; name its encoding with encoding (--encoding), such as cp1250")


def _as_typed(values: pd.Series, kind: str, described: Any) -> Any:
    numbers = values.mask(values == SAS_ZERO, 0.0).to_numpy()
    if described.readstat_variable_types.get(values.name) == "float":
        return widened(numbers.astype(np.float32))
    length = described.variable_storage_width.get(values.name, 8)
    return untruncated(numbers, length) if kind.startswith("SAS") and 3 <= length < 8 else numbers


def read(path: Path, kind: str, reading: Reading) -> pd.DataFrame:
    reader = partial(getattr(optional_reader("pyreadstat"), f"read_{READERS[kind]}"), str(path))
    frame, described = _decoded(reader, kind, reading)
    numeric = [name for name, stored_as in described.readstat_variable_types.items() if stored_as != "string"]
    for name in numeric:
        # Whole numbers with gaps come as objects.
        if frame[name].dtype == object:
            frame[name] = frame[name].to_numpy(float, na_value=np.nan)
    formats = {name: described.original_variable_types.get(name) or "" for name in numeric}
    time_formats.convert(frame, kind, formats, reading)
    for name in frame.select_dtypes("float"):
        frame[name] = _as_typed(frame[name], kind, described)
    labels = {j: described.variable_value_labels.get(name, {}) for j, name in enumerate(frame.columns)}
    return value_labels.applied(frame, labels, reading)


def chosen_member(path: Path, wanted: str | int | None, scratch: Path) -> Path:
    """A transport file with just that data set. The reader would take a second one for rows of the first.

    Such a file is a run of 80-byte records.
    """
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        found = [(match.start(), match[1]) for match in _MEMBER.finditer(content) if match.start() % _RECORD == 0]
        if not found:
            return path
        # Two records on, "SAS" and its padding are followed by the name.
        lengths = {b"MEMBER ": 8, b"MEMBV8 ": 32}
        names = [content[at + 2 * _RECORD + 8 : at + 3 * _RECORD][: lengths[version]] for at, version in found]
        place = choose([name.decode("latin-1").strip(" \x00") for name in names], wanted, "data set")
        if len(found) == 1:
            return path
        starts = [*(at for at, _ in found), len(content)]
        target = scratch / "member.xpt"
        target.write_bytes(content[: starts[0]] + content[starts[place] : starts[place + 1]])
    return target
