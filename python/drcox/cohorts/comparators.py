"""Who is eligible when, and the drawing of comparators. There is never a table of people × times."""

from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.data.meanings.outcome import ROUNDING


class Spells(NamedTuple):
    """Stretches of time, each from its start until just before its stop. One person's do not overlap."""

    person: Array
    start: Array
    stop: Array

    def within(self, first: Array, until: Array) -> "Spells":
        """Cut to one such stretch a person."""
        start, stop = np.maximum(self.start, first[self.person]), np.minimum(self.stop, until[self.person])
        is_left = start < stop
        return Spells(self.person[is_left], start[is_left], stop[is_left])

    def hold(self, times: Array) -> Array:
        """By person: whether its own one of `times` lies in a spell."""
        time = times[self.person] * (1 + ROUNDING)
        return np.bincount(self.person, (self.start <= time) & (time < self.stop), len(times)) > 0

    def counts(self, times: Array) -> Array:
        """How many hold at each of `times`."""
        opened, closed = (np.sort(each).searchsorted(times * (1 + ROUNDING), "right") for each in self[1:])
        return np.asarray(opened - closed)


class _Pool:
    """A set from which one can draw, and to which adding and removing take constant time."""

    def __init__(self, size: int) -> None:
        self.members = np.empty(size, np.int64)
        self._place = np.empty(size, np.int64)
        self.count = 0

    def add(self, spells: Array) -> None:
        places = np.arange(self.count, self.count + len(spells))
        self.members[places], self._place[spells] = spells, places
        self.count += len(spells)

    def remove(self, spell: int) -> None:
        self.count -= 1
        last, place = self.members[self.count], self._place[spell]
        self.members[place], self._place[last] = last, place


def draw(free: Spells, times: Array, counts: Array, seed: int | list[int]) -> Array:
    """At each of some ascending times, that count of people from those whose spells hold then.

    Nobody is drawn twice for one time, until all have been.
    """
    random, pool = np.random.default_rng(seed), _Pool(len(free.person))
    by_start, by_stop = (np.argsort(each, kind="stable") for each in (free.start, free.stop))
    opening = np.split(by_start, free.start[by_start].searchsorted(times * (1 + ROUNDING), "right"))
    closing = np.split(by_stop, free.stop[by_stop].searchsorted(times * (1 + ROUNDING), "right"))
    drawn = []
    for count, opened, closed in zip(counts.tolist(), opening, closing, strict=False):
        pool.add(opened)
        for spell in closed.tolist():
            pool.remove(spell)
        places = random.choice(pool.count, min(count, pool.count), replace=False)
        drawn.append(pool.members[np.resize(places, count)])
    return np.asarray(free.person[np.concatenate(drawn)])
