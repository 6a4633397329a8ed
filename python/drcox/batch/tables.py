"""Several fits in one table."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from drcox._errors import DataError, FitWarning, Note, keeps_its_result, recording, warn
from drcox._labels import plain
from drcox._options import check_number
from drcox._runtime import threads
from drcox._types import FilePath, Labels, Progress
from drcox.batch.checkpoint import FITS, Checkpoint
from drcox.batch.identity import data_identity, estimator_identity
from drcox.batch.runner import Outcome, attempt, check_estimator, named, outcomes_of, warn_of_failures
from drcox.data.survival_data import SurvivalData, from_rows, rows_of
from drcox.estimators.aipcw import AIPCW
from drcox.estimators.all_methods import all_methods
from drcox.estimators.base import Estimator, is_native
from drcox.estimators.ipcw import IPCW
from drcox.estimators.mple import MPLE, with_sampling_weights
from drcox.inference.contents.requests import as_table
from drcox.inference.intervals import normal_quantile, with_every_test_named
from drcox.inference.ordinary import censor_at_notes
from drcox.learners.by_arm import ByArm
from drcox.working.sharing import sharing_models
from drcox.working.solving import Fitting

Source: TypeAlias = SurvivalData | Callable[[], SurvivalData]


def _each_on(data: SurvivalData, estimators: dict[Any, Any]) -> dict[Any, tuple[Any, SurvivalData]]:
    return {name: (estimator, data) for name, estimator in estimators.items()}


def _default_analyses(data: SurvivalData) -> dict[Any, tuple[Any, SurvivalData]]:
    rows = rows_of(data)
    is_by_arm = (rows.history is not None or rows.reasons is not None) and bool(rows.layout.arms)
    weighted = _each_on(data, {"IPCW": IPCW(ByArm("cox")) if is_by_arm else IPCW(), "AIPCW": AIPCW()})
    if (notes := censor_at_notes(rows)) is None:
        return {"MPLE": (MPLE(), data), **weighted}
    uncut = from_rows(rows.ignoring_censor_at())
    return {f"MPLE, {notes[0]}": (MPLE(), uncut), f"MPLE, {notes[1]}": (MPLE(), data), **weighted}


@keeps_its_result
def compare(
    data: SurvivalData,
    estimators: Sequence[Estimator] | Mapping[Any, Estimator] | str | None = None,
    *,
    level: float = 0.95,
    n_jobs: int | None = None,
    switch: str | None = None,
    switch_arms: Labels | None = None,
) -> pd.DataFrame:
    """Several estimators' results in one table.

    A working model that several share is fitted once. Weights are sampling weights in every row, MPLE's too. A
    warning ends with its estimator's name; where warnings are errors, the first is raised at the end, with the table
    as its `result`.

    Parameters
    ----------
    data : SurvivalData
        The trial or cohort.
    estimators : list, mapping from names, or "all", optional
        By default MPLE, IPCW and AIPCW. With `censor_at`, MPLE is then shown both ignoring those times and censored at
        them; with reasons or time-varying covariates, IPCW has `ByArm("cox")`. "all" gives the six methods for
        switching.
    level : float, default 0.95
        The confidence level.
    n_jobs : int, optional
        The number of threads; by default every core, or `OMP_NUM_THREADS`. It never changes the result.
    switch : str, optional
        With "all": which entry of `censor_at` is the switch; by default the only one.
    switch_arms : label or list of labels, optional
        With "all": the arms whose switches count; by default the control arm.

    Returns
    -------
    pandas.DataFrame
        The columns of `Result.summary`, by `estimator` and `term`. With "all", each also has its `assumption` and
        `warnings`, and one that fails has a blank row with its `error`.

    Examples
    --------
    >>> import drcox
    >>> drcox.compare(drcox.simulation.paper_trial(500))["estimator"].tolist()
    ['MPLE', 'IPCW', 'AIPCW']
    """
    rows = rows_of(data)
    if isinstance(estimators, str) and estimators == "all":
        with threads(n_jobs):
            return as_table(all_methods(rows, check_number("level", level, 0, 1), switch, switch_arms))
    if switch is not None or switch_arms is not None:
        raise DataError("switch and switch_arms go with estimators='all'; otherwise give them to RPSFTM or TwoStage")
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


def _fit_unless_stored(estimator: Any, data: Any, level: float, stored: Outcome | None) -> Fitting[Outcome]:
    """Only the data themselves can show that they are those of the stored fit, so a function is still called."""
    with recording(quiet=True) as messages:
        try:
            made = data() if callable(data) else data
            identity = data_identity(rows_of(made))
        except Exception as error:
            return Outcome.of_error(error, messages)
    if stored is not None and stored.data == identity:
        return stored
    outcome = yield from _fit_one(estimator, made, level)
    return replace(outcome, warnings=list(dict.fromkeys([*outcome.warnings, *messages])), data=identity)


def _outcomes(
    estimator: Any, datasets: Mapping[Any, Any], level: float, checkpoint: Any, n_jobs: int | None, progress: Any
) -> list[Outcome]:
    are_native = is_native(estimator) and not any(map(callable, datasets.values()))
    if checkpoint is None:
        tasks = [(estimator, data, level) for data in datasets.values()]
        return outcomes_of(_fit_one, tasks, are_native, n_jobs, progress, "fits")

    store = Checkpoint(checkpoint, {"estimator": estimator_identity(estimator), "level": float(level)}, FITS)
    keys, known = [repr(plain(name)) for name in datasets], store.load()
    stored = [known[key][0] if key in known else None for key in keys]

    def save(number: int, outcome: Outcome) -> None:
        earlier = stored[number]
        if outcome.data and (earlier is None or earlier.data != outcome.data):
            store.save(keys[number], [outcome])

    resumed = [(estimator, data, level, own) for data, own in zip(datasets.values(), stored, strict=True)]
    return outcomes_of(_fit_unless_stored, resumed, are_native, n_jobs, progress, "fits", save)


@keeps_its_result
def fit_many(
    estimator: Estimator,
    datasets: Mapping[Any, Source] | Sequence[Source],
    n_jobs: int | None = None,
    *,
    level: float = 0.95,
    progress: Progress = "auto",
    checkpoint: FilePath | None = None,
) -> pd.DataFrame:
    """Fit one estimator to many data sets.

    Parameters
    ----------
    estimator : estimator
        Such as `AIPCW()`.
    datasets : mapping or list
        Each is `SurvivalData`, or a function without arguments that makes it on the worker.
    n_jobs : int, optional
        The number of threads; by default every core, or `OMP_NUM_THREADS`. It never changes the result.
    level : float, default 0.95
        The confidence level.
    progress : bool or "auto", default "auto"
        Whether to show a bar on stderr; "auto" does so for slow work on a terminal.
    checkpoint : path, optional
        A folder that keeps finished fits, so that a later call fits only the data sets that are new or changed.

    Returns
    -------
    pandas.DataFrame
        A row for each data set and term, with its `warnings`. A fit that fails gets one row, with its cause under
        `error`.

    Notes
    -----
    With built-in learners it runs on threads, with nothing to pickle or start up. It runs on joblib, with one thread a
    worker, if a learner is from another library, a data set is a function, or a joblib backend such as Dask has been
    chosen. The numbers are the same either way. A fit that fails, or kills its worker, is reported with its cause and
    counted; the others are kept. Under joblib's `multiprocessing` backend, which cannot outlive a worker, `loky` stands
    in. Local workers end when their parent does; a cluster's are left alone.

    Where warnings are errors, it runs to the end and then raises its first warning, whose `result` is what it would
    have returned. All this holds for `bootstrap` and `simulation.study` too, but a study always runs on joblib.

    Examples
    --------
    >>> import drcox
    >>> trials = {seed: drcox.simulation.paper_trial(300, seed=seed) for seed in range(3)}
    >>> drcox.fit_many(drcox.AIPCW("cox", "cox"), trials)["dataset"].tolist()
    [0, 1, 2]
    """
    check_estimator(estimator)
    normal_quantile(level)
    if isinstance(datasets, list | tuple):
        datasets = dict(enumerate(datasets))
    if not isinstance(datasets, Mapping):
        raise DataError(f"datasets must be a mapping from names to SurvivalData, not {type(datasets).__name__}")
    outcomes = _outcomes(estimator, datasets, level, checkpoint, n_jobs, progress)
    warn_of_failures(outcomes, "fits")
    if warned := sum(bool(outcome.warnings) for outcome in outcomes):
        warn(
            Note(
                "fits-with-warnings", f"{warned:,} of {len(outcomes):,} fits gave warnings; see the column 'warnings'"
            ),
            FitWarning,
        )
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
