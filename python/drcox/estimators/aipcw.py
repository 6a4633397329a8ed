"""The doubly robust estimator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from numpy.typing import ArrayLike

from drcox._errors import DataError, recording
from drcox._options import check_choice, one_or_several
from drcox._runtime import threads
from drcox._types import Label, Labels
from drcox.data.analysed.censoring_groups import censoring_groups
from drcox.data.analysed.comparable import check_comparable
from drcox.data.analysed.rows import Rows
from drcox.data.survival_data import SurvivalData, rows_to_fit
from drcox.estimators.settings import check_hazard
from drcox.estimators.weighted import WeightedEstimator
from drcox.inference.checks.common import warn_of
from drcox.inference.checks.every_fit import check_fit
from drcox.inference.fit import Fit, SplitFit
from drcox.learners.base import Classifier, LearnerLike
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
    """Cross-fitted augmented inverse probability of censoring weighting.

    The estimate of the hazard ratio is doubly robust: it is consistent if either working (nuisance) model is right.

    Parameters
    ----------
    failure : str or learner, default "auto"
        The working (nuisance) model of failure: a shorthand, a learner, or another library's estimator.
    censoring : str, learner or mapping, default "auto"
        That of censoring, or one for each group of censorings; see the notes.
    failure_covariates : names, optional
        The covariates that the failure model sees; by default all.
    censoring_covariates : names or mapping, optional
        Those that the censoring model sees, or those for each group; by default all.
    propensity : {"randomized", "logistic", "auto"} or classifier, optional
        The model of the arm. "randomized" gains precision from the covariates in a trial, and the others adjust for
        confounding; "auto" is a flexible one. It needs arms.
    propensity_clip : float, default 0.01
        Estimated propensities are truncated this far from 0 and 1, as is the probability of acting late in a grace
        period.
    folds : int or array, default 5
        The number of folds, with 1 for no cross-fitting; or a label for each row or subject.
    repeats : int, default 1
        The number of random splits into folds, which are combined by their median.
    stabilize : bool, default True
        Whether each time is weighted by the pooled probability of remaining uncensored. `False` is the paper's
        equation.
    ties : {"efron", "breslow"}, default "efron"
        The rule for tied failures.
    censoring_floor : float or "auto", default "auto"
        Where the probability of remaining uncensored is truncated. "auto" is min(0.1, 16 / (√n ln n)).
    failure_floor : float, default 0.0
        Where the failure model's survival is truncated.
    floor_rule : {"clip", "rescale"}, default "clip"
        "clip" cuts curves off at the floor; "rescale" shrinks them all towards 1.
    grid : "exact", "auto" or int, default "auto"
        The number of steps in the working models' curves. "auto" is exact up to 5,000 subjects, and then 256.
    variance : {"auto", "sandwich", "calibrated"}, default "auto"
        "sandwich" is the paper's; "calibrated" adds the failure model's own error, and needs arms. "auto" is
        "calibrated" where the failure model is "auto" and there are arms.
    seed : int, default 0
        Fixes the folds and the learners' randomness.
    hazard : {"cause-specific", "subdistribution"}, default "cause-specific"
        With competing events, which hazard the ratio is of; the second is Fine and Gray's.
    memory : bool or "auto", default "auto"
        Whether the models also get history features: each number's changes, and missed visits. "auto" does so for
        default learners, and not for one that is named.
    population : label, optional
        With a propensity model: an arm, for the effect among subjects like its own. By default, everyone.

    Notes
    -----
    The groups of censorings are each name of `censor_at`, "administrative", and "other" for the rest. A value of
    `reason` that is a key of `censoring` becomes a group too. A group that is not named gets the default, and a single
    learner serves every group. The exception is "administrative", which gets a Kaplan–Meier curve unless it is named:
    pooled, or by arm if the arms differ. Where the groups are not just "other", `Result.settings` gives both settings
    by group.

    References
    ----------
    Luo and Xu (2022). Doubly robust inference for hazard ratio under informative censoring with machine learning.
    arXiv:2206.02296.

    Examples
    --------
    >>> import drcox
    >>> trial = drcox.simulation.switching_trial(1000)  # the true hazard ratio is 0.61
    >>> drcox.AIPCW().fit(trial).hazard_ratio.round(2).to_dict()
    {'arm[treated]': 0.6}
    >>> planned = drcox.AIPCW(censoring={"switch": "cox"}, censoring_covariates={"switch": ["progressed"]})
    >>> planned.fit(trial).settings["censoring"]["switch"]
    'Cox()'
    """

    failure: LearnerLike = "auto"
    censoring: LearnerLike | Mapping[Any, LearnerLike] = "auto"
    _: KW_ONLY
    failure_covariates: Labels | None = None
    censoring_covariates: Labels | Mapping[Any, Labels] | None = None
    propensity: str | Classifier | None = None
    propensity_clip: float = 0.01
    folds: int | ArrayLike = 5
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
    population: Label | None = None

    _roles = ("failure", "censoring")

    def __post_init__(self) -> None:
        self._check_settings()
        check_propensity(self.propensity, ("randomized", "logistic", "auto"))
        check_choice("variance", self.variance, ("auto", "sandwich", "calibrated"))

    def _failure_request(self) -> Request:
        names = None if self.failure_covariates is None else tuple(one_or_several(self.failure_covariates))
        return request_for("failure", self.failure, names, self.memory)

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
    def paper(cls, failure: LearnerLike, censoring: LearnerLike, **settings: Any) -> AIPCW:
        """The estimator with the settings behind the paper's tables.

        Parameters
        ----------
        failure : str or learner
            The working (nuisance) model of failure: a shorthand, a learner, or another library's estimator.
        censoring : str or learner
            That of censoring.
        **settings : dict
            Keywords that override those settings.

        Returns
        -------
        AIPCW
            Not stabilized, on the exact grid, and with the paper's floors and forest.
        """
        floors = {"censoring_floor": 0.0164, "failure_floor": 0.0164, "floor_rule": "rescale"}
        paper: dict[str, Any] = {"stabilize": False, "grid": "exact", **floors}
        return cls(paper_learner(failure), paper_learner(censoring), **(paper | settings))

    def fit_curves(
        self,
        data: SurvivalData,
        times: ArrayLike,
        failure: ArrayLike | Mapping[Any, ArrayLike],
        censoring: ArrayLike,
        *,
        n_jobs: int | None = None,
    ) -> Result:
        """Estimate from your own curves, in the place of the working models.

        For valid intervals, each row's curves should come from models that did not see it. They are read in place,
        so do not change them while you use the result. `propensity`, `repeats` and a thinned `grid` are refused.

        Parameters
        ----------
        data : SurvivalData
            The trial or cohort.
        times : array
            Ascending. The curves start at 1, and step only at these.
        failure : array or mapping
            P(T > t) as rows × times, in the input's order. With competing events, it maps each cause to the curves Π (1
            − λ) of its own hazard.
        censoring : array
            P(C > t), likewise. With delayed entry, a curve is 1 up to its row's entry.
        n_jobs : int, optional
            The number of threads; by default every core, or `OMP_NUM_THREADS`. It never changes the result.

        Returns
        -------
        Result
            The estimates, and all that follows from the same fit.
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
            warn_of(check_fit(fitted, settings))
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
