"""One covariate's values over time, as they are read: from start–stop rows, visits or an onset."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.data.columns import Column
from drcox.data.episodes import runs
from drcox.data.outcome import ROUNDING, merge_rounded, snap


class FollowUp(NamedTuple):
    """By analysed row."""

    source: Array
    """Its subject in the input."""
    end: Array
    censored: Array
    times: Array
    """All ends, ascending."""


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

    @property
    def name(self) -> str:
        return self.values.name

    def baseline_column(self, like: Column) -> Column:
        """The baseline values, with the subjects' labels from another column."""
        return replace(self.values.take_or_missing(self.baseline), index=like.index, noun=like.noun)

    def within(self, follow_up: FollowUp) -> "Track":
        """The analysed rows' records that change the value while they are followed. The baseline values come first."""
        counts = np.bincount(self.subject, minlength=len(self.baseline))
        first = np.cumsum(counts) - counts
        record = runs(first[follow_up.source], counts[follow_up.source])
        row = np.repeat(np.arange(len(follow_up.source)), counts[follow_up.source])
        distinct_times, place = np.unique(self.time, return_inverse=True)
        time = snap(merge_rounded(distinct_times), follow_up.times)[place[record]]

        cell = self.cell[record]
        baseline = self.baseline[follow_up.source]
        is_first = np.diff(row, prepend=-1) > 0
        previous_cell = np.where(is_first, baseline[row], np.roll(cell, 1))
        codes = np.append(self.values.levels()[0], -1)
        is_new = codes[cell] != codes[previous_cell]

        # A visit on the day of a censoring says most about why; one on the day of a failure comes too late.
        explains_exit = (time == follow_up.end[row]) & follow_up.censored[row] & ~self.late[record]
        kept = is_new & ((time < follow_up.end[row]) | explains_exit)
        column = self.values.take_or_missing(np.concatenate([baseline, cell[kept]]))
        # Where no censoring is at its time, a late record is the same as any other, and is stored so.
        late = self.late[record[kept]] & np.isin(time[kept], follow_up.end[follow_up.censored])
        baseline_cells, cells = np.split(np.arange(len(column.index)), [len(baseline)])
        return Track(column, baseline_cells, row[kept], time[kept], cells, late)


def onset_track(name: str, column: Column, entry: Array) -> Track:
    """An indicator that turns on at each subject's time in `column`, and never where that is blank."""
    time = column.numbers()
    off_and_on = Column("covariate", name, f"onset {name!r}", np.array([0.0, 1.0]), column.index[[0, 0]])
    baseline_until = entry * (1 + ROUNDING)
    later = np.flatnonzero(time > baseline_until)
    baseline = (time <= baseline_until).astype(np.int64)
    return Track(off_and_on, baseline, later, time[later], np.ones(len(later), np.int64), np.zeros(len(later), bool))
