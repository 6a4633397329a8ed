"""How many events an arm's risk, or the area under it, rests on, and what one more event would add to it."""

from typing import NamedTuple

import numpy as np

from drcox._core import Solution
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.meanings.outcome import snap
from drcox.inference.survival import free_curves
from drcox.inference.survival.arm_curves import ArmCurves


class EventCounts(NamedTuple):
    """Each is arms × times."""

    effective: Array
    """Kish's (Σ w)² / Σ w² over the arm's events so far, with w what each adds to the output."""
    jump: Array
    """What one more event would add to the risk, or to the share of the horizon that is lost: 1 / n at simplest."""

    def clustered(self, variance: Array, unclustered_variance: Array) -> "EventCounts":
        """Events that come in clusters count as fewer and larger ones.

        An arm with few events cannot tell its own design effect, so the arms' are averaged, with one event at 1.
        """
        is_known = unclustered_variance > 0
        by_arm = np.divide(variance, unclustered_variance, out=np.ones_like(variance), where=is_known)
        design_effect = ((self.effective * by_arm).sum(axis=0) + 1) / (self.effective.sum(axis=0) + 1)
        design_effect = design_effect.clip(min=1)
        return EventCounts(self.effective / design_effect, (self.jump * design_effect).clip(max=1))


def _sums_of_gains(event_times: Array, weights: Array, chosen: Array, is_area: bool) -> tuple[Array, Array]:
    """Σ w g and Σ w g² over the events up to each chosen time t. An event at s has the gain g = 1, or 1 - s / t."""

    def so_far(values: Array) -> Array:
        return np.append(0.0, np.cumsum(values))[event_times.searchsorted(chosen, "left" if is_area else "right")]

    total = so_far(weights)
    if not is_area:
        return total, total
    horizon = np.where(chosen > 0, chosen, 1.0)
    first_moment = so_far(weights * event_times) / horizon
    second_moment = so_far(weights * event_times**2) / horizon / horizon
    return (total - first_moment).clip(min=0), (total - 2 * first_moment + second_moment).clip(min=0)


def _effective_events(event_times: Array, weights: Array, chosen: Array, is_area: bool) -> Array:
    # Their scale is of no account, and the squares of extreme weights and times would overflow.
    weights = np.ldexp(weights, -np.frexp(weights.max(initial=1.0))[1])
    total = _sums_of_gains(event_times, weights, chosen, is_area)[0]
    squares = _sums_of_gains(event_times, weights**2, chosen, is_area)[1]
    return np.divide(total**2, squares, out=np.zeros(len(chosen)), where=squares > 0)


def _jumps_at(rows: Rows, curves: ArmCurves, weights: Array, times: Array) -> Array:
    """S(s-) over the effective number at risk. `weights` are 0 outside the arm."""
    survival_before = curves.survival[curves.times.searchsorted(times) - 1].clip(0, 1)
    is_anyone_at_risk = rows.total_at_risk((weights > 0).astype(np.int64), times) > 0
    total, squares = rows.total_at_risk(weights, times), rows.total_at_risk(weights**2, times)
    share = np.divide(squares, total**2, out=np.ones(len(times)), where=is_anyone_at_risk & (total > 0))
    return np.asarray(survival_before * share.clip(0, 1))


def event_counts(solution: Solution, chosen: Array, cause: int, is_area: bool) -> EventCounts:
    """An arm's next event is taken to come when those of all arms did, or else halfway, with its full gain."""
    rows, weights = solution.rows, solution.process.weights
    failed = free_curves.failed_of(rows, cause)
    event_times = rows.time[failed]
    pooled_gain = _sums_of_gains(event_times, np.ones(len(event_times)), chosen, is_area)[0]
    first_entry = rows.start.min()
    has_begun = (chosen > first_entry) | (pooled_gain > 0)

    effective, jump = np.zeros((2, rows.arm_count, len(chosen)))
    for arm, curves in enumerate(free_curves.by_arm(solution)):
        own = failed & (rows.arm == arm)
        event_weights = weights[own] * solution.equation.sums.inverse[own]
        effective[arm] = _effective_events(rows.time[own], event_weights, chosen, is_area)

        times = np.append(event_times, snap((first_entry + chosen) / 2, rows.time))
        at_events, halfway = np.split(_jumps_at(rows, curves, weights * (rows.arm == arm), times), [len(event_times)])
        squared_gains = _sums_of_gains(event_times, at_events, chosen, is_area)[1]
        jump[arm] = has_begun * (squared_gains + halfway) / (pooled_gain + 1)
    return EventCounts(effective, jump)
