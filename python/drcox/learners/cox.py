"""The Cox model as a working model."""

from dataclasses import dataclass

import numpy as np

from drcox import _core
from drcox._runtime import runtime
from drcox._types import Array
from drcox.learners.base import BuiltIn, Fitted, Sample, Scaling


@dataclass(frozen=True, repr=False)
class Cox(BuiltIn):
    """Proportional hazards by Efron's partial likelihood, with the matching baseline.

    Constant and collinear columns get a coefficient of 0. If a column separates the outcomes, so that
    the likelihood has no maximum, a weak ridge keeps the coefficients finite.
    """

    def _fit(self, sample: Sample) -> "CoxModel":
        return CoxModel(sample)


class CoxModel(Fitted):
    """S(t | x) = exp(-Λ(t) risk(x)). `coefficients` are on the scale of the columns of `X`."""

    def __init__(self, sample: Sample) -> None:
        scaling, columns = Scaling.of(sample.columns)
        arrays = (sample.time, sample.event, sample.unit_mean_weights(), columns)
        coefficients, self._times, hazard, _ = _core.fit_cox(runtime(), arrays)
        self._step_times, self._center = self._times, scaling.center
        self._hazard = np.concatenate([[0.0], hazard])
        self.coefficients: Array = coefficients * scaling.factor

    def _risk(self, X: Array) -> Array:
        score = np.einsum("ij,j->i", X - self._center, self.coefficients)
        return np.asarray(np.exp(np.minimum(score, 300.0, out=score), out=score))

    def _cumulative_hazard(self, times: Array) -> Array:
        return np.asarray(self._hazard[self._times.searchsorted(times, "right")])

    def _survival(self, X: Array, times: Array, units: Array | None) -> Array:
        return np.asarray(np.exp(np.outer(-self._risk(X), self._cumulative_hazard(times))))
