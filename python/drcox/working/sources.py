"""From requests to fitted models, and the curves that the sweep reads from them."""

from typing import Any, NamedTuple

from drcox.data.episodes import Episodes
from drcox.data.reasons import OTHER
from drcox.data.rows import Rows, distinct
from drcox.learners.foreign import fitter_of
from drcox.working.censoring_product import CensoringProduct, GroupModel
from drcox.working.censoring_rows import arms_with, group_training
from drcox.working.cross_fitting import cross_fit
from drcox.working.curves import Source
from drcox.working.design import Design, design_for, episode_training
from drcox.working.folds import Split
from drcox.working.grid import Grid, Steps, thinned_lags
from drcox.working.landmarks import LandmarkCurves, landmark_training
from drcox.working.requests import CensoringRequest, Request
from drcox.working.working_model import WorkingModel


class CrossFitted(NamedTuple):
    source: Source
    models: dict[str, WorkingModel]
    """By the request's title."""


def _design(rows: Rows, request: Request) -> Design:
    return design_for(rows, request.role, request.covariates, fitter_of(request.learner).traits)


def fit_failure(rows: Rows, request: Request, split: Split, grid: Grid, progress: Any) -> CrossFitted:
    design = _design(rows, request)
    if not design.varies(rows):
        whole = Episodes.whole(rows.start)
        training = episode_training(rows, design, whole, rows.time, rows.failed_of(request.cause), {}, rows.entry)
        model = cross_fit(request, training, split, grid.steps.get("failure"), rows.distinct_times, progress)
        return CrossFitted(model, {request.title: model})
    training = landmark_training(rows, design, request.cause)
    lags = training.sample.time
    model = cross_fit(request, training, split, thinned_lags(lags, grid), distinct(lags), progress)
    failure_times = distinct(rows.time[rows.failed_of(request.cause)])
    knots = grid.steps.get("failure") or Steps(at=failure_times, read=failure_times)
    return CrossFitted(LandmarkCurves(model, training.episodes, training.row_of_episode, knots), {request.title: model})


def fit_censoring(rows: Rows, wanted: CensoringRequest, split: Split, grid: Grid, progress: Any) -> CrossFitted:
    modelled, models, thinned = [], {}, grid.steps.get("censoring")
    for request in wanted.modelled:
        group = request.group or OTHER
        # A model that serves all censorings is fitted to every arm.
        arms = arms_with(rows, wanted.groups.censored_by(group)) | (request.group is None)
        training = group_training(rows, _design(rows, request), wanted.groups, group, arms)
        models[request.title] = model = cross_fit(request, training, split, thinned, rows.distinct_times, progress)
        modelled.append(GroupModel(group, model, training.episodes, training.row_of_episode, arms))
    return CrossFitted(CensoringProduct(rows, wanted.groups, split, modelled, wanted.pooled, thinned), models)
