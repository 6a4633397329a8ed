"""A convex mix of learners, and the shorthands that stand for one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox._options import check_choice, check_count, describe, one_line
from drcox._types import Array
from drcox.data.rows import by_appearance
from drcox.learners.base import BuiltIn, Fitted, Fitter, Traits
from drcox.learners.cox import Cox
from drcox.learners.foreign import fitter_of
from drcox.learners.forest import SurvivalForest
from drcox.learners.hazard_table import HazardTable, Windows
from drcox.learners.loss import PoissonScorer, PoissonTerms, loss_bins, outcome_probabilities
from drcox.learners.sample import Sample
from drcox.learners.shorthands import SINGLE_LEARNERS, adapted
from drcox.learners.spline import SplineHazard

SHORTHANDS = (*SINGLE_LEARNERS, "stack")

# The weights are chosen on at most this many rows; the members are then fitted to all.
_MOST_ROWS_SCORED = 20_000
_NEGLIGIBLE = 1e-3


def as_learner(setting: str, given: Any) -> Any:
    """A shorthand's learner, an adapter around another library's object, or the user's own learner."""
    if not isinstance(given, str):
        return adapted(setting, given)
    check_choice(setting, given, ["auto", *SHORTHANDS])
    if given == "auto":
        # Each model has a different flexible learner beside Cox, so that the two rarely fail together. The spline
        # extrapolates failure into regions that censoring has emptied; the forest follows abrupt censoring.
        flexible = SurvivalForest(trees=100) if setting == "censoring" else SplineHazard(patience=4, clock="events")
        return Stack([Cox(), flexible], folds=2)
    return Stack() if given == "stack" else SINGLE_LEARNERS[given]()


@dataclass(frozen=True, repr=False)
class Stack(BuiltIn):
    """A weighted mean of several learners' curves.

    The weights minimize the log loss of out-of-sample curves within the training rows: out-of-bag
    curves for a forest, and `folds`-fold cross-validated ones for any other learner. With `start`, it is
    the learners' hazards that are averaged.
    """

    learners: Sequence[Any] = ("cox", "spline", "forest")
    folds: int = 3

    def __post_init__(self) -> None:
        if not isinstance(self.learners, list | tuple) or not self.learners:
            raise DataError('Stack takes a list of learners, such as Stack(["cox", "forest"])')
        object.__setattr__(self, "learners", tuple(as_learner("learner", learner) for learner in self.learners))
        check_count("folds", self.folds, 2, 100)

    def __repr__(self) -> str:
        return f"Stack([{', '.join(map(one_line, self.learners))}], folds={self.folds})"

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

    def _fit(self, sample: Sample) -> "StackModel":
        if sample.start is None:
            return StackModel(*self._members(sample))
        lowest, highest = _usual_range(sample)
        tamed = replace(sample, columns=sample.columns.clip(lowest[:, None], highest[:, None]))
        return HazardStackModel(*self._members(tamed), (lowest, highest))

    def _members(self, sample: Sample) -> tuple[list[tuple[float, Fitted]], Array, list[str]]:
        """The fitted models that have a weight, and every learner's weight and name."""
        fitters = self._fitters
        chosen = sample.thinned(_MOST_ROWS_SCORED)
        scored = sample.take(chosen)
        bins = loss_bins(sample.time[sample.event])
        scorer = None if sample.start is None else PoissonScorer(sample, chosen)
        times = bins.ends if scorer is None else scorer.times
        fold = self._split(scored)

        models: dict[int, Fitted] = {}
        curves = []
        for member, fitter in enumerate(fitters):
            if fitter.traits.has_out_of_bag:
                models[member] = fitter.fit_sample(sample)
                curves.append(models[member].curves(scored.columns.T, times, scored.units))
            else:
                curves.append(_cross_validated(fitter, scored, fold, times))

        if scorer is None:
            outcomes = bins.outcomes(scored.time, scored.event)
            probabilities = np.array([outcome_probabilities(each, outcomes) for each in curves])
            weights = _mixture_weights(probabilities, scored.unit_mean_weights(), np.ones(len(curves)))
        else:
            weights = _hazard_weights([scorer.terms(each) for each in curves], scored)
        used = np.flatnonzero(weights > 0).tolist()
        members = [(weights[member], models.get(member) or fitters[member].fit_sample(sample)) for member in used]
        return members, weights, [describe(learner) for learner in self.learners]

    def _split(self, sample: Sample) -> Array:
        """Folds of whole units, with the events dealt out evenly."""
        unit = by_appearance(sample.units)
        shuffled = np.random.default_rng(sample.seed).permutation(unit.max() + 1)
        has_event = np.bincount(unit, sample.event)[shuffled] > 0
        fold = np.empty(len(shuffled), np.int64)
        fold[shuffled[np.argsort(has_event, kind="stable")]] = np.arange(len(shuffled)) % self.folds
        return np.asarray(fold[unit])


