"""Each subject's curve from a working model, handed to the sweep a tile of rows at a time."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from drcox._types import Array

EVERY_STEP = slice(0, -1)


@dataclass(frozen=True)
class Floor:
    """Maps p to max(1 - shrink (1 - p), least)."""

    shrink: float = 1.0
    least: float = 0.0

    def apply(self, values: Array) -> Array:
        return np.maximum(self.shrink * values + (1 - self.shrink), self.least)


class Tile(NamedTuple):
    """The curves of some rows. Steps are counted from 0, and step -1 is the 1 that every curve starts from.

    With `columns`, the value at a step is `values[by_row, columns[step]]`. Without, it is
    `exp(-values[step] * by_row)`. Either array ends with an extra entry for step -1.
    """

    values: Array
    by_row: Array
    columns: Array | None = None

    @classmethod
    def proportional(cls, cumulative_hazard: Array, risk: Array) -> "Tile":
        return cls(np.concatenate([cumulative_hazard, [0.0]]), risk)

    @classmethod
    def dense(cls, values: Array, rows: Array, columns: Array) -> "Tile":
        return cls(values, rows, np.concatenate([columns, [-1]]))

    def part(self, rows: Array) -> "Tile":
        return Tile(self.values, self.by_row[rows], self.columns)

    def for_sweep(self, steps: Array | slice, floor: Floor) -> tuple[Array, Array, Array | None, float, float]:
        if self.columns is None:
            return self.values[steps], self.by_row, None, floor.shrink, floor.least
        return self.values, self.by_row, self.columns[steps], floor.shrink, floor.least

    def at(self, steps: Array) -> Array:
        """Values at steps that broadcast against the rows, which are the last axis."""
        if self.columns is None:
            return np.asarray(np.exp(-self.values[steps] * self.by_row))
        if self.values.size == 0:
            return np.ones(np.broadcast_shapes(steps.shape, self.by_row.shape))
        columns = self.columns[steps]
        return np.where(columns < 0, 1.0, self.values[self.by_row, columns])


class Source(Protocol):
    """Out-of-fold curves for the rows of one data set."""

    def steps(self, fold: int) -> Array:
        """The ascending times, up to tau, at which this fold's curves step."""

    def width(self, fold: int) -> int:
        """The cells that each row of a tile takes up."""

    def tile(self, fold: int, rows: Array, arm: int | None = None) -> Tile:
        """Curves for rows of one fold, as if they were in `arm`."""

    def prepare(self) -> None:
        """Called before each pass over the rows."""

    def release(self) -> None:
        """Called when the fit is over."""


@dataclass(frozen=True)
class Curves:
    source: Source
    floor: Floor
