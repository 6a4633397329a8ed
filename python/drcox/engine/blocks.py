"""Subjects and their curves, cut into the blocks that the sweep takes."""

import copy
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from drcox._tiles import TILE_CELLS, tiles
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes
from drcox.engine.batch import Batch, Block, BlockShift, Competing, OwnChances, Spans, Supplied
from drcox.engine.shift import LANES, Dropout, Shift, in_strips
from drcox.engine.timeline import Timeline
from drcox.working.curves import KEPT_CELLS, Curves, holding

# What the sweep itself holds for each row, in cells.
_OVERHEAD = 16
# Up to here, blocks that hold few predictions a subject are kept, since making them takes as long as sweeping them.
_FEW_ROWS, _FEW_CELLS = 20_000, 40
# The episodes of so many subjects are swept together, so that their censoring curves stay in the processor's cache.
_NEIGHBOURS = 256


class Part(NamedTuple):
    """The subjects that count towards one arm, by fold and then by stratum."""

    arm: int
    subjects: Array
    load: Array
    """What each subject's process is multiplied by."""
    predicted: bool
    """Whether the process is just the predicted curve S(· | arm, Z), as in the propensity correction."""
    fold: int = 0
    """Once it is cut to a tile: the fold to ask the sources for."""


@dataclass
class _Kept:
    """Blocks by their part's place and any dropout that they are shifted for."""

    is_open: bool
    blocks: dict[tuple[int, Dropout | None], Block] = field(default_factory=dict)


