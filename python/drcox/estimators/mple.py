"""The ordinary Cox estimate."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from drcox._errors import recording
from drcox._options import check_choice
from drcox.data.analysed.comparable import check_comparable
from drcox.data.analysed.rows import Rows
from drcox.estimators.base import Estimator
from drcox.estimators.settings import check_hazard
from drcox.inference.fit import Fit
from drcox.inference.ordinary import ordinary_fitting
from drcox.working.problem import CAUSE_SPECIFIC, HAZARDS
from drcox.working.solving import Fitting


@dataclass(frozen=True, repr=False)
class MPLE(Estimator):
    """The maximum partial likelihood estimator: ordinary Cox regression, which does not use the `covariates`.

    As in R's `coxph`, the variance is the model's own, unless there are clusters or weights that are not whole
    numbers; then it is the sandwich. Whole-number weights thus act as counts, with a warning. Fine and Gray's
    estimate always has the sandwich.

    Parameters
    ----------
    ties : {"efron", "breslow"}, default "efron"
        The rule for tied failures.
    hazard : {"cause-specific", "subdistribution"}, default "cause-specific"
        With competing events, which hazard the ratio is of; the second is Fine and Gray's.

    Examples
    --------
    >>> import drcox
    >>> drcox.MPLE().fit(drcox.simulation.paper_trial(500)).settings["variance"]
    'model-based'
    """

    ties: str = "efron"
    _: KW_ONLY
    hazard: str = CAUSE_SPECIFIC

    _whole_weights_count = True

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, ("efron", "breslow"))
        check_choice("hazard", self.hazard, HAZARDS)

    def __repr__(self) -> str:
        # Checkpoints are named after this text, so the default hazard must not show in it.
        hazard = "" if self.hazard == CAUSE_SPECIFIC else f", hazard={self.hazard!r}"
        return f"{type(self).__qualname__}(ties={self.ties!r}{hazard})"

    def _has_built_in_learners(self) -> bool:
        return True

    def _fitting(self, rows: Rows) -> Fitting[Fit]:
        with recording() as messages:
            check_comparable(rows)
            check_hazard(rows, self.hazard)
            fit = yield from ordinary_fitting(rows, self.ties, self.hazard, self._whole_weights_count)
        return replace(fit, messages=messages, estimator=self)


class _SamplingMPLE(MPLE):
    """Reads every weight as a sampling weight, as the other estimators do."""

    _whole_weights_count = False


def with_sampling_weights(estimator: Any) -> Any:
    """The estimator as it is used beside others, where weights must mean one thing."""
    return _SamplingMPLE(estimator.ties, hazard=estimator.hazard) if type(estimator) is MPLE else estimator
