"""Tables of measurements taken at visits."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import DataError, Note
from drcox._labels import find_label, folded, plain
from drcox._options import check_choice, check_number, listing, one_or_several, shown, suggest
from drcox._types import Array, ColumnLike, Frame, Labels
from drcox.data.forms import redcap
from drcox.data.forms.baseline_visits import about_day_1, about_the_flag, baseline_flag, holds_study_days
from drcox.data.histories.episodes import by_subject_and_time
from drcox.data.histories.tallies import Timed
from drcox.data.histories.tracks import Track, attendance_track
from drcox.data.meanings.outcome import ROUNDING
from drcox.data.meanings.subjects import match_ids
from drcox.data.tables.columns import MEASURED_LATER, Column, find_column
from drcox.data.tables.table import Table, is_name
from drcox.data.tables.units import DAYS_IN, read_unit
from drcox.data.times.clock import Clock
from drcox.data.times.time_slips import about_a_divided_span

DUPLICATE_RULES = ("raise", "mean", "min", "max")


class _Variable(NamedTuple):
    values: Column
    rows: Array
    """The row of the table that each value is in."""


class Followed(NamedTuple):
    """By subject."""

    time: Column
    """As recorded. Its index has the ids."""
    origin: Column | None
    entry: Array
    end: Array
    """Its exit, a time to censor at, or tau, whichever comes first."""
    clock: Clock
    at_baseline: dict[str, Column]
    """The covariates of the subjects' own table."""


class _Placed(NamedTuple):
    """By row of the table."""

    column: Column
    """The times, in the unit of the analysis; blank if the subject is not known."""
    subject: Array
    in_order: Array
    """The rows that have a time, by subject and time."""
    notes: list[Note]

    def sorted(self, rows: Array) -> Array:
        """The places among these ascending rows of those that have a time, in that order."""
        place = np.full(len(self.subject), -1)
        place[rows] = np.arange(len(rows))
        places = place[self.in_order]
        return np.asarray(places[places >= 0])


class _Baseline(NamedTuple):
    """By subject: the time up to which a record is known at entry, and that up to which the user accepts it so."""

    known: Array
    accepted: Array


class VisitTracks(NamedTuple):
    tracks: list[Track]
    notes: list[Note]
    files: tuple[str, ...]
    timed: Timed