class Blocks:
    """The parts, cut to the size of a tile, and a way to hand them to the sweep with their curves."""

    def __init__(
        self,
        rows: Rows,
        fold: Array,
        parts: Iterable[Part],
        failures: list[Curves],
        censoring: Curves | None,
        timeline: Timeline,
        knots_by_fold: list[Array],
    ) -> None:
        """`failures` are by cause, and then any weight of delayed entry. One array of knots may serve every fold."""
        self._rows = rows
        self._fold = fold
        self._failures = failures
        self._knots_by_fold = knots_by_fold
        self._censoring = censoring
        self._shift: Shift | None = None
        self._timeline = timeline
        self._uncut_parts = list(parts)
        self._slots_by_fold = [self._slots(k) for k in range(len(knots_by_fold))]
        self.sources = [curves.source for curves in (*failures, censoring) if curves]
        self._cut_to_tiles()
        is_light = len(rows) <= _FEW_ROWS and max(self._cells_by_fold, default=0) <= _FEW_CELLS
        self._kept = _Kept(is_open=is_light)

    def _cut_to_tiles(self) -> None:
        """A part stays whole if every source spans the folds, and no tile of it is too large."""
        spans = all(source.spans_folds for source in self.sources)
        folds = 1 if spans else int(self._fold.max()) + 1
        if len(self._knots_by_fold) == 1:
            self._knots_by_fold, self._slots_by_fold = self._knots_by_fold * folds, self._slots_by_fold * folds
        self._cells_by_fold = [max([0, *[each.cells_a_subject(k) for each in self.sources]]) for k in range(folds)]
        self._parts = []
        for arm, subjects, load, predicted, _ in self._uncut_parts:
            ends = [len(subjects)] if spans else np.bincount(self._fold[subjects]).cumsum().tolist()
            for fold, own in enumerate(map(slice, [0, *ends], ends)):
                for piece in tiles(own.stop - own.start, self._cells_by_fold[fold], multiple=2 * LANES):
                    self._parts.append(Part(arm, subjects[own][piece], load[own][piece], predicted, fold))

    def with_shift(self, shift: Shift) -> "Blocks":
        """Blocks that have this dropout already share what they keep with the new ones."""
        shifted = copy.copy(self)
        shifted.take_on(shift)
        return shifted

    def take_on(self, shift: Shift) -> None:
        if self._shift is None:
            self.sources = [*self.sources, *shift.dropout.sources]
            self._cut_to_tiles()
            self._kept = _Kept(is_open=False)
        self._shift = shift

    @contextmanager
    def held(self, for_many_sweeps: bool) -> Iterator[None]:
        """A block for several sweeps, within which predictions may be kept and, for many, whole blocks."""
        cells = len(self._rows) * max(self._cells_by_fold, default=0)
        opens = for_many_sweeps and not self._kept.is_open and len(self._rows) <= _FEW_ROWS and cells <= KEPT_CELLS
        self._kept.is_open |= opens
        try:
            with holding(self.sources, for_many_sweeps):
                yield
        finally:
            if opens:
                self._kept.is_open, self._kept.blocks = False, {}

    def _slots(self, fold: int) -> Array:
        if len(self._failures) > 1:
            return self._timeline.slots_by_cause([curves.source.steps(fold) for curves in self._failures])
        return self._timeline.slots(self._knots_by_fold[fold])

    def _chances(self, curves: Curves) -> OwnChances | None:
        if (chances := curves.source.chances) is None:
            return None
        return OwnChances(chances.first, chances.time, chances.staying, self._timeline.jump_slot)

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

    def _block(self, part: Part, dropout: Dropout | None) -> Block:
        arm, subjects, load, predicted, fold = part
        episodes = self._failures[0].source.episodes if self._failures else None
        block = Block(None, None, predicted, arm, subjects, load, self._slots_by_fold[fold])
        if self._censoring is not None and not predicted:
            block = block._replace(censoring=_uncensored(self._censoring, part), chances=self._chances(self._censoring))
        if dropout is not None:
            block = block._replace(shift=self._block_shift(part, dropout))
        if episodes is None:
            block = self._with_failures(block, fold, None, arm if predicted else None)
        elif predicted:
            # The prediction is the one made at baseline.
            block = self._with_failures(block, fold, episodes.first[subjects], arm)
        else:
            block = self._by_episode(block, fold, episodes)
        return block if dropout is None or dropout.others is None else self._on_steps_of_dropout(block)

    def _block_shift(self, part: Part, dropout: Dropout) -> BlockShift:
        return BlockShift(
            delta=1.0,
            staying=_uncensored(dropout.staying, part),
            chances=self._chances(dropout.staying),
            others=None if dropout.others is None else _uncensored(dropout.others, part),
            is_failure_step=np.ones(len(self._knots_by_fold[part.fold]), bool),
            transfer=dropout.transfer,
            rank=np.zeros(len(part.subjects), np.int64),
        )

    def _on_steps_of_dropout(self, block: Block) -> Block:
        """The knots gain those steps. Nothing drops there, so any slot will do for them."""
        failure, shift = block.failure, block.shift
        assert failure is not None and shift is not None
        knots = np.union1d(failure.steps, shift.staying.steps)
        return block._replace(
            failure=failure._replace(tile=failure.tile.at(failure.steps.searchsorted(knots, "right")), steps=knots),
            slots=self._timeline.slots(knots),
            shift=shift._replace(is_failure_step=np.isin(knots, failure.steps)),
        )

    def _by_episode(self, block: Block, fold: int, episodes: Episodes) -> Block:
        chosen = episodes.of(block.subjects)
        owner = np.repeat(np.arange(len(block.subjects)), episodes.counts[block.subjects])
        group = self._rows.stratum[block.subjects] + self._rows.stratum_count * self._fold[block.subjects].astype(
            np.int64
        )
        if (shift := block.shift) is None:
            # Episodes that start together skip the same knots.
            order = np.lexsort((episodes.start[chosen], owner // _NEIGHBOURS, group[owner]))
        else:
            rank = chosen - episodes.first[block.subjects][owner]
            order = in_strips(group, owner, rank)
            shift = shift._replace(staying=shift.staying.take(owner[order]), rank=rank[order])
        chosen, owner = chosen[order], owner[order]
        block = block._replace(
            censoring=block.censoring and block.censoring.take(owner),
            subjects=block.subjects[owner],
            load=block.load[owner],
            spans=Spans(*(getattr(episodes, name)[chosen] for name in Spans._fields)),
            shift=shift,
        )
        return self._with_failures(block, fold, chosen, None)

    def _block_of(self, place: int) -> Block:
        part, dropout, delta = self._parts[place], None, 1.0
        if self._shift is not None and (delta := float(self._shift.deltas[part.arm])) != 1:
            # A predicted curve can be shifted only if G_d can be predicted too.
            dropout = None if part.predicted and self._shift.dropout.others is None else self._shift.dropout
        block = self._kept.blocks.get((place, dropout)) or self._block(part, dropout)
        if self._kept.is_open:
            self._kept.blocks[place, dropout] = block
        return block if block.shift is None else block._replace(shift=block.shift._replace(delta=delta))

    def batches(self, arms: Container[int] | None = None) -> Iterator[Batch]:
        """The blocks of some arms or of all, in batches that each hold about one tile of predictions."""
        rows = self._rows
        blocks: list[Block] = []
        cells = 0
        with holding(self.sources):
            for place, part in enumerate(self._parts):
                if arms is None or part.arm in arms:
                    blocks.append(self._block_of(place))
                    cells += (self._cells_by_fold[part.fold] + _OVERHEAD) * len(part.subjects)
                if blocks and (cells >= TILE_CELLS or part is self._parts[-1]):
                    yield Batch(rows.time, rows.failed, rows.stratum, self._fold, blocks)
                    blocks, cells = [], 0


def _supplied(curves: Curves, fold: int, subjects: Array, arm: int | None) -> Supplied:
    source = curves.source
    return Supplied(source.tile(fold, subjects, arm), curves.floor, source.steps(fold), source.lag(fold, subjects))


def _uncensored(curves: Curves, part: Part) -> Supplied:
    """Censoring curves, with their arm's common factor."""
    supplied = _supplied(curves, part.fold, part.subjects, part.arm if part.predicted else None)
    common = curves.source.common(part.fold)
    return supplied if common is None else supplied._replace(common=common[part.arm])
