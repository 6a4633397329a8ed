"""The result of a fit."""

import copy
import os
from collections.abc import Iterable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import ConvergenceError, DataError, FitWarning, recording, warn
from drcox._files import write_atomically
from drcox._options import check_choice
from drcox._types import Array
from drcox.data.rows import Rows
from drcox.engine.equation import LinearEquation, equation_for
from drcox.engine.process import Process
from drcox.engine.solution import Solution, joint_median_of
from drcox.results import curves, inference, score_tests, text
from drcox.results.diagnostics import Diagnostics
from drcox.results.doubts import doubts_about, warn_of
from drcox.results.inference import Test


class Result:
    """Log hazard ratios with their covariance, and all that follows from the same fit.

    A result is immutable: every attribute hands out a new object.
    """

    __slots__ = ("_coef", "_cov", "_diagnostics", "_rows", "_settings", "_solutions")

    def __init__(
        self, solutions: list[Solution], settings: dict[str, Any], messages: list[str], propensity: Array | None = None
    ) -> None:
        self._solutions, self._rows, self._settings = solutions, solutions[0].rows, settings
        self._coef, self._cov = joint_median_of([s.coef for s in solutions], [s.cov for s in solutions])
        self._diagnostics = Diagnostics(solutions, settings, [*self._rows.layout.notes, *messages], propensity)

    @property
    def _se(self) -> Array:
        return np.asarray(np.sqrt(self._cov.diagonal()))

    @property
    def _terms(self) -> pd.Index:
        return pd.Index(self._rows.layout.terms, name="term")

    def _series(self, name: str, values: Array) -> pd.Series:
        return pd.Series(values, self._terms, name=name, copy=True)

    @property
    def coef(self) -> pd.Series:
        """Log hazard ratios by term."""
        return self._series("coef", self._coef)

    @property
    def se(self) -> pd.Series:
        """Standard errors of `coef`."""
        return self._series("se", self._se)

    @property
    def hazard_ratio(self) -> pd.Series:
        return self._series("hazard_ratio", inference.exp(self._coef))

    @property
    def p_value(self) -> pd.Series:
        """Two-sided Wald p-values."""
        return self._series("p_value", inference.p_values(self._coef, self._se))

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of `coef`."""
        return pd.DataFrame(self._cov, self._terms, self._terms, copy=True)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings as used: "auto" is replaced by what it chose."""
        return copy.deepcopy(self._settings)

    @property
    def diagnostics(self) -> Diagnostics:
        return self._diagnostics

    @property
    def influence(self) -> pd.DataFrame:
        """Each row's contribution to `coef` (R's dfbeta), in the input's order; the mean over any repeats.

        For one split, the sum of squares, after summing within clusters, is the robust variance;
        small strata are summed too, as the method's page describes.
        """
        order = np.argsort(self._rows.position, kind="stable")
        values = np.mean([solution.influence / solution.equation.scale for solution in self._solutions], axis=0)
        return pd.DataFrame(values[order], self._rows.layout.index[self._rows.position[order]], self._terms)

    @property
    def baseline_cumulative_hazard(self) -> pd.DataFrame:
        """Λ₀ at the failure times, for the reference arm or linear terms of 0; one column a stratum."""
        rows, tables = self._rows, []
        times = np.unique(rows.time[rows.failed])
        for solution in self._solutions:
            equation, timeline = solution.equation, solution.process.timeline
            cumulative = timeline.accumulate(equation.terms(solution.beta)[2, :, :1].copy())[:, 0]
            shift = inference.exp(-solution.coef @ equation.center) if isinstance(equation, LinearEquation) else 1.0
            tables.append(shift * curves.monotone_hazard(solution, cumulative)[timeline.last_slots(times)].T)
        columns = pd.Index(rows.layout.strata or ["baseline"], tupleize_cols=False)
        return pd.DataFrame(np.median(tables, axis=0), pd.Index(times, name="time"), columns)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals for `coef`, the log hazard ratio."""
        table = inference.wald(self._coef, self._se, level)
        return pd.DataFrame({name: table[name] for name in ("lower", "upper")}, self._terms)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By term: `coef` with its `se` and interval, and `hazard_ratio` with its interval and `p_value`."""
        return pd.DataFrame(inference.ratio_table(self._coef, self._se, level), self._terms, copy=True)

    def contrasts(self, level: float = 0.95) -> pd.DataFrame:
        """The hazard ratio of each arm against each earlier one, with no adjustment for multiplicity."""
        curves.arm_equation(self._solutions[0], "contrasts")
        arms = self._rows.layout.arms
        pairs, coding = list(combinations(range(len(arms)), 2)), np.eye(len(arms))[:, 1:]
        matrix = np.array([coding[b] - coding[a] for a, b in pairs])
        table = inference.ratio_table(matrix @ self._coef, np.sqrt((matrix @ self._cov @ matrix.T).diagonal()), level)
        return pd.DataFrame({"arm": [arms[b] for _, b in pairs], "reference": [arms[a] for a, _ in pairs], **table})

    def joint_test(self) -> Test:
        """The Wald test that every coefficient is 0."""
        return inference.chi_squared("joint Wald", self._coef, self._cov)

    def logrank(self) -> Test:
        """The score test of no effect: doubly robust for AIPCW, weighted for IPCW, and the classical one for MPLE."""
        return score_tests.log_rank(self._solutions)

    def proportional_hazards_test(self) -> Test:
        """The score test for a trend in the log hazard ratios over time."""
        return score_tests.proportional_hazards(self._solutions)

    def hazard_ratio_over_time(self, level: float = 0.95) -> pd.DataFrame:
        """The log hazard ratio, smoothed over time. It is missing where the data hold no comparison."""
        return score_tests.hazard_ratio_over_time(self._solutions, level)

    def _curves(self, output: str, times: Any, level: float, differences: bool) -> pd.DataFrame:
        curves.arm_equation(self._solutions[0], "rmst" if output == "rmst" else "survival")
        inference.normal_quantile(level)
        if times is None:
            times = curves.supported_until(self._rows) if output == "rmst" else curves.default_times(self._rows)
        times = curves.checked_times(self._rows, "horizon" if output == "rmst" else "time", times)
        if doubt := curves.doubt_about(self._rows, output):
            warn(doubt, FitWarning)
        return curves.curve_table(self._solutions, output, times, level, differences)

    def survival(self, times: Any = None, *, level: float = 0.95, model: str = "free") -> pd.DataFrame:
        """Each arm's survival curve with pointwise intervals; by default at up to 500 failure times.

        `model="free"` does not assume proportional hazards; "cox" gives the curves that the hazard ratios imply.
        """
        return self._curves(
            "cox" if check_choice("model", model, ("free", "cox")) == "cox" else "survival", times, level, False
        )

    def survival_difference(self, times: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Survival in each arm less that in each earlier one."""
        return self._curves("survival", times, level, True)

    def rmst(self, horizon: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Each arm's restricted mean survival time; by default up to the last time that all arms support."""
        return self._curves("rmst", horizon, level, False)

    def rmst_difference(self, horizon: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """The restricted mean in each arm less that in each earlier one."""
        return self._curves("rmst", horizon, level, True)

    def plot_survival(self, ax: Any = None, *, level: float = 0.95) -> Any:
        """The arms' curves over Kaplan–Meier, with numbers at risk. Like every plot, it returns the axes."""
        from drcox.results import plots

        return plots.survival(self, ax, level)

    def plot_estimates(self, ax: Any = None, *, others: Iterable["Result"] | None = None, level: float = 0.95) -> Any:
        """Hazard ratios beside those of `others`; by default, beside the ordinary Cox estimate."""
        from drcox.results import plots

        return plots.estimates([*(self._beside() if others is None else others), self], ax, level)

    def plot_weights(self, ax: Any = None) -> Any:
        """The spread of the censoring weights among those at risk, over time."""
        from drcox.results import plots

        return plots.weights(self, ax)

    def plot_hazard_ratio(self, ax: Any = None, *, level: float = 0.95) -> Any:
        """The hazard ratio over time, against the constant one."""
        from drcox.results import plots

        return plots.hazard_ratio(self, ax, level)

    def _beside(self) -> list["Result"]:
        """The ordinary Cox fit to the same rows, unless this is it or it does not exist."""
        if self._settings["estimator"] == "MPLE":
            return []
        try:
            with recording(quiet=True):
                return [ordinary_fit(self._rows, self._settings["ties"])]
        except ConvergenceError:
            return []

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the whole analysis as one self-contained HTML page."""
        from drcox.results.report import render

        source = self._rows.layout.file
        if source and os.path.exists(path) and os.path.exists(source) and os.path.samefile(path, source):
            raise DataError(
                f"{os.fspath(path)!r} is the file that the data came from; choose another name for the report"
            )
        write_atomically(path, render({None: self}))

    def to_dict(self) -> dict[str, Any]:
        """Estimates, counts, settings and the quick diagnostics, in values that strict JSON can hold."""
        return text.as_dict(self)

    def __repr__(self) -> str:
        return text.as_text(self)

    def _repr_html_(self) -> str:
        return text.as_html(self)


def ordinary_fit(rows: Rows, ties: str, whole_weights_count: bool = False) -> Result:
    """The ordinary Cox fit, which `MPLE` returns and which plots and reports show beside any other.

    With `whole_weights_count`, weights that are all whole numbers act as counts, which is R's rule.
    """
    counted = whole_weights_count and bool(np.all(rows.weights == np.floor(rows.weights)))
    robust = rows.cluster is not None or (rows.layout.weighted and not counted)
    variance = "robust" if robust else "model-based"
    settings = {"estimator": "MPLE", "ties": ties, "variance": variance, "tau": rows.layout.tau}
    with recording() as messages:
        process = Process(rows)
        solution = Solution(equation_for(process, ties), np.ones(len(process.timeline)), robust)
        warn_of(doubts_about(solution, settings, None))
    return Result([solution], settings, messages)
