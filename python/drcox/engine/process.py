"""Each subject's at-risk and event process, and the two things that are ever asked of them.

`sums` adds the processes up at each time. `project` is its transpose: it integrates functions of time
against each subject's process, which gives every influence in the package. With both working models
the process is H, the augmented one. With a censoring model alone it is Y / G, and with none it is Y.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from drcox import _core
from drcox._errors import DataError
from drcox._runtime import runtime
from drcox._types import Array
from drcox.data.rows import Rows, groups
from drcox.engine.calibration import Calibration
from drcox.engine.curves import Curves
from drcox.engine.timeline import Timeline

_TILE_CELLS = 1 << 20


class _Block(NamedTuple):
    """Rows of one fold that count towards one arm."""

    fold: int
    arm: int
    rows: Array
    load: Array
    cells: int
    predicted: bool
    """Whether the process is just the predicted curve S(· | arm, Z), as in the propensity correction."""


class Process:
    """The processes of all rows.

    With propensities π, a subject counts towards every arm a that is open in its stratum, as
    S_a + 1{A = a} / π_a (H - S_a). That is
    its own process with load 1 / π, plus the predicted curve of each arm with load 1 - 1{A = a} / π_a.
    """

    def __init__(
        self,
        rows: Rows,
        failure: Curves | None = None,
        censoring: Curves | None = None,
        fold: Array | None = None,
        propensity: Array | None = None,
        calibrated: bool = False,
    ) -> None:
        self.rows, self.failure, self.censoring, self.propensity = rows, failure, censoring, propensity
        self.calibrated = calibrated and failure is not None
        self._calibration: Calibration | None = None
        self.fold = np.zeros(len(rows), np.uint8) if fold is None else fold
        self.load = rows.weights if propensity is None else rows.weights / propensity
        self.uncensored = np.ones(len(rows))
        """G just before each row's time, ahead of the floor. The first pass fills it in."""
        self.inverse = np.ones(len(rows))
        """1 / G there, after the floor."""

        driver = failure or censoring
        folds = range(int(self.fold.max()) + 1) if driver else range(0)
        self._knots = [driver.source.steps(k) for k in folds] if driver else []
        self.timeline = Timeline(rows, self._knots)
        self._slots = [self.timeline.slots(knots) for knots in self._knots]
        self._blocks = list(self._cut_blocks()) if driver else []

    @property
    def augmented(self) -> bool:
        return self.failure is not None

    def membership(self, arm: int) -> Array:
        """Each row's total load in an arm."""
        rows = self.rows
        if self.augmented and self.propensity is not None:
            return np.asarray(rows.weights * rows.open_arms[rows.stratum, arm])
        return np.asarray(self.load * (rows.arm == arm))

    def _cut_blocks(self) -> Iterator[_Block]:
        rows = self.rows
        for fold, members in enumerate(groups(self.fold, len(self._knots))):
            if rows.stratum_count > 1:
                members = members[np.argsort(rows.stratum[members], kind="stable")]
            width = max(curves.source.width(fold) for curves in (self.failure, self.censoring) if curves)
            length, arms = max(64, _TILE_CELLS // max(width, 1) // 32 * 32), rows.arm[members]
            for arm in range(rows.arm_count):
                own = members[arms == arm]
                parts = [(own, self.load[own], False)]
                if self.augmented and self.propensity is not None:
                    eligible = members[rows.open_arms[rows.stratum[members], arm]]
                    received = rows.arm[eligible] == arm
                    parts.append((eligible, rows.weights[eligible] - received * self.load[eligible], True))
                for chosen, load, predicted in parts:
                    for start in range(0, len(chosen), length):
                        part = slice(start, start + length)
                        yield _Block(fold, arm, chosen[part], load[part], width * len(load[part]), predicted)

    def _passes(self, arm: int | None = None) -> Iterator[Any]:
        """The blocks with their curves, in batches for the sweep that each hold about one tile of predictions."""
        rows, batch, cells = self.rows, [], 0
        for curves in (self.failure, self.censoring):
            if curves:
                curves.source.prepare()

        def supplied(curves: Curves | None, block: _Block, as_arm: int | None = None) -> Any:
            return curves and (
                curves.source.tile(block.fold, block.rows, as_arm),
                curves.floor,
                curves.source.steps(block.fold),
            )

        for block in self._blocks:
            if arm is None or arm == block.arm:
                failure = supplied(self.failure, block, block.arm if block.predicted else None)
                censoring = None if block.predicted else supplied(self.censoring, block)
                batch.append(
                    (failure, censoring, block.predicted, block.arm, block.rows, block.load, self._slots[block.fold])
                )
                cells += block.cells + 16 * len(block.rows)
            if batch and (cells >= _TILE_CELLS or block is self._blocks[-1]):
                yield (rows.time, rows.failed, rows.stratum), batch
                batch, cells = [], 0

    def sums(self, loadings: Array | None = None) -> tuple[Array, Array]:
        """Risk-set and event sums as slots × arms or, given rows × channels `loadings`, slots × channels."""
        rows, count = self.rows, len(self.timeline)
        channels = rows.arm_count if loadings is None else loadings.shape[1]
        drops, weights = np.zeros((count, channels)), (self.uncensored, self.inverse)
        calibration = self._calibration = Calibration(rows, count) if self.calibrated else None
        for batch in self._passes():
            _core.sweep_sums(runtime(), batch, loadings, 1.0, drops, weights)
            if calibration:
                calibration.sweep(batch, weights)
        if self.inverse.max() > 1e100:
            raise DataError(
                f"the censoring curve is 0 at time {rows.time[self.inverse.argmax()]:g} for a subject who is "
                "still observed, so its weight is infinite; use a positive censoring_floor or a smaller tau"
            )

        def exits(chosen: Any) -> Array:
            slot, size = self.timeline.row_slot[chosen], self.load[chosen] * self.inverse[chosen]
            if loadings is None:
                return np.bincount(slot * channels + rows.arm[chosen], size, count * channels).reshape(count, channels)
            return np.column_stack([np.bincount(slot, size * column, count) for column in loadings[chosen].T])

        events = exits(np.flatnonzero(rows.failed))
        if not self.augmented:
            return self.timeline.accumulate(drops + exits(slice(None)), from_end=True), events
        if calibration:
            calibration.finish(drops, self._from_drops)
        return self._from_drops(events + drops)

    def _from_drops(self, drops: Array) -> tuple[Array, Array]:
        """Augmented risk sets and events: every drop is an event, except the final one."""
        at_risk = self.timeline.accumulate(drops.copy(), from_end=True)
        drops[self.timeline.starts - 1] = 0.0
        return at_risk, drops

    def project(self, arm: int, on_event: Array, on_risk: Array | None, out: Array) -> Array:
        """Add Σ_t (event × `on_event` + at risk × `on_risk`) to `out`, for each row's part in one arm.

        The tables are slots × channels, and zero at each stratum's last slot; `out` is rows × channels.
        Being at risk at t is dropping at or after t, so `on_risk` acts on a drop through its running sum.
        """
        rows = self.rows
        on_exit = np.zeros_like(on_event) if on_risk is None else self.timeline.accumulate(np.array(on_risk, order="C"))
        on_failure = on_exit + on_event
        on_knot = on_failure if self.augmented else on_exit
        for batch in self._passes(arm):
            _core.sweep_project(runtime(), batch, np.ascontiguousarray(on_knot), out)
        for failed, values in [(True, on_failure)] + ([] if self.augmented else [(False, on_exit)]):
            own = np.flatnonzero((rows.arm == arm) & (rows.failed == failed))
            out[own] += (self.load[own] * self.inverse[own])[:, None] * values.take(self.timeline.row_slot[own], axis=0)
        if self._calibration:
            self._calibration.add(arm, on_event, on_risk, out)
        return out
