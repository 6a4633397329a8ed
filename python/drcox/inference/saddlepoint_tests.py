"""The saddlepoint score tests of a fit's linear terms, and the intervals that invert them."""

import math
from contextlib import ExitStack

import numpy as np

from drcox._core import Solution
from drcox._types import Array
from drcox.inference.concentration import is_concentrated
from drcox.inference.fit import Fit
from drcox.inference.intervals import Test, chi_squared_tail, normal_quantile
from drcox.inference.null_score import NullScore

# A limit is infinite if the test still accepts a coefficient that moves the log hazard ratio between the term's two
# ends by this much. Further out, the risk scores of the subjects would no longer fit in a float.
_FURTHEST = 100.0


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
