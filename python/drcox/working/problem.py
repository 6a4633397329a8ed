"""All that the core needs for one fit, and the call that carries it out."""

from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np

from drcox import _core
from drcox import _limits as limits
from drcox._errors import DataError, TooManyKnots
from drcox._memory import check_memory
from drcox.data.analysed.censoring_groups import CensoringGroups
from drcox.data.analysed.rows import Rows

CAUSE_SPECIFIC, SUBDISTRIBUTION = HAZARDS = ("cause-specific", "subdistribution")


class Options(NamedTuple):
    """The settings of the equation. The defaults are those of the ordinary Cox model."""

    ties: str
    variance: str
    is_subdistribution: bool
    most_knots: int | None = None
    stabilize: bool = False
    censoring_floor: float = 0.0
    failure_floor: float = 0.0
    floor_rule: str = "clip"


class Problem(NamedTuple):
    rows: Rows
    groups: CensoringGroups
    options: Options
    weighted: tuple[int, ...] = ()
    """The groups that G corrects for."""
    failure: tuple[Any, ...] = ()
    censoring: Any = None
    target: Any = None


def solve(problem: Problem) -> _core.Solution:
    try:
        return _core.fit(problem)
    except TooManyKnots as error:
        check_size_of_sums(problem.rows, error.args[1])
        raise


def check_size_of_sums(rows: Rows, knots: int) -> None:
    terms = 0 if rows.linear_terms is None else len(rows.linear_terms)
    # Each stratum also has a slot ahead of all times, and one after.
    limits.check_sums(rows.stratum_count, knots + 2, rows.arm_count * rows.cause_count, terms)
    if terms:
        # Each row's moments are held twice, beside up to six tables with a slot for each failure.
        moments = (terms + 1) * (terms + 2) // 2
        cells = moments * (2 * len(rows) + 6 * len(np.unique(rows.time[rows.failed])))
        check_memory(8 * cells, f"{terms} linear terms on {len(rows):,} rows", "use fewer terms or rows")


def most_knots(rows: Rows, conceivable: int) -> int:
    """How many knots the tables of sums have room for. The models' own are known only once they are fitted."""

    def is_refused(knots: int) -> bool:
        try:
            check_size_of_sums(rows, knots)
        except DataError:
            return True
        return False

    if not is_refused(conceivable):
        return conceivable
    check_size_of_sums(rows, 0)
    return bisect_left(range(conceivable), True, key=is_refused) - 1
