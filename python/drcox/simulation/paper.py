"""The simulation study of Luo and Xu (2022)."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from drcox.estimators.aipcw import AIPCW, paper_learner
from drcox.estimators.ipcw import IPCW
from drcox.estimators.mple import MPLE
from drcox.simulation.designs import TRUE_LOG_HAZARD_RATIO, paper_trial
from drcox.simulation.studies import study

# The paper's forests have 1,000 trees, which would take most of the study's time.
TREES = 200


def paper_study(n: int, scenario: int, replicates: int, trees: int = TREES, **options: Any) -> pd.DataFrame:
    """The fourteen rows of one of the paper's tables; `options` go to `study`."""
    learners = {"Cox": "cox", "spline": "spline", "RSF": replace(paper_learner("forest"), trees=trees)}
    pairs = ["Cox-Cox", "Cox-spline", "Cox-RSF", "spline-Cox", "RSF-Cox", "spline-spline", "RSF-RSF"]
    rows: dict[str, Any] = {
        f"AIPCW-{pair}": AIPCW.paper(*(learners[name] for name in pair.split("-"))) for pair in pairs
    }
    rows |= {
        f"IPCW-{name}": IPCW.paper(learner) for name, learner in (learners | {"A": "km", "1": "km-pooled"}).items()
    }
    rows |= {"MPLE": MPLE(), "Full data": (MPLE(), partial(paper_trial, n, scenario, full_data=True))}
    table = study(rows, partial(paper_trial, n, scenario), TRUE_LOG_HAZARD_RATIO, replicates, **options)
    table.insert(0, "n", n)
    table.insert(0, "scenario", scenario)
    return table
