"""Comparators whose records are as fresh as their starters'.

Where treatment starts at visits, a starter's values are new and others' are out of date. To compare the two at equal
values leaves some confounding, so comparators are drawn from those whose last visit is about as recent.
"""

from dataclasses import dataclass

import numpy as np

from drcox._types import Array
from drcox.cohorts.comparators import Spells
from drcox.cohorts.past import usual_gap, waits_since
from drcox.cohorts.people import People
from drcox.data.histories.episodes import by_subject_and_time, ranked, runs
from drcox.data.histories.tracks import Track
from drcox.data.meanings.outcome import ROUNDING

# The classes of recency end at these shares of the usual gap between visits. They are clear of round numbers.
_BORDERS = np.array([0.1, 0.3]) * (1 + 1e-6)
CLASSES = len(_BORDERS) + 1
# Starts fall on visits if the share of recent ones is so much higher for starters, and by so many standard errors.
_LEAST_EXCESS, _LEAST_Z = 0.1, 3.5


@dataclass(frozen=True, eq=False)
class Recency:
    """Of one table of visits. A person's entry counts as a visit."""

    attendance: Track
    entry: Array
    borders: Array

    def of(self, person: Array, times: Array) -> Array:
        """The class of each, from 0 for the most recent."""
        return self.borders.searchsorted(waits_since(self.attendance, self.entry, person, times), "right")

    def spells(self, recency: int, free: Spells, times: Array) -> Spells:
        """The parts of the `free` spells in which the class is this one, if they hold any of some ascending times."""
        person = np.append(np.arange(len(self.entry)), self.attendance.subject)
        visit = np.append(self.entry, self.attendance.time)
        order = by_subject_and_time(person, visit)
        person, visit = person[order], visit[order]
        next_visit = np.where(np.diff(person, append=-1) == 0, np.roll(visit, -1), np.inf)
        least, most = np.concatenate([[0.0], self.borders, [np.inf]])[recency : recency + 2]

        # One number stands for a person and a time, and sorts as those do.
        distinct, rank = ranked(visit)
        keys, own_keys = person * (len(distinct) + 1) + rank, free.person * (len(distinct) + 1)
        first = keys.searchsorted(own_keys + distinct.searchsorted(free.start, "right")) - 1
        counts = keys.searchsorted(own_keys + distinct.searchsorted(free.stop)) - first
        spell, place = np.repeat(np.arange(len(counts)), counts), runs(first, counts)
        start = np.maximum(free.start[spell], visit[place] + least)
        stop = np.minimum.reduce([free.stop[spell], next_visit[place], visit[place] + most])
        held = times * (1 + ROUNDING)
        is_used = held.searchsorted(start) < held.searchsorted(stop)
        return Spells(free.person[spell][is_used], start[is_used], stop[is_used])


def _excess(classes: Array, is_starter: Array) -> float:
    """The most by which starters are more often recent than comparators; 0 if that may be chance."""
    shares = [
        np.bincount(classes[own], minlength=CLASSES).cumsum()[:-1] / own.sum() for own in (is_starter, ~is_starter)
    ]
    excess, middle = shares[0] - shares[1], np.mean(shares, axis=0)
    is_clear = excess > np.maximum(_LEAST_EXCESS, _LEAST_Z * np.sqrt(middle * (1 - middle) / is_starter.sum()))
    return float(np.max(excess * is_clear))


def table_of_starts(people: People, person: Array, zero: Array, is_starter: Array, always: bool) -> Recency | None:
    """The table of visits on which the starts fall most, from some clones that were drawn without regard to it."""
    entry = people.rows.start
    gaps = ((track, usual_gap(track, entry)) for track in people.tracks if track.is_attendance)
    tables = [Recency(track, entry, _BORDERS * gap) for track, gap in gaps if gap > 0]
    excesses = [_excess(table.of(person, zero), is_starter) for table in tables]
    return tables[int(np.argmax(excesses))] if tables and (always or max(excesses) > 0) else None
