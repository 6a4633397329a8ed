"""Each subject's at-risk and event process, and the two things that are ever asked of them.

`sums` adds the processes up at each time. `project` is its transpose: it integrates functions of time
against each subject's process, which gives every influence in the package. With both working models
the process is H, the augmented one. With a censoring model alone it is Y / G, and with none it is Y.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from drcox import _core
from drcox._errors import DataError
from drcox._runtime import runtime
from drcox._types import Array
from drcox.data.rows import Rows, groups
from drcox.engine.blocks import Blocks, Part, Totals
from drcox.engine.calibration import EPSILON, Calibration, add_expected_failures, influence_on_epsilon
from drcox.engine.shift import Shift
from drcox.engine.timeline import Timeline
from drcox.working.curves import Curves, holding


@dataclass(frozen=True)
class Sums:
    """What one sweep finds: the sums, and what `project` and the diagnostics need beside them."""

    at_risk: Array
    """Slots × columns."""
    events: Array
    uncensored: Array
    """G just before each subject's own time, ahead of the floor."""
    inverse: Array
    """1 / G there, after the floor; for a failure under a shift, its exit drop."""
    calibration: Calibration | None


class Process:
    """The processes of all subjects.

    With propensities π, a subject counts towards every arm a that is open in its stratum, as
    S_a + 1{A = a} / π_a (H - S_a). That is its own process with load 1 / π, plus the predicted curve of
    each arm with load 1 - 1{A = a} / π_a.
    """

    def __init__(
        self,
        rows: Rows,
        failure: Curves | None = None,
        censoring: Curves | None = None,
        fold: Array | None = None,
        propensity: Array | None = None,
        calibrated: bool = False,
        shift: Shift | None = None,
    ) -> None:
        self.rows = rows
        self.failure = failure
        self.censoring = censoring
        self.fold = np.zeros(len(rows), np.uint8) if fold is None else fold
        self.propensity = propensity
        self.calibrated = calibrated and self.augmented
        self.shift = shift
        self.load = rows.weights if propensity is None else rows.weights / propensity

        # The knots are the steps of S, or failing that of G. With neither model there is nothing to sweep.
        stepping = failure or censoring
        members_by_fold = groups(self.fold) if stepping else []
        knots_by_fold = [stepping.source.steps(k) for k in range(len(members_by_fold))] if stepping else []
        self.timeline = Timeline(rows, knots_by_fold)
        parts = [part for k, members in enumerate(members_by_fold) for part in self._parts_of(k, members)]
        self.blocks = Blocks(rows, parts, failure, censoring, shift, self.timeline, knots_by_fold)

    @property
    def augmented(self) -> bool:
        return self.failure is not None

    @property
    def _counts_towards_every_arm(self) -> bool:
        return self.augmented and self.propensity is not None

    def held(self) -> AbstractContextManager[None]:
        """A block for several sweeps, within which predictions may be kept."""
        return holding(self.blocks.sources)

    def with_censoring(self, censoring: Curves) -> "Process":
        return Process(self.rows, self.failure, censoring, self.fold, self.propensity, self.calibrated, self.shift)

    def with_shift(self, shift: Shift) -> "Process":
        return Process(self.rows, self.failure, self.censoring, self.fold, self.propensity, self.calibrated, shift)

    def membership(self, arm: int) -> Array:
        """Each subject's total load in an arm."""
        rows = self.rows
        if self._counts_towards_every_arm:
            return np.asarray(rows.weights * rows.open_arms[rows.stratum, arm])
        return np.asarray(self.load * (rows.arm == arm))

    def _parts_of(self, fold: int, members: Array) -> Iterator[Part]:
        rows = self.rows
        if rows.stratum_count > 1:
            members = members[np.argsort(rows.stratum[members], kind="stable")]
        arm_of_member = rows.arm[members]
        for arm in range(rows.arm_count):
            own = members[arm_of_member == arm]
            yield Part(fold, arm, own, self.load[own], predicted=False)
            if self._counts_towards_every_arm:
                eligible = members[rows.open_arms[rows.stratum[members], arm]]
                load = rows.weights[eligible] - (rows.arm[eligible] == arm) * self.load[eligible]
                yield Part(fold, arm, eligible, load, predicted=True)

    def sums(self, loadings: Array | None = None) -> Sums:
        """Risk sets and events by slot: in a column an arm or, given subjects × columns `loadings`, in those."""
        rows = self.rows
        shape = (len(self.timeline), rows.arm_count if loadings is None else loadings.shape[1])
        swept = Totals(np.zeros(shape), np.ones(len(rows)), np.ones(len(rows)))
        shrunk = swept._replace(drops=np.zeros(shape), inverse=np.ones(len(rows))) if self.calibrated else None
        expected_failures = np.zeros(len(rows) if shrunk else 0)
        for batch in self.blocks.batches():
            _core.sweep_sums(runtime(), batch, loadings, 1.0, swept)
            if shrunk:
                _core.sweep_sums(runtime(), batch, loadings, 1 - EPSILON, shrunk)
                add_expected_failures(batch, expected_failures)
        self._check_weights(swept.inverse)

        failures = self._exit_drops(np.flatnonzero(rows.failed), swept.inverse, loadings, shape)
        if self.augmented:
            at_risk, events = self._augmented_sums(failures + swept.drops)
        else:
            exits = self._exit_drops(slice(None), swept.inverse, loadings, shape)
            at_risk, events = self.timeline.sum_from(swept.drops + exits), failures

        calibration = None
        if shrunk and self.failure:
            influence = influence_on_epsilon(rows, expected_failures, self.failure.source.episodes)
            change = swept.drops - shrunk.drops
            if self.shift is not None:
                # The exit drops then depend on the failure model too.
                change += self._exit_drops(np.flatnonzero(rows.failed), swept.inverse - shrunk.inverse, loadings, shape)
            at_risk_slope, event_slope = self._augmented_sums(change / EPSILON)
            calibration = Calibration(at_risk_slope, event_slope, influence)
        return Sums(at_risk, events, swept.uncensored, swept.inverse, calibration)

    def _check_weights(self, inverse: Array) -> None:
        if inverse.max() > 1e100:
            raise DataError(
                f"the censoring curve is 0 at time {self.rows.time[inverse.argmax()]:g} for a subject who is "
                "still observed, so its weight is infinite; use a positive censoring_floor or a smaller tau"
            )

    def _exit_drops(
        self, subjects: Array | slice, inverse: Array, loadings: Array | None, shape: tuple[int, int]
    ) -> Array:
        """Σ load / G(X-) over some subjects, by the slot of their exit."""
        slots, columns = shape
        slot = self.timeline.exit_slot[subjects]
        drop = self.load[subjects] * inverse[subjects]
        if loadings is None:
            return np.bincount(slot * columns + self.rows.arm[subjects], drop, slots * columns).reshape(shape)
        return np.column_stack([np.bincount(slot, drop * loading, slots) for loading in loadings[subjects].T])

    def _augmented_sums(self, drops: Array) -> tuple[Array, Array]:
        """H is what has yet to drop, and every drop but the final one is an event. `drops` becomes the events."""
        at_risk = self.timeline.sum_from(drops.copy())
        drops[self.timeline.final_slots] = 0.0
        return at_risk, drops

    def project(self, sums: Sums, arm: int, on_event: Array, on_risk: Array | None, out: Array) -> None:
        """Add Σ_t (event × `on_event` + at risk × `on_risk`) to `out`, for each subject's part in one arm.

        The tables are slots × columns, and zero at each stratum's final slot; `out` is subjects × columns.
        """
        rows = self.rows
        # To be at risk at t is to drop at or after t, so `on_risk` acts on a drop through its running sum.
        on_leaving = np.zeros_like(on_event) if on_risk is None else self.timeline.sum_to(np.array(on_risk, order="C"))
        on_failing = on_leaving + on_event

        # A drop at a knot is an event in H, and a change of weight in Y / G.
        on_knot = np.ascontiguousarray(on_failing if self.augmented else on_leaving)
        for batch in self.blocks.batches(arm):
            _core.sweep_project(runtime(), batch, on_knot, out)

        def add_exit_drops(chosen: Array, table: Array) -> None:
            (subjects,) = chosen.nonzero()
            drop = self.load[subjects] * sums.inverse[subjects]
            out[subjects] += drop[:, None] * table.take(self.timeline.exit_slot[subjects], axis=0)

        in_arm = rows.arm == arm
        add_exit_drops(in_arm & rows.failed, on_failing)
        if not self.augmented:
            add_exit_drops(in_arm & ~rows.failed, on_leaving)
        if sums.calibration is not None:
            slope = sums.calibration.slope(arm, on_event, on_risk)
            out[in_arm] += np.outer(sums.calibration.influence[in_arm], slope)
