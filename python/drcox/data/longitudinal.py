"""Bringing every form of follow-up to one: a row a subject, with numbers for times and tracks for what changes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from drcox._errors import DataError
from drcox._types import Array
from drcox.data import dates
from drcox.data.columns import Column
from drcox.data.outcome import Coding
from drcox.data.roles import Roles
from drcox.data.start_stop import collapse
from drcox.data.subjects import Subjects
from drcox.data.tracks import Track, onset_track
from drcox.data.visits import Followed, tracks_of


@dataclass(frozen=True)
class BySubject:
    roles: Roles
    """The covariates are the baseline values."""
    tracks: list[Track] = field(default_factory=list)
    subject_of_row: Array | None = None
    """For start–stop rows."""
    notes: tuple[str, ...] = ()
    files: tuple[str, ...] = ()


def _origin_days(roles: Roles) -> Array | None:
    return roles.origin[0].values if roles.origin else None


def _with_times(roles: Roles, start: Column | None) -> tuple[Roles, Column | None]:
    roles = replace(roles, origin=[dates.read_origin(column) for column in roles.origin])
    origin = _origin_days(roles)
    timed = {role: getattr(roles, role) for role in ("time", "onset", "censor_at")}
    as_numbers = {role: [dates.as_times(column, origin) for column in group] for role, group in timed.items()}
    return replace(roles, **as_numbers), None if start is None else dates.as_times(start, origin)


def _ends(roles: Roles, tau: float | None) -> Array:
    """Infinite where nothing says."""
    times = [column.numbers() for column in (*roles.time, *roles.censor_at)]
    return np.asarray(np.fmin.reduce(times, initial=np.inf if tau is None else tau))


def by_subject(
    roles: Roles,
    id_column: Column | None,
    start: Column | None,
    visits: list[Any],
    coding: Coding,
    missing: str,
    tau: float | None,
) -> BySubject:
    rows = roles.time[0].index
    if len(rows) == 0:
        raise DataError("the data have no rows; check the file or the selection")
    if id_column is None:
        if visits:
            raise DataError("visits are joined on the subject; name its column in id")
        if start is None and not (roles.origin or roles.onset or roles.censor_at):
            return BySubject(replace(roles, time=[dates.as_times(roles.time[0], None)]))
        subjects = Subjects(rows, np.arange(len(rows)))
    else:
        subjects = Subjects.of(id_column)
        roles = roles.mapped(subjects.naming)
        start = None if start is None else subjects.naming(start)
    roles, start = _with_times(roles, start)

    tracks: list[Track] = []
    notes: list[str] = []
    files: list[str] = []
    if start is None:
        subjects.refuse_repeats("for start–stop rows name their start, and for repeated subjects use cluster")
    else:
        roles, tracks, notes = collapse(roles, start, subjects, coding, missing, tau)
    entry = roles.entry[0].values if roles.entry else np.zeros(len(subjects))
    added: list[Track] = []
    for number, table in enumerate(visits, 1):
        found = tracks_of(table, Followed(subjects.ids, _origin_days(roles), entry, _ends(roles, tau)), number)
        added += found.tracks
        notes += found.notes
        files += found.files
    added += [onset_track(column.alias, column, entry) for column in roles.onset]
    covariates = [
        *roles.covariates,
        *(track.baseline_column(roles.time[0]) for track in added if not track.is_attendance),
    ]
    subject_of_row = None if start is None else subjects.of_row
    return BySubject(replace(roles, covariates=covariates), tracks + added, subject_of_row, tuple(notes), tuple(files))
