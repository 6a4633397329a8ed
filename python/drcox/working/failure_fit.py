"""From a request to a fitted failure model, and the curves that the sweep reads from it."""

from functools import partial
from typing import Any

from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes, distinct
from drcox.working.cross_fitting import CrossFitted, cross_fit
from drcox.working.design import Design, Training, episode_training
from drcox.working.folds import Split
from drcox.working.grid import Grid, Steps, thinned_lags
from drcox.working.landmarks import LandmarkCurves, landmark_training
from drcox.working.requests import Request
from drcox.working.screening import design_with_memory


def _failure_training(rows: Rows, cause: int, design: Design) -> Training:
    if design.varies(rows):
        return landmark_training(rows, design, cause)
    return episode_training(rows, design, Episodes.whole(rows.start), rows.time, rows.failed_of(cause), {}, rows.entry)


def fit_failure(rows: Rows, request: Request, split: Split, grid: Grid, progress: Any) -> CrossFitted:
    # The causes' models must have the same episodes, and so have the same memory.
    by_cause = [partial(_failure_training, rows, cause) for cause in range(rows.cause_count)]
    design = design_with_memory(rows, request, *by_cause)
    training = by_cause[request.cause](design)
    if not design.varies(rows):
        model = cross_fit(request, training, split, grid.steps.get("failure"), rows.distinct_times, progress)
        return CrossFitted(model, {request.title: model})
    lags = training.sample.time[training.sample.time >= 0]
    model = cross_fit(request, training, split, thinned_lags(lags, grid), distinct(lags), progress)
    failure_times = distinct(rows.time[rows.failed_of(request.cause)])
    knots = grid.steps.get("failure") or Steps(at=failure_times, read=failure_times)
    return CrossFitted(LandmarkCurves(model, training.episodes, knots), {request.title: model})
