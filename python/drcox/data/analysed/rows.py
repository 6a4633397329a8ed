"""The validated data as arrays, in an order that the values alone decide."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from drcox import _core
from drcox._errors import DataError
from drcox._options import shown
from drcox._runtime import cached_property
from drcox._types import Array
from drcox.data.analysed.emulation import Deadline, Exposure
from drcox.data.analysed.layout import Layout
from drcox.data.analysed.strata import SmallStrata, arms_present, find_small_strata
from drcox.data.histories.episodes import Episodes, distinct, sorted_set
from drcox.data.histories.prior import NO_PRIOR, Prior
from drcox.data.meanings.outcome import merge_rounded, snap, without_rounding
from drcox.data.meanings.reasons import Outcome, Reasons

# From this many clusters on, the sandwich needs no correction.
MANY_CLUSTERS = 100


class SinceEntry(NamedTuple):
    rows: "Rows"
    order: Array
    """The row on the study's clock that each of them is."""


class Moved(NamedTuple):
    """By row: whether it is a clone of one who acted late in a grace period, moved so that it acts at the deadline."""

    unmoved: "Rows"
    """The other rows, in the same order."""
    parent: Array
    """The one among those that it is, or is a clone of."""
    shift: Array
    joins: Array
    """The deadline, after which it counts; -∞ if it is not moved."""
    source: Array
    """The row whose late choice it repeats, which may have been moved itself; or -1."""
    deadline: Array
    """The place of the deadline's group among the groups of censorings, or -1."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Sorted by time, with failures ahead of tied censorings. Matrices hold one variable a row."""

    layout: Layout
    time: Array
    """Cut at tau."""
    failed: Array
    """Of any cause."""
    arm: Array
    """All 0 unless the treatment is categorical."""
    linear_terms: Array | None
    """The terms of the Cox model, unless those are the arms alone."""
    covariates: Array
    stratum: Array
    weights: Array
    cluster: Array | None
    position: Array
    """Where each row stands in `layout.index`."""
    unit: Array | None
    """Rows that share a unit stay in one fold: a cluster, or a resampled subject's copies."""
    history: Episodes | None = None
    """An episode for each record, if there are visits or covariates change. `covariates` are the baseline values."""
    reasons: Reasons | None = None
    uncut: Outcome | None = None
    """With `censor_at`: the outcome without it."""
    cause: Array | None = None
    """With competing causes: each failure's place in `layout.causes`."""
    entry: Array | None = None
    """With delayed entry: a row is at risk after this time, or from the very beginning if it is 0."""
    cutoff: Array | None = None
    """With `cutoff`: when follow-up would have ended at the latest, which is infinite where it is blank."""
    entered_at: Array | None = None
    """The entries, if the times count from them; see `since_entry`."""
    labelled_rank: Array | None = None
    """With a history, outside cohorts: each row's place if the labels settled ties, as in the checkpoints of 0.2.0."""
    exposures: Mapping[str, Exposure] = field(default_factory=dict)
    """By group, for the censorings that an emulated trial imposes. Those come ahead of any others at their time."""
    is_training: Array | None = None
    """Where many rows are clones of few people: the random part that the failure and censoring models learn from."""
    prior: Prior = NO_PRIOR
    """In sequential trials: the record before time zero."""
    moved: Moved | None = None
    """Only in a weighted fit of strategies that have a deadline. A moved clone has its parent's `position`."""

    def __len__(self) -> int:
        return len(self.time)

    @property
    def unmoved(self) -> "Rows":
        """The rows of the data, without any that a fit has added."""
        return self if self.moved is None else self.moved.unmoved

    @property
    def is_moved(self) -> Array:
        return np.zeros(len(self), bool) if self.moved is None else np.isfinite(self.moved.joins)

    @property
    def counted_from(self) -> Array | None:
        """As `entry`, with the deadlines at which moved clones join."""
        return self.entry if self.moved is None else self.moved.joins.clip(min=0)

    @property
    def deadlines(self) -> dict[str, Deadline]:
        """By group of censorings."""
        return {group: each.deadline for group, each in self.exposures.items() if each.deadline is not None}

    @cached_property
    def censored(self) -> Array:
        """Lost before tau. Rows still at risk at tau are an event for neither working model."""
        return np.asarray(~self.failed & (self.time < self.layout.tau))

    @property
    def arrays(self) -> list[Array]:
        """The numbers that tell one data set from another. Checkpoints are named after them, so their order stays."""
        arrays = [self.time, self.failed, self.arm, self.covariates, self.stratum, self.weights]
        arrays += [array for array in (self.linear_terms, self.cluster, self.cause, self.entry) if array is not None]
        arrays += [] if self.cutoff is None else [self.cutoff]
        if (history := self.history) is not None:
            arrays += [history.counts, history.start, history.late, history.values, history.seen]
        arrays += [] if self.reasons is None else [self.reasons.code, np.array(self.reasons.administrative)]
        for exposure in self.exposures.values():
            arrays += [exposure.opens, exposure.closes, exposure.discrete_time, *(exposure.deadline or ())]
        return arrays

    def failed_of(self, cause: int) -> Array:
        return self.failed if self.cause is None else np.asarray(self.failed & (self.cause == cause))

    @cached_property
    def has_event(self) -> Array:
        """Who failed of the cause that the hazard ratios are about."""
        return self.failed_of(0)

    @property
    def event_mask(self) -> Array:
        """The failures at whose times weights are read: those of that cause, or if there are none, of any."""
        return self.has_event if self.has_event.any() else self.failed

    @property
    def status(self) -> Array:
        """0 for no failure, and otherwise the cause, counted from 1."""
        return np.asarray(self.failed * (1 if self.cause is None else 1 + self.cause))

    @property
    def start(self) -> Array:
        return np.zeros(len(self)) if self.entry is None else self.entry

    @cached_property
    def changes(self) -> int:
        """The number of records after baseline that change a covariate."""
        return 0 if self.history is None else int(self.history.changes(self.layout.as_labelled).sum())

    def changing_episodes(self) -> Episodes:
        """An episode from each entry and each of those records."""
        history = self.history or Episodes.whole(self.start)
        return history.take(history.is_first | history.changes(self.layout.as_labelled))

    @cached_property
    def is_on_study(self) -> Array:
        """By episode of the history: whether it starts ahead of the exit, as an early-termination visit does not."""
        assert self.history is not None
        return np.asarray(~self.history.late | (self.history.start < self.time[self.history.subject]))

    def covariate(self, column: int, episodes: Episodes) -> Array:
        """One encoded covariate in each episode."""
        return episodes.column(column) if column in episodes.columns else self.covariates[column, episodes.subject]

    def onset_times(self, column: int) -> Array:
        """By subject: when an onset turned on, or its entry if it was on by then and no `prior` says more.

        It is infinite for never.
        """
        assert self.history is not None
        turns_on = self.history.changes([column])
        if not turns_on.any():
            return np.full(len(self), np.inf)
        is_on_at_entry = self.covariates[column] == self.history.column(column)[turns_on][0]
        since = self.prior.waits.get(self.layout.encoded_sources[column], 0.0)
        times = np.where(is_on_at_entry, self.start - since, np.inf)
        turns_on &= self.is_on_study
        times[self.history.subject[turns_on]] = self.history.start[turns_on]
        return times

    def are_at_risk(self, subjects: Array, times: Array) -> Array:
        """Subjects × times."""
        has_not_left = self.time[subjects, None] >= times
        if self.counted_from is None:
            return np.asarray(has_not_left)
        entry = self.counted_from[subjects, None]
        return np.asarray(has_not_left & ((entry < times) | (entry == 0)))

    def total_at_risk(self, weights: Array, times: Array) -> Array:
        """Σ weights over those at risk at each of `times`."""
        return _core.total_at_risk(self.counted_from, self.time, weights, times).astype(weights.dtype)

    @cached_property
    def supported_until(self) -> float:
        """The last time at which every arm has someone under observation, or has seen all its last subjects fail."""
        if self.moved is not None:
            return self.moved.unmoved.supported_until
        limit = float(self.time[-1])
        for arm in range(self.arm_count):
            time = self.time[self.arm == arm]
            failed = self.failed[self.arm == arm]
            if not failed[time == time[-1]].all():
                limit = min(limit, float(time[-1]))
        return limit

    @property
    def numeric_treatment(self) -> list[tuple[str, Array]]:
        """The treatment's terms that are no arms, each with its values."""
        if self.linear_terms is None:
            return []
        own = slice(self.arm_count - 1, self.layout.treatment_terms)
        return list(zip(self.layout.terms[own], self.linear_terms[own], strict=True))

    @property
    def instead_of_arms(self) -> str:
        """The end of the sentence "this needs arms", where the terms are linear."""
        return " alone, but the data have adjust" if self.layout.adjusted else ", but the treatment terms are linear"

    @property
    def shown_terms(self) -> list[str]:
        """As an error names them."""
        return [shown(term) for term in self.layout.terms]

    @cached_property
    def cause_count(self) -> int:
        return len(self.layout.causes)

    @cached_property
    def arm_count(self) -> int:
        return max(1, len(self.layout.arms))

    @cached_property
    def stratum_count(self) -> int:
        return max(1, len(self.layout.strata))

    @cached_property
    def arms_in_order(self) -> list[int]:
        """In one that does not depend on their labels: that of their first exits."""
        return sorted(range(self.arm_count), key=lambda arm: (self.arm == arm).argmax())

    @cached_property
    def arm_rank(self) -> Array:
        """Each arm's place in that order."""
        return np.array(self.arms_in_order).argsort()

    @cached_property
    def distinct_times(self) -> Array:
        return distinct(self.time)

    @cached_property
    def recorded_times(self) -> Array:
        """The distinct times of all exits and records."""
        return self.distinct_times if self.history is None else sorted_set([self.time, self.history.start])

    @cached_property
    def open_arms(self) -> Array:
        """Strata × arms: an arm is open in a stratum if someone there received it."""
        return arms_present(self.stratum, self.arm, self.stratum_count, self.arm_count)

    @cached_property
    def small_strata(self) -> SmallStrata | None:
        return find_small_strata(self.stratum, self.cluster, self.weights * self.has_event, self.stratum_count)

    @property
    def has_few_clusters(self) -> bool:
        """Of the user's own. An emulated trial makes each person a cluster unasked."""
        if self.cluster is None:
            return False
        count, emulation = int(self.cluster.max()) + 1, self.layout.emulation
        return count < MANY_CLUSTERS and (emulation is None or count < emulation.people)

    @property
    def independent_group(self) -> Array:
        """Codes that rows share if they are not independent in the equation: by cluster, or by small stratum."""
        if self.small_strata is not None:
            return self.small_strata.group
        return np.arange(len(self)) if self.cluster is None else self.cluster

    def systematic_sample(self, most: int) -> Array:
        """At most `most` rows, at equal intervals."""
        return np.arange(0, len(self), math.ceil(len(self) / most))

    @cached_property
    def why_no_ratio(self) -> str | None:
        """If some arm lacks the event, so that there is no hazard ratio: that, with the way out."""
        layout = self.layout
        events = np.bincount(self.arm, self.has_event, self.arm_count)
        if 0 not in events.tolist():
            return None
        lacks = "no events" if self.cause is None else f"no event {shown(layout.causes[0])}"
        lacks += f" up to tau={layout.tau:g}"
        later = ", or raise tau" if layout.tau_cuts_failures else ""
        if not events.any():
            subject = "there are" if self.cause is None else "the data have"
            return f"{subject} {lacks}; check how the event column is coded{later}"
        others = ", or leave the arm out or merge it with another" if self.arm_count > 2 else ""
        unadjusted = " without adjust" if layout.adjusted else ""
        return (
            f"arm {shown(layout.arms[events.argmin()])} of treatment column {shown(layout.treatment)} has {lacks}, "
            f"so its hazard ratio is zero or infinite; report the difference in risk{unadjusted}{others}{later}"
        )

    def require_ratio(self) -> None:
        if self.why_no_ratio:
            raise DataError(self.why_no_ratio)

    def check_events(self) -> None:
        """Arms have their curves and a log-rank test even if they have no hazard ratio."""
        if self.linear_terms is not None or not self.failed.any():
            self.require_ratio()

    def aligned(self, what: str, length: int) -> Array:
        """Where each row is found in something given per input row, with or without the dropped ones."""
        kept, frequency = self.layout.kept, self.layout.frequency
        among_kept = self.position
        if frequency is not None:
            among_kept = np.repeat(np.arange(len(frequency)), frequency)[self.position]
        if length == len(kept):
            return np.flatnonzero(kept)[among_kept]
        if length == kept.sum():
            return among_kept
        if length == len(self.layout.index):
            return self.position
        if (subject := self.layout.subject_of_row) is not None and length == len(subject):
            first_row = np.unique(subject, return_index=True)[1]
            return np.asarray(first_row[kept][among_kept])
        raise DataError(
            f"{what} has {length:,} rows but the data have {len(self.layout.index):,}; give one per subject"
        )

    def drawn_copies(self, random: np.random.Generator) -> Array:
        """By row: how often a bootstrap draws it. Rows that are not independent are drawn together."""
        unit = self.independent_group
        count = int(unit.max()) + 1
        return np.bincount(random.integers(count, size=count), minlength=count)[unit]

    def resample(self, copies: Array) -> "Rows":
        """Each row repeated `copies` times; the rows of an independent group must have equal counts."""
        take = np.repeat(np.arange(len(self)), copies)
        if self.unit is None and self.small_strata is None:
            return replace(self.take(take), unit=np.repeat(np.cumsum(copies > 0) - 1, copies))
        unit = take if self.unit is None else self.unit[take]
        copy = np.arange(len(take)) - np.repeat(np.cumsum(copies) - copies, copies)
        layout, stratum = self.layout, self.stratum[take]
        if self.small_strata is not None:
            # Each copy of a small stratum is a stratum of its own.
            version = np.where(self.small_strata.merged[stratum], copy, 0)
            drawn, stratum = np.unique(stratum * copies.max() + version, return_inverse=True)
            layout = replace(layout, strata=tuple(layout.strata[source] for source in drawn // copies.max()))
        cluster = None if self.cluster is None else by_appearance(unit * copies.max() + copy)
        return replace(self.take(take), layout=layout, stratum=stratum, cluster=cluster, unit=by_appearance(unit))

    @cached_property
    def since_entry(self) -> SinceEntry:
        """The subjects with all times counted from their own entries. Ask the groups, not these, who was censored."""
        followed = self.time - self.start
        by_time = np.argsort(followed, kind="stable")
        followed[by_time] = merge_rounded(followed[by_time])
        order = np.lexsort((~self.failed, followed))
        history = self.history
        if history is not None:
            start = snap(without_rounding(history.start - self.start[history.subject]), followed[order])
            history = replace(history, start=start, late=history.late & ~history.is_first)
        shifted = replace(self, time=followed, history=history, entry=None, uncut=None).take(order)
        return SinceEntry(replace(shifted, entered_at=self.start[order]), order)

    def as_seen_by(self, group: str) -> "Rows":
        """For one group's censoring model, to which the records may come too late."""
        emulation, history = self.layout.emulation, self.history
        if emulation is None or history is None or group in self.exposures or not emulation.records_follow_dropout:
            return self
        return replace(self, history=replace(history, late=~history.is_first))

    def without_adjusters(self) -> "Rows":
        """Of data that have arms."""
        layout = replace(self.layout, terms=self.layout.terms[: self.layout.treatment_terms], adjusted=())
        return replace(self, layout=layout, linear_terms=None)

    def ignoring_censor_at(self) -> "Rows":
        """The subjects followed past their `censor_at` times, for an analysis that uses no covariates."""
        assert self.uncut is not None
        time, failed = self.uncut
        layout = replace(self.layout, tau=float(time.max()))
        uncut = replace(self, layout=layout, time=time, failed=failed, history=None, reasons=None, uncut=None)
        return uncut.take(np.lexsort((~failed, time)))

    def take(self, rows: Array) -> "Rows":
        return replace(
            self,
            time=self.time[rows],
            failed=self.failed[rows],
            arm=self.arm[rows],
            linear_terms=None if self.linear_terms is None else self.linear_terms.take(rows, axis=1),
            covariates=self.covariates.take(rows, axis=1),
            stratum=self.stratum[rows],
            weights=self.weights[rows],
            cluster=None if self.cluster is None else self.cluster[rows],
            position=self.position[rows],
            unit=None if self.unit is None else self.unit[rows],
            history=None if self.history is None else self.history.for_subjects(rows),
            reasons=None if self.reasons is None else self.reasons.take(rows),
            uncut=None if self.uncut is None else Outcome(self.uncut.time[rows], self.uncut.failed[rows]),
            cause=None if self.cause is None else self.cause[rows],
            entry=None if self.entry is None else self.entry[rows],
            cutoff=None if self.cutoff is None else self.cutoff[rows],
            labelled_rank=None if self.labelled_rank is None else self.labelled_rank[rows],
            exposures={group: each.take(rows) for group, each in self.exposures.items()},
            is_training=None if self.is_training is None else self.is_training[rows],
            prior=self.prior if self.prior is NO_PRIOR else self.prior.take(rows),
        )


def by_appearance(codes: Array) -> Array:
    """Codes renumbered from 0 in the order in which they first occur."""
    return np.asarray(pd.factorize(codes)[0], np.int64)


def break_ties(order: Array, sorted_time: Array, keys: Sequence[Array]) -> None:
    """Rearrange `order` within tied times by each of `keys`, which are in the input's order."""
    _core.break_ties(order, sorted_time, [np.ascontiguousarray(key, float) for key in keys])


def groups(codes: Array) -> list[Array]:
    """The positions of each code from 0 to the largest, ascending."""
    order = np.argsort(codes, kind="stable")
    ends = np.cumsum(np.bincount(codes)).tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]