class Visits:
    """Measurements over time, for `SurvivalData` or `Cohort`.

    Each variable is a time-varying covariate, carried forward from visit to visit.

    Parameters
    ----------
    table : pandas, Polars or Arrow table
        A row for each visit or, in the long form, for each measurement.
    id : column
        The subject. Ids match if they read the same, as 7 and "7" do; "007" against 7 is refused. Visits of unknown
        subjects, or with no time, are counted in a warning.
    time : column
        Times, or dates if the data have an `origin`.
    values : names, optional
        The columns to use, by default all others; in the long form, the parameters. A blank value is a missed
        measurement, and a blank row is still a visit.
    parameter : column, optional
        In ADaM's long form, what was measured, such as `PARAMCD`.
    value : column, optional
        In the long form, its value, such as `AVAL`.
    baseline : float, default 0
        The last record up to this time, or with dates up to the origin, is the baseline value.
    duplicates : {"raise", "mean", "min", "max"}, default "raise"
        What becomes of two values of one subject at one time.
    time_unit : str, optional
        The unit of `time` and `baseline`, if it is not that of the follow-up. Beside dates, `baseline` is in days.

    Notes
    -----
    In CDISC's study days (`ADY`, `LBDY` and the like), which skip 0, the origin is day 1; with a flag such as `ABLFL`,
    only for those whose flagged record is on that day. A warning counts flagged records that are not the ones used.

    A covariate of the same name, in the table of subjects, may give the baseline value instead. A subject with none
    meets the rule of `missing`. If nobody has one, the variable starts as not yet measured. It also does, with a
    warning, if a subject ends inside the window of `baseline` without one; the window's values then count from their
    own times.

    Examples
    --------
    >>> import drcox, pandas as pd
    >>> labs = pd.DataFrame({"id": [1, 1, 2], "day": [0, 30, 0], "ldh": [180, 240, 200]})
    >>> drcox.Visits(labs, id="id", time="day")
    Visits(3 rows, 2 subjects, values 'ldh')
    """

    def __init__(
        self,
        table: Frame,
        *,
        id: ColumnLike,
        time: ColumnLike,
        values: Labels | None = None,
        parameter: ColumnLike | None = None,
        value: ColumnLike | None = None,
        baseline: float = 0,
        duplicates: str = "raise",
        time_unit: str | None = None,
    ) -> None:
        self._unit = None if time_unit is None else read_unit(time_unit)
        self._baseline = check_number("baseline", baseline, 0, closed=True)
        self._duplicates = check_choice("duplicates", duplicates, DUPLICATE_RULES)
        if (parameter is None) != (value is None):
            raise DataError("the long form of visits needs both parameter and value; for a wide table, give neither")
        if table is None:
            raise DataError("Visits needs a table; read a file with drcox.read_table")
        source = Table(table)
        if redcap.is_export(source) and parameter is None:
            source, values = _repeating_rows(source, id, time, values)
        self._files = source.files
        self._id = source.column("visit id", id)
        self._time = source.column("visit time", time)
        wanted = None if values is None else one_or_several(values)
        if parameter is None:
            self._variables = _wide(source, wanted, (self._id.name, self._time.name))
        else:
            self._variables = _long(source.column("parameter", parameter), source.column("covariate", value), wanted)
        if not self._variables:
            raise DataError("the visits have no values; name the columns or parameters to use in values")
        self._derived = _about_derived_rows(source, self._variables)
        self._flag = baseline_flag(source)

    def __repr__(self) -> str:
        names = listing(variable.values.name for variable in self._variables)
        return f"Visits({len(self._id.index):,} rows, {len(self._id.values.categories):,} subjects, values {names})"

    def _times(self, followed: Followed) -> _Placed:
        ids = followed.time.index
        subject = match_ids(ids, self._id, "the visits")
        known = np.flatnonzero(subject >= 0)
        column = replace(self._time.take(known), index=ids[subject[known]], noun="subject")
        origin = None if followed.origin is None else followed.origin.take(subject[known])
        clock = followed.clock.with_unit(column, self._unit)
        column = clock.at_the_end(clock.times(column, origin), followed.time.take(subject[known]))
        place = np.full(len(subject), -1)
        place[known] = np.arange(len(known))
        by_row = replace(column.with_numbers().take_or_missing(place), index=self._time.index)
        time = by_row.values

        notes = list(self._derived)
        if divided := about_a_divided_span(self._time, self._unit if isinstance(self._unit, str) else None):
            notes.append(divided)
        if len(known) < len(subject):
            strangers = self._id.take(subject < 0).values.categories
            notes.append(
                Note(
                    "unknown-ids",
                    f"left out {len(subject) - len(known):,} row(s) of the visits whose subject is blank or "
                    f"not in the data ({listing(strangers, 3) or 'all blank'})",
                )
            )
        if undated := int(column.missing().sum()):
            where = column.rows(column.missing(), values=False)
            notes.append(
                Note("undated-visits", f"left out {undated:,} row(s) of the visits that have no time ({where})")
            )
        dated = np.flatnonzero(~np.isnan(time))
        in_order = dated[by_subject_and_time(subject[dated], time[dated])]
        return _Placed(by_row, subject, in_order, notes)

    def _in_unit_of_analysis(self, baseline: float, column: Column, clock: Clock) -> float:
        if not column.has_own_unit:
            return baseline
        is_in_days = column.is_date or self._time.is_span
        if not is_in_days and not isinstance(self._unit, str):
            # Timestamps are counted in hours or minutes.
            return baseline
        return float(clock.from_days(baseline * (1 if is_in_days else DAYS_IN[str(self._unit)])))

    def _known_at_origin(self, placed: _Placed, followed: Followed) -> tuple[Array | float, list[Note]]:
        """With notes. By subject: the time of the origin's own day, if its records are baseline, and otherwise 0."""
        clock, subject = followed.clock, placed.subject
        if placed.column.is_date or self._time.is_span:
            return clock.day * placed.column.is_date, []
        unit = self._unit or clock.unit
        if unit not in (None, "days"):
            return 0.0, []
        days = replace(placed.column, values=np.round(placed.column.values / clock.day, 9))
        if not holds_study_days(days.name, days.values):
            is_open = self._baseline == 0 and self._flag is None and not followed.entry.any()
            is_open &= any(each.values.name not in followed.at_baseline for each in self._variables)
            return 0.0, about_day_1(days, subject, unit == "days") if is_open else []
        if self._flag is None:
            return clock.day, []
        # A record of day 1 that is not flagged may have been taken after the first dose.
        known = np.zeros(len(followed.entry))
        for _, rows in self._variables:
            known[subject[rows[self._flag.values[rows] & (days.values[rows] == 1)]]] = clock.day
        return known, []

    def _about_the_flag(self, placed: _Placed, followed: Followed, last_baseline: Array) -> list[Note]:
        """Holds each subject's last flagged record against the one that is taken. A late entry has its own baseline."""
        if self._flag is None:
            return []
        time, subject = placed.column.values, placed.subject
        pairs = []
        for values, rows in self._variables:
            rows = rows[~values.missing() & (time[rows] <= followed.end[subject[rows]])]
            flagged, taken = latest = np.full((2, len(last_baseline)), -np.inf)
            for out, is_chosen in (
                (flagged, self._flag.values[rows]),
                (taken, time[rows] <= last_baseline[subject[rows]]),
            ):
                np.maximum.at(out, subject[rows[is_chosen]], time[rows[is_chosen]])
            pairs.append(latest[:, np.isfinite(flagged) & (followed.entry == 0)])
        flagged, taken = np.hstack(pairs) / self._in_unit_of_analysis(1, placed.column, followed.clock)
        return about_the_flag(self._flag.name, flagged, taken)

    def _timed(self, placed: _Placed, last_baseline: Array) -> Timed:
        """Each visit once, however many rows it has."""
        time, subject = placed.column.values, placed.subject
        is_used = np.zeros(len(time), bool)
        for variable in self._variables:
            is_used[variable.rows] = True
        rows = placed.in_order[is_used[placed.in_order]]
        rows = rows[_is_new_visit(subject[rows], time[rows])]
        return Timed(
            placed.column.take(rows), subject[rows], time[rows] <= last_baseline[subject[rows]], self._time.name
        )

    def _tracks(self, followed: Followed, table: int) -> VisitTracks:
        placed = self._times(followed)
        column, subject, in_order, notes = placed
        window = self._in_unit_of_analysis(self._baseline, column, followed.clock)
        known_at_origin, about_origin = self._known_at_origin(placed, followed)
        known_at_entry = np.maximum(known_at_origin, followed.entry * (1 + ROUNDING))
        last_used = np.maximum(known_at_entry, followed.end * (1 + ROUNDING))
        baseline = _Baseline(known_at_entry, np.maximum(known_at_entry, np.fmin(window, last_used)))
        notes += [*about_origin, *self._about_the_flag(placed, followed, baseline.accepted)]
        # Nothing after a subject's end is used.
        time = np.where(column.values > last_used[subject], np.nan, column.values)
        ends_early = (followed.end > known_at_entry) & (followed.end < window)

        tracks, dated = [], []
        for values, rows in self._variables:
            usable = placed.sorted(rows)
            usable = usable[~np.isnan(time[rows[usable]]) & ~values.missing()[usable]]
            own_subject, own_time = subject[rows[usable]], time[rows[usable]]
            named = replace(values.take(usable), index=followed.time.index[own_subject], noun="subject")
            track = self._track(named, own_subject, own_time, baseline.accepted)
            if (given := followed.at_baseline.get(values.name)) is not None:
                track, about_both = track.with_baseline(given)
                notes += about_both
            elif np.any(ends_early & (track.baseline < 0)):
                # To lack a baseline value would foretell an early end.
                track = self._track(replace(named, role=MEASURED_LATER), own_subject, own_time, baseline.known)
                dated.append(values.name)
            elif np.all(track.baseline < 0):
                track = replace(track, values=replace(track.values, role=MEASURED_LATER))
            tracks.append(replace(track, table=table))
        if ends_early.any():
            notes.append(self._about_the_window(int(ends_early.sum()), dated))
        last_baseline = baseline.known if dated else baseline.accepted
        attendance = replace(self._attendance(subject, time, in_order, last_baseline), table=table)
        return VisitTracks([attendance, *tracks], notes, self._files, self._timed(placed, last_baseline))

    def _about_the_window(self, count: int, dated: list[str]) -> Note:
        opening = f"{count:,} subject(s) end before baseline={self._baseline:g} does"
        way_out = f"give the values from before time 0, or start everyone's follow-up at {self._baseline:g}"
        if not dated:
            return Note(
                "baseline-window",
                f"{opening}, so a baseline value may come from after others have failed; if that matters, {way_out}",
            )
        return Note(
            "baseline-window",
            f"{opening}, some of them before a value of {listing(dated, 3)}. So that no model sees the future, those "
            f"values count from their own times on, and no propensity model has them; to adjust for them, {way_out}",
        )

    def _attendance(self, subject: Array, time: Array, in_order: Array, last_baseline: Array) -> Track:
        """A record for each subject and time in the table, even if it changes nothing or is blank."""
        cells, blanks = np.zeros((2, len(time)))
        # A column with no value while anyone is followed is not blank, but absent.
        in_use = [each for each in self._variables if np.any(~each.values.missing() & ~np.isnan(time[each.rows]))]
        for values, rows in in_use:
            cells[rows] += 1
            blanks[rows] += values.missing()
        is_later = (time > last_baseline[subject]) & (cells > 0)
        later = in_order[is_later[in_order]]
        is_new_visit = _is_new_visit(subject[later], time[later])
        visit, first = np.cumsum(is_new_visit) - 1, later[is_new_visit]
        shares = np.bincount(visit, blanks[later]) / np.bincount(visit, cells[later])
        return attendance_track(len(last_baseline), subject[first], time[first], shares)

    def _track(self, values: Column, subject: Array, time: Array, last_baseline: Array) -> Track:
        """From one variable's records, sorted by subject and time. `last_baseline` is by subject."""
        is_early = time <= last_baseline[subject]
        is_new_visit = _is_new_visit(subject, time)
        visit = np.cumsum(is_new_visit) - 1
        baseline = np.full(len(last_baseline), -1)
        np.maximum.at(baseline, subject[is_early], visit[is_early])

        first = np.flatnonzero(is_new_visit)
        is_used = ~is_early | (visit == baseline[subject])
        later = np.flatnonzero(~is_early[first])
        by_visit = self._one_a_visit(values, first, visit, is_used, time)
        return Track(by_visit, baseline, subject[first[later]], time[first[later]], later, np.zeros(len(later), bool))

    def _one_a_visit(self, values: Column, first: Array, visit: Array, is_used: Array, time: Array) -> Column:
        if len(first) == len(visit):
            return values
        codes = values.levels()[0]
        conflicts = np.flatnonzero(is_used & (codes != codes[first[visit]]))
        if len(conflicts) == 0:
            return values.take(first)
        if self._duplicates != "raise" and values.is_numeric:
            combined = pd.Series(values.values).sort_values(kind="stable")
            by_visit = combined.groupby(visit[combined.index]).agg(self._duplicates)
            return replace(values.take(first), values=by_visit.to_numpy())
        row = conflicts[0]
        both = listing(plain(values.values[each]) for each in (first[visit[row]], row))
        more = f" (likewise {len(conflicts) - 1:,} more)" if len(conflicts) > 1 else ""
        rule = ', or combine them with duplicates="mean", "min" or "max"' if values.is_numeric else ""
        way_out = self._derived[0] if self._derived else f"keep one{rule}"
        raise DataError(
            f"subject {shown(values.index[row])} has two values of {shown(values.name)} for one visit, "
            f"at time {time[row]:g}: {both}{more}; {way_out}"
        )


