"""The public face of an extrapolation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from drcox._errors import DataError
from drcox._labels import find_label
from drcox._options import shown, suggest
from drcox._types import Duration, Label, Times
from drcox.inference.extrapolation.outputs import Extrapolated
from drcox.presentation import extrapolation_text, json_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Extrapolation:
    """Parametric survival curves, by `arm` and `family`. No data can check them past an arm's `data_until`.

    Attributes
    ----------
    table : pandas.DataFrame
        How well each fits, and its mean.
    parameters, cov : pandas.DataFrame
        For an economic model to draw from.

    Examples
    --------
    >>> import drcox
    >>> curves = drcox.AIPCW().fit(drcox.simulation.switching_trial(500)).extrapolate("weibull")
    >>> curves.parameters["parameter"].tolist()
    ['shape', 'scale', 'shape', 'scale']
    """

    def __init__(self, found: Extrapolated) -> None:
        self._found = found

    @property
    def table(self) -> pd.DataFrame:
        """A row for each arm and family.

        The lower the `criterion`, the better it fits within the data. That is Takeuchi's, or for `MPLE` the AIC.
        `beyond_data` is the proportion of the `mean` survival time that lies after `data_until`. A `note` says if
        the fit does not converge, depends on a few large weights, or has an infinite mean.
        """
        return self._found.table()

    @property
    def parameters(self) -> pd.DataFrame:
        """As R's flexsurv defines them: the `estimate` with its 95% interval, and `coef` and `se` after `transform`."""
        return self._found.parameters(0.95)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of `coef`, by family, arm and parameter. It is blank across families, not across arms."""
        return self._found.cov()

    def survival(self, times: Times, *, level: float = 0.95) -> pd.DataFrame:
        """Each family's survival curve.

        Parameters
        ----------
        times : float or array
            They may be after the end of the data.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            With its interval, the `hazard`, and whether that time is `beyond_data`.
        """
        return self._found.survival(times, level)

    def rmst(self, horizon: Times | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """The mean survival time up to a horizon.

        Parameters
        ----------
        horizon : float or array, optional
            By default for ever.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            With its interval, and the proportion that is `beyond_data`.
        """
        return self._found.rmst(horizon, level)

    def rmst_difference(self, horizon: Times | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """That of each arm minus that of each earlier one, under the same family.

        Parameters
        ----------
        horizon : float or array, optional
            By default for ever.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            With its interval.
        """
        return self._found.rmst_difference(horizon, level)

    def _places(self, arm: Any) -> list[int]:
        arms = list(self._found.fit.rows.layout.arms)
        if not (found := list(range(len(arms))) if arm is None else find_label(arms, arm)):
            raise DataError(f"arm={shown(arm)} is not an arm; {suggest(arm, arms)}")
        return found

    def plot(self, ax: Axes | None = None, *, arm: Label | None = None, horizon: Duration | None = None) -> Axes:
        """Each family's curve over the nonparametric estimate, with the end of the data.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        arm : label, optional
            By default every arm.
        horizon : float, optional
            The end of the axis.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import extrapolation_plots

        return extrapolation_plots.survival(self._found.figures_and_tables(0.95, horizon), self._places(arm), ax)

    def plot_hazard(self, ax: Axes | None = None, *, arm: Label | None = None, horizon: Duration | None = None) -> Axes:
        """Each family's hazard over the rates that were observed.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        arm : label, optional
            By default every arm.
        horizon : float, optional
            The end of the axis.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import extrapolation_plots

        return extrapolation_plots.hazard(self._found.figures_and_tables(0.95, horizon), self._places(arm), ax)

    def to_dict(self) -> dict[str, Any]:
        """The table, the parameters and each family's covariance.

        Returns
        -------
        dict
            In values that strict JSON can hold.
        """
        return json_values.versions() | extrapolation_text.as_dict(self._found.figures_and_tables(0.95))

    def __repr__(self) -> str:
        return extrapolation_text.as_text(self._found.figures_and_tables(0.95))
