"""The one check that holds every column of times against the follow-up."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drcox._errors import DataError, Note
from drcox._labels import folded
from drcox._options import shown
from drcox._types import Array
from drcox.data.histories.tallies import Timed
from drcox.data.meanings.outcome import ROUNDING
from drcox.data.tables.columns import OWN_TIMES, Column
from drcox.data.times.time_slips import LEAST_DATE, about_dates, about_units, nearest_mismatch

# Fewer times than these show no pattern, and no edge of their shares.
_FEWEST, _FEWEST_FOR_AN_EDGE = 5, 20
_NEARLY_ALL, _FIRST_FEW_PERCENT = 0.97, 0.05
# In days.
_EPOCHS_APART, _LONGER_THAN_A_LIFE = 3650, 50_000
# A pile is one value that this share of the times have.
_PILE = 0.25
_CODES_FOR_NEVER = (99, 888, 999, 8888, 9999)
_NUMBERS_OF_VISITS = ("visitnum", "avisitn")


class Observed(NamedTuple):
    """By subject, as recorded: ahead of tau and of any `censor_at`."""

    time: Column
    entry: Array
    failed: Array
    is_administrative: Array
    origin: Array | None
    day: float
    """Its length, in the unit of the times."""
    stated: str | None
    """That unit, if it is not just assumed."""

    @property
    def end(self) -> Array:
        return np.asarray(self.time.values)


class _Held(NamedTuple):
    """Some of a column's times, each beside its subject's follow-up."""

    column: Column
    subject: Array
    observed: Observed

    def take(self, chosen: Array) -> "_Held":
        return _Held(self.column.take(chosen), self.subject[chosen], self.observed)

    @property
    def times(self) -> Array:
        return np.asarray(self.column.values)

    @property
    def end(self) -> Array:
        return np.asarray(self.observed.end[self.subject])

    @property
    def origin(self) -> Array | None:
        return None if self.observed.origin is None else self.observed.origin[self.subject]

    def last_of_each(self) -> "_Held":
        """Each subject's latest. The times are sorted by subject, and within each."""
        return self.take(np.diff(self.subject, append=-1) != 0)

    def shares(self) -> Array:
        """Each subject's latest time, as a share of its follow-up."""
        last = self.last_of_each()
        return np.asarray(last.times / last.end)

    def commonest(self) -> Array:
        """Which times are the commonest number, or the commonest date."""
        given = self.times
        if self.column.is_date and self.origin is not None:
            given = np.rint(given / self.observed.day + self.origin)
        values, counts = np.unique(given, return_counts=True)
        return np.asarray(given == values[counts.argmax()])


def _piled_before_the_start(held: _Held) -> Note | None:
    """0 or -99 for never. An onset may truly be there at baseline, but then others have none."""
    column, count = held.column, len(held.times)
    early = held.take(held.times <= 0)
    if len(early.times) < _FEWEST:
        return None
    piled = early.times[early.commonest()]
    is_large = len(piled) >= max(2 * _FEWEST, _PILE * count)
    value = "one date before the origin" if column.is_date else f"{piled[0]:g}"
    found = f"{column} is {value} for {len(piled):,} of the {count:,} who have a time"
    if column.role == "censor_at":
        message = f"{found}, which ends their follow-up at once; {column.flag_advice}"
        if is_large:
            raise DataError(message)
        return Note("time-may-mean-never", message)
    has_no_blank = count == len(held.observed.end)
    is_code = piled[0] <= -9 or column.is_date
    if (has_no_blank and len(piled) >= max(_FEWEST, count / 10)) or (is_code and is_large):
        return Note("time-may-mean-never", f"{found}, so it is on from baseline for them; {column.flag_advice}")
    return None


