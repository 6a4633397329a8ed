"""The rows of a failure model. Where covariates change it is a landmark model, which never looks ahead.

That has a training row for each episode, with the time from the episode's start to the subject's exit, the
subject's final status, and the covariates as they were at that start.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes, distinct
from drcox.data.meanings.outcome import without_rounding
from drcox.learners.sample import evenly_spread
from drcox.working.design import Design, Training, episode_training, times_since_onsets
from drcox.working.feature_selection import design_with_history_features
from drcox.working.requests import Request
from drcox.working.tasks import Task, task_for

_COMMON_LANDMARKS = 8
# With more records a subject than this, only the first in each of this many spans of time starts an episode.
_MOST_RECORDS = 16


class FailurePlan(NamedTuple):
    task: Task
    landmark_cause: int | None
    """For a landmark model: the cause at whose failure times its curves are read."""

    @property
    def tasks(self) -> list[Task]:
        return [self.task]


def _thinned(rows: Rows, history: Episodes, is_used: Array) -> Array:
    """Whether a record is kept depends on earlier records alone."""
    if is_used.sum() <= _MOST_RECORDS * len(rows):
        return is_used
    used = np.flatnonzero(is_used)
    borders = np.quantile(history.start[used], np.arange(1, _MOST_RECORDS) / _MOST_RECORDS)
    span = history.subject[used] * _MOST_RECORDS + borders.searchsorted(history.start[used])
    is_kept = is_used & history.changes(rows.layout.onsets)
    is_kept[used[np.diff(span, prepend=-1) > 0]] = True
    return is_kept


def _common_landmarks(rows: Rows, history: Episodes, is_kept: Array) -> tuple[Array, Array]:
    """Subjects and times: those with no record since the landmark before start a new episode all the same.

    The landmarks are quantiles of the censoring times, since S is needed for those who are censored.
    """
    censorings = rows.time[rows.censored & (rows.time > 0)]
    landmarks = distinct(censorings[evenly_spread(len(censorings), min(len(censorings), _COMMON_LANDMARKS))])
    has_news = np.zeros((len(rows), len(landmarks) + 1), bool)
    has_news[history.subject[is_kept], landmarks.searchsorted(history.start[is_kept])] = True
    is_followed = (rows.start[:, None] < landmarks) & (landmarks < rows.time[:, None])
    subject, landmark = np.nonzero(is_followed & ~has_news[:, :-1])
    return subject, landmarks[landmark]


def _misses_a_deadline(rows: Rows) -> Array:
    assert rows.reasons is not None
    return np.asarray(rows.censored & np.isin(rows.reasons.code, list(map(rows.reasons.imposed.index, rows.deadlines))))


def _landmark_training(rows: Rows, design: Design, cause: int) -> Training:
    history = rows.history
    assert history is not None
    is_kept = _thinned(rows, history, design.records(rows))
    subject, landmark = _common_landmarks(rows, history, is_kept)
    if rows.moved is not None:
        # The same prediction is added for those who miss a deadline, and taken from those who are moved to it.
        joins, misses = rows.moved.joins, _misses_a_deadline(rows)
        is_at_deadline = (history.start == np.where(misses, rows.time, joins)[history.subject]) & ~history.late
        is_kept = (is_kept & (history.start >= joins[history.subject])) | is_at_deadline
        subject, landmark = (each[landmark > joins[subject]] for each in (subject, landmark))
    episodes = design.episodes(rows, is_kept, (subject, landmark))

    # Rounding must not decide the order of tied rows, on which inner folds and the spline's clock depend.
    time_left = without_rounding(rows.time[episodes.subject] - episodes.start)
    failed = rows.failed_of(cause)[episodes.subject]
    columns = {**times_since_onsets(rows, design, episodes), "landmark time": episodes.start}
    return episode_training(rows, design, episodes, time_left, failed, columns)


def _training(rows: Rows, cause: int, design: Design) -> Training:
    if design.varies(rows):
        return _landmark_training(rows, design, cause)
    return episode_training(rows, design, Episodes.whole(rows.start), rows.time, rows.failed_of(cause), {}, rows.entry)


def plan_failure(rows: Rows, request: Request) -> FailurePlan:
    # The causes' models must have the same episodes, and so have the same history features.
    by_cause = [partial(_training, rows, cause) for cause in range(rows.cause_count)]
    design = design_with_history_features(rows, request, *by_cause)
    task = task_for(request, by_cause[request.cause](design))
    return FailurePlan(task, request.cause if design.varies(rows) else None)
