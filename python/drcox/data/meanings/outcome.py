"""Follow-up times and failure indicators."""

import re
from typing import Any, NamedTuple

import numpy as np

from drcox import _limits as limits
from drcox._decimals import widened
from drcox._errors import DataError, Note
from drcox._labels import find_label, folded, is_misspelling, plain, same_label
from drcox._options import listing, shown, suggest
from drcox._types import Array
from drcox.data.tables.columns import Column

# Times closer than this, relative to their size, differ by rounding alone.
ROUNDING = 1e-10
# A start and the stop before it may differ by this share, since one of them may have been stored in four bytes.
JOIN_SLACK = 2e-7

BLANK = "(blank)"
"""Stands for the blanks of a flag."""

_WORDS = {BLANK: 0, "true": 1, "t": 1, "yes": 1, "y": 1, "false": 0, "f": 0, "no": 0, "n": 0}
_FAILURE = re.compile(r"dead|death|died|deceased|event|fail|progress|recur|relapse")
_NO_FAILURE = re.compile(r"\b(no|non|not|none|without)\b|free|alive|living|surviv|censor|lost")


def likely_failure(values: list[Any]) -> Any | None:
    """The highest of numbers, or the one word that can mean it; otherwise `None`."""
    if not any(isinstance(value, str) for value in values):
        return values[-1]
    words = {value: folded(value).replace("_", " ") for value in values}
    possible = [value for value, word in words.items() if not _NO_FAILURE.search(word)]
    said = [value for value in possible if _FAILURE.search(words[value])]
    likely = said or (possible if len(possible) < len(values) else [])
    return likely[0] if len(likely) == 1 else None


def read_times(column: Column) -> Array:
    time = column.numbers()
    # A difference such as 0.3 - 0.1 - 0.2 misses zero by a few units in the last place of its terms.
    dust = 1e-15 * max(time.max(), 0.0)
    if time.min() < dust:
        dust = 1e-14 * float(np.median(np.abs(time)))
        column.refuse(
            time < -dust, "is negative", "times count from the start of follow-up; correct or remove those rows"
        )
        time = np.where(time <= dust, 0.0, time)
    if not time.any():
        raise DataError(
            f"{column} is 0 for every {column.noun}, so nobody is followed; name the column of times to the event or "
            "censoring (from R, pass a lubridate Period as as.numeric(x, 'days'))"
        )
    return time


def merge_rounded(time: Array) -> Array:
    """Sorted times, with those that differ only by rounding set to the least of them."""
    gaps = time[1:] - time[:-1]
    apart = gaps > ROUNDING * time[1:]
    if np.count_nonzero(apart) == np.count_nonzero(gaps):
        return time
    starts = np.concatenate([[True], apart])
    return np.asarray(time[starts][np.cumsum(starts) - 1])


def without_rounding(times: Array) -> Array:
    """`merge_rounded` for times in any order."""
    ascending = np.sort(times)
    merged = merge_rounded(ascending)
    return times if merged is ascending else np.asarray(merged[ascending.searchsorted(times)])


def snap(values: Array, times: Array) -> Array:
    """`values`, with any that is one of the sorted `times` but for rounding replaced by it."""
    nearest = times[times[:-1].searchsorted(values * (1 - ROUNDING))]
    return np.where((np.abs(nearest - values) <= ROUNDING * np.abs(values)) & (values < np.inf), nearest, values)


def as_observed(values: Array, times: Array) -> Array:
    """Like `snap`. A value may also have come from a column of four-byte floats, whose decimals the times are."""
    is_unseen = times[times.searchsorted(values, "right") - 1] != values
    if not is_unseen.any():
        return snap(values, times)
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32)
    typed = widened(narrow)
    is_from_column = is_unseen & (narrow == values) & (times[times.searchsorted(typed, "right") - 1] == typed)
    return snap(np.where(is_from_column, typed, values), times)


def level_codes(levels: list[Any]) -> Array:
    """Each level as a number, reading Yes and True as 1; NaN for other text."""

    def code(level: Any) -> float:
        try:
            return float(_WORDS.get(folded(level), level))
        except (TypeError, ValueError):
            return np.nan

    return np.array([code(level) for level in levels])


def about_absent(column: Column, role: str, value: Any, named: list[Any]) -> Note:
    """A note on a value that never occurs, as one may not in a subgroup. A likely misspelling is refused.

    `named` are all the values of this column that have been given a meaning.
    """
    levels = [plain(level) for level in column.levels()[1]]
    others = [level for level in levels if not any(same_label(level, each) for each in named)]
    absent = f"{column} never holds the {role} value {shown(value)}"
    is_number = np.isfinite(level_codes([value])[0])
    is_other_kind = bool(levels) and not np.any(np.isfinite(level_codes(levels)) == is_number)
    if is_other_kind or any(is_misspelling(value, level) for level in others):
        raise DataError(f"{absent}; {suggest(value, others or levels)}")
    return Note(
        "absent-value", f"{absent}, so it is taken not to occur here; if that is a slip, {suggest(value, levels)}"
    )


