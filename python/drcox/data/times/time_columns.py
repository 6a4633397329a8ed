"""Times that take more than one column: a time with its flag, and the first of several that is not blank."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from drcox._errors import DataError, Note
from drcox._labels import folded
from drcox._options import shown
from drcox._types import Array
from drcox.data.histories.tallies import Tally
from drcox.data.meanings.mistakes import is_named_like_censoring
from drcox.data.meanings.outcome import level_codes
from drcox.data.tables.columns import Column
from drcox.data.tables.table import Table, is_name
from drcox.data.times.clock import Clock
from drcox.data.times.last_contact import about_a_later_column


def _is_pair(given: Any) -> bool:
    are_two = isinstance(given, list | tuple) and len(given) == 2
    return are_two and all(isinstance(part, str) or np.ndim(part) == 1 for part in given)


def read_flag(flag: Column) -> Array:
    """1 or 0, with 0 for a blank."""
    codes, levels = flag.levels()
    numbers = np.append(level_codes(list(levels)), 0)[codes]
    flag.refuse(~np.isin(numbers, (0, 1)), "is neither true nor false", "use 1, True or Y, and 0, False or N")
    return np.asarray(numbers)


def _with_flag(time: Column, flag: Column) -> Column:
    """Blank where the flag is not true, whatever stood there."""
    numbers = read_flag(flag)
    if is_named_like_censoring(flag):
        raise DataError(
            f"{flag} is named like a flag of censoring, but {time} would count where it is 1; "
            "give a flag with another name, which is 1 where the time counts"
        )
    flag.refuse((numbers == 1) & time.missing(), f"is true, but {time} is blank,", "give the time, or clear the flag")
    return replace(time.blanked(numbers == 0), is_flagged=True)


def own_time(table: Table, role: str, alias: str, given: Any) -> Column:
    """From a column, or a pair of a column and its flag."""
    time, flag = given if _is_pair(given) else (given, None)
    column = table.column(role, time, None if is_name(time) or getattr(time, "name", None) else alias)
    return replace(column if flag is None else _with_flag(column, table.column("flag", flag)), alias=alias)


def named_times(table: Table, role: str, given: Any) -> list[Column]:
    """From a mapping of the user's names to what `own_time` takes."""
    if given is None or (isinstance(given, list) and not given):
        return []
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name.strip() for name in given):
        raise DataError(f'{role} must map names to columns, as in {role}={{"name": "column"}}, not {shown(given)}')
    return [own_time(table, role, alias, each) for alias, each in given.items()]


def time_columns(table: Table, given: Any) -> list[Column]:
    """A list may hold the times themselves, or columns of them."""
    if isinstance(given, list | tuple) and given:
        names = table.by_folded_name
        if np.ndim(given[0]) == 1 or (isinstance(given[0], str) and any(folded(each) in names for each in given)):
            return table.columns("time", list(given))
    return [table.column("time", given)]


class Ends(NamedTuple):
    time: Column
    notes: list[Note]
    tallies: list[Tally]


def _first_given(columns: list[Column], clock: Clock, origin: Column | None) -> Ends:
    first = clock.times(columns[0], origin)
    if len(columns) == 1:
        return Ends(first, [], [])
    times = np.full(len(first.index), np.nan)
    used, notes = {}, []
    are_dates, instants = True, None
    for column in columns:
        is_wanted = ~np.isfinite(times)
        own = clock.times(column.blanked(~is_wanted), origin)
        values = own.values if own.has_own_unit else own.numbers()
        times = np.where(np.isnan(values), times, values)
        if own.instants is not None:
            instants = np.where(np.isnan(values), np.nan if instants is None else instants, own.instants)
        used[f"from {column.name}"] = int(np.isfinite(values).sum())
        are_dates &= own.is_date or bool(np.isnan(values).all())
        if not is_wanted.any() and not column.missing().all():
            notes.append(
                Note(
                    "unused-time-column",
                    f"{column} is never used, since the columns before it have no blank; "
                    "if it holds the times of the events, put it first",
                )
            )
    name = " or ".join(column.name for column in columns)
    label = f"time column {' or '.join(shown(column.name) for column in columns)}"
    time = replace(first, name=name, label=label, values=times, is_date=are_dates, instants=instants)
    # Where it is not used, the second column may hold anything.
    with suppress(DataError):
        contacts = clock.times(columns[1], origin)
        notes += about_a_later_column(
            *(each if each.has_own_unit else each.with_numbers() for each in (first, contacts))
        )
    return Ends(time, notes, [Tally("time", name, used)])


def read_ends(columns: list[Column], clock: Clock, origin: Column | None, tau: float | None) -> Ends:
    """Each row's time, from the first of the columns that has one. 9999-12-31 lies past any tau."""
    time, notes, tallies = _first_given(columns, clock, origin)
    if not time.has_own_unit or not (has_no_end := np.isinf(time.values)).any():
        return Ends(time, notes, tallies)
    problem = f"{time} has no end, with a date such as 9999-12-31, in {time.rows(has_no_end, values=False)}"
    way_out = f"give the last date of follow-up in a further column, as in time=[{shown(columns[0].name)}, 'last']"
    if tau is None:
        raise DataError(f"{problem}; {way_out}")
    past_tau = 2 * max(tau, np.max(time.values, where=np.isfinite(time.values), initial=0))
    note = Note("no-end-date", f"{problem}, which count as followed to tau; if they were not, {way_out}")
    return Ends(replace(time, values=np.where(has_no_end, past_tau, time.values)), [*notes, note], tallies)
