"""From start–stop rows to one row a subject, with a track for each covariate."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from drcox._errors import DataError
from drcox._options import shown
from drcox._types import Array
from drcox.data import outcome
from drcox.data.columns import Column
from drcox.data.roles import Roles
from drcox.data.subjects import Subjects
from drcox.data.tracks import Track


class Collapsed(NamedTuple):
    roles: Roles
    tracks: list[Track]
    notes: list[str]


@dataclass(frozen=True)
class _Chains:
    """The rows, sorted by subject and start."""

    subjects: Subjects
    order: Array
    subject: Array
    is_first: Array
    is_last: Array

    @classmethod
    def of(cls, subjects: Subjects, start: Array, stop: Array) -> "_Chains":
        order = np.lexsort((stop, start, subjects.of_row))
        subject = subjects.of_row[order]
        is_first = np.diff(subject, prepend=-1) > 0
        return cls(subjects, order, subject, is_first, np.roll(is_first, -1))

    def has_any(self, flag_by_row: Array) -> Array:
        return np.bincount(self.subjects.of_row, flag_by_row) > 0

    def by_subject(self, column: Column, row: Array, is_blank: Array) -> Column:
        picked = column.take_or_missing(np.where(is_blank, -1, row))
        return replace(picked, index=self.subjects.ids, noun=column.noun)


def _check_intervals(chains: _Chains, start_column: Column, stop_column: Column, is_complete: Array) -> None:
    start, stop = start_column.numbers()[chains.order], stop_column.numbers()[chains.order]
    previous_stop = np.roll(stop, 1)
    slack = outcome.ROUNDING * np.abs(start)
    # As without start, a subject may leave at time 0.
    leaves_at_once = chains.is_first & chains.is_last & (stop == 0) & (start == 0)
    faults = [
        (start < 0, "starts before 0", "times count from the start of follow-up; correct it"),
        (
            (stop <= start + slack) & ~leaves_at_once,
            "does not stop after its start",
            "a subject is at risk only after its start, so correct or remove it",
        ),
        (
            ~chains.is_first & (start < previous_stop - slack),
            "overlaps the row before, which stops at {:g}",
            "start each row where the one before stops",
        ),
        (
            ~chains.is_first & (start > previous_stop + slack),
            "leaves a gap after the row before, which stops at {:g}",
            "add the missing row, or start each row where the one before stops",
        ),
    ]
    for is_faulty, problem, way_out in faults:
        found = np.flatnonzero(is_faulty & is_complete[chains.subject])
        if len(found):
            row = found[0]
            who = f"{stop_column.noun} {shown(stop_column.index[chains.order[row]])}"
            is_other = np.zeros(len(start), bool)
            is_other[chains.order[found]] = chains.subject[found] != chains.subject[row]
            likewise = f" (likewise {stop_column.rows(is_other, values=False)})" if is_other.any() else ""
            what = f"the interval from {start[row]:g} to {stop[row]:g} {problem.format(previous_stop[row])}"
            raise DataError(f"{who}: {what}{likewise}; {way_out}")


def _check_events(chains: _Chains, status: Column, coding: outcome.Coding, is_complete: Array) -> None:
    is_usable = is_complete[chains.subject]
    if is_usable.any():
        usable = status.take(chains.order[is_usable])
        too_early = outcome.read_failures(usable, coding).failed & ~chains.is_last[is_usable]
        usable.refuse(too_early, "has an event before the last row", "mark it on the row that ends follow-up alone")


def _constant(chains: _Chains, column: Column) -> Column:
    """A column that must have one value a subject. A time or date may be left blank on the other rows."""
    codes = column.levels()[0]
    is_given = codes >= 0
    example = np.full(len(chains.subjects), -1)
    example[chains.subjects.of_row[is_given]] = np.flatnonzero(is_given)
    way_out = "give each subject one value"
    if column.role in ("treatment", "term"):
        way_out = "give the arm as randomized on every row, and the time of a switch in censor_at"
    column.refuse(is_given & (codes != codes[example[chains.subjects.of_row]]), "changes over time", way_out)
    return chains.by_subject(column, example, example < 0)


def _track(chains: _Chains, column: Column, start: Array) -> Track:
    """A value is carried over a later gap. Only those who live long can have one, so it must not cost a subject."""
    later = ~chains.is_first & ~column.missing()[chains.order] & ~np.isnan(start[chains.order])
    rows, baseline = chains.order[later], chains.order[chains.is_first]
    return Track(column, baseline, chains.subject[later], start[rows], rows, np.ones(len(rows), bool), is_dated=False)


def _known_until_tau(chains: _Chains, start: Column, stop: Column, status: Column, tau: float) -> tuple[Column, Column]:
    """The stops and statuses, with the blanks filled that can decide nothing, so that they cost no subject.

    A row that another follows has no event, and whatever ends a row after tau is cut off.
    """
    starts, stops = start.numbers(), stop.numbers()
    stops = np.where(np.isnan(stops) & (starts >= tau), 2 * starts, stops)
    is_blank, is_followed = status.missing(), np.zeros(len(stops), bool)
    is_followed[chains.order[~chains.is_last]] = True
    without_event = np.flatnonzero(is_followed & ~is_blank)
    if len(without_event):
        is_filled = is_blank & (is_followed | (stops > tau))
        status = replace(status, values=status.values[np.where(is_filled, without_event[0], np.arange(len(stops)))])
    return replace(stop, values=stops), status


def collapse(
    roles: Roles, start: Column, subjects: Subjects, coding: outcome.Coding, rule: str, tau: float | None
) -> Collapsed:
    """`rule` is the setting `missing`. The covariates of the roles that come back are the baseline values."""
    stop, status = roles.time[0], roles.status[0]
    chains = _Chains.of(subjects, start.numbers(), stop.numbers())
    until = np.inf if tau is None else tau
    if rule == "drop":
        stop, status = _known_until_tau(chains, start, stop, status, until)
    lacks_time = chains.has_any(start.missing() | stop.missing())
    lacks_status = chains.has_any(status.missing())
    _check_intervals(chains, start, stop, ~lacks_time)
    _check_events(chains, status, coding, ~lacks_time & ~lacks_status)

    last_row = chains.order[chains.is_last]
    time = chains.by_subject(stop, last_row, lacks_time)
    if start.missing().any():
        time = replace(time, label=f"{start} or {stop}")
    entry = chains.by_subject(start, chains.order[chains.is_first], np.zeros(len(subjects), bool))
    # A missing start already counts as a missing time.
    entry = replace(entry, values=np.nan_to_num(entry.numbers()))
    tracks = [_track(chains, column, start.numbers()) for column in roles.covariates]
    others = replace(roles, time=[], status=[], covariates=[], reason=[]).mapped(lambda each: _constant(chains, each))
    by_subject = replace(
        others,
        time=[time],
        entry=[entry] if np.any(entry.numbers() > 0) else [],
        status=[chains.by_subject(status, last_row, lacks_status)],
        covariates=[track.baseline_column(time) for track in tracks],
        reason=[chains.by_subject(column, last_row, np.zeros(len(subjects), bool)) for column in roles.reason],
    )
    later_rows = chains.order[~chains.is_first & (start.numbers()[chains.order] < until)]
    gaps = [f"{n:,} in {shown(each.name)}" for each in roles.covariates if (n := each.missing()[later_rows].sum())]
    notes = [f"carried the last value forward over missing ones: {', '.join(gaps)}"] if gaps else []
    return Collapsed(by_subject, tracks, notes)
