"""Summaries of a fit's weights and risk sets, which the diagnostics show and the doubts test."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drcox._tiles import tiles
from drcox._types import Array
from drcox.data.rows import groups
from drcox.engine.solution import Solution
from drcox.working.curves import Curves, holding


class WeightedTimes(NamedTuple):
    """Some times, with the time weight w of each."""

    times: Array
    time_weights: Array


def exit_weights(solution: Solution) -> Array:
    """w / (G π) at each subject's own time: its weight in the equation, apart from its case weight."""
    process = solution.process
    weights = solution.equation.sums.inverse * solution.time_weights[process.timeline.exit_slot]
    return np.asarray(weights if process.propensity is None else weights / process.propensity)


def effective_size(weights: Array) -> float:
    """Kish's (Σ w)² / Σ w²."""
    return float(weights.sum() ** 2 / np.sum(weights**2))


def negative_share(solution: Solution) -> float:
    """The share of the observed failures at times with a negative risk set."""
    failures = solution.process.timeline.failures
    return float(failures[solution.equation.negative].sum() / failures.sum())


def failure_quantiles(solution: Solution, count: int) -> WeightedTimes:
    """The times of `count` failures that are evenly spread in order, up to the last."""
    failed = np.flatnonzero(solution.rows.failed)
    chosen = failed[(np.arange(1, count + 1) * len(failed) - 1) // count]
    return WeightedTimes(solution.rows.time[chosen], solution.time_weights[solution.process.timeline.exit_slot[chosen]])


def censoring_curves(solution: Solution, times: Array, most_subjects: int) -> tuple[Array, Array]:
    """An even sample of subjects, and their G just before `times`, ahead of the floor, as times × subjects."""
    process = solution.process
    assert process.censoring is not None
    source = process.censoring.source
    sample = solution.rows.every_so_many(most_subjects)
    values = np.empty((len(times), len(sample)))
    with holding([source]):
        for fold, members in enumerate(groups(process.fold[sample])):
            steps_before = source.steps(fold).searchsorted(times)[:, None]
            for part in tiles(len(members), source.cells_a_subject(fold)):
                values[:, members[part]] = source.tile(fold, sample[members[part]]).after(steps_before)
    return sample, values


def time_weights_at(solution: Solution, failure_times: Array) -> Array:
    rows = solution.rows
    # The first row with such a time is a failure, and so has a slot at it.
    return np.asarray(solution.time_weights[solution.process.timeline.exit_slot[rows.time.searchsorted(failure_times)]])


def inverse_censoring(curves: Curves, fold: Array, subjects: Array, times: Array) -> Iterator[tuple[Array, Array]]:
    """1 / G just before `times`, with the floor, a tile at a time: places in `subjects`, and those × times."""
    source = curves.source
    with holding([source]):
        for k, members in enumerate(groups(fold[subjects])):
            steps_before = source.steps(k).searchsorted(times)
            shared = source.common_at(k, times, "left")
            for part in tiles(len(members), max(len(times), source.cells_a_subject(k))):
                own = source.tile(k, subjects[members[part]]).after(steps_before[:, None]).T
                # After its exit, a subject's G may be 0.
                yield members[part], 1 / np.maximum(curves.floor.apply(own) * shared, 1e-300)
