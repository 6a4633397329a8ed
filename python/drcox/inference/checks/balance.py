"""How alike the arms are in their baseline covariates, before and after weighting.

At a time t, each arm is those of its subjects who have not been censored before t, be they alive or not. With right
weights they represent the whole population, whatever the treatment does, so any difference is the weights' fault.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from drcox._core import Solution
from drcox._types import Array
from drcox.data.analysed.emulation import STARTED, STOPPED
from drcox.data.analysed.rows import groups
from drcox.inference.estimates import arm_pairs
from drcox.inference.fit import Fit
from drcox.inference.follow_up import horizon, quarters

_COLUMNS = ["time", "covariate", "arm", "reference", "before", "after"]


def _later_weights(solution: Solution, times: Array) -> tuple[Array, Array]:
    """As subjects × times: who is not censored before each, and their weights, 1 / G(min(X, t)-)."""
    rows, censoring = solution.rows, solution.process.censoring
    is_followed = rows.time[:, None] >= times
    inverse = 1.0 if censoring is None else censoring.inverse_before(np.arange(len(rows)), times)
    inverse = np.where(is_followed, inverse, solution.equation.sums.inverse[:, None])
    return is_followed | rows.failed[:, None], inverse


def _means(values: Array, weights: Array) -> Array:
    """Covariates × times, from covariates × subjects and subjects × times."""
    totals = weights.sum(axis=0)
    return np.asarray(np.einsum("ci,it->ct", values, weights) / np.where(totals > 0, totals, np.nan))


class _Moments(NamedTuple):
    """One arm's, with a row a covariate."""

    before: Array
    after: Array
    """Means, with a column a time."""
    variance: Array
    """At baseline, ahead of any weighting."""


def _moments(values: Array, before: Array, after: Array) -> _Moments:
    """`before` and `after` are the weights."""
    means = _means(values, before)
    return _Moments(means, _means(values, after), _means((values - means[:, :1]) ** 2, before[:, :1]))


def balance(fit: Fit) -> pd.DataFrame:
    """Differences in mean, over the two arms' pooled SD at baseline. Under delayed entry there is time 0 alone."""
    solution, rows, layout = fit.solutions[0], fit.rows, fit.rows.layout
    chosen = [j for j in layout.as_labelled if layout.encoded_sources[j] not in (STARTED, STOPPED)]
    chosen = [j for j in chosen if np.ptp(rows.covariates[j]) > 0]
    if not (layout.arms and chosen):
        return pd.DataFrame(columns=_COLUMNS)
    times = np.zeros(1)
    counts = inverse = np.ones((len(rows), 1))
    if rows.entry is None:
        times = np.unique([0.0, *quarters(rows), horizon(rows)])
        counts, inverse = _later_weights(solution, times)
    before = counts * (rows.weights * ~rows.is_moved)[:, None]
    after = counts * inverse * solution.process.weights[:, None]
    values = np.vstack([rows.covariates[chosen], *rows.prior.features.values()])
    by_arm = [_moments(values[:, own], before[own], after[own]) for own in groups(rows.arm)]

    names = [*(layout.encoded_names[j] for j in chosen), *rows.prior.features]
    table = []
    for reference, arm in arm_pairs(rows):
        own, other = by_arm[arm], by_arm[reference]
        sd = np.sqrt((own.variance + other.variance) / 2)
        sd = np.where(sd > 0, sd, np.nan)
        unweighted, weighted = (own.before - other.before) / sd, (own.after - other.after) / sd
        for (k, time), (j, name) in product(enumerate(times), enumerate(names)):
            table.append((time, name, layout.arms[arm], layout.arms[reference], unweighted[j, k], weighted[j, k]))
    return pd.DataFrame(table, columns=_COLUMNS)
