"""The part of a result that is about its hazard ratios."""

import copy
from typing import Any

import pandas as pd

from drcox._errors import FitWarning, Note, warn
from drcox._options import listing
from drcox._types import Array
from drcox.inference import estimates, intervals, score_tests
from drcox.inference.acceleration import acceleration, counterfactual
from drcox.inference.checks.weight_rows import weight_rows
from drcox.inference.fit import Fit
from drcox.inference.intervals import Test
from drcox.inference.over_time import hazard_ratio_over_time
from drcox.inference.saddlepoint_tests import saddlepoint_terms
from drcox.result.diagnostics import Diagnostics


class WithEstimates:
    """The first of the bases of `Result`. Each adds to the one before."""

    __slots__ = ("_fit",)

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def _series(self, name: str, values: Array) -> pd.Series:
        return pd.Series(values.copy(), estimates.term_index(self._fit.rows), name=name, copy=False)

    @property
    def coef(self) -> pd.Series:
        """The log hazard ratios, by term. An arm's term is named like `arm[drug]`."""
        return self._series("coef", self._fit.coef)

    @property
    def se(self) -> pd.Series:
        """Standard errors of `coef`."""
        return self._series("se", self._fit.se)

    @property
    def hazard_ratio(self) -> pd.Series:
        """The hazard ratios, by term."""
        return self._series("hazard_ratio", intervals.exp(self._fit.coef))

    @property
    def p_value(self) -> pd.Series:
        """Two-sided p-values, which agree with `conf_int`; `summary` names the test unless it is Wald's."""
        return self._series("p_value", estimates.p_values(self._fit))

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of `coef`."""
        return estimates.covariance_table(self._fit)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings as used, with the learners, the floor and the variance that "auto" chose."""
        return copy.deepcopy(self._fit.settings)

    @property
    def diagnostics(self) -> Diagnostics:
        """Whether to believe the fit; see `Diagnostics`."""
        return Diagnostics(self._fit)

    @property
    def influence(self) -> pd.DataFrame:
        """Each row's contribution to `coef` (R's dfbeta), in the input's order; the mean over any repeats.

        For one split, the sum of squares, after summing within clusters, is the robust variance;
        small strata are summed too, and few clusters corrected, as the method's page describes.
        """
        return estimates.influence(self._fit)

    @property
    def baseline_cumulative_hazard(self) -> pd.DataFrame:
        """Λ₀ at the failure times, for the reference arm or linear terms of 0; one column a stratum."""
        return estimates.baseline_cumulative_hazard(self._fit)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals for `coef`, the log hazard ratio: the values that the test of `p_value` does not reject.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            `lower` and `upper`, by term.
        """
        return self.summary(level)[["lower", "upper"]].copy()

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates with their intervals and tests.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            By term: `coef` with its `se`, `lower` and `upper`, and `hazard_ratio` with its interval and `p_value`. If
            any test is not Wald's, the column `test` names each: "t" among under 100 clusters, with its `df`, and
            "saddlepoint score" for a rare or skewed linear term, whose interval is not symmetric and may have an
            infinite limit. `contrasts`, `compare`, `fit_many`, the CSV and the JSON have those columns too.
        """
        return estimates.summary(self._fit, level)

    def contrasts(self, level: float = 0.95) -> pd.DataFrame:
        """The hazard ratio of each arm against each earlier one, with no adjustment for multiplicity.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The columns of `summary`, for each pair of arms.
        """
        return estimates.contrasts(self._fit, level)

    def joint_test(self) -> Test:
        """That the treatment's coefficients are all 0: Wald's test, or the saddlepoint one if a term has that.

        Returns
        -------
        Test
            With its `statistic`, `df` and `p_value`.
        """
        return estimates.joint_test(self._fit)

    def logrank(self) -> Test:
        """The score test of no effect: doubly robust for AIPCW, weighted for IPCW, and the classical one for MPLE.

        With `adjust` it tests the treatment, given those terms. If its term has the saddlepoint test, so has this.

        Returns
        -------
        Test
            With its `statistic`, `df` and `p_value`.
        """
        return score_tests.log_rank(self._fit)

    def proportional_hazards_test(self) -> Test:
        """The score test for a trend in the log hazard ratios over time.

        Returns
        -------
        Test
            With its `statistic`, `df` and `p_value`.
        """
        self._warn_of_few_events("the test of proportional hazards")
        return score_tests.proportional_hazards(self._fit)

    def _warn_of_few_events(self, output: str) -> None:
        if terms := [self._fit.rows.layout.terms[term] for term in saddlepoint_terms(self._fit)]:
            warn(
                Note(
                    "concentrated-terms",
                    f"the information on {listing(terms)} lies in a few events, so {output} is rough",
                ),
                FitWarning,
            )

    def hazard_ratio_over_time(self, level: float = 0.95) -> pd.DataFrame:
        """The log hazard ratio, smoothed over time. It is missing where the data hold no comparison.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            By `term` and `time`.
        """
        self._warn_of_few_events("its ratio over time")
        return hazard_ratio_over_time(self._fit, level)

    def weights(self) -> pd.DataFrame:
        """The censoring weights as start–stop rows, for other software.

        They are those in use at the failure times, truncated, stabilized and with any case weights; with `repeats`,
        the first split's. For IPCW, a weighted Cox fit to these rows gives the same estimate.

        Returns
        -------
        pandas.DataFrame
            `id`, `start`, `stop`, `event`, `arm` and `weight`, and any `stratum` and `cluster`. `start` is −1 where a
            row must be at risk at time 0. Linear terms are columns `term[name]`. For a subdistribution hazard, the rows
            of a competing event go on to `tau`. Where labels repeat, as with `frequency`, the ids are 7#1, 7#2 and so
            on.
        """
        return weight_rows(self._fit.solutions[0])

    @property
    def acceleration(self) -> pd.DataFrame:
        """For `RPSFTM` and `TwoStage`: `psi` by `arm`, with its 95% interval. Under 0, the treatment lengthens life."""
        return acceleration(self._fit, 0.95)

    def counterfactual(self) -> pd.DataFrame:
        """For `RPSFTM` and `TwoStage`: each subject's outcome had nobody switched.

        Returns
        -------
        pandas.DataFrame
            `id`, `arm`, and the adjusted `time` and `event`.
        """
        return counterfactual(self._fit)
