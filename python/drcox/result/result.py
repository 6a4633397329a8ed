"""The result of a fit."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from drcox._errors import DataError, DataWarning, warn
from drcox._types import FilePath, Labels, Progress, Times
from drcox.files.writing import is_same_file, write_atomically
from drcox.inference.contents import figures_and_tables
from drcox.inference.contents.analysis import Wanted, analysis
from drcox.inference.contents.figures_and_tables import not_proportional
from drcox.inference.contents.requests import methods_wanted, tipping_wanted
from drcox.inference.extrapolation.outputs import Extrapolated
from drcox.inference.fit import Fit
from drcox.inference.shifts.tipping import TippingRequest, tipping
from drcox.presentation import json_values, printout
from drcox.result.plots import WithPlots


class Result(WithPlots):
    """Log hazard ratios with their covariance, and all that follows from the same fit.

    A result is immutable: every attribute hands out a new object. Curves, restricted means and contrasts need arms,
    not linear terms; of these, `adjust` allows only contrasts.

    Attributes
    ----------
    coef, se, hazard_ratio, p_value : pandas.Series
        By term.
    cov, influence, baseline_cumulative_hazard, acceleration : pandas.DataFrame
        As described under each.
    settings : dict
        The settings as used.
    diagnostics : Diagnostics
        Whether to believe the fit.

    Examples
    --------
    >>> import drcox
    >>> result = drcox.AIPCW().fit(drcox.simulation.switching_trial(1000))
    >>> result.conf_int().round(2).to_dict("records")
    [{'lower': -0.67, 'upper': -0.34}]
    >>> result.quantile(0.5)["estimate"].tolist()
    [43.0, 74.0]
    """

    __slots__ = ()

    def report(
        self,
        path: FilePath,
        *,
        tipping_point: bool | Mapping[str, Any] | None = None,
        subgroups: Labels | Mapping[str, ArrayLike | None] | None = None,
        times: Times | None = None,
        extrapolate: bool | str | Iterable[str] = False,
        methods: pd.DataFrame | None = None,
        progress: Progress = "auto",
    ) -> None:
        """Write the whole analysis as one self-contained HTML page, or as a Word document.

        Parameters
        ----------
        path : path
            One that ends in .docx gives a Word document, and needs the extra `[word]`.
        tipping_point : bool or mapping, optional
            Forces that section in or out, or gives the options of `tipping_point`. By default it is there if there is
            one, up to 10,000 subjects × repeats.
        subgroups : names or mapping, optional
            The `by` of `subgroups`.
        times : float or array, optional
            Those at which risks are given.
        extrapolate : bool or list of str, default False
            Whether to extrapolate, or with which families.
        methods : pandas.DataFrame, optional
            The table of `compare(data, "all")`.
        progress : bool or "auto", default "auto"
            Whether to show a bar on stderr; "auto" does so for slow work on a terminal.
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
            extrapolations = Extrapolated.of(
                self._fit, None if extrapolate is True else extrapolate
            ).figures_and_tables(0.95)
        all_methods = methods_wanted(methods, self._fit)
        for message in all_methods.warnings if all_methods else ():
            warn(message, DataWarning)
        wanted = Wanted(request, known, by_subgroup, times, extrapolations, all_methods)
        write_atomically(path, render({None: analysis(self._fit, 0.95, wanted, progress)}, for_word))

    def to_dict(self) -> dict[str, Any]:
        """The estimates, counts, settings and quick diagnostics.

        Returns
        -------
        dict
            In values that strict JSON can hold.
        """
        return json_values.as_dict(
            figures_and_tables.overview(self._fit), figures_and_tables.quick_diagnostics(self._fit)
        )

    def __repr__(self) -> str:
        return printout.as_text(
            figures_and_tables.overview(self._fit),
            figures_and_tables.arm_medians(self._fit),
            not_proportional(self._fit),
        )

    def _repr_html_(self) -> str:
        return printout.as_html(
            figures_and_tables.overview(self._fit),
            figures_and_tables.arm_medians(self._fit),
            not_proportional(self._fit),
        )


def fit_of(result: Result) -> Fit:
    return result._fit
