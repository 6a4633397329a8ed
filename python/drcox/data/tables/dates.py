"""Dates, however they are written, as calendar days."""

import re
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from drcox._types import Array
from drcox.data.tables.columns import Column

_TIME_OF_DAY = (
    r"(?:[T :]\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?|(?<=\d)T\d{2})"
    r"\s*(?:[AaPp][Mm])?\s*(?:[A-Z]{1,5}|\w+/\w+)?\s*(?:[+-]\d{2}(?::?\d{2})?)?$"
)
_CLOCK = (
    r"[T :](?P<hours>\d{1,2}):(?P<minutes>\d{2})(?::(?P<seconds>\d{2}(?:[.,]\d+)?))?\s*(?:(?P<half>[AaPp])[Mm])?\s*"
    r"(?:(?P<utc>Z|UTC|GMT)|[A-Z]{1,5}|\w+/\w+)?\s*(?:(?P<sign>[+-])(?P<zone_hours>\d{2}):?(?P<zone_minutes>\d{2})?)?$"
)
_FIELDS = re.compile(r"([0-9]+|[a-z]+)[-/.,\s]*" * 3)
_COMPACT = re.compile(r"(19[0-9]{2}|2[0-9]{3}|9999)([0-9]{2})([0-9]{2})")
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, None)}
# A year of two digits is one of the hundred from here on.
_FIRST_SHORT_YEAR = 1950
_WAY_OUT = "write dates in full, as in 2020-04-28"


def day_of(moment: date) -> float:
    """Counted from 1970."""
    return float((moment - date(1970, 1, 1)).days)


NO_END = day_of(date(9000, 1, 1))
"""Databases write 9999-12-31, or a date near it, for what has not happened."""


def calendar_days(moments: pd.Series) -> Array:
    """The local date of each moment, counted in days from 1970; NaN where it is missing."""
    local = moments.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
    return np.where(np.isnat(local), np.nan, local.astype(float))


