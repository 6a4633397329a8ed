"""What looks like a mistake in the data or their roles. Each note names the setting that mends it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox._labels import folded, plain, same_label, says_unknown
from drcox._options import listing, shown
from drcox.data.columns import MARK_AS_MISSING, Column
from drcox.data.outcome import BLANK, Coding, level_codes
from drcox.data.roles import Roles
from drcox.data.table import Table

_CENSORING_FLAG = re.compile(r"(.*_)?cnsr\d*|(is_?)?censor(ed|ing)?")
_SUBJECT = re.compile(
    r"u?subjid|id|p(at|t)?_?id|(patient|subject|subj|participant|person)(_?(id|no|number))?|(bcr_)?patient_barcode"
)
_START = re.compile(r"t_?start|_?t0|time0|(start|entry)(_?time)?")


def _key(name: Any) -> str:
    return re.sub(r"[ .-]", "_", folded(name))


def with_blanks_as_no_event(status: Column, coding: Coding, rule: str) -> tuple[Column, list[str]]:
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
        return replace(status, values=filled), [f"{held}, which were taken as no event, and so as censoring"]
    way_out = f"if a blank means no event, say so with event=({shown(status.name)}, {shown(levels[0])})"
    if rule == "drop":
        return status, [f"{held}, so nobody who is kept is censored; {way_out} and without missing='drop'"]
    raise DataError(f"{held} ({status.rows(codes < 0, values=False)}); {way_out}, and otherwise use missing='drop'")


def _censoring_flag_as_event(status: Column, coding: Coding) -> Iterator[str]:
    name = _key(status.name)
    if status.role != "event" or not _CENSORING_FLAG.fullmatch(name):
        return
    # Some data do code a failure as censor = 1, and naming the value says that this is meant.
    if coding.failure is None or ("cnsr" in name and np.any(level_codes(coding.failure) >= 1)):
        yield (
            f"{status} is named like a flag of censoring, but its 1 is read as a failure; "
            f"if 1 means censored, give it as censored={shown(status.name)}"
        )


def _repeated_subjects(table: Table, roles: Roles) -> Iterator[str]:
    # Strata of one id are matched sets, and a row with a frequency is no subject.
    if roles.cluster or roles.frequency:
        return
    names = [name for name in table.names if isinstance(name, str) and _SUBJECT.fullmatch(_key(name))]
    used = {column.name for column in (*roles.strata, *roles.treatment, *roles.covariates)}
    # SUBJID need be unique only within a site.
    for name in [name for name in names if _key(name) == "usubjid"] or names:
        if name not in used and (repeats := table.repeats(name)):
            yield (
                f"column {shown(name)} repeats a value in {repeats:,} row(s), but each row counts as a subject, so the "
                f"intervals may be too narrow; keep one row a subject, or give cluster={shown(name)}, or for "
                f"start–stop rows id={shown(name)} and their start"
            )
            return


def _unused_starts(table: Table, roles: Roles) -> Iterator[str]:
    time = roles.time[0]
    used = {column.name for column in (time, *roles.covariates, *roles.origin, *roles.onset, *roles.censor_at)}
    for name in table.names:
        if isinstance(name, str) and name not in used and _START.fullmatch(_key(name)):
            start = table.unused_column("start", name)
            if start is None or not (start.is_numeric and time.is_numeric) or start.is_date or time.is_date:
                continue
            late = np.count_nonzero(start.values > 0)
            if late and not np.any(start.values > time.values):
                yield (
                    f"column {shown(name)} has {late:,} start time(s) above 0, but everyone counts as at risk from 0; "
                    f"for delayed entry or start–stop rows, give start={shown(name)}"
                )


def about_the_table(table: Table, roles: Roles, has_id: bool, has_start: bool) -> list[str]:
    """Columns that were given no role, and look as if they needed one."""
    return [*(() if has_id else _repeated_subjects(table, roles)), *(() if has_start else _unused_starts(table, roles))]


def _labelled_numbers(roles: Roles) -> Iterator[str]:
    for column in (*roles.time, *roles.covariates, *(each for each in roles.treatment if each.role == "term")):
        # Two codes enter a model as their indicator would.
        if column.value_labels and column.is_numeric and len(column.levels()[1]) > 2:
            yield (
                f"{column} has value labels ({column.value_labels}) but is used as a number; read the file with "
                "value_labels=True (--value-labels) to use them as categories, or list special codes in missing_words"
            )


def _unknown_as_censoring(status: Column, censoring_values: dict[Any, int]) -> Iterator[str]:
    if unknown := {value: count for value, count in censoring_values.items() if says_unknown(value)}:
        yield (
            f"{status} says {listing(unknown)} for {sum(unknown.values()):,} {status.noun}(s), which counts as "
            f"censoring; if the outcome is not known, {MARK_AS_MISSING}"
        )


def about_the_columns(roles: Roles, coding: Coding, censoring_values: dict[Any, int]) -> list[str]:
    status = roles.status[0]
    return [
        *_censoring_flag_as_event(status, coding),
        *_unknown_as_censoring(status, censoring_values),
        *_labelled_numbers(roles),
    ]
