"""What AIPCW and IPCW share: the way from data to a result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from drcox._core import Solution
from drcox._errors import DrcoxError, recording
from drcox._runtime import threads
from drcox.data.analysed.censoring_groups import censoring_groups
from drcox.data.analysed.comparable import check_comparable
from drcox.data.analysed.rows import Rows
from drcox.data.survival_data import SurvivalData, rows_of
from drcox.estimators.settings import NOT_NEEDED, WeightingSettings, censoring_as_used, check_hazard
from drcox.estimators.sizes import check_sizes
from drcox.inference.checks.doubt import Doubt, warn_of
from drcox.inference.checks.doubts import doubts_about, seed_doubts
from drcox.inference.fit import Fit, SplitFit
from drcox.result import Result
from drcox.working.bridge import Bridge
from drcox.working.censoring_fit import fit_censoring
from drcox.working.cross_fitting import CrossFitted
from drcox.working.curves import Source
from drcox.working.design import chosen_covariates
from drcox.working.failure_fit import fit_failure
from drcox.working.folds import Split, make_split
from drcox.working.grid import Grid, grid_for
from drcox.working.problem import SUBDISTRIBUTION, Options, Problem, most_knots, solve
from drcox.working.propensity import Propensities, estimate_propensities
from drcox.working.requests import CensoringRequest, Request, by_cause
from drcox.working.sharing import shared
from drcox.working.working_model import WorkingModel

# With fewer events a column than this, the estimate is compared over this many splits.
_SCARCE_EVENTS, _SPLITS_COMPARED = 3, 6


@dataclass(frozen=True)
class _Plan:
    """What the settings come to for one data set. It is the same for every split."""

    rows: Rows
    failures: list[Request]
    """By cause; empty if no failure model is needed."""
    censoring: CensoringRequest
    grid: Grid
    settings: dict[str, Any]
    progress: Any


class Sources(NamedTuple):
    failures: list[Source]
    """By cause."""
    censoring: Source | None


class WeightedEstimator(WeightingSettings):
    """Base of the frozen dataclasses `AIPCW` and `IPCW`."""

    def fit(self, data: SurvivalData, *, n_jobs: int | None = None, progress: bool | str = "auto") -> Result:
        """Fit the working models and estimate the log hazard ratios.

        `n_jobs` is the number of threads, by default every core; it never changes the result.
        `progress` shows a bar on stderr: `True`, `False`, or "auto" for slow fits on a terminal.
        """
        with threads(n_jobs), recording() as messages:
            plan = self._plan(rows_of(data), progress)
            splits, doubts = zip(*(self._fit_split(plan, repeat) for repeat in range(self.repeats)), strict=True)
            warn_of(*doubts)
            warn_of(seed_doubts([split.solution for split in splits], self._trial_splits(plan, splits[0])))
        return Result(Fit(list(splits), plan.settings, messages, self))

    def _fit_split(self, plan: _Plan, repeat: int) -> tuple[SplitFit, list[Doubt]]:
        """Split, fit the working models, build the process, and solve."""
        rows = plan.rows
        split = make_split(rows, self.folds, self.seed, repeat)
        propensities = self._propensities(plan, split)
        sources, models = self._working_models(plan, split)
        solution = self._solve(rows, sources, split, propensities, plan.settings, plan.censoring, 3 * len(rows))
        fitted = SplitFit(solution, models, propensities, plan.censoring)
        return fitted, doubts_about(fitted, plan.settings)

    def _plan(self, rows: Rows, progress: Any) -> _Plan:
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
        censoring = self._censoring_request(rows)
        settings |= censoring_as_used(rows, censoring)

        failures = [] if failure is None else by_cause(rows, failure)
        requests = [*failures, *censoring.modelled]
        grid = grid_for(self.grid if requests or censoring.pooled else "exact", rows)
        # With every time kept, a landmark model's own steps may still be thinned, so "exact" would not repeat the fit.
        settings["grid"] = grid.knots or ("exact" if rows.history is None else self.grid)
        check_sizes(rows, requests, grid, self._fold_count * self.repeats)
        return _Plan(rows, failures, censoring, grid, settings, progress)

    def _propensities(self, plan: _Plan, split: Split) -> Propensities | None:
        rows = plan.rows
        if (propensity := self._propensity(rows)) is None:
            return None
        return estimate_propensities(
            rows, propensity, self.propensity_clip, self._population(rows), split, plan.progress
        )

    @staticmethod
    def _working_models(plan: _Plan, split: Split) -> tuple[Sources, dict[str, WorkingModel]]:
        def fitted(fit: Callable[..., CrossFitted], request: Request | CensoringRequest) -> CrossFitted:
            key = (request, split.key, plan.grid.knots, plan.grid.lags if plan.rows.history else None)
            return shared(plan.rows, key, partial(fit, plan.rows, request, split, plan.grid, plan.progress))

        failures = [fitted(fit_failure, request) for request in plan.failures]
        censoring = fitted(fit_censoring, plan.censoring) if plan.censoring.weighted else None
        models = {title: model for each in [*failures, censoring] if each for title, model in each.models.items()}
        return Sources([each.source for each in failures], censoring.source if censoring else None), models

    def _solve(
        self,
        rows: Rows,
        sources: Sources,
        split: Split,
        propensities: Propensities | None,
        settings: dict[str, Any],
        request: CensoringRequest | None,
        conceivable_knots: int,
    ) -> Solution:
        groups = request.groups if request else censoring_groups(rows)
        options = Options(
            ties=self.ties,
            variance=settings["variance"],
            is_subdistribution=settings.get("hazard") == SUBDISTRIBUTION,
            most_knots=most_knots(rows, conceivable_knots),
            stabilize=self.stabilize,
            censoring_floor=settings["censoring_floor"],
            failure_floor=settings.get("failure_floor", 0.0),
            floor_rule=self.floor_rule,
        )
        weighted = tuple(map(groups.names.index, request.weighted if request else groups.names))
        failure = tuple(Bridge(source, split, len(groups.names)) for source in sources.failures)
        censoring = sources.censoring and Bridge(sources.censoring, split, len(groups.names))
        return solve(Problem(rows, groups, options, weighted, failure, censoring, propensities and propensities.target))

    def _trial_splits(self, plan: _Plan, first: SplitFit) -> list[Solution | None]:
        """Further splits that show how much the seed matters, where a model has too few events to be trusted."""
        models = first.models.values()
        is_fragile = any(model.traits.can_overfit and model.events_per_column < _SCARCE_EVENTS for model in models)
        if not (is_fragile and self._draws_folds) or plan.rows.why_no_ratio:
            return []
        solutions: list[Solution | None] = []
        for repeat in range(self.repeats, _SPLITS_COMPARED):
            try:
                with recording(quiet=True):
                    solutions.append(self._fit_split(plan, repeat)[0].solution)
            except DrcoxError:
                solutions.append(None)
        return solutions
