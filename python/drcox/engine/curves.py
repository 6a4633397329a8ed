"""Each subject's curve from a working model, handed to the sweep a tile of rows at a time."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from drcox._types import Array


class Floor(NamedTuple):
    """Maps p to max(1 - shrink (1 - p), least)."""

    shrink: float = 1.0
    least: float = 0.0

    def apply(self, values: Array) -> Array:
        return np.maximum(self.shrink * values + (1 - self.shrink), self.least)


class Tile(NamedTuple):
    """The curves of some rows at each step: `values[rows, columns]`, or else `exp(-values × risk)`."""

    values: Array
    risk: Array | None
    rows: Array | None
    columns: Array | None
    whole: bool
    """Whether `risk` or `rows` has an entry for every row of the data, not just for those asked for."""

    def at(self, rows: Array, passed: Array) -> Array:
        """The values of the rows asked for, after `passed` steps; the rows are the last axis of the broadcast."""
        chosen = rows if self.whole else slice(None)
        if not passed.any():
            return np.ones(np.broadcast_shapes(passed.shape, rows.shape))
        if self.risk is not None:
            return np.asarray(np.exp(self.values[passed - 1] * (passed > 0) * -self.risk[chosen]))
        assert self.rows is not None and self.columns is not None
        return np.where(passed > 0, self.values[self.rows[chosen], self.columns[passed - 1]], 1.0)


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
