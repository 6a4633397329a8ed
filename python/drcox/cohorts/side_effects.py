"""Onsets that are recorded at the time of a start, and that only the treated seem to have."""

from dataclasses import replace

import numpy as np

from drcox._errors import Note
from drcox.cohorts.ties import shortest_step
from drcox.cohorts.treatment import Course, never_as_infinite
from drcox.data.analysed.rows import Rows
from drcox.data.histories.tracks import Track
from drcox.data.meanings.outcome import ROUNDING
from drcox.data.tables.columns import Column

# An onset is taken to need treatment if so many come after a start, and at most this share before one.
_FEWEST_AFTER, _STRAY = 10, 0.02
# Otherwise its order is in doubt if so many are tied with a start, and this many times those that come before.
_FEWEST_TIED, _MOSTLY_TIED = 10, 3


def with_effects_after_starts(
    rows: Rows, course: Course, onsets: list[Column], tracks: list[Track], may_follow: bool
) -> tuple[Course, list[Column], list[Note]]:
    """With notes. If it `may_follow`, a side effect on the day of a start comes after it, and ahead of a stop."""
    started, found, notes = course.started, [], []
    for column in onsets:
        onset = never_as_infinite(column)
        is_before, is_after = onset < started * (1 - ROUNDING), np.isfinite(onset) & (onset > started * (1 + ROUNDING))
        is_tied = np.isfinite(onset) & ~is_before & ~is_after
        before, tied, after = is_before.sum(), is_tied.sum(), is_after.sum()
        if may_follow and tied and after >= _FEWEST_AFTER and before <= _STRAY * (tied + after):
            later = started + shortest_step(rows, [*course, onset, *(track.time for track in tracks)]) / 2
            column = replace(column, values=np.where(is_tied, later, column.values))
            course = course._replace(stopped=np.where(is_tied, np.maximum(course.stopped, later), course.stopped))
            notes.append(
                Note(
                    "onset-after-start",
                    f"{column} comes after treatment starts in {after:,} people, and before it in {before:,}. So "
                    f"where the two have one time, as for {tied:,} people, it is taken to come just after the start",
                )
            )
        elif tied >= max(_FEWEST_TIED, _MOSTLY_TIED * before) and np.any(onset[is_tied] > 0):
            notes.append(
                Note(
                    "onset-before-start",
                    f"{column} has the time of the start in {tied:,} people, and is taken to come ahead of it, as in "
                    f"only {before:,} others. If it is an effect of the treatment, that hides the effect: date it a "
                    "day later",
                )
            )
        found.append(column)
    return course, found, notes
