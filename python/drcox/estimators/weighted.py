"""What AIPCW and IPCW share: the way from data to a result."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from drcox import _core
from drcox._core import Solution
from drcox._errors import DrcoxError, recording
from drcox._runtime import cached_property
from drcox._types import Array
from drcox.data.analysed.censoring_groups import CensoringGroups
from drcox.data.analysed.clones import groups_with_moved, with_moved_clones
from drcox.data.analysed.comparable import check_comparable
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes, distinct
from drcox.estimators.base import Estimator
from drcox.estimators.settings import NOT_NEEDED, WeightingSettings, censoring_as_used, check_hazard
from drcox.inference.checks.common import FailedCheck, warn_of
from drcox.inference.checks.every_fit import check_fit, check_seed
from drcox.inference.fit import Fit, SplitFit
from drcox.learners.adapting.foreign import fitter_of
from drcox.learners.stack import as_learner
from drcox.working.censoring import CensoringPlan, plan_censoring
from drcox.working.deadlines import DeadlinePlan, plan_deadline
from drcox.working.design import Design, chosen_covariates, episode_training
from drcox.working.failure import FailurePlan, plan_failure
from drcox.working.folds import make_split
from drcox.working.problem import SUBDISTRIBUTION, Grid, Options, Problem, check_size_of_sums, grid_for, most_knots
from drcox.working.propensity import history_features, plan_propensity
from drcox.working.requests import CensoringRequest, Request, by_cause
from drcox.working.sharing import shared, shared_model
from drcox.working.solving import Fitting, solved
from drcox.working.tasks import Task

# With fewer events a column than this, the estimate is compared over this many splits.
_SCARCE_EVENTS, _SPLITS_COMPARED = 3, 6


def _events(rows: Rows, request: Request) -> Array:
    return rows.failed_of(request.cause) if request.role == "failure" else rows.censored


def _fewest_knots(rows: Rows, request: Request, grid: Grid) -> int:
    if grid.knots is not None:
        failure, censoring = _core.staggered(rows.time, grid.knots)
        return len((failure if request.role == "failure" else censoring)[0])
    no_columns, everyone = Design(np.empty((0, len(rows))), (), np.empty((0, 1))), Episodes.whole(rows.start)
    sample = episode_training(rows, no_columns, everyone, rows.time, _events(rows, request), {}, rows.entry).sample
    if fitter_of(request.learner).is_smooth(sample):
        return len(rows.distinct_times)
    return len(distinct(sample.time[sample.event]))


def check_sizes(rows: Rows, requests: list[Request], grid: Grid, models: int) -> None:
    """Each request will keep `models` models, and the steps of the first will be the knots of the sweep."""
    for request in requests:
        fitter = fitter_of(request.learner)
        if fitter.traits.can_be_large:
            fitter.check_size(len(rows), rows.time[_events(rows, request)], models)
    if requests and (rows.stratum_count > 1 or rows.linear_terms is not None):
        check_size_of_sums(rows, _fewest_knots(rows, requests[0], grid))


@dataclass(frozen=True)
class _Plan:
    """What the settings come to for one data set. It is the same for every split."""

    rows: Rows
    """With any moved clones; likewise `groups`."""
    groups: CensoringGroups
    failures: list[FailurePlan]
    """By cause; empty if no failure model is needed."""
    censoring: CensoringPlan | None
    deadlines: list[DeadlinePlan]
    request: CensoringRequest
    tasks: list[Task]
    """Those of all of these."""
    options: Options
    settings: dict[str, Any]

    @cached_property
    def kept_tasks(self) -> dict[str, Task]:
        return {task.request.title: task.as_kept() for task in self.tasks}


class WeightedEstimator(WeightingSettings, Estimator):
    """Base of the frozen dataclasses `AIPCW` and `IPCW`."""

    def _fitting(self, rows: Rows) -> Fitting[Fit]:
        with recording() as messages:
            plan = self._plan(rows)
            splits, failed_checks = [], []
            for repeat in range(self.repeats):
                split, own_failed_checks = yield from self._fit_split(plan, repeat)
                splits.append(split)
                failed_checks.append(own_failed_checks)
            warn_of(*failed_checks)
            trial_splits = yield from self._trial_splits(plan)
            warn_of(check_seed([split.solution for split in splits], trial_splits))
        return Fit(splits, plan.settings, messages, self)

    def _has_built_in_learners(self) -> bool:
        settings = [getattr(self, role) for role in self._roles]
        given = [each for own in settings for each in (own.values() if isinstance(own, Mapping) else [own])]
        are_native = (fitter_of(as_learner("learner", each)).traits.native for each in given if each is not None)
        return isinstance(self.propensity, str | None) and all(are_native)

    def _plan(self, rows: Rows) -> _Plan:
        check_comparable(rows)
        check_hazard(rows, self.hazard)
        settings = self._as_used(rows)
        failure = self._failure_request()
        if failure is not None:
            # A misspelt name is a mistake whatever the data.
            chosen_covariates(rows, failure.covariates, "failure_covariates")
            # Without censoring, G is 1 and H is Y whatever S is; only a propensity correction still needs S.
            failure = failure if rows.censored.any() or settings["propensity"] is not None else None
            settings["failure"] = NOT_NEEDED if failure is None else failure.learner_name
        wanted = self._censoring_request(rows)
        settings |= censoring_as_used(rows, wanted)

        if rows.prior.features and (features := history_features(rows, self.memory)):
            settings["propensity_history"] = features

        observed, groups = rows, wanted.groups
        at_deadlines = [each for each in wanted.modelled if each.group in rows.deadlines] if rows.exposures else []
        if at_deadlines:
            names = tuple(str(each.group) for each in at_deadlines)
            rows = shared(observed, (names, wanted.group_names), partial(with_moved_clones, observed, groups, names))
            groups = groups_with_moved(rows, groups)

        causes = [] if failure is None else by_cause(rows, failure)
        requests = [*causes, *wanted.modelled]
        grid = grid_for(self.grid if requests or wanted.pooled else "exact", observed)
        # With every time kept, a landmark model's own steps may still be thinned, so "exact" would not repeat the fit.
        settings["grid"] = grid.knots or ("exact" if rows.history is None else self.grid)
        check_sizes(rows, requests, grid, self._fold_count * self.repeats)
        options = self._options(settings, grid, most_knots(rows, 3 * len(rows)))

        failures = [shared(rows, request, partial(plan_failure, rows, request)) for request in causes]
        censoring = shared(rows, wanted, partial(plan_censoring, observed, wanted)) if wanted.weighted else None
        tasks = [each.task for each in failures] + (censoring.tasks if censoring else [])
        deadlines = [plan_deadline(rows, groups, request, self.propensity_clip) for request in at_deadlines]
        tasks += [each.task for each in deadlines]
        return _Plan(rows, groups, failures, censoring, deadlines, wanted, tasks, options, settings)

    def _options(self, settings: dict[str, Any], grid: Grid, most_knots: int) -> Options:
        return Options(
            ties=self.ties,
            variance=settings["variance"],
            is_subdistribution=settings.get("hazard") == SUBDISTRIBUTION,
            most_knots=most_knots,
            stabilize=self.stabilize,
            censoring_floor=settings["censoring_floor"],
            failure_floor=settings.get("failure_floor", 0.0),
            floor_rule=self.floor_rule,
            grid=grid,
        )

    def _fit_split(self, plan: _Plan, repeat: int) -> Fitting[tuple[SplitFit, list[FailedCheck]]]:
        rows, groups, grid = plan.rows, plan.groups, plan.options.grid
        split = make_split(rows, self.folds, self.seed, repeat)
        if (propensity := self._propensity(rows)) is not None:
            features = plan.settings.get("propensity_history", ())
            propensity = plan_propensity(
                rows, propensity, self.propensity_clip, self._population(rows), split, features
            )
        failure = [shared_model(rows, each, split, grid) for each in plan.failures]
        censoring = plan.censoring and shared_model(rows, plan.censoring, split, grid)
        weighted = groups.places(plan.request.weighted)
        problem = Problem(rows, split, groups, plan.options, weighted, failure, censoring, propensity, plan.deadlines)
        found = yield from solved(problem)
        fitted = SplitFit(*found, split, grid, plan.kept_tasks, plan.request)
        return fitted, check_fit(fitted, plan.settings)

    def _trial_splits(self, plan: _Plan) -> Fitting[list[Solution | None]]:
        """Further splits that show how much the seed matters, where a model has too few events to be trusted."""
        is_fragile = any(task.traits.can_overfit and task.events_per_column < _SCARCE_EVENTS for task in plan.tasks)
        if not (is_fragile and self._draws_folds) or plan.rows.why_no_ratio:
            return []
        solutions: list[Solution | None] = []
        for repeat in range(self.repeats, _SPLITS_COMPARED):
            try:
                with recording(quiet=True):
                    split, _ = yield from self._fit_split(plan, repeat)
                solutions.append(split.solution)
            except DrcoxError:
                solutions.append(None)
        return solutions
