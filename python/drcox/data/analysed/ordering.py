"""Orders of arms, levels and columns that their values decide, and not their labels.

Folds and trees are drawn by position, so a label that moved a row or a column would move the estimate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from drcox._types import Array
from drcox.data.analysed.rows import break_ties
from drcox.data.histories.episodes import Episodes, ranked
from drcox.data.meanings.encoding import LEVEL, Covariates

_HALF = np.uint64(32)


def ranks_by_outcome(sorted_time: Array, sorted_failed: Array, sorted_code: Array) -> Array:
    """By code, such as an arm: its rank by its size and its subjects' outcomes."""
    is_later = np.concatenate([[True], sorted_time[1:] > sorted_time[:-1]])
    time_rank = is_later.cumsum(dtype=float)
    totals = [np.bincount(sorted_code, weights=values) for values in (None, time_rank, time_rank * sorted_failed)]
    return np.lexsort(totals).argsort()


def _hashed_ranks(times: Array) -> Array:
    """Ranks do not depend on the unit of time."""
    return np.asarray(pd.util.hash_array(ranked(times)[1]))


def digest(history: Episodes, columns: Sequence[int]) -> Array:
    """A number for each subject that tells apart the later episodes, and these columns' values in them."""
    later = history.take(~history.is_first)
    mixed = _hashed_ranks(later.start)
    for column in columns:
        if column in history.columns:
            mixed = pd.util.hash_array(mixed ^ (later.column(column) + 0.0).view(np.uint64))
    # Sums of 32-bit numbers are exact in floats.
    return np.bincount(later.subject, mixed >> _HALF, int(history.subject[-1]) + 1)


def label_free_columns(covariates: Covariates, history: Episodes, exits: Array) -> tuple[int, ...]:
    """The encoded columns in such an order. Of a label's levels, it is the commonest at baseline that is left out."""
    mark = pd.util.hash_array(_hashed_ranks(exits)[history.subject] + _hashed_ranks(history.start)) >> _HALF

    def signature(column: int) -> int:
        values = history.column(column) if column in history.columns else covariates.values[column][history.subject]
        return int((mark * (values > (values.min() + values.max()) / 2)).sum())

    signatures = [signature(column) for column in range(len(covariates.values))]
    by_source = []
    for source in dict.fromkeys(covariates.sources):
        own = covariates.of(source)
        levels = [j for j in own if covariates.kinds[j] == LEVEL]
        levels.sort(key=lambda j: (-covariates.values[j][: len(exits)].sum(), signatures[j]))
        by_source.append([*levels[1:], *(j for j in own if j not in levels)])
    by_source.sort(key=lambda columns: [signatures[j] for j in columns])
    return tuple(column for columns in by_source for column in columns)


class TieKeys(NamedTuple):
    """What is known of each row, in the order in which it settles tied times."""

    outcome: list[Array | None]
    covariates: list[Array]
    weights: Array | None
    stratum: Array | None
    treatment: list[Array]
    history: Array | None
    reason: Array | None
    uncut: list[Array]
    cluster: Array | None
    cutoff: Array | None

    def settle(self, order: Array, sorted_time: Array) -> None:
        """Rearrange `order` in place."""
        keys = [*self.outcome, *self.covariates, self.weights, self.stratum, *self.treatment]
        keys += [self.history, self.reason, *self.uncut, self.cluster, self.cutoff]
        break_ties(order, sorted_time, [key for key in keys if key is not None])

    def ranks_as_labelled(self, order: Array, sorted_time: Array, history: Episodes, covariates: Covariates) -> Array:
        """Each row's place if these keys, and the records that change a labelled column, settle the ties."""
        columns, order = range(covariates.as_labelled), order.copy()
        changes = history.take(history.is_first | history.changes(columns))
        self._replace(history=digest(changes, columns)).settle(order, sorted_time)
        return np.argsort(order)

    def with_codes_ranked(self, order: Array, sorted_time: Array, failed: Array, censored: Array) -> "TieKeys":
        """With strata, reasons and clusters numbered by their outcomes. Only the censored have a reason."""

        def by_outcome(codes: Array | None) -> Array | None:
            return None if codes is None else ranks_by_outcome(sorted_time, failed[order], codes[order])[codes]

        reason = None if self.reason is None else (self.reason + 1) * censored
        return self._replace(
            stratum=by_outcome(self.stratum), reason=by_outcome(reason), cluster=by_outcome(self.cluster)
        )
