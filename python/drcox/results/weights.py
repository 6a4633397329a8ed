"""Summaries of a fit's weights and risk sets, which the diagnostics show and the doubts test."""

import numpy as np

from drcox._types import Array
from drcox.data.rows import groups
from drcox.engine.solution import Solution


def failure_weights(solution: Solution) -> Array:
    """The weight of each observed failure in the equation, apart from its case weight."""
    process, failed = solution.process, np.flatnonzero(solution.rows.failed)
    weights = process.inverse[failed] * solution.time_weights[process.timeline.row_slot[failed]]
    return np.asarray(weights if process.propensity is None else weights / process.propensity[failed])


def effective_size(weights: Array) -> float:
    """Kish's (Σ w)² / Σ w²."""
    return float(weights.sum() ** 2 / np.sum(weights**2))


def negative_share(solution: Solution) -> float:
    """The share of the observed failures at times with a negative risk set."""
    failures = solution.process.timeline.failures
    return float(failures[solution.equation.negative].sum() / failures.sum())


def event_quantiles(solution: Solution, count: int) -> Array:
    """Indices of failures that are evenly spread in order, up to the last."""
    failed = np.flatnonzero(solution.rows.failed)
    return np.asarray(failed[(np.arange(1, count + 1) * len(failed) - 1) // count])


def censoring_curves(solution: Solution, times: Array, most_rows: int) -> tuple[Array, Array]:
    """An even sample of rows, and their G just before `times`, ahead of the floor, as times × rows."""
    process, count = solution.process, len(solution.rows)
    rows = np.arange(0, count, -(-count // most_rows))
    values = np.ones((len(times), len(rows)))
    if process.censoring:
        source = process.censoring.source
        source.prepare()
        for fold, members in enumerate(groups(process.fold[rows], 1)):
            steps = source.steps(fold).searchsorted(times)[:, None]
            length = max(1, (1 << 20) // max(1, source.width(fold)))
            for start in range(0, len(members), length):
                part = members[start : start + length]
                values[:, part] = source.tile(fold, rows[part]).at(rows[part], steps)
    return rows, values