def _is_new_visit(subject: Array, time: Array) -> Array:
    """For records sorted by subject and time."""
    is_new = np.ones(len(time), bool)
    is_new[1:] = (subject[1:] > subject[:-1]) | (time[1:] > time[:-1])
    return is_new


def tracks_of(visits: Any, followed: Followed, table: int) -> VisitTracks:
    """The attendance and the variables of a `Visits` for these subjects. `table` counts from 1."""
    if not isinstance(visits, Visits):
        raise DataError(f"visits must be drcox.Visits(table, ...) or a list of them, not {type(visits).__name__}")
    return visits._tracks(followed, table)  # noqa: SLF001


def _about_derived_rows(table: Table, variables: list[_Variable]) -> list[Note]:
    """ADaM marks with DTYPE the rows that nobody measured, such as the worst value of the whole study."""
    name = next((name for name in table.names if folded(name) == "dtype"), None)
    kinds = None if name is None else table.unused_column("kind", name)
    if kinds is None:
        return []
    is_derived = np.zeros(len(kinds.index), bool)
    for variable in variables:
        is_derived[variable.rows] = ~kinds.missing()[variable.rows]
    if not is_derived.any():
        return []
    found = listing(map(plain, kinds.take(is_derived).levels()[1]), 3)
    return [
        Note(
            "derived-visits",
            f"{is_derived.sum():,} row(s) of the visits are derived and not measured ({name} is {found}), and may "
            f"tell of the future; keep the rows where {name} is blank (at the command line: --visit-where {name}=)",
        )
    ]


