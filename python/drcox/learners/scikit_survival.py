"""Estimators from scikit-survival, which drcox itself never imports."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drcox._errors import DataError
from drcox._types import Array
from drcox.data.histories.episodes import distinct
from drcox.learners.adapting.adapter import AdaptedModel, Adapter, in_slices, shuffled
from drcox.learners.adapting.scikit_learn import final_step, fit_with_weights, seeded_clone, weighted_rows
from drcox.learners.base import Regressor, Traits
from drcox.learners.sample import Sample


@dataclass(frozen=True, repr=False)
class ScikitSurvival(Adapter):
    """Any scikit-survival estimator or pipeline that predicts curves. It is cloned, never fitted in place.

    It gets standardized columns, without constant and collinear ones. It takes no `start`.

    Parameters
    ----------
    estimator : scikit-survival estimator
        One that has `predict_survival_function`.
    """

    estimator: Regressor

    def __post_init__(self) -> None:
        if isinstance(self.estimator, type) or not hasattr(final_step(self.estimator), "predict_survival_function"):
            raise DataError(f"{self.estimator!r} does not predict survival curves; choose an estimator that does")

    @property
    def traits(self) -> Traits:
        return Traits(native=False, takes_start=False)

    def _fit_model(self, sample: Sample) -> "ScikitSurvivalModel":
        return ScikitSurvivalModel(self.estimator, sample)


class ScikitSurvivalModel(AdaptedModel):
    """A fitted scikit-survival estimator."""

    def __init__(self, estimator: Any, sample: Sample) -> None:
        super().__init__(sample, independent=True)
        self.step_times = distinct(sample.time[sample.event])
        outcome = np.empty(len(sample), [("event", bool), ("time", float)])
        outcome["event"], outcome["time"] = sample.event, sample.time
        self._own_times = len(distinct(sample.time))
        fitted = seeded_clone(estimator, sample.seed)
        # Coxnet gives curves only if it is told to fit a baseline.
        baselines = [key for key in fitted.get_params() if key.split("__")[-1] == "fit_baseline_model"]
        fitted.set_params(**dict.fromkeys(baselines, True))

        order = shuffled(sample.units, sample.seed)
        weights = None if sample.weights is None else sample.weights[order]
        chosen, weights = weighted_rows(fitted, weights, len(order), sample.seed)
        subjects = order[chosen]
        fit_with_weights(fitted, self._features(sample.columns.T[subjects]), outcome[subjects], weights)
        self._estimator = getattr(fitted, "best_estimator_", fitted)

    def _predict(self, features: Array, times: Array) -> Array:
        def predict(part: Array) -> Array:
            steps = self._estimator.predict_survival_function(part)
            passed = np.searchsorted(steps[0].x, times, "right")
            return np.array([np.concatenate([[1.0], step.a * step.y + step.b])[passed] for step in steps])

        return in_slices(predict, features, self._own_times)
