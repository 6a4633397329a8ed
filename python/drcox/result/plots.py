"""A result's plots. They are imported on first use, which keeps matplotlib out of `import drcox`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from drcox._errors import DataError
from drcox._labels import find_label
from drcox._options import check_flag, shown, suggest
from drcox._types import Duration, Label, Labels
from drcox.inference.acceleration import search_for_psi
from drcox.inference.contents import figures_and_tables
from drcox.inference.shifts.tipping import TippingRequest, tipping_map
from drcox.inference.survival import curves
from drcox.inference.tables import Curves
from drcox.result.estimates import WithEstimates
from drcox.result.sensitivity import WithSensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class WithPlots(WithSensitivity):
    """A base of `Result`."""

    __slots__ = ()

    def _plotted(self, output: curves.Output, level: float, band: bool) -> list[Curves]:
        found = figures_and_tables.plotted_curves(self._fit, output, level, check_flag("band", band))
        self._warn_about(output, {cause: each.curves[0].dropna()["time"] for cause, each in found.items() if band})
        return list(found.values())

    def plot_survival(self, ax: Axes | None = None, *, level: float = 0.95, band: bool = False) -> Axes:
        """The arms' curves over Kaplan–Meier's, with numbers at risk.

        With `censor_at`, or in an emulated trial, the dashed ordinary curve is censored there too, and the legend
        says so. Past about 5,000 subjects, pointwise limits are found at fewer times and joined up.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        level : float, default 0.95
            The confidence level.
        band : bool, default False
            Whether the limits are a simultaneous band; see `survival`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import plots

        return plots.curves(self._plotted(curves.SURVIVAL, level, band), ax)

    def plot_incidence(
        self, ax: Axes | None = None, *, cause: Label | None = None, level: float = 0.95, band: bool = False
    ) -> Axes:
        """The arms' cumulative incidences.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        cause : label, optional
            By default every cause.
        level : float, default 0.95
            The confidence level.
        band : bool, default False
            Whether the limits are a simultaneous band; see `survival`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import plots

        causes = list(self._fit.rows.layout.causes)
        chosen = range(len(causes)) if cause is None else find_label(causes, cause)
        if not chosen:
            raise DataError(f"cause={shown(cause)} is not a cause in these data; {suggest(cause, causes)}")
        by_cause = self._plotted(curves.INCIDENCE, level, band)
        return plots.curves([by_cause[place] for place in chosen], ax)

    def plot_log_cumulative_hazard(self, ax: Axes | None = None) -> Axes:
        """Each arm's log cumulative hazard against log time.

        The lines are parallel if the hazards are proportional, and straight if they are Weibull.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import plots

        return plots.log_cumulative_hazard(figures_and_tables.to_own_ends(self._fit), ax)

    def plot_psi(self, ax: Axes | None = None) -> Axes:
        """For `RPSFTM`: the log-rank statistic of the untreated times against ψ.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import switching_plots

        return switching_plots.psi(search_for_psi(self._fit, 0.95), ax)

    def plot_untreated(self, ax: Axes | None = None) -> Axes:
        """For `RPSFTM`: the arms' curves had nobody been treated, which agree if the model is right.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import switching_plots

        return switching_plots.untreated(search_for_psi(self._fit, 0.95), ax)

    def plot_estimates(
        self, ax: Axes | None = None, *, others: Iterable[WithEstimates] | None = None, level: float = 0.95
    ) -> Axes:
        """The hazard ratios beside those of other results.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        others : list of Result, optional
            By default, the ordinary Cox estimates.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import plots

        self._fit.rows.require_ratio()
        if others is None:
            beside = figures_and_tables.beside(self._fit, level)
        else:
            others = list(others)
            if not all(isinstance(other, WithEstimates) for other in others):
                raise DataError("others must be a list of results, such as [drcox.IPCW().fit(data)]")
            beside = [figures_and_tables.hazard_ratios(other._fit, level) for other in others]
        return plots.estimates([*beside, figures_and_tables.hazard_ratios(self._fit, level)], ax)

    def plot_weights(self, ax: Axes | None = None) -> Axes:
        """The spread of the censoring weights among those at risk, over time.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import plots

        return plots.weights(figures_and_tables.weight_spread(self._fit), ax)

    def plot_balance(self, ax: Axes | None = None) -> Axes:
        """Each baseline covariate's standardized difference between the arms, before and after weighting.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import plots

        return plots.balance(figures_and_tables.balance(self._fit), ax)

    def plot_hazard_ratio(self, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
        """The hazard ratio over time, against the constant one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import plots

        self._warn_of_few_events("its ratio over time")
        return plots.hazard_ratio(figures_and_tables.ratio_over_time(self._fit, level), ax)

    def plot_subgroups(
        self, by: Labels | Mapping[str, ArrayLike | None], ax: Axes | None = None, *, level: float = 0.95
    ) -> Axes:
        """The forest plot of `subgroups`, under the overall estimate.

        Parameters
        ----------
        by : names or mapping
            As for `subgroups`.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import subgroup_plot

        return subgroup_plot.forest(self._subgroups(by, level), ax)

    def plot_tipping_map(
        self,
        ax: Axes | None = None,
        *,
        arm: Label | None = None,
        reasons: Labels | None = None,
        deltas: ArrayLike | None = None,
        horizon: Duration | None = None,
        level: float = 0.95,
        margin: float | None = None,
    ) -> Axes:
        """The estimate under both arms' δ, with the border of significance.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        arm : label, optional
            As for `tipping_point`.
        reasons : label or list of labels, optional
            As for `shifted`.
        deltas : array, optional
            The values of δ on each axis.
        horizon : float, optional
            As for `tipping_point`.
        level : float, default 0.95
            The confidence level.
        margin : float, optional
            As for `tipping_point`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import tipping_plots

        request = TippingRequest(arm, reasons, deltas, horizon, level, margin)
        return tipping_plots.both_arms(tipping_map(self._fit, request), ax)
