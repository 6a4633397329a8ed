"""What a table of visits says about its own baseline: CDISC's study days, which have no day 0, and its flags."""

import re
from dataclasses import replace

import numpy as np

from drcox._errors import Note
from drcox._labels import folded
from drcox._types import Array
from drcox.data.tables.columns import Column
from drcox.data.tables.table import Table

# ADaM's ADY, ASTDY and AENDY, and SDTM's VISITDY, LBDY, AESTDY and the like; but not BODY.
_STUDY_DAY = re.compile(r"(?!body|lady)(a|visit|[a-z]{2})(st|en)?dy")
# ADaM's flag, and SDTM's for the last record ahead of treatment and for baseline. The first that a table has counts.
_FLAGS = (re.compile("ablfl"), re.compile("[a-z]{2}lobxfl"), re.compile("[a-z]{2}blfl"))
_TRUE = ("y", "yes", "true", "1", "1.0")


def baseline_flag(table: Table) -> Column | None:
    """With true or false for each row; `None` unless some row is flagged."""
    for name in (name for pattern in _FLAGS for key, name in table.by_folded_name.items() if pattern.fullmatch(key)):
        if (column := table.unused_column("flag", name)) is not None:
            codes, levels = column.levels()
            is_flagged = np.array([*(folded(level) in _TRUE for level in levels), False])[codes]
            if is_flagged.any():
                return replace(column, values=is_flagged)
    return None


def _skips_day_0(days: Array) -> bool:
    """But for a few slips."""
    return bool(10 * np.sum(days == 0) <= np.sum(days == 1)) and not np.any(days % 1 > 0)


def holds_study_days(name: str, days: Array) -> bool:
    return _STUDY_DAY.fullmatch(folded(name)) is not None and _skips_day_0(days)


def about_day_1(column: Column, subject: Array, is_in_days: bool) -> list[Note]:
    """For numbers under another name that look like study days. `subject` is by row."""
    days = column.values
    if not _skips_day_0(days):
        return []
    everyone, on_day_1, on_day_2 = (len(np.unique(subject[rows])) for rows in (~np.isnan(days), days == 1, days == 2))
    are_days = is_in_days or "day" in folded(column.name)
    if on_day_1 <= everyone / 2 or not (np.any(days < 0) or (are_days and on_day_2 < on_day_1 / 2)):
        return []
    return [
        Note(
            "baseline-visit",
            f"{column} skips 0 and is 1 for {on_day_1:,} subject(s), whose records there count as later visits; "
            "if follow-up starts on day 1, as with study days, give Visits(baseline=1)",
        )
    ]


def about_the_flag(flag: str, flagged: Array, taken: Array) -> list[Note]:
    """By flagged record: its time in the unit of `baseline`, and that of the baseline record taken, or -inf."""
    notes = []
    if (is_later := flagged > taken).any():
        # Rounded up, so that the advice reaches the last of them.
        last = np.ceil(np.round(flagged[is_later].max() * 100, 6)) / 100
        notes.append(
            Note(
                "baseline-visit",
                f"{is_later.sum():,} record(s) of the visits are baseline by {flag}, but lie after the time for that, "
                f"and count as later visits; to use them as baseline, give Visits(baseline={last:g})",
            )
        )
    if (is_earlier := flagged < taken).any():
        notes.append(
            Note(
                "baseline-visit",
                f"{is_earlier.sum():,} record(s) of the visits are baseline by {flag}, but a later one is used; "
                "to use the flagged ones, leave out the other rows up to the end of baseline",
            )
        )
    return notes
