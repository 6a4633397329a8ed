"""The equation for a categorical treatment."""

from collections.abc import Iterator

import numpy as np

from drcox import _core
from drcox._runtime import runtime
from drcox._types import Array
from drcox.engine.equation import Equation, RiskSums, Root
from drcox.engine.process import Process, Sums


def _centred(table: Array, arm: int) -> Array:
    """⟨table⟩ of `ResidualTables`, for the x of one arm: an indicator of it, or 0 for the reference."""
    centred = -table[:, 1:]
    if arm > 0:
        centred[:, arm - 1] += table[:, 0]
    return centred


class ArmEquation(Equation):
    """One sweep gives sums by arm, and those serve every β.

    An arm whose augmented risk set is negative is left out at that time. With two arms that gives
    the time weight zero; with more, the other arms are still compared there. So too is an arm
    once a cut-off of its own has ended its follow-up, since only the failure model would speak for it.
    """

    usable: Array
    """Slots × arms: whether the arm's risk set is positive."""

    def __init__(self, process: Process, ties: str, sums: Sums | None = None, failures: Array | None = None) -> None:
        """`sums` may be known already. A subgroup has its own, and its own `failures`."""
        super().__init__(process, ties, failures)
        self.sums = sums = sums or process.sums()
        self.center = np.zeros(process.rows.arm_count - 1)
        self.scale = np.ones(process.rows.arm_count - 1)

        least_at_risk = np.minimum(sums.at_risk, self._after_ties(sums))
        if process.censoring is not None and (until := process.censoring.source.followed_until) is not None:
            least_at_risk[process.timeline.time[:, None] > until] = 0.0
        tolerance = self._tolerance(sums.at_risk)
        self.usable = least_at_risk > tolerance
        self.negative = np.zeros(len(least_at_risk), bool)
        self.negative[np.flatnonzero(least_at_risk < -tolerance) // process.rows.arm_count] = True
        self._risk_sums = RiskSums(sums.at_risk * self.usable, sums.events * self.usable, None, self._efron_steps)

    def risk_sums(self, beta: Array) -> RiskSums:
        return self._risk_sums

    def solve(self, weights: Array) -> Root:
        with self._explaining_failure():
            return Root(np.array(_core.solve(runtime(), self._risk_sums, np.zeros(len(self.scale)), weights)), self)

    def tables_by_arm(self, beta: Array, weights: Array) -> Iterator[tuple[Array, Array]]:
        """What ψ gains for an event and for being at risk, as slots × (weightings × terms)."""
        mean, spared, hazard = self.residual_tables(beta)
        for arm, hazard_ratio in enumerate(np.exp([0.0, *beta])):
            per_event = _centred(mean, arm) + hazard_ratio * _centred(spared, arm)
            per_at_risk = -hazard_ratio * _centred(hazard, arm)
            arm_weights = (weights * self.usable[:, arm, None])[:, :, None]
            on_event = (arm_weights * per_event[:, None]).reshape(len(weights), -1)
            on_risk = (arm_weights * per_at_risk[:, None]).reshape(len(weights), -1)
            yield on_event, on_risk

    def residuals(self, beta: Array, weights: Array) -> Array:
        weightings = weights.shape[1]
        psi = np.zeros((len(self.process.rows), weightings * len(beta)))
        with self.process.held():
            for arm, (on_event, on_risk) in enumerate(self.tables_by_arm(beta, weights)):
                self.process.project(self.sums, arm, on_event, on_risk, psi)
        return psi.reshape(-1, weightings, len(beta))
