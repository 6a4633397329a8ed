"""Summaries of a fit's weights and risk sets, which the diagnostics show and the doubts test."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.engine.process import Process
from drcox.engine.solution import Solution
from drcox.working.curves import Curves, Source, holding, pieces


class WeightedTimes(NamedTuple):
    """Some times, with the time weight w of each."""

    times: Array
    time_weights: Array


class Reading(NamedTuple):
    fold: int
    places: Array
    """Among the subjects that were asked for."""
    values: Array
    """Times × places."""


def effective_size(weights: Array) -> float:
    """Kish's (Σ w)² / Σ w²."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if len(weights) else 0.0


def negative_share(solution: Solution) -> float:
    """The share of the observed failures at times with a negative risk set."""
    failures = solution.process.timeline.failures
    return float(failures[solution.equation.negative].sum() / max(failures.sum(), 1))


def failure_quantiles(solution: Solution, count: int) -> WeightedTimes:
    """The times of `count` failures that are evenly spread in order, up to the last."""
    rows = solution.rows
    failed = np.flatnonzero(rows.marks_time)
    chosen = failed[(np.arange(1, count + 1, dtype=np.int64) * len(failed) - 1) // count]
    return WeightedTimes(rows.time[chosen], solution.time_weights[solution.process.timeline.exit_slot[chosen]])


def read_curves(source: Source, fold: Array, subjects: Array, times: Array) -> Iterator[Reading]:
    """Some subjects' own curves just before ascending times, ahead of any floor, a tile at a time.

    Those of a landmark model are the ones predicted at baseline.
    """
    with holding([source]):
        for k, places in pieces(source, fold[subjects], len(times)):
            own, lag = subjects[places], source.lag(k, np.empty(0, np.int64))
            steps_passed = (source.steps(k) if lag is None else lag.lags).searchsorted(times)[:, None]
            at_moments = 1.0 if source.chances is None else source.chances.before_each(own, times)
            tile = source.tile(k, own if source.episodes is None else source.episodes.first[own])
            yield Reading(k, places, tile.after(steps_passed) * at_moments)


def censoring_curves(solution: Solution, times: Array, most_subjects: int) -> tuple[Array, Array]:
    """An even sample of subjects, and their G just before `times`, ahead of the floor, as times × subjects."""
    process = solution.process
    assert process.censoring is not None
    sample = solution.rows.every_so_many(most_subjects)
    values = np.empty((len(times), len(sample)))
    for reading in read_curves(process.censoring.source, process.fold, sample, times):
        values[:, reading.places] = reading.values
    return sample, values


def time_weights_at(solution: Solution, failure_times: Array) -> Array:
    rows = solution.rows
    # The first row with such a time is a failure, and so has a slot at it.
    return np.asarray(solution.time_weights[solution.process.timeline.exit_slot[rows.time.searchsorted(failure_times)]])


def inverse_censoring(curves: Curves, process: Process, subjects: Array, times: Array) -> Iterator[tuple[Array, Array]]:
    """1 / G just before `times`, with the floor, a tile at a time: places in `subjects`, and those × times."""
    for k, places, own in read_curves(curves.source, process.fold, subjects, times):
        whole = curves.floor.apply(own.T)
        if curves.source.common(k) is not None:
            whole *= curves.source.common_at(k, times, "left")[process.rows.arm[subjects[places]]]
        # After its exit, a subject's G may be 0.
        yield places, 1 / np.maximum(whole, 1e-300)
