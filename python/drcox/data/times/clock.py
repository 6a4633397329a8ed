"""Bringing every column of times or dates to one unit, counted from the origin."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError, Note
from drcox._options import listing, shown
from drcox._types import Array
from drcox.data.tables import dates
from drcox.data.tables.columns import Column
from drcox.data.tables.table import Table
from drcox.data.tables.units import CALENDAR_UNITS, DAYS_IN, Epoch, Unit, recorded_unit, units_by_column
from drcox.data.times.time_slips import about_a_divided_span, about_dates

# Where follow-up is rounded to more days than this, a date near its end may well be another day.
_MOST_DAYS_ROUNDED = 4
_MILLISECONDS = 86_400_000
"""In a day."""


def instants_or_midnights(dated: Column) -> Array:
    instants = dated.values if dated.instants is None else dated.instants
    return np.where(np.isnan(instants), dated.values, instants)


@dataclass(frozen=True)
class Clock:
    unit: str | None = None
    """That of the analysis; `None` if nothing says."""
    own_units: dict[str, Unit] = field(default_factory=dict)
    """By a column's label. Numbers that have none are in the unit of the analysis."""
    stated: str | None = None
    """The unit of the follow-up, if the user or the table has said it."""

    def from_days(self, days: Any) -> Any:
        length = DAYS_IN[self.unit or "days"]
        return days / length if length >= 1 else days * round(1 / length)

    @property
    def day(self) -> float:
        return float(self.from_days(1))

    def from_span(self, span: Any) -> float:
        return float(self.from_days(pd.Timedelta(span) / pd.Timedelta(days=1)))

    def with_unit(self, column: Column, unit: Unit | None) -> "Clock":
        """For a column of another table."""
        return replace(self, own_units={} if unit is None else {column.label: unit})

    def _dated(self, column: Column, has_origin: bool) -> Column | None:
        """As calendar days, with any clock times; `None` unless the column holds dates."""
        unit = self.own_units.get(column.label)
        if dates.holds_dates(column) or (has_origin and dates.holds_compact_dates(column)):
            days = dates.read_days(column)
            return replace(column if column.is_numeric else dates.with_clock_times(column, days), values=days)
        if not isinstance(unit, Epoch):
            return None
        numbers = column.numbers()
        return replace(column, values=np.asarray(unit.calendar_days(numbers)), instants=unit.instants(numbers))

    def holds_bare_dates(self, column: Column) -> bool:
        return (dated := self._dated(column, has_origin=True)) is not None and dated.instants is None

    def origin(self, column: Column) -> Column:
        """As calendar days."""
        dated = self._dated(column, has_origin=True)
        if dated is None:
            example = column.rows(~column.missing()) if (~column.missing()).any() else "only blanks"
            given = column.take(~column.missing())
            cause = about_dates(given, None, None) if column.is_numeric and len(given.index) else None
            raise DataError(
                f"{column} must hold dates, such as 2020-04-28, but has {example}; "
                + (cause or "if the times are numbers, leave origin out")
            )
        return replace(dated.blanked(dated.values >= dates.NO_END), is_date=True)

    def _by_the_clock(self, dated: Column, origin: Column) -> Array:
        """The time since the origin, to the millisecond."""
        instants, is_given = dated.instants, dated.values < dates.NO_END
        for column in (each for each in (origin, dated) if each.instants is not None):
            is_bare = np.isnan(np.asarray(column.instants)) & (column.values < dates.NO_END)
            if is_bare.any():
                raise DataError(
                    f"the follow-up is in {self.unit}, but {column} has a date with no clock time in "
                    f"{column.rows(is_bare, values=False)}; add the time, or count all times in days"
                )
        if instants is None and dated.role == "cutoff":
            instants = dated.values + 1
        elif instants is None and is_given.any():
            raise DataError(
                f"the follow-up is in {self.unit}, but {dated} holds dates with no clock times; give it as "
                f"{self.unit} from the origin, or with its clock times, or else count all times in days"
            )
        elif origin.instants is not None and dated.has_zone != origin.has_zone and is_given.any():
            raise DataError(f"only one of {dated} and {origin} has a time zone; give both a zone, or neither")
        elapsed = (dated.values if instants is None else instants) - instants_or_midnights(origin)
        return np.asarray(np.round(elapsed * _MILLISECONDS) / round(_MILLISECONDS * DAYS_IN[str(self.unit)]))

    def times(self, column: Column, origin: Column | None) -> Column:
        """Dates as date - origin + 1 days, and 9999-12-31 as never. `origin` has a calendar day for each row.

        In hours or minutes, timestamps keep their clock times, and the origin is time 0.
        """
        if (dated := self._dated(column, origin is not None)) is not None:
            if origin is None:
                raise DataError(
                    f"{column} holds dates; give numbers, such as the days from randomization, "
                    "or name the column of dates to count from in origin"
                )
            has_no_end, never = dated.values >= dates.NO_END, np.inf if column.role == "time" else np.nan
            if self.day > 1:
                times = np.where(has_no_end, never, self._by_the_clock(dated, origin))
                return replace(column, values=times, is_date=False, is_span=True, instants=None)
            times = np.where(has_no_end, never, self.from_days(dated.values - origin.values + 1))
            return replace(dated, values=times, is_date=True)
        if column.is_span:
            return replace(column, values=self.from_days(column.values))
        unit = self.own_units.get(column.label, self.unit)
        if unit == self.unit:
            return column
        if self.unit is None:
            raise DataError(f"{column} is in {unit}, but nothing says the unit of the follow-up; give it in time_unit")
        return replace(column, values=self.from_days(column.numbers() * DAYS_IN[str(unit)]), is_span=True)

    def at_the_end(self, column: Column, end: Column) -> Column:
        """Follow-up in months is often rounded. A date that would round to its end is then the day of that end."""
        if not column.has_own_unit or end.has_own_unit or self.day >= 1:
            return column
        ends = end.numbers()
        is_in_tenths = _MOST_DAYS_ROUNDED * self.day > 0.1 and np.allclose(np.round(ends, 1), ends, equal_nan=True)
        slack = max(self.day, 0.1 * is_in_tenths) / 2
        return replace(column, values=np.where(np.abs(column.values - ends) < slack, ends, column.values))

    def axis(self, time: Column, origin: Column | None) -> str:
        """What outputs call the times."""
        if origin is not None:
            return f"days, with {origin.name} as day 1" if self.day == 1 else f"{self.unit} from {origin.name}"
        return time.name if self.unit in (None, time.name.lower()) else f"{time.name} ({self.unit})"


