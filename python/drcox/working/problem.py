"""All that the core needs for one fit, and how large that may be."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drcox import _limits as limits
from drcox._core import Curves
from drcox._errors import DataError
from drcox._memory import check_memory
from drcox.data.analysed.censoring_groups import CensoringGroups
from drcox.data.analysed.rows import Rows
from drcox.working.censoring import CensoringPlan
from drcox.working.deadlines import DeadlinePlan
from drcox.working.failure import FailurePlan
from drcox.working.folds import Split
from drcox.working.given_curves import GivenCurves
from drcox.working.propensity import PropensityPlan
from drcox.working.tasks import Task

CAUSE_SPECIFIC, SUBDISTRIBUTION = HAZARDS = ("cause-specific", "subdistribution")
EXACT_UP_TO, EXACT_UP_TO_RECORDS = 5_000, 10_000
AUTO_KNOTS = 256

WorkingModel = FailurePlan | CensoringPlan | GivenCurves | Curves


class Grid(NamedTuple):
    """How far the steps of the working models' curves are thinned. Observed times are never moved."""

    knots: int | None = None
    """`None` for the exact grid."""
    lags: int | None = None
    """Likewise of a landmark model's own steps."""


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
    grid: Grid = Grid()


class Problem(NamedTuple):
    rows: Rows
    split: Split
    groups: CensoringGroups
    options: Options
    weighted: Sequence[int] = ()
    """The groups that G corrects for."""
    failure: Sequence[WorkingModel] = ()
    """By cause."""
    censoring: WorkingModel | None = None
    propensity: PropensityPlan | None = None
    deadlines: Sequence[DeadlinePlan] = ()

    @property
    def tasks(self) -> list[Task]:
        """Those that the core has yet to fit."""
        plans = [each for each in (*self.failure, self.censoring) if isinstance(each, FailurePlan | CensoringPlan)]
        of_propensity = [task for _, task in self.propensity.against_the_rest] if self.propensity else []
        return [task for plan in plans for task in plan.tasks] + of_propensity + [each.task for each in self.deadlines]


def grid_for(setting: str | int, rows: Rows) -> Grid:
    if setting == "exact":
        return Grid()
    knots = AUTO_KNOTS if setting == "auto" else int(setting)
    is_small = setting == "auto" and len(rows) <= EXACT_UP_TO and rows.changes <= EXACT_UP_TO_RECORDS
    is_thinned = not is_small and len(rows.distinct_times) > 2 * knots
    return Grid(knots if is_thinned else None, knots)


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