def _equal_to_the_end(held: _Held) -> Note | None:
    """The end of follow-up for never. Some do leave on the day of a switch, but few die on it, or meet the cut-off."""
    observed = held.observed
    is_tied = np.abs(held.times - held.end) <= ROUNDING * held.end
    failed = observed.failed[held.subject]
    is_telling = failed | observed.is_administrative[held.subject]
    # Where times are coarse, about as many fall on the end by chance as one step from it.
    steps = np.unique(observed.end)
    is_beside = np.abs(steps.searchsorted(held.times) - steps.searchsorted(held.end)) == 1
    least = max(_FEWEST, len(is_tied) / 10, 3 * np.sum(is_beside & is_telling & ~is_tied))
    if np.sum(is_tied & is_telling) < least or not np.any(is_tied & ~failed):
        return None
    way_out = "check that its flag is 1 where the time counts" if held.column.is_flagged else held.column.flag_advice
    return Note(
        "time-may-mean-never",
        f"{held.column} equals the end of follow-up for {is_tied.sum():,} of the {len(is_tied):,} who have a time, "
        f"and counts as {shown(held.column.alias)} for the {np.sum(is_tied & ~failed):,} of those who did not fail; "
        f"{way_out}",
    )


def _piled_on_a_code(held: _Held) -> Note | None:
    """999 for never does no harm only if nobody is followed for that long. A column of 1 is more likely a flag."""
    column, times = held.column, held.times
    if column.has_own_unit or len(times) < 2 * _FEWEST:
        return None
    if np.all(times == 1):
        return Note(
            "time-may-be-flag",
            f"{column} is 1 for all {len(times):,} who have a time; if it is a flag, give the times instead",
        )
    is_code = np.isin(times, _CODES_FOR_NEVER) & held.commonest()
    if is_code.mean() < _PILE or not (counted := np.sum(is_code & (times < held.end))):
        return None
    return Note(
        "time-may-mean-never",
        f"{column} is {times[is_code][0]:g} for {is_code.sum():,} of the {len(times):,} who have a time, and counts "
        f"for the {counted:,} of them who are followed for longer; {column.flag_advice}",
    )


def _has_edge_of_another_unit(held: _Held) -> bool:
    """Whether the times run up to one known multiple of each subject's follow-up, and stop there."""
    last = held.last_of_each()
    if len(last.times) < _FEWEST_FOR_AN_EDGE or np.ptp(last.times) == 0 or np.ptp(last.end) == 0:
        return False
    shares = held.shares()
    if (found := nearest_mismatch(shares, held.observed.stated)) is None:
        return False
    most, nearly_all = np.quantile(shares / found.ratio, [0.9, 0.98])
    return bool(most > 0.6 and nearly_all < 1.05 and np.corrcoef(last.times, last.end)[0, 1] > 0.3)


def _after_the_ends(held: _Held) -> Note | None:
    observed = held.observed
    longest = observed.end.max()
    is_after = held.times > held.end * (1 + ROUNDING)
    # Where follow-up was cut at one time for all, the records may well go on.
    is_telling = held.end < longest
    if not is_telling.any():
        return None
    share_after = is_after[is_telling].mean()
    cause = about_dates(held.column, held.origin, held.end / observed.day) if share_after > 0.5 else None
    if cause is None:
        is_far = np.quantile(held.times[is_telling], 0.9) > 2 * longest
        is_mostly = (share_after > 0.75 and is_far) or (share_after > 0.5 and _has_edge_of_another_unit(held))
        # The next therapy starts after a progression, so times after failures need no explaining if they are near.
        is_all = share_after >= _NEARLY_ALL and observed.failed[held.subject].mean() < _NEARLY_ALL
        if is_telling.sum() < _FEWEST or not (is_all or is_mostly):
            return None
    return Note(
        "times-after-end",
        f"{is_after.sum():,} of the {len(is_after):,} later times in {held.column} lie after their subjects' ends, "
        f"and are not used; {cause or about_units(held.column, observed.time, held.shares(), observed.stated)}",
    )


def _at_the_very_start(held: _Held) -> Note | None:
    shares = held.shares()
    if len(shares) < 2 * _FEWEST:
        return None
    top = np.quantile(shares, 0.98)
    # A short wait ahead of entry is common, so for entries only an edge is a sign.
    is_early = top <= _FIRST_FEW_PERCENT and held.column.role != "start"
    if not (is_early or (top < 0.3 and _has_edge_of_another_unit(held))):
        return None
    cause = about_units(held.column, held.observed.time, shares, held.observed.stated)
    return Note(
        "times-at-start",
        f"nearly all of the {len(held.times):,} later times in {held.column} lie in the first "
        f"{np.ceil(100 * top):.0f}% of their subjects' follow-up; {cause}",
    )


