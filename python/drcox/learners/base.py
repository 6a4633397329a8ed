"""The learner protocol, and the wider interface by which drcox fits any learner."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from drcox import _core
from drcox._errors import DataError
from drcox._memory import check_memory
from drcox._options import parameters, settings_repr
from drcox._types import Array
from drcox.learners.sample import Sample, checked_matrix, checked_vector, sample_of


class Model(Protocol):
    """A fitted working model."""

    def predict_survival(self, X: Array, times: Array) -> Array:
        """The survival curve of each row.

        It is called on tiles of rows, and again for later outputs, and must give the same answer each time.

        Parameters
        ----------
        X : array
            Rows × columns.
        times : array
            Those at which the curves are wanted.

        Returns
        -------
        numpy.ndarray
            P(event time > t), as rows × times: within [0, 1], and never rising.
        """


class Learner(Protocol):
    """Settings that can fit a working (nuisance) model. Any object with such a `fit` will do.

    Notes
    -----
    `X` holds the treatment terms, then the encoded covariates, then any strata indicators, then any time of entry. Rows
    are sorted by time, so shuffle them before any cross-validation of your own.

    To model censoring on covariates that change, or failure under delayed entry, name `start=None` in `fit`. A row is
    then at risk on (start, time], or from the very beginning if its start is 0. Predict as if a row's values held from
    time 0; drcox chains the pieces. Last in `X` come any history features, the times since any onsets, and the failure
    model's landmark time.

    The learner is deep-copied for each fold, and is not called for a fold without events. In a censoring model, a
    failure tied with a censoring arrives with a slightly earlier time, so ordinary risk sets are right. An exception or
    a bad curve becomes an error that names the model and the fold.
    """

    def fit(self, time: Array, event: Array, X: Array, weights: Array | None = None, seed: int = 0) -> Model:
        """Fit a model to some rows.

        Parameters
        ----------
        time : array
            The follow-up times.
        event : array
            Whether each ends in the event that is modelled.
        X : array
            Rows × columns.
        weights : array, optional
            Case weights.
        seed : int, default 0
            Fixes any randomness.

        Returns
        -------
        Model
            The fitted model.
        """


class Classifier(Protocol):
    """As in scikit-learn."""

    def fit(self, X: Any, y: Any) -> object: ...

    def predict_proba(self, X: Any) -> Any: ...


class Regressor(Protocol):
    """A model of survival from lifelines or scikit-survival."""

    def fit(self, *data: Any, **options: Any) -> object: ...

    def predict_survival_function(self, X: Any, /) -> Any: ...


LearnerLike: TypeAlias = str | Learner | Regressor | Classifier
"""A shorthand, a learner, or another library's estimator, which is wrapped."""


class ForeignModel(Protocol):
    """A model that is fitted in Python, as the core asks for its curves."""

    @property
    def step_times(self) -> Array | None:
        """The only times at which the curves step, if there are such."""

    def curves(self, X: Array, times: Array) -> Array:
        """At ascending times of at least 0, as rows × times."""


class Fitted:
    """Base of the models that the built-in learners return. The core holds the model itself."""

    def __init__(self, model: _core.Model, fitter: Any, sample: Sample) -> None:
        self._model = model
        self._width = len(sample.columns)

    @property
    def step_times(self) -> Array | None:
        return self._model.step_times

    def curves(self, X: Array, times: Array) -> Array:
        return self._model.curves(X.T, times, None)

    def predict_survival(self, X: ArrayLike, times: ArrayLike) -> Array:
        """The survival curve of each row.

        Parameters
        ----------
        X : array
            Rows × columns.
        times : array
            Those at which the curves are wanted.

        Returns
        -------
        numpy.ndarray
            P(event time > t), as rows × times: within [0, 1], and never rising.
        """
        X = checked_matrix(X)
        if X.shape[1] != self._width:
            raise DataError(f"X has {X.shape[1]} columns but the model was fitted on {self._width}")
        return self._at_any_times(X.T, times, None)

    def _at_any_times(self, columns: Array, times: Any, units: Array | None) -> Array:
        """`units` marks the rows as training rows, to be left out if the model can."""
        ascending, back = np.unique(checked_vector("times", times), return_inverse=True)
        check_memory(3 * 8 * columns.shape[1] * len(back), "these curves", "predict fewer rows or times at once")
        curves = np.ones((columns.shape[1], len(ascending)))
        begun = ascending >= 0
        curves[:, begun] = self._model.curves(columns, ascending[begun], units)
        return curves.take(back, axis=1)


