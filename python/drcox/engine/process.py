"""Each subject's at-risk and event process, and the two things that are ever asked of them.

`sums` adds the processes up at each time. `project` is its transpose: it integrates functions of time
against each subject's process, which gives every influence in the package. With both working models
the process is H, the augmented one. With a censoring model alone it is Y / G, and with none it is Y.
A late entry is a drop of -1, which cancels the subject's part in every earlier risk set. The process is then
also multiplied by the censoring source's weight W, if it has one.
"""

import copy
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from drcox import _core
from drcox._errors import DataError
from drcox._runtime import runtime
from drcox._tiles import TILE_CELLS
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.engine.batch import HazardScale, Totals
from drcox.engine.blocks import Blocks, Part
from drcox.engine.calibration import EPSILON, Calibration, add_expected_failures, influence_on_epsilon
from drcox.engine.shift import Shift
from drcox.engine.subdistribution import Lingering, Subdistribution
from drcox.engine.timeline import Timeline
from drcox.working.curves import Curves, Floor, Source, Target


@dataclass(frozen=True)
class Sums:
    """What one sweep finds: the sums, and what `project` and the diagnostics need beside them."""

    at_risk: Array
    """The equation's risk sets, as slots × columns."""
    event_free: Array
    """Likewise those at risk of every cause. They differ only for a subdistribution hazard."""
    failures: Array
    """Causes × slots × columns."""
    uncensored: Array
    """G just before each subject's own time, ahead of the floor."""
    inverse: Array
    """1 / G there, after the floor; for a failure under a shift, its exit drop."""
    calibrations: list[Calibration]
    """By cause, if the variance is calibrated."""

    @property
    def events(self) -> Array:
        return np.asarray(self.failures[0])

    def with_arms_of(self, other: "Sums", is_taken: Array, arm: Array) -> "Sums":
        """These, with another sweep's columns for the arms in the mask `is_taken`. `arm` is by subject."""
        calibrations = [
            Calibration(
                at_risk_slope=np.where(is_taken, new.at_risk_slope, old.at_risk_slope),
                failure_slope=np.where(is_taken, new.failure_slope, old.failure_slope),
                influence=old.influence,
            )
            for old, new in zip(self.calibrations, other.calibrations, strict=True)
        ]
        return Sums(
            at_risk=np.where(is_taken, other.at_risk, self.at_risk),
            event_free=np.where(is_taken, other.event_free, self.event_free),
            failures=np.where(is_taken, other.failures, self.failures),
            uncensored=self.uncensored,
            inverse=np.where(is_taken[arm], other.inverse, self.inverse),
            calibrations=calibrations,
        )


class Integrand(NamedTuple):
    """Functions of time for one arm's part of the processes, as slots × columns. They are 0 at the final slots."""

    arm: int
    on_failure: Array
    """A table for each cause."""
    on_risk: Array | None
    """For being free of every cause."""


def side_by_side(integrands: Sequence[Integrand]) -> Integrand:
    """One arm's, with the columns of one after those of another."""
    on_failure = np.concatenate([each.on_failure for each in integrands], axis=2)
    on_risk = [np.zeros(each.on_failure.shape[1:]) if each.on_risk is None else each.on_risk for each in integrands]
    return Integrand(integrands[0].arm, on_failure, np.hstack(on_risk))


def _knots_by_fold(sources: list[Source], fold: Array) -> list[Array]:
    """The steps of any of the sources. If they all span the folds, one array serves every fold."""
    if not sources:
        return []
    count = 1 if all(source.spans_folds for source in sources) else int(fold.max()) + 1
    return [reduce(np.union1d, [source.steps(k) for source in sources]) for k in range(count)]


