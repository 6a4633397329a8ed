"""A learner fitted fold by fold, as a source of curves."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from drcox._errors import DataError, DrcoxError
from drcox._types import Array
from drcox.data.rows import Rows
from drcox.engine.curves import Tile
from drcox.engine.folds import Split
from drcox.engine.grid import Steps
from drcox.learners.base import Fitted
from drcox.learners.cox import CoxModel

# Predicted curves are kept between the two sweeps of a fit if they all fit in this many cells.
_KEPT_CELLS = 10_000_000


@dataclass(frozen=True)
class Design:
    """What a learner is given: the treatment, then covariates, then strata. One variable a row."""

    columns: Array
    names: tuple[str, ...]
    arm_coding: Array
    """The leading columns' values in each arm, as columns × arms."""


def outcome_for(rows: Rows, role: str) -> tuple[Array, Array]:
    """Times and events as a learner gets them.

    A failure comes before a censoring at the same time, so it is not at risk of that censoring. Any
    learner respects this if it sees such a failure leave a moment earlier, with no other time between.
    The time of a failure at 0 that is tied so becomes negative, and the row is not used.
    """
    if role == "failure":
        return rows.time, rows.failed
    time = rows.time
    tied = time[1:][(time[1:] == time[:-1]) & rows.censored[1:] & rows.failed[:-1]]
    if len(tied):
        moved = np.flatnonzero(rows.failed & np.isin(time, tied))
        at, time = time[moved], time.copy()
        previous = np.concatenate([[0.0], rows.distinct_times])[rows.distinct_times.searchsorted(at)]
        time[moved] = np.where(at == 0, -1.0, at - np.minimum((at - previous) / 2, 1e-6 * at))
    return time, rows.censored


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
class WorkingModel:
    name: str
    learner: Any
    events_per_column: float
    design: Design
    models: list[Fitted]
    split: Split
    grids: list[Steps]
    units: Array | None
    """Without cross-fitting, each row's unit, by which a forest leaves it out."""
    risk: Array | None = None
    """For Cox models, each row's out-of-fold risk score."""
    _kept: dict[int, Tile] = field(default_factory=dict)
    _fitting: bool = True

    def steps(self, fold: int) -> Array:
        return self.grids[fold].at

    def width(self, fold: int) -> int:
        return 0 if isinstance(self.models[fold], CoxModel) else len(self.grids[fold].at)

    def _features(self, rows: Array, arm: int | None) -> Array:
        columns = self.design.columns.take(rows, axis=1)
        if arm is not None:
            columns[: len(self.design.arm_coding)] = self.design.arm_coding[:, arm, None]
        return columns.T

    def predict(self, fold: int, rows: Array, times: Array, arm: int | None = None) -> Array:
        if len(times) == 0:
            return np.ones((len(rows), 0))
        with blamed_on(self.name, self.split.names[fold]):
            units = None if self.units is None else self.units[rows]
            return self.models[fold]._survival(self._features(rows, arm), times, units)

    def tile(self, fold: int, rows: Array, arm: int | None = None) -> Tile:
        model, read = self.models[fold], self.grids[fold].read
        if isinstance(model, CoxModel):
            whole = arm is None and self.risk is not None
            risk = self.risk if whole else model._risk(self._features(rows, arm))
            return Tile(model._cumulative_hazard(read), risk, None, None, whole)
        columns = np.arange(len(read))
        if arm is not None or not self._fitting or len(read) * len(self.split.fold) > _KEPT_CELLS:
            return Tile(self.predict(fold, rows, read, arm), None, np.arange(len(rows)), columns, whole=False)
        if fold not in self._kept:
            self._kept[fold] = Tile(
                self.predict(fold, self.split.members[fold], read), None, self.split.place, columns, whole=True
            )
        return self._kept[fold]

    def prepare(self) -> None:
        pass

    def release(self) -> None:
        self._kept, self._fitting = {}, False
