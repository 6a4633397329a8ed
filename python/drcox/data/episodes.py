"""Follow-up cut into episodes, within each of which the covariates stay the same."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.data.history import carried_forward, runs
from drcox.data.rows import Rows


class Cuts(NamedTuple):
    """Further moments at which to start an episode. They are late, and lie inside their subjects' follow-up."""

    subject: Array
    time: Array


@dataclass(frozen=True, eq=False)
class Episodes:
    """Sorted by subject and start. Each subject's first starts at its entry."""

    subject: Array
    start: Array
    late: Array
    """An episode starts after the failures at its time and, if it is late, after the censorings too."""
    record: Array
    """The record of the history that holds its values; -1 for the baseline."""

    def __len__(self) -> int:
        return len(self.subject)

    @cached_property
    def counts(self) -> Array:
        """By subject; likewise `first`."""
        return np.bincount(self.subject)

    @cached_property
    def first(self) -> Array:
        return np.asarray(np.cumsum(self.counts) - self.counts)

    @cached_property
    def is_first(self) -> Array:
        return np.asarray(np.diff(self.subject, prepend=-1) > 0)

    @cached_property
    def next_start(self) -> Array:
        """Infinite for a subject's last episode."""
        return np.where(np.roll(self.is_first, -1), np.inf, np.roll(self.start, -1))

    @cached_property
    def next_late(self) -> Array:
        return np.roll(self.late, -1)

    @property
    def is_last(self) -> Array:
        return np.asarray(self.next_start == np.inf)

    def stop(self, rows: Rows) -> Array:
        return np.asarray(np.minimum(self.next_start, rows.time[self.subject]))

    def of(self, subjects: Array) -> Array:
        """The episodes of these subjects, one subject after another."""
        return runs(self.first[subjects], self.counts[subjects])

    def take(self, chosen: Array) -> "Episodes":
        """The chosen episodes. In any other order than their own, only the fields and `covariates` hold."""
        return Episodes(self.subject[chosen], self.start[chosen], self.late[chosen], self.record[chosen])

    def covariates(self, rows: Rows, columns: Sequence[int]) -> Array:
        """Some encoded covariates at the start of each episode, as columns × episodes."""
        history = rows.history
        table = np.empty((len(columns), len(self)))
        for column, out in zip(columns, table, strict=True):
            out[:] = rows.covariates[column, self.subject]
            if history is not None and column in history.columns and len(history):
                np.copyto(out, history.values[history.columns.index(column), self.record], where=self.record >= 0)
        return table


def whole_follow_up(rows: Rows) -> Episodes:
    """One episode a subject."""
    start = rows.start
    return Episodes(np.arange(len(rows)), start, start > 0, np.full(len(rows), -1))


def episodes_of(rows: Rows, is_cut_at: Array | None = None, cuts: Cuts | None = None) -> Episodes:
    """Episodes that start at the records in the mask `is_cut_at`, by default all, and at `cuts`."""
    baseline, history = whole_follow_up(rows), rows.history
    if history is None:
        return baseline
    cuts = cuts or Cuts(np.empty(0, np.int64), np.empty(0))
    is_cut_at = np.ones(len(history), bool) if is_cut_at is None else is_cut_at
    every_cut = np.ones(len(cuts.time), bool)
    unknown = -2
    subject = np.concatenate([baseline.subject, history.subject, cuts.subject])
    start = np.concatenate([baseline.start, history.time, cuts.time])
    late = np.concatenate([baseline.late, history.late, every_cut])
    record = np.concatenate([baseline.record, np.arange(len(history)), np.full(len(cuts.time), unknown)])
    is_wanted = np.concatenate([np.ones(len(rows), bool), is_cut_at, every_cut])

    # NumPy sorts complex numbers by their real part first. The sort is stable, so a cut follows a record at its time.
    order = np.argsort(subject + 1j * start, kind="stable")
    record = record[order]
    latest_record = record[carried_forward(record != unknown)]
    every = Episodes(subject[order], start[order], late[order], latest_record).take(is_wanted[order])

    # A cut adds nothing at the time of an episode that has the same values.
    is_repeat = (np.diff(every.subject) == 0) & (np.diff(every.start) == 0) & (np.diff(every.record) == 0)
    return every.take(np.concatenate([[True], ~is_repeat]))
