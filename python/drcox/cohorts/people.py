"""A cohort as it is read: a row a person, in an order that the values alone decide."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from drcox._errors import DataError
from drcox._options import check_choice, shown
from drcox._types import Array
from drcox.cohorts import traps, treatment
from drcox.cohorts.ties import Exits, split_ties
from drcox.cohorts.treatment import Course
from drcox.data.analysed.emulation import STARTED, STOPPED
from drcox.data.analysed.rows import Rows
from drcox.data.assembly import assemble
from drcox.data.forms.longitudinal import Rules
from drcox.data.given import Given, analysed, read_roles, read_subjects
from drcox.data.histories.episodes import distinct
from drcox.data.histories.tracks import Track, attendance_track, onset_track
from drcox.data.meanings.outcome import snap
from drcox.data.meanings.roles import Roles
from drcox.data.meanings.subjects import Subjects
from drcox.data.tables.columns import Column
from drcox.data.tables.table import Table
from drcox.data.times.time_columns import own_time, read_flag


class GivenTreatment(NamedTuple):
    """The keywords of `Cohort` that `SurvivalData` lacks."""

    started: Any
    stopped: Any
    treated: Any
    period: Any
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

    def __len__(self) -> int:
        return len(self.rows)


def _check_form(given: Given, own: GivenTreatment) -> None:
    check_choice("tied_events", own.tied_events, ("split", "before"))
    if (own.started is None) == (own.treated is None):
        raise DataError("give exactly one of started (a time a person) and treated (0 or 1 on each row)")
    if own.stopped is not None and own.started is None:
        raise DataError("stopped goes with started; with treated, a stop is a 0 after a 1, so leave stopped out")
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


def _as_start_stop(table: Table, given: Given, period: Any) -> Given:
    start = table.column("period", period)
    numbers = start.numbers()
    start.refuse(numbers % 1 > 0, "is not a whole number", "count the periods, or give start and time instead")
    return replace(given, start=start.with_numbers(), time=replace(start, role="time", values=numbers + 1))


def _from_the_common_start(table: Table, given: Given, roles: Roles, own: GivenTreatment) -> tuple[Given, Roles, float]:
    """Rows that all begin at period 1, or at one time before 0, count from there, unless other times count from 0."""
    if given.start is None or given.id is None or roles.onset or roles.censor_at or roles.origin or given.visits:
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


def _treated_column(table: Table, name: Any) -> Column:
    column = table.column("treated", name)
    column.refuse(column.missing(), "is missing", "say on every row whether the person was treated, with 1 or 0")
    return replace(column, role="covariate", values=read_flag(column), declared_categorical=False)


def _refuse_prevalent_rows(table: Table, given: Given, roles: Roles, rules: Rules, treated: Column) -> None:
    origin = rules.clock.origin(roles.origin[0]).values if roles.origin else None
    start = rules.clock.times(table.column("start", given.start), origin)
    is_early = start.numbers() < (rules.clock.day / 2 if start.is_date else 0)
    treated = Subjects.of(table.column("id", given.id)).naming(treated)
    treated.refuse(is_early & (treated.values == 1), "is 1 before the origin", treatment.PREVALENT)


def _as_visits(tracks: list[Track], count: int) -> list[Track]:
    """A row's covariates are known ahead of its choice of treatment, so their changes are taken as visits."""
    of_rows = [track.take(track.is_new()) for track in tracks if not track.is_dated]
    if not any(len(track.time) for track in of_rows):
        return [track for track in tracks if track.is_dated] + of_rows
    table = 1 + sum(track.is_attendance for track in tracks)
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


def read_people(table: Table, given: Given, own: GivenTreatment) -> People:
    _check_form(given, own)
    given = given if own.period is None else _as_start_stop(table, given, own.period)
    roles, coding = read_roles(table, given)
    named = {"started": (STARTED, own.started), "stopped": (STOPPED, own.stopped)}
    choices = [own_time(table, role, alias, each) for role, (alias, each) in named.items() if each is not None]
    treated = [] if own.treated is None else [_treated_column(table, own.treated)]
    roles = roles._replace(onset=[*roles.onset, *choices], covariates=[*roles.covariates, *treated])
    given, roles, shift = _from_the_common_start(table, given, roles, own)
    subjects, rules = read_subjects(table, given, roles, coding)
    if shift:
        note = (
            f"everyone's rows begin at {shift:g}, so that is time 0, from which tau and the windows count; "
            "if some were already treated before it, leave them out"
        )
        subjects = subjects._replace(notes=(*subjects.notes, note))
    if treated:
        _refuse_prevalent_rows(table, given, roles, rules, treated[0])

    subjects, origin = analysed(subjects, rules)
    rows = assemble(subjects, rules, origin, is_cohort=True)
    roles = subjects.roles.take(rows.position)
    tracks = [track.for_subjects(origin.source[rows.position]) for track in subjects.tracks]
    # What a row says holds from the day on which it starts, as does a visit or a start with that date.
    step = subjects.row_step
    tracks = [track if track.is_dated or not step else replace(track, time=track.time + step) for track in tracks]
    by_role = {column.role: column for column in roles.onset}
    if treated:
        course = treatment.from_track(
            next(track for track in tracks if track.name == treated[0].name), rows.start + step * (rows.start > 0)
        )
    else:
        day, notes = rules.clock.day, rows.layout.notes
        course = treatment.from_times(by_role["started"], by_role.get("stopped"), roles.time[0], day, notes)
        is_prevalent = course.started < rows.start
        by_role["started"].refuse(is_prevalent, "is before the entry", treatment.PREVALENT)

    onsets = [treatment.origin_day_as_0(column, rules.clock.day) for column in roles.onset if column.role == "onset"]
    replaced = {*(column.alias for column in roles.onset), *(column.name for column in treated)}
    tracked = {track.name for track in tracks}
    tracks = _as_visits([track for track in tracks if track.name not in replaced], len(rows))
    tracks += [onset_track(column.alias, column, rows.start) for column in onsets]
    # Periods, and rows that meet at one time, state the order of a start and a failure already.
    may_tie = own.tied_events == "split" and own.period is None and (not treated or step > 0)
    course = Course(
        _while_followed(course.started, rows, may_tie), *(_while_followed(times, rows) for times in course[1:])
    )
    notes = (*rows.layout.notes, *traps.about_records_at_the_start(tracks, course, rows.start))
    notes += tuple(traps.about_an_ever_flag(treated[0], course, rows.start) if treated else [])
    return People(
        rows=replace(rows, history=None, layout=replace(rows.layout, notes=notes)),
        roles=roles._replace(covariates=[column for column in roles.covariates if column.name not in tracked]),
        tracks=tracks,
        onsets={column.alias: treatment.never_as_infinite(column).clip(min=0) for column in onsets},
        course=course,
        exits=split_ties(rows, course.started, tracks),
        rules=rules,
        records_follow_dropout=not any(_is_recorded_at_a_dropout(track, rows) for track in tracks),
    )


def onset_named(people: People, name: str, setting: str) -> Array:
    if name not in people.onsets:
        raise DataError(
            f"{setting}={shown(name)} is not an onset of the cohort; give its column of times to Cohort, "
            f"as in onset={{{shown(name)}: 'column'}}"
        )
    return people.onsets[name]
