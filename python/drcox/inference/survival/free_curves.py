"""What is read from the arms' own curves: their values, and the areas under them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drcox._core import Solution
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.inference.survival.arm_curves import ArmCurves, arm_curves

SURVIVAL = -1
"""In the place of a cause: being free of them all."""


class Estimate(NamedTuple):
    value: Array
    """At each of the chosen times."""
    influence: Array
    """Subjects × chosen times."""


def failed_of(rows: Rows, cause: int) -> Array:
    return rows.failed if cause == SURVIVAL else rows.failed_of(cause)


def by_arm(solution: Solution) -> Iterator[ArmCurves]:
    return (arm_curves(solution.process, solution.equation.sums, arm) for arm in range(solution.rows.arm_count))


def value_at(curves: ArmCurves, cause: int, chosen: Array) -> Array:
    return np.asarray(curves.proper[cause, curves.times.searchsorted(chosen, "right") - 1])


def _influence(curves: ArmCurves, cause: int, gain: Array) -> Array:
    """Survival loses what any cause gains."""
    return curves.influence(range(len(curves.steps)), -gain) if cause == SURVIVAL else curves.influence([cause], gain)


def values(solution: Solution, chosen: Array, cause: int) -> Iterator[Estimate]:
    """Each arm's survival, or incidence of one cause. A step at s counts at each t ≥ s."""
    for curves in by_arm(solution):
        gain = (curves.times[:, None] <= chosen).astype(float)
        yield Estimate(value_at(curves, cause, chosen), _influence(curves, cause, gain))


def log_risks(solution: Solution, chosen: Array, cause: int) -> Iterator[Estimate]:
    """The logarithm of each arm's incidence; missing until the arm has had such a failure."""
    rows = solution.rows
    for arm, (value, influence) in enumerate(values(solution, chosen, cause)):
        first = np.min(rows.time, where=rows.failed_of(cause) & (rows.arm == arm), initial=np.inf)
        risk = np.where((chosen >= first) & (value > 0), value, np.nan)
        yield Estimate(np.log(risk), influence / risk)


def areas(solution: Solution, chosen: Array, cause: int) -> Iterator[Estimate]:
    """Each arm's restricted mean, or time lost to one cause. A step at s counts for t - s."""
    for curves in by_arm(solution):
        # The first time is -inf, and stands at 0.
        gain = (chosen - curves.times.clip(min=0)[:, None]).clip(min=0)
        area = np.einsum("s,st->t", np.diff(curves.raw[cause], prepend=0.0), gain)
        yield Estimate(area, _influence(curves, cause, gain))
