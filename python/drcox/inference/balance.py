"""How alike the arms are in their baseline covariates, before and after weighting.

At a time t, each arm is those of its subjects who have not been censored before t, be they alive or not. With right
weights they stand for the whole population, whatever the treatment does, so any difference is the weights' fault.
"""

import numpy as np
import pandas as pd

from drcox._types import Array
from drcox.data.emulation import STARTED, STOPPED
from drcox.engine.solution import Solution
from drcox.inference.estimates import arm_pairs
from drcox.inference.fit import Fit
from drcox.inference.follow_up import horizon, quarters
from drcox.inference.weights import inverse_censoring

_COLUMNS = ["time", "covariate", "arm", "reference", "before", "after"]


def _later_weights(solution: Solution, times: Array) -> tuple[Array, Array]:
    """As subjects × times: who is not censored before each, and their weights, 1 / G(min(X, t)-)."""
    rows, process = solution.rows, solution.process
    is_followed = rows.time[:, None] >= times
    inverse = np.ones(is_followed.shape)
    if process.censoring is not None:
        for places, own in inverse_censoring(process.censoring, process, np.arange(len(rows)), times):
            inverse[places] = own
    inverse = np.where(is_followed, inverse, solution.equation.sums.inverse[:, None])
    return is_followed | rows.failed[:, None], inverse


def _means(values: Array, weights: Array) -> Array:
    """Covariates × times, from covariates × subjects and subjects × times."""
    totals = weights.sum(axis=0)
    return np.asarray(np.einsum("ci,it->ct", values, weights) / np.where(totals > 0, totals, np.nan))


def balance(fit: Fit) -> pd.DataFrame:
    """Differences in mean, over the two arms' pooled SD at baseline. Under delayed entry there is time 0 alone."""
    solution, rows, layout = fit.solutions[0], fit.rows, fit.rows.layout
    chosen = [j for j in layout.as_labelled if layout.encoded_sources[j] not in (STARTED, STOPPED)]
    chosen = [j for j in chosen if np.ptp(rows.covariates[j]) > 0]
    if not (layout.arms and chosen):
        return pd.DataFrame(columns=_COLUMNS)
    times = np.unique([0.0, *quarters(rows), horizon(rows)]) if rows.entry is None else np.zeros(1)
    counts, inverse = _later_weights(solution, times)
    before, after = counts * rows.weights[:, None], counts * inverse * solution.process.load[:, None]
    if rows.entry is not None:
        after = solution.process.load[:, None]

    values, members = rows.covariates[chosen], [rows.arm == arm for arm in range(rows.arm_count)]
    means = [[_means(values[:, own], weights[own]) for own in members] for weights in (before, after)]
    spreads = [
        _means((values[:, own] - at_start[:, :1]) ** 2, before[own, :1])
        for own, at_start in zip(members, means[0], strict=True)
    ]
    tables = []
    for reference, arm in arm_pairs(rows):
        sd = np.sqrt((spreads[arm] + spreads[reference]) / 2)
        differences = [((each[arm] - each[reference]) / np.where(sd > 0, sd, np.nan)).T.ravel() for each in means]
        names = np.tile(np.array(layout.encoded_names, object)[chosen], len(times))
        labels = [pd.Series([layout.arms[each]] * len(names), dtype=object) for each in (arm, reference)]
        tables.append(
            pd.DataFrame(dict(zip(_COLUMNS, [times.repeat(len(chosen)), names, *labels, *differences], strict=True)))
        )
    return pd.concat(tables, ignore_index=True)
