"""One variable's values over time, as they are read: from start–stop rows, visits or an onset."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._errors import Note
from drcox._types import Array
from drcox.data.histories.episodes import places_of, ranked, runs, sorted_set
from drcox.data.meanings.outcome import ROUNDING, merge_rounded, snap
from drcox.data.tables.columns import Column


class FollowUp(NamedTuple):
    """By analysed row."""

    source: Array
    """Its subject in the input."""
    entry: Array
    end: Array
    censored: Array
    times: Array
    """All ends, ascending."""

    def meets_a_censoring(self, rows: Array, times: Array) -> Array:
        """Whether anyone is censored at each row's time, be it on the study's clock or counted from the entries."""
        meets = np.isin(times, self.end[self.censored])
        if self.entry.any() and self.censored.any():
            followed = np.unique((self.end - self.entry)[self.censored])
            meets |= np.isin(snap(times - self.entry[rows], followed), followed)
        return meets


@dataclass(frozen=True)
class Track:
    values: Column
    """What `baseline` and `cell` point into."""
    baseline: Array
    """By subject; -1 if it has no baseline value."""
    subject: Array
    """By later record, sorted by subject and time; likewise the next three."""
    time: Array
    cell: Array
    late: Array
    """Whether it follows the censorings at its time, as in start–stop rows."""
    is_dated: bool = True
    """Whether each record is a discrete censoring time. A border between start–stop rows is none."""
    table: int | None = None
    """The table of visits that it comes from."""

    @property
    def name(self) -> str:
        return self.values.name

    @property
    def is_attendance(self) -> bool:
        """It is then no covariate. It has a record for each visit of its table: the share of values left blank."""
        return self.values.role == "attendance"

    def baseline_column(self, like: Column) -> Column:
        """The baseline values, with the subjects' labels from another column."""
        return replace(self.values.take_or_missing(self.baseline), index=like.index, noun=like.noun)

    def with_baseline(self, given: Column) -> tuple["Track", list[Note]]:
        """With notes. `given` is the same variable in the subjects' table, and serves where this has no baseline."""
        both = self.values.followed_by(given)
        from_given = np.where(given.missing(), -1, len(self.values.index) + np.arange(len(self.baseline)))
        codes = both.levels()[0]
        differs = (self.baseline >= 0) & (from_given >= 0) & (codes[self.baseline] != codes[from_given])
        note = Note(
            "baseline-differs",
            f"{given} is not the baseline value of the visits in {given.rows(differs)}; the visits' own is used",
        )
        baseline = np.where(self.baseline >= 0, self.baseline, from_given)
        return replace(self, values=both, baseline=baseline), [note] if differs.any() else []

    def has_times_of(self, other: "Track") -> bool:
        pairs = ((self.time, other.time), (self.subject, other.subject), (self.late, other.late))
        return self is other or all(np.array_equal(*pair) for pair in pairs)

    def before_each(self, by_record: Array, at_baseline: Array) -> Array:
        """By record: the value of its subject's record before it or, for the first, the subject's own."""
        before = at_baseline[self.subject]
        np.copyto(before[1:], by_record[:-1], where=self.subject[1:] == self.subject[:-1])
        return np.asarray(before)

    def is_new(self) -> Array:
        """By record: whether it changes the value."""
        previous_cell = self.before_each(self.cell, self.baseline)
        # Cell -1 is a missing value, and every missing value is the same one.
        values = self.values.values if self.values.is_numeric else self.values.values.codes
        values = np.append(np.where(self.values.missing(), np.inf, values), np.inf)
        return np.asarray(values[self.cell] != values[previous_cell])

    def waits(self, entry: Array) -> Array:
        """By record: the time since its subject's last one, or since the entry."""
        return np.asarray(self.time - self.before_each(self.time, entry))

    def take(self, records: Array) -> "Track":
        places = places_of(records)
        return replace(self, **{name: getattr(self, name).take(places) for name in ("subject", "time", "cell", "late")})

    def for_subjects(self, source: Array) -> "Track":
        """The records of these subjects, who are numbered anew, and may be named more than once."""
        if np.array_equal(source, np.arange(len(self.baseline))):
            return self
        counts = np.bincount(self.subject, minlength=len(self.baseline))
        first = np.cumsum(counts) - counts
        own = self.take(runs(first[source], counts[source]))
        return replace(own, subject=np.repeat(np.arange(len(source)), counts[source]), baseline=self.baseline[source])

    def _ends_by(self, source: Array, *moments: Array) -> Array:
        """For each array of times, by subject in `source`: the end of its records up to its own time."""
        # One number stands for a subject and a time, and sorts as those do.
        times, ranks = ranked(self.time)
        keys, own_keys = self.subject * len(times) + ranks, source * len(times)
        # Searches that come in order stay in the processor's cache.
        in_order, ends = own_keys.argsort(), np.empty((len(moments), len(source)), np.int64)
        for end, moment in zip(ends, moments, strict=True):
            wanted = own_keys + times.searchsorted(moment * (1 + ROUNDING), "right")
            end[in_order] = keys.searchsorted(wanted[in_order])
        return ends

    def _own_before(self, source: Array, ends: Array) -> Array:
        return np.where(np.append(self.subject, -1)[ends - 1] == source, ends - 1, -1)

    def latest(self, source: Array, times: Array) -> Array:
        """For each of these subjects: its last record up to a time of its own, or -1."""
        return self._own_before(source, self._ends_by(source, times)[0])

    def between(self, source: Array, after: Array, until: Array) -> "Track":
        """As `for_subjects`, each from a time of its own up to another. Its times and baseline are of the first."""
        first, last = self._ends_by(source, after, until)
        latest = self._own_before(source, first)
        baseline = np.where(latest >= 0, np.append(self.cell, -1)[latest], self.baseline[source])
        limits.check(
            int(np.sum(last - first)), limits.EPISODES, "records of clones", "use a smaller tau, or fewer clones"
        )
        own = self.take(runs(first, last - first))
        subject = np.repeat(np.arange(len(source)), last - first)
        return replace(own, subject=subject, time=own.time - after[subject], baseline=baseline)

    def within(self, follow_up: FollowUp) -> "Track":
        """The analysed rows' records while they are followed. Its values are then the baselines, and these records'."""
        own = self.for_subjects(follow_up.source)

        # A visit on the day of a censoring says most about why; one on the day of a failure comes too late.
        end = follow_up.end[own.subject]
        explains_exit = (own.time == end) & follow_up.censored[own.subject] & ~own.late
        is_kept = (own.time < end) | explains_exit
        own = own.take(is_kept if self.is_dated else is_kept & own.is_new())
        if own.late.any():
            # Where no censoring or entry is at its time, a late record is the same as any other, and is stored so.
            differs = follow_up.meets_a_censoring(own.subject, own.time) | (own.time == follow_up.entry[own.subject])
            own = replace(own, late=own.late & differs)

        values = self.values.take_or_missing(np.concatenate([own.baseline, own.cell]))
        baseline, cell = np.split(np.arange(len(values.index)), [len(own.baseline)])
        return replace(own, values=values, baseline=baseline, cell=cell)


