"""The user's columns by role, before they are encoded."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from drcox import _limits as limits
from drcox._errors import DataError
from drcox._options import shown
from drcox._types import Array
from drcox.data.columns import MEASURED_LATER, Column
from drcox.data.outcome import ROUNDING

_MAY_BE_BLANK = ("onset", "censor_at", "reason", MEASURED_LATER)


@dataclass(frozen=True)
class Roles:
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
    entry: list[Column] = field(default_factory=list)
    """Each subject's first start, if any is above 0."""

    def mapped(self, change: Callable[[Column], Column]) -> "Roles":
        return Roles(*([change(column) for column in group] for group in self._each()))

    def _each(self) -> list[list[Column]]:
        return list(vars(self).values())

    def refuse_double_use(self) -> None:
        outcomes = [*self.time, *self.status]
        seen: dict[str, Column] = {}
        for column in [*outcomes, *self.treatment, *self.covariates, *self.strata]:
            other = seen.setdefault(column.name, column)
            if other is not column and (other.role, column.role) != ("covariate", "strata"):
                raise DataError(f"{column} is already given as {other.role}; use it once")
        for column in self.covariates:
            for other in outcomes:
                comparable = column.is_numeric and other.is_numeric and len(column.index) >= 30
                if comparable and np.array_equal(column.values, other.values) and np.ptp(other.values) > 0:
                    raise DataError(
                        f"{column} is a copy of {other}; covariates must be known at baseline, so leave it out"
                    )

    def without_missing(self, rule: str) -> tuple["Roles", Array, tuple[str, ...]]:
        kept = np.ones(len(self.time[0].index), bool)
        noun = self.time[0].noun
        required = [column for group in self._each() for column in group if column.role not in _MAY_BE_BLANK]
        gaps = [(column, mask) for column in required if (mask := column.missing()).any()]
        if not gaps:
            return self, kept, ()
        counts = ", ".join(f"{mask.sum():,} in {shown(column.name)}" for column, mask in gaps)
        refused = [(c, mask) for c, mask in gaps if rule == "raise" or (rule == "impute" and c.role != "covariate")]
        if refused:
            where = "; ".join(f"{c} has {mask.sum():,} ({c.rows(mask, values=False)})" for c, mask in refused)
            fill = ', or missing="impute" to fill covariates' if all(c.role == "covariate" for c, _ in refused) else ""
            has_labels = any(not column.is_numeric for column, _ in refused)
            keep = "; if a file's NA is a label, set missing_words (--missing-words)" if has_labels else ""
            raise DataError(f'missing values: {where}; use missing="drop" to leave those {noun}s out{fill}{keep}')
        if rule == "impute":
            return self, kept, (f"imputed missing covariates, with an indicator each: {counts}",)
        kept = ~np.any([mask for _, mask in gaps], axis=0)
        if not kept.any():
            raise DataError(f"every {noun} has a missing value ({counts}); leave out the emptiest columns")
        note = f"dropped {np.sum(~kept):,} of {len(kept):,} {noun}s for missing values: {counts}"
        return self._take(kept), kept, (note,)

    def entering_before(self, tau: float | None, kept: Array) -> tuple["Roles", Array, tuple[str, ...]]:
        """Without those who are never at risk, since they enter at or after tau. `kept` marks the present ones."""
        if tau is None or not self.entry:
            return self, kept, ()
        entry = self.entry[0]
        is_in_time = entry.values < tau * (1 - ROUNDING)
        if is_in_time.all():
            return self, kept, ()
        if not is_in_time.any():
            raise DataError(
                f"nobody enters before tau={tau:g}, as the first start is {entry.values.min():g}; raise tau"
            )
        still_kept = kept.copy()
        still_kept[kept] = is_in_time
        note = f"left out {np.sum(~is_in_time):,} {entry.noun}(s) with a start at or after tau={tau:g}"
        return self._take(is_in_time), still_kept, (f"{note}: {entry.rows(~is_in_time)}",)

    def repeated(self, counts: Array) -> "Roles":
        limits.check_covariates(int(counts.sum()), len(self.covariates), "use fewer covariates")
        return self._take(np.repeat(np.arange(len(counts)), counts))

    def _take(self, chosen: Array) -> "Roles":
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
