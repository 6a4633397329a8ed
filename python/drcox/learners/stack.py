"""A convex mix of learners, and the shorthands that stand for one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from drcox import _core
from drcox._errors import DataError
from drcox._options import check_choice, describe, one_line, settle_count
from drcox._types import Array
from drcox.learners.adapting.foreign import fitter_of
from drcox.learners.base import BuiltIn, Fitted, Fitter, LearnerLike, Traits
from drcox.learners.cox import Cox
from drcox.learners.forest import SurvivalForest
from drcox.learners.sample import Sample
from drcox.learners.shorthands import SINGLE_LEARNERS, adapted
from drcox.learners.spline import SplineHazard

SHORTHANDS = (*SINGLE_LEARNERS, "stack")
SHARED = "shared"
DEFAULT_FOREST = SurvivalForest(trees=50)


def as_learner(setting: str, given: Any) -> Any:
    """A shorthand's learner, an adapter around another library's object, or the user's own learner."""
    if not isinstance(given, str):
        return adapted(setting, given)
    check_choice(setting, given, ["auto", *SHORTHANDS])
    if given == "auto":
        # Each model has a different flexible learner beside Cox, so that the two rarely fail together. The spline
        # extrapolates failure into regions that censoring has emptied; the forest follows abrupt censoring.
        flexible = DEFAULT_FOREST if setting == "censoring" else SplineHazard(patience=4, clock="events")
        return Stack([Cox(), flexible], folds=SHARED)
    return Stack() if given == "stack" else SINGLE_LEARNERS[given]()


class StackModel(Fitted):
    """A fitted stack."""

    def __init__(self, model: _core.Model, fitter: Any, sample: Sample) -> None:
        super().__init__(model, fitter, sample)
        self._names = [describe(learner) for learner in fitter.learners]

    @property
    def weights(self) -> pd.Series:
        """Each learner's weight."""
        return pd.Series(self._model.weights, pd.Index(self._names, name="learner"), name="weight")


@dataclass(frozen=True, repr=False)
class Stack(BuiltIn):
    """A super learner: a weighted mean of several learners' curves. Its shorthand is "stack".

    The convex weights minimize the out-of-sample log loss, on at most 20,000 of the training rows; a forest is
    scored out of bag. The fitted model has `weights`. With `start`, it mixes hazards by the Poisson loss, and each
    learner sees the columns cut to their 1st and 99th percentiles, since one wild member could swamp that mean.

    Parameters
    ----------
    learners : list of str or learners, default ("cox", "spline", "forest")
        The candidates.
    folds : int or "shared", default 3
        A count cross-validates within each training set. "shared" scores the curves that cross-fitting gives the other
        folds anyway, so each learner is fitted once a fold. A fold's own outcomes are never scored for its weights,
        though they helped to train the models that are. With under three folds to share, two inner folds stand in.

    Examples
    --------
    >>> import drcox
    >>> frame = drcox.simulation.paper_trial(300).to_frame()
    >>> model = drcox.learners.Stack(["cox", "spline"]).fit(frame["time"], frame["event"], frame[["arm", "z1"]])
    >>> model.predict_survival([[1, 0.5]], [0.2, 0.4]).shape
    (1, 2)
    """

    learners: Sequence[LearnerLike] = ("cox", "spline", "forest")
    folds: int | str = 3

    kind = "stack"
    model_type = StackModel

    def __post_init__(self) -> None:
        if not isinstance(self.learners, list | tuple) or not self.learners:
            raise DataError('Stack takes a list of learners, such as Stack(["cox", "forest"])')
        object.__setattr__(self, "learners", tuple(as_learner("learner", learner) for learner in self.learners))
        if isinstance(self.folds, str):
            check_choice("folds", self.folds, [SHARED])
        else:
            settle_count(self, "folds", 2, 100)

    def __repr__(self) -> str:
        folds = repr(SHARED) if self.folds == SHARED else self.folds
        return f"Stack([{', '.join(map(one_line, self.learners))}], folds={folds})"

    @property
    def fitters(self) -> list[Fitter]:
        return [fitter_of(learner) for learner in self.learners]

    @property
    def traits(self) -> Traits:
        members = [fitter.traits for fitter in self.fitters]
        return Traits(
            native=all(member.native for member in members),
            needs_arms=any(member.needs_arms for member in members),
            takes_start=all(member.takes_start for member in members),
            contains_kaplan_meier=any(member.contains_kaplan_meier for member in members),
            can_be_large=any(member.can_be_large for member in members),
            # The weights are chosen out of sample, so a wild member gets little.
            can_overfit=len(members) == 1 and members[0].can_overfit,
        )

    def is_smooth(self, sample: Sample) -> bool:
        return all(fitter.is_smooth(sample) for fitter in self.fitters)

    def check_size(self, rows: int, event_times: Array, models: int) -> None:
        for fitter in self.fitters:
            fitter.check_size(rows, event_times, models)
