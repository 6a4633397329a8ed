"""Summaries of a fit's weights and risk sets, which the diagnostics show and the doubts test."""

from typing import NamedTuple

import numpy as np

from drcox._core import Solution
from drcox._types import Array


class WeightedTimes(NamedTuple):
    """Some times, with the time weight w of each."""

    times: Array
    time_weights: Array


def effective_size(weights: Array) -> float:
    """Kish's (Σ w)² / Σ w²."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if len(weights) else 0.0


def failure_quantiles(solution: Solution, count: int) -> WeightedTimes:
    """The times of `count` failures that are evenly spread in order, up to the last."""
    rows = solution.rows
    failed = np.flatnonzero(rows.marks_time)
    chosen = failed[(np.arange(1, count + 1, dtype=np.int64) * len(failed) - 1) // count]
    return WeightedTimes(rows.time[chosen], solution.time_weights[solution.process.timeline.exit_slot[chosen]])


def censoring_curves(solution: Solution, times: Array, most_subjects: int) -> tuple[Array, Array]:
    """An even sample of subjects, and their G just before `times`, ahead of the floor, as times × subjects."""
    censoring, sample = solution.process.censoring, solution.rows.every_so_many(most_subjects)
    assert censoring is not None
    return sample, censoring.before(sample, times).T


def time_weights_at(solution: Solution, failure_times: Array) -> Array:
    rows = solution.rows
    # The first row with such a time is a failure, and so has a slot at it.
    return np.asarray(solution.time_weights[solution.process.timeline.exit_slot[rows.time.searchsorted(failure_times)]])
