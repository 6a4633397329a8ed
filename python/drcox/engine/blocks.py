"""Subjects and their curves, in the pieces that cross into the Rust sweep."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drcox._curve_tiles import Tile
from drcox._tiles import TILE_CELLS, tiles
from drcox._types import Array
from drcox.data.episodes import Episodes
from drcox.data.rows import Rows
from drcox.engine.shift import BlockShift, Shift
from drcox.engine.timeline import Timeline
from drcox.working.curves import Curves, Floor, Lag, holding

# The sweep takes this many rows side by side.
_LANES = 32
# What the sweep itself holds for each row, in cells.
_OVERHEAD = 16
# Up to here, blocks that hold few predictions a subject are kept, since making them takes as long as sweeping them.
_FEW_ROWS, _FEW_CELLS = 20_000, 40


class Part(NamedTuple):
    """Subjects of one fold that count towards one arm."""

    fold: int
    arm: int
    subjects: Array
    load: Array
    """What each subject's process is multiplied by."""
    predicted: bool
    """Whether the process is just the predicted curve S(· | arm, Z), as in the propensity correction."""


class Supplied(NamedTuple):
    """One model's curves for the subjects of a block."""

    tile: Tile
    floor: Floor
    steps: Array
    lag: Lag | None = None
    common: Array | None = None


class Spans(NamedTuple):
    """Where the rows of a block are episodes; see `Episodes`."""

    start: Array
    late: Array
    next_start: Array
    next_late: Array


class Competing(NamedTuple):
    """The failure models of the competing causes, and the steps of all causes together."""

    failures: list[Supplied]
    knots: Array
    is_weighted: bool
    """Whether the last of `failures` is no cause, but the weight W of delayed entry."""
    start: Array
    """By row, under delayed entry: the time up to which nothing drops. Otherwise it is empty."""


class OwnChances(NamedTuple):
    """The `Chances` of all subjects, with the slots at which they make Y / G jump."""

    first: Array
    time: Array
    staying: Array
    slot: Array


class Block(NamedTuple):
    """As much of a part as one tile holds, with its curves."""

    failure: Supplied | None
    censoring: Supplied | None
    predicted: bool
    arm: int
    subjects: Array
    load: Array
    slots: Array
    """The slot of each knot, or of each cause's steps, and then of the final drop, as strata × steps."""
    spans: Spans | None = None
    """With these, a subject has a row for each episode."""
    shift: BlockShift | None = None
    competing: Competing | None = None
    chances: OwnChances | None = None

    @property
    def failures(self) -> list[Supplied]:
        """By cause, and then any weight."""
        return [*filter(None, [self.failure]), *(self.competing.failures if self.competing else [])]


class Batch(NamedTuple):
    """The blocks of one call to the sweep, with the observed data of all subjects."""

    time: Array
    failed: Array
    stratum: Array
    blocks: list[Block]


class HazardScale(NamedTuple):
    """What the sweep multiplies one cause's hazard by."""

    cause: int = 0
    factor: float = 1.0


class Totals(NamedTuple):
    """Where the sweep writes."""

    drops: Array
    """Σ load × drop, as slots × columns, with the slots once for each failure model."""
    uncensored: Array
    """G(X-) of each subject, before the floor."""
    inverse: Array
    """1 / G(X-), after the floor; for a failure under a shift, its exit drop."""


