"""From a request to the models of each group of censorings, which the core multiplies into G."""

from functools import partial
from typing import NamedTuple

from drcox._types import Array
from drcox.data.analysed.censoring_groups import CensoringGroups
from drcox.data.analysed.emulation import Exposure
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes
from drcox.data.meanings.reasons import OTHER
from drcox.working.censoring_rows import arms_with, group_training
from drcox.working.design import onsets_in
from drcox.working.discrete_times import (
    discrete_times_of,
    discrete_training,
    given_discrete_times,
    kinds_of_discrete_time,
    leaves_at,
)
from drcox.working.feature_selection import design_with_history_features
from drcox.working.requests import CensoringRequest, Request, binary_request, design_of
from drcox.working.tasks import Task, task_for


class HazardTask(NamedTuple):
    """The model of one group's hazard between discrete censoring times."""

    group: int
    task: Task
    follows_later_values: bool
    occurs: Array
    """By arm. Where the group does not occur, its G is exactly 1."""
    exposure: Exposure | None


class EntryClock(NamedTuple):
    """Under left truncation, hazards are modelled on the time since entry."""

    time: Array
    order: Array
    """The row on the study's clock that each of those times belongs to."""
    is_stabilized: bool


class CensoringPlan(NamedTuple):
    groups: CensoringGroups
    discrete: list[tuple[int, Task]]
    """A group, and its model of being censored at one kind of discrete time, such as a visit."""
    hazards: list[HazardTask]
    pooled: int | None
    is_pooled_by_arm: bool
    entry_clock: EntryClock | None

    @property
    def tasks(self) -> list[Task]:
        """In the order of the core's models."""
        return [task for _, task in self.discrete] + [each.task for each in self.hazards]


def _discrete_times(rows: Rows, groups: CensoringGroups, request: Request) -> dict[str, Episodes]:
    """By kind: those at which a group has a model."""
    group, kinds = request.group or OTHER, {}
    if (given := given_discrete_times(rows, groups, group)) is not None:
        kinds[rows.exposures[group].discrete_time_name] = given
    if rows.history is not None:
        design = design_of(rows, request)
        candidates = kinds_of_discrete_time(rows, onsets_in(rows, design), design.schedules)
        kinds |= {
            kind.name: rows.history.take(kind.is_one) for kind in discrete_times_of(rows, groups, group, candidates)
        }
    return kinds


def _discrete_task(rows: Rows, groups: CensoringGroups, request: Request, kind: str, times: Episodes) -> Task:
    request = binary_request(request, kind, rows.arm[times.subject])
    train = partial(discrete_training, rows, groups.censored_by(str(request.group)), times)
    return task_for(request, train(design_with_history_features(rows, request, train)))


def _hazard_task(rows: Rows, groups: CensoringGroups, request: Request, is_event: Array) -> HazardTask:
    group = request.group or OTHER
    rows, exposure = rows.as_seen_by(group), rows.exposures.get(group)
    # A model that serves all censorings is fitted to every arm.
    arms = arms_with(rows, is_event) | (request.group is None)
    leaves_ahead = groups.leaves_ahead_of(group) | (groups.censored_by(group) & ~is_event)
    train = partial(group_training, rows, is_event, leaves_ahead, arms, exposure)
    design = design_with_history_features(rows, request, train)
    return HazardTask(groups.names.index(group), task_for(request, train(design)), design.varies(rows), arms, exposure)


def plan_censoring(rows: Rows, wanted: CensoringRequest) -> CensoringPlan:
    """`rows` have no moved clones. A deadline has a model of its own, which is no part of G."""
    groups, discrete, between = wanted.groups, [], []
    for request in (each for each in wanted.modelled if each.group not in rows.deadlines):
        group = request.group or OTHER
        seen, is_between = rows.as_seen_by(group), groups.censored_by(group)
        for kind, times in _discrete_times(seen, groups, request).items():
            discrete.append((groups.names.index(group), _discrete_task(seen, groups, request, kind, times)))
            is_between &= ~leaves_at(seen, times)
        if is_between.any():
            between.append((request, is_between))

    if rows.entry is None:
        hazards, entry_clock = [_hazard_task(rows, groups, *each) for each in between], None
    else:
        own_rows, order = rows.since_entry
        hazards = [
            _hazard_task(own_rows, groups.take(order), request, is_event[order]) for request, is_event in between
        ]
        entry_clock = EntryClock(own_rows.time, order, wanted.stabilized)
    pooled = groups.administrative if wanted.pooled else None
    return CensoringPlan(groups, discrete, hazards, pooled, wanted.by_arm, entry_clock)
