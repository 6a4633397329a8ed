"""Each subject's process when dropouts fail δ times as fast as similar subjects who stayed."""

import numpy as np

from drcox._types import Array
from drcox.reference.episodes import Episodes
from drcox.reference.subjects import before, hazard, ratio


def shifted_processes(
    time: Array,
    event: Array,
    dropped_out: Array,
    times: Array,
    failure: Array,
    dropout: Array,
    others: Array | float = 1.0,
    *,
    delta: Array | float,
    scale: Array | float = 1.0,
) -> tuple[Array, Array]:
    """The processes of H = H⁰ + H¹, for on study and for dropped out but alive.

    Parameters
    ----------
    time : numpy.ndarray
        Each subject's follow-up.
    event : numpy.ndarray
        Whether it ends in a failure.
    dropped_out : numpy.ndarray
        Whether it ends in a censoring that δ applies to.
    times : numpy.ndarray
        Ascending, with every observed time.
    failure : numpy.ndarray
        S, as rows × times.
    dropout : numpy.ndarray
        The curve of the censorings that δ applies to.
    others : array or float, default 1.0
        The curve of the other censorings.
    delta : array or float
        δ, which may differ by row.
    scale : array or float, default 1.0
        With a floor, G / max(G, floor) at each time.

    Returns
    -------
    at_risk, events : numpy.ndarray
        Each as rows × times.
    """
    Y = (time[:, None] >= times) * 1.0
    exits = time[:, None] == times
    dN = exits * np.asarray(event, float)[:, None]
    dN_d = exits * np.asarray(dropped_out, float)[:, None]
    G_a = before(np.broadcast_to(others, Y.shape))
    scale = before(np.broadcast_to(scale, Y.shape))
    failure_hazard, dropout_hazard = hazard(failure), hazard(dropout)

    on_study, dropped, odds = np.ones(len(time)), np.zeros(len(time)), np.zeros(len(time))
    H = np.empty(Y.shape)
    for k in range(len(times)):
        lam, mu = failure_hazard[:, k], dropout_hazard[:, k]
        residual = (dN[:, k] - Y[:, k] * lam) * scale[:, k] / G_a[:, k]
        odds = (1 - lam) ** (delta - 1) * odds
        on_study = (1 - lam) * on_study - residual
        dropped = (1 - lam) ** delta * dropped - delta * odds * residual

        moved = mu * on_study + (dN_d[:, k] - (Y[:, k] - dN[:, k]) * mu) / G_a[:, k]
        on_study, dropped = on_study - moved, dropped + moved
        odds = (odds + mu) / (1 - mu)
        H[:, k] = on_study + dropped
    return before(H), before(H) - H


def shifted_episode_processes(
    time: Array,
    event: Array,
    transfer: Array,
    times: Array,
    failure: Array,
    censoring: Array,
    dropout: Array,
    episodes: Episodes,
    *,
    delta: Array | float,
) -> tuple[Array, Array]:
    """As `shifted_processes`, where covariates change.

    With S_c(t) the running prediction at c of being alive at t, and dM(u, t) its change at u::

        H(t) = S_0(t) + Σ_u (1 + R(u, t)) dM(u, t) / G(u-) + transfer × (S_X(t)^δ - S_X(t))
        R(u, t) = Σ_{c < u} G_d(c-) μ(c) (δ S_c(t)^(δ - 1) - 1)

    Parameters
    ----------
    time : numpy.ndarray
        Each subject's follow-up.
    event : numpy.ndarray
        Whether it ends in a failure.
    transfer : numpy.ndarray
        1 / G_a at the exit for a subject who dropped out, and otherwise 0.
    times : numpy.ndarray
        Ascending, with every observed time.
    failure : numpy.ndarray
        As for `episode_processes`.
    censoring : numpy.ndarray
        G, as rows × times.
    dropout : numpy.ndarray
        G_d, the curve of the censorings that δ applies to.
    episodes : Episodes
        Where covariates change.
    delta : array or float
        δ, which may differ by row.

    Returns
    -------
    at_risk, events : numpy.ndarray
        Each as rows × times.
    """
    deltas = np.broadcast_to(delta, time.shape)
    G, G_before, leaving = censoring, before(censoring), before(dropout) - dropout
    H = np.empty((len(time), len(times)))
    for i, delta in enumerate(deltas):
        current, *later = np.flatnonzero(episodes.subject == i)
        prediction, R = failure[current], np.zeros(len(times))
        H[i] = prediction
        for k, u in enumerate(times[times <= time[i]]):
            fails = u == time[i] and bool(event[i])

            # The failures at u, and then the records that come ahead of the censorings.
            for j in later:
                current = j if (episodes.start[j], episodes.late[j]) <= (u, False) else current
            updated = np.where(times < u, 1.0, 0.0) if fails else _alive_after(failure[current], k)
            H[i] += (1 + R) * (updated - prediction) / G_before[i, k]
            prediction = updated

            if u == time[i]:
                H[i] += transfer[i] * (prediction**delta - prediction)
                break
            R += leaving[i, k] * (delta * prediction ** (delta - 1) - 1)

            for j in later:
                current = j if episodes.start[j] == u and episodes.late[j] else current
            updated = _alive_after(failure[current], k)
            H[i] += (1 + R) * (updated - prediction) / G[i, k]
            prediction = updated
    return before(H), before(H) - H


def _alive_after(curve: Array, k: int) -> Array:
    """A curve, given that the subject has outlived the failures at the k-th time."""
    return np.concatenate([np.ones(k + 1), ratio(curve[k + 1 :], curve[k : k + 1])])
