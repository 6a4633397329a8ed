"""Fitting a working model to the rows outside each fold."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from drcox._errors import DataError, FitWarning, recording, warn
from drcox._options import describe
from drcox._runtime import in_threads, with_progress
from drcox._types import Array
from drcox.data.columns import find_column
from drcox.data.rows import Rows, distinct
from drcox.engine import grid
from drcox.engine.folds import Split
from drcox.engine.timeline import check_size_of_sums
from drcox.engine.working_model import Design, WorkingModel, blamed_on, outcome_for
from drcox.learners.base import Fitted, Sample, check_size, fit_sample, is_native, is_smooth
from drcox.learners.cox import Cox
from drcox.learners.kaplan_meier import KaplanMeier

# With more strata than this, or fewer rows a stratum, their indicators would swamp a working model.
_MOST_STRATA_MODELLED, _LEAST_STRATUM_MODELLED = 100, 5
# Below these sizes a Cox or Kaplan–Meier fit takes less time than the Python around it.
_QUICK_FIT_ROWS, _QUICK_FIT_CELLS = 20_000, 100_000


@dataclass(frozen=True)
class Request:
    """A working model to be fitted."""

    role: str
    learner: Any
    covariates: tuple[Any, ...] | None


_Memo = list[tuple[Rows, tuple[Any, ...], WorkingModel, list[str]]]
_shared: ContextVar[_Memo | None] = ContextVar("drcox_shared_models", default=None)


@contextmanager
def sharing_models() -> Iterator[None]:
    """Within the block, estimators that ask for the same working model on the same data get one fit of it."""
    memo: _Memo = []
    token = _shared.set(memo)
    try:
        yield
    finally:
        _shared.reset(token)
        for entry in memo:
            entry[2].release()


def release(models: list[WorkingModel]) -> None:
    if _shared.get() is None:
        for model in models:
            model.release()


def covariate_columns(
    rows: Rows, names: tuple[Any, ...] | None, setting: str, with_strata: bool = True
) -> tuple[Array, list[str]]:
    """The encoded columns of the named covariates, and then the strata's indicators."""
    layout, columns, labels = rows.layout, rows.covariates, list(rows.layout.encoded_names)
    if names is not None:
        try:
            wanted = {find_column(list(layout.covariates), name, setting) for name in names}
        except DataError as error:
            raise DataError(f"{error} (only the covariates given to SurvivalData can be named)") from None
        chosen = [j for j, source in enumerate(layout.encoded_sources) if source in wanted]
        columns, labels = columns[chosen], [labels[j] for j in chosen]
    if not with_strata:
        return columns, labels
    too_many = rows.stratum_count > _MOST_STRATA_MODELLED
    too_small = rows.small_strata is not None and len(rows) < _LEAST_STRATUM_MODELLED * rows.stratum_count
    if too_many or too_small:
        cause = f"there are over {_MOST_STRATA_MODELLED}" if too_many else "they are too small to learn from"
        warn(
            f"the working models leave out the strata, as {cause}; "
            "if censoring differs between strata, add covariates that describe them",
            FitWarning,
        )
    elif rows.stratum_count > 1:
        columns = np.concatenate([columns, rows.stratum == np.arange(1, rows.stratum_count)[:, None]])
        labels += [f"stratum[{label}]" for label in layout.strata[1:]]
    return columns, labels


def _design(rows: Rows, request: Request) -> Design:
    layout = rows.layout
    with_strata = not isinstance(request.learner, KaplanMeier)
    covariates, names = covariate_columns(rows, request.covariates, f"{request.role}_covariates", with_strata)
    if rows.linear_terms is not None:
        members = getattr(request.learner, "learners", ()) if is_native(request.learner) else ()
        if KaplanMeier() in (request.learner, *members):
            raise DataError(f"{request.role}='km' needs arms, but the treatment terms are linear; use 'km-pooled'")
        return Design(np.concatenate([rows.linear_terms, covariates]), (*layout.terms, *names), np.empty((0, 1)))
    # Our own learners get the arms in an order fixed by the data, so the choice of reference cannot move them.
    coded = (np.argsort(rows.arm_rank) if is_native(request.learner) else np.arange(rows.arm_count))[1:]
    coding = (coded[:, None] == np.arange(rows.arm_count)).astype(float)
    arm_names = [f"{layout.treatment}[{layout.arms[arm]}]" for arm in coded]
    return Design(np.concatenate([coding.take(rows.arm, axis=1), covariates]), (*arm_names, *names), coding)


