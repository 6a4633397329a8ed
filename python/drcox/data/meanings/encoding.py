"""Treatments, covariates, strata and clusters as numbers."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._errors import DataError, DataWarning, Note, warn
from drcox._labels import find_label, folded, plain, says_unknown
from drcox._options import listing, shown, suggest
from drcox._types import Array
from drcox.data.tables.columns import MARK_AS_MISSING, MEASURED_LATER, Column

NUMBER, LEVEL, GAP = "number", "level", "gap"
"""The kinds of encoded column."""

_IDENTIFIER = re.compile(r"(^|[^a-z])id($|[^a-z])|subj|patient|participant|^pid|^pat_?(no|num|id)|^ptid|^record|^seqn")
_WITH_UNIT = re.compile(r"([<>≤≥=~$€£\s]*)[-+]?\d[\d.,]*\s*\+?\s*((?:[^\W\d]|[%°])[^\d]*\d?)?")
_STRAY_TEXT = f"correct it or {MARK_AS_MISSING}; if the values are labels, declare the column categorical"
# A column with more different numbers than this is a measurement, and no grade.
_MOST_GRADES = 10
_MOST_CODES = 50


def _refuse_stray_text(column: Column, numeric_above: float) -> None:
    if not column.is_numeric and column.numeric_share() > numeric_above:
        column.numbers(_STRAY_TEXT)


def encode_arms(column: Column, reference: Any) -> tuple[Array, tuple[Any, ...]]:
    """Each row's arm, and the arms' labels with the reference first."""
    _refuse_stray_text(column, 0.95)
    codes, found = column.levels()
    if len(found) > limits.ARMS:
        raise DataError(
            f"{column} has {len(found):,} levels, over the limit of {limits.ARMS} arms; "
            f"to enter it as a number, put it in a list: treatment=[{shown(column.name)}]"
        )
    if column.is_numeric and np.isinf(found).any():
        column.numbers()
    levels = [plain(level) for level in found]
    if len(levels) < 2:
        raise DataError(f"{column} has only one arm, {listing(levels)}; a hazard ratio needs at least two")
    if not column.is_numeric and len({folded(level) for level in levels}) < len(levels):
        warn(
            Note("similar-labels", f"{column} has arms that differ only in letter case or spacing: {listing(levels)}"),
            DataWarning,
        )
    first = [0] if reference is None else find_label(levels, reference)
    if len(first) != 1:
        raise DataError(f"reference={shown(reference)} is not an arm of {column}; {suggest(reference, levels)}")
    order = first + [i for i in range(len(levels)) if i != first[0]]
    return (codes if first == [0] else np.argsort(order)[codes]), tuple(levels[i] for i in order)


def encode_terms(columns: list[Column]) -> Array:
    """Treatment terms that enter linearly, as terms × rows."""
    terms = np.array([column.numbers("give a categorical treatment as one name, not in a list") for column in columns])
    for column, values in zip(columns, terms, strict=True):
        if values.min() == values.max():
            raise DataError(f"{column} is constant, so it has no hazard ratio; leave it out")
        if np.ptp(values) < 1 / limits.MAGNITUDE:
            raise DataError(f"{column} varies too little to compute with; rescale it")
    if len(columns) > 1 and np.linalg.eigvalsh(np.corrcoef(terms))[0] < 1e-9:
        raise DataError(f"the treatment terms {listing(c.name for c in columns)} are collinear; leave one out")
    return terms


def encode_groups(columns: list[Column]) -> tuple[Array, list[Any]]:
    """Codes for the combinations of `columns`, and their labels: tuples, if there are several columns."""
    parts = [column.levels() for column in columns]
    codes = parts[0][0].astype(np.int64)
    for more, levels in parts[1:]:
        codes = np.unique(codes * len(levels) + more, return_inverse=True)[1]
    example = np.empty(codes.max() + 1, np.int64)
    example[codes] = np.arange(len(codes))
    labels = [[plain(label) for label in np.asarray(levels, object)[own[example]]] for own, levels in parts]
    return codes, labels[0] if len(columns) == 1 else list(zip(*labels, strict=True))


@dataclass
class Covariates:
    """Encoded covariates, one array a column, in the order of the input rows."""

    changing: frozenset[str]
    """The user's columns that have later values, which follow their baseline ones."""
    values: list[Array] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    """The user's column behind each encoded one."""
    kinds: list[str] = field(default_factory=list)
    levels: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    """The labels of each column that is no number."""
    as_labelled: int = 0
    """The leading columns, which leave out each label's first level. The rest are those levels."""

    def add(self, source: str, kind: str, parts: dict[str, Array]) -> None:
        self.values.extend(parts.values())
        self.names.extend(parts)
        self.sources.extend([source] * len(parts))
        self.kinds.extend([kind] * len(parts))

    def of(self, source: str) -> list[int]:
        return [j for j, own in enumerate(self.sources) if own == source]


def _refuse_identifier(column: Column, otherwise: str = "") -> None:
    raise DataError(
        f"{column} looks like an identifier, with a value of its own for most rows; "
        f"leave it out of the covariates (repeated subjects belong in cluster){otherwise}"
    )


