"""Summaries of a fit's weights, which the diagnostics show and the doubts test."""

import numpy as np

from drcox._core import Solution
from drcox._types import Array


def effective_size(weights: Array) -> float:
    """Kish's (Σ w)² / Σ w²."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if len(weights) else 0.0


def time_weights_at(solution: Solution, failure_times: Array) -> Array:
    rows = solution.rows
    # The first row with such a time is a failure, and so has a slot at it.
    return np.asarray(solution.time_weights[solution.process.timeline.exit_slot[rows.time.searchsorted(failure_times)]])
