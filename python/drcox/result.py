"""The result of a fit: the public face of `inference` and `presentation`."""

import copy
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from drcox._errors import DataError, DataWarning, FitWarning, Note, warn
from drcox._labels import find_label
from drcox._options import check_choice, check_flag, listing, shown, suggest
from drcox._types import Array
from drcox.extrapolation import Extrapolation
from drcox.files.writing import is_same_file, write_atomically
from drcox.inference import estimates, intervals, score_tests
from drcox.inference.acceleration import acceleration, counterfactual, search_for_psi
from drcox.inference.checks.diagnostics import DIAGNOSTICS, diagnostic
from drcox.inference.checks.weight_rows import weight_rows
from drcox.inference.extrapolation.outputs import Extrapolated
from drcox.inference.fit import Fit
from drcox.inference.gathering import exhibits
from drcox.inference.gathering.analysis import Wanted, analysis
from drcox.inference.gathering.proportionality import not_proportional
from drcox.inference.gathering.requests import methods_wanted, tipping_wanted
from drcox.inference.intervals import Test
from drcox.inference.over_time import hazard_ratio_over_time
from drcox.inference.saddlepoint_tests import saddlepoint_terms
from drcox.inference.shifts.shifting import shifted_fit
from drcox.inference.shifts.tipping import TippingRequest, tipping, tipping_map
from drcox.inference.subgroups import subgroups
from drcox.inference.survival import bands, curves
from drcox.inference.survival.arm_tables import whole_curves_with_limits
from drcox.inference.survival.curve_doubts import doubts_about_curves
from drcox.inference.survival.quantiles import quantile_table
from drcox.inference.tables import Curves, Subgroups, Tipping
from drcox.presentation import diagnostics_text, json_values, text, tipping_text


class Diagnostics(Mapping[str, Any]):
    """Each entry is computed when first asked for, as an attribute or by key.

    With `repeats`, all but `splits` describe the first split. Past 20,000 rows, `losses`, `weights`
    and `censoring_survival` use an even sample.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def __getitem__(self, key: str) -> Any:
        return diagnostic(self._fit, key)

    def __getattr__(self, key: str) -> Any:
        if key not in DIAGNOSTICS:
            raise AttributeError(f"there is no diagnostic {key!r}; there are {', '.join(DIAGNOSTICS)}")
        return self[key]

    def __iter__(self) -> Iterator[str]:
        return iter(DIAGNOSTICS)

    def __len__(self) -> int:
        return len(DIAGNOSTICS)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *DIAGNOSTICS]

    def __repr__(self) -> str:
        data = exhibits.description(*self._fit.observed)
        return diagnostics_text.as_text(data, exhibits.quick_diagnostics(self._fit))


class TippingPoint:
    """How much worse, or better, one arm's dropouts must fare for the conclusion to change."""

    def __init__(self, found: Tipping) -> None:
        self._found = found

    @property
    def delta(self) -> float | None:
        """Where the interval reaches no effect, or the margin; `None` if it never does, or held that to begin with."""
        return self._found.delta

    @property
    def table(self) -> pd.DataFrame:
        """By `delta`: the log hazard ratio, or the difference in restricted mean, with its interval."""
        return self._found.table.copy()

    @property
    def sentence(self) -> str:
        """The finding, for a study report."""
        return tipping_text.sentence(self._found)

    def plot(self, ax: Any = None) -> Any:
        """The estimate and its interval against δ."""
        from drcox.presentation import tipping_plots

        return tipping_plots.along_delta(self._found, ax)

    def to_dict(self) -> dict[str, Any]:
        """In values that strict JSON can hold."""
        return json_values.versions() | tipping_text.as_dict(self._found)

    def __repr__(self) -> str:
        return tipping_text.as_text(self._found)


