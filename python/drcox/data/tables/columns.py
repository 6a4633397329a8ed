"""One column of the user's data, whatever kind of table it came from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._errors import DataError
from drcox._labels import folded, plain
from drcox._options import listing, shown, suggest
from drcox._runtime import cached_property
from drcox._types import Array

MARK_AS_MISSING = "mark it as missing, for a file with missing_words (--missing-words)"
MEASURED_LATER = "covariate measured later"
"""The role of a variable of the visits that may start as not yet measured."""
OWN_TIMES = ("onset", "censor_at", "started", "stopped")
"""The roles that give each subject a time, or a blank for never."""


@dataclass(frozen=True)
class Column:
    """Floats with NaN for missing, or else a Categorical of labels."""

    role: str
    name: str
    label: str
    """What messages call it."""
    values: Any
    index: pd.Index
    declared_categorical: bool = False
    is_date: bool = False
    """It was given as dates. Until a `Clock` has read it, the values are calendar days."""
    is_span: bool = False
    """It was given with a unit of its own, as timedeltas are. Until a `Clock` has read it, the values are days."""
    instants: Array | None = None
    """If its dates have clock times: each as days from 1970, in UTC if it `has_zone`."""
    has_zone: bool = False
    is_flagged: bool = False
    """A flag has said in which rows its time counts."""
    place_in_adjust: int = 0
    """From 1, for a covariate that enters the Cox model."""
    noun: str = "row"
    """What `index` labels: a row or a subject."""
    alias: str = ""
    """The user's name for an onset or a time to censor at."""
    value_labels: str = ""
    """Some of those that its file has for its codes."""
    gap_words: tuple[str, ...] = ()
    """The words such as Unknown that stand among numbers, in this column or in another that is used with it."""

    def __str__(self) -> str:
        return self.label

    @cached_property
    def is_numeric(self) -> bool:
        return isinstance(self.values, np.ndarray)

    @property
    def has_own_unit(self) -> bool:
        return self.is_date or self.is_span

    @property
    def flag_advice(self) -> str:
        """For one of `OWN_TIMES`."""
        pair = f"({shown(self.name)}, flag)"
        pair = f"{{{shown(self.alias)}: {pair}}}" if self.role in ("onset", "censor_at") else pair
        return f"if that means never, leave it blank, or give a flag as in {self.role}={pair}"

    def missing(self) -> Array:
        is_missing: Array = np.isnan(self.values) if self.is_numeric else self.values.codes < 0
        return is_missing

    def take(self, chosen: Array) -> "Column":
        """The rows that a mask or an array of positions picks."""
        values = self.values[chosen] if self.is_numeric else self.values[chosen].remove_unused_categories()
        instants = None if self.instants is None else self.instants[chosen]
        return replace(self, values=values, index=self.index[chosen], instants=instants)

    def blanked(self, mask: Array) -> "Column":
        """Missing where `mask` is true. Labels keep all their levels, which may show how dates are written."""
        positions = np.where(mask, -1, np.arange(len(mask)))
        values = pd.api.extensions.take(self.values, positions, allow_fill=True)
        return replace(self, values=values, instants=self._instants_at(positions))

    def _instants_at(self, positions: Array) -> Array | None:
        return None if self.instants is None else np.append(self.instants, np.nan)[positions]

    def take_or_missing(self, positions: Array) -> "Column":
        """Like `take`, with a missing value for position -1."""
        values = pd.api.extensions.take(self.values, positions, allow_fill=True)
        index = self.index[positions] if len(self.index) else pd.Index(positions)
        values = values if self.is_numeric else values.remove_unused_categories()
        return replace(self, values=values, index=index, instants=self._instants_at(positions))

    def one_value_each(self, group: Array, count: int, way_out: str) -> "Column":
        """The value of each group of rows, such as a subject's. It may be blank on all but one of them."""
        codes = self.levels()[0]
        is_given = codes >= 0
        example = np.full(count, -1)
        example[group[is_given]] = np.flatnonzero(is_given)
        self.refuse(is_given & (codes != codes[example[group]]), "changes over time", way_out)
        return self.take_or_missing(example)

    def followed_by(self, other: "Column") -> "Column":
        """One variable, from two tables."""
        index = self.index.append(other.index)
        is_declared = self.declared_categorical or other.declared_categorical
        if not is_declared and any(each.is_numeric and not each.missing().all() for each in (self, other)):
            way_out = f"give {self} and {other} both as numbers, or both as labels"
            return replace(self, values=np.concatenate([self.numbers(way_out), other.numbers(way_out)]), index=index)
        levels = list(dict.fromkeys(plain(level) for each in (other, self) for level in each.levels()[1]))
        categories = pd.Index(levels if is_declared else sorted(levels, key=str), dtype=object, tupleize_cols=False)
        codes = [
            np.append(categories.get_indexer(own_levels), -1)[own_codes]
            for own_codes, own_levels in (self.levels(), other.levels())
        ]
        values = pd.Categorical.from_codes(np.concatenate(codes), categories)
        return replace(self, values=values, index=index, declared_categorical=is_declared)

    def rows(self, mask: Array, values: bool = True) -> str:
        """The first rows in `mask`, for an error message."""
        where = np.flatnonzero(mask)
        if self.noun == "subject":
            where = where[~self.index[where].duplicated()]
        cells = [shown(self.index[i]) + (f" ({shown(plain(self.values[i]))})" if values else "") for i in where[:5]]
        more = f" and {len(where) - 5:,} more" if len(where) > 5 else ""
        return f"{self.noun}{'' if len(where) == 1 else 's'} {', '.join(cells)}{more}"

    def refuse(self, mask: Array, problem: str, way_out: str) -> None:
        if mask.any():
            raise DataError(f"{self} {problem} in {self.rows(mask)}; {way_out}")

    def _parsed(self) -> Array:
        levels = pd.to_numeric(pd.Series(self.values.categories, dtype=object), errors="coerce")
        return np.asarray(np.append(levels.to_numpy(float, na_value=np.nan), np.nan)[self.values.codes])

    def numbers(self, way_out: str = f"correct it, or {MARK_AS_MISSING}") -> Array:
        """The values as finite floats or NaN."""
        values = self.values
        if not self.is_numeric:
            values = self._parsed()
            if self.gap_words:
                way_out += (
                    f"; the numbers in use have {listing(self.gap_words)} among them, so give "
                    f"missing_words={list(self.gap_words)}, and add NA or the like if the file has that too"
                )
            self.refuse(np.isnan(values) & ~self.missing(), "must hold numbers but has text", way_out)
        if (extreme := np.abs(values) > limits.MAGNITUDE).any():
            self.refuse(np.isinf(values), "is infinite", "correct or remove those rows")
            self.refuse(extreme, "is too large to compute with", "correct those rows, or rescale the column")
        return np.asarray(values)

    def has_values_of(self, other: "Column") -> bool:
        (codes, levels), (other_codes, other_levels) = self.levels(), other.levels()
        return np.array_equal(codes, other_codes) and list(levels) == list(other_levels)

    def with_numbers(self) -> "Column":
        return replace(self, values=self.numbers())

    def numeric_share(self) -> float:
        """The share of the present values that read as numbers; 0 for a declared categorical."""
        if self.is_numeric or self.declared_categorical:
            return float(self.is_numeric)
        return float(np.sum(~np.isnan(self._parsed())) / max(1, np.sum(~self.missing())))

    def levels(self) -> tuple[Array, Any]:
        """Codes, with -1 for missing, and the levels in sorted or category order."""
        if self.is_numeric:
            is_one = self.values == 1
            if 0 < np.count_nonzero(is_one) == np.count_nonzero(self.values) < len(is_one):
                return is_one.astype(np.int64), np.array([0.0, 1.0])
            codes, levels = pd.factorize(self.values)
            order = levels.argsort()
            # The last entry keeps the code of a missing value at -1.
            return np.append(order.argsort(), -1)[codes], levels[order]
        return self.values.codes.astype(np.int64), self.values.categories


def find_column(names: list[Any], wanted: Any, role: str) -> Any:
    """The column that `wanted` names: exactly, or else but for letter case and spaces."""
    found = [name for name in names if name == wanted] or [name for name in names if folded(name) == folded(wanted)]
    if not found:
        raise DataError(f"{role} column {shown(wanted)} is not in the data; {suggest(wanted, names)}")
    if len(found) > 1:
        raise DataError(f"{role} column {shown(wanted)} matches several columns ({listing(found)}); rename all but one")
    return found[0]
