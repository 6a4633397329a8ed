"""Several fits in one table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from drcox._errors import DataError, FitWarning, keeps_its_result, recording, warn
from drcox._runtime import threads
from drcox.batch.runner import Outcome, attempt, check_estimator, named, outcomes_of, warn_of_failures
from drcox.data.survival_data import SurvivalData, from_rows, rows_of
from drcox.estimators.aipcw import AIPCW
from drcox.estimators.base import is_native
from drcox.estimators.ipcw import IPCW
from drcox.estimators.mple import MPLE, with_sampling_weights
from drcox.inference.intervals import normal_quantile, with_every_test_named
from drcox.inference.ordinary import censor_at_notes
from drcox.learners.by_arm import ByArm
from drcox.working.sharing import sharing_models
from drcox.working.solving import Fitting


def _each_on(data: SurvivalData, estimators: dict[Any, Any]) -> dict[Any, tuple[Any, SurvivalData]]:
    return {name: (estimator, data) for name, estimator in estimators.items()}


def _default_analyses(data: SurvivalData) -> dict[Any, tuple[Any, SurvivalData]]:
    rows = rows_of(data)
    is_by_arm = (rows.history is not None or rows.reasons is not None) and rows.linear_terms is None
    weighted = _each_on(data, {"IPCW": IPCW(ByArm("cox")) if is_by_arm else IPCW(), "AIPCW": AIPCW()})
    if (notes := censor_at_notes(rows)) is None:
        return {"MPLE": (MPLE(), data), **weighted}
    uncut = from_rows(rows.ignoring_censor_at())
    return {f"MPLE, {notes[0]}": (MPLE(), uncut), f"MPLE, {notes[1]}": (MPLE(), data), **weighted}


@keeps_its_result
def compare(
    data: SurvivalData, estimators: Any = None, *, level: float = 0.95, n_jobs: int | None = None
) -> pd.DataFrame:
    """`Result.summary` for several estimators, by default MPLE, IPCW and AIPCW; a row for each estimator and term.

    `estimators` is a list, or a mapping from names. A working model that several share is fitted once.
    Weights are sampling weights in every row, MPLE's too. With `censor_at`, the default has MPLE twice: ignoring
    those times, and censored at them. Where there are reasons or later values, its IPCW has a Cox model an arm.
    """
    rows_of(data)
    analyses = _default_analyses(data) if estimators is None else _each_on(data, named(estimators))
    tables = {}
    with threads(n_jobs), sharing_models():
        for name, (estimator, own_data) in analyses.items():
            check_estimator(estimator)
            with recording(suffix=f" (found by {name})"):
                tables[name] = with_sampling_weights(estimator).fit(own_data).summary(level).reset_index()
            tables[name].insert(0, "estimator", [name] * len(tables[name]))
    return with_every_test_named(pd.concat(tables.values(), ignore_index=True))


def _fit_one(estimator: Any, data: Any, level: float) -> Fitting[Outcome]:
    return attempt(estimator, data if callable(data) else lambda: data, level)


@keeps_its_result
def fit_many(
    estimator: Any, datasets: Any, n_jobs: int | None = None, *, level: float = 0.95, progress: bool | str = "auto"
) -> pd.DataFrame:
    """Fit one estimator to each data set in a mapping; a row for each data set and term.

    A value is `SurvivalData`, or a function without arguments that makes it on the worker. A fit that
    fails gets one row with its cause under `error`, and each fit's warnings are under `warnings`.
    """
    check_estimator(estimator)
    normal_quantile(level)
    if isinstance(datasets, list | tuple):
        datasets = dict(enumerate(datasets))
    if not isinstance(datasets, Mapping):
        raise DataError(f"datasets must be a mapping from names to SurvivalData, not {type(datasets).__name__}")
    tasks = [(estimator, data, level) for data in datasets.values()]
    are_native = is_native(estimator) and not any(map(callable, datasets.values()))
    outcomes = outcomes_of(_fit_one, tasks, are_native, n_jobs, progress, "fits")
    warn_of_failures(outcomes, "fits")
    if warned := sum(bool(outcome.warnings) for outcome in outcomes):
        warn(f"{warned:,} of {len(outcomes):,} fits gave warnings; see the column 'warnings'", FitWarning)
    no_term: list[Any] = [None]
    records = [
        (name, term, "; ".join(outcome.warnings) or None, outcome.error)
        for name, outcome in zip(datasets, outcomes, strict=True)
        for term in outcome.terms or no_term
    ]
    table = pd.DataFrame(records, columns=["dataset", "term", "warnings", "error"])
    by_fit = [outcome.columns(level) for outcome in outcomes]
    by_term = [dict(zip(own, values, strict=True)) for own in by_fit for values in zip(*own.values(), strict=True)]
    names = dict.fromkeys(name for own in [Outcome().columns(level), *by_fit] for name in own)
    estimates = with_every_test_named(pd.DataFrame(by_term, columns=list(names)))
    return pd.concat([table[["dataset", "term"]], estimates, table[["warnings", "error"]]], axis=1)
