"""R's dates, moments and differences of time."""

import time
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataWarning, Note, warn
from drcox._options import shown
from drcox._types import Array
from drcox.files import timestamps
from drcox.files.timestamps import DAY

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": DAY, "weeks": 7 * DAY}
PERIOD_SLOTS = {"minute": 60, "hour": 3600, "day": DAY, "month": 365.25 / 12 * DAY, "year": 365.25 * DAY}
"""Of lubridate's Period, with the seconds that its `time_length` gives each."""
# Clocks change on a quarter of an hour.
_QUARTER = 900


def _finite(name: str, stored: Array) -> Array:
    """The least or the greatest of no dates is infinite."""
    is_infinite = np.isinf(stored)
    if is_infinite.any():
        warn(
            Note("infinite-times", f"column {shown(name)}: read {is_infinite.sum():,} infinite time(s) as missing"),
            DataWarning,
        )
    return np.where(is_infinite, np.nan, stored)


def _naive(seconds: Array, stored: Array) -> Any:
    return timestamps.with_impossible_as_text(timestamps.datetimes_of(seconds), seconds, stored)


def _offset(seconds: float) -> int:
    try:
        return time.localtime(seconds).tm_gmtoff
    except (OSError, OverflowError, ValueError):
        return -time.timezone


def _on_local_clock(seconds: Array) -> Array:
    codes, quarters = pd.factorize(seconds // _QUARTER)
    offsets = [_offset(quarter * _QUARTER) for quarter in quarters.tolist()]
    return np.asarray(seconds + np.array([*offsets, 0])[codes])


def dates(name: str, days: Array) -> Any:
    return _naive(_finite(name, days) * DAY, days)


def differences(name: str, counts: Array, unit: str) -> Any:
    return timestamps.durations_of(_finite(name, counts) * _SECONDS[unit])


def zoned_moments(name: str, stored: Array, zone: str) -> Any:
    """A POSIXct. R shows one with no zone in that of the computer, and one with an unknown zone in UTC."""
    seconds = _finite(name, stored)
    if not zone:
        if not np.isnan(seconds).all():
            warn(
                Note(
                    "time-zone",
                    f"column {shown(name)} has no time zone, so it is read in this computer's ({time.tzname[0]}); if "
                    "it was made in another, its dates may be a day off: in R, set its attribute tzone to that zone",
                ),
                DataWarning,
            )
        return _naive(_on_local_clock(seconds), stored)
    universal = pd.DatetimeIndex(timestamps.datetimes_of(seconds), tz="UTC")
    try:
        zoned = universal.tz_convert(zone)
    except (KeyError, ValueError):
        warn(
            Note(
                "time-zone",
                f"column {shown(name)} has the unknown time zone {zone!r}, so it is read in UTC; "
                "in R, set its attribute tzone to a name such as 'Europe/Berlin'",
            ),
            DataWarning,
        )
        zoned = universal
    return timestamps.with_impossible_as_text(zoned, seconds, stored)


def clock_readings(name: str, fields: list[Array]) -> Any:
    """A POSIXlt, which holds what the calendar and the clock showed in its own zone."""
    second, minute, hour, day, month, year = fields
    months = 12 * (year - 70) + month
    first_days = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]").astype("datetime64[D]").astype(float)
    days = np.where(np.isnan(months), np.nan, first_days + day - 1)
    seconds = _finite(name, days * DAY + 3600 * hour + 60 * minute + second)
    return _naive(seconds, seconds)
