"""Censoring at discrete times: at a visit, or on the day of an onset.

That is a point mass at a time of the subject's own, which no hazard on the study's clock can hold.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.data.analysed.censoring_groups import CensoringGroups, censored_of_at_risk
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes
from drcox.data.histories.schedule import Schedule, unscheduled
from drcox.data.meanings.outcome import ROUNDING
from drcox.learners.binary import ONE_TIME
from drcox.working.censoring_rows import arms_with
from drcox.working.design import Design, Training, episode_training, times_since_onsets

# A kind of time gets a discrete-time model if a group has so many censorings there, and so many SDs over chance.
_FEWEST, _SDS_OVER_CHANCE = 3, 3.0


class DiscreteTimes(NamedTuple):
    """All of one kind."""

    name: str
    is_one: Array
    """By episode of the history: whether it starts at such a time."""
    open_from: Array
    """By subject: from when on it could be compared with those who have one."""


def kinds_of_discrete_time(
    rows: Rows, onsets: dict[str, int], schedules: Sequence[Schedule]
) -> Iterator[DiscreteTimes]:
    """Onsets come first, since a visit that finds one is more than a visit."""
    history = rows.history
    if history is None:
        return
    for name, column in onsets.items():
        is_one = history.changes([column]) & history.is_seen(column) & ~history.late
        yield DiscreteTimes(f"the onset of {name}", is_one, rows.onset_times(column))
    after_entry = np.where(rows.start > 0, np.nextafter(rows.start, np.inf), 0.0)
    for schedule in schedules:
        is_visit = history.is_seen(schedule.column) & ~history.late
        held = history.take(is_visit | history.is_first)
        waits, is_exit = np.diff(held.start, prepend=0.0), held.start == rows.time[held.subject]
        is_unscheduled = is_visit.copy()
        is_unscheduled[is_visit] = unscheduled(waits[~held.is_first], is_exit[~held.is_first], schedule.usual_gap)
        if is_unscheduled.any():
            yield DiscreteTimes(f"an unscheduled {schedule.name}", is_unscheduled, after_entry)
        yield DiscreteTimes(f"a {schedule.name}", is_visit & ~is_unscheduled, after_entry)


def leaves_at(rows: Rows, discrete: Episodes) -> Array:
    """By subject: whether its exit is at the start of one of these episodes."""
    return np.bincount(discrete.subject, discrete.start == rows.time[discrete.subject], len(rows)) > 0


def _is_beyond_chance(rows: Rows, groups: CensoringGroups, group: str, discrete: DiscreteTimes) -> bool:
    """By chance, a subject at such a time is censored as often as anyone of its arm at that time."""
    history = rows.history
    assert history is not None
    observed = np.sum(groups.censored_by(group) & leaves_at(rows, history.take(discrete.is_one)))
    if observed < _FEWEST:
        return False
    expected = 0.0
    for arm in range(rows.arm_count):
        is_one_of_arm = discrete.is_one & (rows.arm[history.subject] == arm)
        times, counts = np.unique(history.start[is_one_of_arm], return_counts=True)
        censored, at_risk = censored_of_at_risk(rows, groups, group, rows.arm == arm, times, discrete.open_from)
        # One who is alone at risk has nobody to be compared with.
        expected += np.sum((counts * censored)[at_risk > 1] / at_risk[at_risk > 1])
    return bool(observed > expected + _SDS_OVER_CHANCE * np.sqrt(expected))


def discrete_times_of(
    rows: Rows, groups: CensoringGroups, group: str, kinds: Iterator[DiscreteTimes]
) -> list[DiscreteTimes]:
    """The kinds that get a discrete-time model. Each keeps the times that could end in a censoring of this group."""
    history = rows.history
    if history is None:
        return []
    has_left = groups.leaves_ahead_of(group)[history.subject] & (history.start == rows.time[history.subject])
    is_free = ~has_left
    if (exposure := rows.exposures.get(group)) is not None:
        is_free &= exposure.is_open(history.subject, history.start)
    is_unjudged, found = is_free, []
    for kind in kinds:
        # A time of two kinds is evidence for the first alone, and belongs to the first that has a model.
        own = kind._replace(is_one=kind.is_one & is_free)
        if _is_beyond_chance(rows, groups, group, kind._replace(is_one=kind.is_one & is_unjudged)):
            arms = arms_with(rows, groups.censored_by(group) & leaves_at(rows, history.take(own.is_one)))
            found.append(own._replace(is_one=own.is_one & arms[rows.arm[history.subject]]))
            is_free = is_free & ~own.is_one
        is_unjudged = is_unjudged & ~kind.is_one
    return found


def records_at(rows: Rows, subjects: Array, times: Array) -> Episodes:
    """An episode for each of some ascending subjects, with the record ahead of the censorings at a time of its own."""
    whole = rows.history or Episodes.whole(rows.start)
    history = replace(
        whole.take(whole.of(subjects)), subject=np.repeat(np.arange(len(subjects)), whole.counts[subjects])
    )
    read_at = times[history.subject]
    is_ahead = np.where(
        history.late, history.start < read_at * (1 - ROUNDING), history.start <= read_at * (1 + ROUNDING)
    )
    latest = history.first + np.bincount(history.subject, history.is_first | is_ahead).astype(np.int64) - 1
    return replace(history.take(latest), subject=subjects, start=times)


def given_discrete_times(rows: Rows, groups: CensoringGroups, group: str) -> Episodes | None:
    """Those that a group's exposure names, such as time zero, each with the record as of then."""
    if (exposure := rows.exposures.get(group)) is None:
        return None
    is_at_exit = exposure.discrete_time == rows.time
    if not (is_event := is_at_exit & groups.censored_by(group)).any():
        return None
    is_reached = (exposure.discrete_time < rows.time) | (is_at_exit & ~groups.leaves_ahead_of(group))
    subjects = np.flatnonzero(is_reached & arms_with(rows, is_event)[rows.arm])
    return records_at(rows, subjects, exposure.discrete_time[subjects])


def discrete_training(rows: Rows, is_censored: Array, discrete: Episodes, design: Design) -> Training:
    """A row for each of those times, with the record as of then. `is_censored` is by subject."""
    event = is_censored[discrete.subject] & (discrete.start == rows.time[discrete.subject])
    columns = {**times_since_onsets(rows, design, discrete), "time": discrete.start}
    return episode_training(rows, design, discrete, np.full(len(discrete), ONE_TIME), event, columns)
