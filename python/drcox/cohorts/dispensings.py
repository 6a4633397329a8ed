"""Treatment from a table of fills, each with its days of supply."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import DataError, Note
from drcox._options import check_flag, check_number, listing
from drcox._types import Array, ColumnLike, Frame
from drcox.cohorts.treatment import Course, origin_day_as_0
from drcox.data.histories.episodes import by_subject_and_time
from drcox.data.histories.tallies import Tally
from drcox.data.meanings.outcome import ROUNDING
from drcox.data.meanings.roles import Roles
from drcox.data.meanings.subjects import match_ids
from drcox.data.tables.table import Table
from drcox.data.times.clock import Clock

_GAP_DAYS, _WASHOUT_DAYS = 30.0, 365.0


class Filled(NamedTuple):
    """By person of the cohort's table."""

    course: Course
    is_prevalent: Array
    has_dates: bool
    notes: list[Note]
    tally: Tally
    files: tuple[str, ...]


class _Fills(NamedTuple):
    """Sorted by person and time, in the unit of the analysis."""

    person: Array
    time: Array
    supply: Array

    def take(self, chosen: Array) -> _Fills:
        return _Fills(*(values[chosen] for values in self))


class Dispensings:
    """A table of fills, from which `Cohort` works out when each person started and stopped treatment.

    Treatment starts at the first fill. It stops `gap` after the supply has run out, unless a fill comes by then.
    Beside dates, `supply`, `gap` and `washout` are in days; beside numbers, they are in the unit of those.

    The stop is never dated back, since a death in the gap would then be censored. No model sees the supply that is
    left.

    Parameters
    ----------
    table : pandas, Polars or Arrow table
        A row a fill.
    id : column
        The person.
    time : column
        Times, or dates if the cohort has an `origin`.
    supply : column or float
        How long each fill lasts. A supply that is blank, 0 or negative is refused.
    gap : float, optional
        How long a person may be without supply, and still count as treated; by default 30 days.
    stockpile : bool, default True
        Whether an early refill begins when the last one runs out. With `False` it begins at once, but never shortens
        the supply in hand.
    washout : float, optional
        A fill this long before a person enters, or less, marks a prevalent user; by default 365 days. So does supply in
        hand then. They are left out, with a warning and a line in the flow of people.
    """

    def __init__(
        self,
        table: Frame,
        *,
        id: ColumnLike,
        time: ColumnLike,
        supply: ColumnLike | float,
        gap: float | None = None,
        stockpile: bool = True,
        washout: float | None = None,
    ) -> None:
        self._gap = None if gap is None else check_number("gap", gap, 0, closed=True)
        is_forever = isinstance(washout, float) and washout == np.inf
        self._washout = washout if washout is None or is_forever else check_number("washout", washout, 0, closed=True)
        self._stockpile = check_flag("stockpile", stockpile)
        if table is None:
            raise DataError("Dispensings needs a table; read a file with drcox.read_table")
        source = Table(table)
        self._files = source.files
        self._id = source.column("dispensing id", id)
        self._time = source.column("dispensing time", time)
        self._id.refuse(self._id.missing(), "is missing", "give every fill its person, or leave those rows out")
        self._time.refuse(self._time.missing(), "is missing", "give every fill its date, or leave those rows out")
        if isinstance(supply, float | np.number) or (isinstance(supply, int) and supply not in source.names):
            supply = np.full(len(source.index), check_number("supply", supply, 0))
        self._supply = source.column("supply", supply).with_numbers()
        way_out = "give the length of each fill, or one number for all as in supply=30"
        self._supply.refuse(self._supply.missing(), "is blank", way_out)
        way_out = "if these are reversals, take each out with the fill that it cancels; otherwise correct them"
        self._supply.refuse(self._supply.values <= 0, "is 0 or negative", way_out)

    def __repr__(self) -> str:
        return f"Dispensings({len(self._id.index):,} fills, {len(self._id.values.categories):,} people)"

    def _ends_of_supply(self, fills: _Fills) -> Array:
        """By fill: when all that its person has had so far runs out."""
        if not self._stockpile:
            return np.asarray(pd.Series(fills.time + fills.supply).groupby(fills.person, sort=False).cummax())
        # With S the running total of supply, max(end before, time) + supply is S + the largest (time - S before).
        total = pd.Series(fills.supply).groupby(fills.person, sort=False).cumsum()
        return np.asarray(total + (fills.time - (total - fills.supply)).groupby(fills.person, sort=False).cummax())

    def _course(self, fills: _Fills, gap: float, count: int) -> Course:
        runs_out = self._ends_of_supply(fills) + gap
        is_last = np.diff(fills.person, append=-1) != 0
        next_fill = np.where(is_last, np.inf, np.roll(fills.time, -1))
        # Of several values for one person, the last that is written stays.
        stops = np.flatnonzero(next_fill > runs_out * (1 + ROUNDING))[::-1]
        started, stopped, restarted = np.full((3, count), np.inf)
        is_first = np.roll(is_last, 1)
        started[fills.person[is_first]] = fills.time[is_first]
        first_stops = stops[np.diff(fills.person[stops], append=-1) != 0]
        stopped[fills.person[first_stops]] = runs_out[first_stops]
        restarted[fills.person[first_stops]] = next_fill[first_stops]
        return Course(started, stopped, restarted)

    def _filled(self, roles: Roles, clock: Clock) -> Filled:
        end = roles.time[0]
        person = match_ids(end.index, self._id, "the dispensings")
        known, notes = np.flatnonzero(person >= 0), []
        if len(known) < len(person):
            strangers = listing(self._id.take(person < 0).values.categories, 3)
            notes.append(
                Note(
                    "unknown-ids",
                    f"left out {len(person) - len(known):,} fill(s) of people who are not in the data ({strangers})",
                )
            )
        person, origin = person[known], roles.origin[0].take(person[known]) if roles.origin else None
        times = clock.with_unit(self._time, None).times(self._time.take(known), origin)
        if times.has_own_unit:
            times = clock.at_the_end(times, end.take(person))

        in_unit = clock.from_days if times.has_own_unit else float
        gap = clock.from_days(_GAP_DAYS) if self._gap is None else in_unit(self._gap)
        washout = clock.from_days(_WASHOUT_DAYS) if self._washout is None else in_unit(self._washout)
        supply = self._supply.values[known]
        supply = clock.from_days(supply) if times.has_own_unit or self._supply.is_span else supply
        fills = _Fills(person, times.numbers(), supply)
        fills = fills.take(np.flatnonzero(~np.isnan(fills.time)))
        fills = fills.take(by_subject_and_time(fills.person, fills.time))

        # With dates, the day of the origin is day 1.
        begin = np.maximum(roles.entry_times, clock.day * times.is_date)[fills.person]
        is_early = fills.time < begin * (1 - ROUNDING)
        early, enters = fills.take(is_early), begin[is_early]
        is_recent = (enters - early.time <= washout * (1 + ROUNDING)) | (self._ends_of_supply(early) > enters)
        is_prevalent = np.bincount(early.person, is_recent, len(end.index)) > 0
        is_late = fills.time > end.numbers()[fills.person] * (1 + ROUNDING)
        is_used = ~is_early & ~is_late & ~is_prevalent[fills.person]
        course = self._course(fills.take(is_used), gap, len(end.index))
        course = course._replace(started=origin_day_as_0(replace(times, values=course.started), clock.day).values)

        if is_prevalent.any():
            notes.append(
                Note(
                    "prevalent-users",
                    f"left out {is_prevalent.sum():,} prevalent user(s), who have a fill in the washout of {washout:g} "
                    f"before they enter, or supply in hand then ({end.rows(is_prevalent, values=False)})",
                )
            )
        counts = {
            f"in follow-up (gap {gap:g})": is_used,
            "of prevalent users": is_prevalent[fills.person],
            "before the washout": is_early & ~is_prevalent[fills.person],
            "after the end": is_late & ~is_prevalent[fills.person],
        }
        tally = Tally("fills", self._time.name, {words: int(chosen.sum()) for words, chosen in counts.items()})
        return Filled(course, is_prevalent, times.is_date, notes, tally, self._files)


def filled(dispensings: Any, roles: Roles, clock: Clock) -> Filled:
    """`roles` have a row a person."""
    if not isinstance(dispensings, Dispensings):
        raise DataError(f"dispensings must be drcox.Dispensings(table, ...), not {type(dispensings).__name__}")
    return dispensings._filled(roles, clock)  # noqa: SLF001
