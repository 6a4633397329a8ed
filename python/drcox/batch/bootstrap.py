"""The nonparametric bootstrap."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DrcoxError, FitWarning, Note, keeps_its_result, warn
from drcox._options import check_choice, check_count, listing
from drcox._types import Progress
from drcox.batch.runner import (
    Outcome,
    attempt,
    check_estimator,
    commonest_error,
    outcomes_of,
    replicate_seed,
    reseeded,
    warn_of_failures,
)
from drcox.data.analysed.rows import Rows
from drcox.data.survival_data import SurvivalData, from_rows, rows_of
from drcox.estimators.base import Estimator, as_replicate, is_native
from drcox.estimators.mple import with_sampling_weights
from drcox.inference import intervals
from drcox.inference.estimates import estimand_of
from drcox.inference.fit import Fit
from drcox.inference.saddlepoint_tests import saddlepoint_terms
from drcox.inference.switching import about_few_resamples
from drcox.presentation import text
from drcox.result import fit_of
from drcox.working.solving import Fitting


class Bootstrap:
    """The estimate from the data, with its spread over resamples.

    Attributes
    ----------
    coef, se : pandas.Series
        By term.
    draws : pandas.DataFrame
        By replicate and term.
    failures : pandas.Series
        By replicate.
    """

    def __init__(self, coef: pd.Series, outcomes: list[Outcome], estimand: str = "") -> None:
        self._coef, self._outcomes, self._estimand = coef, outcomes, estimand

    @property
    def coef(self) -> pd.Series:
        """The log hazard ratios from the data as observed."""
        return self._coef.copy()

    @property
    def draws(self) -> pd.DataFrame:
        """The log hazard ratios in each replicate that succeeded."""
        draws = {i: outcome.coef for i, outcome in enumerate(self._outcomes) if outcome.error is None}
        return pd.DataFrame(list(draws.values()), pd.Index(draws, name="replicate"), self._coef.index)

    @property
    def failures(self) -> pd.Series:
        """The cause of each replicate that failed."""
        causes = {i: outcome.error for i, outcome in enumerate(self._outcomes) if outcome.error is not None}
        return pd.Series(causes, name="error", dtype=object).rename_axis("replicate")

    @property
    def se(self) -> pd.Series:
        """The standard deviations of `draws`."""
        return self.draws.std().rename("se")

    def conf_int(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """Intervals for `coef`.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        method : {"percentile", "normal"}, default "percentile"
            From the quantiles of `draws`, or from `se`.

        Returns
        -------
        pandas.DataFrame
            `lower` and `upper`, by term.
        """
        return self.summary(level, method)[["lower", "upper"]]

    def summary(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """The estimates with the bootstrap's standard errors and intervals.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        method : {"percentile", "normal"}, default "percentile"
            From the quantiles of `draws`, or from `se`.

        Returns
        -------
        pandas.DataFrame
            The columns of `Result.summary`, and the counts `replicates`, `failed` and `warned`.
        """
        table = pd.DataFrame(intervals.ratio_table(self._coef.to_numpy(), self.se.to_numpy(), level), self._coef.index)
        if check_choice("method", method, ("percentile", "normal")) == "percentile":
            ends = np.quantile(self.draws, [(1 - level) / 2, (1 + level) / 2], axis=0).T
            table[["lower", "upper"]], table[["hazard_ratio_lower", "hazard_ratio_upper"]] = ends, intervals.exp(ends)
        warned = sum(bool(outcome.warnings) for outcome in self._outcomes)
        return table.assign(replicates=len(self._outcomes), failed=len(self.failures), warned=warned)

    def __repr__(self) -> str:
        title = f"Bootstrap of {len(self._outcomes):,} replicates, {len(self.failures):,} failed"
        table = text.table_text(text.estimate_table(self.summary().reset_index()))
        return f"{title}\n{text.wrapped(self._estimand)}\n\n{table}"


def _warn_of_small_sample(fit: Fit) -> None:
    way_out = "use the fit's own intervals, which allow for that"
    if fit.solutions[0].leverage is not None:
        warn(
            Note(
                "few-clusters",
                f"resamples of so few clusters vary too little, so the interval is too narrow; {way_out}",
            ),
            FitWarning,
        )
    if terms := [fit.rows.layout.terms[term] for term in saddlepoint_terms(fit)]:
        warn(
            Note(
                "concentrated-terms",
                f"the information on {listing(terms)} lies in too few events to resample; {way_out}",
            ),
            FitWarning,
        )


def _replicate(estimator: Any, rows: Rows, seed: int) -> Fitting[Outcome]:
    copies = rows.drawn_copies(np.random.default_rng(seed))
    return attempt(as_replicate(reseeded(estimator, seed)), lambda: from_rows(rows.resample(copies)))


@keeps_its_result
def bootstrap(
    estimator: Estimator,
    data: SurvivalData,
    replicates: int = 500,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    progress: Progress = "auto",
) -> Bootstrap:
    """Resample subjects, or whole clusters and small strata, and repeat the whole fit, working models included.

    Copies of one subject stay in one fold. This is the interval to use when a working model may be wrong.

    Parameters
    ----------
    estimator : estimator
        Such as `AIPCW()`.
    data : SurvivalData
        The trial or cohort.
    replicates : int, default 500
        The number of resamples.
    seed : int, default 0
        Fixes them.
    n_jobs : int, optional
        The number of threads; by default every core, or `OMP_NUM_THREADS`. It never changes the result.
    progress : bool or "auto", default "auto"
        Whether to show a bar on stderr; "auto" does so for slow work on a terminal.

    Returns
    -------
    Bootstrap
        The estimate, with its spread over the resamples.

    Examples
    --------
    >>> import drcox
    >>> drcox.bootstrap(drcox.AIPCW("cox", "cox"), drcox.simulation.paper_trial(300), 50).draws.shape
    (50, 1)
    """
    check_estimator(estimator)
    estimator = with_sampling_weights(estimator)
    rows, seed = rows_of(data), check_count("seed", seed, 0)
    rows.require_ratio()
    tasks = [(estimator, rows, replicate_seed(seed, i)) for i in range(check_count("replicates", replicates, 2, 10**6))]
    result = estimator.fit(data, n_jobs=n_jobs, progress=False)
    fit = fit_of(result)
    _warn_of_small_sample(fit)
    outcomes = outcomes_of(_replicate, tasks, is_native(estimator), n_jobs, progress, "bootstrap")
    if sum(outcome.error is None for outcome in outcomes) < 2:
        raise DrcoxError(
            f"the bootstrap has under two replicates that succeeded; the cause: {commonest_error(outcomes)}"
        )
    warn_of_failures(outcomes, "bootstrap replicates")
    for message in about_few_resamples(len(outcomes)):
        warn(message, FitWarning)
    estimand = f"Estimand: {text.estimand_words(estimand_of(fit))}. Method: {fit.settings['estimator']}."
    return Bootstrap(result.coef, outcomes, estimand)
