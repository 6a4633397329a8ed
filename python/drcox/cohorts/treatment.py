"""When each person started and stopped treatment, from columns of times or from a column of 0 and 1."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drcox._errors import DataError
from drcox._types import Array
from drcox.data.histories.tracks import Track
from drcox.data.meanings.outcome import ROUNDING
from drcox.data.tables.columns import Column

PREVALENT = "a trial cannot take those who are already treated, so leave them out"


class Course(NamedTuple):
    """By person; infinite for never."""

    started: Array
    stopped: Array
    restarted: Array

    def take(self, people: Array) -> "Course":
        return Course(*(times[people] for times in self))


def never_as_infinite(column: Column) -> Array:
    return np.nan_to_num(column.values, nan=np.inf)


def origin_day_as_0(column: Column, day: float) -> Column:
    """What is dated on the day of the origin, which is day 1, holds from time 0."""
    if not column.is_date:
        return column
    return replace(column, values=np.where(np.abs(column.values - day) < day / 2, 0.0, column.values))


def from_times(started: Column, stopped: Column | None, end: Column, day: float, notes: Sequence[str]) -> Course:
    """`end` is as recorded. `notes` may hold the likely cause of a fault."""

    def refuse(column: Column, is_faulty: Array, problem: str, way_out: str) -> None:
        causes = [note for note in notes if column.label in note]
        column.refuse(is_faulty, problem, causes[0] if causes else way_out)

    is_early = started.values < (day / 2 if started.is_date else 0)
    refuse(started, is_early, "is before the origin", f"{PREVALENT}; {started.flag_advice}")
    is_late = started.values > end.numbers() * (1 + ROUNDING)
    refuse(started, is_late, "is after the end of follow-up", "correct it, or leave it blank for those")
    start = never_as_infinite(origin_day_as_0(started, day))
    never = np.full(len(start), np.inf)
    if stopped is None:
        return Course(start, never, never)
    refuse(stopped, ~stopped.missing() & started.missing(), "has a time but no start", stopped.flag_advice)
    is_reversed = stopped.values < started.values * (1 - ROUNDING)
    refuse(stopped, is_reversed, "is before the start", "give its time on the same clock, not a length of treatment")
    return Course(start, np.maximum(never_as_infinite(stopped), start), never)


def from_track(treated: Track, entry: Array) -> Course:
    """From the values on start–stop rows, each of which holds from its row's start."""
    changes = treated.take(treated.is_new())
    is_on_at_entry = treated.values.values[treated.baseline] == 1
    # The changes alternate, so their count says whether each is the start, the stop or the next start.
    first = changes.subject.searchsorted(changes.subject)
    step = np.arange(len(first)) - first + is_on_at_entry[changes.subject]
    times = np.full((len(Course._fields), len(entry)), np.inf)
    times[0, is_on_at_entry] = entry[is_on_at_entry]
    is_kept = step < len(times)
    times[step[is_kept], changes.subject[is_kept]] = changes.time[is_kept]
    return Course(*times)


def require_a_starter(course: Course) -> None:
    if np.isinf(course.started).all():
        raise DataError("nobody starts treatment while followed; check the column given as started or treated")
