"""A cohort as it is read: a row a person, in an order that the values alone decide."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from drcox._errors import DataError, Note
from drcox._options import check_choice, shown
from drcox._types import Array
from drcox.cohorts import periods, traps, treatment
from drcox.cohorts.dispensings import Filled, filled
from drcox.cohorts.side_effects import with_effects_after_starts
from drcox.cohorts.ties import Exits, split_ties, with_stops_at_the_end_of_their_days
from drcox.cohorts.treatment import Course
from drcox.data.analysed.emulation import STARTED, STOPPED
from drcox.data.analysed.rows import Rows
from drcox.data.assembly import assemble
from drcox.data.forms.longitudinal import BySubject, Rules
from drcox.data.forms.redcap import with_a_row_a_record
from drcox.data.given import Given, analysed, read_roles, read_subjects
from drcox.data.histories.episodes import distinct
from drcox.data.histories.tracks import Track, attendance_track, onset_track
from drcox.data.meanings.outcome import snap
from drcox.data.meanings.roles import Roles
from drcox.data.meanings.subjects import Subjects
from drcox.data.tables.columns import Column
from drcox.data.tables.table import Table
from drcox.data.times.clock import instants_or_midnights
from drcox.data.times.time_columns import own_time, read_flag

ELIGIBLE = "(eligible)"
"""The variable that a column of eligibility is read as."""


class GivenTreatment(NamedTuple):
    """The keywords of `Cohort` that `SurvivalData` lacks."""

    started: Any
    stopped: Any
    treated: Any
    period: Any
    dispensings: Any
    tied_events: Any


@dataclass(frozen=True, eq=False)
class People:
    rows: Rows
    """Their outcomes, cut at tau and at any `censor_at`. All else is in this order."""
    roles: Roles
    """Its covariates are those that have no track."""
    tracks: list[Track]
    onsets: dict[str, Array]
    """Infinite for never."""
    course: Course
    """As far as it was followed."""
    exits: Exits
    rules: Rules
    records_follow_dropout: bool
    table_of_rows: int
    """The number of the table of visits that the changes in start–stop rows make."""
    prevalent: int
    """How many were left out for a fill before they enter."""
    by_the_clock: dict[str, Array]
    """If starts have clock times that days do not count: the time of each choice and onset since the origin."""

    def __len__(self) -> int:
        return len(self.rows)


def _check_form(given: Given, own: GivenTreatment) -> None:
    check_choice("tied_events", own.tied_events, ("split", "before"))
    if sum(each is not None for each in (own.started, own.treated, own.dispensings)) != 1:
        raise DataError("give exactly one of started (a time a person), treated (0 or 1 on each row) and dispensings")
    if own.stopped is not None and own.started is None:
        how = "with treated, a stop is a 0 after a 1" if own.dispensings is None else "the fills say when people stop"
        raise DataError(f"stopped goes with started; {how}, so leave stopped out")
    if own.dispensings is not None and given.id is None:
        raise DataError("dispensings are joined on the person; name its column in id")
    if (own.period is None) == (given.time is None) or not (own.period is None or given.start is None):
        raise DataError("give either time, with start for start–stop rows, or period for a row a period")
    has_rows = own.period is not None or given.start is not None
    if own.treated is not None and not (has_rows and given.id is not None):
        raise DataError(
            "treated needs several rows a person: name their column in id, and give period or start; "
            "with a row a person, give the time of starting in started"
        )
    if own.period is not None and given.id is None:
        raise DataError("period needs the person of each row; name its column in id")


def _from_the_common_start(table: Table, given: Given, roles: Roles, own: GivenTreatment) -> tuple[Given, Roles, float]:
    """Rows that all begin at period 1, or at one time before 0, count from there, unless other times count from 0."""
    if given.start is None or given.id is None or roles.onset or roles.censor_at or roles.origin or given.visits:
        return given, roles, 0.0
    if roles.cutoff or own.dispensings is not None:
        return given, roles, 0.0
    start = table.column("start", given.start)
    subjects = Subjects.of(table.column("id", given.id))
    first = np.full(len(subjects), np.inf)
    np.fmin.at(first, subjects.of_row, start.numbers())
    if len(first) == 0 or np.any(first != first[0]) or (first[0] >= 0 and own.period is None):
        return given, roles, 0.0
    times = [replace(column, values=column.numbers() - first[0]) for column in roles.time]
    start = replace(start, values=start.numbers() - first[0])
    return replace(given, start=start), roles._replace(time=times), float(first[0])


def _treated_column(table: Table, given: Given, name: Any, is_lost: Array | None) -> Column:
    """It may be blank in a period at whose start the person was lost, and is then as before."""
    column = table.column("treated", name)
    is_excused = column.missing() & (False if is_lost is None else is_lost)
    way_out = "say on every row whether the person was treated, with 1 or 0"
    column.refuse(column.missing() & ~is_excused, "is missing", way_out)
    values = read_flag(column)
    if is_excused.any():
        person = Subjects.of(table.column("id", given.id)).of_row
        values = np.where(is_excused & (np.bincount(person)[person] > 1), np.nan, values)
    return replace(column, role="covariate", values=values, declared_categorical=False)


def _eligibility_column(table: Table, name: str, notes: list[Note]) -> Column:
    """A blank is not carried forward: it is no."""
    column = replace(table.column("covariate", name), name=ELIGIBLE, label=f"eligible={shown(name)}")
    flags = read_flag(column)
    if column.missing().any() and not flags[~column.missing()].all():
        notes.append(
            Note("blank-as-no", f"{column} is blank in {column.missing().sum():,} row(s), which count as not eligible")
        )
    return replace(column, values=flags, declared_categorical=False)


def _refuse_prevalent_rows(table: Table, given: Given, roles: Roles, rules: Rules, treated: Column) -> None:
    origin = rules.clock.origin(roles.origin[0]) if roles.origin else None
    start = rules.clock.times(table.column("start", given.start), origin)
    is_early = start.numbers() < (rules.clock.day / 2 if start.is_date else 0)
    treated = Subjects.of(table.column("id", given.id)).naming(treated)
    treated.refuse(is_early & (treated.values == 1), "is 1 before the origin", treatment.PREVALENT)


def _as_visits(tracks: list[Track], count: int, table: int) -> list[Track]:
    """A row's covariates are known ahead of its choice of treatment, so their changes are taken as visits."""
    of_rows = [track.take(track.is_new()) for track in tracks if not track.is_dated]
    if not any(len(track.time) for track in of_rows):
        return [track for track in tracks if track.is_dated] + of_rows
    of_rows = [replace(track, late=np.zeros(len(track.time), bool), is_dated=True, table=table) for track in of_rows]
    # Complex numbers sort by their real part first, and a stable sort merges runs that are in order already.
    visits = distinct(np.sort(np.concatenate([track.subject + 1j * track.time for track in of_rows]), kind="stable"))
    attendance = attendance_track(count, visits.real.astype(np.int64), visits.imag, np.zeros(len(visits)))
    return [*(track for track in tracks if track.is_dated), replace(attendance, table=table), *of_rows]


