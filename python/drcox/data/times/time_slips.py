"""The likely cause of times that cannot be right, with the setting that mends it."""

import re
from datetime import date
from itertools import permutations
from typing import NamedTuple

import numpy as np

from drcox._errors import Note
from drcox._options import shown
from drcox._types import Array
from drcox.data.tables import dates
from drcox.data.tables.columns import Column
from drcox.data.tables.units import CALENDAR_UNITS, DAYS_IN, Epoch, unit_named

_EPOCHS = {
    Epoch("days", date(1899, 12, 30)): "Excel",
    Epoch("days", date(1960, 1, 1)): "SAS or Stata",
    Epoch("days", date(1970, 1, 1)): "R",
    Epoch("seconds", date(1960, 1, 1)): "SAS",
    Epoch("seconds", date(1970, 1, 1)): "R or Unix",
    Epoch("seconds", date(1582, 10, 14)): "SPSS",
    Epoch("milliseconds", date(1960, 1, 1)): "Stata",
    Epoch("milliseconds", date(1970, 1, 1)): "JavaScript",
}
_STUDY_DAYS = (dates.day_of(date(1985, 1, 1)), dates.day_of(date(2050, 1, 1)))
LEAST_DATE = 5000
"""No date of a study is a smaller number than this, from any of the epochs."""
# What people divide days by, and the unit that they get.
_DIVISORS = {
    7: "weeks",
    **dict.fromkeys((30, 30.4, 30.41, 30.417, 30.42, 30.43, 30.437, 30.4375, 30.44, 30.5, 365 / 12), "months"),
    **dict.fromkeys((365.24 / 12, 365.2425 / 12), "months"),
    **dict.fromkeys((365, 365.24, 365.2422, 365.2425, 365.25), "years"),
}
_FEWEST_SPANS = 8
# Follow-up that is told in some unit lasts for more of it than this.
_FEW_UNITS = 10


class Mismatch(NamedTuple):
    """Two units: that of some column, and that of the follow-up."""

    own: str
    follow_up: str

    @property
    def ratio(self) -> float:
        """How many times too large the column's numbers are."""
        return DAYS_IN[self.follow_up] / DAYS_IN[self.own]


_MISMATCHES = [Mismatch(*pair) for pair in permutations(CALENDAR_UNITS, 2)]


def nearest_mismatch(shares: Array, stated: str | None = None) -> Mismatch | None:
    """From positive times as shares of their subjects' follow-up, whose unit may be `stated`.

    In one unit, the largest of those shares are near 1.
    """
    top = np.quantile(shares, 0.98)
    possible = [each for each in _MISMATCHES if stated in (None, each.follow_up)]
    nearest = min(possible, key=lambda each: abs(np.log(top / each.ratio)), default=None)
    return nearest if nearest and 0.5 < top / nearest.ratio < 1.5 else None


def _setting(column: Column, unit: str) -> str:
    is_visit = column.role == "visit time"
    return f"Visits(time_unit={unit!r})" if is_visit else f"time_unit={{{shown(column.name)}: {unit!r}}}"


def about_units(column: Column, time: Column, shares: Array, stated: str | None = None) -> str:
    """The end of a message."""
    if column.is_date and time.is_date:
        return "check that it is the right column, and that its years are right"
    found = nearest_mismatch(shares, stated) if len(shares) else None
    if found is None or (column.is_date and stated):
        return f"check that it holds times, in the unit of {time}, and if it has another, give both units in time_unit"
    ratio = f"the ratio is near {max(found.ratio, 1 / found.ratio):.3g}"
    if column.is_date:
        return f"{ratio}, so {time} may be in {found.follow_up}; if so, give time_unit={found.follow_up!r}"
    if column.role == "visit time":
        setting = f"time_unit={found.follow_up!r} and {_setting(column, found.own)}"
    else:
        setting = f"time_unit={{{shown(time.name)}: {found.follow_up!r}, {shown(column.name)}: {found.own!r}}}"
    return f"{ratio}, so it may be in {found.own} and {time} in {found.follow_up}; if so, give {setting}"


def _are_whole(numbers: Array) -> bool:
    return bool(np.all(np.abs(numbers - np.rint(numbers)) < 1e-4))


def _likely_unit_of_span(column: Column, stated: str | None) -> str | None:
    """By its name, by being whole days over a usual divisor, or by being rounded as no clock is."""
    days = np.unique(column.values[np.isfinite(column.values)])
    last_word = re.split(r"[\W_]+", column.name.strip(" )]"))[-1]
    # One letter is no sign: a merge adds _y.
    if len(last_word) > 1 and (named := unit_named(last_word)) in ("weeks", "months", "years"):
        units = days / DAYS_IN[named]
        if not _are_whole(units) and units.max() < _FEW_UNITS:
            return named
    if len(days) < _FEWEST_SPANS or _are_whole(days * 24 * 4):
        return None
    by_divisor = next((unit for divisor, unit in _DIVISORS.items() if _are_whole(days * divisor)), None)
    return by_divisor or (stated if stated != "days" and _are_whole(days * 1000) else None)


def about_a_divided_span(column: Column, stated: str | None) -> Note | None:
    """In R and in pandas, (end - start) / 30.44 still says that it counts days."""
    if not column.is_span or (unit := _likely_unit_of_span(column, stated)) is None:
        return None
    return Note(
        "units-disagree",
        f"{column} is a difference of times whose own unit is days, and is read so, but it looks like {unit}, as after "
        f"dividing by {DAYS_IN[unit]:.5g}; if so, give its bare numbers (in R, as.numeric() of it; in pandas, "
        f"divide it by Timedelta(days=1)) and {_setting(column, unit)}",
    )


def _fitting_epochs(numbers: Array, origin: Array | None, last_day: Array | None) -> list[Epoch]:
    """Beside an origin, the one that puts most of the dates within follow-up. Otherwise all that give a likely year."""
    if origin is None:
        middle = np.median(numbers)
        return [epoch for epoch in _EPOCHS if _STUDY_DAYS[0] < epoch.calendar_days(middle) < _STUDY_DAYS[1]]

    def distance(epoch: Epoch) -> float:
        days = epoch.calendar_days(numbers) - origin
        latest = np.ptp(days) if last_day is None else last_day
        return float(np.quantile(np.maximum(-days, days - latest).clip(0), 0.25))

    best = min(_EPOCHS, key=distance)
    return [best] if distance(best) < 366 else []


def about_dates(column: Column, origin: Array | None, last_day: Array | None) -> str | None:
    """The end of a message, if the numbers look like dates. `last_day` is the latest to expect, if that is known."""
    if column.has_own_unit or np.median(column.values) < LEAST_DATE:
        return None
    name_origin = "name the column of dates to count from in origin"
    if origin is None and dates.holds_compact_dates(column):
        return f"they look like dates written as 20200428; if so, {name_origin}"
    epochs = _fitting_epochs(column.values, origin, last_day)
    if not epochs:
        return None
    programs = ", or in ".join(_EPOCHS[epoch] for epoch in epochs)
    settings = [_setting(column, str(epoch)) for epoch in epochs]
    if len(epochs) > 1:
        years = [dates.year_of(epoch.calendar_days(np.median(column.values))) for epoch in epochs]
        settings = [f"{setting} if they lie around {year}" for setting, year in zip(settings, years, strict=True)]
    also = f", and {name_origin}" if origin is None and column.role != "origin" else ""
    return f"they look like dates as numbers, as in {programs}; if so, give {', or '.join(settings)}{also}"
