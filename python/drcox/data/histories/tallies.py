"""What each role came to, so that a reader can see whether it was understood."""

from typing import NamedTuple

import numpy as np

from drcox._options import shown
from drcox._types import Array
from drcox.data.histories.episodes import runs
from drcox.data.meanings.outcome import ROUNDING
from drcox.data.tables.columns import Column

# A tally's role and counts are keys of the JSON result, and so are fixed. These are printed in their place.
_ROLES = {"censor_at": "censoring at", "cutoff": "data cut-off", "started": "treatment start"}
_ROLES |= {"stopped": "treatment stop", "visits": "visit records timed by"}
_COUNTS = {
    "censored": "censored there",
    "too late to count": "with that time after their follow-up had ended",
    "after the end": "after the end of follow-up",
    "censored at it": "censored there",
    "of them followed beyond it": "of them with later follow-up, which is not used",
}


class Tally(NamedTuple):
    role: str
    name: str
    counts: dict[str, int]
    """By the words that follow each count."""

    def __str__(self) -> str:
        counts = [f"{count:,} {_COUNTS.get(words, words)}" for words, count in self.counts.items()]
        return f"{_ROLES.get(self.role, self.role)} {shown(self.name)}: {', '.join(counts)}"


class Timed(NamedTuple):
    """The times that an onset, a `censor_at` or a table of visits gives, ahead of any cut."""

    column: Column
    """A value for each record, sorted by subject and time, and none blank."""
    subject: Array
    is_baseline: Array
    name: str

    @classmethod
    def of(cls, column: Column, entry: Array) -> "Timed":
        """From a column with a row a subject."""
        subject = np.flatnonzero(~column.missing())
        given = column.with_numbers().take(subject)
        return cls(given, subject, given.values <= entry[subject] * (1 + ROUNDING), column.alias)

    def for_subjects(self, source: Array) -> "Timed":
        """For the analysed rows, each of which is the subject in `source`, or a copy of it."""
        counts = np.bincount(self.subject, minlength=source.max() + 1)
        records = runs((np.cumsum(counts) - counts)[source], counts[source])
        subject = np.repeat(np.arange(len(source)), counts[source])
        return Timed(self.column.take(records), subject, self.is_baseline[records], self.name)


def tally_of(timed: Timed, end: Array, censored_by_it: int) -> Tally:
    """`end` is by subject, as analysed."""
    role = timed.column.role
    if role == "censor_at":
        counts = {"censored": censored_by_it, "too late to count": len(timed.subject) - censored_by_it}
        return Tally(role, timed.name, counts)
    is_after = ~timed.is_baseline & (timed.column.values > end[timed.subject] * (1 + ROUNDING))
    when = {"at baseline": timed.is_baseline, "in follow-up": ~timed.is_baseline & ~is_after, "after the end": is_after}
    counts = {words: int(chosen.sum()) for words, chosen in when.items()}
    if role == "visit time":
        return Tally("visits", timed.name, counts)
    return Tally(role, timed.name if role == "onset" else timed.column.name, counts)
