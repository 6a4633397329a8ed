"""What the adapters to other libraries share."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from drcox._errors import FitWarning, Note, warn
from drcox._memory import tiles
from drcox._types import Array
from drcox.data.analysed.rows import by_appearance
from drcox.learners.adapting.foreign import checked_curves
from drcox.learners.base import BuiltIn, ForeignFitter, ForeignModel, Traits
from drcox.learners.kaplan_meier import KaplanMeier
from drcox.learners.sample import Sample, Scaling

_MOST_CELLS = 4_000_000


def pooled_kaplan_meier(sample: Sample) -> ForeignModel:
    model: ForeignModel = KaplanMeier(by_arm=False).fit_sample(sample)
    return model


class Adapter(BuiltIn, ForeignFitter):
    """Other libraries' fitters often fail on a handful of events; Kaplan–Meier then stands in, with a warning."""

    @property
    def traits(self) -> Traits:
        return Traits(native=False)

    @abstractmethod
    def _fit_model(self, sample: Sample) -> ForeignModel: ...

    def fit_in_python(self, sample: Sample) -> ForeignModel:
        if not np.any(sample.columns != sample.columns[:, :1]):
            return pooled_kaplan_meier(sample)
        if sample.event.sum() >= max(10, 3 * len(sample.columns)):
            return self._fit_model(sample)
        try:
            with np.errstate(all="ignore"):
                model = self._fit_model(sample)
                model.curves(sample.columns.T[sample.systematic_sample(200)], sample.time[sample.event])
        except MemoryError:
            raise
        except Exception as error:
            cause = type(error).__name__
            warn(
                Note(
                    "learner-replaced", f"{self!r} failed on too few events ({cause}), so Kaplan–Meier took its place"
                ),
                FitWarning,
            )
            return pooled_kaplan_meier(sample)
        return model


class AdaptedModel(ABC):
    """Standardizes the columns, optionally keeps only independent ones, and checks the curves."""

    step_times: Array | None = None

    def __init__(self, sample: Sample, independent: bool) -> None:
        self._scaling, columns = Scaling.of(sample.columns)
        self._kept = _independent(columns) if independent else np.arange(len(columns))

    def _features(self, X: Array) -> Array:
        return self._scaling.apply(X).take(self._kept, axis=1)

    @abstractmethod
    def _predict(self, features: Array, times: Array) -> Array: ...

    def curves(self, X: Array, times: Array) -> Array:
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


def shuffled(units: Array, seed: int) -> Array:
    """A random order of the rows, in which those of one unit stay side by side.

    Our rows are sorted by time, and scikit-learn's inner folds are runs of rows. Unshuffled, each
    inner fold would hold one stretch of time.
    """
    unit = by_appearance(units)
    return np.argsort(np.random.default_rng(seed).permutation(unit.max() + 1)[unit], kind="stable")


def in_slices(predict: Callable[[Array], Array], features: Array, cells_a_row: int) -> Array:
    """`predict` on a few rows at a time, since it needs far more cells for a row than it returns."""
    return np.concatenate([predict(features[part]) for part in tiles(len(features), cells_a_row, _MOST_CELLS)])
