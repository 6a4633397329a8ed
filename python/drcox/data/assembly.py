"""From columns by role to encoded rows, in an order that their values alone decide."""

from typing import Any, NamedTuple

import numpy as np

from drcox._errors import DataError
from drcox._types import Array
from drcox.data import encoding, outcome
from drcox.data.columns import Column
from drcox.data.roles import Roles, read_weights
from drcox.data.rows import Layout, Rows, break_ties, by_appearance


class Origin(NamedTuple):
    """What happened to the input on its way here; see `Layout`."""

    kept: Array
    frequency: Array | None
    notes: tuple[str, ...]
    files: tuple[str, ...]


class _Treatment(NamedTuple):
    arm: Array
    arms: tuple[Any, ...]
    linear_terms: Array | None
    terms: tuple[str, ...]


def _read_failures(status: Column, failure_values: list[Any] | None) -> Array:
    is_cnsr = status.role == "censored"
    failed = outcome.read_censored(status) if is_cnsr else outcome.read_event(status, failure_values)
    if not failed.any():
        code = "0" if is_cnsr else "1"
        raise DataError(f"there are no events: {status} is never {code}, the code for a failure; check its coding")
    return failed


def _read_treatment(columns: list[Column], reference: Any) -> _Treatment:
    if columns and columns[0].role == "treatment":
        arm, arms = encoding.encode_arms(columns[0], reference)
        return _Treatment(arm, arms, None, tuple(f"{columns[0].name}[{label}]" for label in arms[1:]))
    terms = encoding.encode_terms(columns)
    return _Treatment(np.zeros(terms.shape[1], np.int64), (), terms, tuple(column.name for column in columns))


def _read_clusters(column: Column, terms: int) -> Array:
    cluster = column.levels()[0]
    if cluster.max() < terms:
        raise DataError(f"{column} has only {cluster.max() + 1} cluster(s), too few for a variance; leave it out")
    return cluster


def _arms_by_outcome(sorted_time: Array, sorted_failed: Array, sorted_arm: Array) -> Array:
    """Each arm's rank by its size and outcomes, not by its label, so that renaming the arms changes no fold."""
    is_later = np.concatenate([[True], sorted_time[1:] > sorted_time[:-1]])
    time_rank = is_later.cumsum(dtype=float)
    totals = [np.bincount(sorted_arm, weights=values) for values in (None, time_rank, time_rank * sorted_failed)]
    return np.argsort(np.lexsort(totals))


def assemble(roles: Roles, failure_values: list[Any] | None, reference: Any, tau: float | None, origin: Origin) -> Rows:
    time = outcome.read_times(roles.time[0])
    failed = _read_failures(roles.status[0], failure_values)
    treatment = _read_treatment(roles.treatment, reference)
    covariates = encoding.encode_covariates(roles.covariates)
    stratum, strata = encoding.encode_groups(roles.strata) if roles.strata else (None, [])
    weights = read_weights(roles.weights[0]) if roles.weights else None
    cluster = _read_clusters(roles.cluster[0], len(treatment.terms)) if roles.cluster else None

    # Sort by time, and end follow-up at tau.
    order = np.argsort(time)
    sorted_time = outcome.merge_rounded(time[order])
    tau = float(sorted_time[-1] if tau is None else outcome.snap(np.array([tau]), sorted_time)[0])
    past_tau = order[sorted_time > tau]
    tau_cuts_failures = bool(failed[past_tau].any())
    if len(past_tau):
        failed = failed.copy()
        failed[past_tau] = False
        sorted_time = np.minimum(sorted_time, tau)

    # Settle ties by everything else that is known of a row, failures first.
    arm_key = _arms_by_outcome(sorted_time, failed[order], treatment.arm[order])[treatment.arm]
    linear_terms = [] if treatment.linear_terms is None else list(treatment.linear_terms)
    keys = [~failed, *covariates.values, weights, stratum, *linear_terms, arm_key, cluster]
    break_ties(order, sorted_time, [key for key in keys if key is not None])

    matrix = np.empty((len(covariates.values), len(order)))
    for values, out in zip(covariates.values, matrix, strict=True):
        np.take(values, order, out=out, mode="clip")
    cluster = None if cluster is None else by_appearance(cluster[order])
    layout = Layout(
        treatment=", ".join(column.name for column in roles.treatment),
        arms=treatment.arms,
        terms=treatment.terms,
        strata=tuple(strata),
        covariates=tuple(column.name for column in roles.covariates),
        encoded_names=tuple(covariates.names),
        encoded_sources=tuple(covariates.sources),
        time=roles.time[0].name,
        tau=tau,
        tau_cuts_failures=tau_cuts_failures,
        weighted=weights is not None,
        index=roles.status[0].index.copy(),
        **origin._asdict(),
    )
    return Rows(
        layout,
        time=sorted_time,
        failed=failed[order],
        arm=treatment.arm[order],
        linear_terms=None if treatment.linear_terms is None else treatment.linear_terms.take(order, axis=1),
        covariates=matrix,
        stratum=np.zeros(len(order), np.int64) if stratum is None else stratum[order],
        weights=np.ones(len(order)) if weights is None else weights[order],
        cluster=cluster,
        position=order,
        unit=cluster,
    )
