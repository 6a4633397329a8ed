"""A user's own learner, which sees only copies and whose curves are checked."""

import copy
import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from drcox import _core
from drcox._errors import DataError, DrcoxError
from drcox._types import Array
from drcox.learners.base import BuiltIn, Fitter, ForeignFitter, Traits
from drcox.learners.sample import Sample


def fitter_of(learner: Any) -> Fitter:
    """A built-in learner as it is. Any other, or one whose `fit` is overridden, goes through its `fit`."""
    built_in = isinstance(learner, BuiltIn) and type(learner).fit is BuiltIn.fit
    return learner if built_in else CustomLearner(learner)


@dataclass(frozen=True)
class CustomLearner(ForeignFitter):
    learner: Any

    @property
    def traits(self) -> Traits:
        return Traits(native=False, takes_start=_takes_start(self.learner))

    def is_smooth(self, sample: Sample) -> bool:
        # Nothing is known of its steps, so its curves are read at every time.
        return True

    def fit_in_python(self, sample: Sample) -> "CustomModel":
        X = np.array(sample.columns.T, order="C")
        learner = copy.deepcopy(self.learner)
        options: dict[str, Any] = {"weights": sample.weights, "seed": sample.seed}
        if sample.start is not None:
            options["start"] = sample.start
        return CustomModel(learner.fit(sample.time, sample.event, X, **options))


def _takes_start(learner: Any) -> bool:
    """It must be named: a `fit` with **options might take `start` and ignore it."""
    try:
        return "start" in inspect.signature(learner.fit).parameters
    except (AttributeError, TypeError, ValueError):
        return False


class CustomModel:
    step_times = None

    def __init__(self, model: Any) -> None:
        if not callable(getattr(model, "predict_survival", None)):
            raise DrcoxError(f"fit returned {type(model).__name__}, not a model with predict_survival(X, times)")
        self.model = model

    def curves(self, X: Array, times: Array) -> Array:
        return checked_curves(self.model.predict_survival(np.array(X, order="C"), times), len(X), len(times))


def checked_curves(curves: Any, rows: int, times: int) -> Array:
    # A copy, since a model may reuse its buffer for the next call.
    curves = np.array(curves, float, order="C")
    if curves.shape != (rows, times):
        raise DataError(f"its curves have shape {curves.shape}, not rows × times, {(rows, times)}")
    if faulty := _core.inspect_curves(curves)[0]:
        raise DataError(f"one of its curves {curve_fault(curves[faulty[0]])}; survival curves fall from 1 towards 0")
    return curves


def curve_fault(curve: Array) -> str:
    if not np.isfinite(curve).all():
        return "has a missing or infinite value"
    return "rises" if 0 <= curve.min() <= curve.max() <= 1 else "leaves [0, 1]"
