"""Running many fits, where one failure never costs the others."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from pickle import PicklingError
from typing import Any

import numpy as np

from drcox._errors import DataError, FitWarning, Note, recording, warn
from drcox._options import describe, shown
from drcox._runtime import progress_bar, thread_count, threads, with_progress
from drcox.batch.parent import end_with
from drcox.data.survival_data import SurvivalData
from drcox.estimators.aipcw import AIPCW
from drcox.estimators.base import fitting
from drcox.estimators.ipcw import IPCW
from drcox.estimators.switching import SwitchingEstimator
from drcox.inference.estimates import summary_columns
from drcox.inference.fit import Fit
from drcox.inference.intervals import ratio_table
from drcox.working.solving import Fitting, carried_out
from drcox.working.together import carry_out_together

WORKER_DIED = "the worker process died"


@dataclass(frozen=True)
class Outcome:
    """What is kept of one fit: plain values that are cheap to send between processes."""

    terms: list[str] = field(default_factory=list)
    coef: list[float] = field(default_factory=list)
    se: list[float] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)
    error: str | None = None
    summary: dict[str, list[Any]] = field(default_factory=dict)
    """The columns of `Result.summary`, if `coef` and `se` are not enough to give them."""
    data: str = ""
    """For a checkpoint of `fit_many`: the identity of the data."""

    @classmethod
    def of_error(cls, error: Exception, warnings: list[Note]) -> "Outcome":
        return cls(warnings=warnings, error=f"{type(error).__name__}: {error}")

    def columns(self, level: float) -> Mapping[str, Any]:
        """Those of `Result.summary`, at the level that `attempt` was given. A fit that failed has one blank row."""
        return self.summary or ratio_table(np.array(self.coef or [np.nan]), np.array(self.se or [np.nan]), level)


def attempt(
    estimator: Any,
    make_data: Callable[[], SurvivalData],
    level: float | None = None,
    check: Callable[[Fit], None] | None = None,
) -> Fitting[Outcome]:
    """With `level`, the intervals are wanted too. `check` may warn of more."""
    with recording(quiet=True) as messages:
        try:
            fit = yield from fitting(estimator, make_data())
            fit.rows.require_ratio()
            if check:
                check(fit)
            columns = {} if level is None else summary_columns(fit, level)
            summary = {name: values.tolist() for name, values in columns.items()} if "test" in columns else {}
            warnings = list(dict.fromkeys([*fit.warnings, *messages]))
            return Outcome(list(fit.rows.layout.terms), fit.coef.tolist(), fit.se.tolist(), warnings, None, summary)
        except Exception as error:
            return Outcome.of_error(error, messages)


def check_estimator(estimator: Any) -> None:
    if isinstance(estimator, type) or not callable(getattr(estimator, "fit", None)):
        raise DataError(f"{shown(estimator)} is not an estimator; pass one such as drcox.AIPCW()")


def named(estimators: Any) -> dict[Any, Any]:
    """Estimators by name. In a list each goes by its class, or by its settings if that is not enough."""
    if not isinstance(estimators, Mapping):
        listed = list(estimators) if isinstance(estimators, list | tuple) else [estimators]
        by_class = [type(estimator).__name__ for estimator in listed]
        by_settings = [describe(estimator) for estimator in listed]
        by_number = [f"{number}: {name}" for number, name in enumerate(by_settings, 1)]
        names = next(names for names in (by_class, by_settings, by_number) if len(set(names)) == len(listed))
        estimators = dict(zip(names, listed, strict=True))
    if not estimators:
        raise DataError("there are no estimators; give a list of them, or a mapping from names")
    return dict(estimators)


def replicate_seed(*keys: int) -> int:
    return int(np.random.SeedSequence(keys).generate_state(1)[0])


def reseeded(estimator: Any, seed: int) -> Any:
    """The estimator with folds of this replicate's own."""
    if not isinstance(estimator, AIPCW | IPCW | SwitchingEstimator):
        return estimator
    # Its other settings need no second check.
    own = copy(estimator)
    object.__setattr__(own, "seed", replicate_seed(seed, estimator.seed))
    return own


def _on_worker(parent: int | None, count: int, function: Callable[..., Any], task: tuple[Any, ...]) -> Any:
    if parent is not None:
        end_with(parent)
    with threads(count):
        return function(*task)


