"""A solved equation, with its variance."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from drcox import _core
from drcox._errors import ConvergenceError
from drcox._runtime import runtime
from drcox._types import Array
from drcox.data.rows import Rows
from drcox.engine.equation import Equation

# Information under this share of the failures' weight is rounding error.
_SINGULAR_BELOW = 1e-13


def stabilizing_weights(rows: Rows, times: Array) -> Array:
    """The pooled Kaplan–Meier P(C ≥ t). The rows' order already puts failures ahead of tied censorings."""
    remaining = np.cumsum(rows.weights[::-1])[::-1]
    curve = np.cumprod(1 - rows.weights * rows.censored / remaining)
    return np.asarray(np.concatenate([[1.0], curve])[rows.time.searchsorted(times)])


def _summed(group: Array, influence: Array) -> Array:
    return np.column_stack([np.bincount(group, column) for column in influence.T])


def by_cluster(rows: Rows, influence: Array) -> Array:
    """A rows × columns influence, summed within clusters. This serves outputs that pool the strata."""
    return influence if rows.cluster is None else _summed(rows.cluster, influence)


def by_independent_group(rows: Rows, influence: Array) -> Array:
    """The same for outputs of the stratified equation, in which each small stratum is a cluster too."""
    if rows.small_strata is None:
        return by_cluster(rows, influence)
    return np.asarray(_summed(rows.small_strata.group, influence) * rows.small_strata.stretch[:, None])


def covariance(rows: Rows, influence: Array) -> Array:
    table = np.ascontiguousarray(by_independent_group(rows, influence))
    return _core.outer_sum(runtime(), table).reshape(table.shape[1], -1)


def variances(summed_influence: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", summed_influence, summed_influence))


def times_matrix(table: Array, matrix: Array) -> Array:
    """`table @ matrix` without BLAS, whose rounding can depend on its threads."""
    return np.asarray(np.einsum("ij,jk->ik", table, matrix))


class Solution:
    """One split's estimate. `beta`, `information` and `influence` are in the equation's units."""

    def __init__(self, equation: Equation, time_weights: Array, robust: bool) -> None:
        self.equation, self.time_weights, self.robust = equation, time_weights, robust
        self.process, self.rows = equation.process, equation.process.rows
        self.beta = equation.solve(time_weights)
        self.information = equation.evaluate(self.beta, time_weights)[1]
        self._check_information()
        self.inverse = np.linalg.inv(self.information)
        cov = covariance(self.rows, self.influence) if robust else (self.inverse + self.inverse.T) / 2
        if not (
            np.isfinite(cov).all()
            and np.all(cov.diagonal() > 1e-12 * self.inverse.diagonal() * self.rows.weights.min())
        ):
            raise ConvergenceError("the variance cannot be estimated: too few failures or clusters carry information")
        self.coef, self.cov = self.beta / equation.scale, cov / np.outer(equation.scale, equation.scale)

    def _check_information(self) -> None:
        """Terms are indicators or standardized, so the failures' total weight is the information's natural scale."""
        failed = self.rows.failed
        scale = np.sum(self.rows.weights[failed] * self.time_weights[self.process.timeline.row_slot[failed]])
        finite = np.isfinite(self.information).all()
        if not finite or not np.linalg.eigvalsh(self.information)[0] > _SINGULAR_BELOW * scale:
            raise ConvergenceError(
                "no hazard ratio can be estimated: the information matrix is singular, so the failures hold no "
                "comparison for some term; use fewer strata, arms or terms, or less extreme weights"
            )

    def until(self, tau: float) -> "Solution":
        """The estimate from the same working models, with follow-up ending at `tau`."""
        weights = self.time_weights * (self.process.timeline.time <= tau)
        return Solution(self.equation.afresh(), weights, self.robust)

    @cached_property
    def influence(self) -> Array:
        """ν⁻¹ψ for each row: about how far β would move without it, with the opposite sign."""
        return times_matrix(self.equation.residuals(self.beta, self.time_weights[:, None])[:, 0], self.inverse)


def median_of(estimates: Sequence[Array], variances: Sequence[Array]) -> tuple[Array, Array]:
    """The median over splits, and the median of each split's variance plus its squared distance from that."""
    if len(estimates) == 1:
        return estimates[0], variances[0]
    middle = np.median(estimates, axis=0)
    return middle, np.median(np.array(variances) + (np.array(estimates) - middle) ** 2, axis=0)


def joint_median_of(estimates: Sequence[Array], covariances: Sequence[Array]) -> tuple[Array, Array]:
    """`median_of` with a covariance matrix. Correlations come from the mean, which stays positive definite."""
    if len(estimates) == 1:
        return estimates[0], covariances[0]
    middle, variance = median_of(estimates, [cov.diagonal() for cov in covariances])
    mean = np.mean(
        [cov + np.outer(e - middle, e - middle) for e, cov in zip(estimates, covariances, strict=True)], axis=0
    )
    stretch = np.sqrt(variance / mean.diagonal())
    return middle, mean * np.outer(stretch, stretch)
