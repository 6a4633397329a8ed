"""Curves in the two forms that the Rust core reads."""

from typing import NamedTuple, TypeAlias

import numpy as np

from drcox._types import Array


def from_zero(cumulative_hazard: Array) -> Array:
    """With a 0 ahead of the steps, so that index k reads the value after k of them."""
    *folds, steps = cumulative_hazard.shape
    padded = np.zeros((*folds, steps + 1))
    padded[..., 1:] = cumulative_hazard
    return padded


class ProportionalTile(NamedTuple):
    """Curves exp(-cumulative_hazard[step] × risk[row]), which the sweep computes as it goes."""

    cumulative_hazard: Array
    risk: Array
    fold: Array | None = None
    """By row, if the rows are of several folds. `cumulative_hazard` is then folds × steps."""

    @property
    def step_count(self) -> int:
        return int(self.cumulative_hazard.shape[-1])

    def at(self, steps: Array) -> "ProportionalTile":
        """The same curves with other steps, each of which is the value after that many of these."""
        return ProportionalTile(from_zero(self.cumulative_hazard).take(steps, axis=-1), self.risk, self.fold)

    def take(self, rows: Array) -> "ProportionalTile":
        return ProportionalTile(self.cumulative_hazard, self.risk[rows], None if self.fold is None else self.fold[rows])

    def after(self, steps: Array) -> Array:
        """Each row's value after that many steps. The rows are the last axis of the broadcast."""
        hazard = from_zero(self.cumulative_hazard)[steps if self.fold is None else (self.fold, steps)]
        return np.asarray(np.exp(-hazard * self.risk))


class DenseTile(NamedTuple):
    """Curves values[rows[row], columns[step]]. The indices let a tile point into a larger matrix; column -1 is 1."""

    values: Array
    rows: Array
    columns: Array

    @classmethod
    def of(cls, values: Array) -> "DenseTile":
        return cls(values, np.arange(values.shape[0], dtype=np.int64), np.arange(values.shape[1], dtype=np.int64))

    @property
    def step_count(self) -> int:
        return len(self.columns)

    def at(self, steps: Array) -> "DenseTile":
        return DenseTile(self.values, self.rows, np.concatenate(([-1], self.columns))[steps])

    def take(self, rows: Array) -> "DenseTile":
        return DenseTile(self.values, self.rows[rows], self.columns)

    def after(self, steps: Array) -> Array:
        """Each row's value after that many steps. The rows are the last axis of the broadcast."""
        if self.values.shape[1] == 0:
            return np.ones(np.broadcast_shapes(steps.shape, self.rows.shape))
        columns = self.at(steps).columns
        return np.where(columns >= 0, self.values[self.rows, columns], 1.0)


Tile: TypeAlias = ProportionalTile | DenseTile
