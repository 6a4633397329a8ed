"""Finding the user's `missing_words` among values of any type, so that -99 is missing however it is stored."""

import datetime
import re
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from drcox._decimals import EXACT_BELOW, has_long_numbers
from drcox._errors import DataWarning, Note, warn
from drcox._labels import folded
from drcox._options import listing, shown
from drcox._types import Array
from drcox.files.numbers import MINUS
from drcox.files.options import Reading

_CODE = re.compile(rf"[-+{MINUS}]?(([0-9]+([.,][0-9]*)?|[.,][0-9]+)(e[-+]?[0-9]+)?|inf)")
_PADDED = re.compile(rf"[-+{MINUS}]?0[0-9]")
_DATE = re.compile(r"\d{4}-\d{2}-\d{2}.*")
_DAY = re.compile(r"(\d{4})-(0[1-9]|1[0-2])-(\d{2})")
_CLOCK = re.compile(r"[ t:]\d{1,2}:\d{2}.*")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def _number(word: str) -> float | None:
    if not _CODE.fullmatch(word):
        return None
    plainly = word.replace(MINUS, "-").replace(",", ".")
    number = float(plainly)
    return int(plainly) if EXACT_BELOW <= abs(number) < np.inf and plainly.lstrip("+-").isdigit() else number


@lru_cache(maxsize=16)
def _codes(words: frozenset[str] | None) -> frozenset[float]:
    return frozenset(number for number in map(_number, words or ()) if number is not None)


@lru_cache(maxsize=16)
def _days(words: frozenset[str] | None) -> frozenset[str]:
    """The ways to write each listed day that can mean no other day."""
    spellings = set()
    for year, month, day in (found.groups() for found in map(_DAY.fullmatch, words or ()) if found):
        name = _MONTHS[int(month) - 1]
        spellings |= {between.join([year, month, day]) for between in "-/."}
        for own in (day, day.lstrip("0")):
            spellings |= {between.join([own, name, year]) for between in ("", "-", " ", "/")}
            if int(day) > len(_MONTHS) or day == month:
                orders = [pair for each in (month, month.lstrip("0")) for pair in ([own, each], [each, own])]
                spellings |= {between.join([*pair, year]) for pair in orders for between in "-/."}
    return frozenset(spellings)


def _is_listed_day(word: str, reading: Reading) -> bool:
    days = _days(reading.missing_words)
    return bool(days) and _CLOCK.sub("", word) in days


def are_codes(values: Array, reading: Reading) -> Array:
    """Of floats."""
    return np.isin(values, np.array(list(_codes(reading.missing_words)), float))


def is_missing(cell: Any, reading: Reading) -> bool:
    """Text with leading zeros is not the number, since 0099 may be a subject. A duration counts days."""
    words, codes = reading.missing_words or frozenset(), _codes(reading.missing_words)
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        word = cell.strip().lower()
        is_code = _number(word) in codes and not _PADDED.match(word)
        return word in words or folded(word) in words or is_code or _is_listed_day(word, reading)
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds() / 86_400 in codes
    if isinstance(cell, datetime.date):
        return str(cell)[:10] in words or str(cell)[:19] in words
    if isinstance(cell, bool) or not isinstance(cell, Real | Decimal):
        return False
    # A long whole number is compared exactly, and a decimal as the float that it is typed for.
    return cell in codes or (abs(float(cell)) < EXACT_BELOW and float(cell) in codes)


def _warn_of_kept(name: Any, kind: str, spellings: Iterable[str]) -> None:
    if found := sorted(set(spellings)):
        warn(
            Note(
                "missing-code-kept",
                f"column {shown(name)} has {kind} a code for missing, and kept them ({listing(found, 4)}); "
                "if they are missing, add them as they are written here to missing_words (--missing-words)",
            ),
            DataWarning,
        )


def labels_without_codes(name: str, cells: Array, reading: Reading) -> Array:
    """From a column's texts, in which the words themselves are NaN already."""
    if _days(reading.missing_words):
        is_day = [isinstance(cell, str) and _is_listed_day(cell.strip().lower(), reading) for cell in cells]
        cells = np.where(is_day, np.nan, cells)
    if not (codes := _codes(reading.missing_words)):
        return cells
    places = [place for place, cell in enumerate(cells) if isinstance(cell, str) and _number(cell.lower()) in codes]
    is_code = np.array([is_missing(cells[place], reading) for place in places], bool)
    if folded(name) not in map(folded, reading.text):
        _warn_of_kept(name, "texts that, but for their leading zeros, are", cells[places][~is_code])
    cells = cells.copy()
    cells[np.array(places, int)[is_code]] = np.nan
    return cells


def _missing_rows(column: pd.Series, reading: Reading) -> Array:
    kind, words = column.dtype.kind, reading.missing_words or ()
    if kind == "f" or (kind in "iu" and not has_long_numbers(column.array)):
        return are_codes(column.to_numpy(float, na_value=np.nan), reading)
    if kind == "M" and not any(map(_DATE.fullmatch, words)):
        return np.zeros(len(column), bool)
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        # Some cells are lists.
        codes, distinct = np.arange(len(column)), column
    return np.asarray(np.array([*(is_missing(cell, reading) for cell in distinct), False])[codes])


def without_codes(column: pd.Series, reading: Reading) -> pd.Series:
    """For a column of any type but text and categories."""
    if not reading.missing_words or not (rows := _missing_rows(column, reading)).any():
        return column
    if column.dtype.kind in "iu" and has_long_numbers(column.array[~rows]):
        column = column.convert_dtypes()
    return column.mask(rows)


def times_without_codes(name: Any, times: Any, stored: Array, reading: Reading) -> Any:
    """For dates or durations that a file stores as numbers. In SAS, -99 is also a real day of 1959, so that stays."""
    if not (is_code := are_codes(stored, reading)).any():
        return times
    column = pd.Series(times)
    written = column[is_code].astype(str)
    is_date = written.str.fullmatch(_DATE.pattern).to_numpy(bool, na_value=False)
    kept = (day for day in written[is_date].str[:10].unique() if not is_missing(day, reading))
    _warn_of_kept(name, "dates that are stored as", kept)
    is_code[is_code] = ~is_date
    return column.mask(is_code).array
