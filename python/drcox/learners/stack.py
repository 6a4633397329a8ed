"""A convex mix of learners, and the shorthands that stand for one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from drcox._errors import DataError
from drcox._options import check_choice, describe, one_line, settle_count
from drcox._types import Array
from drcox.data.analysed.rows import by_appearance
from drcox.learners.adapting.foreign import fitter_of
from drcox.learners.base import BuiltIn, Fitted, Fitter, FoldRunner, Traits
from drcox.learners.cox import Cox
from drcox.learners.forest import SurvivalForest
from drcox.learners.inputs.sample import Sample
from drcox.learners.shorthands import SINGLE_LEARNERS, adapted
from drcox.learners.spline import SplineHazard
from drcox.learners.stacking.stack_models import StackModel, UsualRange, stack_model, tamed
from drcox.learners.stacking.stack_weights import Contest

SHORTHANDS = (*SINGLE_LEARNERS, "stack")
SHARED = "shared"
DEFAULT_FOREST = SurvivalForest(trees=50)
_FOLDS_IF_NONE_TO_SHARE = 2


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


class _Members(NamedTuple):
    """The models fitted outside one fold, before they have weights."""

    models: dict[int, Fitted]
    usual: UsualRange | None


@dataclass(frozen=True, repr=False)
class Stack(BuiltIn):
    """A weighted mean of several learners' curves.

    The weights minimize the log loss of out-of-sample curves within the training rows: out-of-bag
    curves for a forest, and `folds`-fold cross-validated ones for any other learner. With `folds="shared"`
    they are the curves that cross-fitting gives those rows anyway, so that each learner is fitted once a fold.
    With `start`, it is the learners' hazards that are averaged.
    """

    learners: Sequence[Any] = ("cox", "spline", "forest")
    folds: int | str = 3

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
    def _fitters(self) -> list[Fitter]:
        return [fitter_of(learner) for learner in self.learners]

    @property
    def traits(self) -> Traits:
        members = [fitter.traits for fitter in self._fitters]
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
        return all(fitter.is_smooth(sample) for fitter in self._fitters)

    def check_size(self, sample: Sample, models: int) -> None:
        for fitter in self._fitters:
            fitter.check_size(sample, models)

    @property
    def _names(self) -> list[str]:
        return [describe(learner) for learner in self.learners]

    def _fit(self, sample: Sample) -> StackModel:
        sample, usual = _for_members(sample)
        contest, fitters = Contest(sample), self._fitters
        scored = contest.rows
        fold = _inner_folds(scored, _FOLDS_IF_NONE_TO_SHARE if isinstance(self.folds, str) else self.folds)
        models: dict[int, Fitted] = {}
        for place, fitter in enumerate(fitters):
            if fitter.traits.has_out_of_bag:
                models[place] = fitter.fit_sample(sample)
                contest.enter(models[place].curves(scored.columns.T, contest.times, scored.units))
            else:
                contest.enter(_cross_validated(fitter, scored, fold, contest.times))

        weights = contest.weights()
        for place in np.flatnonzero(weights > 0).tolist():
            models[place] = models.get(place) or fitters[place].fit_sample(sample)
        return stack_model(models, weights, self._names, usual)

    def fit_folds(self, runner: FoldRunner) -> list[Fitted]:
        """A fold's weights come from the other folds' rows, so that none of its own outcomes is scored."""
        used = np.flatnonzero(runner.sample.time >= 0)
        if self.folds != SHARED or runner.count < 3 or not runner.sample.event[used].any():
            return super().fit_folds(runner)
        by_fold = runner.on_training_rows(self._fit_members)
        contest = Contest(runner.sample if len(used) == len(runner.sample) else runner.sample.take(used))
        fold = runner.fold[used[contest.chosen]]
        held_out = [np.flatnonzero(fold == k) for k in range(runner.count)]
        curves = np.empty((len(self.learners), len(fold), len(contest.times)))
        for k, (members, rows) in enumerate(zip(by_fold, held_out, strict=True)):
            X = tamed(contest.rows.columns.T[rows], members.usual)
            for place, model in members.models.items() if len(rows) else ():
                curves[place, rows] = runner.in_fold(k, partial(model.curves, X, contest.times))
        for each in curves:
            contest.enter(each)
        names = self._names
        return [
            stack_model(each.models, contest.weights(fold != k), names, each.usual) for k, each in enumerate(by_fold)
        ]

    def _fit_members(self, sample: Sample) -> _Members:
        sample, usual = _for_members(sample)
        return _Members({place: fitter.fit_sample(sample) for place, fitter in enumerate(self._fitters)}, usual)


def _for_members(sample: Sample) -> tuple[Sample, UsualRange | None]:
    if sample.start is None:
        return sample, None
    usual = UsualRange.of(sample)
    return replace(sample, columns=sample.columns.clip(usual.lowest[:, None], usual.highest[:, None])), usual


def _inner_folds(sample: Sample, count: int) -> Array:
    """Folds of whole units, with the events dealt out evenly."""
    unit = by_appearance(sample.units)
    shuffled = np.random.default_rng(sample.seed).permutation(unit.max() + 1)
    has_event = np.bincount(unit, sample.event)[shuffled] > 0
    fold = np.empty(len(shuffled), np.int64)
    fold[shuffled[np.argsort(has_event, kind="stable")]] = np.arange(len(shuffled)) % count
    return np.asarray(fold[unit])


def _cross_validated(fitter: Fitter, sample: Sample, fold: Array, times: Array) -> Array:
    curves = np.ones((len(sample), len(times)))
    for k in range(fold.max() + 1):
        held_out = fold == k
        model = fitter.fit_sample(sample.take(np.flatnonzero(~held_out)))
        curves[held_out] = model.curves(sample.columns.T[held_out], times)
    return curves
