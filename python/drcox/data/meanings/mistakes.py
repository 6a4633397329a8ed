"""What looks like a mistake in the data or their roles. Each note names the setting that mends it."""

import functools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drcox._decimals import EXACT_BELOW
from drcox._errors import DataError, Note
from drcox._labels import find_label, folded, plain, same_label, says_unknown
from drcox._options import listing, shown
from drcox._types import Array
from drcox.data.meanings.outcome import BLANK, JOIN_SLACK, Coding, about_absent_values, level_codes
from drcox.data.meanings.reasons import about_absent_reasons
from drcox.data.meanings.roles import Roles
from drcox.data.tables.columns import MARK_AS_MISSING, Column
from drcox.data.tables.table import Table

_CENSORING_FLAG = re.compile(r".*cnsr\d*|(is_?)?censor(ed|ing)?")
_ERROR_CELL = re.compile(r"#[A-Z/0_]+[!?]")
_SUBJECT = re.compile(
    r"u?subjid|id|p(at|t)?_?id|(patient|subject|subj|participant|person)(_?(id|no|number))?|(bcr_)?patient_barcode"
)
_START = re.compile(r"t_?start|_?t0|time0|(start|entry)(_?time)?")


@functools.lru_cache(maxsize=4096)
def _key(name: str) -> str:
    return re.sub(r"[ .-]", "_", folded(name))


@functools.lru_cache(maxsize=256)
def _named_like(pattern: re.Pattern[str], names: tuple[Any, ...]) -> tuple[str, ...]:
    return tuple(name for name in names if isinstance(name, str) and pattern.fullmatch(_key(name)))


def with_blanks_as_no_event(status: Column, coding: Coding, rule: str) -> tuple[Column, list[Note]]:
    """A flag such as CDISC's DTHFL holds Y or nothing. `rule` is the setting `missing`."""
    if status.role != "event" or not (is_blank := status.missing()).any() or is_blank.all():
        return status, []
    codes, found = status.levels()
    levels = [plain(level) for level in found]
    if coding.failure is None:
        are_failures = bool(np.all(level_codes(levels) == 1))
    else:
        are_failures = all(any(same_label(level, value) for value in coding.failure) for level in levels)
    if not are_failures or coding.competing:
        return status, []

    held = f"{status} holds only {listing(levels)} and {is_blank.sum():,} blank(s)"
    is_flag = all(folded(level) in ("y", "yes") for level in levels)
    if is_flag or (coding.failure is not None and rule != "drop"):
        filled = pd.Categorical.from_codes(
            np.where(is_blank, len(levels), codes), pd.Index([*levels, BLANK], dtype=object)
        )
        return replace(status, values=filled), [
            Note("blank-as-no", f"{held}, which were taken as no event, and so as censoring")
        ]
    way_out = f"if a blank means no event, say so with event=({shown(status.name)}, {shown(levels[0])})"
    if rule == "drop":
        return status, [
            Note("nobody-censored", f"{held}, so nobody who is kept is censored; {way_out} and without missing='drop'")
        ]
    raise DataError(f"{held} ({status.rows(codes < 0, values=False)}); {way_out}, and otherwise use missing='drop'")


def is_named_like_censoring(column: Column) -> bool:
    return _CENSORING_FLAG.fullmatch(_key(column.name)) is not None


def _where_the_event_is(status: Column, coding: Coding) -> str:
    if coding.failure:
        return f"{shown(status.name)} is {' or '.join(map(shown, coding.failure))}"
    return f"{shown(status.name)} is {0 if status.role == 'censored' else 'true'}"


def refuse_a_column_as_cause(table: Table, status: Column, coding: Coding) -> None:
    columns = table.by_folded_name
    for value in coding.competing:
        if isinstance(value, str) and folded(value) in columns and not find_label(list(status.levels()[1]), value):
            raise DataError(
                f"competing names the column {shown(value)}, but takes a value of {status}; make one column that is "
                f"1 where {_where_the_event_is(status, coding)}, 2 where {shown(value)} is true (where both happened, "
                "the one that came first), and otherwise 0, and give that as the event, with competing=2"
            )


