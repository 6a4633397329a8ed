"""The part of a result that is about its arms' curves."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from drcox._errors import FitWarning, warn
from drcox._options import check_choice, check_flag
from drcox._types import Times
from drcox.inference.extrapolation.outputs import Extrapolated
from drcox.inference.survival import bands, curves
from drcox.inference.survival.arm_tables import whole_curves_with_limits
from drcox.inference.survival.curve_checks import check_curves
from drcox.inference.survival.quantiles import quantile_table
from drcox.result.estimates import WithEstimates
from drcox.result.extrapolation import Extrapolation


class WithCurves(WithEstimates):
    """A base of `Result`."""

    __slots__ = ()

    def _warn_about(self, output: curves.Output, band_times: Mapping[int, pd.Series] | None = None) -> None:
        """`band_times` are by cause."""
        rows = self._fit.rows
        about_bands = [bands.check_band(rows, cause, times.to_numpy()) for cause, times in (band_times or {}).items()]
        about_resamples = [] if self._fit.switching is None else self._fit.switching.resamples.warnings
        for message in [*check_curves(rows, output.uses_strata), *filter(None, about_bands), *about_resamples]:
            warn(message, FitWarning)

    def _curves(
        self, output: curves.Output, times: Any, level: float, differences: bool = False, band: bool = False
    ) -> pd.DataFrame:
        tables = curves.tables_by_cause(self._fit, output, times, level, differences, check_flag("band", band))
        self._warn_about(output, {cause: table["time"] for cause, table in tables.items() if band})
        return curves.labelled(self._fit.rows, tables)

    def survival(
        self, times: Times | None = None, *, level: float = 0.95, model: str = "free", band: bool = False
    ) -> pd.DataFrame:
        """Each arm's survival curve.

        With competing events it is the probability of being free of every cause, as the column `free_of` says, and
        so are its differences, quantiles and restricted means. It then adds up to 1 with the incidences, unless each
        is a median over `repeats`.

        Parameters
        ----------
        times : float or array, optional
            By default up to 500 failure times. They may not be after the last time at which every arm is observed.
        level : float, default 0.95
            The confidence level.
        model : {"free", "cox"}, default "free"
            "free" does not assume proportional hazards; "cox" gives the curves that the hazard ratios imply.
        band : bool, default False
            Whether an arm's limits hold at all of the times at once, for up to 2,000 times. By default those run from
            when every arm has had 10 failures until one has under 10 at risk; others get a warning.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `se`, `lower` and `upper`, by `arm` and `time`.
        """
        check_choice("model", model, ("free", "cox"))
        return self._curves(curves.COX_SURVIVAL if model == "cox" else curves.SURVIVAL, times, level, band=band)

    def survival_difference(
        self, times: Times | None = None, *, level: float = 0.95, band: bool = False
    ) -> pd.DataFrame:
        """Survival in each arm minus that in each earlier one.

        Parameters
        ----------
        times : float or array, optional
            By default up to 500 failure times. They may not be after the last time at which every arm is observed.
        level : float, default 0.95
            The confidence level.
        band : bool, default False
            Whether the limits are a simultaneous band; see `survival`.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `se`, `lower` and `upper`, and `p_value`, for each pair of arms. While an arm has had under 20
            events, the interval is not Wald's, and is not symmetric; so too for the other differences. A band does not
            change the p-values.
        """
        return self._curves(curves.SURVIVAL, times, level, differences=True, band=band)

    def quantile(self, p: ArrayLike = 0.5, *, level: float = 0.95) -> pd.DataFrame:
        """The median survival time, or another quantile.

        Parameters
        ----------
        p : float or array, default 0.5
            The proportion that has failed.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            By `arm` and `p`, with Brookmeyer and Crowley's interval; missing where not reached.
        """
        table = quantile_table(self._fit, p, level)
        self._warn_about(curves.SURVIVAL)
        return table

    def rmst(self, horizon: Times | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Each arm's restricted mean survival time.

        Parameters
        ----------
        horizon : float or array, optional
            By default the last time at which every arm is observed.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `se`, `lower` and `upper`, by `arm` and `horizon`.
        """
        return self._curves(curves.RESTRICTED_MEAN, horizon, level)

    def rmst_difference(self, horizon: Times | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """The restricted mean in each arm minus that in each earlier one.

        Parameters
        ----------
        horizon : float or array, optional
            By default the last time at which every arm is observed.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `se`, `lower` and `upper`, and `p_value`, for each pair of arms.
        """
        return self._curves(curves.RESTRICTED_MEAN, horizon, level, differences=True)

    def cumulative_incidence(
        self, times: Times | None = None, *, level: float = 0.95, band: bool = False
    ) -> pd.DataFrame:
        """The probability of having failed of each cause.

        Parameters
        ----------
        times : float or array, optional
            By default up to 500 failure times. They may not be after the last time at which every arm is observed.
        level : float, default 0.95
            The confidence level.
        band : bool, default False
            Whether the limits are a simultaneous band; see `survival`.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `se`, `lower` and `upper`, by `cause`, `arm` and `time`.
        """
        return self._curves(curves.INCIDENCE, times, level, band=band)

    def incidence_difference(
        self, times: Times | None = None, *, level: float = 0.95, band: bool = False
    ) -> pd.DataFrame:
        """The risk difference: each cause's incidence in each arm minus that in each earlier one.

        Parameters
        ----------
        times : float or array, optional
            By default up to 500 failure times. They may not be after the last time at which every arm is observed.
        level : float, default 0.95
            The confidence level.
        band : bool, default False
            Whether the limits are a simultaneous band; see `survival`.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `se`, `lower` and `upper`, and `p_value`, for each pair of arms.
        """
        return self._curves(curves.INCIDENCE, times, level, differences=True, band=band)

    def risk_ratio(self, times: Times | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """The risk in each arm over that in each earlier one; with competing events, by `cause`.

        Parameters
        ----------
        times : float or array, optional
            By default up to 500 failure times. They may not be after the last time at which every arm is observed.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            For each pair of arms, with an interval from the log scale. It is missing until both arms have had a
            failure.
        """
        table = curves.risk_ratios(self._fit, times, level)
        self._warn_about(curves.INCIDENCE)
        return table

    def time_lost(self, horizon: Times | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """The restricted mean time lost to each cause: the area under its incidence.

        Parameters
        ----------
        horizon : float or array, optional
            By default the last time at which every arm is observed.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `se`, `lower` and `upper`, by `cause`, `arm` and `horizon`.
        """
        return self._curves(curves.TIME_LOST, horizon, level)

    def time_lost_difference(self, horizon: Times | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """The time lost to each cause in each arm minus that in each earlier one.

        Parameters
        ----------
        horizon : float or array, optional
            By default the last time at which every arm is observed.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `se`, `lower` and `upper`, and `p_value`, for each pair of arms.
        """
        return self._curves(curves.TIME_LOST, horizon, level, differences=True)

    def curves(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each arm's whole curve, from the start to its own last time.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            Survival with its limits and the number `at_risk`; with competing events, the incidence of each `cause`.
        """
        table = whole_curves_with_limits(self._fit, level)
        self._warn_about(curves.SURVIVAL)
        return table

    def extrapolate(self, families: str | Iterable[str] | None = None) -> Extrapolation:
        """Parametric curves for each arm, with the same correction for censoring or for switching as this fit.

        Parameters
        ----------
        families : str or list of str, optional
            Of "exponential", "weibull", "gompertz", "lognormal", "loglogistic" and "gengamma"; by default all.

        Returns
        -------
        Extrapolation
            The fits, by arm and family.
        """
        found = Extrapolated.of(self._fit, families)
        for message in found.warnings():
            warn(message, FitWarning)
        return Extrapolation(found)
