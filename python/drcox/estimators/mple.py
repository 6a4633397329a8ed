"""The ordinary Cox estimate."""

from dataclasses import dataclass

from drcox._options import check_choice
from drcox._runtime import threads
from drcox.data.survival_data import SurvivalData, rows_of
from drcox.results.result import Result, ordinary_fit


@dataclass(frozen=True)
class MPLE:
    """The maximum partial likelihood estimate for the treatment alone; covariates are not used.

    As in R's `coxph`, the variance is the model's own, unless there are clusters or weights that are
    not whole numbers; then it is the sandwich.
    """

    ties: str = "efron"

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, ("efron", "breslow"))

    def fit(self, data: SurvivalData, *, n_jobs: int | None = None, progress: bool | str = "auto") -> Result:
        """Estimate the log hazard ratios. The options are those of `AIPCW.fit`; there is no progress to show."""
        with threads(n_jobs):
            return ordinary_fit(rows_of(data), self.ties)
