"""From columns by role to encoded rows, in an order that their values alone decide."""

from typing import Any, NamedTuple

import numpy as np

from drcox import _limits as limits
from drcox._errors import DataError
from drcox._types import Array
from drcox.data import encoding, mistakes, outcome
from drcox.data.columns import Column
from drcox.data.episodes import Episodes
from drcox.data.history import digest, merged_history, onsets_of
from drcox.data.reasons import Outcome, with_reasons
from drcox.data.roles import Roles, read_weights
from drcox.data.rows import Layout, Rows, break_ties, by_appearance
from drcox.data.tracks import FollowUp, Track


class Origin(NamedTuple):
    """What happened to the input on its way here; see `Layout`."""

    kept: Array
    frequency: Array | None
    notes: tuple[str, ...]
    files: tuple[str, ...]
    subject_of_row: Array | None

    @property
    def source(self) -> Array:
        """The subject of the input that each row is, or is a copy of."""
        subjects = np.flatnonzero(self.kept)
        return subjects if self.frequency is None else np.repeat(subjects, self.frequency)


class Choices(NamedTuple):
    """The settings of `SurvivalData` that say how to read its columns."""

    coding: outcome.Coding
    reference: Any
    tau: float | None
    administrative: list[Any]


class _Sorted(NamedTuple):
    """Follow-up that ends at tau."""

    order: Array
    sorted_time: Array
    failed: Array
    """In the input's order."""
    tau: float
    tau_cuts_failures: bool

    @property
    def time(self) -> Array:
        """In the input's order."""
        time = np.empty(len(self.order))
        time[self.order] = self.sorted_time
        return time


class _Treatment(NamedTuple):
    arm: Array
    arms: tuple[Any, ...]
    linear_terms: Array | None
    terms: tuple[str, ...]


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


def _sorted_until(observed: Outcome, tau: float | None) -> _Sorted:
    order = np.argsort(observed.time)
    sorted_time = outcome.merge_rounded(observed.time[order])
    tau = float(sorted_time[-1] if tau is None else outcome.as_observed(np.array([tau]), sorted_time)[0])
    past_tau = order[sorted_time > tau]
    if len(past_tau) == 0:
        return _Sorted(order, sorted_time, observed.failed, tau, False)
    failed = observed.failed.copy()
    failed[past_tau] = False
    return _Sorted(order, np.minimum(sorted_time, tau), failed, tau, bool(observed.failed[past_tau].any()))


def _changing(tracks: list[Track], ends: _Sorted, origin: Origin) -> list[Track]:
    """The tracks of the covariates that do change, by name."""
    if not tracks:
        return []
    time = ends.time
    follow_up = FollowUp(origin.source, time, ~ends.failed & (time < ends.tau), ends.sorted_time)
    followed = [track.within(follow_up) for track in tracks]
    return sorted((track for track in followed if len(track.time)), key=lambda track: track.name)


def _history(tracks: list[Track], covariates: encoding.Covariates, entry: Array | None, rows: int) -> Episodes | None:
    if not tracks:
        return None
    history = merged_history(tracks, covariates, np.zeros(rows) if entry is None else entry)
    limits.check_episodes(len(history), len(covariates.values))
    return history if history.columns else None


def _entries(roles: Roles, ends: _Sorted) -> Array | None:
    if not roles.entry or not roles.entry[0].values.any():
        return None
    entry = outcome.snap(roles.entry[0].values, ends.sorted_time)
    for column in roles.censor_at:
        is_too_early = (entry > 0) & (column.numbers() <= entry * (1 + outcome.ROUNDING))
        column.refuse(is_too_early, "is at or before the entry", "those were never at risk, so leave them out")
    is_too_late = (entry > 0) & (entry >= ends.time)
    roles.entry[0].refuse(is_too_late, "is at the exit but for rounding", "correct it, or leave those out")
    return entry


def assemble(roles: Roles, tracks: list[Track], choices: Choices, origin: Origin) -> Rows:
    times = outcome.read_times(roles.time[0])
    failures = outcome.read_failures(roles.status[0], choices.coding)
    recorded = Outcome(times, failures.failed)
    count = len(recorded.time)
    observed, reasons = recorded, None
    if roles.censor_at or roles.reason:
        reason = roles.reason[0] if roles.reason else None
        observed, reasons = with_reasons(recorded, roles.censor_at, reason, choices.administrative)
    ends = _sorted_until(observed, choices.tau)
    order, sorted_time, failed, tau, tau_cuts_failures = ends
    uncut = _sorted_until(recorded, choices.tau) if roles.censor_at else None
    entry = _entries(roles, ends)
    cause = None if failures.cause is None else failures.cause * (ends if uncut is None else uncut).failed

    treatment = _read_treatment(roles.treatment, choices.reference)
    # The covariates that change come last and by name, so that every form of one history gives the same columns.
    tracks = _changing(tracks, ends, origin)
    changing = {track.name: track.values for track in tracks}
    columns = [*(column for column in roles.covariates if column.name not in changing), *changing.values()]
    about_numbers = [note for column in columns for note in encoding.numbers_among_words(column)]
    covariates = encoding.encode_covariates(columns, count)
    baseline = [values[:count] for values in covariates.values]
    history = _history(tracks, covariates, entry, count)
    stratum, strata = encoding.encode_groups(roles.strata) if roles.strata else (None, [])
    weights = read_weights(roles.weights[0]) if roles.weights else None
    cluster = _read_clusters(roles.cluster[0], len(treatment.terms)) if roles.cluster else None

    # Settle ties by everything else that is known of a row, failures first.
    arm_key = _arms_by_outcome(sorted_time, failed[order], treatment.arm[order])[treatment.arm]
    linear_terms = [] if treatment.linear_terms is None else list(treatment.linear_terms)
    keys = [~failed, cause, entry, *baseline, weights, stratum, *linear_terms, arm_key]
    keys += [] if history is None else [digest(history)]
    keys += [] if reasons is None else [np.where(failed, -1, reasons.code)]
    keys += [] if uncut is None else [uncut.time, uncut.failed]
    break_ties(order, sorted_time, [key for key in [*keys, cluster] if key is not None])

    matrix = np.empty((len(covariates.values), len(order)))
    for values, out in zip(baseline, matrix, strict=True):
        np.take(values, order, out=out, mode="clip")
    cluster = None if cluster is None else by_appearance(cluster[order])
    censoring_values = outcome.censoring_values(roles.status[0], choices.coding, failures.failed)
    notes = mistakes.about_the_columns(roles, choices.coding, censoring_values)
    notes += about_numbers
    origin = origin._replace(notes=(*origin.notes, *notes))
    layout = Layout(
        censoring_values=censoring_values,
        treatment=", ".join(column.name for column in roles.treatment),
        arms=treatment.arms,
        terms=treatment.terms,
        causes=failures.causes,
        strata=tuple(strata),
        covariates=tuple(column.name for column in columns),
        encoded_names=tuple(covariates.names),
        encoded_sources=tuple(covariates.sources),
        onsets=() if history is None else onsets_of(history),
        time=f"days, with {roles.origin[0].name} as day 1" if roles.origin else roles.time[0].name,
        tau=tau,
        tau_cuts_failures=tau_cuts_failures,
        weighted=weights is not None,
        index=roles.status[0].index.copy(),
        noun=roles.status[0].noun,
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
        history=None if history is None else history.for_subjects(order),
        reasons=None if reasons is None else reasons.take(order),
        uncut=None if uncut is None else Outcome(uncut.time[order], uncut.failed[order]),
        cause=None if cause is None else cause[order],
        entry=None if entry is None else entry[order],
    )
