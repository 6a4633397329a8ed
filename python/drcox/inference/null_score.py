"""The distribution of one split's score, under a hypothesis about some linear terms.

The sandwich takes each subject's variance from its own residual, which fails where a few hold the information. Here a
subject's observed failures are a count, whose mean an ordinary Cox model gives under the hypothesis, and each adds the
subject's weight times its term. What the working models add to that is normal, with a variance from its squares.
"""

from typing import NamedTuple

import numpy as np

from drcox._core import Equation, Solution, by_cluster
from drcox._types import Array
from drcox.inference.saddlepoint import PoissonScore

_SPANS_OF_TIME = 10
# Right working models take variance away, and those that extrapolate to an outlying term add it. With this share of the
# squares, the test keeps its level in both cases.
_ADDED_SHARE = 0.5
_LEAST_P, _MOST_DF, _MOST_CORRELATION, _MOST_SHARE = 1e-300, 1e8, 0.99, 0.9


class _Counts(NamedTuple):
    """Each subject's part in the equation, with all of its weights."""

    observed: Array
    expected: Array
    centred: Array
    """Subjects × terms: x less the risk set's mean, averaged over the subject's expected failures."""
    psi: Array


class _Failures(NamedTuple):
    """By subject, under the ordinary model and with the fit's weights."""

    observed: Array
    expected: Array
    variance: Array
    centred: Array
    """Subjects × terms."""
    psi: Array
    """Subjects × terms."""
    information: Array
    drift_variance: Array
    """What the drift of the risk set's mean adds to the score's variance. It is spread over everyone."""


def _outer_sum(weights: Array | float, table: Array) -> Array:
    return np.asarray(np.einsum("i,ij,ik->jk", np.broadcast_to(weights, len(table)), table, table))


def _over_pairs(cluster: Array, values: Array) -> float:
    """The sum of products over pairs of subjects who share a cluster."""
    return float((np.bincount(cluster, values) ** 2 - np.bincount(cluster, values**2)).sum())


def _from_f(statistic: float, count: int, df: float) -> float:
    """The chi-squared on `count` degrees of freedom whose p-value is that of `statistic` / `count` as F."""
    from scipy.special import chdtri, fdtrc

    return float(chdtri(count, max(fdtrc(count, min(df, _MOST_DF), statistic / count), _LEAST_P)))


