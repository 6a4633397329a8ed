"""Habits of real records that bias an emulated trial, and that show in the data. Each note says the way out."""

import numpy as np

from drcox._errors import Note
from drcox._types import Array
from drcox.cohorts.treatment import Course
from drcox.data.analysed.rows import Rows
from drcox.data.forms.longitudinal import BySubject
from drcox.data.histories.tracks import Track
from drcox.data.meanings.outcome import ROUNDING
from drcox.data.tables.columns import Column
from drcox.data.times.clock_times import IN_HOURS, comes_earlier_that_day

# "Just after" a stop is within this share of the follow-up, or within one step of its times.
_SHORTLY = 0.03
# So many failures, that share of all those of the treated, at this many times their rate.
_FEWEST, _LEAST_SHARE, _LEAST_RATIO = 10, 0.1, 5
# A visit is early after under this share of the usual wait. So much more of those at a start must be, than of others.
_EARLY, _EXCESS_OF_EARLY = 0.8, 0.35


def about_an_ever_flag(treated: Column, course: Course, entry: Array) -> list[Note]:
    starts = np.isfinite(course.started)
    if not starts.any() or np.any(course.started[starts] > entry[starts]) or np.isfinite(course.stopped).any():
        return []
    return [
        Note(
            "immortal-time",
            f"{treated} never changes within a person; if it says who was ever treated, their time before the start is "
            "immortal, so give 0 on the rows before it, or give its time in started",
        )
    ]


def about_records_at_the_start(tracks: list[Track], course: Course, entry: Array) -> list[Note]:
    """A lab that is drawn because treatment starts is one that nobody who waits has."""
    count = 0
    for attendance in (track for track in tracks if track.is_attendance):
        visits = attendance.take(attendance.time <= course.started[attendance.subject] * (1 + ROUNDING))
        is_at_start = visits.time >= course.started[visits.subject] * (1 - ROUNDING)
        if is_at_start.sum() < _FEWEST or is_at_start.all():
            continue
        waits = visits.waits(entry)
        is_early = waits < _EARLY * np.median(waits[~is_at_start])
        if is_early[is_at_start].mean() > _EXCESS_OF_EARLY + is_early[~is_at_start].mean():
            count += int(np.sum(is_early & is_at_start))
    if count == 0:
        return []
    return [
        Note(
            "record-at-start",
            f"{count:,} people have a record out of turn on the day of starting, as those who wait do not, so the "
            "models cannot compare the two; if it was made because treatment starts, leave it out or date it after "
            "the start",
        )
    ]


def about_clock_times(subjects: BySubject) -> list[Note]:
    """Counted in days, a record on the day of a start comes ahead of it, though the clock may say otherwise."""
    starts = [column for column in subjects.roles.onset if column.role == "started" and column.instants is not None]
    visits = [each for each in subjects.timed if each.column.role == "visit time"] if starts else []
    count = sum(int(comes_earlier_that_day(starts[0].take(each.subject), each.column).sum()) for each in visits)
    if count == 0:
        return []
    return [
        Note(
            "clock-times",
            f"{count:,} visit(s) come after a start by the clock, but the times count whole days, in which they come "
            f"before it; {IN_HOURS}",
        )
    ]


def about_stops_before_failures(rows: Rows, course: Course) -> list[Note]:
    """For a trial that censors at a stop. A supply often runs out, or is withdrawn, just ahead of a death."""
    is_treated = np.isfinite(course.started)
    end, failed = rows.time[is_treated], rows.failed[is_treated]
    started, stopped = course.started[is_treated], np.minimum(course.stopped[is_treated], end)
    shortly = max(_SHORTLY * rows.time[-1], np.diff(rows.distinct_times).min(initial=rows.time[-1])) * (1 + 1e-6)
    just_after = np.sum(failed & (stopped < end) & (end - stopped <= shortly))
    on_treatment = np.sum(failed & (stopped == end))
    expected = on_treatment * np.minimum(end - stopped, shortly).sum() / max(np.sum(stopped - started), 1e-300)
    if just_after < max(_FEWEST, _LEAST_SHARE * (just_after + on_treatment), _LEAST_RATIO * expected):
        return []
    return [
        Note(
            "stops-before-failures",
            f"{just_after:,} of the {just_after + on_treatment:,} failures of the treated come just after a stop, "
            f"within {shortly:.3g}, and are censored; if treatment ended because they were coming, the risk on it is "
            "too low. Add at least that time to every stop, or do not censor at stops",
        )
    ]
