"""Timestamps that are counted by the calendar, and where their clock times would have mattered."""

from collections.abc import Iterator

import numpy as np

from drcox._errors import Note
from drcox._types import Array
from drcox.data.meanings.roles import Roles
from drcox.data.tables.columns import Column

IN_HOURS = "to use the clock times, give time_unit='hours'"
# Follow-up is too short to count in days if this share of it ends within so many.
_SHORT_SHARE, _FEW_DAYS = 0.25, 3


def comes_earlier_that_day(first: Column, second: Column) -> Array:
    """By row: whether the two have one date, and the clock says that the first came before the second."""
    if first.instants is None or second.instants is None:
        return np.zeros(len(first.index), bool)
    return np.asarray((first.values == second.values) & (first.instants < second.instants))


def about_clock_times(roles: Roles, failed: Array, day: float) -> Iterator[Note]:
    """`day` is its length."""
    time = roles.time[0]
    if time.instants is None:
        return
    if (is_short := time.values < (_FEW_DAYS + 0.5) * day).mean() >= _SHORT_SHARE:
        yield (
            Note(
                "clock-times",
                f"{time} has clock times, but counts whole days, and {is_short.mean():.0%} of it ends within "
                f"{_FEW_DAYS}; {IN_HOURS}",
            )
        )
    for column in (*roles.censor_at, *roles.onset):
        if count := int(np.sum(failed & comes_earlier_that_day(column, time))):
            yield (
                Note(
                    "clock-times",
                    f"{column} comes earlier on the day of the event for {count:,} {time.noun}(s), but the times count "
                    f"whole days, in which the two are tied; {IN_HOURS}",
                )
            )
