"""The product-limit estimate."""

from dataclasses import dataclass

import numpy as np

from drcox._options import check_flag
from drcox._types import Array
from drcox.data.histories.episodes import distinct
from drcox.learners.base import BuiltIn, Fitted, Traits
from drcox.learners.inputs.sample import Sample, discrete_hazard


def product_limit(time: Array, event: Array, weights: Array, times: Array, start: Array | None = None) -> Array:
    """Kaplan–Meier at `times`, from rows sorted by time."""
    steps = distinct(time[event])
    survival = np.cumprod(np.maximum(1 - discrete_hazard(time, event, weights, steps, start), 0.0))
    return np.asarray(np.concatenate([[1.0], survival])[steps.searchsorted(times, "right")])


def arm_codes(X: Array, arm_columns: int) -> Array:
    """The leading indicator columns as one number, distinct for each arm."""
    return np.asarray(np.einsum("ij,j->i", X[:, :arm_columns], np.arange(1.0, arm_columns + 1)))


@dataclass(frozen=True, repr=False)
class KaplanMeier(BuiltIn):
    """Kaplan–Meier within each arm, or pooled. It ignores covariates.

    Used on its own, it takes the first column of `X` as the arm if that holds at most 20 whole numbers.
    """

    by_arm: bool = True

    def __post_init__(self) -> None:
        check_flag("by_arm", self.by_arm)

    @property
    def traits(self) -> Traits:
        return Traits(
            instant=True, needs_arms=self.by_arm, uses_covariates=False, contains_kaplan_meier=True, can_overfit=False
        )

    def _fit(self, sample: Sample) -> "KaplanMeierModel":
        return KaplanMeierModel(sample, sample.arm_columns if self.by_arm else 0)


class KaplanMeierModel(Fitted):
    """One curve an arm, and the pooled curve for an arm that it has not seen."""

    def __init__(self, sample: Sample, arm_columns: int) -> None:
        self.step_times = steps = distinct(sample.time[sample.event])
        self._arm_columns = arm_columns
        arm, weights = arm_codes(sample.columns.T, arm_columns), sample.unit_mean_weights()
        self._arms = np.unique(arm)

        def curve(rows: Array) -> Array:
            start = None if sample.start is None else sample.start[rows]
            return product_limit(sample.time[rows], sample.event[rows], weights[rows], steps, start)

        groups = [arm == value for value in self._arms] + [np.ones(len(arm), bool)]
        self._curves = np.column_stack([np.ones(len(groups)), [curve(rows) for rows in groups]])

    def curves(self, X: Array, times: Array, units: Array | None = None) -> Array:
        assert self.step_times is not None
        arm = arm_codes(X, self._arm_columns)
        group = np.where(np.isin(arm, self._arms), np.searchsorted(self._arms, arm), len(self._arms))
        return self._curves.take(np.searchsorted(self.step_times, times, "right"), axis=1).take(group, axis=0)
