"""The user's columns by role, before they are encoded."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drcox import _limits as limits
from drcox._errors import DataError, Note
from drcox._labels import plain, says_unknown
from drcox._options import shown
from drcox._types import Array
from drcox.data.meanings.outcome import ROUNDING
from drcox.data.tables.columns import MEASURED_LATER, OWN_TIMES, Column

_MAY_BE_BLANK = (*OWN_TIMES, "reason", "cutoff", MEASURED_LATER)
# Fewer blanks than this many, or than this share of the rows, are taken for strays.
_FEWEST, _LEAST_SHARE = 5, 0.05
_NEARLY_ALL = 0.9


def _follows_the_outcome(time: Column, status: Column) -> bool:
    """As a column of the days of death does."""
    outcome = status.levels()[0] + 1
    counts, blanks = np.bincount(outcome), np.bincount(outcome, time.missing())
    is_blank = blanks > _NEARLY_ALL * counts
    return bool(blanks[is_blank].sum() >= _FEWEST and counts[~is_blank].any())


def about_meant_blanks(columns: list[Column], status: Column) -> Iterator[str]:
    """What to do instead of leaving out the rows in which these columns are blank, which would select subjects."""
    for column in columns:
        is_blank, name = column.missing(), shown(column.name)
        if is_blank.sum() < max(_FEWEST, _LEAST_SHARE * len(is_blank)):
            continue
        if column is status:
            yield f"if a blank in {name} stands for an outcome, such as no event, write that in"
        elif column.role == "time" and _follows_the_outcome(column, status):
            yield (
                f"{name} is blank for nearly all with one outcome, so leaving them out biases the estimate: "
                f"give their times in a further column, as in time=[{name}, 'other']"
            )
        elif column.role in ("treatment", "covariate", "strata") and len(levels := column.levels()[1]) == 1:
            yield f"{name} holds only {shown(plain(levels[0]))}, so if a blank means no, write that in"


class Roles(NamedTuple):
    time: list[Column]
    status: list[Column]
    treatment: list[Column]
    covariates: list[Column]
    strata: list[Column]
    weights: list[Column]
    frequency: list[Column]
    cluster: list[Column]
    origin: list[Column]
    onset: list[Column]
    censor_at: list[Column]
    reason: list[Column]
    cutoff: Sequence[Column] = ()
    entry: Sequence[Column] = ()
    """Each subject's first start, if any is above 0."""

    @property
    def origin_days(self) -> Array | None:
        return self.origin[0].values if self.origin else None

    @property
    def origin_column(self) -> Column | None:
        return self.origin[0] if self.origin else None

    @property
    def entry_times(self) -> Array:
        return self.entry[0].values if self.entry else np.zeros(len(self.time[0].index))

    def mapped(self, change: Callable[[Column], Column]) -> "Roles":
        return Roles(*([change(column) for column in group] for group in self))

    def with_distinct_names(self) -> "Roles":
        """Arrays that were computed from one Series all have its name. Those with other values get a number."""
        names = [column.name for column in (*self.time, *self.status, *self.treatment, *self.covariates, *self.strata)]
        if len(set(names)) == len(names):
            return self
        outcomes = {column.name for column in (*self.time, *self.status)}
        seen: dict[str, list[Column]] = {}

        def named(column: Column) -> Column:
            namesakes = seen.setdefault(column.name, [])
            # A covariate that comes from the outcome is a mistake, whatever its values.
            is_leak = column.role == "covariate" and column.name in outcomes
            if is_leak or any(column.has_values_of(other) for other in namesakes):
                return column
            namesakes.append(column)
            return replace(column, name=f"{column.name} ({len(namesakes)})") if len(namesakes) > 1 else column

        roles = ("time", "status", "treatment", "covariates", "strata")
        return self._replace(**{role: [named(column) for column in getattr(self, role)] for role in roles})

    def with_gap_words(self) -> "Roles":
        """So that the first refusal of a word such as Unknown can name those of every column."""
        measured = (*self.time, *self.covariates, *self.weights, *self.frequency, *self.onset, *self.censor_at)
        words = {}
        for column in (column for column in measured if not column.is_numeric):
            words[column.label] = [level for level in column.values.categories if says_unknown(level)]
            if words[column.label] and not column.take(~column.values.isin(words[column.label])).numeric_share() > 0.5:
                words[column.label] = []
        every_word = tuple(dict.fromkeys(word for own in words.values() for word in own))
        if not every_word:
            return self
        return self.mapped(lambda column: replace(column, gap_words=every_word) if words.get(column.label) else column)

    def refuse_double_use(self) -> None:
        outcomes = [*self.time, *self.status]
        seen: dict[str, Column] = {}
        for column in [*outcomes, *self.treatment, *self.covariates, *self.strata]:
            other = seen.setdefault(column.name, column)
            if other is not column and (other.role, column.role) != ("covariate", "strata"):
                raise DataError(f"{column} is already given as {other.role}; use it once")
        for column in self.covariates:
            for other in outcomes:
                comparable = column.is_numeric and other.is_numeric and column.values.size >= 30
                # Most columns are told apart by their first values.
                may_be_copy = comparable and column.values[0] == other.values[0]
                if may_be_copy and np.array_equal(column.values, other.values) and np.ptp(other.values) > 0:
                    raise DataError(
                        f"{column} is a copy of {other}; covariates must be known at baseline, so leave it out"
                    )

    def without_missing(self, rule: str) -> tuple["Roles", Array, tuple[Note, ...]]:
        kept = np.ones(len(self.time[0].index), bool)
        noun = self.time[0].noun
        required = [column for group in self for column in group if column.role not in _MAY_BE_BLANK]
        masks = [column.missing() for column in required]
        if not np.count_nonzero(masks):
            return self, kept, ()
        gaps = [(column, mask) for column, mask in zip(required, masks, strict=True) if mask.any()]
        counts = ", ".join(f"{mask.sum():,} in {shown(column.name)}" for column, mask in gaps)
        refused = [(c, mask) for c, mask in gaps if rule == "raise" or (rule == "impute" and c.role != "covariate")]
        if refused:
            where = "; ".join(f"{c} has {mask.sum():,} ({c.rows(mask, values=False)})" for c, mask in refused)
            fill = ', or missing="impute" to fill covariates' if all(c.role == "covariate" for c, _ in refused) else ""
            has_labels = any(not column.is_numeric for column, _ in refused)
            keep = "; if a file's NA is a label, set missing_words (--missing-words)" if has_labels else ""
            drop = f'use missing="drop" to leave those {noun}s out{fill}{keep}'
            meant = "; ".join(about_meant_blanks([column for column, _ in refused], self.status[0]))
            raise DataError(f"missing values: {where}; " + (f"{meant}; otherwise {drop}" if meant else drop))
        if rule == "impute":
            return self, kept, (Note("imputed", f"imputed missing covariates, with an indicator each: {counts}"),)
        kept = ~np.any([mask for _, mask in gaps], axis=0)
        if not kept.any():
            raise DataError(f"every {noun} has a missing value ({counts}); leave out the emptiest columns")
        note = f"dropped {np.sum(~kept):,} of {len(kept):,} {noun}s for missing values: {counts}"
        note = "; ".join([note, *about_meant_blanks([column for column, _ in gaps], self.status[0])])
        return self.take(kept), kept, (Note("dropped-rows", note),)

    def ever_at_risk(self, tau: float | None, kept: Array) -> tuple["Roles", Array, tuple[Note, ...]]:
        """Without those who enter at or after tau, or who leave as they enter. `kept` marks the present ones."""
        if not self.entry:
            return self, kept, ()
        entry = self.entry[0]
        is_too_late = entry.values >= (tau or np.inf) * (1 - ROUNDING)
        leaves_at_once = ~is_too_late & (entry.values > 0) & (entry.values >= self.time[0].values * (1 - ROUNDING))
        is_past_cutoff = np.zeros(len(is_too_late), bool)
        if self.cutoff:
            is_past_cutoff = (entry.values > 0) & (entry.values >= self.cutoff[0].numbers() * (1 - ROUNDING))
            is_past_cutoff &= ~is_too_late & ~leaves_at_once
        is_at_risk = ~is_too_late & ~leaves_at_once & ~is_past_cutoff
        if is_too_late.all():
            raise DataError(
                f"nobody enters before tau={tau:g}, as the first start is {entry.values.min():g}; raise tau"
            )
        if not is_at_risk.any():
            raise DataError(f"{entry} equals {self.time[0]}, so nobody is ever at risk; name the time of entry")
        causes = {f"with a start at or after tau={tau or 0:g}": is_too_late, "that leave as they enter": leaves_at_once}
        causes["with a start at or after the cutoff"] = is_past_cutoff
        notes = tuple(
            Note("never-at-risk", f"left out {left_out.sum():,} {entry.noun}(s) {cause}: {entry.rows(left_out)}")
            for cause, left_out in causes.items()
            if left_out.any()
        )
        still_kept = kept.copy()
        still_kept[kept] = is_at_risk
        return self.take(is_at_risk) if notes else self, still_kept, notes

    def repeated(self, counts: Array) -> "Roles":
        limits.check_covariates(int(counts.sum()), len(self.covariates), "use fewer covariates")
        return self.take(np.repeat(np.arange(len(counts)), counts))

    def take(self, chosen: Array) -> "Roles":
        return self.mapped(lambda column: column.take(chosen))


def read_frequency(column: Column) -> Array:
    counts = column.numbers()
    way_out = "give counts of 0 or more here, and sampling weights in weights"
    column.refuse((counts < 0) | (counts != np.floor(counts)), "is not a whole count", way_out)
    if not counts.any():
        raise DataError(f"{column} is 0 in every row; check the file or the selection")
    limits.check(int(counts.sum()), limits.ROWS, f"subjects in {column}", "if these are sampling weights, use weights")
    return counts.astype(np.int64)


def read_weights(column: Column) -> Array:
    weights = column.numbers()
    column.refuse(weights <= 0, "is not positive", "leave those rows out")
    column.refuse((weights < 1e-50) | (weights > 1e50), "is too extreme to compute with", "rescale the weights")
    return weights
