"""The rows that a learner is fitted to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drcox import _core
from drcox import _limits as limits
from drcox._errors import DataError
from drcox._options import check_count
from drcox._types import Array
from drcox.data.analysed.rows import break_ties


@dataclass(frozen=True)
class Sample:
    """Training rows, sorted by time."""

    time: Array
    event: Array
    columns: Array
    """X transposed: one covariate a row."""
    weights: Array | None
    seed: int
    units: Array
    """Rows with one unit are not independent, so resampling keeps them together."""
    subjects: Array
    """Rows with one value here are the bootstrap's copies of one subject."""
    arm_columns: int
    """How many leading columns encode the arm."""
    names: tuple[str, ...] = ()
    start: Array | None = None
    """A row is at risk on (start, time], or with a start of 0 on [0, time]."""
    replication: float = 1.0
    """How many rows repeat each event, on average; above 1 for landmark rows, and for clones of people."""

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Array) -> "Sample":
        return replace(
            self,
            time=self.time[rows],
            event=self.event[rows],
            columns=self.columns.take(rows, axis=1),
            weights=None if self.weights is None else self.weights[rows],
            units=self.units[rows],
            subjects=self.subjects[rows],
            start=None if self.start is None else self.start[rows],
        )

    def systematic_sample(self, most: int) -> Array:
        """At most `most` rows, evenly spread in time."""
        return np.arange(len(self)) if len(self) <= most else evenly_spread(len(self), most)

    def unit_mean_weights(self) -> Array:
        return np.ones(len(self)) if self.weights is None else np.asarray(self.weights / self.weights.mean())


def evenly_spread(count: int, chosen: int) -> Array:
    """The middles of `chosen` equal runs of `count` positions."""
    return (2 * np.arange(chosen, dtype=np.int64) + 1) * count // (2 * max(chosen, 1))


@dataclass(frozen=True)
class Scaling:
    """Standardizes columns. Constant ones become 0."""

    center: Array
    factor: Array

    @classmethod
    def of(cls, columns: Array) -> tuple["Scaling", Array]:
        """The scaling and the standardized columns."""
        center, factor, standardized = _core.standardize(columns)
        return cls(center, factor), standardized

    def apply(self, X: Array) -> Array:
        return np.asarray((X - self.center) * self.factor)


def checked_matrix(X: Any, rows: int | None = None) -> Array:
    try:
        matrix = np.asarray(X, float)
    except (TypeError, ValueError) as error:
        raise DataError(f"X must hold numbers ({error}); encode labels as indicators") from error
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or rows not in (None, len(matrix)) or not np.all(np.abs(matrix) <= limits.MAGNITUDE):
        raise DataError(f"X must hold finite numbers under 1e100, one row a subject; its shape is {matrix.shape}")
    return matrix


def checked_vector(name: str, values: Any) -> Array:
    try:
        vector = np.atleast_1d(np.array(values, float))
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers ({error})") from error
    if vector.ndim != 1 or not np.all(np.abs(vector) <= limits.MAGNITUDE):
        raise DataError(f"{name} must be one-dimensional, finite and under 1e100")
    return vector


def _looks_like_arms(column: Array) -> bool:
    return len(np.unique(column)) <= limits.ARMS and not np.any(column % 1)


def sample_of(time: Any, event: Any, X: Any, weights: Any, seed: int, start: Any = None) -> Sample:
    """A user's arrays, checked and sorted. `subjects` is each row's place in those arrays."""
    time = checked_vector("time", time)
    event = checked_vector("event", event)
    if len(time) == 0 or len(event) != len(time) or time.min() < 0 or not np.isin(event, (0, 1)).all():
        raise DataError("time and event must have one length, with times of at least 0 and events of 0 or 1")
    weights = None if weights is None else checked_vector("weights", weights)
    if weights is not None and (len(weights) != len(time) or weights.min() <= 0):
        raise DataError("weights must be positive, one a row")
    start = None if start is None else checked_vector("start", start)
    if start is not None and (len(start) != len(time) or np.any((start < 0) | ((start >= time) & (start > 0)))):
        raise DataError("start must be at least 0 and before time, one a row")
    columns = checked_matrix(X, len(time)).T

    order = np.argsort(time)
    break_ties(order, time[order], [-event, *columns, *(key for key in (weights, start) if key is not None)])
    return Sample(
        time=time[order],
        event=event[order] == 1,
        columns=columns.take(order, axis=1),
        weights=None if weights is None else weights[order],
        seed=check_count("seed", seed, 0),
        units=np.arange(len(time)),
        subjects=order,
        arm_columns=int(len(columns) > 0 and _looks_like_arms(columns[0])),
        names=tuple(map(str, getattr(X, "columns", [f"x{j}" for j in range(len(columns))]))),
        start=start[order] if start is not None and start.any() else None,
    )