class Result:
    """Log hazard ratios with their covariance, and all that follows from the same fit.

    A result is immutable: every attribute hands out a new object.
    """

    __slots__ = ("_fit",)

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def _series(self, name: str, values: Array) -> pd.Series:
        return pd.Series(values.copy(), estimates.term_index(self._fit.rows), name=name, copy=False)

    @property
    def coef(self) -> pd.Series:
        """Log hazard ratios by term."""
        return self._series("coef", self._fit.coef)

    @property
    def se(self) -> pd.Series:
        """Standard errors of `coef`."""
        return self._series("se", self._fit.se)

    @property
    def hazard_ratio(self) -> pd.Series:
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
        """The settings as used: "auto" is replaced by what it chose."""
        return copy.deepcopy(self._fit.settings)

    @property
    def diagnostics(self) -> Diagnostics:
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
        """Intervals for `coef`, the log hazard ratio: the values that the test of `p_value` does not reject."""
        return self.summary(level)[["lower", "upper"]].copy()

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By term: `coef` with its `se` and interval, and `hazard_ratio` with its interval and `p_value`.

        If any test is not Wald's, the column `test` names each: "t" among under 100 clusters, with its `df`, and
        "saddlepoint score" for a linear term whose information lies in few events.
        """
        return estimates.summary(self._fit, level)

    def contrasts(self, level: float = 0.95) -> pd.DataFrame:
        """The hazard ratio of each arm against each earlier one, with no adjustment for multiplicity."""
        return estimates.contrasts(self._fit, level)

    def joint_test(self) -> Test:
        """That the treatment's coefficients are all 0: Wald's test, or the saddlepoint one if a term has that."""
        return estimates.joint_test(self._fit)

    def logrank(self) -> Test:
        """The score test of no effect: doubly robust for AIPCW, weighted for IPCW, and the classical one for MPLE.

        With `adjust` it tests the treatment, given those terms. If its term has the saddlepoint test, so has this.
        """
        return score_tests.log_rank(self._fit)

    def proportional_hazards_test(self) -> Test:
        """The score test for a trend in the log hazard ratios over time."""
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
        """The log hazard ratio, smoothed over time. It is missing where the data hold no comparison."""
        self._warn_of_few_events("its ratio over time")
        return hazard_ratio_over_time(self._fit, level)

    def weights(self) -> pd.DataFrame:
        """Start–stop rows with `id`, `start`, `stop`, `event`, `arm` and `weight`; with `repeats`, the first split's.

        The weights are those in use at the failure times, with the floor, the stabilizer and any case weights.
        For IPCW, a weighted Cox fit to these rows gives the same estimate.
        """
        return weight_rows(self._fit.solutions[0])

    def _warn_about(self, output: curves.Output, band_times: Mapping[int, pd.Series] | None = None) -> None:
        """`band_times` are by cause."""
        rows = self._fit.rows
        about_bands = [bands.doubt_about(rows, cause, times.to_numpy()) for cause, times in (band_times or {}).items()]
        about_resamples = [] if self._fit.switching is None else self._fit.switching.resamples.doubts
        for doubt in [*doubts_about_curves(rows, output.uses_strata), *filter(None, about_bands), *about_resamples]:
            warn(doubt, FitWarning)

    def _curves(
        self, output: curves.Output, times: Any, level: float, differences: bool = False, band: bool = False
    ) -> pd.DataFrame:
        tables = curves.tables_by_cause(self._fit, output, times, level, differences, check_flag("band", band))
        self._warn_about(output, {cause: table["time"] for cause, table in tables.items() if band})
        return curves.labelled(self._fit.rows, tables)

    def _plotted(self, output: curves.Output, level: float, band: bool) -> list[Curves]:
        found = exhibits.plotted_curves(self._fit, output, level, check_flag("band", band))
        self._warn_about(output, {cause: each.curves[0].dropna()["time"] for cause, each in found.items() if band})
        return list(found.values())

    def survival(
        self, times: Any = None, *, level: float = 0.95, model: str = "free", band: bool = False
    ) -> pd.DataFrame:
        """Each arm's survival curve with pointwise intervals; by default at up to 500 failure times.

        `model="free"` does not assume proportional hazards; "cox" gives the curves that the hazard ratios imply.
        With `band`, an arm's intervals hold at all of the times at once.
        With competing events, it is the chance of being free of every cause; so too for its kin.
        """
        check_choice("model", model, ("free", "cox"))
        return self._curves(curves.COX_SURVIVAL if model == "cox" else curves.SURVIVAL, times, level, band=band)

    def survival_difference(self, times: Any = None, *, level: float = 0.95, band: bool = False) -> pd.DataFrame:
        """Survival in each arm less that in each earlier one. `band` widens the intervals, and not the p-values."""
        return self._curves(curves.SURVIVAL, times, level, differences=True, band=band)

    def quantile(self, p: Any = 0.5, *, level: float = 0.95) -> pd.DataFrame:
        """By arm, the time by which a share `p` has failed, with its interval; missing where not reached."""
        table = quantile_table(self._fit, p, level)
        self._warn_about(curves.SURVIVAL)
        return table

    def rmst(self, horizon: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Each arm's restricted mean survival time; by default up to the last time that all arms support."""
        return self._curves(curves.RESTRICTED_MEAN, horizon, level)

    def rmst_difference(self, horizon: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """The restricted mean in each arm less that in each earlier one."""
        return self._curves(curves.RESTRICTED_MEAN, horizon, level, differences=True)

    def cumulative_incidence(self, times: Any = None, *, level: float = 0.95, band: bool = False) -> pd.DataFrame:
        """By `cause` and arm, the chance of having failed of that cause. In a split, they and survival sum to 1."""
        return self._curves(curves.INCIDENCE, times, level, band=band)

    def incidence_difference(self, times: Any = None, *, level: float = 0.95, band: bool = False) -> pd.DataFrame:
        """By `cause`, the incidence in each arm less that in each earlier one."""
        return self._curves(curves.INCIDENCE, times, level, differences=True, band=band)

    def risk_ratio(self, times: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """The risk in each arm over that in each earlier one; with competing events, by `cause`.

        The interval is on the log scale. The ratio is missing until both arms have had a failure.
        """
        table = curves.risk_ratios(self._fit, times, level)
        self._warn_about(curves.INCIDENCE)
        return table

    def time_lost(self, horizon: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """By `cause` and arm, the mean time lost before the horizon: the area under the incidence."""
        return self._curves(curves.TIME_LOST, horizon, level)

    def time_lost_difference(self, horizon: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """By `cause`, the time lost in each arm less that in each earlier one."""
        return self._curves(curves.TIME_LOST, horizon, level, differences=True)

    def curves(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each arm's survival with its limits and the number `at_risk`, from the start to its own last time.

        With competing events, it is the cumulative incidence of each `cause`.
        """
        table = whole_curves_with_limits(self._fit, level)
        self._warn_about(curves.SURVIVAL)
        return table

    def extrapolate(self, families: Any = None) -> Extrapolation:
        """Parametric curves for each arm, with the same correction for censoring or for switching as this fit.

        By default the families are "exponential", "weibull", "gompertz", "lognormal", "loglogistic" and "gengamma".
        """
        found = Extrapolated.of(self._fit, families)
        for doubt in found.doubts():
            warn(doubt, FitWarning)
        return Extrapolation(found)

    @property
    def acceleration(self) -> pd.DataFrame:
        """For `RPSFTM` and `TwoStage`: `psi` by `arm`, with its 95% interval. Under 0, the treatment lengthens life."""
        return acceleration(self._fit, 0.95)

    def counterfactual(self) -> pd.DataFrame:
        """For `RPSFTM` and `TwoStage`: each subject's `id`, `arm`, and adjusted `time` and `event`."""
        return counterfactual(self._fit)

    def shifted(self, deltas: Mapping[Any, float], reasons: Any = None) -> "Result":
        """The result if each named arm's dropouts fail δ times as fast as like subjects who stayed.

        `reasons` names the censorings that count as dropout: groups, names of `censor_at`, or values of `reason`.
        By default they are all but "administrative", and those that an emulated trial imposes.
        """
        return Result(shifted_fit(self._fit, deltas, reasons))

    def tipping_point(
        self,
        arm: Any = None,
        *,
        reasons: Any = None,
        deltas: Any = None,
        horizon: Any = None,
        level: float = 0.95,
        margin: float | None = None,
    ) -> TippingPoint:
        """The δ of `shifted` at which the interval reaches no effect, searched for from 0.01 to 100.

        By default it shifts the arm that did best, or the other one if only that has such dropouts. `deltas` are the
        rows of its table. With `horizon`, it is about the difference in restricted mean instead of the hazard ratio.
        `margin` is a ratio or a difference that takes the place of no effect, as for non-inferiority.
        """
        request = TippingRequest(arm, reasons, deltas, horizon, level, margin)
        found = tipping(self._fit, request)
        for message in found.warnings:
            warn(message, FitWarning)
        return TippingPoint(found)

    def _subgroups(self, by: Any, level: float) -> Subgroups:
        found = subgroups(self._fit, by, level)
        for message in found.warnings:
            warn(message, FitWarning)
        return found

    def subgroups(self, by: Any, *, level: float = 0.95) -> pd.DataFrame:
        """The hazard ratio in each level of baseline variables, with counts; `p_value` tests the interaction.

        `by` names covariates or strata, or maps them to the values at which to cut a number: {"age": 65, "sex": None}.
        A level that has no estimate gets a blank row, and the reason in `note`. No model is refitted.
        """
        return self._subgroups(by, level).table

    # The plots and the report are imported on first use, which keeps matplotlib out of `import drcox`.

    def plot_survival(self, ax: Any = None, *, level: float = 0.95, band: bool = False) -> Any:
        """The arms' curves over Kaplan–Meier, with numbers at risk. Like every plot, it returns the axes."""
        from drcox.presentation import plots

        return plots.curves(self._plotted(curves.SURVIVAL, level, band), ax)

    def plot_incidence(self, ax: Any = None, *, cause: Any = None, level: float = 0.95, band: bool = False) -> Any:
        """The arms' cumulative incidences, of every cause or of the one named."""
        from drcox.presentation import plots

        causes = list(self._fit.rows.layout.causes)
        chosen = range(len(causes)) if cause is None else find_label(causes, cause)
        if not chosen:
            raise DataError(f"cause={shown(cause)} is not a cause in these data; {suggest(cause, causes)}")
        by_cause = self._plotted(curves.INCIDENCE, level, band)
        return plots.curves([by_cause[place] for place in chosen], ax)

    def plot_log_cumulative_hazard(self, ax: Any = None) -> Any:
        """Against log time, by arm. The lines are parallel if the hazards are proportional, and straight if Weibull."""
        from drcox.presentation import plots

        return plots.log_cumulative_hazard(exhibits.to_own_ends(self._fit), ax)

    def plot_psi(self, ax: Any = None) -> Any:
        """For `RPSFTM`: the log-rank statistic of the untreated times against ψ."""
        from drcox.presentation import switching_plots

        return switching_plots.psi(search_for_psi(self._fit, 0.95), ax)

    def plot_untreated(self, ax: Any = None) -> Any:
        """For `RPSFTM`: the arms' curves had nobody been treated, which agree if the model is right."""
        from drcox.presentation import switching_plots

        return switching_plots.untreated(search_for_psi(self._fit, 0.95), ax)

    def plot_estimates(self, ax: Any = None, *, others: Iterable["Result"] | None = None, level: float = 0.95) -> Any:
        """Hazard ratios beside those of `others`; by default, beside the ordinary Cox estimates."""
        from drcox.presentation import plots

        self._fit.rows.require_ratio()
        if others is None:
            beside = exhibits.beside(self._fit, level)
        else:
            others = list(others)
            if not all(isinstance(other, Result) for other in others):
                raise DataError("others must be a list of results, such as [drcox.IPCW().fit(data)]")
            beside = [exhibits.hazard_ratios(fit_of(other), level) for other in others]
        return plots.estimates([*beside, exhibits.hazard_ratios(self._fit, level)], ax)

    def plot_weights(self, ax: Any = None) -> Any:
        """The spread of the censoring weights among those at risk, over time."""
        from drcox.presentation import plots

        return plots.weights(exhibits.weight_spread(self._fit), ax)

    def plot_balance(self, ax: Any = None) -> Any:
        """Each baseline covariate's standardized difference between the arms, before and after weighting."""
        from drcox.presentation import plots

        return plots.balance(exhibits.balance(self._fit), ax)

    def plot_hazard_ratio(self, ax: Any = None, *, level: float = 0.95) -> Any:
        """The hazard ratio over time, against the constant one."""
        from drcox.presentation import plots

        self._warn_of_few_events("its ratio over time")
        return plots.hazard_ratio(exhibits.ratio_over_time(self._fit, level), ax)

    def plot_subgroups(self, by: Any, ax: Any = None, *, level: float = 0.95) -> Any:
        """The forest plot of `subgroups`, under the overall estimate."""
        from drcox.presentation import subgroup_plot

        return subgroup_plot.forest(self._subgroups(by, level), ax)

    def plot_tipping_map(
        self,
        ax: Any = None,
        *,
        arm: Any = None,
        reasons: Any = None,
        deltas: Any = None,
        horizon: Any = None,
        level: float = 0.95,
        margin: float | None = None,
    ) -> Any:
        """The estimate under both arms' δ, with the border of significance. The options are `tipping_point`'s."""
        from drcox.presentation import tipping_plots

        request = TippingRequest(arm, reasons, deltas, horizon, level, margin)
        return tipping_plots.both_arms(tipping_map(self._fit, request), ax)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        tipping_point: bool | Mapping[str, Any] | None = None,
        subgroups: Any = None,
        times: Any = None,
        extrapolate: Any = False,
        methods: pd.DataFrame | None = None,
        progress: bool | str = "auto",
    ) -> None:
        """Write the whole analysis as one self-contained HTML page or, if the path ends in .docx, for Word.

        By default it has the tipping point where there is one, up to 10,000 subjects × repeats. `tipping_point` may
        also map options of that method to their values. `subgroups` is that method's `by`, and `times` are those at
        which risks are given. `extrapolate` is `True`, or the families. `methods` is the table of
        `compare(data, "all")`. `progress` is as for `fit`.
        """
        from drcox.presentation.report import is_for_word, render

        if any(is_same_file(path, source) for source in self._fit.rows.layout.files):
            raise DataError(
                f"{os.fspath(path)!r} is the file that the data came from; choose another name for the report"
            )
        by_subgroup = None if subgroups is None else self._subgroups(subgroups, 0.95)
        for_word, request = is_for_word(path), tipping_wanted(tipping_point)
        known = tipping(self._fit, request) if isinstance(request, TippingRequest) else None
        extrapolations = None
        if extrapolate is not False and extrapolate is not None:
            extrapolations = Extrapolated.of(self._fit, None if extrapolate is True else extrapolate).exhibit(0.95)
        all_methods = methods_wanted(methods, self._fit)
        for message in all_methods.warnings if all_methods else ():
            warn(message, DataWarning)
        wanted = Wanted(request, known, by_subgroup, times, extrapolations, all_methods)
        write_atomically(path, render({None: analysis(self._fit, 0.95, wanted, progress)}, for_word))

    def to_dict(self) -> dict[str, Any]:
        """Estimates, counts, settings and the quick diagnostics, in values that strict JSON can hold."""
        return json_values.as_dict(exhibits.overview(self._fit), exhibits.quick_diagnostics(self._fit))

    def __repr__(self) -> str:
        return text.as_text(exhibits.overview(self._fit), exhibits.arm_medians(self._fit), not_proportional(self._fit))

    def _repr_html_(self) -> str:
        return text.as_html(exhibits.overview(self._fit), exhibits.arm_medians(self._fit), not_proportional(self._fit))


def fit_of(result: Result) -> Fit:
    return result._fit
