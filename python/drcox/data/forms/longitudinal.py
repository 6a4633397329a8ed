"""Bringing every form of follow-up to one: a row a subject, with numbers for times and tracks for what changes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from drcox._errors import DataError, Note
from drcox._types import Array
from drcox.data.forms.intervals import read_intervals
from drcox.data.forms.start_stop import collapse
from drcox.data.forms.visits import Followed, tracks_of
from drcox.data.histories.tallies import Tally, Timed
from drcox.data.histories.tracks import Track, onset_track
from drcox.data.meanings.outcome import Coding
from drcox.data.meanings.roles import Roles
from drcox.data.meanings.subjects import Subjects
from drcox.data.tables.columns import Column
from drcox.data.times.clock import Clock
from drcox.data.times.time_columns import read_ends


class Rules(NamedTuple):
    """The settings of `SurvivalData` that say how to read its columns."""

    coding: Coding
    reference: Any
    tau: float | None
    administrative: list[Any]
    missing: str
    clock: Clock
    adjusted: tuple[str, ...] = ()
    """The covariates that enter the Cox model."""


class BySubject(NamedTuple):
    roles: Roles
    """Once the rows are subjects, the covariates are the baseline values."""
    tracks: Sequence[Track] = ()
    subject_of_row: Array | None = None
    """For start–stop rows."""
    notes: tuple[Note, ...] = ()
    files: tuple[str, ...] = ()
    timed: tuple[Timed, ...] = ()
    tallies: tuple[Tally, ...] = ()
    row_step: float = 0.0
    """If start–stop rows include both their ends: how much later a row starts than the one before stops."""


def _with_times(roles: Roles, rules: Rules) -> BySubject:
    clock = rules.clock
    if roles.origin:
        roles = roles._replace(origin=[clock.origin(column) for column in roles.origin])
    ends = read_ends(roles.time, clock, roles.origin_column, rules.tau)
    onset = [clock.times(column, roles.origin_column) for column in roles.onset]
    censor_at = [clock.times(column, roles.origin_column) for column in roles.censor_at]
    cutoff = [clock.at_the_end(clock.times(column, roles.origin_column), ends.time) for column in roles.cutoff]
    notes = ends.notes
    if bare := [column for column in roles.cutoff if clock.day > 1 and clock.holds_bare_dates(column)]:
        notes = [
            *notes,
            Note("no-clock-times", f"{bare[0]} has no clock times, so the data are taken to end when its day does"),
        ]
    roles = roles._replace(time=[ends.time], onset=onset, censor_at=censor_at, cutoff=cutoff)
    if clock.day > 1 and roles.origin and roles.origin[0].instants is None:
        notes = [
            *notes,
            Note("no-clock-times", f"{roles.origin[0]} has no clock times, so the {clock.unit} count from midnight"),
        ]
    return BySubject(roles, notes=tuple(notes), tallies=tuple(ends.tallies))


def _from_the_first_start(
    found: BySubject, start: Column, subjects: Subjects, is_alone: bool
) -> tuple[BySubject, Column]:
    """R lets follow-up end before 0. That does no harm if all start together, and no other time counts from 0."""
    time = found.roles.time[0].with_numbers()
    first, last = np.full(len(subjects), np.inf), np.full(len(subjects), -np.inf)
    np.fmin.at(first, subjects.of_row, start.numbers())
    np.fmax.at(last, subjects.of_row, time.values)
    ends_early = (last < 0) & (first < last)
    if time.is_date or not ends_early.any():
        return found, start
    shift = -first.min()
    if not is_alone or np.ptp(first[np.isfinite(first)]) > 0:
        is_last = ends_early[subjects.of_row] & (time.values == last[subjects.of_row])
        time.refuse(is_last, "ends before 0", f"add {shift:g} to every time, so that none is negative")
    note = Note(
        "time-zero-moved",
        f"{ends_early.sum():,} {time.noun}(s) end before 0, so all times now count from the first start, {-shift:g}",
    )
    roles = found.roles._replace(time=[replace(time, values=time.values + shift)])
    return found._replace(roles=roles, notes=(*found.notes, note)), replace(start, values=start.numbers() + shift)


def _from_start_stop(found: BySubject, start: Column, subjects: Subjects, rules: Rules, has_visits: bool) -> BySubject:
    start = rules.clock.times(start, found.roles.origin_column)
    has_other_times = any([has_visits, found.roles.onset, found.roles.censor_at, found.roles.cutoff, rules.tau])
    if np.any(start.numbers() < 0):
        found, start = _from_the_first_start(found, start, subjects, is_alone=not has_other_times)
    blank_stops_from = rules.tau if rules.missing == "drop" and rules.tau is not None else np.inf
    intervals = read_intervals(subjects, start, found.roles.time[0], rules.clock.day, blank_stops_from)
    roles, tracks, notes = collapse(found.roles, intervals, rules.coding, rules.missing, rules.tau)
    tallies = (*found.tallies, *intervals.tallies)
    return BySubject(roles, tracks, subjects.of_row, (*found.notes, *notes), tallies=tallies, row_step=intervals.step)


def _refuse_dates_before_the_origin(roles: Roles, clock: Clock) -> None:
    for column in (*roles.time, *roles.censor_at):
        if column.is_date:
            days = replace(column, values=np.rint(column.values / clock.day) - 1)
            way_out = "correct those dates, with years of four digits, or leave those subjects out"
            way_out += f"; {column.flag_advice}" if column.alias else ""
            days.refuse(days.values < 0, "is some days before the origin", way_out)


def _with_later_records(found: BySubject, visits: list[Any], rules: Rules) -> BySubject:
    roles, clock = found.roles, rules.clock
    time = roles.time[0]
    onset = [clock.at_the_end(column, time) for column in roles.onset]
    censor_at = [clock.at_the_end(column, time) for column in roles.censor_at]
    entry = roles.entry_times
    last_used = np.fmin.reduce(
        [each.numbers() for each in (time, *censor_at, *roles.cutoff)], initial=rules.tau or np.inf
    )
    changing = {track.name for track in found.tracks if track.is_new().any()}
    at_baseline = {column.name: column for column in roles.covariates if column.name not in changing}
    followed = Followed(time, roles.origin_column, entry, last_used, clock, at_baseline)
    tables = [tracks_of(table, followed, number) for number, table in enumerate(visits, 1)]

    from_visits = [track for table in tables for track in table.tracks]
    taken_over = {track.name for track in from_visits} & at_baseline.keys()
    added = [*from_visits, *(onset_track(column.alias, column, entry) for column in onset)]
    covariates = [column for column in roles.covariates if column.name not in taken_over]
    covariates += [track.baseline_column(time) for track in added if not track.is_attendance]
    return found._replace(
        roles=roles._replace(covariates=covariates, onset=onset, censor_at=censor_at),
        tracks=[*(track for track in found.tracks if track.name not in taken_over), *added],
        notes=(*found.notes, *(note for table in tables for note in table.notes)),
        files=tuple(file for table in tables for file in table.files),
        timed=(*(Timed.of(column, entry) for column in (*censor_at, *onset)), *(table.timed for table in tables)),
    )


def by_subject(
    roles: Roles, id_column: Column | None, start: Column | None, visits: list[Any], rules: Rules
) -> BySubject:
    rows = roles.time[0].index
    if len(rows) == 0:
        raise DataError("the data have no rows; check the file or the selection")
    if id_column is None:
        if visits:
            raise DataError("visits are joined on the subject; name its column in id")
        subjects = Subjects(rows, np.arange(len(rows)))
    else:
        subjects = Subjects.of(id_column)
        roles = roles.mapped(subjects.naming)
        start = None if start is None else subjects.naming(start)
        if start is None:
            subjects.refuse_repeats(
                "for start–stop rows name their start, and for repeated subjects use cluster in the place of id"
                + ("; for a table of fills, see Dispensings" if not roles.treatment else "")
            )

    found = _with_times(roles, rules)
    if start is not None:
        found = _from_start_stop(found, start, subjects, rules, has_visits=bool(visits))
    _refuse_dates_before_the_origin(found.roles, rules.clock)
    return _with_later_records(found, visits, rules) if visits or roles.onset or roles.censor_at else found
