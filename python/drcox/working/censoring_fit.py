"""From a request to the fitted models of each group of censorings, and the G that they make."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from drcox._types import Array
from drcox.data.analysed.censoring_groups import CensoringGroups, followed_in_every_arm
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes
from drcox.data.meanings.reasons import OTHER
from drcox.learners.yes_or_no import binary
from drcox.working.censoring_product import CensoringProduct, GroupModel
from drcox.working.censoring_rows import arms_with, group_training
from drcox.working.chances import Chances
from drcox.working.cross_fitting import CrossFitted, chances_of_no, cross_fit
from drcox.working.curves import LEAST_CURVE
from drcox.working.design import onsets_in
from drcox.working.folds import Split
from drcox.working.grid import Grid, Steps, thinned_censoring
from drcox.working.moments import given_moments, kinds_of_moment, leaves_at, moment_training, moments_of
from drcox.working.requests import CensoringRequest, Request, design_of
from drcox.working.screening import design_with_memory
from drcox.working.since_entry import EntryWeight, SinceEntry, exact_steps
from drcox.working.working_model import WorkingModel


@dataclass
class _Fitting:
    """The censoring models of some rows, as they are fitted one after another."""

    rows: Rows
    groups: CensoringGroups
    split: Split
    progress: Any
    models: dict[str, WorkingModel] = field(default_factory=dict)

    def _chances(self, request: Request, kind: str, moments: Episodes) -> Chances:
        rows = self.rows
        has_several_arms = np.ptp(rows.arm[moments.subject]) > 0
        learner = binary.flexible(has_several_arms) if request.is_default else binary.counterpart(request.learner)
        request = replace(request, learner=learner, group=request.group or OTHER, moment=kind)
        train = partial(moment_training, rows, self.groups.censored_by(request.group or OTHER), moments)
        training = train(design_with_memory(rows, request, train))
        self.models[request.title], staying = chances_of_no(request, training, self.split, self.progress)
        stays = moments.start < rows.time[moments.subject]
        log_staying = np.log(staying.clip(LEAST_CURVE))
        at_exit = np.bincount(moments.subject, log_staying * ~stays, len(rows))
        return Chances(len(rows), moments.subject[stays], moments.start[stays], log_staying[stays], at_exit)

    def at_moments(self, request: Request) -> tuple[Chances | None, Array]:
        """A group's chances at the subjects' own moments, and who was censored between those."""
        group = request.group or OTHER
        rows, kinds = self.rows.as_seen_by(group), {}
        if (given := given_moments(rows, self.groups, group)) is not None:
            kinds[rows.exposures[group].moment_name] = given
        if rows.history is not None:
            design = design_of(rows, request)
            candidates = kinds_of_moment(rows, onsets_in(rows, design), design.schedules)
            kinds |= {
                kind.name: rows.history.take(kind.is_one) for kind in moments_of(rows, self.groups, group, candidates)
            }
        is_between = self.groups.censored_by(group)
        for moments in kinds.values():
            is_between = is_between & ~leaves_at(rows, moments)
        return Chances.together([self._chances(request, *each) for each in kinds.items()]), is_between

    def between_moments(self, request: Request, is_event: Array, thinned: Steps | None) -> GroupModel:
        group = request.group or OTHER
        rows = self.rows.as_seen_by(group)
        # A model that serves all censorings is fitted to every arm.
        arms = arms_with(rows, is_event) | (request.group is None)
        leaves_ahead = self.groups.leaves_ahead_of(group) | (self.groups.censored_by(group) & ~is_event)
        train = partial(group_training, rows, is_event, leaves_ahead, arms, rows.exposures.get(group))
        training = train(design_with_memory(rows, request, train))
        model = cross_fit(request, training, self.split, thinned, rows.distinct_times, self.progress)
        self.models[request.title] = model
        return GroupModel(group, model, arms)

    def product(self, wanted: CensoringRequest, between: list[Array], thinned: Steps | None) -> CensoringProduct:
        """`between` says, for each modelled group, who was censored between moments."""
        pairs = zip(wanted.modelled, between, strict=True)
        modelled = [self.between_moments(request, is_event, thinned) for request, is_event in pairs if is_event.any()]
        return CensoringProduct(self.rows, self.groups, self.split, modelled, wanted.pooled, wanted.by_arm, thinned)


def fit_censoring(rows: Rows, wanted: CensoringRequest, split: Split, grid: Grid, progress: Any) -> CrossFitted:
    fitting = _Fitting(rows, wanted.groups, split, progress)
    found = {request.group or OTHER: fitting.at_moments(request) for request in wanted.modelled}
    by_moment = {group: chances for group, (chances, _) in found.items() if chances is not None}
    between = [is_between for _, is_between in found.values()]
    if rows.entry is None:
        product = fitting.product(wanted, between, grid.steps.get("censoring"))
        return CrossFitted(replace(product, by_moment=by_moment), fitting.models)

    own_clock, order = rows.since_entry
    groups = wanted.groups.take(order)
    thinned = None if grid.knots is None else thinned_censoring(own_clock.time, grid.knots)
    fitting = replace(fitting, rows=own_clock, groups=groups, split=split.take(order))
    product = fitting.product(wanted, [is_event[order] for is_event in between], thinned)

    lags = thinned or Steps(at=own_clock.distinct_times, read=own_clock.distinct_times)
    names = wanted.weighted if wanted.stabilized else []
    followed = followed_in_every_arm(own_clock, groups, names, lags.read, "right", wanted.by_arm)
    followed = np.minimum.accumulate(followed).clip(LEAST_CURVE)
    clock = (rows, split, grid.steps.get("censoring") or exact_steps(rows), lags.at, followed)
    weight = EntryWeight(*clock) if wanted.stabilized else None
    return CrossFitted(SinceEntry(*clock, product, by_moment, weight), fitting.models)
