"""Tests and the hazard ratio over time: the same equation under other time weights."""

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox._types import Array
from drcox.engine.equation import ArmEquation
from drcox.engine.solution import (
    Solution,
    by_independent_group,
    covariance,
    joint_median_of,
    median_of,
    times_matrix,
    variances,
)
from drcox.learners.kaplan_meier import product_limit
from drcox.results.inference import Test, chi_squared, wald

# The smoother's half-width, as a share of the failures, and the places at which it is read.
_BANDWIDTH, _PLACES = 0.25, 19
_CELLS = 24_000_000


def _classical_log_rank(equation: ArmEquation) -> tuple[Array, Array]:
    """Observed less expected failures, with the hypergeometric variance."""
    happened = equation.process.timeline.failures > 0
    at_risk, events = equation.at_risk[happened], equation.events[happened]
    total, failures = at_risk.sum(axis=1), events.sum(axis=1)
    share = at_risk / total[:, None]
    size = failures * (total - failures) / np.maximum(total - 1, 1)
    cov = np.diag(np.einsum("s,sa->a", size, share)) - np.einsum("s,sa,sb->ab", size, share, share)
    return (events - failures[:, None] * share).sum(axis=0)[1:], cov[1:, 1:]


def _null_score(solution: Solution) -> tuple[Array, Array]:
    equation, weights, zero = solution.equation, solution.time_weights, np.zeros(len(solution.beta))
    if not solution.robust and isinstance(equation, ArmEquation):
        return _classical_log_rank(equation)
    score, information = equation.evaluate(zero, weights)
    return score, covariance(
        solution.rows, equation.residuals(zero, weights[:, None])[:, 0]
    ) if solution.robust else information


def log_rank(solutions: list[Solution]) -> Test:
    return chi_squared("log-rank", *joint_median_of(*zip(*map(_null_score, solutions), strict=True)))


def _trend_score(solution: Solution) -> tuple[Array, Array]:
    """The score for θ in β(t) = β + θ g(t), with β estimated and g(t) = 1 - pooled Kaplan–Meier just before t."""
    equation, rows, beta, weights = solution.equation, solution.rows, solution.beta, solution.time_weights
    trend = 1 - product_limit(
        rows.time, rows.failed, rows.weights, np.nextafter(solution.process.timeline.time, -np.inf)
    )
    score, cross = equation.evaluate(beta, weights * trend)
    if not solution.robust:
        return score, equation.evaluate(beta, weights * trend**2)[1] - cross @ solution.inverse @ cross
    residuals = equation.residuals(beta, (weights * trend)[:, None])[:, 0]
    return score, covariance(rows, residuals - times_matrix(solution.influence, cross))


def proportional_hazards(solutions: list[Solution]) -> Test:
    rows = solutions[0].rows
    if np.ptp(rows.time[rows.failed]) == 0:
        raise DataError("every failure is at one time, so proportional hazards cannot be tested")
    return chi_squared("proportional hazards", *joint_median_of(*zip(*map(_trend_score, solutions), strict=True)))


def _local(solution: Solution, event_times: Array, times: Array) -> tuple[Array, Array]:
    """One Newton step from β in a window around each time, which smooths the scaled Schoenfeld residuals."""

    def place(at: Array) -> Array:
        return np.asarray(
            (event_times.searchsorted(at) + event_times.searchsorted(at, "right")) / (2 * len(event_times))
        )

    equation, beta, places = solution.equation, solution.beta, place(solution.process.timeline.time)
    estimates, spreads = np.full((2, len(times), len(beta)), np.nan)
    length = max(1, _CELLS // (4 * (len(beta) + 1) * max(len(places), len(solution.rows))))
    for start in range(0, len(times), length):
        kernel = np.maximum(1 - ((places[:, None] - place(times[start : start + length])) / _BANDWIDTH) ** 2, 0.0)
        weights = solution.time_weights[:, None] * kernel
        residuals = equation.residuals(beta, weights) if solution.robust else None
        for j in range(weights.shape[1]):
            score, information = equation.evaluate(beta, weights[:, j])
            if np.linalg.eigvalsh(information)[0] <= 1e-9 * solution.information.max():
                continue
            inverse = np.linalg.inv(information)
            estimates[start + j] = beta + inverse @ score
            if residuals is None:
                spreads[start + j] = (
                    inverse @ equation.evaluate(beta, weights[:, j] * kernel[:, j])[1] @ inverse
                ).diagonal()
            else:
                influence = times_matrix(residuals[:, j], inverse)
                spreads[start + j] = variances(by_independent_group(solution.rows, influence))
    return (estimates / equation.scale).T.ravel(), (spreads / equation.scale**2).T.ravel()


def hazard_ratio_over_time(solutions: list[Solution], level: float) -> pd.DataFrame:
    rows = solutions[0].rows
    event_times = rows.time[rows.failed]
    times = np.unique(event_times[np.arange(1, _PLACES + 1) * len(event_times) // (_PLACES + 1)])
    estimate, variance = median_of(*zip(*(_local(solution, event_times, times) for solution in solutions), strict=True))
    labels = {"term": np.repeat(rows.layout.terms, len(times)), "time": np.tile(times, len(rows.layout.terms))}
    return pd.DataFrame(labels | wald(estimate, np.sqrt(np.maximum(variance, 0.0)), level))
