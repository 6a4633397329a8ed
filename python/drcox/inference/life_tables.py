"""An arm's weighted failures and risk set at every time, with its censorings at their own times."""

from typing import NamedTuple

import numpy as np

from drcox._core import Solution
from drcox._types import Array

# A risk set under this share of the arm's largest is empty but for rounding.
_EMPTY = 1e-11


class LifeTable(NamedTuple):
    times: Array
    """Positive and ascending. A time of 0 counts as half of the next."""
    failures: Array
    at_risk: Array
    """Since the time before."""
    time_weights: Array
    """Both have been multiplied by these. They are 0 after the end."""

    @property
    def end(self) -> float:
        return float(np.max(self.times, where=self.time_weights > 0, initial=0.0))


def times_of(solution: Solution) -> Array:
    """Every exit, entry and knot, from 0 on."""
    slots = solution.process.timeline.times
    return np.unique(np.concatenate([solution.rows.time, slots[np.isfinite(slots)]]))


def places_of_slots(solution: Solution, times: Array) -> Array:
    """Among 0 and then `times`: a stratum's first slot stands at 0, and its last at the end."""
    return np.asarray(times.searchsorted(solution.process.timeline.time, "right"))


def late_exits(solution: Solution, arm: int, times: Array) -> tuple[Array, Array, Array, Array]:
    """Without augmentation, a censoring has the slot before it: the subjects, their drops, its place and theirs."""
    process, rows = solution.process, solution.rows
    subjects = np.flatnonzero((rows.arm == arm) & ~rows.failed & (not process.is_augmented))
    drops = (process.weights * solution.equation.sums.inverse)[subjects]
    of_slot = places_of_slots(solution, times)[process.timeline.exit_slot[subjects]]
    return subjects, drops, of_slot, times.searchsorted(rows.time[subjects], "right")


def _still_followed(solution: Solution, arm: int, times: Array) -> Array:
    """The arm's own P(C ≥ t), by Kaplan–Meier. If dropout is harmless, weighting by it gives the usual likelihood."""
    rows = solution.rows.unmoved
    own = rows.arm == arm
    places, weights = times.searchsorted(rows.time[own]), rows.weights[own]
    exits, censorings = (np.bincount(places, weights * each, len(times)) for each in (1.0, ~rows.failed[own]))
    may_be_censored = np.cumsum(exits[::-1])[::-1] - exits + censorings
    staying = 1 - np.divide(censorings, may_be_censored, out=np.zeros(len(times)), where=censorings > 0)
    return np.append(1.0, np.cumprod(staying)[:-1])


def life_table(solution: Solution, arm: int) -> LifeTable:
    rows, sums, times = solution.rows, solution.equation.sums, times_of(solution)
    timeline, places = solution.process.timeline, places_of_slots(solution, times)
    by_slot = sums.event_free[:, arm]
    later = np.append(by_slot[1:], 0.0) * (timeline.time < np.inf)
    _, drops, of_slot, own_place = late_exits(solution, arm, times)

    def by_time(places: Array, values: Array) -> Array:
        return np.bincount(places, values, 1 + len(times))[1:]

    leaving = by_time(places, by_slot - later) + by_time(own_place, drops) - by_time(of_slot, drops)
    at_risk, failures = np.cumsum(leaving[::-1])[::-1], by_time(places, sums.events[:, arm] * (timeline.time < np.inf))
    is_stabilized = np.ptp(solution.time_weights) > 0
    weights = _still_followed(solution, arm, times) if is_stabilized else np.ones(len(times))
    # A negative risk set would leave the objective without a bound. Under delayed entry, early ones may be so too.
    is_negative = at_risk < -_EMPTY * at_risk.max()
    is_past = np.logical_or.accumulate(is_negative) if rows.entry is None else is_negative
    weights = weights * ~is_past * (times <= rows.time[rows.arm == arm].max())
    positive = np.maximum(times, times[times > 0][0] / 2)
    return LifeTable(positive, weights * failures, weights * at_risk.clip(0), weights)
