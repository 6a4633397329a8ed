"""The part of a result that is about tipping points and subgroups."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from drcox._errors import FitWarning, warn
from drcox._types import Duration, Label, Labels
from drcox.inference.shifts.shifting import shifted_fit
from drcox.inference.shifts.tipping import TippingRequest, tipping
from drcox.inference.subgroups import subgroups
from drcox.inference.tables import Subgroups, Tipping
from drcox.presentation import json_values, tipping_text
from drcox.result.curves import WithCurves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Own = TypeVar("Own", bound="WithSensitivity")


class TippingPoint:
    """How much worse, or better, one arm's dropouts must fare for the conclusion to change.

    Attributes
    ----------
    delta : float or None
        The tipping point.
    table : pandas.DataFrame
        The estimate under each δ.
    sentence : str
        The finding.
    """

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

    def plot(self, ax: Axes | None = None) -> Axes:
        """The estimate and its interval against δ.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from drcox.presentation import tipping_plots

        return tipping_plots.along_delta(self._found, ax)

    def to_dict(self) -> dict[str, Any]:
        """The tipping point, its table and its sentence.

        Returns
        -------
        dict
            In values that strict JSON can hold.
        """
        return json_values.versions() | tipping_text.as_dict(self._found)

    def __repr__(self) -> str:
        return tipping_text.as_text(self._found)


class WithSensitivity(WithCurves):
    """A base of `Result`."""

    __slots__ = ()

    def shifted(self: Own, deltas: Mapping[Any, float], reasons: Labels | None = None) -> Own:
        """The delta-adjusted result: each named arm's dropouts fail δ times as fast as similar subjects who stayed.

        Parameters
        ----------
        deltas : mapping from arms to float
            Each δ, above 0 and under 1,000,000.
        reasons : label or list of labels, optional
            The censorings that count as dropout: groups, names of `censor_at`, or values of `reason`. "other", spelt
            just so, is the group, and a form's "Other" is that value alone. By default all but "administrative", and
            those that an emulated trial imposes.

        Returns
        -------
        Result
            With all its outputs. Its `settings` have `delta` and `delta_reasons`.
        """
        return type(self)(shifted_fit(self._fit, deltas, reasons))

    def tipping_point(
        self,
        arm: Label | None = None,
        *,
        reasons: Labels | None = None,
        deltas: ArrayLike | None = None,
        horizon: Duration | None = None,
        level: float = 0.95,
        margin: float | None = None,
    ) -> TippingPoint:
        """The δ of `shifted` at which the interval reaches no effect, searched for from 0.01 to 100.

        Parameters
        ----------
        arm : label, optional
            The arm that is shifted: by default the one that did best, or the other if only that has such dropouts.
            Among several, it is compared with the reference or, if it is the reference, with the best of the others.
        reasons : label or list of labels, optional
            As for `shifted`.
        deltas : array, optional
            The rows of the table. They do not affect the search.
        horizon : float, optional
            With this, it is about the difference in restricted mean, and not the hazard ratio.
        level : float, default 0.95
            The confidence level.
        margin : float, optional
            A ratio or a difference that takes the place of no effect, as for non-inferiority.

        Returns
        -------
        TippingPoint
            The δ, with a table and a sentence.

        Examples
        --------
        >>> import drcox
        >>> result = drcox.AIPCW().fit(drcox.simulation.switching_trial(1000))
        >>> round(result.tipping_point(reasons="switch").delta, 2)
        0.13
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

    def subgroups(self, by: Labels | Mapping[str, ArrayLike | None], *, level: float = 0.95) -> pd.DataFrame:
        """The hazard ratio in each level of baseline variables, with a test of interaction.

        Each level has its own baseline hazard and the whole fit's time weights, and no model is refitted. No p-value
        is adjusted for multiplicity.

        Parameters
        ----------
        by : names or mapping
            Covariates or strata, or a mapping from those to the values at which to cut a number: `{"age": 65, "sex":
            None}`. A number with over 10 values needs its cuts, and a value at a cut goes to the upper level. Imputed
            values make a level "missing". A variable may have 50 levels.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            By `variable`, `level` and `term`: the counts `rows` and `events`, also for the arm and the reference, and
            the estimates as in `summary`. `p_value` is the test of interaction, in which blank rows take no part:
            Wald's, or F among under 100 clusters. `note` says why a row is blank, or why its interval is rough. In an
            emulated trial, a person counts once in each arm.

        Notes
        -----
        Every working model must have seen the variable, since dropout that is explained overall need not be explained
        within a level. Kaplan–Meier sees nothing, and is accepted beside another model that does. A variable that
        changes after baseline is refused.
        """
        return self._subgroups(by, level).table
