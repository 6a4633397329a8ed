"""Who each row belongs to."""

from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox._labels import folded
from drcox._options import listing, shown
from drcox._types import Array
from drcox.data.tables.columns import Column


@dataclass(frozen=True)
class Subjects:
    ids: pd.Index
    """In the order in which they first occur."""
    of_row: Array

    @classmethod
    def of(cls, column: Column) -> "Subjects":
        column.refuse(column.missing(), "is missing", "give every row its subject")
        of_row, levels = pd.factorize(column.values.codes)
        ids = pd.Index(column.values.categories[levels].tolist(), name=column.name, tupleize_cols=False)
        return cls(ids, np.asarray(of_row, np.int64))

    def __len__(self) -> int:
        return len(self.ids)

    def naming(self, column: Column) -> Column:
        """The column, with errors that name the subject instead of the row."""
        return replace(column, index=self.ids[self.of_row], noun="subject")

    def refuse_repeats(self, way_out: str) -> None:
        repeated = np.bincount(self.of_row) > 1
        if repeated.any():
            raise DataError(f"subject(s) {listing(self.ids[repeated], 5)} have more than one row; {way_out}")


def _loosely(label: Any) -> str:
    """An id without its letter case and leading zeros."""
    return folded(label).removesuffix(".0").lstrip("0")


def match_ids(ids: pd.Index, column: Column, table: str) -> Array:
    """For each row of another table, its place in `ids`, or -1. Ids match if they read the same, as 7 and "7" do."""
    place = dict(zip(map(str, ids.tolist()), range(len(ids)), strict=True))
    levels = column.values.categories
    found = np.fromiter(map(place.get, map(str, levels.tolist()), repeat(-1)), np.int64, len(levels))
    way_out = f"write the ids the same way in both tables, and read files with text=[{shown(column.name)}]"
    if (found < 0).any():
        unclaimed = np.setdiff1d(np.arange(len(ids)), found)
        lookalikes = {_loosely(label): label for label in ids[unclaimed]}
        for label in levels[found < 0]:
            if (other := lookalikes.get(_loosely(label))) is not None:
                raise DataError(f"subject {shown(label)} of {table} does not match subject {shown(other)}; {way_out}")
    if not (found >= 0).any():
        raise DataError(
            f"no subject of {table} ({listing(levels, 3)}) is among those of the data ({listing(ids, 3)}); "
            f"check the id columns, and {way_out}"
        )
    return np.asarray(np.append(found, -1)[column.values.codes])
