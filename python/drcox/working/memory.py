"""Columns that recall the record so far: how far each number has moved, and whether a visit was missed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from drcox._types import Array
from drcox.data.episodes import Episodes, carried_forward
from drcox.data.outcome import snap
from drcox.data.rows import Rows
from drcox.data.schedule import Schedule

# A visit is overdue once the wait for it passes this many usual gaps.
_GRACE = 1.25


class Recollection(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def column(self) -> int:
        """The column of the history that it is made from. It can change at that column's records."""

    def at(self, rows: Rows, episodes: Episodes) -> Array: ...


def _history(rows: Rows) -> Episodes:
    assert rows.history is not None
    return rows.history


def records_of(history: Episodes, column: int) -> Array:
    """By episode of the history: whether it starts with a record of this column, be the value new or not."""
    return np.asarray(history.is_seen(column) | history.changes([column]))


@dataclass(frozen=True)
class Change:
    """Of a number, from its first value or from the one before. It is 0 until there are two."""

    name: str
    column: int
    from_first: bool

    def at(self, rows: Rows, episodes: Episodes) -> Array:
        history = _history(rows)
        values, is_record = history.column(self.column), records_of(history, self.column)
        has_none_before = history.is_first.copy()
        for gap in self._gap_columns(rows):
            has_none_before[1:] |= history.column(gap)[:-1] == 1
        if self.from_first:
            change = values - values[carried_forward(has_none_before)]
        else:
            step = np.where(has_none_before, 0.0, values - np.roll(values, 1))
            change = step[carried_forward(is_record | history.is_first)]
        return np.asarray(change[episodes.record])

    def _gap_columns(self, rows: Rows) -> list[int]:
        layout = rows.layout
        source = layout.encoded_sources[self.column]
        own = [j for j in _history(rows).columns if j in layout.as_labelled and layout.encoded_sources[j] == source]
        return [j for j in own if j != self.column]


@dataclass(frozen=True)
class Blank:
    """The share of the last visit's values that were blank."""

    name: str
    column: int

    def at(self, rows: Rows, episodes: Episodes) -> Array:
        return episodes.column(self.column)


@dataclass(frozen=True)
class Overdue:
    """On from the time at which a visit is overdue, and off at the next visit."""

    name: str
    column: int
    longest_wait: float

    def _due(self, rows: Rows) -> Array:
        """By episode of the history."""
        history = _history(rows)
        last_visit = history.start[carried_forward(history.is_seen(self.column) | history.is_first)]
        # Rounding must not decide whether it comes ahead of an exit or a record at the same time.
        return snap(last_visit + self.longest_wait, np.union1d(history.start, rows.distinct_times))

    def cuts(self, rows: Rows) -> tuple[Array, Array]:
        """The subjects and times at which it turns on."""
        history, due = _history(rows), self._due(rows)
        turns_on = (history.start <= due) & (due < history.stop(rows.time))
        return history.subject[turns_on], due[turns_on]

    def at(self, rows: Rows, episodes: Episodes) -> Array:
        due = self._due(rows)[episodes.record]
        return np.asarray((episodes.start > due) | ((episodes.start == due) & episodes.late), float)


def _about_visits(rows: Rows, schedule: Schedule) -> Iterator[Recollection]:
    if _history(rows).column(schedule.column).any():
        yield Blank(f"last {schedule.name} blank", schedule.column)
    overdue = Overdue(f"{schedule.name} overdue", schedule.column, _GRACE * schedule.usual_gap)
    if schedule.usual_gap > 0 and len(overdue.cuts(rows)[0]):
        yield overdue


def recollections(rows: Rows, covariates: Sequence[int], schedules: Sequence[Schedule]) -> list[Recollection]:
    """All that can be recalled of these encoded covariates and tables of visits."""
    found: list[Recollection] = []
    for column in covariates:
        if column in rows.layout.numbers:
            name = rows.layout.encoded_names[column]
            found.append(Change(f"{name} change from baseline", column, from_first=True))
            found.append(Change(f"{name} last change", column, from_first=False))
    return found + [each for schedule in schedules for each in _about_visits(rows, schedule)]
