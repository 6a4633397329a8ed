"""The ordinary Cox estimate."""

from dataclasses import dataclass

import numpy as np

from drcox._errors import recording
from drcox._options import check_choice
from drcox._runtime import threads
from drcox.data.survival_data import SurvivalData, rows_of
from drcox.engine.equation import equation_for
from drcox.engine.process import Process
from drcox.engine.solution import Solution
from drcox.results.doubts import raise_doubts
from drcox.results.result import Result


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
        rows = rows_of(data)
        robust = rows.cluster is not None or bool(np.any(rows.weights != np.floor(rows.weights)))
        variance = "robust" if robust else "model-based"
        settings = {"estimator": "MPLE", "ties": self.ties, "variance": variance, "tau": rows.layout.tau}
        with threads(n_jobs), recording() as messages:
            process = Process(rows)
            solution = Solution(equation_for(process, self.ties), np.ones(len(process.timeline)), robust)
            raise_doubts(solution, settings, None)
        return Result([solution], settings, messages)
