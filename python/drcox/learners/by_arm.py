"""One model an arm."""

from __future__ import annotations

from dataclasses import dataclass, replace

from drcox._options import one_line
from drcox._types import Array
from drcox.learners.adapting.foreign import fitter_of
from drcox.learners.base import BuiltIn, Fitter, LearnerLike, Traits
from drcox.learners.sample import Sample
from drcox.learners.stack import as_learner


@dataclass(frozen=True, repr=False)
class ByArm(BuiltIn):
    """A learner fitted to each arm on its own, so that every effect may differ between the arms.

    The learner sees the columns after the arm's. Used on its own, `ByArm` takes the first column of `X` as the arm.

    Parameters
    ----------
    learner : str or learner
        What is fitted in each arm.
    """

    learner: LearnerLike

    kind = "by arm"

    def __post_init__(self) -> None:
        object.__setattr__(self, "learner", as_learner("learner", self.learner))

    def __repr__(self) -> str:
        return f"ByArm({one_line(self.learner)})"

    @property
    def fitter(self) -> Fitter:
        return fitter_of(self.learner)

    @property
    def traits(self) -> Traits:
        return replace(self.fitter.traits, needs_arms=True)

    def is_smooth(self, sample: Sample) -> bool:
        return self.fitter.is_smooth(sample)

    def check_size(self, rows: int, event_times: Array, models: int) -> None:
        self.fitter.check_size(rows, event_times, models)
