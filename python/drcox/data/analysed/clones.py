"""Clones of those who acted late in a grace period, moved in time so that they act at its deadline.

They represent those who miss it. They exist only in a weighted fit: the data themselves have a row for each clone.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.data.analysed.censoring_groups import CensoringGroups
from drcox.data.analysed.rows import Moved, Rows
from drcox.data.histories.episodes import Episodes, runs
from drcox.data.meanings.outcome import ROUNDING, snap, without_rounding


class _Clones(NamedTuple):
    """The unmoved rows, and then the moved ones; see `Moved`."""

    parent: Array
    shift: Array
    joins: Array
    source: Array
    deadline: Array


def _moved_to(rows: Rows, groups: CensoringGroups, group: str, so_far: _Clones) -> _Clones:
    """A clone that was moved to an earlier deadline meets this one that much later."""
    deadline = rows.deadlines[group].take(so_far.parent)
    due = deadline.time + so_far.shift
    is_in_time = due < rows.layout.tau * (1 - ROUNDING)
    arm = rows.arm[so_far.parent]
    is_missed_in_arm = np.bincount(arm, is_in_time & groups.censored_by(group)[so_far.parent], rows.arm_count) > 0
    source = np.flatnonzero(is_in_time & is_missed_in_arm[arm] & (deadline.choice <= rows.time[so_far.parent]))
    shift = so_far.shift[source] + (deadline.time[source] - deadline.choice[source])
    return _Clones(so_far.parent[source], shift, due[source], source, np.full(len(source), groups.names.index(group)))


def _moved_history(history: Episodes, parent: Array, shift: Array) -> Episodes:
    """It keeps the records before the deadline, for the history features. Its baseline comes at 0, and again moved."""
    is_shifted = shift > 0
    counts = history.counts[parent] + is_shifted
    subject = np.repeat(np.arange(len(parent)), counts)
    first = history.first[parent]
    places = runs(first - is_shifted, counts)
    is_added = places < first[subject]
    own = history.take(places + is_added)
    return replace(own, subject=subject, start=np.where(is_added, 0.0, own.start + shift[subject]))


def with_moved_clones(rows: Rows, groups: CensoringGroups, deadlines: Sequence[str]) -> Rows:
    """For the deadlines of these groups of censorings, in the order in which a clone meets them."""
    everyone, none = np.arange(len(rows)), np.full(len(rows), -1)
    clones = _Clones(everyone, np.zeros(len(rows)), np.full(len(rows), -np.inf), none, none)
    for group in deadlines:
        clones = _Clones(*map(np.concatenate, zip(clones, _moved_to(rows, groups, group, clones), strict=True)))

    # Rounding must not part what happens at one time.
    moved = slice(len(rows), None)
    later = None if rows.history is None else _moved_history(rows.history, clones.parent[moved], clones.shift[moved])
    time = rows.time[clones.parent] + clones.shift
    parts = [time[moved], clones.joins[moved], *([] if later is None else [later.start])]
    on_clock = snap(without_rounding(np.concatenate(parts)), rows.recorded_times)
    time[moved], clones.joins[moved], starts = np.split(on_clock, np.cumsum([len(parts[0])] * 2))

    end = rows.layout.tau
    time = np.where(np.abs(time - end) <= ROUNDING * end, end, time)
    failed = rows.failed[clones.parent] & (time <= end)
    time = time.clip(max=end)
    order = np.lexsort((~failed, time))
    place = np.argsort(order)
    parent, shift, joins, source, deadline = (each[order] for each in clones)

    history = None
    if rows.history is not None and later is not None:
        later = replace(later, subject=later.subject + len(rows), start=starts)
        is_censored = ~failed & (time < end)
        explains_exit = (starts == time[later.subject]) & is_censored[later.subject] & ~later.late
        history = rows.history.followed_by(later.take((starts < time[later.subject]) | explains_exit | (starts == 0)))
        history = history.for_subjects(order)
    return replace(
        replace(rows, history=None).take(parent),
        time=time[order],
        failed=failed[order],
        history=history,
        is_training=np.isinf(joins),
        moved=Moved(rows, parent, shift, joins, np.where(source < 0, -1, place[source]), deadline),
    )


def groups_with_moved(rows: Rows, groups: CensoringGroups) -> CensoringGroups:
    """From the groups of the unmoved rows."""
    if rows.moved is None:
        return groups
    parents = groups.phase[rows.moved.parent]
    return replace(groups, phase=np.select([rows.failed, rows.censored], [-1, parents], len(groups.names)))


def person_of(rows: Rows) -> Array:
    """By row. Outside an emulated trial, each is its own."""
    emulation = rows.layout.emulation
    return np.arange(len(rows)) if emulation is None else emulation.person[rows.position]


def once_a_person(rows: Rows, chosen: Array) -> Array:
    """That mask, with only one of each person's clones in each arm."""
    if rows.layout.emulation is None:
        return chosen
    places = np.flatnonzero(chosen & ~rows.is_moved)
    person_in_arm = person_of(rows) * rows.arm_count + rows.arm
    is_first = np.zeros(len(rows), bool)
    is_first[places[np.unique(person_in_arm[places], return_index=True)[1]]] = True
    return is_first


def people_with_events(rows: Rows) -> int:
    return len(np.unique(person_of(rows)[rows.has_event]))
