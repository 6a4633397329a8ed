"""Competing causes and delayed entry, in the direct form with the censoring martingale."""

from typing import Any

import numpy as np

from drcox._types import Array
from drcox.reference.episodes import Episodes
from drcox.reference.subjects import before, hazard, martingale_steps, processes, ratio


def cause_processes(
    time: Array,
    cause: Array,
    times: Array,
    failures: Any = None,
    censoring: Any = None,
    *,
    entry: Any = 0.0,
    episodes: Episodes | None = None,
) -> tuple[Array, Array]:
    """Each subject's process of being at risk of every cause, and its failures as causes × rows × times.

    `cause` is 0 for no failure, and otherwise counts from 1. `failures` has, for each cause, curves Π (1 - λ_c).
    A censoring curve is 1 up to its row's `entry`. The augmentation is that of all causes together, and each
    cause takes its share of the hazard:

        dF_c = dN_c / G(t-) - J(t-) S(t-) λ_c
    """
    count = int(cause.max()) if failures is None else len(failures)
    weighted_at_risk, observed = processes(time, cause > 0, times, None, censoring)
    by_cause = np.array([observed * (cause == c + 1)[:, None] for c in range(count)])
    at_risk = weighted_at_risk
    if failures is not None:
        hazards = np.array([hazard(curves) for curves in failures])
        hazards /= np.maximum(hazards.sum(axis=0), 1)
        at_risk, more = _augmented(time, cause > 0, times, hazards, censoring, episodes)
        by_cause += more
    entry = np.broadcast_to(entry, time.shape)[:, None]
    has_entered = (entry < times) | (entry == 0)
    return at_risk * has_entered, by_cause * has_entered


def _augmented(
    time: Array, failed: Array, times: Array, hazards: Array, G: Array, episodes: Episodes | None
) -> tuple[Array, Array]:
    """Y / G + Σ_j S_j J_j, and Σ_j S_j J_j λ_cj."""
    episodes = episodes or Episodes(np.arange(len(time)), np.zeros(len(time)), np.zeros(len(time), bool))
    steps = martingale_steps(time, failed, times, G)[episodes.subject] * episodes.hold(times)
    # J S at t is what each earlier step of the martingale has survived since, which holds where S reaches 0 too.
    JS, survives = steps.copy(), 1 - hazards.sum(axis=0)
    for k in range(1, len(times)):
        JS[:, k] += JS[:, k - 1] * survives[:, k]
    at_risk = processes(time, failed, times, None, G)[0] + episodes.summed(before(JS, 0.0))
    return at_risk, np.array([episodes.summed(before(JS, 0.0) * own) for own in hazards])


def subdistribution_risk_sets(at_risk: Array, failures: Array) -> Array:
    """1 - F₁ just before each time."""
    return np.asarray(at_risk + before(np.cumsum(failures[1:].sum(axis=0), axis=1), 0.0))


def aalen_johansen(at_risk: Array, failures: Array, weights: Array) -> Array:
    """The cumulative incidences, as causes × times, from the weighted sums of the processes."""
    hazards = ratio(weights @ failures, weights @ at_risk)
    survival = np.cumprod(1 - hazards.sum(axis=0))
    return np.cumsum(before(survival[None]) * hazards, axis=1)
