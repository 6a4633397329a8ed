"""From requests to fitted models, and the curves that the sweep reads from them."""

from typing import Any, NamedTuple

from drcox.data.rows import Rows, distinct
from drcox.learners.foreign import fitter_of
from drcox.working.censoring_product import CensoringProduct, GroupModel
from drcox.working.censoring_rows import arms_with, group_training
from drcox.working.cross_fitting import cross_fit
from drcox.working.curves import Source
from drcox.working.design import Design, Training, design_for, sample_for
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


def _baseline(rows: Rows, request: Request, design: Design, split: Split, grid: Grid, progress: Any) -> CrossFitted:
    training = Training(design, sample_for(rows, request.role, design, request.cause))
    model = cross_fit(request, training, split, grid.steps.get(request.role), rows.distinct_times, progress)
    return CrossFitted(model, {request.title: model})


def fit_failure(rows: Rows, request: Request, split: Split, grid: Grid, progress: Any) -> CrossFitted:
    design = _design(rows, request)
    if not design.varies(rows):
        return _baseline(rows, request, design, split, grid, progress)
    training = landmark_training(rows, design, request.cause)
    assert training.episodes is not None and training.row_of_episode is not None
    lags = training.sample.time
    model = cross_fit(request, training, split, thinned_lags(lags, grid), distinct(lags), progress)
    failure_times = distinct(rows.time[rows.failed_of(request.cause)])
    knots = grid.steps.get("failure") or Steps(at=failure_times, read=failure_times)
    return CrossFitted(LandmarkCurves(model, training.episodes, training.row_of_episode, knots), {request.title: model})


def fit_censoring(rows: Rows, wanted: CensoringRequest, split: Split, grid: Grid, progress: Any) -> CrossFitted:
    if wanted.is_plain:
        return _baseline(rows, wanted.modelled[0], _design(rows, wanted.modelled[0]), split, grid, progress)
    modelled, models = [], {}
    for request in wanted.modelled:
        assert request.group is not None
        training = group_training(rows, _design(rows, request), wanted.groups, request.group)
        assert training.episodes is not None and training.row_of_episode is not None
        models[request.title] = model = cross_fit(request, training, split, None, rows.distinct_times, progress)
        occurs = arms_with(rows, wanted.groups.censored_by(request.group))
        modelled.append(GroupModel(request.group, model, training.episodes, training.row_of_episode, occurs))
    product = CensoringProduct(rows, wanted.groups, split, modelled, wanted.pooled, grid.steps.get("censoring"))
    return CrossFitted(product, models)
