"""The times at which sums are kept."""

import numpy as np

from drcox import _core
from drcox import _limits as limits
from drcox._memory import check_memory
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import distinct
from drcox.working.chances import Chances

_ENDS = np.array([-np.inf, np.inf])


def check_size_of_sums(rows: Rows, knots: int) -> None:
    terms = 0 if rows.linear_terms is None else len(rows.linear_terms)
    limits.check_sums(rows.stratum_count, knots + len(_ENDS), rows.arm_count * rows.cause_count, terms)
    if terms:
        # Each row's moments are held twice, beside up to six tables with a slot for each failure.
        moments = (terms + 1) * (terms + 2) // 2
        cells = moments * (2 * len(rows) + 6 * len(distinct(rows.time[rows.failed])))
        check_memory(8 * cells, f"{terms} linear terms on {len(rows):,} rows", "use fewer terms or rows")


class Timeline:
    """One slot for each stratum and time at which a process can drop: its exits and entries, and every knot.

    Slots run through one stratum after another. Each stratum opens with a slot at -inf, for rows that
    leave before anything happens, and closes with one at +inf, for the final drop.
    """

    times: Array
    """The distinct times of all strata."""
    rank: Array
    """By slot: its place in `times`."""
    time: Array
    """By slot."""
    failures: Array
    """By slot: the number of observed events of interest."""
    exit_slot: Array
    """By subject: the last slot of its stratum at or before its time."""
    entry_slot: Array | None
    """By subject, with delayed entry: the slot of its entry, or its stratum's first if that is 0."""
    jump_slot: Array
    """Likewise by moment of a subject's own at which its process jumps."""
    first_slots: Array
    """By stratum."""

    def __init__(
        self, rows: Rows, knots_by_fold: list[Array], drops_when_censored: bool, jumps: Chances | None
    ) -> None:
        self._stratified = rows.stratum_count > 1
        in_every_stratum = distinct(np.sort(np.concatenate([_ENDS, *knots_by_fold])))
        check_size_of_sums(rows, len(in_every_stratum) - len(_ENDS))
        entry = np.empty(0) if rows.entry is None else np.where(rows.entry > 0, rows.entry, -np.inf)
        self.times = distinct(np.sort(np.concatenate([in_every_stratum, rows.time[rows.failed], entry]), kind="stable"))
        exit_rank = self.times.searchsorted(rows.time, "right") - 1
        entry_slot = self.times.searchsorted(entry)
        jumper, jump_time = (np.empty(0, np.int64), np.empty(0)) if jumps is None else (jumps.subject, jumps.time)
        self.jump_slot = self.times.searchsorted(jump_time, "right") - 1
        if self._stratified:
            # A slot's key, stratum × times + rank, ascends with the slot.
            self._stratum_keys = np.arange(rows.stratum_count, dtype=np.int64)[:, None] * len(self.times)
            shared_keys = (self._stratum_keys + self.times.searchsorted(in_every_stratum)).ravel()
            exit_keys = rows.stratum * len(self.times) + exit_rank
            entry_keys = rows.stratum[: len(entry)] * len(self.times) + entry_slot
            # Pooled risk sets must hold a censored row through the other strata's failures up to its time.
            drop_keys = exit_keys if drops_when_censored else exit_keys[rows.failed]
            jump_keys = rows.stratum[jumper] * len(self.times) + self.jump_slot
            self._keys = distinct(np.sort(np.concatenate([shared_keys, drop_keys, entry_keys, jump_keys])))
            self.jump_slot = self._keys.searchsorted(jump_keys)
            entry_slot = self._keys.searchsorted(entry_keys)
            self.rank = self._keys % len(self.times)
            self.exit_slot = self._keys.searchsorted(exit_keys, "right") - 1
            self.first_slots = np.flatnonzero(self.rank == 0)
        else:
            self.rank = np.arange(len(self.times))
            self.exit_slot = exit_rank
            self.first_slots = np.zeros(1, np.int64)
        self.time = self.times[self.rank]
        self.entry_slot = None if rows.entry is None else entry_slot
        self.failures = np.bincount(self.exit_slot[rows.has_event], minlength=len(self.rank))

    def __len__(self) -> int:
        return len(self.rank)

    @property
    def stratum(self) -> Array:
        """By slot."""
        return np.asarray(np.cumsum(self.rank == 0) - 1)

    @property
    def final_slots(self) -> Array:
        """The slots at +inf. Each comes just before the next stratum's first, and the last wraps round."""
        return np.asarray(self.first_slots - 1)

    def _slots_at(self, ranks: Array) -> Array:
        """Each stratum's last slot at or before each rank, as strata × ranks."""
        if not self._stratified:
            return ranks[None]
        return np.asarray(self._keys.searchsorted(self._stratum_keys + ranks, "right") - 1)

    def slots(self, knots: Array) -> Array:
        """The slots of `knots` and then of the final drop, as strata × steps."""
        return self._slots_at(np.concatenate([self.times.searchsorted(knots), [len(self.times) - 1]]))

    def slots_by_cause(self, steps_by_cause: list[Array]) -> Array:
        """Likewise for one cause's steps after another, in a table that has the slots once for each cause."""
        by_cause = [self.slots(steps) + cause * len(self) for cause, steps in enumerate(steps_by_cause)]
        return np.hstack([*(slots[:, :-1] for slots in by_cause), by_cause[0][:, -1:]])

    def last_slots(self, times: Array) -> Array:
        """Each stratum's last slot at or before each of `times`, as strata × times."""
        return self._slots_at(self.times.searchsorted(times, "right") - 1)

    def sum_to(self, table: Array) -> Array:
        """Turns a slots × columns table, in place, into its sums up to each slot of a stratum."""
        _core.accumulate(table, self.first_slots, False)
        return table

    def sum_from(self, table: Array) -> Array:
        """Likewise, into its sums from each slot on."""
        _core.accumulate(table, self.first_slots, True)
        return table

    def sum_before(self, table: Array) -> Array:
        """A new table of the sums over each stratum's earlier slots."""
        earlier = np.roll(table, 1, axis=0)
        earlier[self.first_slots] = 0.0
        return self.sum_to(np.ascontiguousarray(earlier))

    def sum_after(self, table: Array) -> Array:
        later = np.roll(table, -1, axis=0)
        later[self.final_slots] = 0.0
        return self.sum_from(np.ascontiguousarray(later))

    def pool(self, values: Array) -> Array:
        """Values by slot, summed over strata at each of `times`."""
        return np.bincount(self.rank, values, len(self.times))

    def pool_at_risk(self, at_risk: Array) -> Array:
        """Risk sets by slot, summed over strata at each of `times`, which need not be slots of every stratum."""
        is_final = self.rank == len(self.times) - 1
        at_next_slot = np.where(is_final, 0.0, np.append(at_risk[1:], 0.0))
        drops = self.pool(at_risk - at_next_slot)
        return np.asarray(np.cumsum(drops[::-1])[::-1])

    def spread(self, table: Array) -> Array:
        """The transpose of `pool_at_risk`: each slot gets the sum of `table` over the times since the slot before."""
        if not self._stratified:
            return table
        running = np.cumsum(table, axis=0)[self.rank]
        return np.asarray(np.diff(running, axis=0, prepend=0.0) * (self.rank > 0)[:, None])