def instants_of(moments: pd.Series) -> Array | None:
    """Days from 1970 with their fractions, in UTC if there is a zone. `None` if all are at midnight."""
    local = moments.dt.tz_localize(None).to_numpy()
    if not np.any(local > local.astype("datetime64[D]")):
        return None
    universal = local if moments.dt.tz is None else moments.dt.tz_convert(None).to_numpy()
    return np.asarray((universal.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D"))


class _Readings(NamedTuple):
    """The day that a text stands for, under each order of its fields; NaN if that gives no date."""

    day_first: float
    month_first: float
    year_first: float
    """Only where the year has two digits and the month is a number, as in 23/04/28."""


def _day(year: str, month: str, day: str) -> float:
    if len(year) not in (2, 4) or len(day) > 2:
        return np.nan
    try:
        full_year = int(year) if len(year) == 4 else _FIRST_SHORT_YEAR + (int(year) - _FIRST_SHORT_YEAR) % 100
        return day_of(date(full_year, _MONTHS.get(month) or int(month), int(day)))
    except (ValueError, OverflowError):
        return np.nan


def _readings_of(text: str) -> _Readings:
    if text.isdigit():
        fields = _COMPACT.fullmatch(text)
    else:
        fields = _FIELDS.fullmatch(text) if len(re.findall(r"[0-9]+|[a-z]+", text)) == 3 else None
    if fields is None:
        return _Readings(np.nan, np.nan, np.nan)
    first, second, third = fields.groups()
    if first in _MONTHS:
        day = _day(third, first, second)
    elif len(first) == 4:
        day = _day(first, second, third)
    elif second in _MONTHS:
        day = _day(third, second, first)
    else:
        year_first = _day(first, second, third) if len(third) == 2 else np.nan
        return _Readings(_day(third, second, first), _day(third, first, second), year_first)
    return _Readings(day, day, np.nan)


class _Parsed(NamedTuple):
    codes: Array
    """By row: its distinct text, or -1."""
    readings: Array
    """Distinct texts × the orders of `_Readings`."""

    @classmethod
    def of(cls, column: Column) -> "_Parsed":
        level_of_row, levels = column.levels()
        texts = pd.Series(levels, dtype=object).astype(str).str.removesuffix(".0")
        text_of_level, distinct = pd.factorize(texts.str.replace(_TIME_OF_DAY, "", regex=True).str.lower())
        readings = np.array([_readings_of(text.strip()) for text in distinct]).reshape(-1, 3)
        return cls(np.append(text_of_level, -1)[level_of_row], readings)

    @property
    def is_date(self) -> Array:
        return np.asarray(~np.isnan(self.readings).all(axis=1))

    def by_row(self, by_text: Array, blank: float | bool) -> Array:
        return np.asarray(np.append(by_text, blank)[self.codes])


def holds_dates(column: Column) -> bool:
    """As a date type or as text."""
    if column.is_numeric or column.numeric_share() > 0.5:
        return column.is_date
    return bool(_Parsed.of(column).is_date.any())


def holds_compact_dates(column: Column) -> bool:
    """Such as 20200428. Those are dates only beside an origin."""
    if column.has_own_unit or (column.is_numeric and not np.any((column.values > 19e6) & (column.values < 3e7))):
        return False
    is_date = _Parsed.of(column).is_date
    return bool(is_date.any() and is_date.mean() >= 0.5)


def _refuse_a_year_that_may_be_first(column: Column, parsed: _Parsed, days: Array) -> None:
    """23/04/28 is read with the year last, unless the other order fits too and gives a shorter study."""
    year_first = parsed.readings[parsed.is_date, 2]
    if not np.isnan(year_first).any() and not np.ptp(days[parsed.is_date]) <= np.ptp(year_first):
        column.refuse(~column.missing(), "has a year of two digits that may be first or last,", _WAY_OUT)


def read_days(column: Column) -> Array:
    """The calendar days of a column of dates. All its texts must have their fields in one order."""
    if column.is_date:
        return np.asarray(column.values)
    parsed = _Parsed.of(column)
    way_out = f"{_WAY_OUT}; {column.flag_advice}" if column.alias else _WAY_OUT
    column.refuse(parsed.by_row(~parsed.is_date, False), "has text that is no whole date", way_out)

    day_first, month_first, _ = parsed.readings.T
    not_day_first, not_month_first = parsed.is_date & np.isnan(day_first), parsed.is_date & np.isnan(month_first)
    days = month_first if not_day_first.any() else day_first
    _refuse_a_year_that_may_be_first(column, parsed, days)
    if not_day_first.any() and not_month_first.any():
        problem = "has the day first in some dates, and the month first"
        column.refuse(parsed.by_row(not_day_first, False), problem, _WAY_OUT)
    if not not_day_first.any() and not not_month_first.any():
        is_ambiguous = parsed.by_row(day_first != month_first, False)
        column.refuse(is_ambiguous, "has an ambiguous date, day or month first,", _WAY_OUT)
    return parsed.by_row(days, np.nan)


def with_clock_times(column: Column, days: Array) -> Column:
    """From a column of text and its calendar days. A zone counts if it is UTC or an offset from that.

    A date that has no clock time among those that do has a missing instant.
    """
    codes, levels = column.levels()
    texts = pd.Series(levels, dtype=object).astype(str)
    if not texts.str.contains(":", regex=False).any():
        return column
    found = texts.str.extract(_CLOCK)
    hours, minutes, seconds, zone_hours, zone_minutes = (
        pd.to_numeric(found[name].str.replace(",", ".")).fillna(0).to_numpy(float)
        for name in ("hours", "minutes", "seconds", "zone_hours", "zone_minutes")
    )
    half = found["half"].str.lower()
    hours = np.where(half.isna(), hours, hours % 12 + 12 * (half == "p"))
    clock_time = (3600 * hours + 60 * minutes + seconds) / 86_400
    offset = np.where(found["sign"] == "-", -1, 1) * (60 * zone_hours + zone_minutes) / 1440
    # Many programs write dates with a time of 0:00. A cutoff's is meant, since a date would count to its end.
    if not clock_time.any() and column.role != "cutoff":
        return column
    clock_time[found["hours"].isna()] = np.nan
    has_zone = bool(found[["utc", "sign"]].notna().any(axis=None))
    return replace(column, instants=days + np.append(clock_time - offset, np.nan)[codes], has_zone=has_zone)


def year_of(day: float) -> int:
    return date.fromordinal(int(day - day_of(date.min)) + 1).year
