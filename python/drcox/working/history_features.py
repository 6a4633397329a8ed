"""History features, which `memory` asks for: how far each number has moved, and whether a visit was missed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.histories import prior
from drcox.data.histories.episodes import Episodes, carried_forward
from drcox.data.histories.schedule import Schedule
from drcox.data.meanings.outcome import ROUNDING


class HistoryFeature(Protocol):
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
        at_time_zero = prior.earlier(rows.prior.features, self.name, history.subject)
        if self.from_first:
            change = values - values[carried_forward(has_none_before)] + at_time_zero
        else:
            step = np.where(has_none_before, at_time_zero, values - np.roll(values, 1))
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


@dataclass(frozen=True, eq=False)
class Overdue:
    """On from the time at which a visit is overdue, and off at the next visit."""

    name: str
    column: int
    due: Array
    """That time, by episode of the history."""

    @classmethod
    def of(cls, rows: Rows, schedule: Schedule) -> "Overdue":
        history = _history(rows)
        visits = history.start - history.is_first * prior.earlier(rows.prior.waits, schedule.name, history.subject)
        last_visit = visits[carried_forward(history.is_seen(schedule.column) | history.is_first)]
        due = last_visit + prior.GRACE * schedule.usual_gap
        # Rounding must not decide whether it comes ahead of time 0, the subject's exit or a record at the same time.
        due = np.where(np.abs(due) <= ROUNDING * schedule.usual_gap, 0.0, due)
        for time in (history.start, history.stop(rows.time)):
            due = np.where(np.abs(due - time) <= ROUNDING * time, time, due)
        return cls(prior.OVERDUE.format(schedule.name), schedule.column, due)

    def cuts(self, rows: Rows) -> tuple[Array, Array]:
        """The subjects and times at which it turns on."""
        history = _history(rows)
        turns_on = (history.start <= self.due) & (self.due < history.stop(rows.time))
        # One that is overdue at time zero needs no cut.
        turns_on &= self.due > 0
        return history.subject[turns_on], self.due[turns_on]

    def at(self, rows: Rows, episodes: Episodes) -> Array:
        return np.asarray(episodes.start * (1 + ROUNDING) >= self.due[episodes.record], float)


def _about_visits(rows: Rows, schedule: Schedule) -> Iterator[HistoryFeature]:
    if _history(rows).column(schedule.column).any():
        yield Blank(prior.BLANK.format(schedule.name), schedule.column)
    if schedule.usual_gap > 0 and len((overdue := Overdue.of(rows, schedule)).cuts(rows)[0]):
        yield overdue


def history_features_of(rows: Rows, covariates: Sequence[int], schedules: Sequence[Schedule]) -> list[HistoryFeature]:
    """All the features of these encoded covariates and tables of visits."""
    found: list[HistoryFeature] = []
    for column in covariates:
        if column in rows.layout.numbers:
            name = rows.layout.encoded_names[column]
            found.append(Change(prior.FROM_FIRST.format(name), column, from_first=True))
            found.append(Change(prior.LAST_CHANGE.format(name), column, from_first=False))
    return found + [each for schedule in schedules for each in _about_visits(rows, schedule)]
