"""The propensity model "logistic"."""

from typing import Any

import numpy as np

from drcox import _core
from drcox._runtime import runtime
from drcox._types import Array

# The ridge is too weak to matter, except that it keeps collinear or separating columns finite.
_RIDGE = 1e-4
_MOST_STEPS = 200


def for_several_arms() -> Any:
    from sklearn.linear_model import LogisticRegression

    return LogisticRegression(C=1 / _RIDGE, solver="newton-cg", tol=1e-9, max_iter=500)


def _chances(log_odds: Array) -> Array:
    return np.asarray(0.5 + 0.5 * np.tanh(log_odds / 2))


def two_arm_chances(X: Array, is_second: Array, weights: Array, new_X: Array) -> Array:
    """The same model by Newton's method, as new rows × arms. scikit-learn's checks would take half of a whole fit."""
    X, new_X = (np.column_stack([np.ones(len(each)), each]) for each in (X, new_X))
    weights = weights / weights.mean()
    ridge = np.append(1e-12, np.full(X.shape[1] - 1, _RIDGE))

    def loss(beta: Array) -> float:
        log_odds = np.einsum("ij,j->i", X, beta)
        return float(np.sum(weights * np.logaddexp(0, np.where(is_second, -log_odds, log_odds))) + ridge @ beta**2 / 2)

    beta = np.zeros(X.shape[1])
    for _ in range(_MOST_STEPS):
        chance = _chances(np.einsum("ij,j->i", X, beta))
        score = np.einsum("ij,i->j", X, weights * (is_second - chance)) - ridge * beta
        scaled = np.ascontiguousarray(X * np.sqrt(weights * chance * (1 - chance))[:, None])
        information = _core.outer_sum(runtime(), scaled).reshape(len(beta), -1) + np.diag(ridge)
        step = np.linalg.solve(information, score)
        gain = score @ step
        # Only a long step can overshoot.
        while score @ step > 1 and np.abs(step).max() > 1 and loss(beta + step) > loss(beta):
            step /= 2
        beta += step
        if gain < 1e-14:
            break
    second = _chances(np.einsum("ij,j->i", new_X, beta))
    return np.column_stack([1 - second, second])
