"""Follow-up times and failure indicators."""

from typing import Any

import numpy as np

from drcox._errors import DataError
from drcox._labels import find_label, folded, plain, same_label
from drcox._options import listing, shown, suggest
from drcox._types import Array
from drcox.data.columns import Column

# Times closer than this, relative to their size, differ by rounding alone.
ROUNDING = 1e-10

_WORDS = {"true": 1, "t": 1, "yes": 1, "y": 1, "false": 0, "f": 0, "no": 0, "n": 0}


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
    return time


def merge_rounded(time: Array) -> Array:
    """Sorted times, with those that differ only by rounding set to the least of them."""
    gaps = np.diff(time)
    apart = gaps > ROUNDING * time[1:]
    if np.count_nonzero(apart) == np.count_nonzero(gaps):
        return time
    starts = np.concatenate([[True], apart])
    return np.asarray(time[starts][np.cumsum(starts) - 1])


def snap(values: Array, times: Array) -> Array:
    """`values`, with any that is one of the sorted `times` but for rounding replaced by it."""
    nearest = times[np.searchsorted(times, values * (1 - ROUNDING)).clip(max=len(times) - 1)]
    return np.where(np.abs(nearest - values) <= ROUNDING * np.abs(values), nearest, values)


def _level_codes(levels: list[Any]) -> Array:
    """Each level as a number, reading Yes and True as 1; NaN for other text."""

    def code(level: Any) -> float:
        try:
            return float(_WORDS.get(folded(level), level))
        except (TypeError, ValueError):
            return np.nan

    return np.array([code(level) for level in levels])


def read_event(column: Column, failure_values: list[Any] | None) -> Array:
    """Who failed, from 0/1, True/False, Yes/No, or the values named as failure."""
    if failure_values is None and column.is_numeric:
        failed = column.values == 1
        if np.all(failed | (column.values == 0)):
            return np.asarray(failed)
    codes, found = column.levels()
    levels = [plain(level) for level in found]
    if failure_values is not None:
        for value in failure_values:
            if not find_label(levels, value):
                raise DataError(f"{column} never holds the failure value {shown(value)}; {suggest(value, levels)}")
        return np.array([any(same_label(level, value) for value in failure_values) for level in levels])[codes]
    numbers = _level_codes(levels)
    unclear = ~np.isin(numbers, (0, 1))
    if unclear.any():
        example = shown(levels[np.flatnonzero(unclear)[-1]])
        raise DataError(
            f"{column} holds {listing(levels)}, not just 0 and 1: see {column.rows(unclear[codes])}; "
            f"say which value means failure, as in event=({shown(column.name)}, {example})"
        )
    return np.asarray((numbers == 1)[codes])


def read_censored(column: Column) -> Array:
    """Who failed, from CDISC's CNSR: 0 is a failure and any positive code a reason for censoring."""
    codes, levels = column.levels()
    numbers = _level_codes(list(levels))
    valid = np.isfinite(numbers) & (numbers >= 0) & (numbers == np.floor(numbers))
    way_out = f"use 0 for failure and 1, 2, ... for censoring, or name the failure: event=({shown(column.name)}, value)"
    column.refuse(~valid[codes], "has a value that is no censoring code", way_out)
    return np.asarray((numbers == 0)[codes])


def read_failures(status: Column, failure_values: list[Any] | None) -> Array:
    is_cnsr = status.role == "censored"
    failed = read_censored(status) if is_cnsr else read_event(status, failure_values)
    if not failed.any():
        code = "0" if is_cnsr else "1"
        raise DataError(f"there are no events: {status} is never {code}, the code for a failure; check its coding")
    return failed
