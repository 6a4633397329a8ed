"""The rhythm of a table's visits: their usual gap, and the visits that exist only because the subject left.

An early-termination visit is no chance to leave, since nobody stays after one, and its values are fresher than
anyone's who stayed. So it is placed after the censoring, where no model sees it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.data.histories.episodes import ranked
from drcox.data.histories.tracks import FollowUp, Track

# Waits are alike if they differ by under this share of the usual gap.
_ALIKE = 0.03
_NEARLY_ALL, _MOST, _FEWEST = 0.8, 0.6, 5


class Schedule(NamedTuple):
    name: str
    """What the outputs call a visit of this table."""
    sources: tuple[str, ...]
    """Its variables."""
    column: int
    """The history's column for its attendance."""
    usual_gap: float
    """The median wait for a visit after which the subject stayed; 0 if there is none."""
    terminations: int
    """Its early-termination visits."""


def visit_name(attendance: Track, tables: int) -> str:
    return "visit" if tables == 1 else f"visit of table {attendance.table}"


def _margin(usual_gap: float) -> float:
    """The factor keeps whole days clear of it, whatever their unit."""
    return _ALIKE * usual_gap * (1 + 1e-6)


def _count_alike(waits: Array, is_exit: Array, usual_gap: float) -> tuple[Array, Array]:
    """By visit: how many came after a like wait, itself included, and how many of those were exits."""
    (ascending, rank), margin = ranked(waits), _margin(usual_gap)
    first, end = ascending.searchsorted(ascending - margin), ascending.searchsorted(ascending + margin, "right")

    def count(weights: Array | None) -> Array:
        ahead = np.append(0, np.bincount(rank, weights).cumsum())
        return np.asarray((ahead[end] - ahead[first]).take(rank))

    return count(None), count(is_exit)


def _is_off_schedule(waits: Array, is_exit: Array, usual_gap: float) -> Array:
    """By visit: whether the subject left at it, as at nearly all other visits that came after such a wait."""
    if np.count_nonzero(is_exit) < _FEWEST:
        return np.zeros(len(waits), bool)
    visits, exits = _count_alike(waits, is_exit, usual_gap)
    other_exits, other_stays = exits - is_exit, visits - exits - ~is_exit
    is_odd = other_exits + 1 >= _NEARLY_ALL * (other_exits + other_stays + 1)
    # Some routine visits have odd waits too, and as many of the exits would by chance.
    by_chance = is_exit.sum() * is_odd[~is_exit].sum() / max(1, np.sum(~is_exit))
    is_off = is_odd & is_exit
    return np.asarray(is_off & (is_off.sum() >= by_chance + 3 * np.sqrt(by_chance) + _FEWEST))


def unscheduled(waits: Array, is_exit: Array, usual_gap: float) -> Array:
    """By visit: whether few come after a like wait. There are none such unless most of the exits are at them.

    Termination visits are then mixed with others out of turn, and leaving is likelier there than at a routine one.
    """
    if np.count_nonzero(is_exit) < 2 * _FEWEST:
        return np.zeros(len(waits), bool)
    alike, _ = _count_alike(waits, is_exit, usual_gap)
    is_rare = alike < (1 - _NEARLY_ALL) * alike.max(initial=0)
    exits = np.sum(is_rare & is_exit)
    holds_most = exits >= max(2 * _FEWEST, _MOST * is_exit.sum())
    return np.asarray(is_rare & (holds_most and exits > 2 * is_exit.mean() * is_rare.sum()))


def _prompts_the_visit(track: Track, is_termination: Array, visits: int) -> bool:
    """Whether nearly all of those visits record one new finding, such as a progression, which is why they were held."""
    found = track.values.take(track.cell[is_termination & track.is_new()]).levels()[0]
    return bool(len(found) and np.bincount(found).max() >= _NEARLY_ALL * visits)


def with_terminations_late(tracks: list[Track], follow_up: FollowUp) -> tuple[list[Track], float]:
    """One table's tracks, its attendance first, with the early-termination visits late; and its usual gap."""
    attendance = tracks[0]
    waits = attendance.waits(follow_up.entry)
    is_exit = attendance.time == follow_up.end[attendance.subject]
    usual_gap = 0.0 if is_exit.all() else float(np.median(waits[~is_exit]))
    leavers = attendance.subject[_is_off_schedule(waits, is_exit, usual_gap)]
    if len(leavers) == 0:
        return tracks, usual_gap

    late = [(track.time == follow_up.end[track.subject]) & np.isin(track.subject, leavers) for track in tracks]
    if any(_prompts_the_visit(*pair, len(leavers)) for pair in zip(tracks[1:], late[1:], strict=True)):
        return tracks, usual_gap
    return [replace(track, late=track.late | own) for track, own in zip(tracks, late, strict=True)], usual_gap
