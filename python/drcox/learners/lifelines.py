"""Regression fitters from lifelines."""

import copy
import inspect
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError, FitWarning, Note, warn
from drcox._types import Array
from drcox.data.histories.episodes import distinct
from drcox.learners.adapting.adapter import AdaptedModel, Adapter, in_slices, shuffled
from drcox.learners.adapting.lifelines_warnings import captured_warnings
from drcox.learners.base import Regressor, Traits
from drcox.learners.sample import Sample


def _is(fitter: Any, *class_names: str) -> bool:
    return any(kind.__name__ in class_names for kind in type(fitter).__mro__)


@dataclass(frozen=True, repr=False)
class Lifelines(Adapter):
    """Any lifelines regression fitter. It is copied, never fitted in place.

    It gets standardized columns, without constant and collinear ones, and always an intercept. The generalized gamma
    and the spline of Crowther, Royston and Clements have covariates in their location only. Parametric fitters see
    time 0 as half of the first positive time. With `start`, Cox models go through `CoxTimeVaryingFitter`, parametric
    ones get `entry_col`, and Aalen's model is refused.

    Parameters
    ----------
    fitter : lifelines fitter
        Such as `WeibullAFTFitter()`. The shorthands "weibull", "lognormal" and "loglogistic" make one.
    """

    fitter: Regressor

    def __post_init__(self) -> None:
        if not _is(self.fitter, "RegressionFitter"):
            raise DataError(f"Lifelines takes a regression fitter such as lifelines.CoxPHFitter(), not {self.fitter!r}")

    def __repr__(self) -> str:
        return f"Lifelines({type(self.fitter).__name__})"

    def _family(self) -> type["ProportionalModel | AdditiveModel | ParametricModel"]:
        breslow = getattr(self.fitter, "baseline_estimation_method", None) == "breslow"
        if breslow or _is(self.fitter, "CoxTimeVaryingFitter"):
            return ProportionalModel
        return AdditiveModel if _is(self.fitter, "AalenAdditiveFitter") else ParametricModel

    @property
    def traits(self) -> Traits:
        takes_entry = "entry_col" in inspect.signature(self.fitter.fit).parameters
        return Traits(native=False, takes_start=takes_entry or self._family() is ProportionalModel)

    def is_smooth(self, sample: Sample) -> bool:
        return self._family() is ParametricModel

    def _fit_model(self, sample: Sample) -> "LifelinesModel":
        return self._family()(self.fitter, sample)


class LifelinesModel(AdaptedModel):
    """What the three families of fitter share: their table, and a fit that retries with a penalizer."""

    def _table(self, sample: Sample, time: Array, start: Array | None = None) -> pd.DataFrame:
        table = self._frame(self._features(sample.columns.T)).assign(time=time, event=sample.event)
        if start is not None:
            table["start"] = start
        if sample.weights is not None:
            table["weight"] = sample.unit_mean_weights()
        return table.iloc[shuffled(sample.units, sample.seed)].reset_index(drop=True)

    @staticmethod
    def _frame(features: Array) -> pd.DataFrame:
        return pd.DataFrame(features, columns=[f"x{j}" for j in range(features.shape[1])])

    def _fit(self, fitter: Any, table: pd.DataFrame, **options: Any) -> None:
        from lifelines.exceptions import ConvergenceError, ConvergenceWarning

        kind = type(fitter).__name__
        if "weight" in table:
            options["weights_col"] = "weight"
        for penalizer in (None, 0.01, 1.0):
            self._fitter = copy.deepcopy(fitter)
            if _is(fitter, "AalenAdditiveFitter", "ParametericAFTRegressionFitter"):
                # The columns are centred, so a model without an intercept would be pinned at their means.
                self._fitter.fit_intercept = True
            if penalizer is not None:
                self._fitter.penalizer = penalizer
            try:
                # Most of these warnings concern the fitter's own standard errors, which are not used.
                with captured_warnings() as caught:
                    self._fitter.fit(table, event_col="event", **options)
                break
            except ConvergenceError:
                if penalizer == 1.0:
                    raise
        if penalizer is not None:
            warn(Note("learner-convergence", f"{kind} did not converge and was refitted with a penalizer"), FitWarning)
        elif any(isinstance(warning, ConvergenceWarning) and "converge" in str(warning) for warning in caught):
            warn(
                Note(
                    "learner-convergence",
                    f"{kind} reported poor convergence; consider its penalizer, or fewer covariates",
                ),
                FitWarning,
            )


class ProportionalModel(LifelinesModel):
    """A Cox model with a step baseline. Curves are built here, since lifelines would build them at every time."""

    def __init__(self, fitter: Any, sample: Sample) -> None:
        super().__init__(sample, independent=True)
        self.step_times = distinct(sample.time[sample.event])
        # Only the order of the times matters, and ranks keep an event at time 0 after its start.
        times = distinct(sample.time)
        stop = 1.0 + times.searchsorted(sample.time)
        if sample.start is not None:
            start = np.where(sample.start > 0, times.searchsorted(sample.start, "right"), 0.0)
            self._fit(_time_varying(fitter), self._table(sample, stop, start), start_col="start", stop_col="time")
        elif _is(fitter, "CoxTimeVaryingFitter"):
            self._fit(fitter, self._table(sample, stop).assign(start=0.0), start_col="start", stop_col="time")
        else:
            self._fit(fitter, self._table(sample, stop), duration_col="time")
        baseline = self._fitter.baseline_cumulative_hazard_.iloc[:, 0]
        at_steps = baseline.loc[1.0 + times.searchsorted(self.step_times)].to_numpy()
        self._hazard = np.concatenate([[0.0], at_steps])

    def _predict(self, features: Array, times: Array) -> Array:
        assert self.step_times is not None
        with captured_warnings():
            risk = np.asarray(self._fitter.predict_partial_hazard(self._frame(features))).clip(max=1e130)
        return np.asarray(np.exp(-np.outer(risk, self._hazard[self.step_times.searchsorted(times, "right")])))