def _counted_from_entry(held: _Held) -> Note | None:
    entry = held.observed.entry[held.subject]
    is_late = (entry > 0) & (held.times > 0)
    is_before = is_late & (held.times <= entry)
    fits = is_before & (held.times <= (held.end - entry) * (1 + ROUNDING))
    if is_late.sum() < 2 * _FEWEST or fits.sum() < 0.9 * np.sum(held.times > 0) or held.column.is_date:
        return None
    return Note(
        "times-before-entry",
        f"{is_before.sum():,} of the {len(is_late):,} times in {held.column} lie before their subjects' entries, "
        "and count as baseline; if they are counted from the entry, add the entry to them",
    )


def _slip(timed: Timed, observed: Observed) -> Note | None:
    held = _Held(timed.column, timed.subject, observed)
    role = timed.column.role
    is_one_a_subject = role in OWN_TIMES
    may_stand_for_never = is_one_a_subject and not timed.column.is_flagged
    if role == "visit time" and folded(timed.column.name) in _NUMBERS_OF_VISITS:
        message = f"{timed.column} is named like the number of a visit; if it is, give the visit's day or date instead"
        return Note("time-may-be-visit-number", message)
    if may_stand_for_never and (found := _piled_before_the_start(held) or _piled_on_a_code(held)):
        return found
    if is_one_a_subject and (found := _equal_to_the_end(held)):
        return found
    if role != "start" and observed.entry.any() and (found := _counted_from_entry(held)):
        return found
    later = held.take(~timed.is_baseline & (held.end > 0))
    if is_one_a_subject and len(later.times) >= _FEWEST:
        # A cut-off that all share, or 999 for never, says nothing of the others.
        is_piled = later.commonest()
        later = later.take(~is_piled) if is_piled.sum() >= max(2, _PILE * len(is_piled)) else later
    if len(later.times) == 0:
        return None
    return _after_the_ends(later) or _at_the_very_start(later)


def _about_the_ends(observed: Observed) -> Iterator[Note]:
    """The follow-up itself may be dates as numbers, or have a date that stands for none."""
    time, end, day = observed.time, observed.end, observed.day
    # Real follow-up from time 0 has some ends that are far shorter than others.
    has_no_early_end = end.min() > 0.4 * end.max() and not observed.entry.any() and len(end) >= 2 * _FEWEST
    if time.is_date and has_no_early_end and end.min() / day > _EPOCHS_APART:
        yield (
            Note(
                "implausible-times",
                f"every date in {time} is over {end.min() / day // 365.25:.0f} years after its origin; "
                "check that both are the right columns, and the epoch of any that holds numbers",
            )
        )
    if time.is_date:
        longer = np.unique(end[end >= np.quantile(end, 0.1)]) / day
        jumps = np.flatnonzero((longer[1:] > 5 * longer[:-1]) & (longer[1:] - longer[:-1] > 20 * 365.25))
        if len(jumps):
            is_far = end / day > longer[jumps[0]]
            yield (
                Note(
                    "implausible-times",
                    f"{time} has a date over 20 years after the others' ends in {time.rows(is_far, values=False)}; "
                    "if it stands for none, or is mistyped, give the last date of follow-up",
                )
            )
        return
    cause = about_dates(time, observed.origin, None) if has_no_early_end and end.min() >= LEAST_DATE else None
    if cause is None and observed.origin is not None and np.median(end) / day > _LONGER_THAN_A_LIFE:
        cause = "that is longer than a life, so if they are dates, write them as 2020-04-28"
    if cause:
        yield Note(
            "implausible-times",
            f"the {len(end):,} times in {time} all lie between {end.min():,.0f} and {end.max():,.0f}; {cause}",
        )


def about_the_times(timed: list[Timed], observed: Observed) -> list[Note]:
    """A note for each column that cannot be right. Only a `censor_at` that is piled at 0 is refused."""
    return [*_about_the_ends(observed), *(note for each in timed if (note := _slip(each, observed)))]
