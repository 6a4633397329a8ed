"""The assumption that dropouts fail δ times as fast, and what its sweep needs of the censoring curves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drcox._curve_tiles import ProportionalTile, Tile
from drcox._types import Array
from drcox.working.curves import Curves, Source

# The sweep takes this many rows side by side.
LANES = 32


class NoCensoring(Source):
    """Curves that stay at 1."""

    @property
    def spans_folds(self) -> bool:
        return True

    def steps(self, fold: int) -> Array:
        return np.empty(0)

    def cells_a_subject(self, fold: int) -> int:
        return 0

    def tile(self, fold: int, subjects: Array, arm: int | None = None) -> Tile:
        return ProportionalTile(np.empty(0), np.zeros(len(subjects)))


@dataclass(frozen=True, eq=False)
class Dropout:
    """The censorings that δ applies to, whatever δ is."""

    staying: Curves
    """G_d, the curve of those groups."""
    others: Curves | None
    """G_a, that of the rest. It is `None` if a model follows later values, so that G_d is unknown after an exit."""
    transfer: Array
    """By subject: 1 / G_a at its exit if it dropped out, and otherwise 0."""

    @property
    def sources(self) -> list[Source]:
        return [curves.source for curves in (self.staying, self.others) if curves]


class Shift(NamedTuple):
    dropout: Dropout
    deltas: Array
    """By arm."""


def in_strips(group: Array, owner: Array, rank: Array) -> Array:
    """An order of episodes in which each follows the one before it by a strip, in the same lane.

    No strip spans two values of `group`, which is by subject and ascends.
    `owner` is each episode's place in it, and `rank` its place in its subject.
    """
    # With the longest histories first, the subjects who go on fill the leading lanes.
    by_length = np.lexsort((-np.bincount(owner), group))
    place = np.argsort(by_length)
    lane = (place - group.searchsorted(group)) % LANES
    first_of_strip = place - lane
    return np.lexsort((lane[owner], rank, first_of_strip[owner]))
