"""Each subject's curve from a working model, handed to the sweep a tile of subjects at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from drcox._types import Array

_ZERO = np.zeros(1)


class ProportionalTile(NamedTuple):
    """Curves exp(-cumulative_hazard[step] × risk[row]), which the sweep computes as it goes."""

    cumulative_hazard: Array
    risk: Array

    def after(self, steps: Array) -> Array:
        """Each row's value after that many steps. The rows are the last axis of the broadcast."""
        hazard = np.concatenate((_ZERO, self.cumulative_hazard))[steps]
        return np.asarray(np.exp(-hazard * self.risk))


class DenseTile(NamedTuple):
    """Curves values[rows[row], columns[step]]. The indices let a tile point into a larger matrix."""

    values: Array
    rows: Array
    columns: Array

    @classmethod
    def of(cls, values: Array) -> "DenseTile":
        return cls(values, np.arange(values.shape[0]), np.arange(values.shape[1]))

    def take(self, rows: Array) -> "DenseTile":
        return DenseTile(self.values, self.rows[rows], self.columns)

    def after(self, steps: Array) -> Array:
        """Each row's value after that many steps. The rows are the last axis of the broadcast."""
        if len(self.columns) == 0:
            return np.ones(np.broadcast_shapes(steps.shape, self.rows.shape))
        return np.where(steps > 0, self.values[self.rows, self.columns[steps - 1]], 1.0)


Tile: TypeAlias = ProportionalTile | DenseTile


class Source(ABC):
    """Out-of-fold curves for the subjects of one data set."""

    is_held = False

    @abstractmethod
    def steps(self, fold: int) -> Array:
        """The ascending times, up to tau, at which this fold's curves step."""

    @abstractmethod
    def cells_a_subject(self, fold: int) -> int:
        """The memory that a tile takes for each of its subjects."""

    @abstractmethod
    def tile(self, fold: int, subjects: Array, arm: int | None = None) -> Tile:
        """Curves for subjects of one fold, as if they were in `arm`."""

    def hold(self) -> None:
        """The curves are about to be read again and again. That changes no value, only the cost. See `holding`."""
        self.is_held = True

    def release(self) -> None:
        self.is_held = False


@contextmanager
def holding(sources: Iterable[Source]) -> Iterator[None]:
    """Hold those of the sources that are not held already."""
    taken = []
    try:
        for source in sources:
            if not source.is_held:
                source.hold()
                taken.append(source)
        yield
    finally:
        for source in taken:
            source.release()


class Floor(NamedTuple):
    """Maps p to max(1 - shrink (1 - p), least)."""

    shrink: float = 1.0
    least: float = 0.0

    def apply(self, values: Array) -> Array:
        return np.maximum(self.shrink * values + (1 - self.shrink), self.least)


@dataclass(frozen=True)
class Curves:
    source: Source
    floor: Floor
