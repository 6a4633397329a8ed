"""The end of the data: when each subject's follow-up would have ended at the latest."""

from dataclasses import replace
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import Note
from drcox._labels import folded
from drcox._types import Array
from drcox.data.histories.tallies import Tally
from drcox.data.meanings.outcome import ROUNDING
from drcox.data.meanings.reasons import Outcome, Reasons
from drcox.data.tables.columns import Column
from drcox.data.tables.dates import holds_dates
from drcox.data.tables.table import Table

_REASON = "the cutoff"


def cutoff_columns(table: Table, given: Any) -> list[Column]:
    """From a column, or from one date or time for all."""
    if isinstance(given, str):
        is_one_value = folded(given) not in map(folded, table.names) and holds_dates(
            Table(None).column("time", [given])
        )
    else:
        is_a_time = isinstance(given, date | timedelta | np.datetime64 | np.timedelta64 | float | np.number | int)
        is_one_value = is_a_time and not (isinstance(given, int) and given in table.names)
    if is_one_value:
        return [table.column("cutoff", pd.Series([given]).repeat(len(table.index)).array, "cutoff")]
    return [table.column("cutoff", given)]


class Cut(NamedTuple):
    outcome: Outcome
    is_at_cutoff: Array
    """By subject: whether it is censored there."""
    is_past: Array
    """Whether it was followed beyond it."""
    notes: list[Note]
    name: str

    def tally(self, is_reached: Array) -> Tally:
        """Of those whose follow-up no `censor_at` or `tau` ends sooner."""
        counts = {"censored at it": self.is_at_cutoff, "of them followed beyond it": self.is_past}
        return Tally("cutoff", self.name, {words: int(np.sum(own & is_reached)) for words, own in counts.items()})


def cut_at(cutoff: Column, recorded: Outcome) -> Cut:
    """It never lengthens follow-up, and an event at the very cutoff counts."""
    at = cutoff.numbers()
    cutoff.refuse(at < 0, "is before the origin", "correct it, or leave those subjects out")
    is_past = recorded.time > at * (1 + ROUNDING)
    failed = recorded.failed & ~is_past
    is_at_cutoff = ~failed & (recorded.time >= at * (1 - ROUNDING))
    lost_events = recorded.failed & is_past
    notes = []
    if lost_events.any():
        where = cutoff.rows(lost_events, values=False)
        notes.append(
            Note(
                "events-after-cutoff",
                f"{lost_events.sum():,} event(s) come after {cutoff}, and are censored there ({where})",
            )
        )
    outcome = Outcome(np.where(is_past, at, recorded.time), failed)
    return Cut(outcome, is_at_cutoff, is_past, notes, cutoff.name)


def with_cutoff(reasons: Reasons, is_at_cutoff: Array) -> Reasons:
    """Those censorings are administrative, whatever reason is recorded. A `censor_at` comes first."""
    own = len(reasons.labels)
    is_imposed = (reasons.code >= 0) & (reasons.code < len(reasons.imposed))
    return replace(
        reasons,
        code=np.where(is_at_cutoff & ~is_imposed, own, reasons.code),
        recorded=(*reasons.recorded, _REASON),
        administrative=(*reasons.administrative, own),
    )
