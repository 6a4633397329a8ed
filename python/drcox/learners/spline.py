"""Adaptive spline regression for the hazard (HARE; Kooperberg, Stone and Truong, 1995)."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from drcox import _core
from drcox._options import check_choice, check_number, settle_count
from drcox.learners.base import BuiltIn, Fitted
from drcox.learners.sample import Sample


class SplineModel(Fitted):
    """A fitted spline hazard."""

    def __init__(self, model: _core.Model, fitter: Any, sample: Sample) -> None:
        super().__init__(model, fitter, sample)
        self._names = sample.names

    @property
    def terms(self) -> pd.Series:
        """The chosen terms of the log hazard and their coefficients, on the scale of the data.

        Under the "events" clock, `u` stands for the pooled cumulative hazard and takes the place of time.
        """
        coefficients = {
            " × ".join(self._describe(*factor) for factor in factors) or "1": coefficient
            for factors, coefficient in self._model.terms
        }
        return pd.Series(coefficients, name="coefficient").rename_axis("term")

    def _describe(self, column: int | None, offset: float, is_hinge: bool) -> str:
        if column is None:
            return f"({offset:.6g} - {'t' if self.step_times is None else 'u'})+"
        return f"({self._names[column]} {'-' if offset >= 0 else '+'} {abs(offset):.6g}){'+' if is_hinge else ''}"

    def __repr__(self) -> str:
        return f"Spline log hazard\n{self.terms.to_string(header=False)}"


@dataclass(frozen=True, repr=False)
class SplineHazard(BuiltIn):
    """Hazard regression by adaptive splines (HARE). Its shorthand is "spline".

    The log hazard is linear in 1, (k − t)₊, z, (z − k)₊ and products of two variables. Terms are added by Rao
    statistic, with knots found by bisection, and then deleted by Wald statistic; the best BIC wins. The fitted
    model's `terms` shows the choice.

    Parameters
    ----------
    max_terms : int, optional
        The largest model tried; by default min(6 n^0.2, n / 4, 52).
    penalty : float, optional
        The price of a term in −2 log likelihood; by default log n, with n the subjects. For landmark rows it grows with
        the number of rows that repeat each failure.
    patience : int, optional
        Stop adding terms after this many that did not improve the criterion; by default, never.
    clock : {"auto", "time", "events"}, default "auto"
        "time" models the hazard in time itself, and "events" on the scale of the pooled cumulative hazard, which leaves
        the baseline free. "auto" is "time" unless a tenth of the events are tied, one is at 0, or the rows have starts.

    Notes
    -----
    Three things are our own: the clock "events"; scoring knots and products of a variable that is not yet in the model,
    so that a U-shaped effect is found; and, past 10,000 rows, choosing the terms on a sample of that size.

    References
    ----------
    Kooperberg, Stone and Truong (1995).
    """

    max_terms: int | None = None
    penalty: float | None = None
    patience: int | None = None
    clock: str = "auto"

    kind = "spline"
    model_type = SplineModel

    def __post_init__(self) -> None:
        check_choice("clock", self.clock, ("auto", "time", "events"))
        for name in ("max_terms", "patience"):
            if getattr(self, name) is not None:
                settle_count(self, name, 1, 200)
        if self.penalty is not None:
            check_number("penalty", self.penalty, 0, closed=True)

    def is_smooth(self, sample: Sample) -> bool:
        return _core.spline_is_smooth(self, sample)
