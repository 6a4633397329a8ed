"""From counts of seconds since 1970, as statistical packages store them, to dates and moments."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from drcox._types import Array

DAY = 86_400
# Longer durations overflow a count of nanoseconds.
_LONGEST_SECONDS = 9e9


def seconds_of(day: datetime.date) -> int:
    return (day - datetime.date(1970, 1, 1)).days * DAY


_FIRST = seconds_of(datetime.date.min)
_END = seconds_of(datetime.date.max) + DAY


def are_impossible(seconds: Array) -> Array:
    """Outside the years 1 to 9999."""
    return np.asarray((seconds < _FIRST) | (seconds >= _END))


def moments_of(seconds: Array) -> Array:
    """To the microsecond, since nanoseconds reach only to 2262. NaT where a count is missing or impossible."""
    is_known = ~np.isnan(seconds) & ~are_impossible(seconds)
    whole, fraction = np.divmod(np.where(is_known, seconds, 0), 1)
    microseconds = whole.astype(np.int64) * 10**6 + np.rint(fraction * 10**6).astype(np.int64)
    return np.where(is_known, microseconds.astype("datetime64[us]"), np.datetime64("NaT", "us"))


def dates_of(seconds: Array) -> Array:
    """Python's dates, with NaN where a count is missing or impossible."""
    codes, distinct = pd.factorize(moments_of(seconds).astype("datetime64[D]").view(np.int64))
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
