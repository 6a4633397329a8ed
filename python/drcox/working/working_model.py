"""A learner fitted fold by fold, as a source of curves."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from drcox._curve_tiles import DenseTile, ProportionalTile, Tile, from_zero
from drcox._errors import DataError, DrcoxError
from drcox._types import Array
from drcox.data.analysed.rows import groups
from drcox.learners.base import FoldFits, ProportionalHazards, Traits
from drcox.learners.inputs.hazard_table import HazardTable
from drcox.learners.inputs.sample import Sample
from drcox.working.design import Design, Training
from drcox.working.folds import Split
from drcox.working.grid import Steps
from drcox.working.kept_tiles import PredictingSource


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


def risks(models: Sequence[Any], design: Design, split: Split, rows: Array, arm: int | None) -> Array:
    """Some rows' risk scores as if they were in `arm`, each from the proportional model of its own fold."""
    risk = np.empty(len(rows))
    for model, places in zip(models, groups(split.fold[rows]), strict=False):
        risk[places] = model.risk(design.features(rows[places], arm))
    return risk


@dataclass(eq=False)
class WorkingModel(PredictingSource):
    """Its rows are subjects or, sorted as in `sample`, episodes."""

    role: str
    group: str | None
    moment: str | None
    """The kind of moment, if it is a model of the chance of being censored at those."""
    name: str
    learner: Any
    traits: Traits
    training: Training
    """Every row, those of all folds."""
    split: Split
    fits: FoldFits
    grids: list[Steps]
    _kept: dict[int, DenseTile] = field(default_factory=dict)

    @property
    def design(self) -> Design:
        return self.training.design

    @property
    def sample(self) -> Sample:
        return self.training.sample

    @property
    def is_cross_fitted(self) -> bool:
        return self.split.count > 1

    @cached_property
    def events(self) -> int:
        return round(np.count_nonzero(self.sample.event) / self.sample.replication)

    @property
    def events_per_column(self) -> float:
        return self.events / max(1, len(self.design.columns))

    @property
    def spans_folds(self) -> bool:
        return self.fits.proportional is not None

    def steps(self, fold: int) -> Array:
        return self.grids[fold].at

    def own_steps(self, fold: int) -> Array:
        """Without those at which only the other folds' models step."""
        steps = self.steps(fold)
        return steps[np.diff(self._baselines[fold], prepend=0.0) != 0] if self.spans_folds else steps

    def cells_a_subject(self, fold: int) -> int:
        return 0 if isinstance(self.fits.models[fold], ProportionalHazards) else len(self.grids[fold].at)

    def predict(self, fold: int, subjects: Array, times: Array, arm: int | None = None) -> Array:
        if len(times) == 0:
            return np.ones((len(subjects), 0))
        with blamed_on(self.name, self.split.names[fold]):
            return self.fits.models[fold].curves(self.design.features(subjects, arm), times, self._units(subjects))

    def add_hazards(self, fold: int, rows: Array, arm: int | None, table: HazardTable) -> None:
        with blamed_on(self.name, self.split.names[fold]):
            self.fits.models[fold].add_hazards(self.design.features(rows, arm), table, self._units(rows))

    def _units(self, rows: Array) -> Array | None:
        """Without cross-fitting, a forest can still leave a subject's own unit out."""
        return None if self.is_cross_fitted else self.sample.units[rows]

    def tile(self, fold: int, subjects: Array, arm: int | None = None) -> Tile:
        """`subjects` are the training's episodes, which are the subjects if each has just one."""
        rows = self.training.row_of_episode[subjects]
        models, proportional = self.fits
        if proportional is not None:
            risk = proportional.risk[rows] if arm is None else risks(models, self.design, self.split, rows, arm)
            return ProportionalTile(self._baselines, risk, self.split.fold[rows])
        if isinstance(model := models[fold], ProportionalHazards):
            risk = model.risk(self.design.features(rows, arm))
            return ProportionalTile(model.cumulative_hazard(self.grids[fold].read), risk)
        return self._dense_tile(fold, rows, arm)

    def _predict_tile(self, fold: int, subjects: Array, arm: int | None) -> DenseTile:
        return DenseTile.of(self.predict(fold, subjects, self.grids[fold].read, arm))

    @cached_property
    def _baselines(self) -> Array:
        """Folds × steps."""
        assert self.fits.proportional is not None
        times, baselines, _ = self.fits.proportional
        read = self.grids[0].read
        return baselines if read is times else from_zero(baselines).take(times.searchsorted(read, "right"), axis=1)
