"""The times at which sums are kept."""

import numpy as np

from drcox import _core
from drcox._memory import check_memory
from drcox._types import Array
from drcox.data import limits
from drcox.data.rows import Rows, distinct


def check_size_of_sums(rows: Rows, knots: int) -> None:
    terms = 0 if rows.linear_terms is None else len(rows.linear_terms)
    limits.check_sums(rows.stratum_count, knots + 2, rows.arm_count, terms)
    if terms:
        # Each row's moments are held twice, beside up to six tables with a slot for each failure.
        moments = (terms + 1) * (terms + 2) // 2
        cells = moments * (2 * len(rows) + 6 * len(distinct(rows.time[rows.failed])))
        check_memory(8 * cells, f"{terms} linear terms on {len(rows):,} rows", "use fewer terms or rows")


class Timeline:
    """One slot for each stratum and time at which a process can drop: its failures and every knot.

    Slots run through one stratum after another. Each stratum opens with a slot at -inf, for rows that
    leave before anything happens, and closes with one at +inf, for the final drop.
    """

    def __init__(self, rows: Rows, knots: list[Array]) -> None:
        self._strata = strata = rows.stratum_count
        ends = np.array([-np.inf, np.inf])
        shared = distinct(np.sort(np.concatenate([ends, *knots])))
        check_size_of_sums(rows, len(shared) - len(ends))
        self.times = distinct(np.sort(np.concatenate([shared, rows.time[rows.failed]]), kind="stable"))
        """The distinct times of all strata."""
        rank = self.times.searchsorted(rows.time, "right") - 1
        if strata == 1:
            self.rank, self.row_slot, self.starts = np.arange(len(self.times)), rank, np.zeros(1, np.int64)
        else:
            self._offsets = np.arange(strata)[:, None] * len(self.times)
            own = rows.stratum * len(self.times) + rank
            everywhere = (self._offsets + self.times.searchsorted(shared)).ravel()
            self._keys = distinct(np.sort(np.concatenate([everywhere, own[rows.failed]])))
            self.rank = self._keys % len(self.times)
            self.row_slot = self._keys.searchsorted(own, "right") - 1
            self.starts = np.flatnonzero(self.rank == 0)
        self.time = self.times[self.rank]
        self.failures = np.bincount(self.row_slot[rows.failed], minlength=len(self.rank))

    def __len__(self) -> int:
        return len(self.rank)

    @property
    def stratum(self) -> Array:
        return np.asarray(np.cumsum(self.rank == 0) - 1)

    def slots(self, knots: Array) -> Array:
        """The slots of `knots` and then of the final drop, as strata × steps."""
        rank = np.concatenate([self.times.searchsorted(knots), [len(self.times) - 1]])
        return rank[None] if self._strata == 1 else np.asarray(self._keys.searchsorted(self._offsets + rank))

    def accumulate(self, table: Array, from_end: bool = False) -> Array:
        """Running sums of a slots × columns table within each stratum, in place."""
        _core.accumulate(table, self.starts, from_end)
        return table

    def pool(self, values: Array) -> Array:
        """Values by slot, summed over strata at each of `times`."""
        return np.bincount(self.rank, values, len(self.times))

    def pool_at_risk(self, at_risk: Array) -> Array:
        """Risk sets by slot, summed over strata at each of `times`, which need not be slots of every stratum."""
        drops = at_risk - np.append(at_risk[1:], 0.0) * (self.rank < len(self.times) - 1)
        return np.asarray(np.cumsum(self.pool(drops)[::-1])[::-1])

    def spread(self, table: Array) -> Array:
        """The transpose of `pool_at_risk`: a table by time becomes one by slot."""
        if self._strata == 1:
            return table
        return np.asarray(np.diff(np.cumsum(table, axis=0)[self.rank], axis=0, prepend=0.0) * (self.rank > 0)[:, None])

    def last_slots(self, times: Array) -> Array:
        """Each stratum's last slot at or before each of `times`, as strata × times."""
        rank = self.times.searchsorted(times, "right") - 1
        return (
            rank[None] if self._strata == 1 else np.asarray(self._keys.searchsorted(self._offsets + rank, "right") - 1)
        )
