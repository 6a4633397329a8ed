"""The weighted estimator without augmentation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from numpy.typing import ArrayLike

from drcox._errors import DataError
from drcox._types import Label, Labels
from drcox.estimators.aipcw import paper_learner
from drcox.estimators.weighted import WeightedEstimator
from drcox.learners.base import Classifier, LearnerLike
from drcox.working.propensity import check_propensity


@dataclass(frozen=True, repr=False)
class IPCW(WeightedEstimator):
    """Cox regression with inverse probability of censoring weights, and the usual robust variance.

    The estimate is consistent only if the censoring model is right. Without cross-fitting, a forest gives out-of-bag
    curves.

    Parameters
    ----------
    censoring : str, learner or mapping, default "cox"
        As for `AIPCW`. In a mapping, `None` gives a group no weight.
    censoring_covariates : names or mapping, optional
        As for `AIPCW`.
    propensity : {"logistic", "auto"} or classifier, optional
        A model of the arm, for inverse probability of treatment weights.
    propensity_clip : float, default 0.01
        As for `AIPCW`.
    folds : int or array, default 1
        As for `AIPCW`.
    repeats : int, default 1
        As for `AIPCW`.
    stabilize : bool, default True
        As for `AIPCW`.
    ties : {"efron", "breslow"}, default "efron"
        As for `AIPCW`.
    censoring_floor : float or "auto", default "auto"
        As for `AIPCW`.
    floor_rule : {"clip", "rescale"}, default "clip"
        As for `AIPCW`.
    grid : "exact", "auto" or int, default "auto"
        As for `AIPCW`.
    seed : int, default 0
        As for `AIPCW`.
    hazard : {"cause-specific", "subdistribution"}, default "cause-specific"
        As for `AIPCW`.
    memory : bool or "auto", default "auto"
        As for `AIPCW`.
    population : label, optional
        As for `AIPCW`.

    Examples
    --------
    >>> import drcox
    >>> estimator = drcox.IPCW({"switch": drcox.learners.ByArm("cox"), "other": None})
    >>> list(estimator.fit(drcox.simulation.switching_trial(500)).weights())
    ['id', 'start', 'stop', 'event', 'arm', 'weight']
    """

    censoring: LearnerLike | Mapping[Any, LearnerLike | None] = "cox"
    _: KW_ONLY
    censoring_covariates: Labels | Mapping[Any, Labels] | None = None
    propensity: str | Classifier | None = None
    propensity_clip: float = 0.01
    folds: int | ArrayLike = 1
    repeats: int = 1
    stabilize: bool = True
    ties: str = "efron"
    censoring_floor: float | str = "auto"
    floor_rule: str = "clip"
    grid: str | int = "auto"
    seed: int = 0
    hazard: str = "cause-specific"
    memory: bool | str = "auto"
    population: Label | None = None

    _roles = ("censoring",)

    def __post_init__(self) -> None:
        self._check_settings()
        if isinstance(self.propensity, str) and self.propensity == "randomized":
            raise DataError(
                "propensity='randomized' gains its precision from a failure model, which IPCW lacks; use AIPCW"
            )
        check_propensity(self.propensity, ("logistic", "auto"))

    @classmethod
    def paper(cls, censoring: LearnerLike, **settings: Any) -> IPCW:
        """The estimator with the settings behind the paper's tables.

        Parameters
        ----------
        censoring : str or learner
            The working model of censoring.
        **settings : dict
            Keywords that override those settings.

        Returns
        -------
        IPCW
            Not stabilized, on the exact grid, and with the paper's floor and forest.
        """
        paper: dict[str, Any] = {"stabilize": False, "censoring_floor": 0.01, "floor_rule": "rescale", "grid": "exact"}
        return cls(paper_learner(censoring), **(paper | settings))
