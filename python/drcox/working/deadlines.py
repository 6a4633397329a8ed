"""The model of a grace period's deadline: who misses it, against who acts late.

Each is seen with its record at that time. Whatever differs merely because the deadline is later would tell the two
apart, so the model gets no time since an onset or a visit.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.data.analysed.censoring_groups import CensoringGroups
from drcox.data.analysed.emulation import DEADLINE, STARTED, STOPPED
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes
from drcox.data.meanings.outcome import without_rounding
from drcox.learners import binary
from drcox.working.design import Design, Training, episode_training
from drcox.working.discrete_times import records_at
from drcox.working.feature_selection import design_with_history_features
from drcox.working.requests import Request, binary_request
from drcox.working.tasks import Task, task_for

# A covariate grows with time if it changes for so many of those who miss the deadline, this share of them in one
# direction. A covariate of two values must also change for most of them, since otherwise it is an onset.
_FEWEST_CHANGES, _ONE_WAY = 10, 0.95


class DeadlinePlan(NamedTuple):
    task: Task
    time: Array
    """By unmoved row: when it misses the deadline, or acts late."""
    moved_clone: Array
    """By row: the clone of it that is moved to this deadline, or -1."""
    clip: float


class _AtStake(NamedTuple):
    """Those who miss the deadline or act late."""

    records: Episodes
    earlier: Episodes
    """Their records when the last part of the window began."""
    misses: Array
    deadline: Array


def _growing_columns(rows: Rows, at_stake: _AtStake) -> list[int]:
    """Such as age or a total dose."""
    layout, found = rows.layout, []
    for column in set(at_stake.records.columns) & set(range(len(layout.encoded_sources))):
        change = (at_stake.records.column(column) - at_stake.earlier.column(column))[at_stake.misses]
        changes, rises = int(np.sum(change != 0)), int(np.sum(change > 0))
        is_one_way = changes >= _FEWEST_CHANGES and max(rises, changes - rises) >= _ONE_WAY * changes
        is_number = len(np.unique(at_stake.earlier.column(column))) > 2
        is_choice = layout.encoded_sources[column] in (STARTED, STOPPED)
        if is_one_way and not is_choice and (is_number or 2 * changes > len(change)):
            found.append(column)
    return found


def _training(rows: Rows, at_stake: _AtStake, growing: list[int], design: Design) -> Training:
    """A covariate that grows with time is read at one time for all, which keeps how people differ in it."""
    records, one_time = at_stake.records, np.full(len(at_stake.records), binary.ONE_TIME)
    training = episode_training(rows, design, records, one_time, at_stake.misses, {"time": at_stake.deadline})
    for place, column in enumerate(design.covariates, rows.layout.treatment_terms):
        if column in growing:
            training.sample.columns[place] = at_stake.earlier.column(column)
    return training


def plan_deadline(rows: Rows, groups: CensoringGroups, request: Request, clip: float) -> DeadlinePlan:
    """`rows` and `groups` have the moved clones."""
    moved, group = rows.moved, str(request.group)
    assert moved is not None
    clones = np.flatnonzero(moved.deadline == groups.names.index(group))
    moved_clone = np.full(len(rows), -1)
    moved_clone[moved.source[clones]] = clones
    subjects = np.flatnonzero(groups.censored_by(group) | (moved_clone >= 0))

    own = moved.unmoved.deadlines[group]
    time = np.minimum(own.time, own.choice)
    parent, shift = moved.parent[subjects], moved.shift[subjects]
    at_stake = _AtStake(
        records=records_at(rows, subjects, time[parent] + shift),
        earlier=records_at(rows, subjects, own.last_part[parent] + shift),
        misses=moved_clone[subjects] < 0,
        deadline=without_rounding(own.time[parent] + shift),
    )
    request = binary_request(request, DEADLINE, rows.arm[subjects])
    rows, growing = replace(rows, is_training=None), _growing_columns(rows, at_stake)
    train = partial(_training, rows, at_stake, growing)
    return DeadlinePlan(
        task_for(request, train(design_with_history_features(rows, request, train, without=growing))),
        time,
        moved_clone,
        clip,
    )
