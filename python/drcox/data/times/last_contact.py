"""Events that are known after the last contact, as from a registry, while survivors are censored at that contact.

Whether someone is followed then depends on the outcome, and the risks come out too high.
"""

from collections.abc import Iterator

import numpy as np

from drcox._errors import Note
from drcox._options import shown
from drcox._types import Array
from drcox.data.histories.tallies import Timed
from drcox.data.meanings.outcome import ROUNDING
from drcox.data.tables.columns import Column

# So many events, and this share of them, must come long after the last contact.
_FEWEST, _LEAST_SHARE = 10, 0.1
# That is after this share of the longest follow-up or, beside visits, after this many times the long waits for one.
_LONG, _WAITS = 0.1, 2.0
_MOST_SURVIVORS = 0.8
_CONSEQUENCE = "while survivors are censored at that contact, so the risks come out too high"


def _are_many(is_long_after: Array) -> bool:
    return bool(is_long_after.sum() >= max(_FEWEST, _LEAST_SHARE * len(is_long_after)))


def about_a_later_column(events: Column, contacts: Column) -> Iterator[Note]:
    """Two columns of `time`, of which the second counts where the first is blank."""
    has_event = np.isfinite(events.values)
    has_both = has_event & np.isfinite(contacts.values)
    if not has_both.any() or not np.isfinite(contacts.values[~has_event]).any():
        return
    longest = np.nanquantile(np.where(has_event, events.values, contacts.values.clip(max=1e300)), 0.9)
    if _are_many(is_long_after := (events.values - contacts.values)[has_both] > _LONG * longest):
        yield (
            Note(
                "events-after-last-contact",
                f"{is_long_after.sum():,} of the {has_both.sum():,} times in {shown(events.name)} come long after the "
                f"last contact in {shown(contacts.name)}, {_CONSEQUENCE}. If a registry would have told of any event, "
                f"follow survivors to its end, as in time=[{shown(events.name)}, 'registry end']",
            )
        )


def about_last_visits(visits: Timed, end: Array, failed: Array) -> Iterator[Note]:
    """`end` and `failed` are by subject."""
    times, is_last = visits.column.values, np.diff(visits.subject, append=-1) != 0
    subject, last = visits.subject[is_last], times[is_last]
    is_censored_there = (np.abs(end[subject] - last) <= ROUNDING * last)[~failed[subject]]
    if len(is_censored_there) < _FEWEST or is_censored_there.mean() < _MOST_SURVIVORS or is_last.all():
        return
    long_wait = np.quantile(np.diff(times)[~is_last[:-1]], 0.9)
    if _are_many(is_long_after := (end[subject] - last)[failed[subject]] > _WAITS * long_wait):
        yield (
            Note(
                "events-after-last-contact",
                f"{is_long_after.sum():,} events come long after the last contact in the visits, {_CONSEQUENCE}. If a "
                "registry would have told of any event, give the time of its end as the survivors' time",
            )
        )
