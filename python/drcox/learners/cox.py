"""The Cox model as a working model."""

from dataclasses import dataclass

import numpy as np

from drcox import _core
from drcox._runtime import runtime
from drcox._types import Array
from drcox.learners.base import BuiltIn, Fitted, Sample


@dataclass(frozen=True, repr=False)
class Cox(BuiltIn):
    """Proportional hazards by Efron's partial likelihood, with the matching baseline.

    Constant and collinear columns get a coefficient of 0. If a column separates the outcomes, so that
    the likelihood has no maximum, a weak ridge keeps the coefficients finite.
    """

    def _fit(self, sample: Sample) -> "CoxModel":
        return CoxModel(*_core.fit_cox(runtime(), sample.arrays()))

    def _contains_kaplan_meier(self) -> bool:
        return True

    def _cross_fit(self, sample: Sample, fold: Array, folds: int) -> tuple[list["CoxModel"], Array]:
        """The model outside each fold and the out-of-fold risk scores, in a single call to the core."""
        fits, risk = _core.cross_fit_cox(runtime(), sample.arrays(), fold.astype(np.int64), folds)
        return [CoxModel(*fit) for fit in fits], risk


class CoxModel(Fitted):
    """S(t | x) = exp(-Λ(t) risk(x)). `coefficients` are on the scale of the columns of `X`."""

    def __init__(self, center: Array, coefficients: Array, times: Array, hazard: Array) -> None:
        self._center, self.coefficients, self._times, self._hazard = center, coefficients, times, hazard
        self._step_times = times

    def _risk(self, X: Array) -> Array:
        score = np.einsum("ij,j->i", X - self._center, self.coefficients)
        return np.asarray(np.exp(np.minimum(score, 300.0, out=score), out=score))

    def _cumulative_hazard(self, times: Array) -> Array:
        if times is self._times:
            return self._hazard
        return np.asarray(np.concatenate([[0.0], self._hazard])[self._times.searchsorted(times, "right")])

    def _survival(self, X: Array, times: Array, units: Array | None) -> Array:
        return np.asarray(np.exp(np.outer(-self._risk(X), self._cumulative_hazard(times))))
