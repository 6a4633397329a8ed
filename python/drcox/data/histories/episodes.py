"""Follow-up cut into episodes, within each of which the covariates stay the same."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from drcox._runtime import cached_property
from drcox._types import Array

_NO_VALUES = np.empty((0, 0))


def runs(first: Array, counts: Array) -> Array:
    """first[0], first[0] + 1, … for counts[0] numbers, then likewise from first[1], and so on."""
    return np.asarray(np.repeat(first - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum()))


def distinct(ascending: Array) -> Array:
    """`np.unique` for values that are already sorted."""
    first = np.empty(len(ascending), bool)
    first[:1] = True
    first[1:] = ascending[1:] != ascending[:-1]
    return np.asarray(ascending[first])


def sorted_set(parts: list[Array]) -> Array:
    """It sorts in place, where `np.unique` would make several copies."""
    values = np.concatenate(parts)
    values.sort()
    return distinct(values)


def is_ascending(values: Array) -> bool:
    return not np.count_nonzero(values[1:] < values[:-1])


def _are_mostly_tied(values: Array) -> bool:
    sample = values[:: 1 + math.isqrt(len(values)) // 4]
    return 2 * len(sorted_set([sample])) < len(sample)


def ranked(values: Array) -> tuple[Array, Array]:
    """The distinct values, ascending, and each one's place among them. Where many are tied, hashing beats sorting."""
    if _are_mostly_tied(values):
        codes, found = pd.factorize(values)
        ascending, ranks = ranked(found)
        return ascending, ranks.take(codes)
    order = values.argsort()
    ascending, is_new = values.take(order), np.ones(len(values), bool)
    is_new[1:] = ascending[1:] != ascending[:-1]
    ranks = np.empty(len(values), np.int64)
    ranks[order] = is_new.cumsum() - 1
    return ascending[is_new], ranks


def stable_order(values: Array) -> Array:
    """A stable `argsort`, from NumPy's vectorized sort of whole numbers, in a fraction of its time."""
    bits = len(values).bit_length()
    keys = ranked(values)[1] << bits | np.arange(len(values))
    keys.sort()
    return np.asarray(keys & ((1 << bits) - 1))


def by_subject_and_time(subject: Array, time: Array) -> Array:
    """The stable order. Tables mostly come in it."""
    if is_ascending(subject) and not np.any((subject[1:] == subject[:-1]) & (time[1:] < time[:-1])):
        return np.arange(len(subject))
    by_time = stable_order(time)
    return np.asarray(by_time[stable_order(subject[by_time])])


def places_of(chosen: Array) -> Array:
    """Of a mask, or places as they are. Several arrays are taken much faster by places than by a mask."""
    return chosen.nonzero()[0] if chosen.dtype == bool else chosen


def carried_forward(is_known: Array) -> Array:
    """For each position, the last known one up to it. The first must be known."""
    return np.maximum.accumulate(np.where(is_known, np.arange(len(is_known)), 0))


def _preceded(values: Array, first: object) -> Array:
    """For each position, the value before it."""
    return np.concatenate([[first], values])[:-1]


def _followed(values: Array, last: object) -> Array:
    return np.concatenate([values, [last]])[1:]


