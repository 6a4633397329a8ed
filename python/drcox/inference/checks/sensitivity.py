"""The estimate under another tau or floor, from the same working models."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from drcox._core import Solution
from drcox._errors import DrcoxError
from drcox.data.analysed.rows import Rows
from drcox.inference.fit import Fit

_FLOORS = (0.01, 0.025, 0.05, 0.1, 0.2)
# The times by which 50%, 70% and 90% of the failures have come.
_DECILES = [4, 6, 8]


def estimate_rows(rows: Rows, solution: Solution | None) -> Iterator[tuple[str, float, float]]:
    """Each term with its coefficient and SE, which are missing if there is no solution."""
    for j, term in enumerate(rows.layout.terms):
        yield (term, np.nan, np.nan) if solution is None else (term, solution.coef[j], solution.se[j])


def with_floor(solution: Solution, settings: dict[str, Any], floor: float) -> Solution:
    return solution.with_floor(floor, settings["floor_rule"])


def _if_there_is_one(find: Callable[[], Solution]) -> Solution | None:
    try:
        return find()
    except DrcoxError:
        return None


def sensitivity(fit: Fit) -> pd.DataFrame:
    solution = fit.solutions[0]
    tau = fit.rows.layout.tau
    floor = fit.settings.get("censoring_floor", 0.0)
    earlier_taus = [time for time in np.unique(solution.failure_quantiles(10)[0][_DECILES]) if time < tau]
    other_floors = [other for other in _FLOORS if other != floor] if solution.process.censoring else []
    cases: list[tuple[str, float, float, Callable[[], Solution]]] = [
        ("nothing", tau, floor, lambda: solution),
        *(("tau", earlier, floor, partial(solution.until, earlier)) for earlier in earlier_taus),
        *(("floor", tau, other, partial(with_floor, solution, fit.settings, other)) for other in other_floors),
    ]
    cases = [] if fit.rows.why_no_ratio or fit.switching else cases
    with solution.process.held(for_many_sweeps=True):
        table = [(*case, *row) for *case, find in cases for row in estimate_rows(fit.rows, _if_there_is_one(find))]
    return pd.DataFrame(table, columns=["varied", "tau", "censoring_floor", "term", "coef", "se"])
