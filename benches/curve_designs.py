"""Data whose true conditional survival curves are known, for judging the learners."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

Truth = Callable[[np.ndarray, np.ndarray], np.ndarray]

TIMES = np.linspace(0.03, 1.5, 50)
_FINE = np.concatenate([[0.0], np.geomspace(1e-4, 2.0, 300)])


def _proportional(X: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.exp(-np.exp(-0.6 * X[:, [0]] + 0.7 * X[:, [1]] - 0.4 * X[:, [2]]) * t**1.3)


def _nonlinear(X: np.ndarray, t: np.ndarray) -> np.ndarray:
    score = 0.9 * np.abs(X[:, [1]]) + 0.8 * X[:, [0]] * X[:, [2]] + 0.6 * (X[:, [3]] > 0.5) - 1.1
    return np.exp(-np.exp(score) * t)


def _crossing(X: np.ndarray, t: np.ndarray) -> np.ndarray:
    location, spread = 0.5 * X[:, [1]] + 0.3 * np.sin(2 * X[:, [2]]), 0.6 + 0.7 * X[:, [0]]
    return norm.sf((np.log(np.maximum(t, 1e-300)) - location) / spread)


DESIGNS: dict[str, Truth] = {"proportional": _proportional, "nonlinear": _nonlinear, "crossing": _crossing}


@dataclass(frozen=True)
class Task:
    time: np.ndarray
    event: np.ndarray
    X: np.ndarray
    new_X: np.ndarray
    true_curves: np.ndarray

    def error(self, curves: np.ndarray) -> float:
        """The squared error, averaged over the new rows and `TIMES`."""
        return float(np.mean((curves - self.true_curves) ** 2))


def make_task(design: str, n: int, seed: int) -> Task:
    """One binary and three normal covariates; about a third of the rows are censored."""
    random = np.random.default_rng(seed)
    X = np.column_stack([random.integers(2, size=n + 300), random.normal(size=(n + 300, 3))])
    curves, draws = DESIGNS[design](X[:n], _FINE), random.uniform(size=n)
    failure = np.array([np.interp(-u, -curve, _FINE, right=np.inf) for u, curve in zip(draws, curves, strict=True)])
    censoring = np.minimum(random.exponential(4.0, n), 2.0)
    return Task(np.minimum(failure, censoring), failure <= censoring, X[:n], X[n:], DESIGNS[design](X[n:], TIMES))