class Blocks:
    """The parts, cut to the size of a tile, and a way to hand them to the sweep with their curves."""

    def __init__(
        self,
        rows: Rows,
        parts: Iterable[Part],
        failures: list[Curves],
        censoring: Curves | None,
        shift: Shift | None,
        timeline: Timeline,
        knots_by_fold: list[Array],
    ) -> None:
        """`failures` are by cause, and then any weight of delayed entry."""
        self._rows = rows
        self._chances = None
        if censoring is not None and (chances := censoring.source.chances) is not None:
            self._chances = OwnChances(chances.first, chances.time, chances.staying, timeline.jump_slot)
        self._failures = failures
        self._knots_by_fold = knots_by_fold
        self._censoring = censoring
        self._shift = shift
        self._timeline = timeline
        folds = range(len(knots_by_fold))
        self._slots_by_fold = [self._slots(fold) for fold in folds]
        self.sources = [curves.source for curves in (*failures, censoring) if curves] + (shift.sources if shift else [])
        self._cells_by_fold = [max(each.cells_a_subject(fold) for each in self.sources) for fold in folds]
        self._parts = [
            Part(part.fold, part.arm, part.subjects[piece], part.load[piece], part.predicted)
            for part in parts
            for piece in tiles(len(part.subjects), self._cells_by_fold[part.fold], multiple=2 * _LANES)
        ]

    @cached_property
    def _kept(self) -> list[Block] | None:
        is_light = len(self._rows) <= _FEW_ROWS and max(self._cells_by_fold, default=0) <= _FEW_CELLS
        return [self._block(part) for part in self._parts] if is_light else None

    def _slots(self, fold: int) -> Array:
        if len(self._failures) > 1:
            return self._timeline.slots_by_cause([curves.source.steps(fold) for curves in self._failures])
        return self._timeline.slots(self._knots_by_fold[fold])

    def _with_failures(self, block: Block, fold: int, episodes: Array | None, arm: int | None) -> Block:
        """`episodes` are the block's rows, if the failure models have those."""
        if not self._failures:
            return block
        rows = self._rows
        own = block.subjects if episodes is None else episodes
        failure, *others = (_supplied(curves, fold, own, arm) for curves in self._failures[: rows.cause_count])
        weights = [_supplied(curves, fold, block.subjects, None) for curves in self._failures[rows.cause_count :]]
        waits = rows.entry is not None and bool(weights or block.predicted)
        if not (others or waits):
            return block._replace(failure=failure)
        start = np.empty(0) if not waits else rows.start[block.subjects] if block.spans is None else block.spans.start
        competing = Competing([*others, *weights], self._knots_by_fold[fold], bool(weights), start)
        return block._replace(failure=failure, competing=competing)

    def _block(self, part: Part) -> Block:
        fold, arm, subjects, load, predicted = part
        episodes = self._failures[0].source.episodes if self._failures else None
        block = Block(None, None, predicted, arm, subjects, load, self._slots_by_fold[fold])
        if predicted:
            # The prediction is the one made at baseline.
            return self._with_failures(block, fold, None if episodes is None else episodes.first[subjects], arm)
        if self._censoring is not None:
            common = self._censoring.source.common(fold)
            censoring = _supplied(self._censoring, fold, subjects, None, None if common is None else common[arm])
            block = block._replace(censoring=censoring, chances=self._chances)
        if episodes is not None:
            return self._by_episode(block, fold, episodes)
        return self._with_failures(block, fold, None, None)

    def _shifted(self, block: Block, fold: int) -> Block:
        """Its knots gain the steps of dropout. Nothing drops at those, so any slot will do for them."""
        shift, failure = self._shift, block.failure
        if shift is None or shift.deltas[block.arm] == 1:
            return block
        assert failure is not None and self._censoring is not None
        exits = None if block.predicted else self._rows.time[block.subjects]
        knots, own = shift.for_block(fold, block.arm, block.subjects, exits, failure.steps, self._censoring.floor)
        failure = failure._replace(tile=failure.tile.at(failure.steps.searchsorted(knots, "right")), steps=knots)
        return block._replace(failure=failure, slots=self._timeline.slots(knots), shift=own)

    def _by_episode(self, block: Block, fold: int, episodes: Episodes) -> Block:
        chosen = episodes.of(block.subjects)
        owner = np.repeat(np.arange(len(block.subjects)), episodes.counts[block.subjects])
        # Episodes that start together skip the same knots.
        order = np.lexsort((episodes.start[chosen], self._rows.stratum[episodes.subject[chosen]]))
        chosen, owner = chosen[order], owner[order]
        censoring = block.censoring
        block = block._replace(
            censoring=None if censoring is None else censoring._replace(tile=censoring.tile.take(owner)),
            subjects=block.subjects[owner],
            load=block.load[owner],
            spans=Spans(*(getattr(episodes, name)[chosen] for name in Spans._fields)),
        )
        return self._with_failures(block, fold, chosen, None)

    def batches(self, arm: int | None = None) -> Iterator[Batch]:
        """The blocks of one arm or of all, in batches that each hold about one tile of predictions."""
        rows = self._rows
        blocks: list[Block] = []
        cells = 0
        with holding(self.sources):
            for i, part in enumerate(self._parts):
                if arm is None or part.arm == arm:
                    blocks.append(self._shifted(self._kept[i] if self._kept else self._block(part), part.fold))
                    cells += (self._cells_by_fold[part.fold] + _OVERHEAD) * len(part.subjects)
                if blocks and (cells >= TILE_CELLS or part is self._parts[-1]):
                    yield Batch(rows.time, rows.failed, rows.stratum, blocks)
                    blocks, cells = [], 0


def _supplied(curves: Curves, fold: int, subjects: Array, arm: int | None, common: Array | None = None) -> Supplied:
    source = curves.source
    tile = source.tile(fold, subjects, arm)
    return Supplied(tile, curves.floor, source.steps(fold), source.lag(fold, subjects), common)
