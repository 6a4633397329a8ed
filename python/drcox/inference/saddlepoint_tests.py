"""The saddlepoint score tests of a fit's linear terms, and the intervals that invert them."""

import math
from contextlib import ExitStack

import numpy as np

from drcox._core import Solution, centred_within
from drcox._types import Array
from drcox.inference.fit import Fit
from drcox.inference.intervals import Test, chi_squared_tail, normal_quantile
from drcox.inference.null_score import NullScore

# A limit is infinite if the test still accepts a coefficient that moves the log hazard ratio between the term's two
# ends by this much. Further out, the risk scores of the subjects would no longer fit in a float.
_FURTHEST = 100.0
# Under the first number of effective events, any term is in doubt. Under the second, so is one whose kurtosis is over
# twice the normal's, since its score is then skewed.
FEW_EFFECTIVE_EVENTS, _FEW_IF_SKEWED, _SKEWED_KURTOSIS = 15, 60, 6.0
# Keeps the information invertible.
_RIDGE = 1e-13


def _sampling_weights(solution: Solution) -> Array:
    """The model's own variance reads weights as counts."""
    return solution.rows.weights if solution.is_robust else np.ones(len(solution.rows))


def _effective_events(solution: Solution, terms: Array, beta: Array) -> Array:
    """By term: (Σ e a²)² / Σ e a⁴, with e a subject's expected failures and a what one of them adds to the score.

    For a rare exposure, that is the number of failures expected of its carriers; for a normal one, a third of all.
    """
    rows, weights = solution.rows, _sampling_weights(solution)
    expected = solution.process.expected_failures(beta)
    x = centred_within(rows.stratum, terms, expected)
    inverse = np.linalg.inv(np.einsum("i,ij,ik->jk", expected, x, x) + _RIDGE * expected.sum() * np.eye(len(beta)))
    squares = (np.einsum("ij,jk->ik", x, inverse) * weights[:, None]) ** 2
    counts = expected / weights
    fourth_powers = np.einsum("i,ij,ij->j", counts, squares, squares)
    return np.asarray(np.einsum("i,ij->j", counts, squares) ** 2 / np.maximum(fourth_powers, 1e-300))


def is_concentrated(solution: Solution, beta: Array) -> Array:
    """By linear term: whether its information lies in too few events for Wald's test, under no effect or `beta`."""
    terms = solution.process.terms()
    effective = np.minimum(*(_effective_events(solution, terms, each) for each in (np.zeros(len(beta)), beta)))
    events = (solution.rows.weights / _sampling_weights(solution))[solution.rows.has_event].sum()
    is_skewed = events > _SKEWED_KURTOSIS * effective
    return np.asarray(effective < np.where(is_skewed, _FEW_IF_SKEWED, FEW_EFFECTIVE_EVENTS))


class SaddlepointTests:
    """Those of a fit. Over several splits, a statistic is the median of theirs."""

    def __init__(self, solutions: list[Solution], ties: str) -> None:
        self._solutions = solutions
        self._splits = [NullScore(solution, ties) for solution in solutions]
        self._known: dict[tuple[int, float], float] = {}

    def _signed_root(self, term: int, value: float) -> float:
        """About standard normal if the coefficient has this value, and positive if the estimate is above it."""
        if (term, value) not in self._known:
            found = [split.statistic([term], np.array([value])) for split in self._splits]
            sides = [np.sign(solution.beta[term] - value) for solution in self._solutions]
            self._known[term, value] = float(np.median(sides * np.sqrt(found)))
        return self._known[term, value]

    def p_value(self, term: int) -> float:
        return math.erfc(abs(self._signed_root(term, 0.0)) / math.sqrt(2))

    def joint(self, name: str) -> Test:
        """That every coefficient of the treatment is 0."""
        terms = list(range(self._solutions[0].rows.layout.treatment_terms))
        if len(terms) == 1:
            statistic = self._signed_root(0, 0.0) ** 2
        else:
            statistic = float(np.median([split.statistic(terms, np.zeros(len(terms))) for split in self._splits]))
        return Test(name, statistic, len(terms), chi_squared_tail(statistic, len(terms)))

    def _limit(self, term: int, side: int, quantile: float) -> float:
        """Where the test begins to reject. The search stops at 0 on its way, so that it agrees with the p-value."""
        from scipy.optimize import brentq

        def excess(value: float) -> float:
            return -side * self._signed_root(term, value) - quantile

        estimate = float(np.median([solution.beta[term] for solution in self._solutions]))
        variance = np.median([solution.inverse_information[term, term] for solution in self._solutions])
        near, step = estimate, min(quantile * math.sqrt(abs(variance)), 1.0)
        if side * estimate < 0 and excess(0.0) <= 0:
            near = 0.0
        first = self._solutions[0]
        assert first.rows.linear_terms is not None
        furthest = _FURTHEST * first.equation.scale[term] / np.ptp(first.rows.linear_terms[term])
        while abs(near - estimate) < furthest:
            far = near + side * min(step, furthest)
            far = 0.0 if near * far < 0 else far
            if excess(far) > 0:
                return near if excess(near) > 0 else float(brentq(excess, near, far, xtol=1e-7 * step))
            near, step = far, 2 * step
        return side * math.inf

    def interval(self, term: int, level: float) -> Array:
        """In the user's units."""
        with ExitStack() as stack:
            for solution in self._solutions:
                stack.enter_context(solution.process.held(for_many_sweeps=True))
            limits = [self._limit(term, side, normal_quantile(level)) for side in (-1, 1)]
        return np.asarray(np.array(limits) / self._solutions[0].equation.scale[term])


def saddlepoint_terms(fit: Fit) -> list[int]:
    """The linear terms that get these tests."""
    first = fit.solutions[0]
    if fit.rows.linear_terms is None or first.as_coxph or fit.rows.why_no_ratio or fit.switching:
        return []
    beta = fit.coef * first.equation.scale
    return fit.once("saddlepoint terms", lambda: np.flatnonzero(is_concentrated(first, beta)).tolist())


def treatment_is_concentrated(fit: Fit) -> bool:
    return any(term < fit.rows.layout.treatment_terms for term in saddlepoint_terms(fit))


def saddlepoint_tests(fit: Fit) -> SaddlepointTests:
    return fit.once("saddlepoint tests", lambda: SaddlepointTests(fit.solutions, fit.settings["ties"]))
