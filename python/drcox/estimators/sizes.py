"""Refusing, before anything is fitted, what would later be too large."""

import numpy as np

from drcox import _core
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes, distinct
from drcox.learners.adapting.foreign import fitter_of
from drcox.working.design import Design, episode_training
from drcox.working.problem import Grid, check_size_of_sums
from drcox.working.requests import Request


def _events(rows: Rows, request: Request) -> Array:
    return rows.failed_of(request.cause) if request.role == "failure" else rows.censored


def _fewest_knots(rows: Rows, request: Request, grid: Grid) -> int:
    if grid.knots is not None:
        failure, censoring = _core.staggered(rows.time, grid.knots)
        return len((failure if request.role == "failure" else censoring)[0])
    no_columns, everyone = Design(np.empty((0, len(rows))), (), np.empty((0, 1))), Episodes.whole(rows.start)
    sample = episode_training(rows, no_columns, everyone, rows.time, _events(rows, request), {}, rows.entry).sample
    if fitter_of(request.learner).is_smooth(sample):
        return len(rows.distinct_times)
    return len(distinct(sample.time[sample.event]))


def check_sizes(rows: Rows, requests: list[Request], grid: Grid, models: int) -> None:
    """Each request will keep `models` models, and the steps of the first will be the knots of the sweep."""
    for request in requests:
        fitter = fitter_of(request.learner)
        if fitter.traits.can_be_large:
            fitter.check_size(len(rows), rows.time[_events(rows, request)], models)
    if requests and (rows.stratum_count > 1 or rows.linear_terms is not None):
        check_size_of_sums(rows, _fewest_knots(rows, requests[0], grid))
