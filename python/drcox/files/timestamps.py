"""Timestamps and durations, as statistical packages and spreadsheets store them.

A package counts seconds since 1970. A sheet's durations pass for times of day until they reach 24 hours.
"""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from drcox._types import Array

DAY = 86_400
# Longer durations overflow a count of nanoseconds.
_LONGEST_SECONDS = 9e9
_ISO = re.compile(r"(-?)P(?:(\d{1,6})D)?T(?=\d)(?:(\d{1,7})H)?(?:(\d{1,9})M)?(?:(\d{1,11}(?:\.\d+)?)S)?")
# Excel's day 1 is 1 January 1900, and it counts a 29 February after this day.
_DAY_0, _BEFORE_THE_LEAP = datetime.datetime(1899, 12, 31), datetime.datetime(1900, 2, 28)


def seconds_of(day: datetime.date) -> int:
    return (day - datetime.date(1970, 1, 1)).days * DAY


_FIRST = seconds_of(datetime.date.min)
_END = seconds_of(datetime.date.max) + DAY


def are_impossible(seconds: Array) -> Array:
    """Outside the years 1 to 9999."""
    return np.asarray((seconds < _FIRST) | (seconds >= _END))


def datetimes_of(seconds: Array) -> Array:
    """To the microsecond, since nanoseconds reach only to 2262. NaT where a count is missing or impossible."""
    is_known = ~np.isnan(seconds) & ~are_impossible(seconds)
    whole, fraction = np.divmod(np.where(is_known, seconds, 0), 1)
    microseconds = whole.astype(np.int64) * 10**6 + np.rint(fraction * 10**6).astype(np.int64)
    return np.where(is_known, microseconds.astype("datetime64[us]"), np.datetime64("NaT", "us"))


def dates_of(seconds: Array) -> Array:
    """Python's dates, with NaN where a count is missing or impossible."""
    codes, distinct = pd.factorize(datetimes_of(seconds).astype("datetime64[D]").view(np.int64))
    dates = [np.nan if day is None else day for day in distinct.view("datetime64[D]").tolist()]
    return np.asarray(np.array(dates, object)[codes])


def durations_of(seconds: Array) -> Any:
    if np.any(np.abs(seconds) > _LONGEST_SECONDS):
        return seconds.clip(-9e18, 9e18).astype("timedelta64[s]")
    return pd.to_timedelta(seconds, "s")


def with_impossible_as_text(converted: Any, seconds: Array, stored: Array) -> Any:
    """A date that cannot be is spelt out, so that it is refused by its row if the column is used."""
    is_impossible = are_impossible(seconds)
    if not is_impossible.any():
        return converted
    texts = np.array([np.nan if pd.isna(each) else str(each)[:10] for each in converted], object)
    texts[is_impossible] = [f"impossible date ({value:g})" for value in stored[is_impossible]]
    return texts


def from_iso(cell: Any) -> Any:
    """OpenDocument writes 29½ hours as PT29H30M00S. Any other cell stays as it is."""
    if not (isinstance(cell, str) and (found := _ISO.fullmatch(cell))):
        return cell
    days, hours, minutes, seconds = (float(part or 0) for part in found.groups()[1:])
    length = datetime.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    return -length if found[1] else length


def _duration(cell: Any) -> Any:
    if isinstance(cell, datetime.time):
        return datetime.datetime.combine(_DAY_0, cell) - _DAY_0
    if isinstance(cell, datetime.date):
        moment = cell if isinstance(cell, datetime.datetime) else datetime.datetime.combine(cell, datetime.time())
        if _DAY_0 <= moment < _BEFORE_THE_LEAP:
            return moment - _DAY_0
    return cell


def with_durations(cells: list[Any]) -> list[Any]:
    """A column's cells as durations, if it has times of day among longer ones. Excel gives those as days of 1900."""
    kinds = set(map(type, cells))
    if datetime.time not in kinds or not kinds & {datetime.timedelta, datetime.date, datetime.datetime}:
        return cells
    durations = [_duration(cell) for cell in cells]
    return cells if any(isinstance(cell, datetime.date) for cell in durations) else durations
