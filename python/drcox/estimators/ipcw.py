"""The weighted estimator without augmentation."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from drcox._errors import DataError
from drcox.estimators.aipcw import paper_learner
from drcox.estimators.weighted import WeightedEstimator
from drcox.working.propensity import check_propensity


@dataclass(frozen=True, repr=False)
class IPCW(WeightedEstimator):
    """Cox regression with inverse probability of censoring weights, and the usual robust variance.

    The estimate is consistent only if the censoring model is right. Without cross-fitting, a forest
    gives out-of-bag curves. The settings are those of `AIPCW`; a propensity model adds treatment weights.
    In a mapping from groups of censorings to learners, `None` gives a group no weight.
    """

    censoring: Any = "cox"
    _: KW_ONLY
    censoring_covariates: Any = None
    propensity: Any = None
    propensity_clip: float = 0.01
    folds: Any = 1
    repeats: int = 1
    stabilize: bool = True
    ties: str = "efron"
    censoring_floor: float | str = "auto"
    floor_rule: str = "clip"
    grid: str | int = "auto"
    seed: int = 0
    hazard: str = "cause-specific"
    memory: bool | str = "auto"
    population: Any = None

    _roles = ("censoring",)

    def __post_init__(self) -> None:
        self._check_settings()
        if isinstance(self.propensity, str) and self.propensity == "randomized":
            raise DataError(
                "propensity='randomized' gains its precision from a failure model, which IPCW lacks; use AIPCW"
            )
        check_propensity(self.propensity, ("logistic", "auto"))

    @classmethod
    def paper(cls, censoring: Any, **settings: Any) -> "IPCW":
        """The settings behind the paper's tables; keywords override them."""
        paper: dict[str, Any] = {"stabilize": False, "censoring_floor": 0.01, "floor_rule": "rescale", "grid": "exact"}
        return cls(paper_learner(censoring), **(paper | settings))
