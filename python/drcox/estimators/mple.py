"""The ordinary Cox estimate."""

from dataclasses import dataclass
from typing import Any

from drcox._options import check_choice
from drcox._runtime import threads
from drcox.data.comparable import check_comparable
from drcox.data.survival_data import SurvivalData, rows_of
from drcox.inference.ordinary import ordinary_fit
from drcox.result import Result


@dataclass(frozen=True)
class MPLE:
    """The maximum partial likelihood estimate for the treatment alone; covariates are not used.

    As in R's `coxph`, the variance is the model's own, unless there are clusters or weights that are
    not whole numbers; then it is the sandwich. Whole-number weights thus act as counts, with a warning.
    """

    ties: str = "efron"

    _whole_weights_count = True

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, ("efron", "breslow"))

    def fit(self, data: SurvivalData, *, n_jobs: int | None = None, progress: bool | str = "auto") -> Result:
        """Estimate the log hazard ratios. The options are those of `AIPCW.fit`; there is no progress to show."""
        rows = rows_of(data)
        with threads(n_jobs):
            check_comparable(rows)
            return Result(ordinary_fit(rows, self.ties, self._whole_weights_count))


class _SamplingMPLE(MPLE):
    """Reads every weight as a sampling weight, as the other estimators do."""

    _whole_weights_count = False


def with_sampling_weights(estimator: Any) -> Any:
    """The estimator as it is used beside others, where weights must mean one thing."""
    return _SamplingMPLE(estimator.ties) if type(estimator) is MPLE else estimator
