"""Each subject's curve from a working model, handed to the sweep a tile of subjects at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from drcox._curve_tiles import Tile
from drcox._tiles import tiles
from drcox._types import Array, Side
from drcox.data.analysed.rows import groups
from drcox.data.histories.episodes import Episodes
from drcox.data.meanings.outcome import ROUNDING
from drcox.working.chances import Chances

# A held source keeps its predictions only if those of all folds fit in this many cells.
KEPT_CELLS, _MORE_FOR_MANY_SWEEPS = 10_000_000, 4
# Stands for 0 in a curve that is divided by.
LEAST_CURVE = 1e-50


class Lag(NamedTuple):
    """How curves that run on the time since each row's own start are read at the knots."""

    lags: Array
    """The times since the start at which the curves step."""
    read: Array
    """By knot: the time at which they are read."""
    start: Array
    knots_missed: Array
    """By row: the knots up to its start."""

    @classmethod
    def of(cls, lags: Array, knots: Array, read: Array, start: Array, late: Array | bool = False) -> "Lag":
        """A row that starts at 0 meets a knot there, unless it is `late`."""
        missed = np.where((start > 0) | late, knots.searchsorted(start, "right"), 0)
        # A knot less a start must reach a lag that equals it but for rounding.
        return cls(lags * (1 - 2 * ROUNDING), read, start, missed)


class Source(ABC):
    """Out-of-fold curves for the subjects of one data set."""

    cells_kept = 0
    """How many predicted values it may keep; above 0 while it is held."""
    episodes: Episodes | None = None
    """If each episode has a curve of its own. `tile` then takes episodes in place of subjects."""
    weight: "Source | None" = None
    """For G under delayed entry: the curves W that each process is multiplied by. This source is then G / W."""

    @property
    def spans_folds(self) -> bool:
        """Whether all folds have the same steps, and one tile may hold subjects of several. `fold` is then ignored."""
        return False

    @property
    def followed_until(self) -> Array | None:
        """For G, where the arms' follow-up ends at different times by design: those times."""
        return None

    @property
    def chances(self) -> Chances | None:
        """For G: its factors at the subjects' own moments, which the tiles leave out."""
        return None

    @property
    def ends_at_exit(self) -> bool:
        """Whether a curve is known only while its subject is followed, since it rests on later values."""
        return False

    def lag(self, fold: int, episodes: Array) -> Lag | None:
        return None

    def common(self, fold: int) -> Array | None:
        """By arm: a curve at the same steps that multiplies each of its subjects', after the floor."""
        return None

    def common_at(self, fold: int, times: Array, side: Side) -> Array:
        """Arms × times. The source must have such a curve."""
        common = self.common(fold)
        assert common is not None
        return np.asarray(np.insert(common, 0, 1.0, axis=1)[:, self.steps(fold).searchsorted(times, side)])

    @abstractmethod
    def steps(self, fold: int) -> Array:
        """The ascending times, up to tau, at which this fold's curves step."""

    @abstractmethod
    def cells_a_subject(self, fold: int) -> int:
        """The memory that a tile takes for each of its subjects."""

    @abstractmethod
    def tile(self, fold: int, subjects: Array, arm: int | None = None) -> Tile:
        """Curves for subjects of one fold, as if they were in `arm`."""

    def hold(self, cells: int) -> None:
        """The curves are about to be read again and again. That changes no value, only the cost. See `holding`."""
        self.cells_kept = cells

    def release(self) -> None:
        self.cells_kept = 0


def pieces(source: Source, fold: Array, least_cells: int = 0) -> Iterator[tuple[int, Array]]:
    """Some subjects, whose folds these are, cut so that each piece makes one tile: its fold, and its places."""
    for k, places in enumerate([np.arange(len(fold))] if source.spans_folds else groups(fold)):
        for part in tiles(len(places), max(least_cells, source.cells_a_subject(k))):
            yield k, places[part]


@contextmanager
def holding(sources: Iterable[Source], for_many_sweeps: bool = False) -> Iterator[None]:
    """Hold those of the sources that are not held already."""
    taken = []
    try:
        for source in sources:
            if not source.cells_kept:
                source.hold(KEPT_CELLS * (_MORE_FOR_MANY_SWEEPS if for_many_sweeps else 1))
                taken.append(source)
        yield
    finally:
        for source in taken:
            source.release()


class Target(NamedTuple):
    """Whom the arms are weighted to be like. The arrays are by subject."""

    propensity: Array
    """π of the arm received, over that of the population's arm if there is one. Its inverse is the weight."""
    is_member: Array