def run(
    function: Callable[..., Any],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    progress: Any,
    label: str,
    if_lost: Callable[[Outcome], Any] = lambda outcome: outcome,
) -> Iterable[Any]:
    """`function(*task)` on joblib, in order. A task that kills its worker yields `if_lost` of a failed outcome."""
    import joblib

    backend, configured = joblib.parallel.get_active_backend()
    kind = type(backend).__name__
    cluster = "dask" in kind.lower()
    cores = thread_count(configured if n_jobs is None else n_jobs)
    workers = -1 if cluster and n_jobs is None else max(1, min(cores, len(tasks)))
    inner = 1 if cluster else cores // workers
    # The workers of any other backend belong to a cluster, which outlives this process.
    parent = os.getpid() if kind in ("LokyBackend", "MultiprocessingBackend") else None

    def start(first: int, last: int) -> Iterator[Any]:
        calls = (joblib.delayed(_on_worker)(parent, inner, function, task) for task in tasks[first:last])
        if kind == "MultiprocessingBackend":
            # Its pool waits for ever for a worker that has died, so joblib's other pool of processes stands in.
            return iter(joblib.Parallel(workers, backend="loky", return_as="generator")(calls))
        streams = getattr(backend, "supports_return_generator", False)
        return iter(joblib.Parallel(workers, return_as="generator" if streams else "list")(calls))

    def results() -> Iterator[Any]:
        # A crash does not say which task caused it. The tasks that may have been running are the suspects: they
        # run one at a time, until one crashes alone or all are cleared. The rest then run side by side again.
        done = suspects_end = 0
        while done < len(tasks):
            alone = done < suspects_end
            try:
                for value in start(done, done + 1 if alone else len(tasks)):
                    done += 1
                    yield value
            except PicklingError as error:
                raise DataError(
                    "the estimator or the data cannot be sent to a worker process; use objects that pickle, or n_jobs=1"
                ) from error
            except Exception as error:
                if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
                    raise
                if alone:
                    done += 1
                    yield if_lost(Outcome(error=f"{WORKER_DIED}, perhaps for lack of memory"))
                suspects_end = done if alone else done + 2 * cores

    return with_progress(results(), len(tasks), label, progress)


def _has_chosen_backend() -> bool:
    """Only a backend that the user has chosen overrides a preference."""
    import joblib

    by_preference = [joblib.parallel.get_active_backend(prefer=kind)[0] for kind in ("threads", "processes")]
    return type(by_preference[0]) is type(by_preference[1])


def _carry_out(attempt_of: Callable[..., Fitting[Outcome]], *task: Any) -> Outcome:
    return carried_out(attempt_of(*task))


def outcomes_of(
    attempt_of: Callable[..., Fitting[Outcome]],
    tasks: Sequence[tuple[Any, ...]],
    are_native: bool,
    n_jobs: int | None,
    progress: Any,
    label: str,
    on_done: Callable[[int, Outcome], None] | None = None,
) -> list[Outcome]:
    """On the core's threads if no code from outside is to run, and otherwise on joblib.

    `on_done` takes each task's number and outcome, as soon as that is known.
    """
    import joblib

    outcomes: dict[int, Outcome] = {}

    def keep(number: int, outcome: Outcome) -> None:
        outcomes[number] = outcome
        if on_done:
            on_done(number, outcome)

    if not are_native or _has_chosen_backend():
        for number, outcome in enumerate(run(partial(_carry_out, attempt_of), tasks, n_jobs, progress, label)):
            keep(number, outcome)
    else:
        cores = thread_count(joblib.parallel.get_active_backend()[1] if n_jobs is None else n_jobs)
        with threads(cores), progress_bar(len(tasks), label, progress) as show:
            carry_out_together((attempt_of(*task) for task in tasks), keep, show)
    return [outcomes[number] for number in range(len(tasks))]


def commonest_error(outcomes: Iterable[Outcome]) -> str | None:
    errors = Counter(outcome.error for outcome in outcomes if outcome.error)
    return errors.most_common(1)[0][0] if errors else None


def warn_of_failures(outcomes: Sequence[Outcome], what: str) -> None:
    if failed := sum(outcome.error is not None for outcome in outcomes):
        warn(
            Note(
                "failed-fits",
                f"{failed:,} of {len(outcomes):,} {what} failed; the commonest cause: {commonest_error(outcomes)}",
            ),
            FitWarning,
        )