def _usual_range(sample: Sample) -> tuple[Array, Array]:
    """The 1st and 99th percentile of each column; for the arm, indicators and rare counts, the whole range."""
    least, most = sample.columns.min(axis=1), sample.columns.max(axis=1)
    is_whole = np.all((sample.columns == least[:, None]) | (sample.columns == most[:, None]), axis=1)
    is_whole[: sample.arm_columns] = True
    low, high = np.quantile(sample.columns, [0.01, 0.99], axis=1, method="nearest")
    is_whole |= low == high
    return np.where(is_whole, least, low), np.where(is_whole, most, high)


def _cross_validated(fitter: Fitter, sample: Sample, fold: Array, times: Array) -> Array:
    curves = np.ones((len(sample), len(times)))
    for k in range(fold.max() + 1):
        held_out = fold == k
        model = fitter.fit_sample(sample.take(np.flatnonzero(~held_out)))
        curves[held_out] = model.curves(sample.columns.T[held_out], times)
    return curves


def _hazard_weights(terms: list[PoissonTerms], scored: Sample) -> Array:
    """The Poisson loss is that of a mixture over the events, in which a learner costs the events that it expects."""
    weights = scored.unit_mean_weights()
    if not scored.event.any():
        return np.full(len(terms), 1 / len(terms))
    expected = np.array([np.sum(weights * each.expected) for each in terms]) / weights[scored.event].sum()
    at_events = np.array([each.at_event[scored.event] for each in terms])
    return _mixture_weights(at_events, weights[scored.event], expected + _NEGLIGIBLE)


def _mixture_weights(probabilities: Array, row_weights: Array, costs: Array) -> Array:
    """The weights that minimize Σ w × cost less the mean log of the mixed probabilities, scaled to sum to 1."""
    from scipy.optimize import minimize

    count = len(probabilities)
    share = row_weights / row_weights.sum()

    # The problem is convex. With costs of 1 its minimum over w ≥ 0 sums to 1, so bounds are the only constraint.
    def loss(weights: Array) -> tuple[float, Array]:
        mixed = np.einsum("m,mi->i", weights, probabilities) + 1e-300
        value = np.sum(weights * costs) - np.sum(share * np.log(mixed))
        gradient = costs - np.einsum("mi,i->m", probabilities, share / mixed)
        return value, gradient

    start = np.full(count, 1 / count)
    options = {"ftol": 1e-14, "gtol": 1e-9}
    weights = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=[(1e-9, None)] * count, options=options).x
    weights[weights < _NEGLIGIBLE * weights.max()] = 0.0
    return np.asarray(weights / weights.sum())


class StackModel(Fitted):
    """A fitted stack."""

    def __init__(self, members: list[tuple[float, Fitted]], weights: Array, names: list[str]) -> None:
        self._members = members
        self._weights = weights
        self._names = names
        steps = [model.step_times for _, model in members if model.step_times is not None]
        if len(steps) == len(members):
            self.step_times = np.unique(np.concatenate(steps))

    @property
    def weights(self) -> pd.Series:
        """Each learner's weight."""
        return pd.Series(self._weights, pd.Index(self._names, name="learner"), name="weight", copy=True)

    def curves(self, X: Array, times: Array, units: Array | None = None) -> Array:
        mixed = np.zeros((len(X), len(times)))
        for weight, model in self._members:
            curves = model.curves(X, times, units)
            mixed += np.multiply(curves, weight, out=curves)
        return np.minimum(mixed, 1.0, out=mixed)


class HazardStackModel(StackModel):
    """A stack fitted to rows with a start. A mean of curves would not be the mean over a later span too.

    One wild member can swamp a mean of hazards, as a Cox model does at a far outlier of a laboratory
    value. So the members see each column cut to its usual range.
    """

    def __init__(
        self, members: list[tuple[float, Fitted]], weights: Array, names: list[str], usual: tuple[Array, Array]
    ) -> None:
        super().__init__(members, weights, names)
        self._range = usual

    def curves(self, X: Array, times: Array, units: Array | None = None) -> Array:
        mixed = np.ones((len(X), len(times)))
        for weight, model in self._members:
            mixed *= model.curves(X.clip(*self._range), times, units) ** weight
        return mixed

    def add_hazards(self, X: Array, windows: Windows, table: HazardTable, units: Array | None = None) -> None:
        for weight, model in self._members:
            model.add_hazards(X.clip(*self._range), windows, table.weighted(weight), units)
