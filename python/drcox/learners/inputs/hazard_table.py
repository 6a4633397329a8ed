"""Subjects' hazards at common steps, pieced together from those of their episodes."""

from typing import NamedTuple

import numpy as np

from drcox import _core
from drcox._curve_tiles import Tile
from drcox._types import Array


class HazardTable(NamedTuple):
    """Where a model adds the hazards, -log (S_k / S_{k-1}), of some episodes."""

    values: Array
    """Subjects × steps."""
    times: Array
    """The time at which a model is read for each step."""
    row: Array
    """By episode: its subject's row of `values`, and the steps `first:last` that fall within it."""
    first: Array
    last: Array
    weight: float = 1.0

    def add(self, curves: Tile, offset: int = 0) -> None:
        """`curves` has a row for each episode, and begins at step `offset`: 0, or a step before every episode's."""
        _core.add_hazards(curves, offset, self, self.weight, self.values)

    def take(self, episodes: Array) -> "HazardTable":
        return self._replace(row=self.row[episodes], first=self.first[episodes], last=self.last[episodes])

    def within(self, first: int, last: int) -> "HazardTable":
        return self._replace(first=np.maximum(self.first, first), last=np.minimum(self.last, last))

    def weighted(self, weight: float) -> "HazardTable":
        return self._replace(weight=self.weight * weight)
