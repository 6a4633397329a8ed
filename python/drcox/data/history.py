"""The covariates' values after baseline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from drcox._types import Array


def runs(first: Array, counts: Array) -> Array:
    """first[0], first[0] + 1, … for counts[0] numbers, then likewise from first[1], and so on."""
    return np.asarray(np.repeat(first - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum()))


def carried_forward(is_known: Array) -> Array:
    """For each position, the last known one up to it. The first must be known."""
    return np.maximum.accumulate(np.where(is_known, np.arange(len(is_known)), 0))


class EncodedChanges(NamedTuple):
    """One covariate's records, sorted by subject and time."""

    subject: Array
    time: Array
    late: Array
    values: dict[int, Array]
    """By encoded column: every subject's baseline value, and then the records' values."""


@dataclass(frozen=True, eq=False)
class History:
    """Records sorted by subject and time. Each changes some value, and holds all that vary."""

    counts: Array
    """By subject: the number of its records."""
    time: Array
    late: Array
    """Every record follows the failures at its time. A late one follows the censorings too."""
    values: Array
    """Varying columns × records."""
    changed: Array
    """Likewise: whether the record changed that value."""
    columns: tuple[int, ...]
    """The place of each varying column among the encoded covariates."""
    onsets: tuple[int, ...]
    """Those of `columns` that only ever go from 0 to 1."""

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def subject(self) -> Array:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def take(self, subjects: Array) -> "History":
        first = np.cumsum(self.counts) - self.counts
        records = runs(first[subjects], self.counts[subjects])
        return replace(
            self,
            counts=self.counts[subjects],
            time=self.time[records],
            late=self.late[records],
            values=self.values.take(records, axis=1),
            changed=self.changed.take(records, axis=1),
        )

    def changes_any(self, columns: Sequence[int]) -> Array:
        """By record: whether it changes one of these encoded covariates."""
        return np.asarray(self.changed[np.isin(self.columns, columns)].any(axis=0))

    def onset_times(self, column: int, baseline: Array) -> Array:
        """By subject: when an onset turned on; 0 if it was on at baseline, and infinite if never."""
        times = np.where(baseline == 1, 0.0, np.inf)
        turns_on = self.changes_any([column])
        times[self.subject[turns_on]] = self.time[turns_on]
        return times

    def digest(self) -> Array:
        """A number for each subject that tells different histories apart, whatever the unit of time."""
        mixed = pd.util.hash_array(np.unique(self.time, return_inverse=True)[1])
        for values in self.values:
            mixed = pd.util.hash_array(mixed ^ (values + 0.0).view(np.uint64))
        # Sums of 32-bit numbers are exact in floats.
        return np.bincount(self.subject, mixed >> np.uint64(32), len(self.counts))


def merged_history(subjects: int, covariates: list[EncodedChanges]) -> History:
    """One record for each moment at which any covariate changes, with the others carried forward."""
    subject = np.concatenate([each.subject for each in covariates])
    time = np.concatenate([each.time for each in covariates])
    late = np.concatenate([each.late for each in covariates])
    distinct_times, rank = np.unique(time, return_inverse=True)
    moment = (subject * len(distinct_times) + rank) * 2 + late
    _, example, record = np.unique(moment, return_index=True, return_inverse=True)
    subject = subject[example]
    is_first = np.diff(subject, prepend=-1) > 0

    values, changed, columns, onsets = [], [], [], []
    ends = np.cumsum([len(each.time) for each in covariates])
    for each, own_records in zip(covariates, np.split(record, ends[:-1]), strict=True):
        cell = np.where(is_first, subject, -1)
        cell[own_records] = subjects + np.arange(len(own_records))
        cell = cell[carried_forward(cell >= 0)]
        previous_cell = np.where(is_first, subject, np.roll(cell, 1))
        for column, encoded in each.values.items():
            now, before = encoded[cell], encoded[previous_cell]
            if np.any(now != before):
                values.append(now)
                changed.append(now != before)
                columns.append(column)
                if np.all(now >= before) and np.all((encoded == 0) | (encoded == 1)):
                    onsets.append(column)
    counts = np.bincount(subject, minlength=subjects)
    shape = (len(columns), len(example))
    values_table, changed_table = np.reshape(values, shape), np.reshape(changed, shape).astype(bool)
    return History(counts, time[example], late[example], values_table, changed_table, tuple(columns), tuple(onsets))
