"""Tests of no effect and of proportional hazards: the same equation at another β, or under other time weights."""

from collections.abc import Callable

import numpy as np

from drcox._core import (
    Solution,
    by_independent_group,
    joint_median_of,
    kaplan_meier_before,
    score_covariance,
    times_matrix,
    variances,
)
from drcox._errors import DataError
from drcox._types import Array
from drcox.inference.fit import Fit
from drcox.inference.intervals import Test, chi_squared
from drcox.inference.saddlepoint_tests import saddlepoint_tests, treatment_is_concentrated
from drcox.inference.switching import RankPreserving


def _design_effect(solution: Solution) -> float:
    """How much clusters and small strata raise the variance, in the arms that have events."""
    psi = solution.equation.residuals(np.zeros(len(solution.beta)), solution.time_weights[:, None])[:, 0]
    grouped, apart = variances(by_independent_group(solution.rows, psi)).sum(), variances(psi).sum()
    return float(grouped / apart) if grouped > apart else 1.0


def null_covariance(solution: Solution) -> Array:
    """Under no effect, for when an arm has no events and so adds nothing to the sandwich.

    Σ_t w² dΛ Σ_a (R_a² / n_a) (x_a - x̄)(x_a - x̄)ᵀ, with R_a an arm's risk set and n_a its effective size.

    The hazard dΛ is that of all arms together. Without weights or ties, this is the classical variance.
    """
    process, rows = solution.process, solution.rows
    timeline, equation = process.timeline, solution.equation
    failures = np.bincount(timeline.exit_slot, process.weights * equation.sums.inverse * rows.has_event, len(timeline))
    at_risk = equation.sums.at_risk * equation.usable
    used = (failures > 0) & (at_risk.sum(axis=1) > 0)
    at_risk, total = at_risk[used], at_risk[used].sum(axis=1)

    totals, squares = (process.observed_at_risk(process.weights**power)[used] for power in (1, 2))
    effective_size = np.divide(totals**2, squares, out=np.ones_like(totals), where=squares > 0).clip(min=1)
    by_arm = (solution.time_weights[used] ** 2 * failures[used] / total)[:, None] * at_risk**2 / effective_size
    centred = (np.eye(rows.arm_count) - (at_risk / total[:, None])[:, None])[:, :, 1:]
    return np.asarray(_design_effect(solution) * np.einsum("sa,saj,sak->jk", by_arm, centred, centred))


def _score_test(name: str, score_of: Callable[[Solution], tuple[Array, Array]], fit: Fit) -> Test:
    score, cov = joint_median_of([score_of(solution) for solution in fit.solutions])
    return chi_squared(name, score, cov, fit.joint_df(len(score)))


def _classical_log_rank(solution: Solution) -> tuple[Array, Array]:
    """Observed less expected failures, with the hypergeometric variance."""
    sums = solution.equation.sums
    has_failures = solution.process.timeline.failures > 0
    at_risk, events = sums.at_risk[has_failures], sums.events[has_failures]
    total = at_risk.sum(axis=1)
    failures = events.sum(axis=1)
    share = at_risk / total[:, None]
    excess = (events - failures[:, None] * share).sum(axis=0)
    size = failures * (total - failures) / np.maximum(total - 1, 1)
    cov = np.diag(np.einsum("s,sa->a", size, share)) - np.einsum("s,sa,sb->ab", size, share, share)
    return excess[1:], cov[1:, 1:]


def _adjusted_score(solution: Solution) -> tuple[Array, Array]:
    """The treatment's score at 0 and its covariance, with the other terms estimated under that hypothesis."""
    count, weights = solution.rows.layout.treatment_terms, solution.time_weights
    others = list(range(count, len(solution.beta)))
    beta, equation = solution.equation.root_in(others, np.zeros(len(solution.beta)), weights)
    score, information = equation.evaluate(beta, weights)
    # The efficient score: the treatment's less its regression on the others.
    contrasts = np.eye(count, len(beta))
    contrasts[:, count:] = -information[:count, count:] @ np.linalg.pinv(information[count:, count:])
    cov = information
    if solution.is_robust:
        cov = score_covariance(solution.rows, equation.residuals(beta, weights[:, None])[:, 0], solution.leverage)
    return contrasts @ score, contrasts @ cov @ contrasts.T


def _null_score(solution: Solution) -> tuple[Array, Array]:
    """U(0) and its covariance."""
    if solution.rows.layout.adjusted:
        return _adjusted_score(solution)
    if not solution.is_robust and solution.rows.layout.arms:
        return _classical_log_rank(solution)
    zero = np.zeros(len(solution.beta))
    score, information = solution.equation.evaluate(zero, solution.time_weights)
    if not solution.is_robust:
        return score, information
    if solution.rows.why_no_ratio:
        return score, null_covariance(solution)
    psi = solution.equation.residuals(zero, solution.time_weights[:, None])[:, 0]
    return score, score_covariance(solution.rows, psi, solution.leverage)


def log_rank(fit: Fit) -> Test:
    if fit.switching is not None and isinstance(fit.switching.method, RankPreserving):
        return fit.switching.method.intention_to_treat
    fit.require_observed_times("the log-rank test")
    if not fit.rows.has_event.any():
        fit.rows.require_ratio()
    if treatment_is_concentrated(fit):
        return saddlepoint_tests(fit).joint("saddlepoint log-rank")
    return _score_test("adjusted log-rank" if fit.rows.layout.adjusted else "log-rank", _null_score, fit)


def _trend_score(solution: Solution) -> tuple[Array, Array]:
    """The score for θ in β(t) = β + θ g(t), with β estimated and g(t) = 1 - pooled Kaplan–Meier just before t."""
    equation, rows, beta = solution.equation, solution.rows, solution.beta
    g = 1 - kaplan_meier_before(rows, solution.process.timeline.time)
    trend_weights = solution.time_weights * g
    # The information under these weights is that between θ and β, by which β's own error is taken out.
    score, cross_information = equation.evaluate(beta, trend_weights)
    if not solution.is_robust:
        own_information = equation.evaluate(beta, trend_weights * g)[1]
        return score, own_information - cross_information @ solution.inverse_information @ cross_information
    psi = equation.residuals(beta, trend_weights[:, None])[:, 0]
    return score, score_covariance(rows, psi - times_matrix(solution.influence, cross_information), solution.leverage)


def _treatments_trend_score(solution: Solution) -> tuple[Array, Array]:
    (score, cov), own = _trend_score(solution), slice(solution.rows.layout.treatment_terms)
    return score[own], cov[own, own]


def proportional_hazards(fit: Fit) -> Test:
    fit.require_observed_times("the test of proportional hazards")
    fit.rows.require_ratio()
    if np.ptp(fit.rows.time[fit.rows.has_event]) == 0:
        raise DataError("every failure is at one time, so proportional hazards cannot be tested")
    name = "proportional hazards"
    return fit.once(name, lambda: _score_test(name, _treatments_trend_score, fit))
