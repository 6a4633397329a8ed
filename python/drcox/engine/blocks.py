"""Subjects and their curves, in the pieces that cross into the Rust sweep."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from drcox._tiles import TILE_CELLS, tiles
from drcox._types import Array
from drcox.data.rows import Rows
from drcox.working.curves import Curves, Floor, Tile, holding

# The sweep takes this many rows side by side.
_LANES = 32
# What the sweep itself holds for each row, in cells.
_OVERHEAD = 16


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


class Block(NamedTuple):
    """As much of a part as one tile holds, with its curves."""

    failure: Supplied | None
    censoring: Supplied | None
    predicted: bool
    arm: int
    subjects: Array
    load: Array
    slots: Array
    """The slot of each knot and then of the final drop, as strata × steps."""


class Batch(NamedTuple):
    """The blocks of one call to the sweep, with the observed data of all subjects."""

    time: Array
    failed: Array
    stratum: Array
    blocks: list[Block]


class Totals(NamedTuple):
    """Where the sweep writes."""

    drops: Array
    """Σ load × drop, as slots × columns."""
    uncensored: Array
    """G(X-) of each subject, before the floor."""
    inverse: Array
    """1 / G(X-), after the floor."""


def _supplied(curves: Curves | None, fold: int, subjects: Array, arm: int | None = None) -> Supplied | None:
    if curves is None:
        return None
    return Supplied(curves.source.tile(fold, subjects, arm), curves.floor, curves.source.steps(fold))


def batches(
    rows: Rows, parts: Iterable[Part], failure: Curves | None, censoring: Curves | None, slots_by_fold: list[Array]
) -> Iterator[Batch]:
    """The parts with their curves, in batches that each hold about one tile of predictions."""
    sources = [curves.source for curves in (failure, censoring) if curves]
    blocks: list[Block] = []
    cells = 0
    with holding(sources):
        for part in parts:
            cells_a_subject = max(source.cells_a_subject(part.fold) for source in sources)
            for piece in tiles(len(part.subjects), cells_a_subject, multiple=2 * _LANES):
                subjects = part.subjects[piece]
                block = Block(
                    failure=_supplied(failure, part.fold, subjects, part.arm if part.predicted else None),
                    censoring=None if part.predicted else _supplied(censoring, part.fold, subjects),
                    predicted=part.predicted,
                    arm=part.arm,
                    subjects=subjects,
                    load=part.load[piece],
                    slots=slots_by_fold[part.fold],
                )
                blocks.append(block)
                cells += (cells_a_subject + _OVERHEAD) * len(subjects)
                if cells >= TILE_CELLS:
                    yield Batch(rows.time, rows.failed, rows.stratum, blocks)
                    blocks, cells = [], 0
        if blocks:
            yield Batch(rows.time, rows.failed, rows.stratum, blocks)
