"""The starts and stops of start–stop rows, joined up into one follow-up a subject."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from drcox._errors import DataError
from drcox._options import shown
from drcox._types import Array
from drcox.data.histories.tallies import Tally
from drcox.data.meanings.outcome import JOIN_SLACK, ROUNDING
from drcox.data.meanings.subjects import Subjects
from drcox.data.tables.columns import Column
from drcox.data.times.time_slips import about_dates, about_units


@dataclass(frozen=True)
class Chains:
    """The rows, sorted by subject and start."""

    subjects: Subjects
    order: Array
    subject: Array
    is_first: Array
    is_last: Array

    @classmethod
    def of(cls, subjects: Subjects, start: Array, stop: Array) -> "Chains":
        order = np.lexsort((stop, start, subjects.of_row))
        subject = subjects.of_row[order]
        is_first = np.diff(subject, prepend=-1) > 0
        return cls(subjects, order, subject, is_first, np.roll(is_first, -1))

    def by_subject(self, column: Column, row: Array) -> Column:
        """From one row a subject, or -1 for a missing value."""
        return replace(column.take_or_missing(row), index=self.subjects.ids)


class Intervals(NamedTuple):
    """In the order of the chains. Each row starts where the one before stops, and none before 0."""

    chains: Chains
    column: Column
    """The starts as given."""
    start: Array
    stop: Array
    is_complete: Array
    """By subject: whether it has all its starts and stops."""
    tallies: list[Tally]
    step: float = 0.0
    """If the rows include both their ends: what was taken from their starts."""

    @property
    def entry(self) -> Array:
        return np.asarray(self.start[self.chains.is_first])


def _meets(start: Array, stop: Array) -> Array:
    return np.asarray(np.abs(start - stop) <= JOIN_SLACK * np.abs(start))


def _both_ends_step(chains: Chains, start: Array, stop: Array, day: float | None) -> float:
    """If periods include both their ends, as 1 to 31 March and 1 to 30 April do, the step between them; or else 0."""
    is_joint = ~chains.is_first & ~np.isnan(start + np.roll(stop, 1))
    starts, stops_before = start[is_joint], np.roll(stop, 1)[is_joint]
    # One gap of 1 between numbers is more likely a missing row.
    if day is None and (len(starts) < 3 or np.any(starts % 1)):
        return 0.0
    step = day or 1.0
    return step if len(starts) and _meets(starts, stops_before + step).all() else 0.0


def _refuse_faults(intervals: Intervals, stop_column: Column) -> None:
    chains, start, stop = intervals.chains, intervals.start, intervals.stop
    stop_before = np.roll(stop, 1)
    is_apart = ~chains.is_first & ~_meets(start, stop_before)
    is_reversed = (stop < start) & ~_meets(start, stop)
    reversed_way_out = "correct or remove it"
    if is_reversed.sum() >= max(5, np.count_nonzero(start) / 2):
        starts = replace(intervals.column.take(chains.order[is_reversed]), values=start[is_reversed])
        is_judged = (start > 0) & (stop > 0)
        shares = start[is_judged] / stop[is_judged]
        cause = about_dates(starts, None, None) or about_units(starts, stop_column, shares)
        reversed_way_out = f"so it is with most of {intervals.column}; {cause}"
    faults = [
        (is_reversed, "stops before its start", reversed_way_out),
        (
            is_apart & (start < stop_before),
            "overlaps the row before, which stops at {:.9g}",
            "start each row where the one before stops",
        ),
        (
            is_apart & (start > stop_before),
            "leaves a gap after the row before, which stops at {:.9g}",
            "add the missing row, or start each row where the one before stops",
        ),
        (~chains.is_first & (stop == np.roll(start, 1)), "repeats the row before", "keep one of them"),
    ]
    for is_faulty, problem, way_out in faults:
        found = np.flatnonzero(is_faulty & intervals.is_complete[chains.subject])
        if len(found):
            row = found[0]
            who = f"{stop_column.noun} {shown(stop_column.index[chains.order[row]])}"
            is_other = np.zeros(len(start), bool)
            is_other[chains.order[found]] = chains.subject[found] != chains.subject[row]
            likewise = f" (likewise {stop_column.rows(is_other, values=False)})" if is_other.any() else ""
            what = f"the interval from {start[row]:.9g} to {stop[row]:.9g} {problem.format(stop_before[row])}"
            raise DataError(f"{who}: {what}{likewise}; {way_out}")


def read_intervals(
    subjects: Subjects, start_column: Column, stop_column: Column, day: float, blank_stops_from: float
) -> Intervals:
    """`day` is its length. A row that starts at or after `blank_stops_from` decides nothing, and needs no stop."""
    starts, stops = start_column.numbers(), stop_column.numbers()
    stops = np.where(np.isnan(stops) & (starts >= blank_stops_from), 2 * starts, stops)
    chains = Chains.of(subjects, starts, stops)
    start, stop = starts[chains.order], stops[chains.order]
    is_complete = np.bincount(chains.subject, np.isnan(start + stop)) == 0

    # Study days have no day 0, so day -1 ends where day 1 begins.
    stop = np.where((stop == -1) & (np.roll(start, -1) == 1) & ~chains.is_last, 0.0, stop)
    step = _both_ends_step(chains, start, stop, day if start_column.is_date else None)
    start = start - step
    # A row holds on (start, stop], so one that starts at the origin must include day 1.
    at_origin = day - step if start_column.is_date else 0.0
    is_from_0 = start <= at_origin
    start = np.where(chains.is_first & (start == at_origin), 0.0, start)
    given = Intervals(chains, start_column, start, stop, is_complete, [])
    _refuse_faults(given, stop_column)

    stop_before = np.roll(stop, 1)
    is_off = ~chains.is_first & is_complete[chains.subject] & (np.abs(start - stop_before) > ROUNDING * np.abs(start))
    start = np.where(is_from_0, 0.0, np.where(is_off | (step > 0) & ~chains.is_first, stop_before, start))
    counts = {
        "periods that include both ends": len(start) if step else 0,
        "rows that end by time 0": int(np.sum((stop <= 0) & ~chains.is_last)),
        "later rows of no length": int(np.sum((stop > 0) & _meets(start, stop))),
    }
    counts = {words: count for words, count in counts.items() if count}
    tallies = [Tally("start", start_column.name, counts)] if counts else []
    return given._replace(start=start, tallies=tallies, step=step)