def while_followed(tracks: list[Track], follow_up: FollowUp) -> list[Track]:
    """Each track `within` the follow-up. Times that differ by rounding alone become one, across tracks too."""
    recorded = sorted_set([sorted_set([track.time]) for track in tracks])
    merged = snap(merge_rounded(recorded), follow_up.times)
    if np.array_equal(merged, recorded):
        return [track.within(follow_up) for track in tracks]
    by_track = (ranked(track.time) for track in tracks)
    return [
        replace(track, time=merged[recorded.searchsorted(times)][place]).within(follow_up)
        for track, (times, place) in zip(tracks, by_track, strict=True)
    ]


def attendance_track(subjects: int, subject: Array, time: Array, blank_share: Array) -> Track:
    """From a table's visits, sorted by subject and time."""
    column = Column("attendance", "", "attendance", np.append(0.0, blank_share), pd.RangeIndex(len(time) + 1))
    cell = np.arange(1, len(time) + 1)
    return Track(column, np.zeros(subjects, np.int64), subject, time, cell, np.zeros(len(time), bool))


def onset_track(name: str, column: Column, entry: Array) -> Track:
    """An indicator that turns on at each subject's time in `column`, and never where that is blank."""
    time = column.numbers()
    off_and_on = Column("covariate", name, f"onset {name!r}", np.array([0.0, 1.0]), column.index[[0, 0]])
    baseline_until = entry * (1 + ROUNDING)
    later = np.flatnonzero(time > baseline_until)
    baseline = (time <= baseline_until).astype(np.int64)
    return Track(off_and_on, baseline, later, time[later], np.ones(len(later), np.int64), np.zeros(len(later), bool))
