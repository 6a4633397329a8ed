"""Whether a term's information lies in so few events that Wald's test and the sandwich fail."""

import numpy as np

from drcox._core import Solution, centred_within
from drcox._types import Array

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
    """By linear term: whether that is so under no effect, or under the estimate `beta`."""
    terms = solution.process.terms()
    effective = np.minimum(*(_effective_events(solution, terms, each) for each in (np.zeros(len(beta)), beta)))
    events = (solution.rows.weights / _sampling_weights(solution))[solution.rows.has_event].sum()
    is_skewed = events > _SKEWED_KURTOSIS * effective
    return np.asarray(effective < np.where(is_skewed, _FEW_IF_SKEWED, FEW_EFFECTIVE_EVENTS))
