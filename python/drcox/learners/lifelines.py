"""Regression fitters from lifelines."""

import copy
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError, FitWarning, warn
from drcox._types import Array
from drcox.data.rows import distinct
from drcox.learners.adapter import AdaptedModel, Adapter
from drcox.learners.base import Sample


@dataclass(frozen=True, repr=False)
class Lifelines(Adapter):
    """Any lifelines regression fitter, such as `WeibullAFTFitter()`. It is copied, never fitted in place."""

    fitter: Any

    def __post_init__(self) -> None:
        if not any(kind.__name__ == "RegressionFitter" for kind in type(self.fitter).__mro__):
            raise DataError(f"Lifelines takes a regression fitter such as lifelines.CoxPHFitter(), not {self.fitter!r}")

    def __repr__(self) -> str:
        return f"Lifelines({type(self.fitter).__name__})"

    def _fit_model(self, sample: Sample) -> "LifelinesModel":
        return LifelinesModel(self.fitter, sample)


class LifelinesModel(AdaptedModel):
    """A fitted lifelines model."""

    def __init__(self, fitter: Any, sample: Sample) -> None:
        from lifelines.exceptions import ConvergenceError, ConvergenceWarning

        super().__init__(sample, independent=True)
        kind = type(fitter).__name__
        semiparametric = getattr(fitter, "baseline_estimation_method", None) == "breslow"
        self._additive = kind == "AalenAdditiveFitter"
        self._steps = semiparametric or self._additive
        if self._steps:
            self._step_times = distinct(sample.time[sample.event])
        # Parametric fitters refuse time 0, so it becomes half of the first positive time.
        positive = sample.time[sample.time > 0]
        self._zero = 0.0 if self._steps or sample.time[0] > 0 else float(positive[0] / 2 if len(positive) else 1.0)
        frame = self._frame(self._features(sample.columns.T))
        frame["time"], frame["event"] = np.maximum(sample.time, self._zero), sample.event
        options = {}
        if sample.weights is not None:
            frame["weight"], options["weights_col"] = sample.unit_mean_weights(), "weight"
        if self._additive and self._step_times is not None:
            # This fitter lets rows leave only at event times, so each is moved back to the last one that it saw.
            passed = self._step_times.searchsorted(sample.time, "right")
            frame = frame.assign(time=self._step_times[passed - 1])[passed > 0]
        for penalizer in (None, 0.01, 1.0):
            self._fitter = copy.deepcopy(fitter)
            if penalizer is not None:
                self._fitter.penalizer = penalizer
            try:
                # Most of these warnings concern the fitter's own standard errors, which are not used.
                with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
                    warnings.simplefilter("always")
                    self._fitter.fit(frame, "time", "event", **options)
                break
            except ConvergenceError:
                if penalizer == 1.0:
                    raise
        if penalizer is not None:
            warn(f"{kind} did not converge and was refitted with a penalizer", FitWarning)
        elif any(issubclass(w.category, ConvergenceWarning) and "converge" in str(w.message) for w in caught):
            warn(f"{kind} reported poor convergence; consider its penalizer, or fewer covariates", FitWarning)

    @staticmethod
    def _frame(features: Array) -> pd.DataFrame:
        return pd.DataFrame(features, columns=[f"x{j}" for j in range(features.shape[1])])

    def _predict(self, features: Array, times: Array) -> Array:
        frame = self._frame(features)
        with np.errstate(all="ignore"):
            if not self._steps:
                later = np.maximum(times, self._zero)
                curves = np.ones((len(features), len(times)))
                if later[-1] > 0:
                    asked, back = np.unique(later[later > 0], return_inverse=True)
                    curves[:, later > 0] = (
                        self._fitter.predict_survival_function(frame, times=asked).to_numpy().T[:, back]
                    )
                return curves
            # Asked for other times, lifelines would draw straight lines between the steps.
            table = self._fitter.predict_survival_function(frame)
        curves = np.column_stack([np.ones(len(features)), table.to_numpy().T])
        if self._additive:
            curves = np.minimum.accumulate(curves, axis=1)
        return curves.take(np.searchsorted(table.index.to_numpy(), times, "right"), axis=1)
