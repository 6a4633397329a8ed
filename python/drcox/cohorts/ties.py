"""Starts and failures that are recorded at one time, as in whole days or months.

Someone who starts and fails on one day was treated. But a starter had to live until the start, so to put all of that
day's other failures after it would invent a benefit, and to put none there a harm. The records and choices of a day
are taken to fall in its middle, with the starters' own failures after them, and half of the others.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.cohorts.treatment import Course, never_as_infinite
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import sorted_set
from drcox.data.histories.tracks import Track
from drcox.data.meanings.outcome import ROUNDING, merge_rounded, snap
from drcox.data.tables.columns import Column

# A step of the recorded times is at least this share of the last one, so that half of it is no rounding.
_LEAST_STEP = 1e-6
# An onset is taken to need treatment if it never comes before a start, and so many times after one.
_FEWEST_AFTER = 10


class Exits(NamedTuple):
    """On the clock of the records and choices."""

    time: Array
    """By person: as recorded or, in the second half of its day, `half_step` later."""
    half_step: float = 0.0
    ties: int = 0
    """The number who start and fail at one time."""

    def as_recorded(self, times: Array) -> Array:
        """Back on a clock on which each day ends at its recorded time. Time 0 stays, and so does every order."""
        return np.maximum(times - self.half_step, times / 2) if self.half_step else times


def _step(rows: Rows, times: list[Array]) -> float:
    """The shortest between any two of the exits and these times."""
    recorded = merge_rounded(sorted_set([rows.time, *(each[np.isfinite(each)] for each in times)]))
    return float(max(np.diff(recorded[recorded > 0], prepend=0.0).min(), _LEAST_STEP * rows.time[-1]))


def with_effects_after_starts(
    rows: Rows, course: Course, onsets: list[Column], tracks: list[Track]
) -> tuple[Course, list[Column], list[str]]:
    """With notes. A side effect on the day of a start comes after it, and ahead of a stop on that day."""
    started, found, notes = course.started, [], []
    for column in onsets:
        onset = never_as_infinite(column)
        is_after = np.isfinite(onset) & (onset > started * (1 + ROUNDING))
        is_tied = np.isfinite(onset) & ~is_after
        if is_tied.any() and is_after.sum() >= _FEWEST_AFTER and not np.any(onset < started * (1 - ROUNDING)):
            later = started + _step(rows, [*course, onset, *(track.time for track in tracks)]) / 2
            column = replace(column, values=np.where(is_tied, later, column.values))
            course = course._replace(stopped=np.where(is_tied, np.maximum(course.stopped, later), course.stopped))
            notes.append(
                f"{column} never comes before treatment starts, so where the two have one time, as for "
                f"{is_tied.sum():,} people, it is taken to come just after the start"
            )
        found.append(column)
    return course, found, notes


def _has_a_record_at_the_exit(tracks: list[Track], rows: Rows) -> Array:
    has_one = np.zeros(len(rows), bool)
    for track in tracks:
        has_one[track.subject[snap(track.time, rows.time) == rows.time[track.subject]]] = True
    return has_one


def _every_so_often(shares: Array) -> Array:
    """A systematic sample, in which each counts by its share. The people's order is that of their values."""
    return np.asarray(np.diff(np.floor(np.cumsum(shares) + 0.5), prepend=0.0) > 0)


def _shares_after(rows: Rows, started: Array, people: Array) -> Array:
    """Of failures at these people's times. It is a half, less those who would have failed later but started first."""
    times, starts = rows.time[people], np.sort(started)
    starting = starts.searchsorted(times, "right") - starts.searchsorted(times)
    waiting = len(rows) - np.sort(np.minimum(started, rows.time)).searchsorted(times)
    probability = np.where(started[people] < times, 0.0, starting / waiting.clip(min=1))
    return np.asarray((1 - probability) / (2 - probability))


def split_ties(rows: Rows, started: Array, tracks: list[Track]) -> Exits:
    """`started` is infinite for those who do not start by their exits."""
    is_tied = rows.failed & (started == rows.time)
    if not is_tied.any():
        return Exits(rows.time)
    step = _step(rows, [started, *(track.time for track in tracks)])

    # A dropout may follow from that day's record, and stays with it. The end of the data is the end of its day.
    is_later = is_tied | (~rows.failed & (rows.time == rows.time[-1]))
    if rows.reasons is not None:
        is_later |= ~rows.failed & np.isin(rows.reasons.code, rows.reasons.administrative)

    # Those who have a record on the day of their failure lived until then, and so come first among the later half.
    others = rows.failed & ~is_tied
    has_record = _has_a_record_at_the_exit(tracks, rows)
    for kind in (others & (started < rows.time), others & ~(started < rows.time)):
        people = np.flatnonzero(kind)
        shares, recorded_share = _shares_after(rows, started, people), has_record[people].sum() / max(len(people), 1)
        with_record = (shares / max(recorded_share, 1e-12)).clip(max=1)
        without = (shares - recorded_share).clip(min=0) / max(1 - recorded_share, 1e-12)
        for own, own_shares in ((has_record[people], with_record), (~has_record[people], without)):
            is_later[people[own]] = _every_so_often(own_shares[own])
    return Exits(rows.time + is_later * step / 2, step / 2, int(is_tied.sum()))