def _fit_fold(learner: Any, everyone: Sample, split: Split, fold: int, seed: int, name: str) -> Fitted:
    usable = everyone.time >= 0
    training = np.flatnonzero(usable & (split.fold != fold) if len(split.names) > 1 else usable)
    with blamed_on(name, split.names[fold]):
        return fit_sample(learner, everyone.take(training, seed))


def _training_rows(rows: Rows, request: Request, design: Design) -> Sample:
    time, event = outcome_for(rows, request.role)
    weights = rows.weights if rows.layout.weighted else None
    units = np.arange(len(rows)) if rows.unit is None else rows.unit
    return Sample(time, event, design.columns, weights, 0, units, rows.position, len(design.arm_coding), design.names)


def _fit(rows: Rows, request: Request, split: Split, steps: grid.Steps | None, progress: Any) -> WorkingModel:
    design, learner = _design(rows, request), request.learner
    name = f"the {request.role} model {describe(learner)}"
    everyone = _training_rows(rows, request, design)
    folds, quick = len(split.names), len(rows) < _QUICK_FIT_ROWS
    models: list[Any]
    if type(learner) is Cox and folds > 1 and quick and design.columns.size < _QUICK_FIT_CELLS:
        with blamed_on(name, "1 or later"):
            models, risk = learner._cross_fit(everyone, split.fold, folds)
    else:
        seeds, risk = split.seeds[int(request.role == "censoring")].tolist(), None
        jobs = [partial(_fit_fold, learner, everyone, split, fold, seed, name) for fold, seed in enumerate(seeds)]
        threaded = is_native(learner) and not (quick and isinstance(learner, KaplanMeier))
        fitted = in_threads(jobs) if threaded else (job() for job in jobs)
        models = list(with_progress(fitted, folds, f"{request.role} model", progress))
    exact = [rows.distinct_times if model._step_times is None else model._step_times for model in models]
    grids = [steps or grid.Steps(times, times) for times in exact]
    units = everyone.units if folds == 1 else None
    events_per_column = everyone.event.sum() / max(1, len(design.columns))
    return WorkingModel(name, learner, events_per_column, design, list(models), split, grids, units, risk)


def check_sizes(rows: Rows, requests: list[Request], knots: int | None, models: int) -> None:
    """Refuse, before anything is fitted, what would later be too large. Each request keeps `models` models."""
    for request in requests:
        time, event = outcome_for(rows, request.role)
        outcomes = Sample(time, event, np.empty((0, len(rows))), None, 0, rows.position, rows.position, 0, ())
        check_size(request.learner, outcomes, models)
        if request is not requests[0] or (rows.stratum_count == 1 and rows.linear_terms is None):
            continue
        # The first model's steps are the knots of the sweep.
        if knots is not None:
            steps = grid.staggered(rows, knots)[request.role == "censoring"].at
        else:
            steps = rows.distinct_times if is_smooth(request.learner, outcomes) else distinct(time[event])
        check_size_of_sums(rows, len(steps))


def cross_fit(
    rows: Rows, requests: list[Request], split: Split, knots: int | None, progress: Any
) -> list[WorkingModel]:
    """Each request's model, fitted outside each fold; with one fold, on all rows."""
    thinned = {} if knots is None else dict(zip(("failure", "censoring"), grid.staggered(rows, knots), strict=True))
    memo, models = _shared.get(), []
    for request in requests:
        key = (request, split.key, knots)
        entry = next((entry for entry in memo or [] if entry[0] is rows and entry[1] == key), None)
        if entry is None:
            with recording(quiet=True) as messages:
                entry = (rows, key, _fit(rows, request, split, thinned.get(request.role), progress), messages)
            if memo is not None:
                memo.append(entry)
        for message in entry[3]:
            warn(message, FitWarning)
        models.append(entry[2])
    return models