def _time_varying(fitter: Any) -> Any:
    """The same Cox model, from the fitter that takes start–stop rows."""
    from lifelines import CoxTimeVaryingFitter

    if _is(fitter, "CoxTimeVaryingFitter"):
        return fitter
    return CoxTimeVaryingFitter(penalizer=fitter.penalizer, l1_ratio=fitter.l1_ratio)


class AdditiveModel(LifelinesModel):
    """Aalen's additive hazards, whose curves are held level where they would rise."""

    def __init__(self, fitter: Any, sample: Sample) -> None:
        super().__init__(sample, independent=True)
        self.step_times = steps = distinct(sample.time[sample.event])
        # This fitter lets rows leave only at event times, so each is moved back to the last one that it saw.
        seen = sample.take(np.flatnonzero(sample.time >= steps[0]))
        self._fit(fitter, self._table(seen, steps[steps.searchsorted(seen.time, "right") - 1]), duration_col="time")

    def _predict(self, features: Array, times: Array) -> Array:
        def predict(part: Array) -> Array:
            # Asked for other times, lifelines would draw straight lines between the steps.
            with captured_warnings():
                table = self._fitter.predict_survival_function(self._frame(part))
            curves = np.minimum.accumulate(np.column_stack([np.ones(len(part)), table.to_numpy().T]), axis=1)
            return curves.take(np.searchsorted(table.index.to_numpy(), times, "right"), axis=1)

        return in_slices(predict, features, len(self._fitter.cumulative_hazards_))


class ParametricModel(LifelinesModel):
    """A fitter with smooth curves."""

    def __init__(self, fitter: Any, sample: Sample) -> None:
        super().__init__(sample, independent=True)
        # Parametric fitters refuse time 0, so it becomes half of the first positive time.
        positive = sample.time[sample.time > 0] if sample.time[-1] > 0 else np.array([2.0])
        self._zero = 0.0 if sample.time[0] > 0 else float(positive[0] / 2)
        # These start their search from a time scale of 1, and have no setting in units of time.
        scale_free = _is(fitter, "GeneralizedGammaRegressionFitter", "CRCSplineFitter")
        self._unit = float(np.median(positive)) if scale_free and getattr(fitter, "knots", None) is None else 1.0
        entry = None if sample.start is None else sample.start / self._unit
        table = self._table(sample, np.maximum(sample.time, self._zero) / self._unit, entry)
        columns = [name for name in table if name.startswith("x")]
        if _is(fitter, "GeneralizedGammaRegressionFitter"):
            fitter = copy.deepcopy(fitter)
            fitter._create_initial_point = partial(_gamma_starts, len(columns))  # noqa: SLF001
        options = _parametric_options(fitter, columns) | ({} if entry is None else {"entry_col": "start"})
        self._fit(fitter, table, duration_col="time", **options)

    def _predict(self, features: Array, times: Array) -> Array:
        later = np.maximum(times, self._zero) / self._unit
        curves = np.ones((len(features), len(times)))
        if later[-1] > 0:
            asked, back = np.unique(later[later > 0], return_inverse=True)
            with captured_warnings():
                table = self._fitter.predict_survival_function(self._frame(features), times=asked)
            curves[:, later > 0] = table.to_numpy().T[:, back]
        # Nothing makes a spline in the log cumulative hazard rise.
        return np.minimum.accumulate(curves, axis=1)


def _gamma_starts(columns: int, *data: Any) -> list[dict[str, Array]]:
    """A Weibull and a nearly log-normal model. The fitter's own start is another fit, which often fails."""
    return [{"sigma_": np.zeros(1), "mu_": np.zeros(1 + columns), "lambda_": np.full(1, shape)} for shape in (1.0, 0.2)]


def _parametric_options(fitter: Any, columns: list[str]) -> dict[str, Any]:
    """Formulas for the parameters of a general parametric fitter, which by itself would add no intercept."""
    if "regressors" not in inspect.signature(fitter.fit).parameters or type(fitter).regressors is not None:
        return {}
    covariates = " + ".join(columns)
    constants = dict.fromkeys(fitter._fitted_parameter_names, "1")  # noqa: SLF001
    if _is(fitter, "CRCSplineFitter"):
        # The baseline's first coefficient is the intercept.
        return {"regressors": constants | {"beta_": f"0 + {covariates}"}}
    if _is(fitter, "GeneralizedGammaRegressionFitter"):
        # As in the other accelerated failure time models, covariates move the location and not the shape.
        return {"regressors": constants | {"mu_": f"1 + {covariates}"}}
    return {} if fitter.fit_intercept else {"regressors": dict.fromkeys(constants, f"1 + {covariates}")}
