"""How estimators behave over many simulated data sets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from drcox._errors import DataError, keeps_its_result
from drcox._options import check_count, listing, shown
from drcox._types import FilePath, Progress
from drcox.batch.runner import (
    Outcome,
    attempt,
    check_estimator,
    commonest_error,
    named,
    replicate_seed,
    reseeded,
    run,
    warn_of_failures,
)
from drcox.estimators.base import Estimator
from drcox.simulation.identity import Generate, checkpoint_for
from drcox.working.sharing import sharing_models
from drcox.working.solving import carried_out

_LEVEL = 0.95
_COLUMNS = ["bias", "sd", "se", "rmse", "coverage", "rejection", "bias_mc", "sd_mc", "se_mc", "coverage_mc"]


def _replicate(plan: list[tuple[Any, Generate]], seed: int) -> list[Outcome]:
    makers = {id(generate): cache(partial(generate, seed)) for _, generate in plan}
    with sharing_models():
        attempts = (attempt(reseeded(estimator, seed), makers[id(generate)], _LEVEL) for estimator, generate in plan)
        return list(map(carried_out, attempts))


def _true_values(truth: Any, terms: list[str]) -> Any:
    try:
        values = [truth[term] for term in terms] if isinstance(truth, Mapping | pd.Series) else truth
        return np.broadcast_to(np.asarray(values, float), len(terms))
    except (KeyError, TypeError, ValueError):
        raise DataError(
            f"truth={shown(truth)} must give a log hazard ratio for each of the terms {listing(terms)}"
        ) from None


def _summarize(name: Any, outcomes: list[Outcome], truth: Any) -> list[dict[str, Any]]:
    terms = max((outcome.terms for outcome in outcomes), key=len)
    lacking = Outcome(error="the data set lacks one of the arms")
    outcomes = [outcome if outcome.error or outcome.terms == terms else lacking for outcome in outcomes]
    warn_of_failures(outcomes, f"fits of {name}")
    good = [outcome for outcome in outcomes if outcome.error is None]
    counts = {
        "replicates": len(outcomes),
        "failed": len(outcomes) - len(good),
        "warned": sum(bool(outcome.warnings) for outcome in outcomes),
        "error": commonest_error(outcomes),
    }
    if not good:
        return [{"estimator": name, "term": None, **dict.fromkeys(_COLUMNS, np.nan), **counts}]
    coef = pd.DataFrame([outcome.coef for outcome in good])
    se = pd.DataFrame([outcome.se for outcome in good])
    error = coef - _true_values(truth, terms)
    columns = [outcome.columns(_LEVEL) for outcome in good]
    lower, upper = (pd.DataFrame([own[end] for own in columns]) for end in ("lower", "upper"))
    covered = (lower <= _true_values(truth, terms)) & (upper >= _true_values(truth, terms))
    figures = {
        "bias": error.mean(),
        "sd": coef.std(),
        "se": se.mean(),
        "rmse": (error**2).mean() ** 0.5,
        "coverage": covered.mean(),
        "rejection": ((lower > 0) | (upper < 0)).mean(),
        "bias_mc": coef.sem(),
        # This comes from the squared deviations, since the tails may be heavy.
        "sd_mc": ((coef - coef.mean()) ** 2).sem() / (2 * coef.std()),
        "se_mc": se.sem(),
        "coverage_mc": covered.sem(),
    }
    table = pd.DataFrame(figures, columns=_COLUMNS)
    return [
        {"estimator": name, "term": term, **row, **counts}
        for term, row in zip(terms, table.to_dict("records"), strict=True)
    ]


@keeps_its_result
def study(
    estimators: Sequence[Estimator] | Mapping[Any, Estimator | tuple[Estimator, Generate]],
    generate: Generate,
    truth: ArrayLike | Mapping[str, float],
    replicates: int,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    checkpoint: FilePath | None = None,
    progress: Progress = "auto",
) -> pd.DataFrame:
    """How estimators behave over many simulated data sets.

    A working model that several share is fitted once a replicate.

    Parameters
    ----------
    estimators : list or mapping from names
        A value `(estimator, generate)` gets its own data from the same seed.
    generate : callable
        Makes `SurvivalData` from an integer seed.
    truth : float or array
        The true log hazard ratio, or one a term.
    replicates : int
        The number of data sets.
    seed : int, default 0
        Fixes their seeds.
    n_jobs : int, optional
        The number of threads; by default every core, or `OMP_NUM_THREADS`. It never changes the result.
    checkpoint : path, optional
        A folder that keeps finished replicates, so that the same call resumes.
    progress : bool or "auto", default "auto"
        Whether to show a bar on stderr; "auto" does so for slow work on a terminal.

    Returns
    -------
    pandas.DataFrame
        Bias, SD, mean SE, RMSE, 95% coverage and rejection rate, by estimator and term. Columns that end in `_mc` are
        Monte Carlo errors. Fits that fail are counted under `failed`, with the commonest cause under `error`.

    Examples
    --------
    >>> import drcox
    >>> def generate(seed):
    ...     return drcox.simulation.paper_trial(200, 1, seed)
    >>> table = drcox.simulation.study([drcox.MPLE()], generate, truth=-1, replicates=5, n_jobs=1)
    >>> table["replicates"].tolist()
    [5]
    """
    entries = named(estimators)
    plan = [entry if isinstance(entry, tuple) else (entry, generate) for entry in entries.values()]
    for estimator, maker in plan:
        check_estimator(estimator)
        if not callable(maker):
            raise DataError(f"generate must be a function from a seed to SurvivalData, not {shown(maker)}")
    replicates, seed = check_count("replicates", replicates, 1, 10**7), check_count("seed", seed, 0)
    store = None if checkpoint is None else checkpoint_for(checkpoint, plan, seed)
    done = store.load() if store else {}
    wanted = [i for i in range(replicates) if i not in done]
    tasks = [(plan, replicate_seed(seed, i)) for i in wanted]
    finished = run(_replicate, tasks, n_jobs, progress, "replicates", lambda lost: [lost] * len(plan))
    for i, outcomes in zip(wanted, finished, strict=True):
        done[i] = outcomes
        if store:
            store.save(i, outcomes)
    by_estimator = zip(*(done[i] for i in range(replicates)), strict=True)
    pairs = zip(entries, by_estimator, strict=True)
    return pd.DataFrame([row for name, outcomes in pairs for row in _summarize(name, list(outcomes), truth)])