@dataclass(frozen=True, eq=False)
class Episodes:
    """Sorted by subject and start. Each subject's first starts at its entry.

    The data's own table has an episode for each record. A working model's is cut from it, and shares its values.
    """

    subject: Array
    start: Array
    late: Array
    """An episode starts after the failures at its time and, if it is late, after the censorings too."""
    record: Array
    """The record whose values hold in it."""
    values: Array
    """Varying columns × records."""
    seen: Array
    """Likewise: whether a visit or an onset gave the value at that record, be it new or not."""
    columns: tuple[int, ...] = ()
    """The place of each varying column among the encoded covariates."""

    @classmethod
    def whole(cls, entry: Array) -> "Episodes":
        """One episode a subject, in which nothing varies."""
        everyone = np.arange(len(entry))
        return cls(everyone, entry, entry > 0, everyone, _NO_VALUES, _NO_VALUES)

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
        return np.asarray(self.subject > _preceded(self.subject, -1))

    @cached_property
    def next_late(self) -> Array:
        return _followed(self.late, False)

    @property
    def is_last(self) -> Array:
        return _followed(self.is_first, True)

    def is_one_each(self, subjects: int) -> bool:
        """Whether each of that many subjects has exactly one."""
        return len(self.subject) == subjects and (self.values is _NO_VALUES or bool(self.is_first.all()))

    def stop(self, exits: Array) -> Array:
        """`exits` are by subject."""
        stop = exits[self.subject].astype(float, copy=False)
        np.minimum(stop[:-1], self.start[1:], out=stop[:-1], where=~self.is_first[1:])
        return np.asarray(stop)

    def of(self, subjects: Array) -> Array:
        """The episodes of these subjects, one subject after another."""
        return runs(self.first[subjects], self.counts[subjects])

    def take(self, chosen: Array) -> "Episodes":
        """The chosen episodes. In any other order than their own, only the fields and `column` hold."""
        places = places_of(chosen)
        if len(places) == len(self) and chosen.dtype == bool:
            return self
        subject, start, late = self.subject.take(places), self.start.take(places), self.late.take(places)
        return Episodes(subject, start, late, self.record.take(places), self.values, self.seen, self.columns)

    def for_subjects(self, subjects: Array) -> "Episodes":
        """The table of these subjects, who are numbered anew."""
        own = self.of(subjects)
        subject, record = np.repeat(np.arange(len(subjects)), self.counts[subjects]), self.record.take(own)
        values, seen = (table.take(record, axis=1) for table in (self.values, self.seen))
        record = np.arange(len(own), dtype=np.int32)
        return Episodes(subject, self.start.take(own), self.late.take(own), record, values, seen, self.columns)

    def followed_by(self, other: "Episodes") -> "Episodes":
        """With those of further subjects, which point into the same values."""
        names = ("subject", "start", "late", "record")
        subject, start, late, record = (np.append(getattr(self, name), getattr(other, name)) for name in names)
        return replace(self, subject=subject, start=start, late=late, record=record)

    def column(self, column: int) -> Array:
        """One varying covariate in each episode."""
        return np.asarray(self.values[self.columns.index(column)].take(self.record))

    def is_seen(self, column: int) -> Array:
        """By episode of the data's own table: whether it starts with a visit or an onset that gave this column."""
        return np.asarray(self.seen[self.columns.index(column)].take(self.record))

    def changes(self, columns: Sequence[int]) -> Array:
        """By episode: whether one of these covariates differs from the episode before."""
        differs = np.zeros(len(self), bool)
        for column in set(columns) & set(self.columns):
            values = self.column(column)
            differs[1:] |= values[1:] != values[:-1]
        return differs & ~self.is_first

    def starting_at(self, is_start: Array, subject: Array, time: Array) -> "Episodes":
        """Other episodes: they start at entry, at those in the mask `is_start`, and at further times of some subjects.

        Those further starts are late, and must lie inside their subjects' follow-up.
        """
        if len(time) == 0:
            return self.take(is_start | self.is_first)
        every_cut = np.ones(len(time), bool)
        subjects, starts = np.append(self.subject, subject), np.append(self.start, time)
        # Complex numbers sort by their real part first. The sort is stable, so a cut follows a record at its time.
        order = np.argsort(subjects + 1j * starts, kind="stable")
        latest = order[carried_forward(order < len(self))]
        late = np.append(self.late, every_cut)[order]
        every = replace(self, subject=subjects[order], start=starts[order], late=late, record=self.record[latest])
        wanted = every.take(np.append(is_start | self.is_first, every_cut)[order])

        # A cut adds nothing at the time of an episode that has the same values.
        is_repeat = (np.diff(wanted.subject) == 0) & (np.diff(wanted.start) == 0) & (np.diff(wanted.record) == 0)
        return wanted.take(np.append(True, ~is_repeat))
