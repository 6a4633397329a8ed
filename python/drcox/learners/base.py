"""The learner protocol, and what the built-in learners share."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol

import numpy as np

from drcox import _core
from drcox._errors import DataError, DrcoxError
from drcox._options import check_count
from drcox._runtime import runtime
from drcox._types import Array
from drcox.data import limits
from drcox.data.rows import break_ties


class Model(Protocol):
    """A fitted working model."""

    def predict_survival(self, X: Any, times: Any) -> Array:
        """P(event time > t), as rows × times."""


class Learner(Protocol):
    """Settings that can fit a working model. Any object with this method will do."""

    def fit(self, time: Any, event: Any, X: Any, weights: Any = None, seed: int = 0) -> Model: ...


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
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Array, seed: int | None = None) -> "Sample":
        return replace(
            self,
            time=self.time[rows],
            event=self.event[rows],
            columns=self.columns.take(rows, axis=1),
            weights=None if self.weights is None else self.weights[rows],
            seed=self.seed if seed is None else seed,
            units=self.units[rows],
            subjects=self.subjects[rows],
        )

    def thinned(self, most: int) -> Array:
        """At most `most` rows, evenly spread in time."""
        count = len(self)
        return np.arange(count) if count <= most else (2 * np.arange(most) + 1) * count // (2 * most)

    def arrays(self) -> tuple[Array, Array, Array, Array]:
        return self.time, self.event, self.unit_mean_weights(), self.columns

    def unit_mean_weights(self) -> Array:
        return np.ones(len(self)) if self.weights is None else np.asarray(self.weights / self.weights.mean())


@dataclass(frozen=True)
class Scaling:
    """Standardizes columns. Constant ones become 0."""

    center: Array
    factor: Array

    @classmethod
    def of(cls, columns: Array) -> tuple["Scaling", Array]:
        """The scaling and the standardized columns."""
        center, factor, standardized = _core.standardize(runtime(), columns)
        return cls(center, factor), standardized.reshape(columns.shape)

    def apply(self, X: Array) -> Array:
        return np.asarray((X - self.center) * self.factor)


def _matrix(X: Any, rows: int | None = None) -> Array:
    try:
        matrix = np.asarray(X, float)
    except (TypeError, ValueError) as error:
        raise DataError(f"X must hold numbers ({error}); encode labels as indicators") from error
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or rows not in (None, len(matrix)) or not np.all(np.abs(matrix) <= limits.MAGNITUDE):
        raise DataError(f"X must hold finite numbers under 1e100, one row a subject; its shape is {matrix.shape}")
    return matrix


def _vector(name: str, values: Any) -> Array:
    try:
        vector = np.atleast_1d(np.array(values, float))
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers ({error})") from error
    if vector.ndim != 1 or not np.all(np.abs(vector) <= limits.MAGNITUDE):
        raise DataError(f"{name} must be one-dimensional, finite and under 1e100")
    return vector


class Fitted(ABC):
    """Base of the built-in models."""

    _width: int | None = None
    _step_times: Array | None = None
    """The only times at which the curves step, if there are such."""

    def predict_survival(self, X: Any, times: Any) -> Array:
        """P(event time > t) for each row of `X` at each of `times`."""
        X = _matrix(X)
        if self._width not in (None, X.shape[1]):
            raise DataError(f"X has {X.shape[1]} columns but the model was fitted on {self._width}")
        return self._at_any_times(X, times, None)

    def _at_any_times(self, X: Array, times: Any, units: Array | None) -> Array:
        ascending, back = np.unique(_vector("times", times), return_inverse=True)
        curves = np.ones((len(X), len(ascending)))
        if len(X) and (later := ascending >= 0).any():
            curves[:, later] = self._survival(X, ascending[later], units)
        return curves.take(back, axis=1)

    @abstractmethod
    def _survival(self, X: Array, times: Array, units: Array | None) -> Array:
        """Curves at ascending times. `units` marks the rows as training rows, to be left out if the model can."""


class NoEvents(Fitted):
    """What every learner fits to rows without an event."""

    _step_times = np.empty(0)

    def _survival(self, X: Array, times: Array, units: Array | None) -> Array:
        return np.ones((len(X), len(times)))


class BuiltIn(ABC):
    """Base of the built-in learners, which are frozen dataclasses."""

    def __repr__(self) -> str:
        """Only the settings that differ from the defaults."""
        settings = [(field, getattr(self, field.name)) for field in fields(self)]  # type: ignore[arg-type]
        changed = [f"{field.name}={value!r}" for field, value in settings if repr(value) != repr(field.default)]
        return f"{type(self).__name__}({', '.join(changed)})"

    def fit(self, time: Any, event: Any, X: Any, weights: Any = None, seed: int = 0) -> Any:
        """Fit to follow-up times, event indicators and a rows × columns matrix, and return the model."""
        time, event = _vector("time", time), _vector("event", event)
        weights = None if weights is None else _vector("weights", weights)
        if len(time) == 0 or len(event) != len(time) or time.min() < 0 or not np.isin(event, (0, 1)).all():
            raise DataError("time and event must have one length, with times of at least 0 and events of 0 or 1")
        if weights is not None and (len(weights) != len(time) or weights.min() <= 0):
            raise DataError("weights must be positive, one a row")
        columns = _matrix(X, len(time)).T
        order = np.argsort(time)
        break_ties(order, time[order], [-event, *columns, *([] if weights is None else [weights])])
        names = tuple(map(str, getattr(X, "columns", [f"x{j}" for j in range(len(columns))])))
        arm_columns = int(len(columns) > 0 and len(np.unique(columns[0])) <= limits.ARMS and not np.any(columns[0] % 1))
        seed, each_row = check_count("seed", seed, 0), np.arange(len(time))
        sample = Sample(time, event == 1, columns, weights, seed, each_row, each_row, arm_columns, names)
        sample = replace(sample.take(order), units=each_row)
        self._check_size(sample, models=1)
        model = self._fit(sample) if event.any() else NoEvents()
        model._width = len(columns)
        self._keep_training_rows(model, columns.T, np.argsort(order))
        return model

    def _keep_training_rows(self, model: Any, X: Array, units: Array) -> None:  # noqa: B027
        """A hook for models that offer out-of-bag curves."""

    @abstractmethod
    def _fit(self, sample: Sample) -> Fitted:
        """Fit to rows with at least one event."""

    def _is_native(self) -> bool:
        """Whether no outside code runs, so that fits may share threads and arms may be coded in any order."""
        return True

    def _is_smooth(self, sample: Sample) -> bool:
        """Whether the curves surely change between event times too."""
        return False

    def _contains_kaplan_meier(self) -> bool:
        """Whether pooled Kaplan–Meier is among the models that it chooses from."""
        return False

    def _can_overfit(self) -> bool:
        """Whether its curves can be wild when there are hardly more events than columns."""
        return True

    def _check_size(self, sample: Sample, models: int) -> None:  # noqa: B027
        """Refuse to fit that many models to about these rows, if they cannot fit in memory."""


def _is_built_in(learner: Any) -> bool:
    return isinstance(learner, BuiltIn) and type(learner).fit is BuiltIn.fit


def is_native(learner: Any) -> bool:
    return _is_built_in(learner) and bool(learner._is_native())


def is_smooth(learner: Any, sample: Sample) -> bool:
    """A user's curves are read at every time, as smooth ones are."""
    return not _is_built_in(learner) or bool(learner._is_smooth(sample))


