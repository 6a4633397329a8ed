"""An arm's survival and restricted mean without a model, and their influences.

Both are linear in the arm's curve: survival reads it at t, and the restricted mean integrates it
up to t. A `Tails` function states that once for both, and the influences are written in terms of it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from drcox._types import Array
from drcox.engine.solution import Solution
from drcox.inference.follow_up import supported_until


class Estimate(NamedTuple):
    value: Array
    """At each of the chosen times."""
    influence: Array
    """Subjects × chosen times."""


Tails: TypeAlias = Callable[[Array, Array, Array], Array]
"""From the timeline's times s, a step curve on them and the chosen times t: as s × t, the output at t if the
curve were 0 before s. The first time is -inf, so the first row is the output itself."""


def _survival_tails(times: Array, curve: Array, chosen: Array) -> Array:
    """1{s ≤ t} S(t)."""
    last_step = times.searchsorted(chosen, "right") - 1
    is_reached = np.arange(len(times))[:, None] <= last_step
    return np.asarray(is_reached * curve[last_step])


def _area_tails(times: Array, curve: Array, chosen: Array) -> Array:
    """1{s ≤ t} ∫ S(u) du, from s to t."""
    # The infinite times at either end stand at 0, and at the last finite time.
    step_start = np.concatenate([[0.0], times[1:-1], times[-2:-1].clip(0)])
    area_to_step = np.concatenate([[0.0], np.cumsum(curve[:-1] * np.diff(step_start))])
    last_step = times.searchsorted(chosen, "right") - 1
    area_to_chosen = area_to_step[last_step] + curve[last_step] * (chosen - step_start[last_step])
    is_reached = np.arange(len(times))[:, None] <= last_step
    return np.asarray(is_reached * (area_to_chosen - area_to_step[:, None]))


def _mean_of_h(solution: Solution, arm: int) -> Array:
    """S(t) = Σ m_i H_i(t) / Σ m_i, with m each subject's membership of the arm."""
    process = solution.process
    events = process.timeline.pool(solution.equation.sums.events[:, arm])
    return np.asarray(1 - np.cumsum(events) / process.membership(arm).sum())


def _augmented(solution: Solution, arm: int, chosen: Array, tails_of: Tails) -> Estimate:
    """An output θ of the mean of H. With θ_i that of a subject's own H, its influence is m_i (θ_i - θ) / Σ m."""
    process = solution.process
    times = process.timeline.times
    membership = process.membership(arm)
    estimate = tails_of(times, _mean_of_h(solution, arm), chosen)[0]

    # H_i = 1 - Σ its events, so θ_i is the output of the curve 1, less each event's tail of that.
    tails_of_one = tails_of(times, np.ones(len(times)), chosen)
    lost = np.zeros((len(membership), len(chosen)))
    process.project(solution.equation.sums, arm, tails_of_one[process.timeline.rank], None, lost)
    influence = np.outer(membership, tails_of_one[0] - estimate) - lost
    return Estimate(estimate, influence / membership.sum())


def _product_limit(solution: Solution, arm: int, chosen: Array, tails_of: Tails) -> Estimate:
    """An output of S(t) = Π (1 - h_s), with h the weighted events over the weighted risk set R.

    A subject moves h_s by (dN_i - Y_i h_s) / R_s, and that scales the curve from s on by 1 / (1 - h_s). So

        influence = -Σ_s tail(s) (dN_i(s) - Y_i(s) h_s) / (R_s (1 - h_s))
    """
    process, sums = solution.process, solution.equation.sums
    timeline = process.timeline
    events = timeline.pool(sums.events[:, arm])
    at_risk = timeline.pool_at_risk(sums.at_risk[:, arm])
    hazard = np.divide(events, at_risk, out=np.zeros(len(events)), where=events > 0)
    hazard[hazard > 1 - 1e-10] = 1.0
    tails = tails_of(timeline.times, np.cumprod(1 - hazard), chosen)

    # Where nobody fails or everybody does, no subject can move the hazard.
    survivors = np.where((events > 0) & (hazard < 1), at_risk - events, np.inf)
    per_event = -tails / survivors[:, None]
    per_at_risk = -hazard[:, None] * per_event
    influence = np.zeros((len(solution.rows), len(chosen)))
    process.project(sums, arm, per_event[timeline.rank], timeline.spread(per_at_risk), influence)
    return Estimate(tails[0], influence)


def _monotone(times: Array, curve: Array, end: float) -> Array:
    """The closest curve, in integrated squared error up to `end`, that falls and stays within [0, 1]."""
    from scipy.optimize import isotonic_regression

    inside = slice(1, times.searchsorted(end, "right"))
    spans = np.maximum(np.diff(times[inside], append=end) / max(end, 1e-300), 1e-9)
    fitted = curve.copy()
    if len(spans):
        fitted[inside] = isotonic_regression(curve[inside], weights=spans, increasing=False).x
    return fitted.clip(0, 1)


def survival(solution: Solution, chosen: Array) -> Iterator[Estimate]:
    """Each arm's in turn."""
    times = solution.process.timeline.times
    for arm in range(solution.rows.arm_count):
        if solution.process.augmented:
            # The mean of H can rise. Making it monotone changes nothing at first order, so the influence stays.
            curve = _monotone(times, _mean_of_h(solution, arm), supported_until(solution.rows))
            influence = _augmented(solution, arm, chosen, _survival_tails).influence
            yield Estimate(curve[times.searchsorted(chosen, "right") - 1], influence)
        else:
            yield _product_limit(solution, arm, chosen, _survival_tails)


def restricted_mean(solution: Solution, chosen: Array) -> Iterator[Estimate]:
    """Each arm's in turn."""
    method = _augmented if solution.process.augmented else _product_limit
    for arm in range(solution.rows.arm_count):
        yield method(solution, arm, chosen, _area_tails)
