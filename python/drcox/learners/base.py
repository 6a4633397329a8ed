"""The learner protocol, and the wider interface by which drcox fits any learner."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from drcox._curve_tiles import DenseTile, ProportionalTile
from drcox._errors import DataError
from drcox._options import settings_repr
from drcox._tiles import tiles
from drcox._types import Array
from drcox.learners.inputs.hazard_table import HazardTable
from drcox.learners.inputs.sample import Sample, checked_matrix, checked_vector, sample_of

T = TypeVar("T")

_CELLS_PREDICTED = 1 << 18
# A curve that ends below this is too near to underflow for its hazards to be read back.
_RUN_OUT = 1e-90


class Model(Protocol):
    """A fitted working model."""

    def predict_survival(self, X: Any, times: Any) -> Array:
        """P(event time > t), as rows × times."""


class Learner(Protocol):
    """Settings that can fit a working model. Any object with this method will do.

    For censoring that depends on covariates which change, `fit` must also take `start=None`: a row is then
    at risk on (start, time], or from the very beginning if its start is 0.
    """

    def fit(self, time: Any, event: Any, X: Any, weights: Any = None, seed: int = 0) -> Model: ...


class Fitted(ABC):
    """Base of the models that drcox fits."""

    step_times: Array | None = None
    """The only times at which the curves step, if there are such."""
    _width: int | None = None

    def predict_survival(self, X: Any, times: Any) -> Array:
        """P(event time > t) for each row of `X` at each of `times`."""
        X = checked_matrix(X)
        if self._width not in (None, X.shape[1]):
            raise DataError(f"X has {X.shape[1]} columns but the model was fitted on {self._width}")
        return self._at_any_times(X, times, None)

    def _at_any_times(self, X: Array, times: Any, units: Array | None) -> Array:
        ascending, back = np.unique(checked_vector("times", times), return_inverse=True)
        curves = np.ones((len(X), len(ascending)))
        begun = ascending >= 0
        if len(X) and begun.any():
            curves[:, begun] = self.curves(X, ascending[begun], units)
        return curves.take(back, axis=1)

    @abstractmethod
    def curves(self, X: Array, times: Array, units: Array | None = None) -> Array:
        """Curves at ascending times. `units` marks the rows as training rows, to be left out if the model can."""

    def add_hazards(self, X: Array, table: HazardTable, units: Array | None = None) -> None:
        """Add each row's hazards at its own steps. Rows with similar steps are predicted together."""
        order = np.flatnonzero(table.first < table.last)
        order = order[np.argsort(table.first[order], kind="stable")]
        for part in tiles(len(order), len(table.times), _CELLS_PREDICTED):
            rows = order[part]
            own = table.take(rows)
            offset = max(0, int(own.first[0]) - 1)
            curves = self.curves(X[rows], table.times[offset : own.last.max()], None if units is None else units[rows])
            self._add_curves(X[rows], DenseTile.of(curves), own, offset)

    def _add_curves(self, X: Array, curves: DenseTile, table: HazardTable, offset: int) -> None:
        table.add(curves, offset)

    def hand_to_user(self, sample: Sample) -> None:
        """Keep what is needed to serve, and to check, the calls of a user who fitted this model directly."""
        self._width = len(sample.columns)


class Conditional(Fitted):
    """A model whose curves can begin at any time, so that a late row has a hazard even if its curve from 0 runs out."""

    @abstractmethod
    def curves_given(self, X: Array, times: Array) -> Array:
        """Curves at ascending times, given survival to the first of them."""

    def _add_curves(self, X: Array, curves: DenseTile, table: HazardTable, offset: int) -> None:
        has_run_out = (table.first > 0) & (curves.values[curves.rows, table.last - 1 - offset] < _RUN_OUT)
        others = np.flatnonzero(~has_run_out)
        table.take(others).add(curves.take(others), offset)
        for first in np.unique(table.first[has_run_out]).tolist():
            rows = np.flatnonzero(has_run_out & (table.first == first))
            own = table.take(rows)
            own.add(DenseTile.of(self.curves_given(X[rows], table.times[first - 1 : own.last.max()])), first - 1)