def read_event(column: Column, failure_values: list[Any] | None) -> Array:
    """Who failed, from 0/1, True/False, Yes/No, or the values named as failure."""
    if failure_values is None and column.is_numeric:
        failed = column.values == 1
        if np.all(failed | (column.values == 0)):
            return np.asarray(failed)
    codes, found = column.levels()
    levels = [plain(level) for level in found]
    if failure_values is not None:
        is_failure = [any(same_label(level, value) for value in failure_values) for level in levels]
        return np.array(is_failure, bool)[codes]
    numbers = level_codes(levels)
    unclear = ~np.isin(numbers, (0, 1))
    if unclear.any():
        likely = likely_failure([level for level, is_unclear in zip(levels, unclear, strict=True) if is_unclear])
        example = "value" if likely is None else shown(likely)
        competing = "; if another is a competing event, name its value in competing" if len(levels) > 2 else ""
        raise DataError(
            f"{column} holds {listing(levels)}, not just 0 and 1: see {column.rows(unclear[codes])}; "
            f"say which value means failure, as in event=({shown(column.name)}, {example}){competing}"
        )
    return np.asarray((numbers == 1)[codes])


def read_censored(column: Column) -> Array:
    """Who failed, from CDISC's CNSR: 0 is a failure and any positive code a reason for censoring."""
    codes, levels = column.levels()
    numbers = level_codes(list(levels))
    valid = np.isfinite(numbers) & (numbers >= 0) & (numbers == np.floor(numbers))
    way_out = f"use 0 for failure and 1, 2, ... for censoring, or name the failure: event=({shown(column.name)}, value)"
    column.refuse(~valid[codes], "has a value that is no censoring code", way_out)
    return np.asarray((numbers == 0)[codes])


class Coding(NamedTuple):
    """The values of the status column that the user has named."""

    failure: list[Any] | None
    competing: list[Any]


class Failures(NamedTuple):
    failed: Array
    """Of any cause."""
    cause: Array | None
    """For those who failed: the place in `causes`. `None` unless causes compete."""
    causes: tuple[Any, ...]
    """Labels, with the event of interest first."""


def _read_one_cause(status: Column, failure_values: list[Any] | None) -> Array:
    return read_censored(status) if status.role == "censored" else read_event(status, failure_values)


def _as_label(status: Column, value: Any) -> Any:
    """A value that never occurs, as the column would hold it. The command line gives numbers as text."""
    return plain(level_codes([value])[0]) if status.is_numeric else plain(value)


def _read_competing(status: Column, coding: Coding) -> tuple[Array, list[Any]]:
    """Each row's competing cause, counted from 1 in the order in which they were named, or 0; and their labels."""
    codes, found = status.levels()
    levels = [plain(level) for level in found]
    cause_of_level = np.zeros(len(levels), np.int64)
    labels: list[Any] = []
    for value in coding.competing:
        matches = [i for i, level in enumerate(levels) if same_label(level, value)]
        label = levels[matches[0]] if matches else _as_label(status, value)
        if coding.failure is None:
            is_event = level_codes([label])[0] == (0 if status.role == "censored" else 1)
        else:
            is_event = any(same_label(label, other) for other in coding.failure)
        if is_event:
            raise DataError(
                f"{shown(value)} is both the event and a competing event in {status}: see "
                f"{status.rows(np.isin(codes, matches), values=False)}; leave it out of competing, or name another "
                f"event, as in event=({shown(status.name)}, value)"
            )
        if not find_label(labels, label):
            labels.append(label)
            cause_of_level[matches] = len(labels)
    limits.check(len(labels), limits.COMPETING_CAUSES, "competing causes", "merge the rarer ones into one value")
    return cause_of_level[codes], labels


def _event_label(status: Column, coding: Coding, is_event: Array) -> Any:
    if coding.failure is None and status.is_numeric:
        return 0 if status.role == "censored" else 1
    labels = [plain(level) for level in status.take(is_event).levels()[1]]
    labels = labels or [_as_label(status, value) for value in coding.failure or [int(status.role == "event")]]
    return labels[0] if len(labels) == 1 else " or ".join(map(str, labels))


def censoring_values(status: Column, coding: Coding, failed: Array) -> dict[Any, int]:
    """Where the event's value is named: each other value that was taken as censoring, with its count."""
    if coding.failure is None:
        return {}
    codes, levels = status.take(~failed).levels()
    return {plain(level): int(count) for level, count in zip(levels, np.bincount(codes), strict=True)}


def _refuse_no_failure(status: Column, coding: Coding) -> None:
    if coding.failure:
        levels = [plain(level) for level in status.levels()[1]]
        value = coding.failure[0]
        raise DataError(f"{status} never holds the failure value {shown(value)}; {suggest(value, levels)}")
    code = "0" if status.role == "censored" else "1"
    raise DataError(f"there are no events: {status} is never {code}, the code for a failure; check its coding")


def read_failures(status: Column, coding: Coding) -> Failures:
    cause, labels = _read_competing(status, coding) if coding.competing else (None, [])
    if cause is None:
        failed = is_event = _read_one_cause(status, coding.failure)
    else:
        is_event = np.zeros(len(cause), bool)
        is_event[cause == 0] = _read_one_cause(status.take(cause == 0), coding.failure)
        failed = is_event | (cause > 0)
    if not failed.any():
        _refuse_no_failure(status, coding)
    return Failures(failed, cause, (_event_label(status, coding, is_event), *labels))


def about_absent_values(status: Column, coding: Coding) -> list[Note]:
    named = {"failure": coding.failure or [], "competing": coding.competing}
    every_value = [*named["failure"], *coding.competing]
    levels = [plain(level) for level in status.levels()[1]] if every_value else []
    absent = [(role, value) for role, values in named.items() for value in values if not find_label(levels, value)]
    return [about_absent(status, role, value, every_value) for role, value in absent]
