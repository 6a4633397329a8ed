"""Fitting a working model to the rows outside each fold."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from drcox._errors import DataError
from drcox._runtime import in_threads, with_progress
from drcox._types import Array
from drcox.learners.adapting.foreign import fitter_of
from drcox.learners.base import Fitted, Fitter, FoldFits, FoldRunner, Proportional, ProportionalHazards
from drcox.learners.inputs.sample import Sample
from drcox.learners.yes_or_no.binary import ONE_TIME
from drcox.working.curves import Source
from drcox.working.design import Design, Training
from drcox.working.folds import Split
from drcox.working.grid import Steps
from drcox.working.requests import Request
from drcox.working.working_model import WorkingModel, blamed_on, risks

T = TypeVar("T")

# Up to here, a learner that is instant is not worth a thread.
_FEW_ROWS = 20_000


class CrossFitted(NamedTuple):
    source: Source
    models: dict[str, WorkingModel]
    """By the request's title."""


class _Runner(FoldRunner):
    def __init__(self, fitter: Fitter, sample: Sample, split: Split, role: str, name: str, progress: Any) -> None:
        self.sample, self.fold, self.count = sample, split.fold, split.count
        self._split, self._role, self._name, self._progress = split, role, name, progress
        self._is_threaded = fitter.traits.native and not (fitter.traits.instant and len(sample) < _FEW_ROWS)

    def in_fold(self, fold: int, work: Callable[[], T]) -> T:
        with blamed_on(self._name, self._split.names[fold]):
            return work()

    def on_training_rows(self, work: Callable[[Sample], T]) -> list[T]:
        def outside(fold: int, seed: int) -> T:
            training = np.flatnonzero(self._split.training(fold) & (self.sample.time >= 0))
            return self.in_fold(fold, lambda: work(self.sample.take(training, seed)))

        jobs = [partial(outside, fold, seed) for fold, seed in enumerate(self._split.seeds_for(self._role))]
        done = in_threads(jobs) if self._is_threaded else (job() for job in jobs)
        return list(with_progress(done, self.count, f"{self._role} model", self._progress))


def _steps_of(model: Fitted, all_times: Array) -> Steps:
    times = all_times if model.step_times is None else model.step_times
    return Steps(at=times, read=times)


def _side_by_side(
    models: list[Fitted], design: Design, split: Split, thinned: Steps | None, all_times: Array
) -> Proportional | None:
    """`None` unless every fold's model is proportional. Only the times that will be read are kept."""
    proportional = [model for model in models if isinstance(model, ProportionalHazards)]
    if len(proportional) < len(models):
        return None
    read = [(thinned or _steps_of(model, all_times)).read for model in models]
    times = np.unique(np.concatenate(read))
    baselines = np.array([model.cumulative_hazard(times) for model in proportional])
    return Proportional(times, baselines, risks(proportional, design, split, np.arange(len(split.fold)), None))


def cross_fit(
    request: Request, training: Training, split: Split, thinned: Steps | None, all_times: Array, progress: Any
) -> WorkingModel:
    """The model fitted outside each fold; with one fold, on all rows.

    Unless its steps are `thinned`, they are the model's own or, for a smooth model, `all_times`.
    """
    fitter = fitter_of(request.learner)
    sample = training.sample
    name = f"the {request.title} model {request.learner_name}"
    if sample.start is not None and not fitter.traits.takes_start:
        if training.episodes.start[training.episodes.first].any():
            raise DataError(f"{name} cannot be fitted to rows that enter late; {fitter.instead_with_start}")
        raise DataError(
            f"{name} cannot be fitted to start–stop rows, which covariates that change need; "
            f"{fitter.instead_with_start}. If censoring does not depend on the later values, "
            "you may instead name only baseline covariates in censoring_covariates"
        )
    split = split.take(training.subject)
    with blamed_on(name, "1 or later"):
        fits = fitter.fit_folds_at_once(sample, split.fold, split.count) if split.count > 1 else None
    if fits is None:
        models = fitter.fit_folds(_Runner(fitter, sample, split, request.role, name, progress))
        fits = FoldFits(models, _side_by_side(models, training.design, split, thinned, all_times))

    if fits.proportional is None:
        grids = [thinned or _steps_of(model, all_times) for model in fits.models]
    else:
        grids = [thinned or Steps(at=fits.proportional.times, read=fits.proportional.times)] * split.count
    about = (request.role, request.group, request.moment, name, request.learner, fitter.traits)
    return WorkingModel(*about, training, split, fits, grids)


def chances_of_no(request: Request, training: Training, split: Split, progress: Any) -> tuple[WorkingModel, Array]:
    """A binary learner's model, and each episode's out-of-fold chance of having no event."""
    one_time = np.array([ONE_TIME])
    model = cross_fit(request, training, split, None, one_time, progress)
    chances = np.empty(len(training.sample))
    for fold, own in enumerate(model.split.members):
        chances[own] = model.predict(fold, own, one_time)[:, 0] if len(own) else 0
    # Only the diagnostics will look at the model again.
    used = training.used_rows()
    kept = replace(model, training=used, split=split.take(used.subject))
    return kept, chances[training.row_of_episode]
