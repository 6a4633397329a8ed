"""Estimators from scikit-survival, which drcox itself never imports."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drcox._errors import DataError
from drcox._types import Array
from drcox.data.rows import distinct
from drcox.learners.adapter import AdaptedModel, Adapter, seeded_clone, weight_argument
from drcox.learners.base import Sample


def final_step(estimator: Any) -> Any:
    """The estimator at the end of a pipeline, or inside a parameter search."""
    if hasattr(estimator, "steps"):
        return final_step(estimator.steps[-1][1])
    return final_step(estimator.estimator) if hasattr(estimator, "refit") else estimator


@dataclass(frozen=True, repr=False)
class ScikitSurvival(Adapter):
    """Any scikit-survival estimator or pipeline that predicts curves. It is cloned, never fitted in place."""

    estimator: Any

    def __post_init__(self) -> None:
        if isinstance(self.estimator, type) or not hasattr(final_step(self.estimator), "predict_survival_function"):
            raise DataError(f"{self.estimator!r} does not predict survival curves; choose an estimator that does")

    def _fit_model(self, sample: Sample) -> "ScikitSurvivalModel":
        return ScikitSurvivalModel(self.estimator, sample)


class ScikitSurvivalModel(AdaptedModel):
    """A fitted scikit-survival estimator."""

    def __init__(self, estimator: Any, sample: Sample) -> None:
        super().__init__(sample, independent=True)
        self._step_times = distinct(sample.time[sample.event])
        outcome = np.empty(len(sample), [("event", bool), ("time", float)])
        outcome["event"], outcome["time"] = sample.event, sample.time
        fitted = seeded_clone(estimator, sample.seed)
        if fitted.get_params().get("fit_baseline_model") is False:
            fitted.set_params(fit_baseline_model=True)
        fitted.fit(self._features(sample.columns.T), outcome, **weight_argument(fitted, sample.weights))
        self._estimator = getattr(fitted, "best_estimator_", fitted)

    def _predict(self, features: Array, times: Array) -> Array:
        steps = self._estimator.predict_survival_function(features)
        passed = np.searchsorted(steps[0].x, times, "right")
        return np.array([np.concatenate([[1.0], step.a * step.y + step.b])[passed] for step in steps])
