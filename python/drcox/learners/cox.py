"""The Cox model as a working model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drcox import _core
from drcox._runtime import runtime
from drcox._types import Array
from drcox.learners.base import BuiltIn, FoldFits, Proportional, ProportionalHazards, Traits
from drcox.learners.inputs.sample import Sample

# Below these sizes a fit takes less time than the Python around it.
_QUICK_ROWS, _QUICK_CELLS = 20_000, 100_000
# Keeps a risk score finite.
_LARGEST_LOG_RISK = 300.0
_TRAITS = Traits(contains_kaplan_meier=True)


@dataclass(frozen=True, repr=False)
class Cox(BuiltIn):
    """Proportional hazards by Efron's partial likelihood, with the matching baseline.

    Constant and collinear columns get a coefficient of 0. If a column separates the outcomes, so that
    the likelihood has no maximum, a weak ridge keeps the coefficients finite.
    """

    @property
    def traits(self) -> Traits:
        return _TRAITS

    def _fit(self, sample: Sample) -> "CoxModel":
        return CoxModel(**_core.fit_cox(runtime(), sample.for_core()))

    def fit_folds_at_once(self, sample: Sample, fold: Array, folds: int) -> FoldFits | None:
        if len(sample) >= _QUICK_ROWS or sample.columns.size >= _QUICK_CELLS:
            return None
        found = _core.cross_fit_cox(runtime(), sample.for_core(), fold, folds)
        side_by_side = Proportional(found["times"], found["baselines"], found["risk"])
        times = [side_by_side.times] * folds
        models = map(CoxModel, found["centers"], found["coefficients"], times, side_by_side.baselines)
        return FoldFits(list(models), side_by_side)


class CoxModel(ProportionalHazards):
    """`coefficients` are on the scale of the columns of `X`."""

    step_times: Array

    def __init__(self, center: Array, coefficients: Array, times: Array, baseline: Array) -> None:
        self.coefficients = coefficients
        self.step_times = times
        self._center = center
        self._baseline = baseline

    @cached_property
    def _from_zero(self) -> Array:
        return np.concatenate([[0.0], self._baseline])

    def risk(self, X: Array) -> Array:
        log_risk = np.einsum("ij,j->i", X - self._center, self.coefficients)
        return np.asarray(np.exp(np.minimum(log_risk, _LARGEST_LOG_RISK)))

    def cumulative_hazard(self, times: Array) -> Array:
        if times is self.step_times:
            return self._baseline
        steps_passed = self.step_times.searchsorted(times, "right")
        return np.asarray(self._from_zero[steps_passed])
