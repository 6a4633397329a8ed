"""Subjects' hazards at common steps, pieced together from those of their episodes."""

from typing import NamedTuple

import numpy as np

from drcox import _core
from drcox._curve_tiles import Tile
from drcox._runtime import runtime
from drcox._types import Array


class Windows(NamedTuple):
    """For each episode: its subject's row of the table, and the steps `first:last` that fall within it."""

    row: Array
    first: Array
    last: Array

    def take(self, episodes: Array) -> "Windows":
        return Windows(self.row[episodes], self.first[episodes], self.last[episodes])

    def within(self, first: int, last: int) -> "Windows":
        return Windows(self.row, np.maximum(self.first, first), np.minimum(self.last, last))


class HazardTable(NamedTuple):
    """Where a model adds its hazards, -log (S_k / S_{k-1})."""

    values: Array
    """Subjects × steps."""
    times: Array
    """The time at which a model is read for each step."""
    weight: float = 1.0

    def add(self, curves: Tile, windows: Windows, offset: int = 0) -> None:
        """`curves` has a row for each window, and begins at step `offset`: 0, or a step before every window."""
        _core.add_hazards(runtime(), curves, offset, windows, self.weight, self.values)

    def weighted(self, weight: float) -> "HazardTable":
        return self._replace(weight=self.weight * weight)

    def into_survival(self) -> Array:
        """The curves, which take the place of the hazards."""
        _core.hazards_to_survival(runtime(), self.values)
        return self.values
