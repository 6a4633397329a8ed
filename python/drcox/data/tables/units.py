"""Units of time, as the user or an ADaM table states them."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from drcox._errors import DataError
from drcox._labels import folded, folded_name, plain, says_unknown
from drcox._options import check_choice, listing, shown
from drcox.data.tables.columns import Column, find_column
from drcox.data.tables.dates import day_of
from drcox.data.tables.table import Table

CALENDAR_UNITS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
"""With the days in each. Dates are counted in these by the calendar."""
DAYS_IN = CALENDAR_UNITS | {"hours": 1 / 24, "minutes": 1 / 1440, "seconds": 1 / 86_400}
_STEPS_A_DAY = {"days": 1, "seconds": 86_400, "milliseconds": 86_400_000}
_SINCE = re.compile(r"(days|seconds|milliseconds) since (\d{4}-\d{2}-\d{2})")
_SPELLINGS = {
    "seconds": "s|secs?|seconds?",
    "minutes": "mins?|minutes?",
    "hours": "h|hrs?|hours?",
    "days": "d|days?",
    "weeks": "w|wks?|weeks?",
    "months": "mos?|mon|mths?|months?",
    "years": "y|yrs?|years?",
}


class Epoch(NamedTuple):
    """The unit of numbers that stand for dates."""

    step: str
    zero: date

    def __str__(self) -> str:
        return f"{self.step} since {self.zero}"

    def calendar_days(self, numbers: Any) -> Any:
        return numbers // _STEPS_A_DAY[self.step] + day_of(self.zero)

    def instants(self, numbers: Any) -> Any:
        """`None` if all are at midnight."""
        steps = _STEPS_A_DAY[self.step]
        return numbers / steps + day_of(self.zero) if np.any(numbers % steps > 0) else None


Unit = str | Epoch


def read_unit(given: Any, setting: str = "time_unit") -> Unit:
    if not (isinstance(given, str) and "since" in given):
        return check_choice(setting, given, [*CALENDAR_UNITS, "hours", "minutes"])
    try:
        if found := _SINCE.fullmatch(given):
            return Epoch(found[1], date.fromisoformat(found[2]))
    except ValueError:
        pass
    raise DataError(
        f"{setting}={shown(given)} is not known; count days, seconds or milliseconds, as in 'days since 1960-01-01'"
    )


def units_by_column(given: Any, time: list[Column], others: list[Column]) -> dict[str, Unit]:
    """From `time_unit`, by each column's label. One unit is that of `time`, and a mapping names its columns."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return dict.fromkeys((column.label for column in time), read_unit(given))
    columns = [*time, *others]
    names = list(dict.fromkeys(column.name for column in columns))
    units: dict[str, Unit] = {}
    for wanted, unit in given.items():
        try:
            name = find_column(names, wanted, "time_unit")
        except DataError:
            raise DataError(
                f"time_unit names {shown(wanted)}, which holds none of the times; the choices are {listing(names)}"
            ) from None
        units |= {column.label: read_unit(unit) for column in columns if column.name == name}
    return units


def unit_named(word: Any) -> str | None:
    spelt = folded(word).removesuffix(".").removesuffix("(s)")
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, spelt)), None)


class Recorded(NamedTuple):
    """What a table says of the unit of its follow-up."""

    unit: str | None = None
    unknown_words: tuple[Any, ...] = ()


def recorded_unit(table: Table, time: str) -> Recorded:
    """ADaM's AVALU. It is about AVAL, or about the column of times if AVAL has been renamed."""
    names = table.by_folded_name
    # A merged table's columns may have its name ahead of theirs.
    wanted = f"{folded_name(time)}u" if folded_name(time).endswith(".aval") else "avalu"
    if wanted not in names or (wanted == "avalu" and "aval" in names and folded_name(time) != "aval"):
        return Recorded()
    column = table.unused_column("unit", names[wanted])
    words = [] if column is None else [plain(level) for level in column.levels()[1] if not says_unknown(level)]
    units = {unit_named(word) for word in words} - {None}
    if len(units) > 1:
        raise DataError(
            f"column {shown(names[wanted])} gives {shown(time)} in several units ({listing(words)}); "
            "convert the times to one, and correct that column"
        )
    return Recorded(next(iter(units), None), tuple(word for word in words if unit_named(word) is None))