def falls_back_on_kaplan_meier(learner: Any) -> bool:
    return _is_built_in(learner) and bool(learner._contains_kaplan_meier())


def can_overfit(learner: Any) -> bool:
    return not _is_built_in(learner) or bool(learner._can_overfit())


def check_size(learner: Any, sample: Sample, models: int) -> None:
    if _is_built_in(learner):
        learner._check_size(sample, models)


class Foreign(Fitted):
    """A user's model, whose curves are checked."""

    def __init__(self, model: Any) -> None:
        if not callable(getattr(model, "predict_survival", None)):
            raise DrcoxError(f"fit returned {type(model).__name__}, not a model with predict_survival(X, times)")
        self.model = model

    def _survival(self, X: Array, times: Array, units: Array | None) -> Array:
        return checked_curves(self.model.predict_survival(np.array(X, order="C"), times.copy()), len(X), len(times))


def checked_curves(curves: Any, rows: int, times: int) -> Array:
    # A copy, since a model may reuse its buffer for the next call.
    curves = np.array(curves, float, order="C")
    if curves.shape != (rows, times):
        raise DataError(f"its curves have shape {curves.shape}, not rows × times, {(rows, times)}")
    if faulty := _core.inspect_curves(runtime(), curves)[0]:
        raise DataError(f"one of its curves {curve_fault(curves[faulty[0]])}; survival curves fall from 1 towards 0")
    return curves


def curve_fault(curve: Array) -> str:
    if not np.isfinite(curve).all():
        return "has a missing or infinite value"
    return "rises" if 0 <= curve.min() <= curve.max() <= 1 else "leaves [0, 1]"


def fit_sample(learner: Any, sample: Sample) -> Fitted:
    """Fit any learner. A user's learner is copied first and sees only copies of the data."""
    if not sample.event.any():
        return NoEvents()
    if _is_built_in(learner):
        model: Fitted = learner._fit(sample)
        return model
    weights = None if sample.weights is None else sample.weights.copy()
    X = np.array(sample.columns.T, order="C")
    return Foreign(
        copy.deepcopy(learner).fit(sample.time.copy(), sample.event.copy(), X, weights=weights, seed=sample.seed)
    )