def _censoring_flag_as_event(status: Column, coding: Coding) -> Iterator[Note]:
    name = _key(status.name)
    if status.role != "event" or not is_named_like_censoring(status):
        return
    # Some data do code a failure as censor = 1, and naming the value says that this is meant.
    if coding.failure is None or ("cnsr" in name and np.any(level_codes(coding.failure) >= 1)):
        yield (
            Note(
                "event-may-be-censoring",
                f"{status} is named like a flag of censoring, but its 1 is read as a failure; "
                f"if 1 means censored, give it as censored={shown(status.name)}",
            )
        )


def _repeated_subjects(table: Table, roles: Roles, has_start: bool) -> Iterator[Note]:
    # Strata of one id are matched sets, and a row with a frequency is no subject.
    if roles.cluster or roles.frequency:
        return
    names = _named_like(_SUBJECT, tuple(table.names))
    used = {column.name for column in (*roles.strata, *roles.treatment, *roles.covariates)}
    # SUBJID need be unique only within a site.
    for name in [name for name in names if _key(name) == "usubjid"] or names:
        if name not in used and (repeats := table.repeats(name)):
            yield (
                Note(
                    "repeated-subjects",
                    f"column {shown(name)} repeats a value in {repeats:,} row(s), but each row counts as a subject; "
                    f"for start–stop rows give id={shown(name)}{'' if has_start else ' and their start'}; if each row "
                    f"has an outcome of its own, as two eyes do, give cluster={shown(name)}; or else keep one row a "
                    "subject",
                )
            )
            return


def _unused_starts(table: Table, roles: Roles, has_id: bool) -> Iterator[Note]:
    time = roles.time[0]
    used = {column.name for column in (*roles.time, *roles.covariates, *roles.origin, *roles.onset, *roles.censor_at)}
    for name in _named_like(_START, tuple(table.names)):
        if name not in used:
            start = table.unused_column("start", name)
            if start is None or not (start.is_numeric and time.is_numeric) or start.is_date or time.is_date:
                continue
            late = np.count_nonzero(start.values > 0)
            if late and not np.any(start.values > time.values):
                with_id = "" if has_id else "; rows of one subject must be joined too, so name its column in id"
                yield (
                    Note(
                        "unused-start",
                        f"column {shown(name)} has {late:,} start time(s) above 0, but everyone counts as at risk "
                        f"from 0; for delayed entry or start–stop rows, give start={shown(name)}{with_id}",
                    )
                )


def is_named_like_an_id(name: str) -> bool:
    return bool(_SUBJECT.fullmatch(_key(name)))


def may_show_a_mistake(name: str) -> bool:
    """Whether a column is looked at although it has no role."""
    return any(pattern.fullmatch(_key(name)) for pattern in (_SUBJECT, _START))


def about_the_table(table: Table, roles: Roles, has_id: bool, has_start: bool) -> list[Note]:
    """Columns that were given no role, and look as if they needed one."""
    repeated = () if has_id else _repeated_subjects(table, roles, has_start)
    return [*repeated, *(() if has_start else _unused_starts(table, roles, has_id))]


def _has_rounded_labels(column: Column) -> bool:
    if column.is_numeric:
        return bool(np.any(np.abs(column.values) >= EXACT_BELOW))
    # The labels are sorted, so the longest numbers are at the ends.
    levels = column.values.categories
    return any(isinstance(level, float) and abs(level) >= EXACT_BELOW for level in (*levels[:1], *levels[-1:]))


