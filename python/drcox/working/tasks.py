"""A working (nuisance) model as the core is told to fit it: its learner, its rows and its columns."""

from dataclasses import dataclass, replace

import numpy as np

from drcox._errors import DataError
from drcox.learners.adapting.foreign import fitter_of
from drcox.learners.base import Fitter, Traits
from drcox.working.design import Training
from drcox.working.requests import Request


@dataclass(frozen=True, eq=False)
class Task:
    """It is the same for every split."""

    request: Request
    training: Training
    """The rows of all folds."""
    role: str
    name: str
    """As an error names it."""
    fitter: Fitter
    traits: Traits
    events: int
    events_per_column: float

    def as_kept(self) -> "Task":
        """With the fit. A model of discrete censoring times is then done with the rows that only got predictions."""
        return self if self.request.discrete_time is None else replace(self, training=self.training.used_rows())


def task_for(request: Request, training: Training) -> Task:
    fitter, sample = fitter_of(request.learner), training.sample
    name, traits = f"the {request.title} model {request.learner_name}", fitter.traits
    if sample.start is not None and not traits.takes_start:
        if training.episodes.start[training.episodes.first].any():
            raise DataError(f"{name} cannot be fitted to rows that enter late; {fitter.instead_with_start}")
        raise DataError(
            f"{name} cannot be fitted to start–stop rows, which covariates that change need; "
            f"{fitter.instead_with_start}. If censoring does not depend on the later values, "
            "you may instead name only baseline covariates in censoring_covariates"
        )
    events = round(np.count_nonzero(sample.event) / sample.replication)
    return Task(request, training, request.role, name, fitter, traits, events, events / (len(sample.names) or 1))