@dataclass(frozen=True)
class Traits:
    """What the rest of drcox needs to know of a learner."""

    native: bool = True
    """No outside code runs, so fits may share threads, and arms may be coded in any order."""
    needs_arms: bool = False
    uses_covariates: bool = True
    takes_start: bool = True
    contains_kaplan_meier: bool = False
    """Pooled Kaplan–Meier is among the models that it chooses from."""
    can_be_large: bool = False
    """Its models can take more memory than the data do; see `Fitter.check_size`."""
    can_overfit: bool = True
    """Its curves can be wild when there are hardly more events than columns."""


class Fitter:
    """A learner as drcox drives it. The core reads its `kind`, and then the settings of that kind."""

    kind: ClassVar[str]
    model_type: ClassVar[type[Fitted]] = Fitted

    @property
    def traits(self) -> Traits:
        return Traits()

    def fit_sample(self, sample: Sample) -> Any:
        """Without an event, every curve stays at 1."""
        model_type = self.model_type if sample.event.any() else Fitted
        return model_type(_core.Model.fit(self, sample), self, sample)

    @property
    def instead_with_start(self) -> str:
        """The way out, if this learner does not take start–stop rows."""
        return "use 'cox', 'spline', 'forest', a classifier, or a learner whose fit takes start"

    def is_smooth(self, sample: Sample) -> bool:
        """Whether the curves will surely change between event times too."""
        return False

    def check_size(self, rows: int, event_times: Array, models: int) -> None:
        """Refuse to fit that many models to about so many rows, if they cannot fit in memory."""


class ForeignFitter(Fitter, ABC):
    """The core hands it the training rows of each fold, on the caller's thread."""

    kind = "foreign"

    @abstractmethod
    def fit_in_python(self, sample: Sample) -> ForeignModel:
        """The rows have at least one event."""


class BuiltIn(Fitter):
    """Base of the built-in learners, which are frozen dataclasses."""

    def __repr__(self) -> str:
        return settings_repr(self)

    def get_params(self, deep: bool = False) -> dict[str, Any]:
        """The settings by name.

        Parameters
        ----------
        deep : bool, default False
            As in scikit-learn; it does nothing here.

        Returns
        -------
        dict
            From these, the class makes an equal one.
        """
        return parameters(self)

    def fit(
        self,
        time: ArrayLike,
        event: ArrayLike,
        X: ArrayLike,
        weights: ArrayLike | None = None,
        seed: int = 0,
        start: ArrayLike | None = None,
    ) -> Any:
        """Fit a model to some rows.

        Parameters
        ----------
        time : array
            The follow-up times.
        event : array
            Whether each ends in the event that is modelled.
        X : array
            Rows × columns.
        weights : array, optional
            Case weights.
        seed : int, default 0
            Fixes any randomness.
        start : array, optional
            A row is at risk on (start, time], or from the very beginning if its start is 0.

        Returns
        -------
        Model
            The fitted model.
        """
        sample = sample_of(time, event, X, weights, seed, start)
        if sample.start is not None and not self.traits.takes_start:
            raise DataError(f"{self!r} cannot be fitted to start–stop rows; {self.instead_with_start}")
        self.check_size(len(sample), sample.time[sample.event], models=1)
        return self.fit_sample(sample)
