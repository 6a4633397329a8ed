"""The Cox model as a working model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drcox import _core
from drcox._bands import total_at_risk
from drcox._types import Array
from drcox.learners.base import BuiltIn, FoldFits, Proportional, ProportionalHazards, Traits
from drcox.learners.inputs.hazard_table import HazardTable
from drcox.learners.inputs.sample import Sample

# Below these sizes a fit takes less time than the Python around it.
_QUICK_ROWS, _QUICK_CELLS = 20_000, 100_000
# Keeps a risk score finite.
_LARGEST_LOG_RISK = 300.0
# A jump under this share of the cumulative hazard cannot be read back from it.
_LEAST_JUMP = 1e-8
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
        found = _core.fit_cox(sample.for_core())
        if sample.start is not None and _lost_jumps(found["baseline"]).any():
            return PiecewiseCoxModel(sample, **found)
        return CoxModel(**found)

    def fit_folds_at_once(self, sample: Sample, fold: Array, folds: int) -> FoldFits | None:
        if len(sample) >= _QUICK_ROWS or sample.columns.size >= _QUICK_CELLS:
            return None
        found = _core.cross_fit_cox(sample.for_core(), fold, folds)
        side_by_side = Proportional(found["times"], found["baselines"], found["risk"])
        if sample.start is not None:
            failures = np.flatnonzero(sample.event & (sample.time >= 0))
            is_lost = _lost_jumps(side_by_side.baselines)[:, side_by_side.times.searchsorted(sample.time[failures])]
            if np.any(is_lost & (fold[failures] != np.arange(folds)[:, None])):
                return None
        times = [side_by_side.times] * folds
        models = map(CoxModel, found["centers"], found["coefficients"], times, side_by_side.baselines)
        return FoldFits(list(models), side_by_side)


def _lost_jumps(cumulative: Array) -> Array:
    return np.asarray(np.diff(cumulative, prepend=0.0) < _LEAST_JUMP * cumulative)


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

    def expected_events(self, sample: Sample) -> Array:
        """Each row's cumulative hazard over its time at risk."""
        start = sample.start
        at_entry = 0.0 if start is None else np.where(start > 0, self.cumulative_hazard(start), 0.0)
        return np.asarray(self.risk(sample.columns.T) * (self.cumulative_hazard(sample.time) - at_entry))


class PiecewiseCoxModel(CoxModel):
    """For a baseline that falls so far that its later jumps vanish beside the sum of the earlier ones.

    A late row with a large score still has a hazard there. So the sum starts again wherever a jump would be lost.
    """

    def __init__(self, sample: Sample, center: Array, coefficients: Array, times: Array, baseline: Array) -> None:
        # A model's own steps are known by its baseline's rising there, so it rises by at least its last digit.
        rising = baseline * (1 + 4 * np.finfo(float).eps * np.arange(len(times)))
        super().__init__(center, coefficients, times, rising)
        self._pieces = []
        jumps = self._jumps(sample)
        while len(jumps):
            cumulative = np.cumsum(jumps)
            length = int(_lost_jumps(cumulative).argmax()) or len(jumps)
            self._pieces.append(CoxModel(center, coefficients, times[:length], cumulative[:length]))
            times, jumps = times[length:], jumps[length:]

    def _jumps(self, sample: Sample) -> Array:
        """Efron's: the j-th of d tied failures meets the risk set less j / d of theirs."""
        weights = sample.unit_mean_weights()
        risk = weights * np.maximum(self.risk(sample.columns.T), np.exp(-_LARGEST_LOG_RISK))
        at_risk = total_at_risk(sample.start, sample.time, risk, self.step_times)
        step = self.step_times.searchsorted(sample.time[sample.event])
        ties = np.bincount(step)
        share = (np.arange(len(step)) - step.searchsorted(step)) / ties[step]
        totals = at_risk[step] - share * np.bincount(step, risk[sample.event])[step]
        return np.asarray(np.bincount(step, weights[sample.event]) / ties * np.bincount(step, 1 / totals))

    def add_hazards(self, X: Array, table: HazardTable, units: Array | None = None) -> None:
        for piece in self._pieces:
            piece.add_hazards(X, table)

    def expected_events(self, sample: Sample) -> Array:
        return np.asarray(sum(piece.expected_events(sample) for piece in self._pieces))
