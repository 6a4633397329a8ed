"""What AIPCW and IPCW share: their checks, and the way from data to a result."""

from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from drcox._errors import DataError, DrcoxError, recording
from drcox._options import check_choice, check_count, check_flag, check_number, describe, one_line, shown
from drcox._runtime import threads
from drcox._types import Array
from drcox.data.rows import Rows
from drcox.data.survival_data import SurvivalData, rows_of
from drcox.engine import grid
from drcox.engine.curves import Source
from drcox.engine.equation import equation_for
from drcox.engine.floors import automatic_floor, floored
from drcox.engine.folds import check_folds, make_split
from drcox.engine.process import Process
from drcox.engine.solution import Solution, stabilizing_weights
from drcox.engine.working_model import WorkingModel
from drcox.estimators.comparable import check_comparable
from drcox.estimators.cross_fitting import Request, check_sizes, covariate_columns, cross_fit, release
from drcox.estimators.propensity import estimate_propensity
from drcox.learners.base import can_overfit
from drcox.learners.shorthands import as_learner
from drcox.results.doubts import Doubt, doubts_about, seed_doubts, warn_of
from drcox.results.result import Result

# With fewer events a column than this, the estimate is compared over this many splits.
_SCARCE_EVENTS, _SPLITS_COMPARED = 3, 6


class _Split(NamedTuple):
    solution: Solution
    models: list[WorkingModel]
    chances: Array | None
    doubts: list[Doubt]


