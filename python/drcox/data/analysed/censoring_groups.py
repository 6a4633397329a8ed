"""The groups into which censorings fall. Each has a model of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drcox import _core
from drcox._errors import DataError
from drcox._labels import find_label, folded
from drcox._options import shown, suggest
from drcox._types import Array, Side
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

    def censored_by(self, name: str) -> Array:
        return np.asarray(self.phase == self.names.index(name))

    def leaves_ahead_of(self, name: str) -> Array:
        """Who is not at risk of this group at the time of their own exit."""
        return np.asarray(self.phase < self.names.index(name))

    def take(self, subjects: Array) -> "CensoringGroups":
        return CensoringGroups(self.names, self.phase[subjects])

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
    return CensoringGroups(names, np.select([rows.failed, rows.censored], [-1, group], len(names)))


def survival_after_each_row(weights: Array, is_event: Array) -> Array:
    """Kaplan–Meier after 0, 1, 2, … of some rows, which are in the order in which they leave."""
    return _core.kaplan_meier(np.ascontiguousarray(weights, float), np.ascontiguousarray(is_event, bool))


def group_survival(
    rows: Rows, groups: CensoringGroups, name: str, times: Array, side: Side = "right", arm: int | None = None
) -> Array:
    """The Kaplan–Meier curve of one group, pooled or in one arm, at `times` or with side "left" just before them."""
    order = np.lexsort((groups.phase, rows.time))
    order = order if arm is None else order[rows.arm[order] == arm]
    survival = survival_after_each_row(rows.weights[order], groups.censored_by(name)[order])
    return np.asarray(survival[rows.time[order].searchsorted(times, side)])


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


def followed_in_every_arm(
    rows: Rows, groups: CensoringGroups, names: Sequence[str], times: Array, side: Side, by_arm: bool = False
) -> Array:
    """The chance of not having been censored in these groups, by pooled Kaplan–Meier.

    With `by_arm`, the administrative curve is the lowest of those arms' that are still followed, so that it cancels
    the growth of their weights. It is 0 once a single arm is left.
    """
    chance = np.ones(len(times))
    for name in names:
        if by_arm and name == ADMINISTRATIVE:
            own = np.array([group_survival(rows, groups, name, times, side, arm) for arm in range(rows.arm_count)])
            is_followed = (own > 0) & (times <= rows.last_times[:, None])
            chance *= np.where(is_followed, own, 1.0).min(axis=0) * (is_followed.sum(axis=0) > 1)
        else:
            chance *= group_survival(rows, groups, name, times, side)
    return chance


def still_followed(rows: Rows, groups: CensoringGroups, names: Sequence[str], times: Array) -> Array:
    """The chance of not having been censored in these groups before each of `times`, by pooled Kaplan–Meier."""
    if rows.entry is None:
        return followed_in_every_arm(rows, groups, names, times, "left")
    is_event = np.isin(groups.phase, [groups.names.index(name) for name in names])
    return _followed_since_entry(rows, rows.entry, is_event, times)


def _followed_since_entry(rows: Rows, entry: Array, is_event: Array, times: Array) -> Array:
    """Those at risk, over all whom they stand for: Σ Y / Σ (Y / G), with each G counted from its row's entry."""
    steps = distinct(rows.time[is_event])
    censorings = np.bincount(steps.searchsorted(rows.time[is_event]), rows.weights[is_event], len(steps))
    is_tied_failure = rows.failed & np.isin(rows.time, steps)
    failures = np.bincount(steps.searchsorted(rows.time[is_tied_failure]), rows.weights[is_tied_failure], len(steps))
    hazard = censorings / np.maximum(rows.total_at_risk(rows.weights, steps) - failures, censorings)
    # Where everyone is censored, nobody's G goes on, and the curve need not fall for those who enter later.
    curve = np.concatenate([[1.0], np.cumprod(np.where(hazard < 1 - 1e-9, 1 - hazard, 1.0))]).clip(1e-300)
    at_entry = np.where(entry > 0, curve[steps.searchsorted(entry, "right")], 1.0)
    stood_for = rows.total_at_risk(rows.weights * at_entry, times) / curve[steps.searchsorted(times)]
    has_someone = (rows.total_at_risk(np.ones(len(rows)), times) > 0) & (stood_for > 0)
    return np.divide(rows.total_at_risk(rows.weights, times), stood_for, out=np.zeros(len(times)), where=has_someone)
