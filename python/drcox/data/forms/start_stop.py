"""From start–stop rows to one row a subject, with a track for each covariate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drcox._errors import DataError, Note
from drcox._options import shown
from drcox._types import Array
from drcox.data.forms.intervals import Chains, Intervals
from drcox.data.histories.tracks import Track
from drcox.data.meanings import outcome
from drcox.data.meanings.roles import Roles
from drcox.data.tables.columns import Column


class Collapsed(NamedTuple):
    roles: Roles
    tracks: list[Track]
    notes: list[Note]


def _status_rows(intervals: Intervals, status: Column, coding: outcome.Coding) -> Array:
    """By subject, the row that says how follow-up ended. On any other, a blank is no event."""
    chains = intervals.chains
    is_usable = ~status.missing()[chains.order] & intervals.is_complete[chains.subject]
    failed = np.zeros(len(is_usable), bool)
    if is_usable.any():
        failed[is_usable] = outcome.read_failures(status.take(chains.order[is_usable]), coding).failed

    # A last row of no length may follow the one with the event.
    is_at_end = intervals.stop == intervals.stop[chains.is_last][chains.subject]
    if (is_too_early := failed & ~is_at_end).any():
        way_out = "recurrent events are not supported, so keep each subject's rows up to its first event"
        if np.array_equal(failed, failed[chains.is_last][chains.subject]):
            way_out = (
                f"if every row repeats how the subject ended, keep that on its last row alone; otherwise, {way_out}"
            )
        status.take(chains.order).refuse(is_too_early, "has an event before the last row", way_out)
    rows = chains.order[chains.is_last]
    rows[chains.subject[failed]] = chains.order[failed]
    return np.asarray(rows)


def _constant(chains: Chains, column: Column) -> Column:
    """A column that must have one value a subject. A time or date may be left blank on the other rows."""
    way_out = "give each subject one value"
    if column.role == "strata":
        way_out = "give each subject its value at baseline"
    if column.role in ("treatment", "term"):
        way_out = "give the arm as randomized on every row, and the time of a switch in censor_at"
    subjects = chains.subjects
    return replace(column.one_value_each(subjects.of_row, len(subjects), way_out), index=subjects.ids)


def _track(intervals: Intervals, column: Column) -> Track:
    """A value is carried over a later gap. Only those who live long can have one, so it must not cost a subject."""
    chains = intervals.chains
    given = np.flatnonzero(~column.missing()[chains.order] & (chains.is_first | ~np.isnan(intervals.start)))
    # Of the rows that start at one time, all but the last have no length.
    is_superseded = (np.diff(chains.subject[given], append=-1) == 0) & (np.diff(intervals.start[given], append=0) == 0)
    given = given[~is_superseded]
    subject, start, rows = chains.subject[given], intervals.start[given], chains.order[given]
    later = start > intervals.entry[subject]
    baseline = np.full(len(chains.subjects), -1)
    baseline[subject[~later]] = rows[~later]
    return Track(column, baseline, subject[later], start[later], rows[later], np.ones(later.sum(), bool), False)


def _known_until_tau(status: Column, rows: Array, is_past_tau: Array, coding: outcome.Coding) -> Array:
    """Whatever ends a row after tau is cut off. A blank there takes another row's status, and so costs no subject."""
    given = np.flatnonzero(~status.missing())
    if len(given) == 0:
        return rows
    censored = given[~outcome.read_failures(status.take(given), coding).failed]
    return np.where(status.missing()[rows] & is_past_tau, censored[0], rows) if len(censored) else rows


def collapse(roles: Roles, intervals: Intervals, coding: outcome.Coding, rule: str, tau: float | None) -> Collapsed:
    """`rule` is the setting `missing`. The covariates of the roles that come back are the baseline values."""
    chains, status = intervals.chains, roles.status[0]
    until = np.inf if tau is None else tau
    ends = intervals.stop[chains.is_last]
    status_rows = _status_rows(intervals, status, coding)
    if rule == "drop":
        status_rows = _known_until_tau(status, status_rows, ends > until, coding)

    is_unknown = status.missing()[status_rows] & (np.bincount(chains.subject) > 1)
    unknown = Note(
        "blank-last-outcome",
        f"missing values: {status} is blank in the last row of {is_unknown.sum():,} subject(s). If they were lost "
        "during that row, leave the row out; to write no event there, or to drop those subjects, biases the risks",
    )
    if is_unknown.any() and rule != "drop":
        raise DataError(f"{unknown} ({chains.by_subject(status, status_rows).rows(is_unknown, values=False)})")

    ids = chains.subjects.ids
    time = chains.by_subject(roles.time[0], chains.order[chains.is_last])
    time = replace(time, values=np.where(intervals.is_complete, ends, np.nan))
    if intervals.column.missing().any():
        time = replace(time, label=f"{intervals.column} or {time}")
    # A missing start already counts as a missing time.
    entry = replace(intervals.column, values=np.nan_to_num(intervals.entry), index=ids, instants=None)
    tracks = [_track(intervals, column) for column in roles.covariates]
    others = roles._replace(time=[], status=[], covariates=[], reason=[]).mapped(lambda each: _constant(chains, each))
    by_subject = others._replace(
        time=[time],
        entry=[entry] if entry.values.any() else [],
        status=[chains.by_subject(status, status_rows)],
        covariates=[track.baseline_column(time) for track in tracks],
        reason=[chains.by_subject(column, chains.order[chains.is_last]) for column in roles.reason],
    )
    later_rows = chains.order[(intervals.start > intervals.entry[chains.subject]) & (intervals.start < until)]
    gaps = [f"{n:,} in {shown(each.name)}" for each in roles.covariates if (n := each.missing()[later_rows].sum())]
    notes = (
        [Note("carried-forward", f"carried the last value forward over missing ones: {', '.join(gaps)}")]
        if gaps
        else []
    )
    return Collapsed(by_subject, tracks, notes + [unknown] * bool(is_unknown.any()))