def _usual_weights(exits: Array, weights: Array, times: Array) -> Array:
    """At each of `times`, the mean weight of those who leave about then. `exits` ascend."""
    edges = np.unique(exits[np.arange(1, _SPANS_OF_TIME + 1) * len(exits) // _SPANS_OF_TIME - 1])[:-1]
    span = edges.searchsorted(exits)
    return np.asarray((np.bincount(span, weights) / np.bincount(span))[edges.searchsorted(times)])


class NullScore:
    def __init__(self, solution: Solution, ties: str) -> None:
        rows = solution.rows
        process = solution.process.ordinary()
        self._solution, self._ordinary = solution, Equation.over(process, ties)
        # A subject's weight is taken to follow the usual one over time, and to end at its own.
        weights = solution.exit_weights
        self._usual_weights = _usual_weights(rows.time, weights, process.timeline.time)
        at_exit = _usual_weights(rows.time, weights, rows.time)
        self._relative_weights = np.divide(weights, at_exit, out=np.ones(len(rows)), where=weights > 0)
        self._fitted = None if rows.cluster is None else self._failures(solution.beta)
        self._correlation = self._within_clusters()

    def _failures(self, beta: Array) -> _Failures:
        usual, relative = self._usual_weights, self._relative_weights
        equation = self._ordinary.root_in([], beta, usual)[1]
        counts, of_squares = (_Counts(*equation.counts(beta, weights)) for weights in (usual, usual**2))
        variance = self._solution.rows.weights * relative**2 * np.maximum(of_squares.expected, 0)
        drift = equation.evaluate(beta, usual**2)[1] - _outer_sum(of_squares.expected, of_squares.centred)
        values, directions = np.linalg.eigh(drift * variance.sum() / max(of_squares.expected.sum(), 1e-300))
        return _Failures(
            observed=relative * counts.observed,
            expected=relative * counts.expected,
            variance=variance,
            centred=counts.centred,
            psi=relative[:, None] * counts.psi,
            information=equation.evaluate(beta, usual)[1],
            drift_variance=_outer_sum(np.maximum(values, 0), directions.T),
        )

    def _within_clusters(self) -> float:
        """The correlation of two residuals in a cluster."""
        cluster, fitted = self._solution.rows.cluster, self._fitted
        if cluster is None or fitted is None:
            return 0.0
        if not (most := _over_pairs(cluster, np.sqrt(fitted.variance))) > 0:
            return 0.0
        return float(np.clip(_over_pairs(cluster, fitted.observed - fitted.expected) / most, 0, _MOST_CORRELATION))

    def _design_effect(self, score: Array, variance: Array, failures: _Failures, terms: Array) -> float:
        """How many times clusters multiply the variance, in the direction of the score."""
        rows = self._solution.rows
        if rows.cluster is None or not score @ np.linalg.pinv(variance) @ score > 0:
            return 1.0
        spreads = np.sqrt(failures.variance)[:, None] * terms
        clustered = variance + self._correlation * (
            _outer_sum(1.0, by_cluster(rows, spreads)) - _outer_sum(1.0, spreads)
        )
        return float(score @ np.linalg.pinv(variance) @ score / (score @ np.linalg.pinv(clustered) @ score))

    def _among_few_clusters(self, statistic: float, design_effect: float, tested: list[int]) -> float:
        """The chi-squared of equal p-value, given that the clusters' share of the variance is itself estimated."""
        leverage = self._solution.leverage
        if leverage is None or design_effect <= 1:
            return statistic
        df = leverage.df(np.eye(len(self._solution.beta))[tested]) / (1 - 1 / design_effect) ** 2
        return _from_f(statistic, len(tested), df)

    def _by_sandwiches(self, deviance: float, count: int, direction: Array, known: float) -> float:
        """The statistic if the design effect is the ratio of the sandwiches with and without the clusters.

        That sees a correlation among the carriers alone, as when an effect differs by site. Only its excess over the
        `known` design effect costs degrees of freedom.
        """
        cluster, fitted = self._solution.rows.cluster, self._fitted
        if cluster is None or fitted is None:
            return deviance
        psi, terms = (np.einsum("ij,j->i", table, direction) for table in (fitted.psi, fitted.centred))
        information = fitted.variance * terms**2
        if not (information.sum() > 0 and np.any(psi)):
            return deviance
        # The estimate follows each subject and cluster by its share of the information, which shrinks both sandwiches.
        shares = information / information.sum()
        of_subjects = float(np.sum(shares**2))
        of_clusters = min(float(np.sum(np.bincount(cluster, shares) ** 2)), _MOST_SHARE)
        ratio = np.sum(np.bincount(cluster, psi) ** 2) / np.sum(psi**2)
        design_effect = ratio / (1 - of_clusters + ratio * of_subjects)
        if design_effect <= known:
            return deviance
        df = (1 / of_clusters - 1) / (1 - known / design_effect)
        return _from_f(deviance / design_effect, count, df)

    def statistic(self, tested: list[int], values: Array) -> float:
        """Chi-squared, if the tested coefficients have these values. The others are estimated under that hypothesis."""
        solution, weights = self._solution, self._solution.time_weights
        start = solution.beta.copy()
        start[tested] = values
        others = [term for term in range(len(start)) if term not in tested]
        beta, equation = solution.equation.root_in(others, start, weights)
        failures = self._failures(beta)

        # The efficient score: each tested term less its regression on the others.
        contrasts, with_others = np.eye(len(beta))[tested], failures.information[:, others]
        contrasts[:, others] = -with_others[tested] @ np.linalg.pinv(with_others[others])
        score = contrasts @ equation.evaluate(beta, weights)[0]
        terms = np.einsum("ij,kj->ik", failures.centred, contrasts)

        added = equation.residuals(beta, weights[:, None])[:, 0] - failures.psi
        normal_variance = contrasts @ (failures.drift_variance + _outer_sum(_ADDED_SHARE, added)) @ contrasts.T
        counted = (failures.expected > 0) & (failures.variance > 0)
        sizes = failures.variance[counted] / failures.expected[counted]
        null = PoissonScore(terms[counted] * sizes[:, None], failures.expected[counted] / sizes, normal_variance)
        design_effect = self._design_effect(score, null.variance(), failures, terms)
        deviance, direction = null.deviance(score), score @ np.linalg.pinv(null.variance()) @ contrasts
        by_correlation = self._among_few_clusters(deviance / design_effect, design_effect, tested)
        return min(by_correlation, self._by_sandwiches(deviance, len(tested), direction, design_effect))
