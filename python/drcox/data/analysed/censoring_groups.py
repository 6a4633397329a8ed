"""The groups into which censorings fall. Each has a model of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox._labels import find_label, folded
from drcox._options import shown, suggest
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import distinct
from drcox.data.meanings.reasons import ADMINISTRATIVE, OTHER

# The arms' administrative censoring differs if a log-rank test has a p-value under this.
_ARMS_DIFFER = 0.01


@dataclass(frozen=True, eq=False)
class CensoringGroups:
    names: tuple[str, ...]
    """In the order in which they act at one time."""
    phase: Array
    """By subject, its place in that order: -1 for a failure, its group, or past the last if followed to tau."""
    imposed: tuple[int, ...] = ()
    """The places of the groups that an emulated trial imposes on its clones."""

    @property
    def administrative(self) -> int | None:
        return self.names.index(ADMINISTRATIVE) if ADMINISTRATIVE in self.names else None

    def places(self, names: Sequence[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def censored_by(self, name: str) -> Array:
        return np.asarray(self.phase == self.names.index(name))

    def leaves_ahead_of(self, name: str) -> Array:
        """Who is not at risk of this group at the time of their own exit."""
        return np.asarray(self.phase < self.names.index(name))

    def take(self, subjects: Array) -> "CensoringGroups":
        return replace(self, phase=self.phase[subjects])

    def occurring(self) -> list[str]:
        return [name for name in self.names if self.censored_by(name).any()]

    def named(self, key: Any, setting: str) -> str:
        found = find_label(list(self.names), key)
        if len(found) != 1:
            raise DataError(
                f"{setting} names {shown(key)}, which is no group of censorings; {suggest(key, self.names)}"
            )
        return self.names[found[0]]


def censoring_groups(rows: Rows, keys: Sequence[Any] = (), values: Sequence[Any] = ()) -> CensoringGroups:
    """The names of `censor_at`, the values of `reason` that are among `keys`, "other" and "administrative".

    A key such as "Other" means the group. `values` are values of `reason`, whatever they are called.
    """
    reasons = rows.reasons
    if reasons is None:
        return CensoringGroups((OTHER,), np.where(rows.failed, -1, ~rows.censored))

    labels = list(reasons.labels)
    last_groups = [OTHER, ADMINISTRATIVE] if reasons.administrative else [OTHER]
    choices = list(dict.fromkeys([*labels, *last_groups]))
    named_codes = {code for value in values for code in find_label(labels, value)}
    for key in keys:
        if not find_label(choices, key):
            raise DataError(f"censoring names {shown(key)}, which is no reason for censoring; {suggest(key, choices)}")
        if folded(key) not in (OTHER, ADMINISTRATIVE):
            named_codes.update(find_label(labels, key))

    def group_of(code: int) -> str:
        # A recorded reason with the name of a `censor_at` is the same thing.
        if same := find_label(list(reasons.imposed), labels[code]):
            return reasons.imposed[same[0]]
        if code in named_codes:
            return str(labels[code])
        return ADMINISTRATIVE if code in reasons.administrative else OTHER

    by_code = [*map(group_of, range(len(labels))), OTHER]
    own = [name for name in dict.fromkeys(by_code) if name not in (OTHER, ADMINISTRATIVE)]
    if rows.history is not None:
        # After those of `censor_at`, the groups act in the order in which they first occur, whatever their labels.
        occurring = [by_code[code] for code in pd.unique(reasons.code[rows.censored])]
        own = [name for name in dict.fromkeys([*reasons.imposed, *occurring, *own]) if name in own]
    names = (*own, *last_groups)
    group = np.array([names.index(name) for name in by_code])[reasons.code]
    imposed = tuple(place for place, name in enumerate(names) if name in rows.exposures)
    return CensoringGroups(names, np.select([rows.failed, rows.censored], [-1, group], len(names)), imposed)


def censored_of_at_risk(
    rows: Rows, groups: CensoringGroups, name: str, among: Array, times: Array, entry: Array
) -> tuple[Array, Array]:
    """At `times`: how many are censored in one group, and how many are at risk of that.

    The subjects in the mask `among` count, each from its time in `entry` on, and while it is exposed to the group.
    """
    until_closed = np.zeros(len(times), np.int64)
    if (exposure := rows.exposures.get(name)) is not None:
        entry = np.maximum(entry, exposure.opens)
        is_closed = exposure.closes <= rows.time
        were_open = among & is_closed & (entry < exposure.closes)
        opened, closed = (np.sort(each[were_open]).searchsorted(times, "right") for each in (entry, exposure.closes))
        among, until_closed = among & ~is_closed, opened - closed
    among = among & (entry <= rows.time)

    def count_at(mask: Array) -> Array:
        exits = rows.time[among & mask]
        return np.asarray(exits.searchsorted(times, "right") - exits.searchsorted(times))

    have_entered = np.sort(entry[among]).searchsorted(times, "right")
    at_risk = have_entered - rows.time[among].searchsorted(times) - count_at(groups.leaves_ahead_of(name))
    return count_at(groups.censored_by(name)), at_risk + until_closed


def differs_by_arm(rows: Rows, groups: CensoringGroups, name: str) -> bool:
    """Whether one group's censorings come sooner in some arm, as when it opened later."""
    from scipy.special import chdtrc

    is_event = groups.censored_by(name)
    times = distinct(rows.time[is_event])
    censored, at_risk = censored_of_at_risk(rows, groups, name, np.ones(len(rows), bool), times, rows.start)
    cumulative = np.append(0.0, np.cumsum(censored / at_risk))
    before_exit, with_exit = times.searchsorted(rows.time), times.searchsorted(rows.time, "right")
    steps_passed = np.where(groups.leaves_ahead_of(name), before_exit, with_exit)
    observed, expected = np.bincount(rows.arm, is_event), np.bincount(rows.arm, cumulative[steps_passed])
    statistic = np.sum((observed - expected) ** 2 / np.maximum(expected, 1e-300))
    return bool(rows.arm_count > 1 and chdtrc(rows.arm_count - 1, statistic) < _ARMS_DIFFER)