def _about_unstated_units(time: list[Column], own_units: dict[str, Unit], unit: str | None) -> list[Note]:
    """Of several columns of follow-up, one may have a unit of its own, and another none."""
    plain = [each for each in time if not (each.label in own_units or each.is_span or dates.holds_dates(each))]
    if not plain or len(plain) == len(time):
        return []
    example = f"time_unit={{{shown(plain[0].name)}: 'UNIT'}}"
    return [
        Note(
            "unstated-unit",
            f"nothing says the unit of {plain[0]}, which is taken to be {unit}; say it, as in {example}",
        )
    ]


def _about_unknown_units(time: Column, words: tuple[Any, ...], unit: str | None) -> Note:
    taken = f"all its times are taken to be {unit}" if unit else "any dates or timedeltas beside it count in days"
    return Note(
        "unknown-unit",
        f"AVALU gives {time} in {listing(words, 3)}, which is no known unit of time, so {taken}; "
        "convert the times to one of days, weeks, months and years, and say which in AVALU or in time_unit",
    )


def read_clock(
    time_unit: Any, table: Table, time: list[Column], others: list[Column], has_origin: bool, has_tau: bool
) -> tuple[Clock, list[Note]]:
    """With notes. The unit of the analysis is that of `time`: as given, or as in AVALU, or days beside any dates."""
    own_units = units_by_column(time_unit, time, others)
    stated = next((unit for column in time if isinstance(unit := own_units.get(column.label), str)), None)
    first = time[0]
    has_own_unit = isinstance(own_units.get(first.label), Epoch) or dates.holds_dates(first) or first.is_span
    recorded, unknown_words = (None, ()) if has_own_unit else recorded_unit(table, first.name)
    unit = stated or recorded or ("days" if has_origin or any(column.is_span for column in time) else None)

    notes = [] if recorded else _about_unstated_units(time, own_units, unit)
    notes += [note for column in (*time, *others) if (note := about_a_divided_span(column, stated))]
    if unknown_words and (recorded or not stated):
        notes.append(_about_unknown_units(first, unknown_words, unit))
    if stated and recorded and stated != recorded:
        notes.append(
            Note(
                "units-disagree",
                f"AVALU says that {first} is in {recorded}, but time_unit says {stated}, which is used",
            )
        )
    of_aval = recorded_unit(table, "AVAL").unit if has_tau and has_own_unit and not stated else None
    if of_aval in CALENDAR_UNITS and of_aval != unit:
        notes.append(
            Note(
                "units-disagree",
                f"tau and the times count days, though AVAL is in {of_aval}; for those, give time_unit={of_aval!r}",
            )
        )
    return Clock(unit, own_units, stated or recorded), notes
