"""A learner fitted fold by fold, as a source of curves."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from drcox._errors import DataError, DrcoxError
from drcox._types import Array
from drcox.learners.base import FoldFits, ProportionalHazards, Traits
from drcox.learners.sample import Sample
from drcox.working.curves import DenseTile, ProportionalTile, Source, Tile
from drcox.working.design import Design
from drcox.working.folds import Split
from drcox.working.grid import Steps

# While they are held, predicted curves are kept if they all fit in this many cells.
_KEPT_CELLS = 10_000_000


@contextmanager
def blamed_on(model: str, fold: object) -> Iterator[None]:
    """Name the model and the fold in any error."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, DrcoxError) else f"{type(error).__name__}: {error}"
        kind = DataError if isinstance(error, DataError) else DrcoxError
        raise kind(f"{model} failed in fold {fold}: {cause}") from error


@dataclass(eq=False)
class WorkingModel(Source):
    name: str
    traits: Traits
    design: Design
    sample: Sample
    """Every row, those of all folds."""
    split: Split
    fits: FoldFits
    grids: list[Steps]
    _kept: dict[int, DenseTile] = field(default_factory=dict)
    """While the model is held: by fold, the curves of all of its members."""

    @property
    def is_cross_fitted(self) -> bool:
        return self.split.count > 1

    @property
    def events_per_column(self) -> float:
        return int(self.sample.event.sum()) / max(1, len(self.design.columns))

    def steps(self, fold: int) -> Array:
        return self.grids[fold].at

    def cells_a_subject(self, fold: int) -> int:
        return 0 if isinstance(self.fits.models[fold], ProportionalHazards) else len(self.grids[fold].at)

    def predict(self, fold: int, subjects: Array, times: Array, arm: int | None = None) -> Array:
        if len(times) == 0:
            return np.ones((len(subjects), 0))
        # Without cross-fitting, a forest can still leave a subject's own unit out.
        units = None if self.is_cross_fitted else self.sample.units[subjects]
        with blamed_on(self.name, self.split.names[fold]):
            return self.fits.models[fold].curves(self.design.features(subjects, arm), times, units)

    def tile(self, fold: int, subjects: Array, arm: int | None = None) -> Tile:
        model = self.fits.models[fold]
        if isinstance(model, ProportionalHazards):
            known_risk = self.fits.risk if arm is None else None
            risk = model.risk(self.design.features(subjects, arm)) if known_risk is None else known_risk[subjects]
            return ProportionalTile(self._baselines[fold], risk)
        times = self.grids[fold].read
        if not self.is_held or arm is not None or len(times) * len(self.sample) > _KEPT_CELLS:
            return DenseTile.of(self.predict(fold, subjects, times, arm))
        kept = self._kept
        if fold not in kept:
            kept[fold] = DenseTile.of(self.predict(fold, self.split.members[fold], times))
        return kept[fold].take(self.split.place[subjects])

    @cached_property
    def _baselines(self) -> dict[int, Array]:
        """By fold, for proportional models: the cumulative hazard at each step."""
        return {
            fold: model.cumulative_hazard(self.grids[fold].read)
            for fold, model in enumerate(self.fits.models)
            if isinstance(model, ProportionalHazards)
        }

    def release(self) -> None:
        super().release()
        self._kept = {}
