"""The equation on each of many subgroups' own subjects, from one sweep each way."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drcox._errors import ConvergenceError
from drcox._types import Array
from drcox.engine.arm_equation import ArmEquation
from drcox.engine.calibration import Calibration
from drcox.engine.process import Sums, side_by_side
from drcox.engine.solution import Solution, inverse_of
from drcox.engine.variance import times_matrix


class Subgroup(NamedTuple):
    """A subgroup's root."""

    equation: ArmEquation
    beta: Array
    inverse_information: Array


def _sums_of(column: int, by_arm: list[Sums], whole: Sums) -> Sums:
    """One subgroup's, from each arm's sums with a column a subgroup."""

    def side_by_side(tables: list[Array]) -> Array:
        return np.stack([table[..., column] for table in tables], axis=-1)

    calibrations = [
        Calibration(
            at_risk_slope=side_by_side([sums.calibrations[cause].at_risk_slope for sums in by_arm]),
            failure_slope=side_by_side([sums.calibrations[cause].failure_slope for sums in by_arm]),
            influence=calibration.influence,
        )
        for cause, calibration in enumerate(whole.calibrations)
    ]
    tables = {
        name: side_by_side([getattr(sums, name) for sums in by_arm]) for name in ("at_risk", "event_free", "failures")
    }
    return replace(whole, **tables, calibrations=calibrations)


def _root(whole: Solution, ties: str, sums: Sums, is_member: Array) -> Subgroup | None:
    process = whole.process
    failed = process.rows.has_event & is_member
    # An arm with no events would have a hazard ratio of 0, and so no part in the risk sets.
    arms = np.unique(process.rows.arm[failed]).tolist()
    if len(arms) < 2 or arms[0] != 0:
        return None
    failures = np.bincount(process.timeline.exit_slot[failed], minlength=len(process.timeline))
    equation = ArmEquation(process, ties, sums, failures, arms)
    try:
        beta = equation.solve(whole.time_weights).beta
        information = equation.evaluate(beta, whole.time_weights)[1]
        return Subgroup(equation, beta, inverse_of(information, process, whole.time_weights))
    except ConvergenceError:
        return None


def roots(whole: Solution, ties: str, members: Array) -> list[Subgroup | None]:
    """For each column of the subjects × subgroups mask `members`; `None` where the equation has no root."""
    process, loadings = whole.process, np.ascontiguousarray(members, float)
    by_arm = [process.sums(loadings, arm) for arm in range(process.rows.arm_count)]
    return [
        _root(whole, ties, _sums_of(column, by_arm, whole.equation.sums), is_member)
        for column, is_member in enumerate(members.T)
    ]


def influences(whole: Solution, subgroups: list[Subgroup], members: Array) -> list[Array]:
    """For each subgroup, as subjects × its terms. Others than its members act on it through the failure model alone."""
    process = whole.process
    edges = np.cumsum([0, *(len(each.beta) for each in subgroups)])
    by_subgroup = [list(each.equation.integrands(each.beta, whole.time_weights[:, None])) for each in subgroups]

    # Every subject is projected on every subgroup's tables, and keeps the columns of its own.
    psi = np.zeros((len(members), edges[-1]))
    uncalibrated = replace(whole.equation.sums, calibrations=[])
    process.project(uncalibrated, map(side_by_side, zip(*by_subgroup, strict=True)), psi)

    found = []
    for place, (subgroup, integrands) in enumerate(zip(subgroups, by_subgroup, strict=True)):
        own = psi[:, edges[place] : edges[place + 1]] * members[:, place, None]
        for calibration in subgroup.equation.sums.calibrations:
            for arm, on_failure, on_risk in integrands:
                slope = calibration.slope(arm, on_failure, on_risk)
                calibration.add_to(own, process.rows.arm == arm, slope)
        found.append(times_matrix(own, subgroup.inverse_information))
    return found