def labels_read_as_numbers(table: Table, columns: list[Column]) -> Iterator[Note]:
    """Sites 1.1 and 1.10 are one number, and so are long identifiers that lie close together."""
    for column in columns:
        if _has_rounded_labels(column):
            yield (
                Note(
                    "labels-as-numbers",
                    f"{column} holds floats of 16 digits or more, whose last digits are lost, so different labels may "
                    "have become one; take them from their source again, as text or as integers",
                )
            )
            continue
        levels = column.levels()[1] if table.files else []
        if len(levels) >= 10 and not column.declared_categorical and any(isinstance(plain(x), float) for x in levels):
            yield (
                Note(
                    "labels-as-numbers",
                    f"{column} was read as decimal numbers, so labels such as 1.1 and 1.10 would be one; "
                    f"read the file with text=[{shown(column.name)}]",
                )
            )


def _count_of_joins(start: Array, stop: Array, is_later: Array, day: float) -> int:
    """How many rows start where the one before stops, or a day on; 0 unless nearly all those in `is_later` do."""
    gap = start - np.roll(stop, 1)
    for step in (0, day, 1):
        count = int(np.sum(is_later & (start > 0) & (np.abs(gap - step) <= JOIN_SLACK * start)))
        if count >= max(5, 0.9 * is_later.sum()):
            return count
    return 0


def about_joined_rows(roles: Roles, day: float) -> Iterator[Note]:
    """Start–stop rows with no `id`. A row is held against the last of its cluster, or else against the one above."""
    start, stop = roles.entry_times, roles.time[0].values
    count, way_out = 0, ""
    if roles.cluster:
        cluster = roles.cluster[0].levels()[0]
        order = np.lexsort((start, cluster))
        count = _count_of_joins(start[order], stop[order], np.diff(cluster[order], prepend=-1) == 0, day)
        way_out = f"give id={shown(roles.cluster[0].name)}"
    if not count:
        count, way_out = _count_of_joins(start, stop, start > np.roll(start, 1), day), "name its column in id"
    if count:
        yield (
            Note(
                "repeated-subjects",
                f"{count:,} rows start where another stops, as one subject's rows do, but each counts as a subject who "
                f"drops out at its stop, which makes the censoring weights wrong; to join a subject's rows, {way_out}",
            )
        )


def _labelled_numbers(roles: Roles) -> Iterator[Note]:
    for column in (*roles.time, *roles.covariates, *(each for each in roles.treatment if each.role == "term")):
        # Two codes enter a model as their indicator would.
        if column.value_labels and column.is_numeric and len(column.levels()[1]) > 2:
            yield (
                Note(
                    "labels-as-numbers",
                    f"{column} has value labels ({column.value_labels}) but is used as a number; read the file with "
                    "value_labels=True (--value-labels) to use them as categories, "
                    "or, if it is a measurement, list special codes in missing_words",
                )
            )


def _unknown_as_censoring(status: Column, censoring_values: dict[Any, int]) -> Iterator[Note]:
    if errors := [value for value in censoring_values if _ERROR_CELL.fullmatch(str(value))]:
        codes, levels = status.levels()
        is_error = np.isin(codes, pd.Index(levels).get_indexer(errors))
        status.refuse(is_error, "has a spreadsheet's error", f"mend the cells, or {MARK_AS_MISSING}")
    if unknown := {value: count for value, count in censoring_values.items() if says_unknown(value)}:
        yield (
            Note(
                "unknown-as-censoring",
                f"{status} says {listing(unknown)} for {sum(unknown.values()):,} {status.noun}(s), which counts as "
                f"censoring; if the outcome is not known, {MARK_AS_MISSING}",
            )
        )


def about_the_columns(
    roles: Roles, coding: Coding, administrative: list[Any], censoring_values: dict[Any, int]
) -> list[Note]:
    status = roles.status[0]
    return [
        *about_absent_values(status, coding),
        *(about_absent_reasons(roles.reason[0], administrative) if administrative else ()),
        *_censoring_flag_as_event(status, coding),
        *_unknown_as_censoring(status, censoring_values),
        *_labelled_numbers(roles),
    ]
