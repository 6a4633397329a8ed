"""Working with estimators that follow scikit-learn's conventions: seeds, case weights and wrappers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drcox._errors import FitWarning, Note, warn
from drcox._types import Array

_WEIGHT = "sample_weight"


def _is_search(estimator: Any) -> bool:
    return all(hasattr(estimator, name) for name in ("estimator", "refit", "cv", "error_score"))


def final_step(estimator: Any) -> Any:
    """The estimator at the end of a pipeline, or inside a parameter search."""
    if hasattr(estimator, "steps"):
        return final_step(estimator.steps[-1][1])
    return final_step(estimator.estimator) if _is_search(estimator) else estimator


def gives_probabilities(classifier: Any) -> bool:
    if isinstance(classifier, type):
        return False
    # A stacking classifier hides predict_proba until it has made its default final estimator.
    last = final_step(classifier)
    undecided = hasattr(type(last), "predict_proba") and getattr(last, "final_estimator", False) is None
    return undecided or hasattr(classifier, "predict_proba")


def needs_several_outputs(classifier: Any) -> bool:
    return any(kind.__module__ == "sklearn.multioutput" for kind in type(final_step(classifier)).__mro__)


def _seed(value: Any, seed: int) -> None:
    """Every estimator and splitter within a value, such as the candidates in a grid of parameters."""
    # A frozen estimator is fitted already, and is the user's own even in a clone.
    if isinstance(value, type) or type(value).__name__ == "FrozenEstimator":
        return
    if hasattr(value, "get_params"):
        for key, inner in value.get_params(deep=False).items():
            if key.split("__")[-1] == "random_state" and inner is None:
                value.set_params(**{key: seed})
            _seed(inner, seed)
    elif hasattr(value, "get_n_splits"):
        # A splitter such as KFold has a random state that is no parameter of its owner.
        if getattr(value, "random_state", 0) is None:
            value.random_state = seed
    elif isinstance(value, dict):
        for key, inner in value.items():
            if str(key).split("__")[-1] == "random_state" and isinstance(inner, list | tuple):
                value[key] = [seed if each is None else each for each in inner]
            _seed(inner, seed)
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        for inner in value:
            _seed(inner, seed)


def seeded_clone(estimator: Any, seed: int) -> Any:
    """An unfitted copy, with `seed` wherever the user left no random state."""
    from sklearn.base import clone

    copy = clone(estimator)
    _seed(copy, seed % 2**32)
    return copy


def _wrapped(estimator: Any) -> list[Any]:
    """The estimators that are direct parameters of this one, alone or in a list of (name, estimator)."""
    found = []
    for value in estimator.get_params(deep=False).values():
        named = isinstance(value, list) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in value)
        found += [pair[1] for pair in value] if named else [value]
    return [value for value in found if hasattr(value, "fit") and not isinstance(value, type)]


def weight_keyword(estimator: Any) -> str | None:
    """The keyword of `fit` by which case weights reach every model inside, or `None` if there is none."""
    from sklearn.utils.validation import has_fit_parameter

    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        inner = weight_keyword(last)
        return None if inner is None else f"{name}__{inner}"
    if _is_search(estimator):
        return weight_keyword(estimator.estimator)
    if type(estimator).__module__ == "sksurv.ensemble.boosting":
        # These take weights for their risk scores, and leave them out of their baseline hazard.
        return None
    # Voting and stacking take the weights among their general keywords.
    takes_weights = has_fit_parameter(estimator, _WEIGHT) or hasattr(type(estimator), "named_estimators")
    passes_them_on = all(weight_keyword(inner) == _WEIGHT for inner in _wrapped(estimator))
    return _WEIGHT if takes_weights and passes_them_on else None


def weighted_rows(estimator: Any, weights: Array | None, count: int, seed: int) -> tuple[Array, Array | None]:
    """The rows to fit to, and their weights.

    An estimator that takes no weights gets a systematic draw of the rows instead: each appears
    in proportion to its weight, rounded up or down.
    """
    if weights is None or weight_keyword(estimator) is not None:
        return np.arange(count), weights
    warn(
        Note(
            "weights-resampled",
            f"{type(estimator).__name__} cannot be given case weights, so it saw subjects drawn in proportion to their "
            "weights; a learner that takes sample_weight makes better use of the data",
        ),
        FitWarning,
    )
    ends = np.cumsum(weights)
    marks = (np.random.default_rng(seed).uniform() + np.arange(count)) * ends[-1] / count
    return ends.searchsorted(marks).clip(max=count - 1), None


def fit_with_weights(estimator: Any, X: Array, y: Array, weights: Array | None) -> None:
    """`weights` come from `weighted_rows`. They go by keyword, whether or not the user has metadata routing on."""
    from sklearn import config_context

    keywords = {} if weights is None else {str(weight_keyword(estimator)): weights / weights.mean()}
    with config_context(enable_metadata_routing=False):
        estimator.fit(X, y, **keywords)


def _needs_positive_columns(estimator: Any) -> bool:
    last = final_step(estimator)
    if hasattr(last, "__sklearn_tags__"):
        return bool(last.__sklearn_tags__().input_tags.positive_only)
    return hasattr(last, "_get_tags") and bool(last._get_tags().get("requires_positive_X"))  # noqa: SLF001


@dataclass(frozen=True)
class InputRange:
    """Moves the columns to start at 0 for an estimator that refuses negative values, such as naive Bayes on counts."""

    bounds: tuple[Array, Array] | None

    @classmethod
    def of(cls, estimator: Any, X: Array) -> "InputRange":
        return cls((X.min(axis=0), X.max(axis=0)) if _needs_positive_columns(estimator) else None)

    def apply(self, X: Array) -> Array:
        return X if self.bounds is None else np.asarray(X.clip(*self.bounds) - self.bounds[0])