def _numbers(column: Column) -> Array:
    values = column.numbers(_STRAY_TEXT)
    is_named_like_one = len(values) >= limits.ARMS and _IDENTIFIER.search(column.name.casefold())
    if is_named_like_one and np.all(values == np.floor(values)) and len(np.unique(values)) > 0.9 * len(values):
        _refuse_identifier(column, "; if it is a measurement, rename it")
    return values


def _filled(values: Array, gaps: Array, rows: int) -> Array:
    return np.where(gaps, np.nanmedian(values if gaps[:rows].all() else values[:rows]), values)


def numbers_among_words(column: Column) -> list[Note]:
    """A note on a covariate whose numbers become levels, since most of its cells are words.

    It is refused if it has many numbers, and its words only fill gaps.
    """
    if column.numeric_share() > 0.5 or column.declared_categorical:
        return []
    levels = pd.Series(column.values.categories, dtype=object)
    words = levels[pd.to_numeric(levels, errors="coerce").isna()].tolist()
    count, fill_gaps = len(levels) - len(words), all(map(says_unknown, words))
    if count > _MOST_GRADES and fill_gaps:
        column.numbers(_STRAY_TEXT)
    if count <= len(words) or not (fill_gaps or count > _MOST_GRADES):
        return []
    return [
        Note(
            "numbers-as-levels",
            f"{column} is mostly {listing(words, 3)}, so each of its {count:,} numbers became a level; {_STRAY_TEXT}",
        )
    ]


def numbers_with_units(column: Column) -> list[Note]:
    """A note on a covariate whose labels are a measurement, such as "67 years", "45%" or "$1,200"."""
    levels = column.values.categories
    if len(levels) <= _MOST_GRADES or column.declared_categorical or column.numeric_share() > 0.5:
        return []
    found = [match for level in levels if (match := _WITH_UNIT.fullmatch(str(level)))]
    units = Counter(match.groups() for match in found if np.isnan(pd.to_numeric(match[0], errors="coerce")))
    if max(units.values(), default=0) <= max(_MOST_GRADES, len(levels) / 2):
        return []
    return [
        Note(
            "numbers-as-levels",
            f"{column} holds numbers within text, such as {listing((match[0] for match in found[:2]), 2)}, so each of "
            f"its {len(levels):,} values is a level; keep only the numbers or, if they are labels, declare the column "
            "categorical",
        )
    ]


def text_read_as_numbers(column: Column) -> list[Note]:
    """A note on a covariate whose text is a few whole numbers, which may be the codes of sites."""
    if not 3 <= len(column.values.categories) <= _MOST_CODES or column.numeric_share() < 1:
        return []
    if np.any(column.numbers() % 1 > 0):
        return []
    return [
        Note(
            "text-as-numbers",
            f"{column} is text, such as {listing(column.values.categories, 3)}, and was read as numbers; give it as "
            "numbers or, if those are labels, declare it categorical (--categorical; in R, a factor in a data frame)",
        )
    ]


def _indicators(column: Column, chosen: slice) -> dict[str, Array]:
    codes, levels = column.levels()
    return {f"{column.name}[{level}]": (codes == i).astype(float) for i, level in list(enumerate(levels))[chosen]}


def encode_covariates(columns: list[Column], rows: int) -> Covariates:
    """Numbers as they are and labels as indicators. A gap gets the median, or the first level, and an indicator.

    A column has `rows` baseline values, and after them any later ones. Where there are such, the first levels get
    indicators too, so that a model can leave out another.
    """
    is_number = [column.numeric_share() > 0.5 for column in columns]
    widths = []
    for column, numeric in zip(columns, is_number, strict=True):
        widths.append(1 if numeric else len(column.values.categories) - 1)
        if not numeric and widths[-1] >= max(limits.ARMS, rows // 2):
            if notes := numbers_with_units(column):
                raise DataError(notes[0])
            _refuse_identifier(column)
    if columns:
        widest = columns[widths.index(max(widths))]
        way_out = f"use fewer covariates or merge levels (the widest is {shown(widest.name)})"
        limits.check_covariates(rows, sum(widths), way_out, already_read=sum(is_number))
        if (longest := max(len(column.index) for column in columns)) > rows:
            limits.check_episodes(longest, sum(widths))

    encoded = Covariates(frozenset(column.name for column in columns if len(column.index) > rows))
    for column, numeric in zip(columns, is_number, strict=True):
        gaps = column.missing()
        gap_count = np.count_nonzero(gaps)
        if gap_count == len(gaps):
            raise DataError(f"{column} has no values; leave it out")
        if numeric:
            values = _numbers(column)
            encoded.add(column.name, NUMBER, {column.name: _filled(values, gaps, rows) if gap_count else values})
        else:
            encoded.add(column.name, LEVEL, _indicators(column, slice(1, None)))
            encoded.levels[column.name] = tuple(map(plain, column.levels()[1]))
        if gap_count:
            state = "not yet measured" if column.role == MEASURED_LATER else "is missing"
            encoded.add(column.name, GAP, {f"{column.name} {state}": gaps.astype(float)})
    encoded.as_labelled = len(encoded.values)
    for column, numeric in zip(columns, is_number, strict=True):
        if encoded.changing and not numeric:
            encoded.add(column.name, LEVEL, _indicators(column, slice(1)))
    return encoded
