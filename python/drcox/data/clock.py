"""Bringing every column of times or dates to one unit, counted from the origin."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox._options import shown
from drcox._types import Array
from drcox.data import dates
from drcox.data.columns import Column
from drcox.data.table import Table
from drcox.data.units import DAYS_IN, Epoch, Unit, recorded_unit, units_by_column


@dataclass(frozen=True)
class Clock:
    unit: str | None = None
    """That of the analysis; `None` if nothing says."""
    own_units: dict[str, Unit] = field(default_factory=dict)
    """By a column's label. Numbers that have none are in the unit of the analysis."""

    def from_days(self, days: Any) -> Any:
        return days / DAYS_IN[self.unit or "days"]

    @property
    def day(self) -> float:
        return float(self.from_days(1))

    def from_span(self, span: Any) -> float:
        return float(self.from_days(pd.Timedelta(span) / pd.Timedelta(days=1)))

    def with_unit(self, column: Column, unit: Unit | None) -> "Clock":
        """For a column of another table."""
        return replace(self, own_units={} if unit is None else {column.label: unit})

    def _calendar_days(self, column: Column, has_origin: bool) -> Array | None:
        """`None` unless the column holds dates."""
        unit = self.own_units.get(column.label)
        if dates.holds_dates(column) or (has_origin and dates.holds_compact_dates(column)):
            return dates.read_days(column)
        return np.asarray(unit.calendar_days(column.numbers())) if isinstance(unit, Epoch) else None

    def origin(self, column: Column) -> Column:
        """As calendar days."""
        days = self._calendar_days(column, has_origin=True)
        if days is None:
            example = column.rows(~column.missing()) if (~column.missing()).any() else "only blanks"
            raise DataError(
                f"{column} must hold dates, such as 2020-04-28, but has {example}; if the times are numbers, leave "
                f"origin out, and if these count days from a date, say which, as in "
                f"time_unit={{{shown(column.name)}: 'days since 1960-01-01'}}"
            )
        return replace(column, values=np.where(days < dates.NO_END, days, np.nan), is_date=True)

    def times(self, column: Column, origin: Array | None) -> Column:
        """Dates as date - origin + 1 days, and 9999-12-31 as never. `origin` has a calendar day for each row."""
        days = self._calendar_days(column, origin is not None)
        if days is not None:
            if origin is None:
                raise DataError(
                    f"{column} holds dates; give numbers, such as the days from randomization, "
                    "or name the column of dates to count from in origin"
                )
            never = np.inf if column.role == "time" else np.nan
            times = np.where(days >= dates.NO_END, never, self.from_days(days - origin + 1))
            return replace(column, values=times, is_date=True)
        if column.is_span:
            return replace(column, values=self.from_days(column.values))
        unit = self.own_units.get(column.label, self.unit)
        if unit == self.unit:
            return column
        if self.unit is None:
            raise DataError(f"{column} is in {unit}, but nothing says the unit of the follow-up; give it in time_unit")
        return replace(column, values=self.from_days(column.numbers() * DAYS_IN[str(unit)]), is_span=True)

    def at_the_end(self, column: Column, end: Column) -> Column:
        """Follow-up in months is often rounded. A date within half a day of its end is then the day of that end."""
        if not column.has_own_unit or end.has_own_unit or self.day == 1:
            return column
        ends = end.numbers()
        return replace(column, values=np.where(np.abs(column.values - ends) < self.day / 2, ends, column.values))

    def axis(self, time: Column, origin: Column | None) -> str:
        """What outputs call the times."""
        if origin is not None:
            return f"days, with {origin.name} as day 1" if self.day == 1 else f"{self.unit} from {origin.name}"
        return time.name if self.unit in (None, time.name.lower()) else f"{time.name} ({self.unit})"


def read_clock(
    time_unit: Any, table: Table, time: list[Column], others: list[Column], has_origin: bool
) -> tuple[Clock, list[str]]:
    """With notes. The unit of the analysis is that of `time`: as given, or as in AVALU, or days beside any dates."""
    own_units = units_by_column(time_unit, time, others)
    stated = next((unit for column in time if isinstance(unit := own_units.get(column.label), str)), None)
    first = time[0]
    holds_dates = isinstance(own_units.get(first.label), Epoch) or dates.holds_dates(first)
    recorded = None if holds_dates or first.is_span else recorded_unit(table, first)
    notes = []
    if stated and recorded and stated != recorded:
        notes.append(f"AVALU says that {first} is in {recorded}, but time_unit says {stated}, which is used")
    unit = stated or recorded or ("days" if has_origin or any(column.is_span for column in time) else None)
    return Clock(unit, own_units), notes