class WeightedEstimator:
    """Base of the frozen dataclasses `AIPCW` and `IPCW`."""

    _roles: tuple[str, ...]

    if TYPE_CHECKING:
        propensity: Any
        propensity_clip: float
        folds: Any
        repeats: int
        stabilize: bool
        ties: str
        censoring_floor: float | str
        floor_rule: str
        grid: str | int
        seed: int

    def _check_settings(self) -> None:
        checked: dict[str, Any] = {
            "folds": check_folds(self.folds),
            "repeats": check_count("repeats", self.repeats, 1, 1000),
            "stabilize": check_flag("stabilize", self.stabilize),
            "seed": check_count("seed", self.seed, 0),
            "propensity_clip": check_number("propensity_clip", self.propensity_clip, 0, 0.5),
        }
        check_choice("ties", self.ties, ("efron", "breslow"))
        check_choice("floor_rule", self.floor_rule, ("clip", "rescale"))
        if isinstance(self.grid, str):
            check_choice("grid", self.grid, ("auto", "exact"))
        else:
            checked["grid"] = check_count("grid", self.grid, 2, 1_000_000)
        for role in self._roles:
            as_learner(role, getattr(self, role))
            floor, names = getattr(self, f"{role}_floor"), getattr(self, f"{role}_covariates")
            if role == "censoring" and isinstance(floor, str):
                check_choice("censoring_floor", floor, ("auto",))
            else:
                checked[f"{role}_floor"] = check_number(f"{role}_floor", floor, 0, 1, closed=True)
            if names is not None:
                if not hasattr(names, "__iter__") or getattr(names, "ndim", 1) != 1:
                    raise DataError(f"{role}_covariates={shown(names)} must be a list of covariate names")
                checked[f"{role}_covariates"] = (names,) if isinstance(names, str) else tuple(names)
        if self.repeats > 1 and (checked["folds"] == 1 or isinstance(checked["folds"], tuple)):
            raise DataError("repeats draws new folds each time, so it needs folds as a count of at least 2")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        changed = []
        for field in fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            text = "<labels>" if field.name == "folds" and isinstance(value, tuple) else one_line(value)
            if text != repr(field.default):
                changed.append(f"{field.name}={text}")
        return f"{type(self).__name__}({', '.join(changed)})"

    def fit(self, data: SurvivalData, *, n_jobs: int | None = None, progress: bool | str = "auto") -> Result:
        """Fit the working models and estimate the log hazard ratios.

        `n_jobs` is the number of threads, by default every core; it never changes the result.
        `progress` shows a bar on stderr: `True`, `False`, or "auto" for slow fits on a terminal.
        """
        rows = rows_of(data)
        requests = [Request(r, as_learner(r, getattr(self, r)), getattr(self, f"{r}_covariates")) for r in self._roles]
        settings = self._settings(rows) | {request.role: describe(request.learner) for request in requests}
        with threads(n_jobs), recording() as messages:
            check_comparable(rows)
            if not rows.censored.any():
                # G is 1 and H is Y, whatever S is; only a propensity correction still needs S.
                for request in requests:
                    covariate_columns(rows, request.covariates, f"{request.role}_covariates", with_strata=False)
                    if request.role == "censoring" or self.propensity is None:
                        settings[request.role] = "not needed (no censoring before tau)"
                requests = [r for r in requests if r.role == "failure" and self.propensity is not None]
            knots = grid.knot_count(self.grid, rows) if requests else None
            settings["grid"] = knots or "exact"
            folds = len(set(self.folds)) if isinstance(self.folds, tuple) else self.folds
            check_sizes(rows, requests, knots, folds * self.repeats)

            def fit_split(repeat: int) -> _Split:
                split = make_split(rows, self.folds, self.seed, repeat)
                chances = None if self.propensity is None else estimate_propensity(rows, self.propensity, split)
                models = cross_fit(rows, requests, split, knots, progress)
                sources: dict[str, Source] = {r.role: model for r, model in zip(requests, models, strict=True)}
                solution = self._solve(rows, sources, split.fold, chances, settings["variance"])
                doubts = doubts_about(solution, settings, chances)
                release(models)
                return _Split(solution, models, chances, doubts)

            splits = [fit_split(repeat) for repeat in range(self.repeats)]
            solutions = [split.solution for split in splits]
            warn_of(*(split.doubts for split in splits))
            warn_of(seed_doubts(solutions, self._trial_splits(splits[0].models, fit_split)))
        return Result(solutions, settings, messages, splits[0].chances)

    def _trial_splits(self, models: list[WorkingModel], fit_split: Callable[[int], _Split]) -> list[Solution | None]:
        """Further splits that show how much the seed matters, where a model has too few events to be trusted."""
        at_risk = any(model.events_per_column < _SCARCE_EVENTS and can_overfit(model.learner) for model in models)
        if not at_risk or isinstance(self.folds, tuple) or self.folds == 1:
            return []
        solutions: list[Solution | None] = []
        for repeat in range(self.repeats, _SPLITS_COMPARED):
            try:
                with recording(quiet=True):
                    solutions.append(fit_split(repeat).solution)
            except DrcoxError:
                solutions.append(None)
        return solutions

    def _variance(self, rows: Rows) -> str:
        return "sandwich"

    def _floor(self, role: str, rows: Rows) -> float:
        floor = getattr(self, f"{role}_floor")
        return automatic_floor(len(rows)) if floor == "auto" else float(floor)

    def _settings(self, rows: Rows) -> dict[str, Any]:
        """The settings as used, in values that JSON can hold."""
        settings = {"estimator": type(self).__name__}
        settings |= {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        used: dict[str, Any] = {"variance": self._variance(rows), "tau": rows.layout.tau}
        for role in self._roles:
            names = getattr(self, f"{role}_covariates")
            used[f"{role}_covariates"] = [str(name) for name in (rows.layout.covariates if names is None else names)]
            used[f"{role}_floor"] = self._floor(role, rows)
        if isinstance(self.folds, tuple):
            used["folds"] = f"{len(set(self.folds))} given"
        if not isinstance(self.propensity, str | None):
            used["propensity"] = describe(self.propensity)
        return settings | used

    def _solve(
        self, rows: Rows, sources: dict[str, Source], fold: Array, chances: Array | None, variance: str
    ) -> Solution:
        curves = {
            role: floored(source, fold, self._floor(role, rows), self.floor_rule) for role, source in sources.items()
        }
        own = None if chances is None else chances[np.arange(len(rows)), rows.arm]
        if own is not None and not (isinstance(self.propensity, str) and self.propensity == "randomized"):
            own = own.clip(self.propensity_clip, 1 - self.propensity_clip)
        process = Process(rows, curves.get("failure"), curves.get("censoring"), fold, own, variance == "calibrated")
        times = process.timeline.time
        weights = stabilizing_weights(rows, times) if self.stabilize else np.ones(len(times))
        return Solution(equation_for(process, self.ties), weights, robust=True)
