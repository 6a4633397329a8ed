"""Starts and failures that are recorded at one time, as in whole days or months.

Someone who starts and fails on one day was treated. But a starter had to live until the start, so to put all of that
day's other failures after it would invent a benefit, and to put none there a harm. The records and choices of a day
are taken to fall in its middle, with the starters' own failures after them, and half of the others.
"""

from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.cohorts.treatment import Course
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import sorted_set
from drcox.data.histories.tracks import Track
from drcox.data.meanings.outcome import merge_rounded, snap

# A step of the recorded times is at least this share of the last one, so that half of it is no rounding.
_LEAST_STEP = 1e-6
# Where this share of the treated stop in one step of time, half a step of their follow-up matters.
_MANY_STOPS = 0.01


class Exits(NamedTuple):
    """On the clock of the records and choices."""

    time: Array
    """By person: as recorded or, in the second half of its day, `half_step` later."""
    half_step: float = 0.0
    ties: int = 0
    """The number who start and fail at one time."""
    stops_wait: float = 0.0
    """How much later than its recorded time a stop comes."""

    def as_recorded(self, times: Array) -> Array:
        """Back on a clock on which each day ends at its recorded time. Time 0 stays, and so does every order."""
        return np.maximum(times - self.half_step, times / 2) if self.half_step else times


def shortest_step(rows: Rows, times: list[Array]) -> float:
    """The shortest between any two of the exits and these times."""
    recorded = merge_rounded(sorted_set([rows.time, *(each[np.isfinite(each)] for each in times)]))
    return float(max(np.diff(recorded[recorded > 0], prepend=0.0).min(), _LEAST_STEP * rows.time[-1]))


def _has_a_record_at_the_exit(tracks: list[Track], rows: Rows) -> Array:
    has_one = np.zeros(len(rows), bool)
    for track in tracks:
        has_one[track.subject[snap(track.time, rows.time) == rows.time[track.subject]]] = True
    return has_one


def _systematic_sample(shares: Array) -> Array:
    """A systematic sample, in which each counts by its share. The people's order is that of their values."""
    return np.asarray(np.diff(np.floor(np.cumsum(shares) + 0.5), prepend=0.0) > 0)


def _shares_after(rows: Rows, started: Array, people: Array) -> Array:
    """Of failures at these people's times. It is a half, less those who would have failed later but started first."""
    times, starts = rows.time[people], np.sort(started)
    starting = starts.searchsorted(times, "right") - starts.searchsorted(times)
    waiting = len(rows) - np.sort(np.minimum(started, rows.time)).searchsorted(times)
    probability = np.where(started[people] < times, 0.0, starting / waiting.clip(min=1))
    return np.asarray((1 - probability) / (2 - probability))


def _stops_are_many(rows: Rows, course: Course, step: float) -> bool:
    is_treated = np.isfinite(course.started)
    time_on_treatment = np.minimum(course.stopped, rows.time)[is_treated] - course.started[is_treated]
    return bool(np.isfinite(course.stopped).sum() * step >= _MANY_STOPS * time_on_treatment.sum())


def split_ties(rows: Rows, course: Course, tracks: list[Track], first_day: float) -> Exits:
    """The times of `course` are infinite unless they come by the exits.

    Where starts have dates, those on the `first_day` are at time 0. The failures that come ahead of them go there too.
    """
    is_on_first_day = (np.abs(rows.time - first_day) < first_day / 2) & np.any(course.started == 0)
    started = np.where(course.started == 0, rows.time[is_on_first_day].max(initial=0.0), course.started)
    is_tied = rows.failed & (started == rows.time)
    if not is_tied.any():
        return Exits(rows.time)
    step = shortest_step(rows, [started, *(track.time for track in tracks)])

    # A dropout may follow from that day's record, and stays with it. The end of the data is the end of its day.
    is_later = is_tied | (~rows.failed & (rows.time == rows.time[-1]))
    if rows.reasons is not None:
        is_later |= ~rows.failed & np.isin(rows.reasons.code, rows.reasons.administrative)

    # Those who have a record on the day of their failure lived until then, and so come first among the later half.
    others = rows.failed & ~is_tied
    has_record, in_order = _has_a_record_at_the_exit(tracks, rows), np.lexsort((started, rows.time))
    for kind in (others & (started < rows.time), others & ~(started < rows.time)):
        people = in_order[kind[in_order]]
        shares, recorded_share = _shares_after(rows, started, people), has_record[people].sum() / max(len(people), 1)
        with_record = (shares / max(recorded_share, 1e-12)).clip(max=1)
        without = (shares - recorded_share).clip(min=0) / max(1 - recorded_share, 1e-12)
        for own, own_shares in ((has_record[people], with_record), (~has_record[people], without)):
            is_later[people[own]] = _systematic_sample(own_shares[own])
    time = np.where(is_on_first_day & rows.failed & ~is_later, 0.0, rows.time + is_later * step / 2)
    return Exits(time, step / 2, int(is_tied.sum()), step / 2 * _stops_are_many(rows, course, step))


def with_stops_at_the_end_of_their_days(course: Course, exits: Exits) -> Course:
    """A stop on the day of a failure does not count, so those who stop must be at risk for all of their day."""
    if not exits.stops_wait:
        return course
    later = (snap(times + exits.stops_wait, np.sort(exits.time)) for times in (course.stopped, course.restarted))
    return Course(course.started, *(np.where(times <= exits.time, times, np.inf) for times in later))
