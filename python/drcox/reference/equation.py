"""The estimating equation over dense processes: its root, and the sandwich."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drcox._types import Array
from drcox.reference.episodes import Episodes, episode_processes
from drcox.reference.subjects import processes, ratio, with_propensity


def score(
    beta: Array, x: Array, at_risk: Array, events: Array, ties: Array, time_weights: Array, residuals: bool = True
) -> tuple[Array, Array, Array, Array]:
    """The estimating function in one stratum. Case weights are already in the two processes.

    Parameters
    ----------
    beta : numpy.ndarray
        The log hazard ratios.
    x : numpy.ndarray
        Rows × terms.
    at_risk : numpy.ndarray
        The at-risk process, as rows × times.
    events : numpy.ndarray
        The event process, likewise.
    ties : numpy.ndarray
        The number of Efron steps at each time.
    time_weights : numpy.ndarray
        The weight of each time.
    residuals : bool, default True
        Whether ψ is wanted.

    Returns
    -------
    tuple of numpy.ndarray
        U, minus its derivative, each row's ψ, and the baseline hazard.
    """
    risk = np.exp(x @ beta)
    powers = [risk, risk[:, None] * x, risk[:, None, None] * x[:, :, None] * x[:, None, :]]
    risk_sums = [np.tensordot(at_risk, power, (0, 0)) for power in powers]
    tied_sums = [np.tensordot(events, power, (0, 0)) for power in powers]
    total_events = events.sum(axis=0)
    total_x = events.T @ x

    U = np.zeros(len(beta))
    information = np.zeros((len(beta), len(beta)))
    psi = np.zeros(x.shape)
    baseline = np.zeros(len(ties))
    for j in range(ties.max()):
        removed = j / ties
        S0, S1, S2 = (whole - (tied.T * removed).T for whole, tied in zip(risk_sums, tied_sums, strict=True))
        step_share = (j < ties) * (S0 > 0) / ties
        weight = time_weights * step_share
        mean = ratio(S1, S0[:, None])
        covariance = ratio(S2, S0[:, None, None]) - mean[:, :, None] * mean[:, None, :]
        hazard = step_share * ratio(total_events, S0)
        U += weight @ (total_x - total_events[:, None] * mean)
        information += np.tensordot(weight * total_events, covariance, 1)
        baseline += hazard
        if residuals:
            expected = risk[:, None] * (at_risk - events * removed) * (time_weights * hazard)
            martingale = events * weight - expected
            psi += x * martingale.sum(axis=1)[:, None] - martingale @ mean
    return U, information, psi, baseline


@dataclass(frozen=True)
class Fit:
    """The root of the equation, with its sandwich.

    Attributes
    ----------
    coef, se, cov, information : numpy.ndarray
        By term.
    influence : numpy.ndarray
        Rows × terms.
    baseline_hazard : numpy.ndarray
        Strata × times.
    at_risk, events : numpy.ndarray
        The weighted processes, with zeros where a negative risk set was left out.
    """

    coef: Array
    cov: Array
    se: Array
    information: Array
    influence: Array
    baseline_hazard: Array
    at_risk: Array
    events: Array


class _Stratum(NamedTuple):
    """The arguments of `score` that follow β."""

    x: Array
    at_risk: Array
    events: Array
    ties: Array
    time_weights: Array


def _leave_out_negative(at_risk: Array, events: Array, groups: list[Array], steps: Array) -> None:
    """Zero each group's rows at the times when its risk set is not positive through all of Efron's steps."""
    tolerance = 1e-11 * np.abs(sum(at_risk[members].sum(axis=0) for members in groups)).max()
    for members in groups:
        first_step = at_risk[members].sum(axis=0)
        last_step = first_step - (1 - 1 / steps) * events[members].sum(axis=0)
        left_out = np.ix_(members, np.minimum(first_step, last_step) <= tolerance)
        at_risk[left_out] = 0.0
        events[left_out] = 0.0


def _root(strata: list[_Stratum], terms: int) -> Array:
    beta = np.zeros(terms)
    for _ in range(100):
        parts = [score(beta, *stratum, residuals=False) for stratum in strata]
        step = np.linalg.solve(sum(part[1] for part in parts), sum(part[0] for part in parts))
        beta = beta + step / max(1.0, np.abs(step).max(initial=0))
        if np.all(np.abs(step) < 1e-8):
            return beta
    raise ArithmeticError("Newton's method did not converge")


def fit(
    time: Array,
    event: Array,
    x: Array,
    times: Array,
    failure: Array | None = None,
    censoring: Array | None = None,
    *,
    ties: str = "efron",
    time_weights: ArrayLike = 1.0,
    weights: ArrayLike = 1.0,
    strata: ArrayLike = 0,
    cluster: Array | None = None,
    propensity: tuple[Any, ...] | None = None,
    at: Array | None = None,
    episodes: Episodes | None = None,
    given: tuple[Array, Array] | None = None,
) -> Fit:
    """Solve the equation by Newton's method, and apply the sandwich.

    Parameters
    ----------
    time : numpy.ndarray
        Each subject's follow-up.
    event : numpy.ndarray
        Whether it ends in a failure.
    x : numpy.ndarray
        Rows × terms. If it is indicators of arms, an arm is left out where its risk set is not positive.
    times : numpy.ndarray
        Ascending, with every observed time.
    failure : numpy.ndarray, optional
        S, as rows × times.
    censoring : numpy.ndarray, optional
        G, as rows × times.
    ties : {"efron", "breslow"}, default "efron"
        The rule for tied failures.
    time_weights : array or float, default 1.0
        The weight of each time.
    weights : array or float, default 1.0
        Case weights.
    strata : array or int, default 0
        Each row's stratum.
    cluster : numpy.ndarray, optional
        Each row's cluster.
    propensity : tuple, optional
        The arguments of `with_propensity` after `arm`.
    at : numpy.ndarray, optional
        A β to use, in the place of the root.
    episodes : Episodes, optional
        With these, `failure` has a row for each.
    given : tuple of numpy.ndarray, optional
        Ready processes, in the place of the curves.

    Returns
    -------
    Fit
        The estimates.
    """
    count = len(time)
    x = np.asarray(x, float).reshape(count, -1)
    terms = x.shape[1]
    are_arms = np.isin(x, (0, 1)).all() and x.sum(axis=1).max() <= 1
    arm = (x @ np.arange(1, terms + 1)).astype(int)
    subject = np.arange(count)
    if given is not None:
        at_risk, events = given
    elif episodes is None:
        at_risk, events = processes(time, event, times, failure, censoring)
    else:
        assert failure is not None and censoring is not None
        at_risk, events = episode_processes(time, event, times, failure, censoring, episodes)
    if propensity is not None:
        # Each subject now has a row in every arm.
        at_risk, events = with_propensity(at_risk, events, arm, *propensity)
        subject = np.tile(subject, terms + 1)
        arm = np.repeat(np.arange(terms + 1), count)
        x = np.eye(terms + 1)[arm, 1:]
    row_weights = np.broadcast_to(weights, count)[subject, None]
    at_risk = at_risk * row_weights
    events = events * row_weights

    strata = np.broadcast_to(strata, count)
    rows_by_stratum, by_stratum = [], []
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata[subject] == stratum)
        failures = (time[(strata == stratum) & np.asarray(event, bool)][:, None] == times).sum(axis=0)
        steps = np.maximum(failures, 1) if ties == "efron" else np.ones(len(times), int)
        groups = [rows[arm[rows] == a] for a in np.unique(arm[rows])] if are_arms else [rows]
        _leave_out_negative(at_risk, events, groups, steps)
        rows_by_stratum.append(rows)
        by_stratum.append(
            _Stratum(x[rows], at_risk[rows], events[rows], steps, np.broadcast_to(time_weights, len(times)))
        )

    beta = _root(by_stratum, terms) if at is None else at
    information = np.zeros((terms, terms))
    psi = np.zeros((count, terms))
    baselines = []
    for rows, stratum in zip(rows_by_stratum, by_stratum, strict=True):
        _, own_information, own_psi, baseline = score(beta, *stratum)
        information += own_information
        np.add.at(psi, subject[rows], own_psi)
        baselines.append(baseline)

    influence = psi @ np.linalg.inv(information)
    by_cluster = np.zeros(psi.shape)
    np.add.at(
        by_cluster, np.arange(count) if cluster is None else np.unique(cluster, return_inverse=True)[1], influence
    )
    cov = by_cluster.T @ by_cluster
    return Fit(beta, cov, np.sqrt(cov.diagonal()), information, influence, np.array(baselines), at_risk, events)