class ProportionalHazards(Fitted):
    """A model with S(t | x) = exp(-Λ(t) risk(x)), whose curves the sweep can compute as it goes."""

    @abstractmethod
    def risk(self, X: Array) -> Array: ...

    @abstractmethod
    def cumulative_hazard(self, times: Array) -> Array: ...

    def curves(self, X: Array, times: Array, units: Array | None = None) -> Array:
        return np.asarray(np.exp(np.outer(-self.risk(X), self.cumulative_hazard(times))))

    def add_hazards(self, X: Array, table: HazardTable, units: Array | None = None) -> None:
        table.add(ProportionalTile(self.cumulative_hazard(table.times), self.risk(X)))


class NoEvents(Fitted):
    """What every learner fits to rows without an event."""

    step_times = np.empty(0)

    def curves(self, X: Array, times: Array, units: Array | None = None) -> Array:
        return np.ones((len(X), len(times)))


@dataclass(frozen=True)
class Traits:
    """What the rest of drcox needs to know of a learner."""

    native: bool = True
    """No outside code runs, so fits may share threads, and arms may be coded in any order."""
    instant: bool = False
    """On a few thousand rows, a fit takes less time than starting a thread."""
    needs_arms: bool = False
    uses_covariates: bool = True
    takes_start: bool = True
    has_out_of_bag: bool = False
    """Its model can predict a training row as if it had not seen it."""
    contains_kaplan_meier: bool = False
    """Pooled Kaplan–Meier is among the models that it chooses from."""
    can_be_large: bool = False
    """Its models can take more memory than the data do; see `Fitter.check_size`."""
    can_overfit: bool = True
    """Its curves can be wild when there are hardly more events than columns."""


class Proportional(NamedTuple):
    """The proportional models of all folds, side by side."""

    times: Array
    """At which any of them steps."""
    baselines: Array
    """The cumulative hazards there, as folds × times."""
    risk: Array
    """Each row's out-of-fold risk score."""


class FoldFits(NamedTuple):
    """The model fitted outside each fold."""

    models: list[Fitted]
    proportional: Proportional | None


class FoldRunner(ABC):
    """Runs a learner's work fold by fold, and names the fold in any error."""

    sample: Sample
    """The rows of all folds. Those with negative times are unused."""
    fold: Array
    count: int

    @abstractmethod
    def on_training_rows(self, work: Callable[[Sample], T]) -> list[T]:
        """By fold: what `work` makes of the rows outside it."""

    @abstractmethod
    def in_fold(self, fold: int, work: Callable[[], T]) -> T: ...


class Fitter(ABC):
    """A learner as drcox drives it."""

    @property
    def traits(self) -> Traits:
        return Traits()

    @abstractmethod
    def _fit(self, sample: Sample) -> Fitted:
        """Fit to rows with at least one event."""

    def fit_sample(self, sample: Sample) -> Fitted:
        return self._fit(sample) if sample.event.any() else NoEvents()

    def fit_folds(self, runner: FoldRunner) -> list[Fitted]:
        """By fold, the model for its rows."""
        return runner.on_training_rows(self.fit_sample)

    def fit_folds_at_once(self, sample: Sample, fold: Array, folds: int) -> FoldFits | None:
        """A quicker way to the same fits as one a fold, where there is one. Rows with negative times are unused."""
        return None

    @property
    def instead_with_start(self) -> str:
        """The way out, if this learner does not take start–stop rows."""
        return "use 'cox', 'spline', 'forest', a classifier, or a learner whose fit takes start"

    def is_smooth(self, sample: Sample) -> bool:
        """Whether the curves will surely change between event times too."""
        return False

    def check_size(self, sample: Sample, models: int) -> None:  # noqa: B027
        """Refuse to fit that many models to about these rows, if they cannot fit in memory."""


class BuiltIn(Fitter):
    """Base of the built-in learners, which are frozen dataclasses."""

    def __repr__(self) -> str:
        return settings_repr(self)

    def fit(self, time: Any, event: Any, X: Any, weights: Any = None, seed: int = 0, start: Any = None) -> Any:
        """Fit to follow-up times, event indicators and a rows × columns matrix, and return the model.

        With `start`, a row is at risk on (start, time], or from the very beginning if its start is 0.
        """
        sample = sample_of(time, event, X, weights, seed, start)
        if sample.start is not None and not self.traits.takes_start:
            raise DataError(f"{self!r} cannot be fitted to start–stop rows; {self.instead_with_start}")
        self.check_size(sample, models=1)
        model = self.fit_sample(sample)
        model.hand_to_user(sample)
        return model
