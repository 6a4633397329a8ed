"""Which row of the exposures is each subject's: by its id, or else by its place in the data as given."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import DataError, DataWarning, Note, warn
from drcox._options import listing, shown
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.meanings.mistakes import is_named_like_an_id
from drcox.data.meanings.subjects import match_ids
from drcox.data.tables.table import Table, as_pandas
from drcox.screening.blocks import Part

# What `read_table` calls the numbers of a file's lines.
_LINES = "line"
_SAMPLE = re.compile(r"#?[if]id|eid|sample(_?(id|name|no))?|__index_level_0__", re.IGNORECASE)


class Match(NamedTuple):
    row: Array
    """By row of the analysis: its row of the exposures, or -1."""
    first: Array | None = None
    """If subjects have several rows of the exposures, as start–stop data do: each row's subject's first."""

    def changing(self, values: Array) -> Array:
        """By exposure: whether some subject's rows differ."""
        if self.first is None:
            return np.zeros(values.shape[1], bool)
        at_first = values[self.first]
        return np.asarray(np.any((values != at_first) & ~(np.isnan(values) & np.isnan(at_first)), axis=0))


def id_name_of(rows: Rows) -> str | None:
    return str(rows.layout.index.name) if rows.layout.noun == "subject" else None


def _is_a_count(index: pd.Index) -> bool:
    return bool(index.dtype.kind in "iu" and np.all(np.diff(index) == 1))


def _may_be_in_order(index: pd.Index, other: pd.Index) -> bool:
    """Whether two indexes that differ still leave no sign that the rows were put in another order."""
    return _is_a_count(index) and (other.dtype.kind not in "iu" or other.is_monotonic_increasing)


def _is_named_like_ids(name: str) -> bool:
    return is_named_like_an_id(name) or _SAMPLE.fullmatch(name) is not None


def _first_rows(subject_of_row: Array) -> Array:
    _, first, subject = np.unique(subject_of_row, return_index=True, return_inverse=True)
    return np.asarray(first[subject])


class Matcher:
    """For one part after another."""

    def __init__(self, rows: Rows) -> None:
        self._rows, self._id_name = rows, id_name_of(rows)
        self._is_by_id: bool | None = None
        self._latest: tuple[pd.Index, Match] | None = None

    def match(self, part: Part) -> Match:
        ids = self._ids_in(part)
        if self._is_by_id not in (None, ids is not None):
            raise DataError(f"only some blocks of exposures have the column {shown(self._id_name)}; give it in each")
        self._is_by_id = ids is not None
        if ids is None:
            return self._by_place(part)
        labels = pd.Index(as_pandas(ids))
        if self._latest is None or not self._latest[0].equals(labels):
            self._latest = labels, self._by_id(ids)
        return self._latest[1]

    def _ids_in(self, part: Part) -> Any:
        """An index of labels is taken for the ids, unless it is that of the data's own table."""
        index, own = part.labels, self._rows.layout.input_index
        if part.ids is not None or self._id_name is None or index is None or index.equals(own):
            return part.ids
        if index.dtype.kind not in "iu":
            return index
        if index.name != _LINES and not index.equals(pd.RangeIndex(len(index))):
            raise DataError(
                f"the exposures have another index than the data; if it holds the ids, name it {shown(self._id_name)}, "
                "and if the rows are in the same order, use .reset_index(drop=True) on both tables"
            )
        return None

    def _by_place(self, part: Part) -> Match:
        rows, layout = self._rows, self._rows.layout
        expected = len(layout.kept) if layout.subject_of_row is None else len(layout.subject_of_row)
        by_id = "or give both an id column, and name it in id"
        if self._id_name is not None:
            by_id = f"or give them the column {shown(self._id_name)} to be matched by"
        if part.rows != expected:
            may_be_turned = part.exposures - expected in (0, 1)
            turned = "; if each row is an exposure, transpose them (--exposures-in-rows)" if may_be_turned else ""
            raise DataError(
                f"the exposures have {part.rows:,} rows, but the data were given with {expected:,}; "
                f"give them the same rows, {by_id}{turned}"
            )
        index, own = part.labels, layout.input_index
        is_labelled = index is not None and own is not None and not index.equals(own)
        if is_labelled and not (_may_be_in_order(index, own) or _may_be_in_order(own, index)):
            raise DataError(
                "the exposures have another index than the data, so their rows may be in another order; align them "
                f"with .reindex, pass .to_numpy() if the order is the same, {by_id}"
            )
        self._check_likely_ids(part)
        first = None if layout.subject_of_row is None else _first_rows(layout.subject_of_row)
        return Match(rows.aligned("exposures", expected), first)

    def _check_likely_ids(self, part: Part) -> None:
        layout = self._rows.layout
        for name, values in part.likely_ids.items():
            labels = pd.Index(as_pandas(values))
            if not labels.is_unique or labels.dtype.kind == "f":
                continue
            if self._id_name is None and (labels.dtype.kind not in "iu" or _is_named_like_ids(name)):
                message = (
                    f"the exposures were paired with the data by their order, though their column {shown(name)} looks "
                    "like ids; to match by it, give the data that column too, and name it in id. If the order is the "
                    "same, leave it out"
                )
                warn(Note("ids-not-matched", message), DataWarning)
            elif self._id_name is not None:
                theirs, own = labels.astype(str), layout.index.unique().astype(str)
                is_among = theirs.isin(own)
                if is_among.mean() > 0.5 and not np.array_equal(theirs[is_among], own[own.isin(theirs)]):
                    raise DataError(
                        f"column {shown(name)} of the exposures holds the subjects' ids, in another order than the "
                        f"data; rename it {shown(self._id_name)}, so that the rows are matched by it"
                    )

    def _by_id(self, ids: Any) -> Match:
        rows, layout = self._rows, self._rows.layout
        column = Table(None).column("id", as_pandas(ids), self._id_name)
        subjects = layout.index.unique()
        subject = match_ids(subjects, column, "the exposures")
        known = np.flatnonzero(subject >= 0)
        counts = np.bincount(subject[known], minlength=len(subjects))
        if counts.max() > 1 and layout.subject_of_row is None:
            raise DataError(
                f"subject(s) {listing(subjects[counts > 1], 5)} have more than one row of exposures; keep one of each"
            )
        if not counts.all():
            message = (
                f"{np.sum(counts == 0):,} of the {len(subjects):,} subjects have no row of exposures, and so are in no "
                f"test ({listing(subjects[counts == 0], 3)})"
            )
            warn(Note("subjects-without-exposures", message), DataWarning)
        if len(known) < len(subject):
            strangers = listing(column.take(subject < 0).values.categories, 3) or "blank"
            message = f"left out the exposures of {len(subject) - len(known):,} id(s) not in the analysis ({strangers})"
            warn(Note("unknown-ids", message), DataWarning)

        row, first = np.full(len(subjects), -1), np.arange(len(subject))
        first[known] = known[_first_rows(subject[known])]
        row[subject[known]] = first[known]
        return Match(row[subjects.get_indexer(layout.index)][rows.position], first if counts.max() > 1 else None)
