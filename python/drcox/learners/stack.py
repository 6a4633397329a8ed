"""A convex mix of learners."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox._options import check_count, describe, one_line
from drcox._types import Array
from drcox.data.rows import by_appearance
from drcox.learners.base import (
    BuiltIn,
    Fitted,
    Sample,
    can_overfit,
    check_size,
    falls_back_on_kaplan_meier,
    fit_sample,
    is_native,
    is_smooth,
)
from drcox.learners.forest import ForestModel, SurvivalForest
from drcox.learners.loss import loss_bins, outcome_probabilities

# The weights are chosen on at most this many rows; the members are then fitted to all.
_MOST_ROWS_SCORED = 20_000
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True, repr=False)
class Stack(BuiltIn):
    """A weighted mean of several learners' curves.

    The weights minimize the log loss of out-of-sample curves within the training rows: out-of-bag
    curves for a forest, and `folds`-fold cross-validated ones for any other learner.
    """

    learners: Sequence[Any] = ("cox", "spline", "forest")
    folds: int = 3

    def __post_init__(self) -> None:
        from drcox.learners.shorthands import as_learner

        if not isinstance(self.learners, list | tuple) or not self.learners:
            raise DataError('Stack takes a list of learners, such as Stack(["cox", "forest"])')
        object.__setattr__(self, "learners", tuple(as_learner("learner", learner) for learner in self.learners))
        check_count("folds", self.folds, 2, 100)

    def __repr__(self) -> str:
        return f"Stack([{', '.join(map(one_line, self.learners))}], folds={self.folds})"

    def _is_native(self) -> bool:
        return all(map(is_native, self.learners))

    def _is_smooth(self, sample: Sample) -> bool:
        return all(is_smooth(learner, sample) for learner in self.learners)

    def _contains_kaplan_meier(self) -> bool:
        return any(map(falls_back_on_kaplan_meier, self.learners))

    def _can_overfit(self) -> bool:
        # The weights are chosen out of sample, so a wild member gets little.
        return len(self.learners) == 1 and can_overfit(self.learners[0])

    def _check_size(self, sample: Sample, models: int) -> None:
        for learner in self.learners:
            check_size(learner, sample, models)

    def _fit(self, sample: Sample) -> "StackModel":
        scored = sample.take(sample.thinned(_MOST_ROWS_SCORED))
        bins = loss_bins(sample.time[sample.event])
        slots, fold = bins.slots(scored.time, scored.event), self._split(scored)
        models: list[Fitted | None] = []
        probabilities = []
        for learner in self.learners:
            model = fit_sample(learner, sample) if isinstance(learner, SurvivalForest) else None
            if isinstance(model, ForestModel):
                curves = model._survival(scored.columns.T, bins.ends, scored.units)
            else:
                curves = np.ones((len(scored), len(bins)))
                for held_out in (fold == k for k in range(fold.max() + 1)):
                    inner = fit_sample(learner, scored.take(np.flatnonzero(~held_out)))
                    curves[held_out] = inner._survival(scored.columns.T[held_out], bins.ends, None)
            models.append(model)
            probabilities.append(outcome_probabilities(curves, slots))
        weights = _mixture_weights(np.array(probabilities), scored.unit_mean_weights())
        members = [
            (weight, model or fit_sample(learner, sample))
            for weight, model, learner in zip(weights, models, self.learners, strict=True)
            if weight > 0
        ]
        return StackModel(members, weights, [describe(learner) for learner in self.learners])

    def _split(self, sample: Sample) -> Array:
        """Folds of whole units, with the events dealt out evenly."""
        unit = by_appearance(sample.units)
        shuffled = np.random.default_rng(sample.seed).permutation(unit.max() + 1)
        has_event = np.bincount(unit, sample.event)[shuffled] > 0
        fold = np.empty(len(shuffled), np.int64)
        fold[shuffled[np.argsort(has_event, kind="stable")]] = np.arange(len(shuffled)) % self.folds
        return np.asarray(fold[unit])


def _mixture_weights(probabilities: Array, row_weights: Array) -> Array:
    """The convex weights that maximize the mean log of the mixed probabilities, a concave problem."""
    from scipy.optimize import minimize

    count, share = len(probabilities), row_weights / row_weights.sum()

    # Adding Σ w to the loss makes its minimum over w ≥ 0 sum to 1, so bounds are the only constraint.
    def loss(weights: Array) -> tuple[float, Array]:
        mixed = np.einsum("m,mi->i", weights, probabilities) + 1e-300
        return weights.sum() - np.sum(share * np.log(mixed)), 1 - np.einsum("mi,i->m", probabilities, share / mixed)

    options = {"ftol": 1e-14, "gtol": 1e-9}
    start, bounds = np.full(count, 1 / count), [(1e-9, None)] * count
    weights = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    weights[weights < _NEGLIGIBLE * weights.max()] = 0.0
    return np.asarray(weights / weights.sum())


class StackModel(Fitted):
    """A fitted stack."""

    def __init__(self, members: list[tuple[float, Fitted]], weights: Array, names: list[str]) -> None:
        self._members, self._weights, self._names = members, weights, names
        steps = [model._step_times for _, model in members if model._step_times is not None]
        if len(steps) == len(members):
            self._step_times = np.unique(np.concatenate(steps))

    @property
    def weights(self) -> pd.Series:
        """Each learner's weight."""
        return pd.Series(self._weights, pd.Index(self._names, name="learner"), name="weight", copy=True)

    def _survival(self, X: Array, times: Array, units: Array | None) -> Array:
        mixed = np.zeros((len(X), len(times)))
        for weight, model in self._members:
            curves = model._survival(X, times, units)
            mixed += np.multiply(curves, weight, out=curves)
        return np.minimum(mixed, 1.0, out=mixed)
