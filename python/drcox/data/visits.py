"""Tables of measurements taken at visits."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox._labels import find_label, plain
from drcox._options import check_choice, check_number, listing, shown, suggest
from drcox._types import Array
from drcox.data import dates
from drcox.data.columns import Column, find_column
from drcox.data.outcome import ROUNDING
from drcox.data.subjects import match_ids
from drcox.data.table import Table, is_name
from drcox.data.tracks import Track

DUPLICATE_RULES = ("raise", "mean", "min", "max")


class _Variable(NamedTuple):
    values: Column
    rows: Array
    """The row of the table that each value is in."""


class VisitTracks(NamedTuple):
    tracks: list[Track]
    notes: list[str]
    files: tuple[str, ...]


class Visits:
    """Measurements over time, for `SurvivalData`. Each variable is a covariate, carried forward from visit to visit.

    Parameters
    ----------
    table : pandas, Polars or Arrow table, with a row for each visit or, in the long form, for each measurement
    id : the column of subjects
    time : the column of times, or of dates if the data have an `origin`
    values : the columns to use, by default all others; in the long form, the parameters to use
    parameter, value : for ADaM's long form, the columns that say what was measured, and its value
    baseline : the last record up to this time, or with dates up to the origin, is the baseline value
    duplicates : for two values of one subject and time: "raise", or take their "mean", "min" or "max"
    """

    def __init__(
        self,
        table: Any,
        *,
        id: Any,
        time: Any,
        values: Any = None,
        parameter: Any = None,
        value: Any = None,
        baseline: float = 0,
        duplicates: str = "raise",
    ) -> None:
        self._baseline = check_number("baseline", baseline, 0, closed=True)
        self._duplicates = check_choice("duplicates", duplicates, DUPLICATE_RULES)
        if (parameter is None) != (value is None):
            raise DataError("the long form of visits needs both parameter and value; for a wide table, give neither")
        if table is None:
            raise DataError("Visits needs a table; read a file with drcox.read_table")
        source = Table(table)
        self._files = source.files
        self._id = source.column("visit id", id)
        self._time = source.column("visit time", time)
        wanted = None if values is None else [values] if is_name(values) else list(values)
        if parameter is None:
            self._variables = _wide(source, wanted, (self._id.name, self._time.name))
        else:
            self._variables = _long(source.column("parameter", parameter), source.column("covariate", value), wanted)
        if not self._variables:
            raise DataError("the visits have no values; name the columns or parameters to use in values")

    def __repr__(self) -> str:
        names = listing(variable.values.name for variable in self._variables)
        return f"Visits({len(self._id.index):,} rows, {len(self._id.values.categories):,} subjects, values {names})"

    def _tracks(self, ids: pd.Index, origin: Array | None, entry: Array) -> VisitTracks:
        subject = match_ids(ids, self._id, "the visits")
        known = np.flatnonzero(subject >= 0)
        time_column = replace(self._time.take(known), index=ids[subject[known]], noun="subject")
        last_baseline = max(self._baseline, 1) if dates.holds_dates(time_column) else self._baseline
        time = np.full(len(subject), np.nan)
        time[known] = dates.as_times(time_column, None if origin is None else origin[subject[known]]).numbers()

        notes = []
        if len(known) < len(subject):
            strangers = self._id.take(subject < 0).values.categories
            notes.append(
                f"left out {len(subject) - len(known):,} row(s) of the visits whose subject is blank or "
                f"not in the data ({listing(strangers, 3) or 'all blank'})"
            )
        if undated := int(time_column.missing().sum()):
            where = time_column.rows(time_column.missing(), values=False)
            notes.append(f"left out {undated:,} row(s) of the visits that have no time ({where})")

        tracks = []
        for values, rows in self._variables:
            usable = np.flatnonzero(~np.isnan(time[rows]) & ~values.missing())
            usable = usable[np.lexsort((time[rows[usable]], subject[rows[usable]]))]
            own_subject, own_time = subject[rows[usable]], time[rows[usable]]
            named = replace(values.take(usable), index=ids[own_subject], noun="subject")
            tracks.append(self._track(named, own_subject, own_time, entry, last_baseline))
        return VisitTracks(tracks, notes, self._files)

    def _track(self, values: Column, subject: Array, time: Array, entry: Array, last_baseline: float) -> Track:
        """From one variable's records, sorted by subject and time."""
        is_early = time <= np.maximum(last_baseline, entry[subject] * (1 + ROUNDING))
        if not is_early.any():
            raise DataError(
                f"{values} has no value up to time {last_baseline:g}, so nobody has a baseline value; "
                "add the baseline visits, or give their time in baseline"
            )
        is_new_visit = (np.diff(subject, prepend=-1) > 0) | (np.diff(time, prepend=-np.inf) > 0)
        visit = np.cumsum(is_new_visit) - 1
        baseline = np.full(len(entry), -1)
        np.maximum.at(baseline, subject[is_early], visit[is_early])

        first = np.flatnonzero(is_new_visit)
        is_used = ~is_early | (visit == baseline[subject])
        later = np.flatnonzero(~is_early[first])
        by_visit = self._one_a_visit(values, first, visit, is_used, time)
        return Track(by_visit, baseline, subject[first[later]], time[first[later]], later, np.zeros(len(later), bool))

    def _one_a_visit(self, values: Column, first: Array, visit: Array, is_used: Array, time: Array) -> Column:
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
        raise DataError(
            f"subject {shown(values.index[row])} has two values of {shown(values.name)} for one visit, "
            f"at time {time[row]:g}: {both}{more}; keep one{rule}"
        )


def tracks_of(visits: Any, ids: pd.Index, origin: Array | None, entry: Array) -> VisitTracks:
    """The variables of a `Visits` for these subjects. `origin` and `entry` have a value for each subject."""
    if not isinstance(visits, Visits):
        raise DataError(f"visits must be drcox.Visits(table, ...) or a list of them, not {type(visits).__name__}")
    return visits._tracks(ids, origin, entry)  # noqa: SLF001


def _wide(table: Table, wanted: list[Any] | None, keys: tuple[str, str]) -> list[_Variable]:
    if wanted is None:
        wanted = [name for name in table.names if str(name) not in keys]
    columns = table.columns("covariate", [find_column(table.names, name, "visit") for name in wanted])
    every_row = np.arange(len(table.index))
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
