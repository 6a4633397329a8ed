"""What crosses into the Rust sweep. Each tuple is mirrored by a type in its bindings."""

from typing import NamedTuple

from drcox._curve_tiles import Tile
from drcox._types import Array
from drcox.working.curves import Floor, Lag


class Supplied(NamedTuple):
    """One model's curves for the subjects of a block."""

    tile: Tile
    floor: Floor
    steps: Array
    lag: Lag | None = None
    common: Array | None = None

    def take(self, rows: Array) -> "Supplied":
        return self._replace(tile=self.tile.take(rows))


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


class BlockShift(NamedTuple):
    """A `Dropout` for the rows of a block."""

    delta: float
    staying: Supplied
    chances: OwnChances | None
    others: Supplied | None
    is_failure_step: Array
    transfer: Array
    rank: Array
    """By row: how many episodes of its subject come before it."""


class Block(NamedTuple):
    """As much of a part as one tile holds, with its curves. Rust cuts it where the fold changes."""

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
    fold: Array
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
