"""Competing causes and delayed entry, in the direct form with the censoring martingale."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from drcox._types import Array
from drcox.reference.episodes import Episodes
from drcox.reference.subjects import before, hazard, martingale_steps, processes, ratio


def cause_processes(
    time: Array,
    cause: Array,
    times: Array,
    failures: Sequence[Array] | None = None,
    censoring: Array | None = None,
    *,
    entry: ArrayLike = 0.0,
    episodes: Episodes | None = None,
) -> tuple[Array, Array]:
    """Each subject's processes under competing causes.

    The augmentation is that of all causes together, and each cause takes its share of the hazard::

        dF_c = dN_c / G(t-) - J(t-) S(t-) λ_c

    Parameters
    ----------
    time : numpy.ndarray
        Each subject's follow-up.
    cause : numpy.ndarray
        0 for no failure, and otherwise counted from 1.
    times : numpy.ndarray
        Ascending, with every observed time.
    failures : list of arrays, optional
        For each cause, the curves Π (1 − λ) of its hazard.
    censoring : numpy.ndarray, optional
        G, which is 1 up to the row's entry.
    entry : array or float, default 0.0
        Each row's time of entry.
    episodes : Episodes, optional
        Where covariates change.

    Returns
    -------
    at_risk : numpy.ndarray
        Of every cause, as rows × times.
    failures : numpy.ndarray
        As causes × rows × times.
    """
    count = int(cause.max()) if failures is None else len(failures)
    weighted_at_risk, observed = processes(time, cause > 0, times, None, censoring)
    by_cause = np.array([observed * (cause == c + 1)[:, None] for c in range(count)])
    at_risk = weighted_at_risk
    if failures is not None:
        assert censoring is not None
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
    """Fine and Gray's at-risk process.

    Parameters
    ----------
    at_risk : numpy.ndarray
        The at-risk process, as rows × times.
    failures : numpy.ndarray
        The event processes, as causes × rows × times.

    Returns
    -------
    numpy.ndarray
        1 − F₁ just before each time, as rows × times.
    """
    return np.asarray(at_risk + before(np.cumsum(failures[1:].sum(axis=0), axis=1), 0.0))


def aalen_johansen(at_risk: Array, failures: Array, weights: Array) -> Array:
    """The cumulative incidences, from the weighted sums of the processes.

    Parameters
    ----------
    at_risk : numpy.ndarray
        The at-risk process, as rows × times.
    failures : numpy.ndarray
        The event processes, as causes × rows × times.
    weights : numpy.ndarray
        Case weights.

    Returns
    -------
    numpy.ndarray
        Causes × times.
    """
    hazards = ratio(weights @ failures, weights @ at_risk)
    survival = np.cumprod(1 - hazards.sum(axis=0))
    return np.cumsum(before(survival[None]) * hazards, axis=1)