class Process:
    """The processes of all subjects.

    With propensities π, a subject counts towards every arm a that is open in its stratum, as
    S_a + 1{A = a} / π_a (H - S_a). That is its own process with load 1 / π, plus the predicted curve of
    each arm with load 1 - 1{A = a} / π_a. For the population of one arm b, π_a / π_b stands in the place of π_a,
    and 1{A = b} in the place of that 1.
    """

    def __init__(
        self,
        rows: Rows,
        failure: Curves | None = None,
        censoring: Curves | None = None,
        fold: Array | None = None,
        target: Target | None = None,
        calibrated: bool = False,
        competing: Sequence[Curves] = (),
        subdistribution: Subdistribution | None = None,
    ) -> None:
        """`competing` are the failure models of the other causes."""
        self.rows = rows
        self.failure = failure
        self.censoring = censoring
        self.fold = np.zeros(len(rows), np.uint16) if fold is None else fold
        self.target = target
        self.calibrated = calibrated and self.augmented
        self.shift: Shift | None = None
        self.competing = competing
        self.subdistribution = subdistribution
        self.load = rows.weights if target is None else rows.weights / target.propensity
        self.population = rows.weights if target is None else rows.weights * target.is_member
        """Each subject's weight among those whom the estimate is about."""

        # The knots are the steps of S, or failing that of G. With neither model there is nothing to sweep.
        failures = [] if failure is None else [failure, *competing]
        if failures and censoring is not None and censoring.source.weight is not None:
            failures.append(Curves(censoring.source.weight, Floor()))
        self._drop_tables = max(1, len(failures))
        stepping = [curves.source for curves in failures or filter(None, [censoring])]
        knots_by_fold = _knots_by_fold(stepping, self.fold)
        jumps = None if self.augmented or censoring is None else censoring.source.chances
        self.timeline = Timeline(rows, knots_by_fold, drops_when_censored=not self.augmented, jumps=jumps)
        parts = self._parts() if stepping else ()
        self.blocks = Blocks(rows, self.fold, parts, failures, censoring, self.timeline, knots_by_fold)
        self.lingering = None if subdistribution is None else Lingering(rows, self.timeline, subdistribution)

    @property
    def augmented(self) -> bool:
        return self.failure is not None

    @property
    def _counts_towards_every_arm(self) -> bool:
        return self.augmented and self.target is not None

    def held(self, for_many_sweeps: bool = False) -> AbstractContextManager[None]:
        """A block for several sweeps, within which predictions may be kept."""
        return self.blocks.held(for_many_sweeps)

    def with_censoring(self, censoring: Curves) -> "Process":
        kept = (self.fold, self.target, self.calibrated, self.competing, self.subdistribution)
        process = Process(self.rows, self.failure, censoring, *kept)
        return process if self.shift is None else process.with_shift(self.shift)

    def with_shift(self, shift: Shift) -> "Process":
        shifted = copy.copy(self)
        shifted.shift, shifted.blocks = shift, self.blocks.with_shift(shift)
        return shifted

    def membership(self, arm: int) -> Array:
        """Each subject's total load in an arm."""
        rows = self.rows
        if self._counts_towards_every_arm:
            return np.asarray(self.population * rows.open_arms[rows.stratum, arm])
        return np.asarray(self.load * (rows.arm == arm))

    def _parts(self) -> Iterator[Part]:
        rows = self.rows
        in_order = np.lexsort((rows.stratum, self.fold)) if rows.stratum_count > 1 else self.fold.argsort(kind="stable")
        arms = rows.arm[in_order]
        for arm in range(rows.arm_count):
            own = in_order[arms == arm]
            yield Part(arm, own, self.load[own], predicted=False)
            if self._counts_towards_every_arm:
                eligible = in_order[rows.open_arms[rows.stratum[in_order], arm]]
                load = self.population[eligible] - (rows.arm[eligible] == arm) * self.load[eligible]
                yield Part(arm, eligible[load != 0], load[load != 0], predicted=True)

    def sums(self, loadings: Array | None = None, arm: int | None = None) -> Sums:
        """Risk sets and events by slot: in a column an arm or, given subjects × columns `loadings`, in those.

        With `arm`, only that arm is swept, and the loadings are its alone.
        """
        rows = self.rows
        shape = (self._drop_tables, len(self.timeline), rows.arm_count if loadings is None else loadings.shape[1])

        def no_totals() -> Totals:
            return Totals(np.zeros((shape[0] * shape[1], shape[2])), np.ones(len(rows)), np.ones(len(rows)))

        swept = no_totals()
        shrunk_by_cause = [no_totals() for _ in range(rows.cause_count if self.calibrated else 0)]
        expected_failures = np.zeros((len(shrunk_by_cause), len(rows)))
        for batch in self.blocks.batches(None if arm is None else [arm]):
            _core.sweep_sums(runtime(), batch, loadings, HazardScale(), swept)
            for cause, shrunk in enumerate(shrunk_by_cause):
                _core.sweep_sums(runtime(), batch, loadings, HazardScale(cause, 1 - EPSILON), shrunk)
            if self.calibrated:
                add_expected_failures(rows, batch, expected_failures)
        self._check_weights(swept.inverse)

        of_arm = loadings if loadings is None or arm is None else loadings * (rows.arm == arm)[:, None]
        failures = self._observed_failures(swept.inverse, of_arm)
        if self.augmented:
            drops = swept.drops.reshape(shape).copy()
            drops[: rows.cause_count] += failures
            event_free, failures = self._augmented_sums(drops)
        else:
            exits = self._by_slot(slice(None), self.timeline.exit_slot, swept.inverse, of_arm)
            event_free = self.timeline.sum_from(swept.drops + exits)
        if (entry_slot := self.timeline.entry_slot) is not None:
            event_free -= self.timeline.sum_from(self._entries(entry_slot, loadings, arm or 0))
        at_risk = event_free
        if self.lingering is not None:
            at_risk = event_free + self.lingering.at_risk(failures[1:].sum(axis=0))

        calibrations = []
        for cause, shrunk in enumerate(shrunk_by_cause):
            assert self.failure is not None
            influence = influence_on_epsilon(rows, cause, expected_failures[cause], self.failure.source.episodes)
            change = (swept.drops - shrunk.drops).reshape(shape)
            if self.shift is not None:
                # The exit drops then depend on the failure model too.
                change += self._observed_failures(swept.inverse - shrunk.inverse, of_arm)
            calibrations.append(Calibration(*self._augmented_sums(change / EPSILON), influence))
        return Sums(at_risk, event_free, failures, swept.uncensored, swept.inverse, calibrations)

    def _check_weights(self, inverse: Array) -> None:
        if inverse.max() > 1e100:
            raise DataError(
                f"the censoring curve is 0 at time {self.rows.time[inverse.argmax()]:g} for a subject who is "
                "still observed, so its weight is infinite; use a positive censoring_floor or a smaller tau"
            )

    def _by_slot(self, subjects: Array | slice, slot: Array, drop: Array, loadings: Array | None) -> Array:
        """Σ load × drop over some subjects, as slots × columns. `slot` and `drop` are given for all subjects."""
        slots, arms = len(self.timeline), self.rows.arm_count
        slot, drop = slot[subjects], self.load[subjects] * drop[subjects]
        if loadings is None:
            return np.bincount(slot * arms + self.rows.arm[subjects], drop, slots * arms).reshape(slots, arms)
        return np.column_stack([np.bincount(slot, drop * loading, slots) for loading in loadings[subjects].T])

    def _entries(self, entry_slot: Array, loadings: Array | None, arm: int) -> Array:
        """Σ load over those who enter in each slot."""
        loads = (
            map(self.membership, range(self.rows.arm_count)) if loadings is None else self.membership(arm) * loadings.T
        )
        return np.column_stack([np.bincount(entry_slot, load, len(self.timeline)) for load in loads])

    def _observed_failures(self, inverse: Array, loadings: Array | None) -> Array:
        """Σ load / G(X-), as causes × slots × columns."""
        by_cause = [np.flatnonzero(self.rows.failed_of(cause)) for cause in range(self.rows.cause_count)]
        return np.array([self._by_slot(own, self.timeline.exit_slot, inverse, loadings) for own in by_cause], float)

    def _augmented_sums(self, drops: Array) -> tuple[Array, Array]:
        """H is what has yet to drop. The failures are the drops but the final one and those of a weight."""
        event_free = self.timeline.sum_from(drops.sum(axis=0))
        drops[0, self.timeline.final_slots] = 0.0
        return event_free, drops[: self.rows.cause_count]

    def integrand(self, arm: int, on_event: Array, on_risk: Array | None) -> Integrand:
        """From functions that multiply the equation's events and risk sets."""
        on_failure = on_event[None]
        if competing := self.rows.cause_count - 1:
            on_competing = np.zeros_like(on_event)
            if self.lingering is not None and on_risk is not None:
                on_competing = self.lingering.per_failure(on_risk)
            on_failure = np.array([on_event, *[on_competing] * competing])
        return Integrand(arm, on_failure, on_risk)

    def project(self, sums: Sums, integrands: Iterable[Integrand], out: Array) -> None:
        """Add Σ_t (failure × `on_failure` + at risk × `on_risk`) of each subject to `out`, as subjects × columns.

        Each integrand is of another arm. One sweep takes as many as fit in a tile.
        """
        on_knots: dict[int, Array] = {}
        with self.held():
            for integrand in integrands:
                on_knots[integrand.arm] = on_knot = self._project_outside_the_sweep(sums, integrand, out)
                if len(on_knots) * on_knot.size >= TILE_CELLS:
                    self._sweep_against(on_knots, out)
                    on_knots = {}
            self._sweep_against(on_knots, out)

    def _sweep_against(self, on_knots: dict[int, Array], out: Array) -> None:
        for batch in self.blocks.batches(on_knots):
            _core.sweep_project(runtime(), batch, on_knots, out)

    def _project_outside_the_sweep(self, sums: Sums, integrand: Integrand, out: Array) -> Array:
        """Add the terms of exits, entries and calibration, and return what each drop at a knot is multiplied by."""
        rows, timeline = self.rows, self.timeline
        arm, on_failure, on_risk = integrand
        # To be at risk at t is to drop at or after t, so `on_risk` acts on a drop through its running sum.
        on_leaving = np.zeros(on_failure.shape[1:]) if on_risk is None else timeline.sum_to(on_risk.copy())
        on_failing = np.add(on_leaving, on_failure, order="C")

        in_arm, exit_drop = rows.arm == arm, self.load * sums.inverse
        for cause, table in enumerate(on_failing):
            _core.project_exits(in_arm & rows.failed_of(cause), exit_drop, timeline.exit_slot, table, out)
        if not self.augmented:
            _core.project_exits(in_arm & ~rows.failed, exit_drop, timeline.exit_slot, on_leaving, out)
        if timeline.entry_slot is not None:
            out -= self.membership(arm)[:, None] * on_leaving[timeline.entry_slot]
        for calibration in sums.calibrations:
            calibration.add_to(out, in_arm, calibration.slope(arm, on_failure, on_risk))

        # A drop at a knot is a failure in H, and a change of weight in Y / G.
        if not self.augmented:
            return on_leaving
        has_weight = self._drop_tables > len(on_failing)
        return np.vstack([*on_failing, on_leaving]) if has_weight else on_failing.reshape(-1, on_leaving.shape[1])
