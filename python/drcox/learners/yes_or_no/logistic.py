"""Logistic regression, for propensities and for the chance of being censored at a moment."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drcox import _core
from drcox._types import Array
from drcox.learners.base import BuiltIn, Fitted, Traits
from drcox.learners.inputs.sample import Sample, Scaling

# This ridge is too weak to matter, except that it keeps collinear or separating columns finite.
_WEAK_RIDGE = 1e-4
_MOST_STEPS = 200


def for_several_arms() -> Any:
    from sklearn.linear_model import LogisticRegression

    return LogisticRegression(C=1 / _WEAK_RIDGE, solver="newton-cg", tol=1e-9, max_iter=500)


def chances(X: Array, beta: Array) -> Array:
    """`beta` begins with the intercept."""
    return np.asarray(0.5 + 0.5 * np.tanh((beta[0] + np.einsum("ij,j->i", X, beta[1:])) / 2))


def coefficients(X: Array, outcome: Array, weights: Array, penalty: float = _WEAK_RIDGE) -> Array:
    """By Newton's method. scikit-learn's checks would take half of a whole fit."""
    with_intercept = np.column_stack([np.ones(len(X)), X])
    weights = weights / weights.mean()
    ridge = np.append(1e-12, np.full(X.shape[1], penalty))

    def loss(beta: Array) -> float:
        log_odds = np.einsum("ij,j->i", with_intercept, beta)
        return float(np.sum(weights * np.logaddexp(0, np.where(outcome, -log_odds, log_odds))) + ridge @ beta**2 / 2)

    beta = np.zeros(len(ridge))
    for _ in range(_MOST_STEPS):
        chance = chances(X, beta)
        score = np.einsum("ij,i->j", with_intercept, weights * (outcome - chance)) - ridge * beta
        scaled = np.ascontiguousarray(with_intercept * np.sqrt(weights * chance * (1 - chance))[:, None])
        information = _core.outer_sum(scaled) + np.diag(ridge)
        step = np.linalg.solve(information, score)
        gain = score @ step
        # Only a long step can overshoot.
        while score @ step > 1 and np.abs(step).max() > 1 and loss(beta + step) > loss(beta):
            step /= 2
        beta += step
        if gain < 1e-14:
            break
    return beta


@dataclass(frozen=True, repr=False)
class Logistic(BuiltIn):
    """A learner for rows that all have one time. `ridge` is on the standardized columns."""

    ridge: float = _WEAK_RIDGE

    @property
    def traits(self) -> Traits:
        return Traits(contains_kaplan_meier=True, takes_start=False)

    def _fit(self, sample: Sample) -> "LogisticModel":
        return LogisticModel(sample, self.ridge)


class LogisticModel(Fitted):
    step_times: Array

    def __init__(self, sample: Sample, ridge: float) -> None:
        self.step_times = sample.time[:1]
        self._scaling, columns = Scaling.of(sample.columns)
        self._beta = coefficients(columns.T, sample.event, sample.unit_mean_weights(), ridge)

    def curves(self, X: Array, times: Array, units: Array | None = None) -> Array:
        staying = chances(self._scaling.apply(X), -self._beta)
        return np.where(times >= self.step_times[0], staying[:, None], 1.0)
