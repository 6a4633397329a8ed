"""The assumption that dropouts fail δ times as fast, and the curves that its sweep needs."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from drcox._curve_tiles import ProportionalTile, Tile
from drcox._types import Array, Side
from drcox.working.curves import Floor, Source

_NO_STEPS = np.empty(0)


class Factor(NamedTuple):
    """A part of G: the curves of one source, times the `common` curve of another. Either may be absent."""

    own: Source | None
    shared: Source | None

    def steps(self, fold: int, arm: int) -> Array:
        own = _NO_STEPS if self.own is None else self.own.steps(fold)
        if self.shared is None:
            return own
        times = self.shared.steps(fold)
        return np.union1d(own, times[self.common(fold, arm, times, "right") < self.common(fold, arm, times, "left")])

    def tile(self, fold: int, subjects: Array, arm: int | None) -> tuple[Tile, Array]:
        """The subjects' own curves, and their steps."""
        if self.own is None:
            return ProportionalTile(_NO_STEPS, np.zeros(len(subjects))), _NO_STEPS
        return self.own.tile(fold, subjects, arm), self.own.steps(fold)

    def common(self, fold: int, arm: int, times: Array, side: Side) -> Array:
        return np.ones(len(times)) if self.shared is None else self.shared.common_at(fold, times, side)[arm]


class BlockShift(NamedTuple):
    """As the Rust sweep takes it; every curve is given at the knots."""

    delta: float
    is_failure_step: Array
    staying: Tile
    common_staying_ratio: Array
    others: Tile
    others_floor: Floor
    common_others_inverse: Array
    transfer: Array


class _Knots(NamedTuple):
    """What all blocks of a fold and arm share, whatever δ is."""

    times: Array
    is_failure_step: Array
    common_staying_ratio: Array
    common_others_inverse: Array


@dataclass(frozen=True, eq=False)
class Shift:
    deltas: Array
    """By arm."""
    dropped_out: Array
    """By subject: whether it was censored in a group that δ applies to."""
    staying: Factor
    """G_d, the curve of those groups."""
    others: Factor
    """G_a, that of the rest."""
    _known: dict[tuple[int, int], _Knots] = field(default_factory=dict)

    @property
    def sources(self) -> list[Source]:
        return [factor.own for factor in (self.staying, self.others) if factor.own is not None]

    def _knots(self, fold: int, arm: int, failure_steps: Array) -> _Knots:
        if (fold, arm) not in self._known:
            times = np.union1d(failure_steps, self.staying.steps(fold, arm))
            staying = self.staying.common(fold, arm, times, "right")
            ratio = staying / np.concatenate([[1.0], staying])[:-1]
            inverse = 1 / self.others.common(fold, arm, times, "left")
            self._known[fold, arm] = _Knots(times, np.isin(times, failure_steps), ratio, inverse)
        return self._known[fold, arm]

    def for_block(
        self, fold: int, arm: int, subjects: Array, exits: Array | None, failure_steps: Array, floor: Floor
    ) -> tuple[Array, BlockShift]:
        """The knots and the shift. `exits` are the subjects' times, or `None` for curves predicted as if in `arm`."""
        knots, is_failure_step, common_staying_ratio, common_others_inverse = self._knots(fold, arm, failure_steps)
        staying, staying_steps = self.staying.tile(fold, subjects, arm if exits is None else None)
        others, others_steps = self.others.tile(fold, subjects, None)
        transfer = np.zeros(len(subjects))
        if exits is not None:
            still_followed = floor.apply(others.after(others_steps.searchsorted(exits)))
            transfer = self.dropped_out[subjects] / (still_followed * self.others.common(fold, arm, exits, "left"))
        return knots, BlockShift(
            delta=float(self.deltas[arm]),
            is_failure_step=is_failure_step,
            staying=staying.at(staying_steps.searchsorted(knots, "right")),
            common_staying_ratio=common_staying_ratio,
            others=others.at(others_steps.searchsorted(knots)),
            others_floor=floor,
            common_others_inverse=common_others_inverse,
            transfer=transfer,
        )
