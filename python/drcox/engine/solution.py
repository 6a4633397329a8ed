"""A solved equation, with its variance."""

from dataclasses import dataclass

import numpy as np

from drcox import _core
from drcox._errors import ConvergenceError
from drcox._types import Array
from drcox.data.analysed.censoring_groups import survival_after_each_row
from drcox.data.analysed.rows import Rows
from drcox.engine.arm_equation import ArmEquation
from drcox.engine.equation import Equation
from drcox.engine.leverage import Leverage, leverage_on_ratios
from drcox.engine.linear_equation import LinearEquation
from drcox.engine.process import Process
from drcox.engine.variance import covariance, times_matrix

# Information under this share of the failures' weight is rounding error.
_SINGULAR_BELOW = 1e-13


@dataclass(frozen=True, eq=False)
class Solution:
    """One split's estimate. `beta`, `information` and `influence` are in the equation's units."""

    posed: Equation
    equation: Equation
    """As solved; see `Root`."""
    time_weights: Array
    robust: bool
    beta: Array
    information: Array
    inverse_information: Array
    influence: Array
    """ν⁻¹ψ for each subject: about how far β would move without it, with the opposite sign."""
    coef: Array
    cov: Array
    as_coxph: bool = False
    """Whether intervals and tests are R's, with no correction for a small sample."""
    leverage: Leverage | None = None
    """If `cov` is corrected for few clusters."""

    @property
    def process(self) -> Process:
        return self.equation.process

    @property
    def rows(self) -> Rows:
        return self.equation.process.rows

    @property
    def se(self) -> Array:
        return np.asarray(np.sqrt(self.cov.diagonal()))

    def until(self, tau: float) -> "Solution":
        """The estimate from the same working models, with follow-up ending at `tau`."""
        return solve(self.posed, self.time_weights * (self.process.timeline.time <= tau), self.robust, self.as_coxph)


def exit_weights(solution: Solution) -> Array:
    """w / (G π) at each subject's own time: its weight in the equation, apart from its case weight."""
    process = solution.process
    weights = solution.equation.sums.inverse * solution.time_weights[process.timeline.exit_slot]
    return np.asarray(weights if process.target is None else weights / process.target.propensity)


def equation_for(process: Process, ties: str) -> Equation:
    return ArmEquation(process, ties) if process.rows.linear_terms is None else LinearEquation(process, ties)


def stabilizing_weights(rows: Rows, times: Array) -> Array:
    """The pooled Kaplan–Meier P(C ≥ t). The rows' order already puts failures ahead of tied censorings."""
    return np.asarray(survival_after_each_row(rows.weights, rows.censored)[rows.time.searchsorted(times)])


def inverse_of(information: Array, process: Process, time_weights: Array) -> Array:
    """Terms are indicators or standardized, so the failures' total weight is the information's natural scale."""
    failed = process.rows.has_event
    scale = (process.rows.weights[failed] * time_weights[process.timeline.exit_slot[failed]]).sum()
    inverse = _core.inverse(information, _SINGULAR_BELOW * scale)
    if inverse is None:
        raise ConvergenceError(
            "no hazard ratio can be estimated: the information matrix is singular, so the failures hold no "
            "comparison for some term; use fewer strata, arms or terms, or less extreme weights"
        )
    return inverse


def _leverage(process: Process, beta: Array, as_coxph: bool) -> Leverage | None:
    return leverage_on_ratios(process, beta) if process.rows.has_few_clusters and not as_coxph else None


def _without_root(posed: Equation, time_weights: Array, robust: bool, as_coxph: bool) -> Solution:
    """The process still gives the curves. All that follows from the root is missing."""
    terms = len(posed.scale)
    by_term, by_pair = np.full(terms, np.nan), np.full((terms, terms), np.nan)
    return Solution(
        posed=posed,
        equation=posed,
        time_weights=time_weights,
        robust=robust,
        beta=by_term,
        information=by_pair,
        inverse_information=by_pair,
        influence=np.full((len(posed.process.rows), terms), np.nan),
        coef=by_term,
        cov=by_pair,
        as_coxph=as_coxph,
        leverage=_leverage(posed.process, np.zeros(terms), as_coxph),
    )


def solve(posed: Equation, time_weights: Array, robust: bool, as_coxph: bool = False) -> Solution:
    """Find the root, and its variance: the sandwich ν⁻¹ (Σ ψψᵀ) ν⁻¹ if `robust`, and otherwise ν⁻¹."""
    rows = posed.process.rows
    if rows.why_no_ratio:
        return _without_root(posed, time_weights, robust, as_coxph)
    beta, equation = posed.solve(time_weights)
    information = equation.evaluate(beta, time_weights)[1]
    inverse = inverse_of(information, posed.process, time_weights)

    psi = equation.residuals(beta, time_weights[:, None])[:, 0]
    influence = times_matrix(psi, inverse)
    leverage = _leverage(posed.process, beta, as_coxph)
    cov = covariance(rows, influence, leverage) if robust else (inverse + inverse.T) / 2
    least_variance = 1e-12 * inverse.diagonal() * rows.weights.min()
    if not (np.isfinite(cov).all() and (cov.diagonal() > least_variance).all()):
        raise ConvergenceError("the variance cannot be estimated: too few failures or clusters carry information")

    return Solution(
        posed=posed,
        equation=equation,
        time_weights=time_weights,
        robust=robust,
        beta=beta,
        information=information,
        inverse_information=inverse,
        influence=influence,
        coef=beta / equation.scale,
        cov=cov / (equation.scale[:, None] * equation.scale),
        as_coxph=as_coxph,
        leverage=leverage,
    )
