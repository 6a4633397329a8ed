"""Each subject's at-risk and event process, in the direct form with the censoring martingale."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from drcox._types import Array


def before(curves: Array, start: float = 1.0) -> Array:
    """The value just before each time."""
    return np.column_stack([np.full(len(curves), start), curves[:, :-1]])


def ratio(top: Array, bottom: Array) -> Array:
    """0 where `bottom` is."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)


def hazard(curves: Array) -> Array:
    return 1 - ratio(curves, before(curves))


def martingale_steps(time: Array, event: Array, times: Array, G: Array) -> Array:
    """dM_c / G at each time. A failure comes first, so it is not at risk of a censoring at its own time."""
    censored = (time[:, None] == times) & ~np.asarray(event, bool)[:, None]
    at_risk = (time[:, None] > times) | censored
    martingale = censored - at_risk * hazard(G)
    # Where G reaches 0 at a subject's own censoring, dM_c / G has the limit 1 / G(t-).
    return np.where(G > 0, ratio(martingale, G), ratio(censored, before(G)))


def augmentation(steps: Array, S: Array) -> tuple[Array, Array]:
    """What J = ∫ `steps` / S adds to the at-risk process, J(t-) S(t-), and to the events, -J(t-) dS."""
    J = np.cumsum(ratio(steps, S), axis=1)
    # Where S is 0, only the newest term of J S survives.
    JS = np.where(S > 0, J * S, steps)
    at_risk = before(JS, 0.0)
    return at_risk, at_risk * hazard(S)


def processes(
    time: Array, event: Array, times: Array, failure: Array | None = None, censoring: Array | None = None
) -> tuple[Array, Array]:
    """Each subject's at-risk and event process.

    They are augmented with both curves, and weighted with `censoring` alone::

        at risk: Y / G(t-) + J(t-) S(t-),    events: dN / G(t-) - J(t-) dS,    J = ∫ dM_c / (S G)

    Parameters
    ----------
    time : numpy.ndarray
        Each subject's follow-up.
    event : numpy.ndarray
        Whether it ends in a failure.
    times : numpy.ndarray
        Ascending, with every observed time.
    failure : numpy.ndarray, optional
        S, as rows × times.
    censoring : numpy.ndarray, optional
        G, as rows × times.

    Returns
    -------
    at_risk, events : numpy.ndarray
        Each as rows × times.
    """
    Y = time[:, None] >= times
    dN = (time[:, None] == times) & np.asarray(event, bool)[:, None]
    G = np.ones(Y.shape) if censoring is None else censoring
    at_risk = ratio(Y, before(G))
    events = ratio(dN, before(G))
    if failure is None:
        return at_risk, events
    more_at_risk, more_events = augmentation(martingale_steps(time, event, times, G), failure)
    return at_risk + more_at_risk, events + more_events


def with_propensity(
    at_risk: Array,
    events: Array,
    arm: Array,
    propensity: Array,
    failure_by_arm: list[Array],
    population: int | None = None,
) -> tuple[Array, Array]:
    """The processes S_a + 1{A = a} / π (H − S_a), for each arm a in turn.

    Parameters
    ----------
    at_risk : numpy.ndarray
        The at-risk process, as rows × times.
    events : numpy.ndarray
        The event process, likewise.
    arm : numpy.ndarray
        The arm received.
    propensity : numpy.ndarray
        π of that arm.
    failure_by_arm : list of arrays
        S_a for each arm a.
    population : int, optional
        An arm b. The first S_a then counts only where A = b, and `propensity` is π over that of b.

    Returns
    -------
    at_risk, events : numpy.ndarray
        The arms' rows, stacked.
    """
    is_member = 1.0 if population is None else (arm == population)[:, None]
    at_risk_by_arm, events_by_arm = [], []
    for a, S in enumerate(failure_by_arm):
        weight = ((arm == a) / propensity)[:, None]
        predicted_at_risk = before(S)
        predicted_events = before(S) - S
        at_risk_by_arm.append(is_member * predicted_at_risk + weight * (at_risk - predicted_at_risk))
        events_by_arm.append(is_member * predicted_events + weight * (events - predicted_events))
    return np.concatenate(at_risk_by_arm), np.concatenate(events_by_arm)


def stabilizing_weights(time: Array, event: Array, times: Array, weights: ArrayLike = 1.0) -> Array:
    """The pooled Kaplan–Meier P(C ≥ t), with failures ahead of tied censorings.

    Parameters
    ----------
    time : numpy.ndarray
        Each subject's follow-up.
    event : numpy.ndarray
        Whether it ends in a failure.
    times : numpy.ndarray
        Ascending, with every observed time.
    weights : array or float, default 1.0
        Case weights.

    Returns
    -------
    numpy.ndarray
        By time.
    """
    weights = np.broadcast_to(weights, time.shape)
    censored = (time[:, None] == times) & ~np.asarray(event, bool)[:, None]
    at_risk = (time[:, None] > times) | censored
    curve = np.cumprod(1 - ratio(weights @ censored, weights @ at_risk))
    return np.asarray(before(curve[None])[0])


def arm_curve(at_risk: Array, events: Array, weights: Array) -> tuple[Array, Array]:
    """One arm's survival curve.

    Parameters
    ----------
    at_risk : numpy.ndarray
        The at-risk process, as rows × times.
    events : numpy.ndarray
        The event process, likewise.
    weights : numpy.ndarray
        Case weights, which are 0 for other arms' rows.

    Returns
    -------
    curve : numpy.ndarray
        The weighted mean of H after each time.
    influence : numpy.ndarray
        Each row's influence on it.
    """
    H = at_risk - events
    share = weights / weights.sum()
    return share @ H, share[:, None] * (H - share @ H)