def _while_followed(times: Array, rows: Rows, may_tie: bool = False) -> Array:
    """A failure comes ahead of a choice at its time, unless that `may_tie`."""
    times = snap(times, rows.time)
    return np.where((times < rows.time) | ((times == rows.time) & (may_tie | ~rows.failed)), times, np.inf)


def _is_recorded_at_a_dropout(track: Track, rows: Rows) -> bool:
    return bool(np.any(rows.censored[track.subject] & (snap(track.time, rows.time) == rows.time[track.subject])))


def _read_subjects(
    table: Table, given: Given, own: GivenTreatment, eligible: str | None
) -> tuple[BySubject, Rules, list[Column]]:
    """With `treated`, if it is given. The choices of treatment are read as onsets are."""
    is_lost, notes = None, list[Note]()
    if own.period is not None:
        table, given, is_lost, notes = periods.as_start_stop(table, given, own.period)
    elif given.start is None:
        table = with_a_row_a_record(table, given.id)
    roles, coding = read_roles(table, given)
    named = {"started": (STARTED, own.started), "stopped": (STOPPED, own.stopped)}
    choices = [own_time(table, role, alias, each) for role, (alias, each) in named.items() if each is not None]
    treated = [] if own.treated is None else [_treated_column(table, given, own.treated, is_lost)]
    covariates = list(roles.covariates)
    for place, column in enumerate(covariates if given.start is not None else []):
        covariates[place], about_blanks = periods.with_blanks_as_no(column)
        notes += about_blanks
    covariates += [] if eligible is None else [_eligibility_column(table, eligible, notes)]
    roles = roles._replace(onset=[*roles.onset, *choices], covariates=[*covariates, *treated])
    given, roles, shift = _from_the_common_start(table, given, roles, own)
    subjects, rules = read_subjects(table, given, roles, coding)
    if shift:
        notes.append(
            Note(
                "time-zero-moved",
                f"everyone's rows begin at {shift:g}, so that is time 0, from which tau and the windows count; "
                "if some were already treated before it, leave them out",
            )
        )
    if treated:
        _refuse_prevalent_rows(table, given, roles, rules, treated[0])
    return subjects._replace(notes=(*subjects.notes, *notes, *traps.about_clock_times(subjects))), rules, treated


