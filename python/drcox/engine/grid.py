"""The times at which the working models' curves step. Observed times are never moved."""

from dataclasses import dataclass

import numpy as np

from drcox._types import Array
from drcox.data.rows import Rows, distinct

EXACT_UP_TO = 5_000
AUTO_KNOTS = 256


@dataclass(frozen=True)
class Steps:
    """A curve steps at each of `at`, to the value that the model has at the matching time in `read`."""

    at: Array
    read: Array


def knot_count(grid: str | int, rows: Rows) -> int | None:
    """The number of knots to thin to, or `None` for the exact grid."""
    if grid == "exact" or (grid == "auto" and len(rows) <= EXACT_UP_TO):
        return None
    knots = AUTO_KNOTS if grid == "auto" else int(grid)
    return knots if len(rows.distinct_times) > 2 * knots else None


def staggered(rows: Rows, knots: int) -> tuple[Steps, Steps]:
    """Thinned steps for S and for G.

    The times are cut at 2 × `knots` quantiles. S steps at the odd ones to its value at the next, and G
    likewise at the even ones. Each step is thus centred, and the errors of first order cancel. A time
    that fills a whole cell, like the first and the last, is a knot of both with its exact jump.
    """
    times = rows.distinct_times
    passed = rows.time.searchsorted(times, "right")
    # Cells shrink with the root of the risk set, since each late row carries more of the hazard.
    progress = 1 - np.sqrt(1 - passed / len(rows))
    cell = progress[-2] / (2 * knots)
    exact = np.diff(progress, prepend=0.0) >= cell
    exact[[0, -1]] = True
    anchors = np.flatnonzero(exact)
    quantiles = progress.searchsorted(cell * np.arange(1, 2 * knots))
    marks = distinct(np.sort(np.concatenate([quantiles, anchors, anchors[1:] - 1])))

    order, anchored = np.arange(len(marks)), exact[marks]
    odd = (order - np.maximum.accumulate(np.where(anchored, order, 0))) % 2 == 1
    following = np.where(np.append(anchored[1:], True), marks, np.append(marks[1:], 0))
    failure_read = np.where(anchored, marks, following)
    failure = Steps(times[marks[odd | anchored]], times[failure_read[odd | anchored]])
    return failure, Steps(times[marks[~odd]], times[following[~odd]])
