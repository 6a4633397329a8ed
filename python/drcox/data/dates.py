"""Dates, and the times that they stand for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox._types import Array
from drcox.data.columns import Column

_TIME_OF_DAY = r"[T :]\d{1,2}:\d{2}(:\d{2}([.,]\d+)?)?\s*(Z|[+-]\d{2}:?\d{2}|[AaPp][Mm])?$"
# Any run of separators has become one space by the time that these are tried.
_CLEAR_FORMATS = ("%Y %m %d", "%d%b%Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_WAY_OUT = "write dates in full, as in 2020-04-28"


def calendar_days(moments: pd.Series) -> Array:
    """The local date of each moment, counted in days from 1970; NaN where it is missing."""
    local = moments.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
    return np.where(np.isnat(local), np.nan, local.astype(float))


def _read_as(texts: pd.Series, pattern: str) -> Array:
    return calendar_days(pd.to_datetime(texts, format=pattern, errors="coerce"))


def _by_row(column: Column, by_level: Array) -> Array:
    return np.asarray(np.append(by_level, np.nan)[column.values.codes])


def _readings(column: Column) -> tuple[Array, Array]:
    """Each row's text as a day: if the day comes before the month, and if the month comes first."""
    texts = pd.Series(column.values.categories, dtype=object).astype(str)
    texts = texts.str.replace(_TIME_OF_DAY, "", regex=True).str.replace(r"[-/.,\s]+", " ", regex=True)
    clear = np.fmax.reduce([_read_as(texts, pattern) for pattern in _CLEAR_FORMATS])
    day_first = np.fmax(clear, _read_as(texts, "%d %m %Y"))
    month_first = np.fmax(clear, _read_as(texts, "%m %d %Y"))
    return _by_row(column, day_first), _by_row(column, month_first)


def _days_from_text(column: Column) -> Array:
    day_first, month_first = _readings(column)
    is_given = ~column.missing()
    column.refuse(is_given & np.isnan(day_first) & np.isnan(month_first), "has text that is no whole date", _WAY_OUT)
    not_day_first = is_given & np.isnan(day_first)
    not_month_first = is_given & np.isnan(month_first)
    if not_day_first.any() and not_month_first.any():
        column.refuse(not_day_first, "has the day first in some dates, and the month first", _WAY_OUT)
    if not_day_first.any():
        return month_first
    if not not_month_first.any():
        column.refuse(is_given & (day_first != month_first), "has an ambiguous date, day or month first,", _WAY_OUT)
    return day_first


def holds_dates(column: Column) -> bool:
    if column.is_numeric or column.numeric_share() > 0.5:
        return column.is_date
    return not np.isnan(np.fmax(*_readings(column))).all()


def _days(column: Column) -> Array:
    return np.asarray(column.values) if column.is_date else _days_from_text(column)


def read_origin(column: Column) -> Column:
    if not holds_dates(column):
        raise DataError(f"{column} must hold dates, such as 2020-04-28; if the times are numbers, leave origin out")
    return replace(column, values=_days(column), is_date=True)


def as_times(column: Column, origin: Array | None) -> Column:
    """Dates as date - origin + 1, and numbers as they are. `origin` has a day for each row."""
    if not holds_dates(column):
        return column
    if origin is None:
        raise DataError(
            f"{column} holds dates; give numbers, such as the days from randomization, "
            "or name the column of dates to count from in origin"
        )
    times = _days(column) - origin + 1
    if column.role == "start":
        # A row holds on (start, stop], so one that starts at the origin must include day 1.
        times[times == 1] = 0.0
    elif column.role in ("time", "censor_at"):
        column_as_days = replace(column, values=times - 1)
        column_as_days.refuse(times < 1, "is some days before the origin", "correct those dates")
    return replace(column, values=times, is_date=False)
