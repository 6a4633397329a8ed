"""A row a period, as start–stop rows; and the flags on such rows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from drcox._errors import Note
from drcox._options import shown
from drcox._types import Array
from drcox.data.given import Given, read_status
from drcox.data.meanings.outcome import level_codes, read_failures
from drcox.data.meanings.subjects import Subjects
from drcox.data.tables.columns import Column
from drcox.data.tables.table import Table


class Periods(NamedTuple):
    table: Table
    given: Given
    is_lost: Array
    """By row: whether its person was lost at its start."""
    notes: list[Note]


def _numbered(table: Table, period: Any) -> Column:
    start = table.column("period", period).with_numbers()
    start.refuse(start.values % 1 > 0, "is not a whole number", "count the periods, or give start and time instead")
    return start


def as_start_stop(table: Table, given: Given, period: Any) -> Periods:
    """An outcome that is blank in a person's last periods says that the person was lost when the first of them began.

    A flag that holds Y or nothing has no such meaning.
    """
    start, (status, coding) = _numbered(table, period), read_status(table, given)
    is_blank, notes = status.missing(), []
    is_lost = np.zeros(len(is_blank), bool)
    recorded = np.flatnonzero(~is_blank)
    is_event_free = np.zeros(len(recorded), bool)
    if is_blank.any() and len(recorded):
        is_event_free = ~read_failures(status.take(recorded), coding).failed
    if is_event_free.any():
        people = Subjects.of(table.column("id", given.id))
        last_known, lost_at = np.full(len(people), -np.inf), np.full(len(people), np.inf)
        np.fmax.at(last_known, people.of_row[recorded], start.values[recorded])
        is_unknown = start.values > last_known[people.of_row]
        np.minimum.at(lost_at, people.of_row[is_unknown], start.values[is_unknown])
        # Those who had an event are not lost, whatever rows follow.
        has_failed = np.bincount(people.of_row[recorded], ~is_event_free, len(people)) > 0
        is_lost = (start.values == lost_at[people.of_row]) & ~has_failed[people.of_row]
        status = replace(
            status.take(np.where(is_lost, recorded[np.argmax(is_event_free)], np.arange(len(is_lost)))),
            index=status.index,
        )
        is_kept = is_lost | ~is_unknown
        table, start, status = table.selecting(Column.take, is_kept), start.take(is_kept), status.take(is_kept)
        is_lost = is_lost[is_kept]
        if is_lost.any():
            notes.append(
                Note(
                    "blank-last-outcome",
                    f"{status} is blank in the last period of {is_lost.sum():,} people, who count as lost at its "
                    "start; if they are known to have had no event in it, write that in",
                )
            )
        named = status if coding.failure is None else (status, coding.failure)
        given = replace(given, censored=status) if given.event is None else replace(given, event=named)
    time = replace(start, role="time", values=start.values + ~is_lost)
    return Periods(table, replace(given, start=start, time=time), is_lost, notes)


def with_blanks_as_no(column: Column) -> tuple[Column, list[Note]]:
    """With a note. A flag that holds Y or nothing must not be carried forward over its blanks."""
    levels = list(column.levels()[1])
    if len(levels) != 1 or level_codes(levels)[0] != 1 or not column.missing().any():
        return column, []
    note = Note("blank-as-no", f"{column} holds only {shown(levels[0])} and blanks, which were taken as no")
    return replace(column, values=(~column.missing()).astype(float), declared_categorical=False), [note]
