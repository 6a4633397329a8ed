"""Censoring under delayed entry, which is modelled on the time since entry and read on the study's clock.

With K the pooled Kaplan–Meier curve of censoring on that clock, a subject who entered at e has the weight
W(t) = K(t - e), and the sweep is given G / W. So nobody is carried on, by the failure model alone, for longer than
anyone is followed.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from drcox import _core
from drcox._curve_tiles import DenseTile, ProportionalTile, Tile
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.meanings.outcome import ROUNDING
from drcox.working.censoring_product import CensoringProduct
from drcox.working.chances import Chances
from drcox.working.curves import LEAST_CURVE, Lag, Source
from drcox.working.folds import Split
from drcox.working.grid import Steps
from drcox.working.kept_tiles import PredictingSource


def exact_steps(rows: Rows) -> Steps:
    """G steps at times of each subject's own. It is needed just before each failure, and read at each exit too."""
    before_failures = rows.time[rows.failed & (rows.time > 0)] * (1 - 10 * ROUNDING)
    times = np.union1d(before_failures, rows.distinct_times)
    return Steps(at=times, read=times)


@dataclass(eq=False)
class _OnStudyClock(PredictingSource):
    rows: Rows
    split: Split
    grid: Steps
    lags: Array
    """The times since entry at which the curves step."""
    followed: Array
    """K at those, or 1 if the weights are not stabilized."""
    _kept: dict[int, DenseTile] = field(default_factory=dict, init=False)

    def steps(self, fold: int) -> Array:
        return self.grid.at

    def cells_a_subject(self, fold: int) -> int:
        return len(self.grid.at) + 1

    def tile(self, fold: int, subjects: Array, arm: int | None = None) -> Tile:
        return self._dense_tile(fold, subjects, arm)

    def _read(self, curves: Tile, factor: Array, subjects: Array) -> DenseTile:
        lag = Lag.of(self.lags, self.grid.at, self.grid.read, self.rows.start[subjects])
        values = np.empty((len(subjects), len(self.grid.at)))
        _core.curves_at_knots(curves, lag, factor, values)
        return DenseTile.of(values)


class EntryWeight(_OnStudyClock):
    """W."""

    def _predict_tile(self, fold: int, subjects: Array, arm: int | None) -> DenseTile:
        shared = DenseTile(
            self.followed[None], np.zeros(len(subjects), np.int64), np.arange(len(self.lags), dtype=np.int64)
        )
        return self._read(shared, np.ones(len(self.lags)), subjects)


@dataclass(eq=False)
class SinceEntry(_OnStudyClock):
    """G / W."""

    product: CensoringProduct
    """Its rows are those of `rows.since_entry`."""
    by_moment: dict[str, Chances]
    """By group, on the study's clock."""
    weight: Source | None = None

    @property
    def ends_at_exit(self) -> bool:
        return self.product.ends_at_exit or bool(self.by_moment)

    @cached_property
    def chances(self) -> Chances | None:
        return Chances.together(list(self.by_moment.values()))

    @cached_property
    def place(self) -> Array:
        """Each subject's row in the product."""
        return np.argsort(self.rows.since_entry.order)

    def only(self, *groups: str) -> "SinceEntry":
        """Those groups' own G, with no W."""
        by_moment = {group: each for group, each in self.by_moment.items() if group in groups}
        ones = np.ones(len(self.lags))
        return replace(self, product=self.product.only(*groups), by_moment=by_moment, followed=ones, weight=None)

    def cells_a_subject(self, fold: int) -> int:
        return super().cells_a_subject(fold) + self.product.cells_a_subject(fold)

    def _predict_tile(self, fold: int, subjects: Array, arm: int | None) -> DenseTile:
        steps_passed = self.product.steps(fold).searchsorted(self.lags, "right")
        curves = self.product.tile(fold, self.place[subjects], arm).at(steps_passed)
        if isinstance(curves, ProportionalTile) and curves.fold is not None:
            curves = ProportionalTile(curves.cumulative_hazard[fold], curves.risk)
        common = (
            self.product.common_at(fold, self.lags, "right")
            if self.product.pooled
            else np.ones((self.rows.arm_count, 1))
        )
        # Once nobody is followed any longer, W is 0 and so is W / G.
        has_ended = self.followed <= LEAST_CURVE
        values = np.empty((len(subjects), len(self.grid.at)))
        for own_arm in np.unique(self.rows.arm[subjects]):
            own = np.flatnonzero(self.rows.arm[subjects] == own_arm)
            values[own] = self._read(curves.take(own), common[own_arm] / self.followed, subjects[own]).values
        if has_ended.any():
            assert self.weight is not None
            weights = self.weight.tile(fold, subjects).after(np.arange(1, len(self.grid.at) + 1)[:, None])
            values[weights.T <= LEAST_CURVE] = 1 / LEAST_CURVE
        return DenseTile.of(values)
