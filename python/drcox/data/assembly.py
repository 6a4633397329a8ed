"""From columns by role to encoded rows, in an order that their values alone decide."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import DataError, Note
from drcox._options import listing
from drcox._types import Array
from drcox.data.analysed.adjusting import Terms, adjusters_among, independent_terms
from drcox.data.analysed.layout import Layout
from drcox.data.analysed.ordering import TieKeys, digest, label_free_columns, ranks_by_outcome
from drcox.data.analysed.rows import Rows, by_appearance
from drcox.data.forms.longitudinal import BySubject, Rules
from drcox.data.histories.history import history_of, onsets_among
from drcox.data.histories.tallies import Tally, Timed, tally_of
from drcox.data.histories.tracks import FollowUp, Track, while_followed
from drcox.data.meanings import encoding, mistakes, outcome
from drcox.data.meanings.reasons import Outcome, Reasons, reasons_are_administrative, with_reasons
from drcox.data.meanings.roles import Roles, read_weights
from drcox.data.tables.columns import MEASURED_LATER, Column
from drcox.data.times.clock_times import about_clock_times
from drcox.data.times.cutoff import Cut, cut_at, with_cutoff
from drcox.data.times.last_contact import about_last_visits
from drcox.data.times.time_checks import Observed, about_the_times


class Origin(NamedTuple):
    """What happened to the input on its way here; see `Layout`."""

    kept: Array
    frequency: Array | None
    notes: tuple[Note, ...]
    files: tuple[str, ...]
    subject_of_row: Array | None
    input_index: pd.Index | None = None

    @property
    def source(self) -> Array:
        """The subject of the input that each row is, or is a copy of."""
        subjects = np.flatnonzero(self.kept)
        return subjects if self.frequency is None else np.repeat(subjects, self.frequency)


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

    @property
    def as_numbers(self) -> Terms:
        """With any arms as indicators."""
        indicators = (self.arm == np.arange(1, len(self.arms))[:, None]).astype(float)
        return Terms(indicators if self.linear_terms is None else self.linear_terms, self.terms)


def _read_treatment(columns: list[Column], reference: Any, count: int) -> _Treatment:
    """The people of a cohort have none, and the subjects of a screen need none."""
    if not columns:
        return _Treatment(np.zeros(count, np.int64), (), None, ())
    if columns[0].role == "treatment":
        arm, arms = encoding.encode_arms(columns[0], reference)
        return _Treatment(arm, arms, None, tuple(f"{columns[0].name}[{label}]" for label in arms[1:]))
    terms = encoding.encode_terms(columns)
    return _Treatment(np.zeros(count, np.int64), (), terms, tuple(column.name for column in columns))


def _read_clusters(column: Column, terms: int) -> Array:
    cluster = column.levels()[0]
    if cluster.max() < terms:
        raise DataError(f"{column} has only {cluster.max() + 1} cluster(s), too few for a variance; leave it out")
    return cluster


def _sorted_until(observed: Outcome, tau: float | None) -> _Sorted:
    order = observed.time.argsort()
    sorted_time = outcome.merge_rounded(observed.time[order])
    tau = float(sorted_time[-1] if tau is None else outcome.as_observed(np.array([tau]), sorted_time)[0])
    past_tau = order[sorted_time > tau]
    if len(past_tau) == 0:
        return _Sorted(order, sorted_time, observed.failed, tau, False)
    failed = observed.failed.copy()
    failed[past_tau] = False
    return _Sorted(order, np.minimum(sorted_time, tau), failed, tau, bool(observed.failed[past_tau].any()))


def _follow_up(ends: _Sorted, entry: Array | None, origin: Origin) -> FollowUp:
    time = ends.time
    censored = ~ends.failed & (time < ends.tau)
    return FollowUp(origin.source, np.zeros(len(time)) if entry is None else entry, time, censored, ends.sorted_time)


def _covariate_columns(given: list[Column], tracks: list[Track]) -> tuple[list[Column], list[Note]]:
    """With notes. Those that change come last and by name, so that every form of one history gives the same columns."""
    changing = {track.name: track.values for track in tracks if not track.is_attendance and track.is_new().any()}
    columns = [column for column in given if column.name not in changing]
    unmeasured = [column.name for column in columns if column.role == MEASURED_LATER and column.missing().all()]
    columns = [column for column in columns if column.name not in unmeasured]
    columns += [changing[name] for name in sorted(changing)]
    notes = []
    for column in (column for column in columns if not column.is_numeric):
        notes += [*encoding.numbers_among_words(column), *encoding.text_read_as_numbers(column)]
        notes += encoding.numbers_with_units(column)
    if unmeasured:
        notes.append(
            Note(
                "never-measured",
                f"left out {listing(unmeasured)} of the visits, with no value while anyone was followed",
            )
        )
    return columns, notes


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


def _about_the_times(roles: Roles, timed: list[Timed], recorded: Outcome, rules: Rules) -> list[Note]:
    count = len(recorded.time)
    is_administrative = np.zeros(count, bool)
    if timed and roles.reason:
        is_administrative = reasons_are_administrative(roles.reason[0], rules.administrative, count) & ~recorded.failed
    time = roles.time[0] if recorded.time is roles.time[0].values else replace(roles.time[0], values=recorded.time)
    observed = Observed(
        time,
        roles.entry_times,
        recorded.failed,
        is_administrative,
        roles.origin_days,
        rules.clock.day,
        rules.clock.stated,
    )
    entries = [Timed.of(column.blanked(column.values == 0), np.zeros(count)) for column in roles.entry]
    notes = about_the_times([*timed, *entries], observed)
    for visits in timed:
        notes += about_last_visits(visits, recorded.time, recorded.failed) if visits.column.role == "visit time" else ()
    return notes


def _tallies(
    timed: list[Timed], observed: Outcome, ends: _Sorted, reasons: Reasons | None, cut: Cut | None
) -> list[Tally]:
    """Those of `censor_at` come first, as they do among the reasons."""
    if not timed and cut is None:
        return []
    is_censored = ~ends.failed & (observed.time <= ends.tau)
    codes, time = np.empty(0) if reasons is None else reasons.code[is_censored], ends.time
    tallies = [tally_of(each, time, int(np.sum(codes == code))) for code, each in enumerate(timed)]
    if cut is not None and reasons is not None:
        tallies.append(cut.tally(is_censored & (reasons.code >= len(reasons.imposed))))
    return tallies


def assemble(subjects: BySubject, rules: Rules, origin: Origin, *, is_cohort: bool = False) -> Rows:
    """The roles of `subjects` have a row for each row of the analysis, and its records are by subject of the input."""
    roles, tracks = subjects.roles, list(subjects.tracks)
    times = outcome.read_times(roles.time[0])
    failures = outcome.read_failures(roles.status[0], rules.coding)
    recorded = Outcome(times, failures.failed)
    timed = [each.for_subjects(origin.source) for each in subjects.timed]
    about_times = _about_the_times(roles, timed, recorded, rules)
    count = len(recorded.time)
    if roles.time[0].instants is not None:
        about_times += about_clock_times(roles, recorded.failed, rules.clock.day)
    cut = cut_at(roles.cutoff[0], recorded) if roles.cutoff else None
    recorded = recorded if cut is None else cut.outcome
    observed, reasons = recorded, None
    if roles.censor_at or roles.reason or cut:
        reason = roles.reason[0] if roles.reason else None
        observed, reasons = with_reasons(recorded, roles.censor_at, reason, rules.administrative)
        reasons = reasons if cut is None else with_cutoff(reasons, cut.is_at_cutoff)
    ends = _sorted_until(observed, rules.tau)
    order, sorted_time, failed, tau, tau_cuts_failures = ends
    uncut = _sorted_until(recorded, rules.tau) if roles.censor_at else None
    entry = _entries(roles, ends)
    cause = None if failures.cause is None else failures.cause * (ends if uncut is None else uncut).failed

    treatment = _read_treatment(roles.treatment, rules.reference, count)
    if tracks:
        follow_up = _follow_up(ends, entry, origin)
        tracks = while_followed(tracks, follow_up)
    columns, about_covariates = _covariate_columns(roles.covariates, tracks)
    covariates = encoding.encode_covariates(columns, count)
    baseline = [values[:count] for values in covariates.values]
    history, schedules = history_of(tracks, covariates, follow_up) if tracks else (None, ())
    stratum, strata = encoding.encode_groups(roles.strata) if roles.strata else (None, [])
    weights = read_weights(roles.weights[0]) if roles.weights else None
    linear_terms, terms = treatment.linear_terms, treatment.terms
    if rules.adjusted or not (roles.treatment or is_cohort):
        adjusters = adjusters_among(covariates, rules.adjusted, own_terms := treatment.as_numbers)
        (linear_terms, terms), about_terms = independent_terms(own_terms, adjusters, stratum)
        about_covariates += about_terms
    cluster = _read_clusters(roles.cluster[0], len(terms)) if roles.cluster else None
    cutoff = np.nan_to_num(roles.cutoff[0].numbers(), nan=np.inf) if roles.cutoff else None

    # Settle ties by everything else that is known of a row, failures first.
    arm_key = ranks_by_outcome(sorted_time, failed[order], treatment.arm[order])[treatment.arm]
    keys = TieKeys(
        outcome=[~failed, cause, entry],
        covariates=baseline[: covariates.as_labelled],
        weights=weights,
        stratum=stratum,
        treatment=[*([] if treatment.linear_terms is None else treatment.linear_terms), arm_key],
        history=None,
        reason=None if reasons is None else np.where(failed, -1, reasons.code),
        uncut=[] if uncut is None else [uncut.time, uncut.failed],
        cluster=cluster,
        cutoff=cutoff,
    )
    label_free: Sequence[int] = range(covariates.as_labelled)
    labelled_rank = None
    if history is not None:
        if not is_cohort:
            labelled_rank = keys.ranks_as_labelled(order, sorted_time, history, covariates)
        if covariates.changing:
            label_free = label_free_columns(covariates, history, ends.time)
        whole_digest = digest(history, [*label_free, *(schedule.column for schedule in schedules)])
        keys = keys._replace(covariates=[baseline[j] for j in label_free], history=whole_digest)
        keys = keys.with_codes_ranked(order, sorted_time, failed, follow_up.censored)
    keys.settle(order, sorted_time)
    onsets = () if history is None else onsets_among(label_free, history, covariates)
    varying = [j for j in label_free if history is not None and j in history.columns]

    matrix = np.empty((len(covariates.values), len(order)))
    for values, out in zip(baseline, matrix, strict=True):
        values.take(order, out=out, mode="clip")
    cluster = None if cluster is None else by_appearance(cluster[order])
    censoring_values = outcome.censoring_values(roles.status[0], rules.coding, failures.failed)
    notes = mistakes.about_the_columns(roles, rules.coding, rules.administrative, censoring_values)
    notes += about_covariates + ([] if cut is None else cut.notes)
    origin = origin._replace(notes=(*about_times, *origin.notes, *notes))
    layout = Layout(
        censoring_values=censoring_values,
        treatment=", ".join(column.name for column in roles.treatment),
        arms=treatment.arms,
        terms=terms,
        treatment_terms=len(treatment.terms),
        adjusted=rules.adjusted,
        causes=failures.causes,
        strata=tuple(strata),
        strata_columns=tuple(column.name for column in roles.strata),
        covariates=tuple(column.name for column in columns),
        levels=covariates.levels,
        measured_later=tuple(column.name for column in columns if column.role == MEASURED_LATER),
        encoded_names=tuple(covariates.names),
        encoded_sources=tuple(covariates.sources),
        as_labelled=range(covariates.as_labelled),
        label_free=label_free,
        onsets=onsets,
        numbers=tuple(j for j in varying if covariates.kinds[j] == encoding.NUMBER and j not in onsets),
        schedules=schedules,
        time=rules.clock.axis(roles.time[0], roles.origin[0] if roles.origin else None),
        time_unit=rules.clock.unit,
        tallies=(*subjects.tallies, *_tallies(timed, observed, ends, reasons, cut)),
        tau=tau,
        tau_cuts_failures=tau_cuts_failures,
        weighted=weights is not None,
        index=roles.status[0].index.view(),
        noun=roles.status[0].noun,
        **origin._asdict(),
    )
    return Rows(
        layout,
        time=sorted_time,
        failed=failed[order],
        arm=treatment.arm[order],
        linear_terms=None if linear_terms is None else linear_terms.take(order, axis=1),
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
        cutoff=None if cutoff is None else cutoff[order],
        labelled_rank=None if labelled_rank is None else labelled_rank[order],
    )
