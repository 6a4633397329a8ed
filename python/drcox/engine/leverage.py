"""The sandwich among few clusters: a correction for each one's leverage, and Satterthwaite's degrees of freedom.

An estimate is drawn towards each cluster by its leverage h, which hides that share of its influence. Dividing by 1 - h
gives about the move that leaving the cluster out would make. Both h and the distribution of the resulting variance are
taken from a weighted linear model of independent subjects, in which the variance is then scaled to be unbiased.

In coordinates z in which that model's information is 1, cluster c has the information V_c = Σ e z zᵀ, and G_c is Σ e z
times each of the model's orthonormal columns. The clusters' influences then have the covariances

    P_cd = 1{c = d} V_c - G_c G_dᵀ,

and the leverage is G_c G_cᵀ over V_c.
"""

from collections.abc import Sequence

import numpy as np

from drcox._tiles import tiles
from drcox._types import Array
from drcox.data.analysed.rows import groups
from drcox.engine.expected import centred_within, expected_failures, summed_within, terms_of
from drcox.engine.process import Process

# A cluster that is nearly all of an arm shows nothing of its own variance, and dividing would only magnify rounding.
_MOST_LEVERAGE = 0.9
# An eigenvalue under this share of the largest is 0 but for rounding.
_ROUNDING = 1e-10


def _power(matrix: Array, exponent: float) -> Array:
    """Of a symmetric matrix, or of each in a stack, within its range."""
    values, vectors = np.linalg.eigh(matrix)
    is_kept = values > _ROUNDING * np.maximum(values[..., -1:], _ROUNDING)
    return _from_eigen(np.where(is_kept, values, 1.0) ** exponent * is_kept, vectors)


def _from_eigen(values: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("...ik,...k,...jk->...ij", vectors, values, vectors))


def _square(table: Array) -> Array:
    return np.asarray(np.einsum("...ik,...jk->...ij", table, table))


class Leverage:
    """Of the clusters on the coefficients of a weighted linear model."""

    def __init__(self, cluster: Array, weights: Array, x: Array, stratum: Array | None) -> None:
        """`x` is subjects × coefficients. Each stratum has an intercept too; with `None`, there is none."""
        self._cluster = cluster
        x = x if stratum is None else centred_within(stratum, x, weights)
        own = np.array([np.einsum("i,ij,ik->jk", weights[each], x[each], x[each]) for each in groups(cluster)])
        self._root, self._inverse_root = _power(own.sum(axis=0), 0.5), _power(own.sum(axis=0), -0.5)
        self._own = self._inverse_root @ own @ self._inverse_root
        self._cross = self._own
        if stratum is not None:
            self._cross = np.concatenate([self._own, self._inverse_root @ self._by_stratum(weights, x, stratum)], 2)
        self._adjustment = self._unbiased(self._leaving_out())

    def _by_stratum(self, weights: Array, x: Array, stratum: Array) -> Array:
        """Σ e x against each stratum's intercept, as clusters × coefficients × strata."""
        totals = np.maximum(np.bincount(stratum, weights), 1e-300)
        shape = (len(self._own), len(totals))
        cell = np.ravel_multi_index((self._cluster, stratum), shape)
        sums = [np.bincount(cell, weights * column, shape[0] * shape[1]).reshape(shape) for column in x.T]
        return np.asarray(np.stack(sums, axis=1) / np.sqrt(totals))

    def _leaving_out(self) -> Array:
        """1 / (1 - h) for each cluster, as a matrix."""
        root, inverse_root = _power(self._own, 0.5), _power(self._own, -0.5)
        leverages, directions = np.linalg.eigh(inverse_root @ _square(self._cross) @ inverse_root)
        leverages = leverages.clip(0, _MOST_LEVERAGE)
        hidden = _from_eigen(leverages / (1 - leverages), directions)
        return np.asarray(np.eye(len(self._root)) + root @ hidden @ inverse_root)

    def _unbiased(self, adjustment: Array) -> Array:
        mean = (adjustment @ (self._own - _square(self._cross)) @ adjustment.swapaxes(1, 2)).sum(axis=0)
        values, vectors = np.linalg.eigh(mean)
        # Leaving out overstates a variance, unless the clusters cannot show it at all.
        return np.asarray(_from_eigen(np.maximum(values, 1.0) ** -0.5, vectors) @ adjustment)

    def summed(self, table: Array) -> Array:
        """From subjects × columns to clusters × columns."""
        return summed_within(self._cluster, table)

    def influences(self, influence: Array) -> Array:
        """From the subjects' influences on the coefficients to the clusters' corrected ones."""
        return np.asarray(np.einsum("cjk,ck->cj", self._in_own_units, self.summed(influence)))

    @property
    def _in_own_units(self) -> Array:
        return np.asarray(self._inverse_root @ self._adjustment @ self._root)

    def stretch(self, coefficient: int) -> Array:
        """By cluster: what its influence on a coefficient is multiplied by, if no subject bears on two of them."""
        return self._in_own_units[:, coefficient, coefficient]

    def scores(self, psi: Array) -> Array:
        """Likewise for a score that was not solved to be 0. Each cluster first gives up its share of the total."""
        summed = np.einsum("jk,ck->cj", self._inverse_root, self.summed(psi))
        centred = summed - self._own @ summed.sum(axis=0)
        return np.asarray(np.einsum("cjk,ck->cj", self._root @ self._adjustment, centred))

    def df(self, contrasts: Array) -> float:
        """Those of the Wishart distribution that varies as much as the covariance of some contrasts, one a row."""
        directions = contrasts @ self._inverse_root
        directions = _power(_square(directions), -0.5) @ directions @ self._adjustment
        own, cross = directions @ self._own @ directions.swapaxes(1, 2), directions @ self._cross
        clusters, count = own.shape[:2]
        spread = 0.0
        for part in tiles(clusters, own.size):
            cov = -np.einsum("cim,djm->cdij", cross[part], cross)
            cov[np.arange(len(cov)), np.arange(clusters)[part]] += own[part]
            spread += np.einsum("cdij,cdji->", cov, cov) + (np.einsum("cdii->cd", cov) ** 2).sum()
        # Nothing varies if no cluster can show the variance.
        return float(np.clip(count * (count + 1) / spread, 1, max(clusters - 1, 1))) if spread > _ROUNDING else 1.0


def joint_df(by_split: Sequence[Leverage | None], contrasts: Array) -> float | None:
    """The median over splits; `None` if the variance is not corrected."""
    found = [leverage.df(contrasts) for leverage in by_split if leverage is not None]
    return float(np.median(found)) if found else None


def df_of_each(by_split: Sequence[Leverage | None], contrasts: Array) -> Array | None:
    return None if by_split[0] is None else np.array([joint_df(by_split, row[None]) for row in contrasts])


def leverage_on_arms(process: Process, cluster: Array) -> Leverage:
    """On each arm's own mean, as for its curve. A cluster's leverage is its share of the arm."""
    return Leverage(cluster, process.load, np.eye(process.rows.arm_count)[process.rows.arm], None)


def leverage_on_ratios(process: Process, beta: Array) -> Leverage:
    rows, x = process.rows, terms_of(process.rows)
    return Leverage(rows.independent_group, expected_failures(process, x, beta), x, rows.stratum)