def _repeating_rows(table: Table, id_name: Any, time: Any, values: Any) -> tuple[Table, Any]:
    """Of REDCap's export: without the rows of other forms, and by default with the fields of the dated rows."""
    keys = [table.column("visit id", id_name), dated := table.column("visit time", time)]
    names = [values] if is_name(values) else values
    if values is None:
        others = [
            name for name in table.names if not (redcap.is_bookkeeping(name) or name in (key.name for key in keys))
        ]
        blanks = {name: table.column("covariate", name).missing() for name in others}
        names = [name for name, is_blank in blanks.items() if not is_blank[~dated.missing()].all()]
    has_value = np.any([~column.missing() for column in _columns(table, list(names))], axis=0)
    return table.selecting(Column.take, has_value | ~dated.missing()), names


def _columns(table: Table, wanted: list[Any]) -> list[Column]:
    return table.columns("covariate", [find_column(table.names, name, "visit") for name in wanted])


def _wide(table: Table, wanted: list[Any] | None, keys: tuple[str, str]) -> list[_Variable]:
    if wanted is None:
        wanted = [name for name in table.names if str(name) not in keys]
    columns = _columns(table, wanted)
    every_row = np.arange(len(columns[0].index) if columns else 0)
    return [_Variable(replace(each, label=f"visit column {shown(each.name)}"), every_row) for each in columns]


def _long(parameter: Column, value: Column, wanted: list[Any] | None) -> list[_Variable]:
    parameter.refuse(parameter.missing() & ~value.missing(), "is missing", "say what was measured, or remove the row")
    codes, found = parameter.levels()
    levels = [plain(level) for level in found]
    variables = []
    for name in levels if wanted is None else wanted:
        matches = find_label(levels, name)
        if len(matches) != 1:
            raise DataError(f"{parameter} never holds {shown(name)}; {suggest(name, levels)}")
        rows = np.flatnonzero(codes == matches[0])
        own_name = str(levels[matches[0]])
        values = replace(value.take(rows), name=own_name, label=f"visit parameter {shown(own_name)}")
        # One column of text may hold the numbers of one parameter and the labels of another.
        if not values.is_numeric and values.numeric_share() == 1:
            values = replace(values, values=values.numbers())
        variables.append(_Variable(values, rows))
    return variables
