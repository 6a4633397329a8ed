"""`drcox demo cohort`."""

from typing import Any

import numpy as np
import pandas as pd

from drcox.cohorts.strategy import Strategy
from drcox.data.survival_data import SurvivalData
from drcox.estimators.aipcw import AIPCW
from drcox.estimators.ipcw import IPCW
from drcox.estimators.mple import MPLE
from drcox.presentation import text
from drcox.simulation.cohort import WEEKS, cohort_risk, cohort_tables, treatment_cohort

_PEOPLE, _GRACE = 8000, 24

_INTRODUCTION = f"""A simulated cohort of {_PEOPLE:,} people, followed for {WEEKS} weeks.
The higher a marker, the sooner they start treatment, and the sooner they die.
The question is the risk of death, had everyone started within {_GRACE} weeks, or nobody ever."""

_KEY = """The naive analysis sorts people by what they went on to do. Those who started had to live until then, and that
immortal time flatters the treatment, while their high markers count against it. The other rows clone each
person into both strategies, and censor a clone that leaves its own, which removes the immortal time. Inverse
probability of censoring weighting (IPCW) corrects for the marker too, and augmented IPCW adds a model of death.
The intervals show one cohort's sampling error.
For your own data: drcox emulate --help"""


def _row(name: str, estimator: Any, data: SurvivalData) -> list[str]:
    result = estimator.fit(data)
    difference = result.incidence_difference(WEEKS).iloc[0]
    risks = [*result.cumulative_incidence(WEEKS)["estimate"], difference["estimate"]]
    return [name, *map(text.figure, risks), f"{difference['lower']:.3f} to {difference['upper']:.3f}"]


def show() -> None:
    people, _ = cohort_tables(_PEOPLE)
    naive = SurvivalData(time=people["weeks"], event=people["died"], treatment=np.isfinite(people["started"]))
    trial = treatment_cohort(_PEOPLE).emulate({"never": Strategy("never"), "start": Strategy((0, _GRACE))})
    never, start = cohort_risk(None), cohort_risk(_GRACE)
    rows = [
        _row("naive: ever against never treated", MPLE(), naive),
        _row("clones, unweighted", MPLE(), trial),
        _row("clones, IPCW", IPCW(), trial),
        _row("clones, AIPCW", AIPCW(), trial),
        ["the truth", *map(text.figure, (never, start, start - never)), ""],
    ]
    table = pd.DataFrame(rows, columns=["analysis", "never", "start", "difference", "95% interval"])
    print(_INTRODUCTION, "", text.table_text(table), "", _KEY, sep="\n")