def _with_fills(subjects: BySubject, fills: Filled) -> BySubject:
    if fills.is_prevalent.all():
        raise DataError("everyone has a fill in the washout, and so is a prevalent user; check the origin")
    notes, files = (*subjects.notes, *fills.notes), (*subjects.files, *fills.files)
    return subjects._replace(notes=notes, files=files, tallies=(*subjects.tallies, fills.tally))


def _recorded_course(
    roles: Roles, rows: Rows, rules: Rules, tracks: list[Track], treated: list[Column], step: float
) -> tuple[Course, float]:
    """From `treated` or from `started`. With the time at which the origin's own day ends, if starts have dates."""
    if treated:
        on_rows = next(track for track in tracks if track.name == treated[0].name)
        return treatment.from_track(on_rows, rows.start + step * (rows.start > 0)), step
    by_role = {column.role: column for column in roles.onset}
    started, day = by_role["started"], rules.clock.day
    course = treatment.from_times(started, by_role.get("stopped"), roles.time[0], day, rows.layout.notes)
    started.refuse(course.started < rows.start, "is before the entry", treatment.PREVALENT)
    return course, day * started.is_date


def _by_the_clock(roles: Roles, rules: Rules) -> dict[str, Array]:
    if not any(column.role == "started" and column.instants is not None for column in roles.onset):
        return {}
    origin = instants_or_midnights(roles.origin[0])
    return {
        column.alias: np.nan_to_num(rules.clock.from_days(instants_or_midnights(column) - origin), nan=np.inf)
        for column in roles.onset
        if column.instants is not None
    }


def read_people(table: Table, given: Given, own: GivenTreatment, eligible: str | None = None) -> People:
    """The column `eligible` becomes the variable `ELIGIBLE`."""
    _check_form(given, own)
    subjects, rules, treated = _read_subjects(table, given, own, eligible)
    fills = None if own.dispensings is None else filled(own.dispensings, subjects.roles, rules.clock)
    if fills is None:
        subjects, origin = analysed(subjects, rules)
    else:
        subjects, origin = analysed(_with_fills(subjects, fills), rules, ~fills.is_prevalent)
    rows = assemble(subjects, rules, origin, is_cohort=True)
    roles, source = subjects.roles.take(rows.position), origin.source[rows.position]

    # What a row says holds from the day on which it starts, as does a visit or a start with that date.
    step, tracks = subjects.row_step, [track.for_subjects(source) for track in subjects.tracks]
    tracks = [track if track.is_dated or not step else replace(track, time=track.time + step) for track in tracks]
    if fills is None:
        course, first_day = _recorded_course(roles, rows, rules, tracks, treated, step)
    else:
        course, first_day = fills.course.take(source), rules.clock.day * fills.has_dates
    onsets = [treatment.origin_day_as_0(column, rules.clock.day) for column in roles.onset if column.role == "onset"]
    is_split = own.tied_events == "split"
    course, onsets, about_onsets = with_effects_after_starts(rows, course, onsets, tracks, is_split)
    # Periods, and rows that meet at one time, state the order of a start and a failure already.
    may_tie = is_split and own.period is None and (not treated or step > 0)
    stops = (_while_followed(times, rows) for times in (course.stopped, course.restarted))
    course = Course(_while_followed(course.started, rows, may_tie), *stops)

    replaced = {*(column.alias for column in roles.onset), *(column.name for column in treated)}
    tracked, table_of_rows = {track.name for track in tracks}, 1 + sum(track.is_attendance for track in tracks)
    tracks = _as_visits([track for track in tracks if track.name not in replaced], len(rows), table_of_rows)
    tracks += [onset_track(column.alias, column, rows.start) for column in onsets]
    notes = (*rows.layout.notes, *about_onsets, *traps.about_records_at_the_start(tracks, course, rows.start))
    notes += tuple(traps.about_an_ever_flag(treated[0], course, rows.start) if treated else [])
    exits = split_ties(rows, course, tracks, first_day * may_tie)
    return People(
        rows=replace(rows, history=None, layout=replace(rows.layout, notes=notes)),
        roles=roles._replace(covariates=[column for column in roles.covariates if column.name not in tracked]),
        tracks=tracks,
        onsets={column.alias: treatment.never_as_infinite(column).clip(min=0) for column in onsets},
        course=with_stops_at_the_end_of_their_days(course, exits),
        exits=exits,
        rules=rules,
        records_follow_dropout=not any(_is_recorded_at_a_dropout(track, rows) for track in tracks),
        table_of_rows=table_of_rows,
        prevalent=0 if fills is None else int(fills.is_prevalent.sum()),
        by_the_clock=_by_the_clock(roles, rules),
    )


def onset_named(people: People, name: str, setting: str) -> Array:
    if name not in people.onsets:
        raise DataError(
            f"{setting}={shown(name)} is not an onset of the cohort; give its column of times to Cohort, "
            f"as in onset={{{shown(name)}: 'column'}}"
        )
    return people.onsets[name]
