"""The share of each arm that those who were not censored stand for.

Under a right G with positivity, 1{not censored before h} / G(min(X, h)-) has mean 1 in each arm. Administrative
censoring is left out. The horizon h is tau, or else the time at which so few are still followed that the estimate
hardly uses what comes later. Under delayed entry it is a time since entry.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from drcox._core import by_cluster, variances
from drcox._types import Array
from drcox.data.analysed.censoring_groups import CensoringGroups, followed_in_every_arm, survival_after_each_row
from drcox.data.analysed.rows import Rows
from drcox.data.meanings.outcome import ROUNDING
from drcox.data.meanings.reasons import ADMINISTRATIVE
from drcox.inference.fit import SplitFit
from drcox.working.censoring_product import CensoringProduct
from drcox.working.curves import Source, pieces
from drcox.working.since_entry import SinceEntry

# The horizon is where the pooled chance of still being followed falls under this.
_FEW_FOLLOWED = 0.25


class Represented(NamedTuple):
    """By arm; empty if no censoring is weighted for."""

    share: Array
    se: Array
    until: float


def _horizon(rows: Rows, censorings: CensoringGroups, is_lost: Array) -> float:
    """To leave a strategy does not shorten it, since an emulated trial is about risks at any time."""
    for group in rows.exposures:
        is_lost = is_lost & ~censorings.censored_by(group)
    order = np.lexsort((censorings.phase, rows.time))
    is_thin = survival_after_each_row(rows.weights[order], is_lost[order])[1:] < _FEW_FOLLOWED
    return float(rows.time[order][is_thin.argmax()] if is_thin.any() else rows.time[-1])


def _just_before(source: Source, fold: Array, times: Array, subjects: Array) -> Array:
    """Some subjects' tiles, each just before its own time. `fold` and `times` are given for all subjects."""
    values = np.empty(len(subjects))
    for k, places in pieces(source, fold[subjects]):
        own = subjects[places]
        values[places] = source.tile(k, own).after(source.steps(k).searchsorted(times[own]))
    return values


def _on_study_clock(split: SplitFit, source: Source, is_lost: Array) -> tuple[Array, float]:
    """What each subject stands for, and the horizon."""
    solution, rows = split.solution, split.solution.rows
    censoring = solution.process.censoring
    assert censoring is not None
    until = _horizon(rows, split.groups, is_lost)
    times = np.minimum(rows.time, until)
    stays = ~is_lost | (rows.time >= until)
    # The sweep has found G at each exit.
    staying = solution.equation.sums.uncensored.copy()
    unknown = np.flatnonzero(stays & ((rows.time > until) | (source is not censoring.source)))
    if len(unknown):
        at_moments = 1.0 if source.chances is None else source.chances.before(times)[unknown]
        staying[unknown] = _just_before(source, censoring.fold, times, unknown) * at_moments
    return stays / np.maximum(censoring.floored(staying), 1e-100), until


def _since_entry(split: SplitFit, source: SinceEntry, is_lost: Array, names: list[str]) -> tuple[Array, float]:
    """Likewise. The floor is on G / K."""
    rows, censoring, product = split.solution.rows, split.solution.process.censoring, source.product
    assert censoring is not None
    until = _horizon(product.rows, product.groups, is_lost[rows.since_entry.order])
    times = np.minimum(product.rows.time, until)
    staying = _just_before(product, product.split.fold, times, source.place)
    pooled = np.ones(len(rows))
    if censoring.has_entry_weight:
        pooled = followed_in_every_arm(product.rows, product.groups, names, times[source.place], "left")
    if source.chances is not None:
        staying *= source.chances.before((rows.start + until) * (1 - ROUNDING))
    stays = ~is_lost | (times[source.place] == until)
    return stays / (censoring.floored(staying / pooled) * pooled).clip(1e-100), until


def represented(split: SplitFit) -> Represented:
    rows, censoring, request = split.solution.rows, split.solution.process.censoring, split.censoring
    names = split.groups.occurring() if request is None else [n for n in request.weighted if n != ADMINISTRATIVE]
    if censoring is None or not names:
        return Represented(np.empty(0), np.empty(0), rows.layout.tau)
    source = censoring.source
    is_lost = reduce(np.logical_or, map(split.groups.censored_by, names))
    if request is not None and len(names) < len(request.modelled):
        assert isinstance(source, CensoringProduct | SinceEntry)
        source = source.only(*names)
    if isinstance(source, SinceEntry):
        stands_for, until = _since_entry(split, source, is_lost, names)
    else:
        stands_for, until = _on_study_clock(split, source, is_lost)

    shares = rows.weights / np.bincount(rows.arm, rows.weights)[rows.arm]
    share = np.bincount(rows.arm, shares * stands_for)
    influence = np.zeros((len(rows), rows.arm_count))
    influence[np.arange(len(rows)), rows.arm] = shares * (stands_for - share[rows.arm])
    return Represented(share, np.sqrt(variances(by_cluster(rows, influence))), until)
