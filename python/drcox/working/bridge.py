"""A source of curves, as the core asks for them."""

from typing import Any

import numpy as np

from drcox._curve_tiles import ProportionalTile, Tile
from drcox._types import Array
from drcox.working.curves import Source, holding
from drcox.working.folds import Split
from drcox.working.landmarks import LandmarkCurves


class Bridge:
    def __init__(self, source: Source, split: Split, groups: int) -> None:
        folds = range(split.count)
        self.source, self.split, self.episodes, self.ends_at_exit = source, split, source.episodes, source.ends_at_exit
        self.steps = [source.steps(fold) for fold in folds]
        model: Any = source.model if isinstance(source, LandmarkCurves) else source
        self.cells = [model.cells_a_subject(fold) for fold in folds]
        self.lags = None
        if isinstance(source, LandmarkCurves):
            self.lags = ([model.steps(fold) for fold in folds], source.knots.read)
        chances = source.chances
        self.discrete = None if chances is None else (chances.first, chances.time, chances.staying)
        common: list[Any] = [source.common(fold) for fold in folds]
        self.common = None if common[0] is None else [list(by_arm) for by_arm in common]
        self.group_by_arm = None if source.followed_until is None else groups - 1
        self.weight = None if source.weight is None else Bridge(source.weight, split, groups)

    def predict(self, fold: int, rows: Array, arm: int | None) -> Tile:
        tile = self.source.tile(fold, rows, arm)
        if isinstance(tile, ProportionalTile) and tile.fold is not None:
            return ProportionalTile(tile.cumulative_hazard[fold], tile.risk)
        return tile

    def check(self) -> None:
        with holding([self.source]):
            pass


class NoCensoring(Source):
    """Curves that stay at 1."""

    def steps(self, fold: int) -> Array:
        return np.empty(0)

    def cells_a_subject(self, fold: int) -> int:
        return 0

    def tile(self, fold: int, subjects: Array, arm: int | None = None) -> Tile:
        return ProportionalTile(np.empty(0), np.zeros(len(subjects)))
