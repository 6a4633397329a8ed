"""What the adapters to other libraries share."""

from abc import abstractmethod
from typing import Any

import numpy as np

from drcox._errors import DataError, FitWarning, warn
from drcox._types import Array
from drcox.learners.base import BuiltIn, Fitted, Sample, Scaling, checked_curves
from drcox.learners.kaplan_meier import KaplanMeierModel


class Adapter(BuiltIn):
    """Other libraries' fitters often fail on a handful of events; Kaplan–Meier then stands in, with a warning."""

    def _is_native(self) -> bool:
        return False

    @abstractmethod
    def _fit_model(self, sample: Sample) -> Fitted: ...

    def _fit(self, sample: Sample) -> Fitted:
        if not np.any(sample.columns != sample.columns[:, :1]):
            return KaplanMeierModel(sample, 0)
        if sample.event.sum() >= max(10, 3 * len(sample.columns)):
            return self._fit_model(sample)
        try:
            with np.errstate(all="ignore"):
                model = self._fit_model(sample)
                model._survival(sample.columns.T[sample.thinned(200)], sample.time[sample.event], None)
        except UnsupportedError:
            raise
        except Exception as error:
            cause = type(error).__name__
            warn(f"{self!r} failed on too few events ({cause}), so Kaplan–Meier took its place", FitWarning)
            return KaplanMeierModel(sample, 0)
        return model


class UnsupportedError(DataError):
    """The wrapped object cannot do what was asked, however many events there are."""


class AdaptedModel(Fitted):
    """Standardizes the columns, optionally keeps only independent ones, and checks the curves."""

    def __init__(self, sample: Sample, independent: bool) -> None:
        self._scaling, columns = Scaling.of(sample.columns)
        self._kept = _independent(columns) if independent else np.arange(len(columns))

    def _features(self, X: Array) -> Array:
        return self._scaling.apply(X).take(self._kept, axis=1)

    @abstractmethod
    def _predict(self, features: Array, times: Array) -> Array: ...

    def _survival(self, X: Array, times: Array, units: Array | None) -> Array:
        return checked_curves(self._predict(self._features(X), times), len(X), len(times)).clip(0, 1)


def _independent(columns: Array) -> Array:
    """The standardized columns that the earlier ones do not span."""
    gram = np.einsum("ai,bi->ab", columns, columns) / columns.shape[1]
    kept = []
    for j in range(len(gram)):
        if gram[j, j] > 1e-8:
            kept.append(j)
            gram = gram - np.outer(gram[j], gram[j]) / gram[j, j]
    return np.array(kept, np.int64)


def seeded_clone(estimator: Any, seed: int) -> Any:
    """An unfitted copy of a scikit-learn estimator, with `seed` wherever the user left no random state."""
    from sklearn.base import clone

    copy = clone(estimator)
    unset = [key for key, value in copy.get_params().items() if key.split("__")[-1] == "random_state" and value is None]
    return copy.set_params(**dict.fromkeys(unset, seed % 2**32))


def weight_argument(estimator: Any, weights: Array | None) -> dict[str, Array]:
    """The keyword that hands case weights to a scikit-learn estimator, or to the last step of a pipeline."""
    from sklearn.utils.validation import has_fit_parameter

    if weights is None:
        return {}
    prefix = ""
    while hasattr(estimator, "steps"):
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    if not has_fit_parameter(getattr(estimator, "estimator", None) or estimator, "sample_weight"):
        raise UnsupportedError(f"{type(estimator).__name__} does not take case weights; choose a learner that does")
    return {f"{prefix}sample_weight": weights / weights.mean()}
