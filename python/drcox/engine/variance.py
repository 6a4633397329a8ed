"""From influences to variances, and from several splits to one estimate."""

from collections.abc import Sequence

import numpy as np

from drcox import _core
from drcox._runtime import runtime
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.engine.expected import summed_within
from drcox.engine.leverage import Leverage


def by_cluster(rows: Rows, influence: Array) -> Array:
    """A subjects × columns influence, summed within clusters. This serves outputs that pool the strata."""
    return influence if rows.cluster is None else summed_within(rows.cluster, influence)


def by_independent_group(rows: Rows, influence: Array, leverage: Leverage | None = None) -> Array:
    """The same for outputs of the stratified equation, in which each small stratum is a cluster too."""
    if leverage is not None:
        return leverage.influences(influence)
    if rows.small_strata is None:
        return by_cluster(rows, influence)
    return np.asarray(summed_within(rows.small_strata.group, influence) * rows.small_strata.stretch[:, None])


def _outer_sum(table: Array) -> Array:
    return _core.outer_sum(runtime(), np.ascontiguousarray(table)).reshape(table.shape[1], -1)


def covariance(rows: Rows, influence: Array, leverage: Leverage | None) -> Array:
    """Of coefficients: the sum of their influences' products over independent groups."""
    return _outer_sum(by_independent_group(rows, influence, leverage))


def score_covariance(rows: Rows, psi: Array, leverage: Leverage | None) -> Array:
    """Likewise of a score under a hypothesis."""
    return _outer_sum(by_independent_group(rows, psi) if leverage is None else leverage.scores(psi))


def variances(summed_influence: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", summed_influence, summed_influence))


def times_matrix(table: Array, matrix: Array) -> Array:
    """`table @ matrix` without BLAS, whose rounding can depend on its threads."""
    return np.asarray(np.einsum("ij,jk->ik", table, matrix))


def median_of(splits: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """From each split's estimates and variances: the median, and the median of variance plus squared distance."""
    if len(splits) == 1:
        return splits[0]
    estimates = np.array([estimate for estimate, _ in splits])
    middle = np.median(estimates, axis=0)
    spreads = np.array([variance for _, variance in splits]) + (estimates - middle) ** 2
    return middle, np.median(spreads, axis=0)


def joint_median_of(splits: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """`median_of` with covariance matrices. Correlations come from the mean, which stays positive definite."""
    if len(splits) == 1:
        return splits[0]
    middle, variance = median_of([(estimate, cov.diagonal()) for estimate, cov in splits])
    mean = np.mean([cov + np.outer(estimate - middle, estimate - middle) for estimate, cov in splits], axis=0)
    stretch = np.sqrt(variance / mean.diagonal())
    return middle, mean * np.outer(stretch, stretch)
