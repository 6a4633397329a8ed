"""One model an arm."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drcox._errors import DataError
from drcox._options import one_line
from drcox._types import Array
from drcox.learners.adapting.foreign import fitter_of
from drcox.learners.base import BuiltIn, Fitted, Traits
from drcox.learners.inputs.hazard_table import HazardTable
from drcox.learners.inputs.sample import Sample
from drcox.learners.kaplan_meier import KaplanMeierModel, arm_codes
from drcox.learners.stack import as_learner


@dataclass(frozen=True, repr=False)
class ByArm(BuiltIn):
    """A learner fitted to each arm on its own, so that every effect may differ between the arms.

    The learner sees the columns after the arm's. Used on its own, `ByArm` takes the first column of `X` as the arm.
    """

    learner: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "learner", as_learner("learner", self.learner))

    def __repr__(self) -> str:
        return f"ByArm({one_line(self.learner)})"

    @property
    def traits(self) -> Traits:
        return replace(fitter_of(self.learner).traits, needs_arms=True, instant=False)

    def is_smooth(self, sample: Sample) -> bool:
        return fitter_of(self.learner).is_smooth(sample)

    def check_size(self, sample: Sample, models: int) -> None:
        fitter_of(self.learner).check_size(sample, models)

    def _fit(self, sample: Sample) -> "ByArmModel":
        if sample.arm_columns == 0:
            raise DataError("ByArm takes the first column of X as the arm, so it must hold at most 20 whole numbers")
        arm = arm_codes(sample.columns.T, sample.arm_columns)
        skipped = sample.arm_columns
        without_arm = replace(sample, columns=sample.columns[skipped:], names=sample.names[skipped:], arm_columns=0)
        fitter = fitter_of(self.learner)
        models = {code: fitter.fit_sample(without_arm.take(np.flatnonzero(arm == code))) for code in np.unique(arm)}
        return ByArmModel(models, KaplanMeierModel(without_arm, 0), sample.arm_columns)


class ByArmModel(Fitted):
    """An arm that it has not seen gets the pooled Kaplan–Meier curve."""

    def __init__(self, models: dict[float, Fitted], pooled: Fitted, arm_columns: int) -> None:
        self.models = models
        self._pooled = pooled
        self._arm_columns = arm_columns
        if all(model.step_times is not None for model in models.values()):
            self.step_times = pooled.step_times

    def _parts(self, X: Array) -> list[tuple[Fitted, Array]]:
        """Each model with its rows."""
        arm = arm_codes(X, self._arm_columns)
        return [(self.models.get(code, self._pooled), np.flatnonzero(arm == code)) for code in np.unique(arm)]

    def curves(self, X: Array, times: Array, units: Array | None = None) -> Array:
        curves = np.empty((len(X), len(times)))
        for model, rows in self._parts(X):
            curves[rows] = model.curves(X[rows, self._arm_columns :], times, None if units is None else units[rows])
        return curves

    def add_hazards(self, X: Array, table: HazardTable, units: Array | None = None) -> None:
        for model, rows in self._parts(X):
            own_units = None if units is None else units[rows]
            model.add_hazards(X[rows, self._arm_columns :], table.take(rows), own_units)
