"""The log-rank statistic's variance under no effect, for when an arm has no events and so adds none to the sandwich."""

import numpy as np

from drcox._core import Solution, by_independent_group, variances
from drcox._types import Array


def _design_effect(solution: Solution) -> float:
    """How much clusters and small strata raise the variance, in the arms that have events."""
    psi = solution.equation.residuals(np.zeros(len(solution.beta)), solution.time_weights[:, None])[:, 0]
    grouped, apart = variances(by_independent_group(solution.rows, psi)).sum(), variances(psi).sum()
    return float(grouped / apart) if grouped > apart else 1.0


def null_covariance(solution: Solution) -> Array:
    """Σ_t w² dΛ Σ_a (R_a² / n_a) (x_a - x̄)(x_a - x̄)ᵀ, with R_a an arm's risk set and n_a its effective size.

    The hazard dΛ is that of all arms together. Without weights or ties, this is the classical variance.
    """
    process, rows = solution.process, solution.rows
    timeline, equation = process.timeline, solution.equation
    failures = np.bincount(timeline.exit_slot, process.weights * equation.sums.inverse * rows.has_event, len(timeline))
    at_risk = equation.sums.at_risk * equation.usable
    used = (failures > 0) & (at_risk.sum(axis=1) > 0)
    at_risk, total = at_risk[used], at_risk[used].sum(axis=1)

    loads, squares = (process.observed_at_risk(process.weights**power)[used] for power in (1, 2))
    effective_size = np.divide(loads**2, squares, out=np.ones_like(loads), where=squares > 0).clip(min=1)
    by_arm = (solution.time_weights[used] ** 2 * failures[used] / total)[:, None] * at_risk**2 / effective_size
    centred = (np.eye(rows.arm_count) - (at_risk / total[:, None])[:, None])[:, :, 1:]
    return np.asarray(_design_effect(solution) * np.einsum("sa,saj,sak->jk", by_arm, centred, centred))
