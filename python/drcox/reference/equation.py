"""The estimator in plain NumPy, straight from the formulas: the oracle for the Rust core.

It shares no code with the rest of drcox, holds several rows × times arrays, and checks nothing.
`times` ascends and contains every observed time. Curves are P(· > t), as rows × times.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drcox._types import Array

__all__ = ["Fit", "arm_curve", "fit", "processes", "score", "stabilizing_weights", "with_propensity"]


def _before(curves: Array) -> Array:
    return np.column_stack([np.ones(len(curves)), curves[:, :-1]])


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)


def processes(
    time: Array, event: Array, times: Array, failure: Any = None, censoring: Any = None
) -> tuple[Array, Array]:
    """Each subject's at-risk and event process: augmented with both curves, weighted with `censoring` alone.

    at risk: Y / G(t-) + J(t-) S(t-),    events: dN / G(t-) - J(t-) dS,    J = ∫ dM_c / (S G)
    """
    leaves, failed = time[:, None] == times, np.asarray(event, bool)[:, None]
    G = np.ones(leaves.shape) if censoring is None else censoring
    at_risk, events = _ratio(time[:, None] >= times, _before(G)), _ratio(leaves & failed, _before(G))
    if failure is None:
        return at_risk, events
    S, censored = failure, leaves & ~failed
    martingale = censored - ((time[:, None] > times) | censored) * (1 - _ratio(G, _before(G)))
    # Where G reaches 0 at a subject's own censoring, dM_c / G has the limit 1 / G(t-).
    increment = np.where(G > 0, _ratio(martingale, G), _ratio(censored, _before(G)))
    # Where S is 0, only the newest term of J S survives.
    JS = np.where(S > 0, S * np.cumsum(_ratio(increment, S), axis=1), increment)
    JS_before = np.column_stack([np.zeros(len(S)), JS[:, :-1]])
    return at_risk + JS_before, events + JS_before * (1 - _ratio(S, _before(S)))


def with_propensity(
    at_risk: Array, events: Array, arm: Array, propensity: Array, failure_by_arm: list[Array]
) -> tuple[Array, Array]:
    """S_a + 1{A = a} / π (H - S_a) for each arm a in turn, stacked; `propensity` is that of the arm received."""
    stacked = []
    for a, S in enumerate(failure_by_arm):
        weight, model_at_risk, model_events = ((arm == a) / propensity)[:, None], _before(S), _before(S) - S
        stacked.append(
            (model_at_risk + weight * (at_risk - model_at_risk), model_events + weight * (events - model_events))
        )
    return np.concatenate([pair[0] for pair in stacked]), np.concatenate([pair[1] for pair in stacked])


def stabilizing_weights(time: Array, event: Array, times: Array, weights: Any = 1.0) -> Array:
    """The pooled Kaplan–Meier P(C ≥ t), with failures ahead of tied censorings."""
    weights = np.broadcast_to(weights, time.shape)
    censored = (time[:, None] == times) & ~np.asarray(event, bool)[:, None]
    hazard = _ratio(weights @ censored, weights @ ((time[:, None] > times) | censored))
    return np.asarray(_before(np.cumprod(1 - hazard)[None])[0])


def score(
    beta: Array, x: Array, at_risk: Array, events: Array, ties: Array, time_weights: Array, residuals: bool = True
) -> tuple[Array, Array, Array, Array]:
    """U, minus its derivative, each row's ψ and the baseline hazard, in one stratum.

    `ties` is the number of Efron steps at each time. Case weights are already in the two processes.
    """
    risk = np.exp(x @ beta)
    powers = [risk, risk[:, None] * x, risk[:, None, None] * x[:, :, None] * x[:, None, :]]
    sums, tied = ([np.tensordot(process, power, (0, 0)) for power in powers] for process in (at_risk, events))
    total, first = events.sum(axis=0), events.T @ x
    U, information, psi, baseline = (
        np.zeros(len(beta)),
        np.zeros((len(beta),) * 2),
        np.zeros(x.shape),
        np.zeros(len(ties)),
    )
    for j in range(ties.max()):
        S0, S1, S2 = (a - (b.T * (j / ties)).T for a, b in zip(sums, tied, strict=True))
        step = (j < ties) * (S0 > 0) / ties
        mean, hazard, w = _ratio(S1, S0[:, None]), step * _ratio(total, S0), time_weights * step
        U += w @ (first - total[:, None] * mean)
        information += np.tensordot(w * total, _ratio(S2, S0[:, None, None]) - mean[:, :, None] * mean[:, None, :], 1)
        baseline += hazard
        if residuals:
            martingale = events * w - risk[:, None] * (at_risk - events * (j / ties)) * (time_weights * hazard)
            psi += x * martingale.sum(axis=1)[:, None] - martingale @ mean
    return U, information, psi, baseline


@dataclass(frozen=True)
class Fit:
    coef: Array
    cov: Array
    se: Array
    information: Array
    influence: Array
    baseline_hazard: Array
    """Strata × times."""
    at_risk: Array
    events: Array
    """The weighted processes, with zeros where a negative risk set was left out."""


def fit(
    time: Array,
    event: Array,
    x: Array,
    times: Array,
    failure: Any = None,
    censoring: Any = None,
    *,
    ties: str = "efron",
    time_weights: Any = 1.0,
    weights: Any = 1.0,
    strata: Any = 0,
    cluster: Any = None,
    propensity: tuple[Array, list[Array]] | None = None,
    at: Array | None = None,
) -> Fit:
    """Solve the equation by Newton's method, and apply the sandwich.

    `x` is rows × terms. If it is indicators of arms, an arm is left out where its risk set is not
    positive. `propensity` is the last two arguments of `with_propensity`. `at` fixes β instead of solving.
    """
    count, x = len(time), np.asarray(x, float).reshape(len(time), -1)
    at_risk, events = processes(time, event, times, failure, censoring)
    subject, arm = np.arange(count), (x @ np.arange(1, x.shape[1] + 1)).astype(int)
    categorical = np.isin(x, (0, 1)).all() and x.sum(axis=1).max() <= 1
    if propensity is not None:
        at_risk, events = with_propensity(at_risk, events, arm, *propensity)
        subject, arm = np.tile(subject, x.shape[1] + 1), np.repeat(np.arange(x.shape[1] + 1), count)
        x = np.eye(x.shape[1] + 1)[arm, 1:]
    weights, strata = np.broadcast_to(weights, count)[subject, None], np.broadcast_to(strata, count)
    at_risk, events, blocks = at_risk * weights, events * weights, []
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata[subject] == stratum)
        failures = (time[(strata == stratum) & np.asarray(event, bool)][:, None] == times).sum(axis=0)
        steps = np.maximum(failures, 1) if ties == "efron" else np.ones(len(times), int)
        tolerance = 1e-11 * abs(at_risk[rows, 0].sum())
        for members in [rows[arm[rows] == a] for a in np.unique(arm[rows])] if categorical else [rows]:
            before, lost = at_risk[members].sum(axis=0), events[members].sum(axis=0)
            left_out = np.ix_(members, np.minimum(before, before - (1 - 1 / steps) * lost) <= tolerance)
            at_risk[left_out], events[left_out] = 0.0, 0.0
        blocks.append((rows, x[rows], at_risk[rows], events[rows], steps, np.broadcast_to(time_weights, len(times))))

    beta = np.zeros(x.shape[1]) if at is None else at
    for _ in range(100 if at is None else 0):
        parts = [score(beta, *block[1:], residuals=False) for block in blocks]
        step = np.linalg.solve(sum(part[1] for part in parts), sum(part[0] for part in parts))
        beta = beta + step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-8:
            break
    else:
        if at is None:
            raise ArithmeticError("Newton's method did not converge")
    parts, psi = [score(beta, *block[1:]) for block in blocks], np.zeros((count, len(beta)))
    for block, part in zip(blocks, parts, strict=True):
        np.add.at(psi, subject[block[0]], part[2])
    information = np.sum([part[1] for part in parts], axis=0)
    influence, summed = psi @ np.linalg.inv(information), np.zeros(psi.shape)
    np.add.at(summed, np.arange(count) if cluster is None else np.unique(cluster, return_inverse=True)[1], influence)
    cov = summed.T @ summed
    return Fit(
        beta, cov, np.sqrt(cov.diagonal()), information, influence, np.array([p[3] for p in parts]), at_risk, events
    )


def arm_curve(at_risk: Array, events: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted mean of H after each time, and each row's influence on it; other arms' rows have weight 0."""
    H, share = at_risk - events, weights / weights.sum()
    return share @ H, share[:, None] * (H - share @ H)
