"""Predicted curves, kept while their source is held."""

from abc import abstractmethod

from drcox._curve_tiles import DenseTile
from drcox._types import Array
from drcox.working.curves import Source
from drcox.working.folds import Split


class PredictingSource(Source):
    split: Split
    _kept: dict[int, DenseTile]
    """By fold, the curves of all of its members."""

    @abstractmethod
    def _predict_tile(self, fold: int, subjects: Array, arm: int | None) -> DenseTile: ...

    def _dense_tile(self, fold: int, subjects: Array, arm: int | None) -> DenseTile:
        if arm is not None or len(self.steps(fold)) * len(self.split.fold) >= self.cells_kept:
            return self._predict_tile(fold, subjects, arm)
        kept = self._kept
        if fold not in kept:
            kept[fold] = self._predict_tile(fold, self.split.members[fold], None)
        return kept[fold].take(self.split.place[subjects])

    def release(self) -> None:
        super().release()
        self._kept = {}
