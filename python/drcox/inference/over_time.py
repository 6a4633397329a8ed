"""The hazard ratio over time: one Newton step from β in a window, which smooths the scaled Schoenfeld residuals."""

import numpy as np
import pandas as pd

from drcox._core import Solution, by_independent_group, median_of, times_matrix, variances
from drcox._memory import tiles
from drcox._types import Array
from drcox.inference.fit import Fit
from drcox.inference.follow_up import INFLUENCE_CELLS
from drcox.inference.intervals import t_quantile, wald

# The window's half-width, as a share of the failures, and the number of places at which it is read.
_BANDWIDTH, _PLACES = 0.25, 19


def _share_of_failures(event_times: Array, times: Array) -> Array:
    """The share before each time, with half of those tied at it."""
    return np.asarray(
        (event_times.searchsorted(times) + event_times.searchsorted(times, "right")) / (2 * len(event_times))
    )


def _newton_step(solution: Solution, kernel: Array, psi: Array | None) -> tuple[Array, Array] | None:
    """The local estimate and its variance, or `None` if the window holds no comparison."""
    equation, beta = solution.equation, solution.beta
    weights = solution.time_weights * kernel
    score, information = equation.evaluate(beta, weights)
    if np.linalg.eigvalsh(information)[0] <= 1e-9 * solution.information.max():
        return None
    inverse = np.linalg.inv(information)
    if psi is None:
        score_variance = equation.evaluate(beta, weights * kernel)[1]
        variance = (inverse @ score_variance @ inverse).diagonal()
    else:
        variance = variances(by_independent_group(solution.rows, times_matrix(psi, inverse), solution.leverage))
    return beta + inverse @ score, variance


def _in_one_split(solution: Solution, event_times: Array, times: Array) -> tuple[Array, Array]:
    """Estimates and variances by term, and then by time."""
    terms = len(solution.beta)
    slot_places = _share_of_failures(event_times, solution.process.timeline.time)
    estimates, spreads = np.full((2, len(times), terms), np.nan)
    cells_a_time = 4 * (terms + 1) * max(len(slot_places), len(solution.rows))
    for part in tiles(len(times), cells_a_time, INFLUENCE_CELLS):
        distance = (slot_places[:, None] - _share_of_failures(event_times, times[part])) / _BANDWIDTH
        kernels = np.maximum(1 - distance**2, 0.0)
        weights = solution.time_weights[:, None] * kernels
        psi = solution.equation.residuals(solution.beta, weights) if solution.is_robust else None
        for j, kernel in enumerate(kernels.T):
            if step := _newton_step(solution, kernel, None if psi is None else psi[:, j]):
                estimates[part.start + j], spreads[part.start + j] = step
    scale = solution.equation.scale
    return (estimates / scale).T.ravel(), (spreads / scale**2).T.ravel()


def hazard_ratio_over_time(fit: Fit, level: float) -> pd.DataFrame:
    fit.require_observed_times("the hazard ratio over time")
    rows, terms = fit.rows, fit.rows.layout.terms
    rows.require_ratio()
    event_times = rows.time[rows.has_event]
    times = np.unique(event_times[np.arange(1, _PLACES + 1) * len(event_times) // (_PLACES + 1)])
    estimate, variance = median_of([_in_one_split(solution, event_times, times) for solution in fit.solutions])
    labels = {"term": np.repeat(terms, len(times)), "time": np.tile(times, len(terms))}
    critical = np.broadcast_to(t_quantile(level, fit.df()), len(terms)).repeat(len(times))
    return pd.DataFrame(labels | wald(estimate, np.sqrt(np.maximum(variance, 0.0)), level, critical))
