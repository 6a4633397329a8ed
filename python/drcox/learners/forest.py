"""A random survival forest."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drcox import _core
from drcox._curve_tiles import ProportionalTile
from drcox._errors import DrcoxError
from drcox._memory import check_memory
from drcox._options import check_choice, settle_count
from drcox._runtime import runtime
from drcox._types import Array
from drcox.data.histories.episodes import distinct
from drcox.learners.base import BuiltIn, Fitted, Traits
from drcox.learners.inputs.event_clock import EventClock
from drcox.learners.inputs.hazard_table import HazardTable
from drcox.learners.inputs.sample import Sample
from drcox.learners.inputs.time_bins import TimeBins

_SUBSAMPLE = 0.632
_MOST_ROWS_PER_TREE = 20_000
# Up to so many distinct event times each is a bin. More than that share a few bins, which keeps the leaves small.
_MOST_EXACT_TIMES, _COARSE_BINS = 512, 48
# With starts: the most bins of time, and the fewest events for each.
_RATE_BINS, _EVENTS_A_BIN = 8, 25
_NODE_BYTES, _OUTCOME_BYTES = 12, 6


class _Exposure(NamedTuple):
    """Where each row enters and leaves, counted in bins, and the pooled cumulative hazard across each bin."""

    entry: Array
    exit: Array
    widths: Array


class _Training(NamedTuple):
    """Sorted by outcome."""

    outcomes: Array
    weights: Array
    units: Array
    bins: Array
    exposure: _Exposure | None


class _Shape(NamedTuple):
    trees: int
    min_leaf: int
    columns_per_split: int
    brier: bool


class _Bagging(NamedTuple):
    seed: int
    fraction: float


class _Query(NamedTuple):
    bins: Array
    units: Array | None
    time_bins: int
    times: tuple[Array, Array] | None
    """As `TimeBins.locate` gives them; `None` asks for relative hazards by bin."""


@dataclass(frozen=True, repr=False)
class SurvivalForest(BuiltIn):
    """Survival trees on subsamples; a row's curve is Kaplan–Meier on the rows that share its leaves.

    With `start`, those rows' events over their exposure instead scale the pooled hazard, in up to 8 spans of time.

    Parameters
    ----------
    trees : the number of trees
    min_leaf : the fewest rows in a leaf; by default it grows with the rows in a tree
    split : "logrank", or "brier" for the gradient of the Brier score
    columns_per_split : how many columns a node tries; by default the square root of their number, rounded up
    """

    trees: int = 200
    min_leaf: int | None = None
    split: str = "logrank"
    columns_per_split: int | None = None

    def __post_init__(self) -> None:
        settle_count(self, "trees", 1, 10_000)
        check_choice("split", self.split, ("logrank", "brier"))
        for name in ("min_leaf", "columns_per_split"):
            if getattr(self, name) is not None:
                settle_count(self, name, 1, 10**9)

    def _fit(self, sample: Sample) -> "ForestModel":
        return CurveForest(self, sample) if sample.start is None else RateForest(self, sample)

    @property
    def traits(self) -> Traits:
        return Traits(has_out_of_bag=True, can_be_large=True, can_overfit=False, takes_start=self.split == "logrank")

    @property
    def instead_with_start(self) -> str:
        # Under the paper's settings, "forest" has the very rule that is refused.
        return "use 'cox', 'spline', or SurvivalForest(split='logrank')"

    def leaf_size(self, rows: int) -> int:
        return self.min_leaf or max(5, round(0.6 * math.sqrt(_share_in_a_tree(rows) * rows)))

    def check_size(self, sample: Sample, models: int) -> None:
        in_a_tree = _share_in_a_tree(len(sample)) * len(sample)
        # A leaf holds about one and a half times the least number of rows, and keeps each outcome among them once.
        leaves = 1 + in_a_tree / (1.5 * self.leaf_size(len(sample)))
        outcomes = 1 + 2 * _bin_count(sample.time[sample.event])
        forest_bytes = self.trees * (2 * leaves * _NODE_BYTES + min(in_a_tree, leaves * outcomes) * _OUTCOME_BYTES)
        # While it grows, a forest is held twice over.
        growing = min(models, runtime().threads)
        what = f"{models} forest(s) of {self.trees:,} trees"
        check_memory((models + 2 * growing) * forest_bytes, what, "use fewer trees or folds, or a larger min_leaf")


def _share_in_a_tree(rows: int) -> float:
    return min(_SUBSAMPLE, _MOST_ROWS_PER_TREE / rows)


def _bin_count(event_times: Array) -> int:
    count = len(distinct(event_times))
    return count if count <= _MOST_EXACT_TIMES else _COARSE_BINS


def _cuts(column: Array) -> Array:
    """Observed values that end the bins, so that only a column's ranks matter."""
    ascending = np.sort(column)
    values = distinct(ascending)
    bins = min(256, max(64, len(column) // 25))
    if len(values) > bins:
        values = distinct(ascending[np.arange(1, bins + 1, dtype=np.int64) * len(column) // bins - 1])
    return values[:-1]


class ForestModel(Fitted):
    """A fitted forest."""

    _training: Sample | None = None
    _time_bins: TimeBins

    def _grow(self, settings: SurvivalForest, sample: Sample, outcomes: Array, exposure: _Exposure | None) -> None:
        self.step_times = distinct(sample.time[sample.event])
        self.min_leaf = settings.leaf_size(len(sample))
        self._cuts = [_cuts(column) for column in sample.columns]
        self._bagging = _Bagging(sample.seed, _share_in_a_tree(len(sample)))

        outcomes = outcomes.astype(np.uint16)
        order = np.argsort(outcomes, kind="stable")
        bins = self._bins(sample.columns).take(order, axis=1)
        if exposure is not None:
            exposure = _Exposure(exposure.entry[order], exposure.exit[order], exposure.widths)
        units = sample.units[order].astype(np.int64)
        training = _Training(outcomes[order], sample.unit_mean_weights()[order], units, bins, exposure)
        columns_tried = settings.columns_per_split or math.ceil(math.sqrt(len(sample.columns)))
        shape = _Shape(settings.trees, self.min_leaf, columns_tried, settings.split == "brier")
        self._trees = _core.fit_forest(training, shape, self._bagging)

    def _bins(self, columns: Array) -> Array:
        bins = np.empty(columns.shape, np.uint8)
        for cuts, column, out in zip(self._cuts, columns, bins, strict=True):
            out[:] = cuts.searchsorted(column)
        return bins

    def _predict(self, X: Array, units: Array | None, times: Array | None) -> Array:
        bins = np.ascontiguousarray(self._bins(X.T).T)
        units = None if units is None else units.astype(np.int64)
        query = _Query(bins, units, len(self._time_bins), None if times is None else self._time_bins.locate(times))
        out = np.empty((len(X), len(self._time_bins if times is None else times)))
        _core.predict_forest(self._trees, self._bagging, query, out)
        return out

    def hand_to_user(self, sample: Sample) -> None:
        super().hand_to_user(sample)
        self._training = sample.take(np.argsort(sample.subjects))

    def out_of_bag_survival(self, times: Any) -> Array:
        """The training rows' curves, each from the trees that did not see it."""
        if self._training is None:
            raise DrcoxError("this forest does not keep its training rows; fit one with SurvivalForest().fit")
        return self._at_any_times(self._training.columns.T, times, self._training.units)


class CurveForest(ForestModel):
    """Its leaves keep their rows' outcomes."""

    def __init__(self, settings: SurvivalForest, sample: Sample) -> None:
        event_times = sample.time[sample.event]
        self._time_bins = TimeBins(event_times, _bin_count(event_times))
        self._grow(settings, sample, self._time_bins.outcomes(sample.time, sample.event), None)

    def curves(self, X: Array, times: Array, units: Array | None = None) -> Array:
        return self._predict(X, units, times)


class RateForest(ForestModel):
    """Its leaves keep events and exposure, since rows with a start leave a leaf's risk set empty at most times."""

    def __init__(self, settings: SurvivalForest, sample: Sample) -> None:
        assert sample.start is not None
        event_times = sample.time[sample.event]
        self._time_bins = TimeBins(event_times, int(np.clip(len(event_times) // _EVENTS_A_BIN, 1, _RATE_BINS)))
        self._clock = clock = EventClock(sample)
        self._edges = np.concatenate([[0.0], clock.read(self._time_bins.ends)])

        def in_bins(readings: Array) -> Array:
            return np.asarray(np.interp(readings, self._edges, np.arange(len(self._edges))))

        exposure = _Exposure(in_bins(clock.entries(sample.start)), in_bins(clock.exits(sample)), np.diff(self._edges))
        self._grow(settings, sample, self._time_bins.outcomes(sample.time, sample.event) * sample.event, exposure)

    def curves(self, X: Array, times: Array, units: Array | None = None) -> Array:
        since_bin_began = self._clock.read(times) - self._edges[:-1, None]
        pooled_by_bin = since_bin_began.clip(0, np.diff(self._edges)[:, None])
        return np.asarray(np.exp(-np.einsum("ib,bt->it", self._predict(X, units, None), pooled_by_bin)))

    def add_hazards(self, X: Array, table: HazardTable, units: Array | None = None) -> None:
        pooled = self._clock.read(table.times)
        relative_hazards = np.ascontiguousarray(self._predict(X, units, None).T)
        for relative, low, high in zip(relative_hazards, self._edges, self._edges[1:], strict=False):
            steps = int(pooled.searchsorted(low, "right")), int(pooled.searchsorted(high)) + 1
            table.within(*steps).add(ProportionalTile(pooled.clip(low, high) - low, relative))
