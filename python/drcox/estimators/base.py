"""What every estimator shares: the call that fits it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from drcox._errors import DataError
from drcox._options import parameters, shown
from drcox._runtime import showing, threads
from drcox._types import Progress
from drcox.data.analysed.rows import Rows
from drcox.data.survival_data import SurvivalData, rows_to_fit
from drcox.inference.fit import Fit
from drcox.result import Result, fit_of
from drcox.working.solving import Fitting, carried_out


class Estimator(ABC):
    def fit(self, data: SurvivalData, *, n_jobs: int | None = None, progress: Progress = "auto") -> Result:
        """Fit any working models, and estimate the log hazard ratios.

        Parameters
        ----------
        data : SurvivalData
            The trial or cohort.
        n_jobs : int, optional
            The number of threads; by default every core, or `OMP_NUM_THREADS`. It never changes the result.
        progress : bool or "auto", default "auto"
            Whether to show a bar on stderr; "auto" does so for slow work on a terminal.

        Returns
        -------
        Result
            The estimates, and all that follows from the same fit.
        """
        with threads(n_jobs), showing(progress):
            return Result(carried_out(self._fitting(rows_to_fit(data)), progress))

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

    @abstractmethod
    def _fitting(self, rows: Rows) -> Fitting[Fit]: ...

    def _as_replicate(self) -> Estimator:
        """What a bootstrap fits to each resample, of which it needs the estimate alone."""
        return self

    @abstractmethod
    def _has_built_in_learners(self) -> bool: ...


def _fits_as_usual(estimator: Any) -> bool:
    """Not so a user's own estimator, or a subclass with a `fit` of its own."""
    return isinstance(estimator, Estimator) and type(estimator).fit is Estimator.fit


def fitting(estimator: Any, data: SurvivalData) -> Fitting[Fit]:
    """The work of any estimator."""
    if _fits_as_usual(estimator):
        return (yield from estimator._fitting(rows_to_fit(data)))
    return fit_of(estimator.fit(data, progress=False))


def as_replicate(estimator: Any) -> Any:
    return estimator._as_replicate() if _fits_as_usual(estimator) else estimator


def fitting_to(estimator: Estimator, rows: Rows) -> Fitting[Fit]:
    return estimator._fitting(rows)


def null_fitting(estimator: Any, rows: Rows) -> Fitting[Fit]:
    """Likewise for a screen, whose rows may have no treatment."""
    if not _fits_as_usual(estimator) or hasattr(estimator, "switch"):
        raise DataError(f"a screen needs AIPCW(), IPCW() or MPLE() as its estimator, not {shown(estimator)}")
    fit: Fit = yield from estimator._fitting(rows)
    return fit


def is_native(estimator: Any) -> bool:
    """Whether the core can fit all of its models, on threads of its own."""
    return _fits_as_usual(estimator) and estimator._has_built_in_learners()
