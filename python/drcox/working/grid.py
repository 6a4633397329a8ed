"""The times at which the working models' curves step. Observed times are never moved."""

from dataclasses import dataclass

import numpy as np

from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import distinct

EXACT_UP_TO, EXACT_UP_TO_RECORDS = 5_000, 10_000
AUTO_KNOTS = 256


@dataclass(frozen=True)
class Steps:
    """A curve steps at each of `at`, to the value that the model has at the matching time in `read`."""

    at: Array
    read: Array

    def read_by(self, times: Array) -> Array:
        """The time at which the model is read for the value that holds at each of `times`."""
        steps_passed = self.at.searchsorted(times, "right")
        return np.where(steps_passed > 0, self.read[steps_passed - 1], times)


@dataclass(frozen=True)
class Grid:
    knots: int | None
    """The number thinned to, or `None` for the exact grid."""
    steps: dict[str, Steps]
    """By role, if it is thinned."""
    lags: int | None
    """The number that a landmark model's own steps are thinned to."""


def grid_for(setting: str | int, rows: Rows) -> Grid:
    knots = _knot_count(setting, rows)
    lags = None if setting == "exact" else AUTO_KNOTS if setting == "auto" else int(setting)
    return Grid(knots, {} if knots is None else staggered(rows.time, knots), lags)


def thinned_lags(lags: Array, grid: Grid) -> Steps | None:
    """Steps for a landmark model, whose rows have these ascending times, if there are too many to keep."""
    if grid.lags is None or len(distinct(lags)) <= 2 * grid.lags:
        return None
    return staggered(lags, grid.lags)["failure"]


def thinned_censoring(exits: Array, knots: int) -> Steps:
    """Steps for G, from some ascending times at which rows leave. They are those times, if there are few enough."""
    times = distinct(exits)
    return staggered(exits, knots)["censoring"] if len(times) > 2 * knots else Steps(at=times, read=times)


def _knot_count(grid: str | int, rows: Rows) -> int | None:
    is_small = len(rows) <= EXACT_UP_TO and rows.changes <= EXACT_UP_TO_RECORDS
    if grid == "exact" or (grid == "auto" and is_small):
        return None
    knots = AUTO_KNOTS if grid == "auto" else int(grid)
    return knots if len(rows.distinct_times) > 2 * knots else None


def staggered(exits: Array, knots: int) -> dict[str, Steps]:
    """Thinned steps by role, for S and for G, from the ascending times at which rows leave.

    Follow-up is cut at 2 × `knots` marks. S steps at every other mark, and G at the marks between.
    Each steps to the value that its model has at the next mark, so it is too low for one cell and
    then too high for one, and the errors of first order cancel:

        mark       0    1    2    3    4
        S steps         •         •           to S(2), then S(4)
        G steps    •         •         •      to G(1), G(3), then G(5)
    """
    times = distinct(exits)

    # 1. Measure progress through follow-up. Cells shrink with the root of the risk set, since each
    #    late row carries more of the hazard.
    share_left = 1 - exits.searchsorted(times, "right") / len(exits)
    progress = 1 - np.sqrt(share_left)
    cell = progress[-2] / (2 * knots)

    # 2. A time that fills a whole cell is an anchor, as are the first and the last. Both curves keep
    #    their exact jumps there, for which the time just before it must be a mark too.
    is_anchor = np.diff(progress, prepend=0.0) >= cell
    is_anchor[[0, -1]] = True
    anchors = np.flatnonzero(is_anchor)
    quantiles = progress.searchsorted(cell * np.arange(1, 2 * knots))
    marks = distinct(np.sort(np.concatenate([quantiles, anchors, anchors[1:] - 1])))

    # 3. The marks alternate, starting afresh at each anchor.
    position = np.arange(len(marks))
    at_anchor = is_anchor[marks]
    latest_anchor = np.maximum.accumulate(np.where(at_anchor, position, 0))
    is_odd = (position - latest_anchor) % 2 == 1

    # 4. A step reads its model at the next mark, but never reads ahead into an anchor's jump.
    next_mark = np.append(marks[1:], marks[-1])
    next_is_anchor = np.append(at_anchor[1:], True)
    read_ahead = np.where(next_is_anchor, marks, next_mark)

    # 5. S steps at the odd marks and, exactly, at the anchors. G steps at the even ones, anchors included.
    failure_steps = is_odd | at_anchor
    failure_read = np.where(at_anchor, marks, read_ahead)
    return {
        "failure": Steps(at=times[marks[failure_steps]], read=times[failure_read[failure_steps]]),
        "censoring": Steps(at=times[marks[~is_odd]], read=times[read_ahead[~is_odd]]),
    }
