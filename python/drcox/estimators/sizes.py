"""Refusing, before anything is fitted, what would later be too large."""

import numpy as np

from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes, distinct
from drcox.learners.adapting.foreign import fitter_of
from drcox.learners.inputs.sample import Sample
from drcox.working.design import Design, episode_training
from drcox.working.grid import Grid
from drcox.working.problem import check_size_of_sums
from drcox.working.requests import Request


def _outcomes_only(rows: Rows, request: Request) -> Sample:
    event = rows.failed_of(request.cause) if request.role == "failure" else rows.censored
    no_columns = Design(np.empty((0, len(rows))), (), np.empty((0, 1)))
    return episode_training(rows, no_columns, Episodes.whole(rows.start), rows.time, event, {}, rows.entry).sample


def _fewest_knots(rows: Rows, request: Request, grid: Grid) -> int:
    if grid.knots is not None:
        return len(grid.steps[request.role].at)
    sample = _outcomes_only(rows, request)
    if fitter_of(request.learner).is_smooth(sample):
        return len(rows.distinct_times)
    return len(distinct(sample.time[sample.event]))


def check_sizes(rows: Rows, requests: list[Request], grid: Grid, models: int) -> None:
    """Each request will keep `models` models, and the steps of the first will be the knots of the sweep."""
    for request in requests:
        fitter = fitter_of(request.learner)
        if fitter.traits.can_be_large:
            fitter.check_size(_outcomes_only(rows, request), models)
    if requests and (rows.stratum_count > 1 or rows.linear_terms is not None):
        check_size_of_sums(rows, _fewest_knots(rows, requests[0], grid))
