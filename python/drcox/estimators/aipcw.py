"""The doubly robust estimator."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from drcox._errors import DataError, recording
from drcox._options import check_choice
from drcox._runtime import threads
from drcox.data.analysed.censoring_groups import censoring_groups
from drcox.data.analysed.comparable import check_comparable
from drcox.data.analysed.rows import Rows
from drcox.data.survival_data import SurvivalData, rows_to_fit
from drcox.estimators.settings import check_hazard
from drcox.estimators.weighted import WeightedEstimator
from drcox.inference.checks.doubt import warn_of
from drcox.inference.checks.doubts import doubts_about
from drcox.inference.fit import Fit, SplitFit
from drcox.learners.forest import SurvivalForest
from drcox.result import Result
from drcox.working.folds import no_split
from drcox.working.given_curves import check_one_until_entry, curves_by_cause, given_curves
from drcox.working.problem import Grid, Problem, most_knots
from drcox.working.propensity import check_propensity
from drcox.working.requests import Request, request_for
from drcox.working.solving import carried_out, solved


def paper_learner(learner: Any) -> Any:
    """In the paper, "forest" has 1,000 trees with leaves of 15, two columns a node and the Brier-gradient rule."""
    if isinstance(learner, str) and learner == "forest":
        return SurvivalForest(trees=1000, min_leaf=15, split="brier", columns_per_split=2)
    return learner


@dataclass(frozen=True, repr=False)
class AIPCW(WeightedEstimator):
    """Cross-fitted augmented inverse probability of censoring weighting (Luo and Xu, 2022).

    The estimate is consistent if either working model is right.

    Parameters
    ----------
    failure, censoring : the working models: a shorthand, a learner, or another library's estimator.
        `censoring` may be a mapping from groups of censorings to those; a group that it leaves out gets the default
    failure_covariates, censoring_covariates : the covariates that each model sees, by default all;
        for censoring, these too may be given by group
    propensity : `None`, "randomized", "logistic", "auto" for a flexible model, or a scikit-learn classifier
    propensity_clip : estimated propensities are kept this far from 0 and 1
    folds : a count (1 for no cross-fitting), or a label per row
    repeats : the number of random splits, combined by their median
    stabilize : weight each time by the pooled P(C ≥ t); `False` is the paper's equation
    ties : "efron" or "breslow"
    censoring_floor, failure_floor : the least value of each model's curves
    floor_rule : "clip" cuts curves off at the floor; "rescale" shrinks them all towards 1
    grid : "exact", a number of knots for the working models, or "auto" (exact up to 5,000 rows)
    variance : "sandwich" is the paper's; "calibrated" adds the failure model's own error, and needs arms.
        "auto" is "calibrated" where the failure model is "auto" and there are arms, and otherwise "sandwich"
    seed : fixes the folds and the learners' randomness
    hazard : with competing events, "cause-specific" or Fine and Gray's "subdistribution"
    memory : whether the models also get each number's changes, and missed visits; "auto" does so for default learners
    population : with a propensity model, an arm, for the effect among subjects like its own; by default everyone
    """

    failure: Any = "auto"
    censoring: Any = "auto"
    _: KW_ONLY
    failure_covariates: Any = None
    censoring_covariates: Any = None
    propensity: Any = None
    propensity_clip: float = 0.01
    folds: Any = 5
    repeats: int = 1
    stabilize: bool = True
    ties: str = "efron"
    censoring_floor: float | str = "auto"
    failure_floor: float = 0.0
    floor_rule: str = "clip"
    grid: str | int = "auto"
    variance: str = "auto"
    seed: int = 0
    hazard: str = "cause-specific"
    memory: bool | str = "auto"
    population: Any = None

    _roles = ("failure", "censoring")

    def __post_init__(self) -> None:
        self._check_settings()
        check_propensity(self.propensity, ("randomized", "logistic", "auto"))
        check_choice("variance", self.variance, ("auto", "sandwich", "calibrated"))

    def _failure_request(self) -> Request:
        return request_for("failure", self.failure, self.failure_covariates, self.memory)

    def _variance(self, rows: Rows) -> str:
        if self.variance == "calibrated" and rows.linear_terms is not None:
            raise DataError(
                f"variance='calibrated' needs arms{rows.instead_of_arms}; "
                "leave variance out, and take the interval from the bootstrap"
            )
        if self.variance != "auto":
            return self.variance
        has_default_failure_model = isinstance(self.failure, str) and self.failure == "auto"
        return "calibrated" if has_default_failure_model and rows.linear_terms is None else "sandwich"

    @classmethod
    def paper(cls, failure: Any, censoring: Any, **settings: Any) -> "AIPCW":
        """The settings behind the paper's tables; keywords override them."""
        floors = {"censoring_floor": 0.0164, "failure_floor": 0.0164, "floor_rule": "rescale"}
        paper: dict[str, Any] = {"stabilize": False, "grid": "exact", **floors}
        return cls(paper_learner(failure), paper_learner(censoring), **(paper | settings))

    def fit_curves(
        self, data: SurvivalData, times: Any, failure: Any, censoring: Any, *, n_jobs: int | None = None
    ) -> Result:
        """Estimate from your own curves: P(T > t) and P(C > t) as rows × times, in the order of the input rows.

        Curves are steps that start at 1 and change only at `times`. For valid intervals, each row's
        curves should come from models that did not see it. The learners and folds play no part.
        With competing causes, `failure` maps each cause to its curves Π (1 - λ), where λ is that cause's hazard.
        With delayed entry, a censoring curve is 1 up to its row's entry.
        """
        rows = rows_to_fit(data)
        settings = self._settings_for_given_curves(rows)
        with threads(n_jobs), recording() as messages:
            check_comparable(rows)
            check_hazard(rows, self.hazard)
            failures = [given_curves("failure", rows, times, values) for values in curves_by_cause(rows, failure)]
            uncensored = given_curves("censoring", rows, times, censoring)
            check_one_until_entry(uncensored, rows)
            split, groups = no_split(rows), censoring_groups(rows)
            options = self._options(settings, Grid(), most_knots(rows, len(uncensored.steps)))
            problem = Problem(rows, split, groups, options, groups.places(groups.occurring()), failures, uncensored)
            fitted = SplitFit(*carried_out(solved(problem)), split)
            warn_of(doubts_about(fitted, settings))
        return Result(Fit([fitted], settings, messages, self))

    def _settings_for_given_curves(self, rows: Rows) -> dict[str, Any]:
        needs_models = {
            "propensity": self._propensity(rows) is not None,
            "repeats": self.repeats > 1,
            "grid": isinstance(self.grid, int),
        }
        for name, is_set in needs_models.items():
            if is_set:
                condition = " if the arms were randomized" if name == "propensity" else ""
                raise DataError(
                    f"fit_curves does not support {name}, since it fits no model; "
                    f"use fit, or leave {name} out{condition}"
                )
        unused = ("failure_covariates", "censoring_covariates", "folds", "repeats", "seed", "memory")
        settings = {name: value for name, value in self._as_used(rows).items() if name not in unused}
        variance = "sandwich" if self.variance == "auto" else self.variance
        return settings | {
            "failure": "given curves",
            "censoring": "given curves",
            "grid": "given times",
            "variance": variance,
        }
