"""The equation for a categorical treatment."""

from collections.abc import Iterator

import numpy as np

from drcox import _core
from drcox._runtime import runtime
from drcox._types import Array
from drcox.engine.equation import Equation, RiskSums, Root
from drcox.engine.process import Integrand, Process, Sums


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

    def __init__(
        self,
        process: Process,
        ties: str,
        sums: Sums | None = None,
        failures: Array | None = None,
        arms: list[int] | None = None,
    ) -> None:
        """`sums` may be known already. A subgroup has its own, its own `failures`, and perhaps fewer `arms`."""
        super().__init__(process, ties, failures)
        self.sums = sums = sums or process.sums()
        self.arms = arms or list(range(process.rows.arm_count))
        self.center = np.zeros(len(self.arms) - 1)
        self.scale = np.ones(len(self.arms) - 1)

        least_at_risk = np.minimum(sums.at_risk, self._after_ties(sums))
        if process.censoring is not None and (until := process.censoring.source.followed_until) is not None:
            least_at_risk[process.timeline.time[:, None] > until] = 0.0
        tolerance = self._tolerance(sums.at_risk)
        self.usable = least_at_risk > tolerance
        self.negative = np.zeros(len(least_at_risk), bool)
        self.negative[(least_at_risk < -tolerance).ravel().nonzero()[0] // process.rows.arm_count] = True
        at_risk, events = sums.at_risk * self.usable, sums.events * self.usable
        if arms is not None:
            at_risk, events = at_risk.take(arms, axis=1), events.take(arms, axis=1)
        self._risk_sums = RiskSums(at_risk, events, None, self._efron_steps)

    def risk_sums(self, beta: Array) -> RiskSums:
        return self._risk_sums

    def solve(self, weights: Array) -> Root:
        with self._explaining_failure():
            return Root(np.array(_core.solve(runtime(), self._risk_sums, np.zeros(len(self.scale)), weights)), self)

    def integrands(self, beta: Array, weights: Array) -> Iterator[Integrand]:
        """By arm: what ψ gains for an event and for being at risk, as slots × (weightings × terms)."""
        mean, spared, hazard = self.residual_tables(beta)
        hazard_ratios = np.exp([0.0, *beta])
        for arm in range(self.process.rows.arm_count):
            if arm not in self.arms:
                nothing = np.zeros((len(weights), weights.shape[1] * len(beta)))
                yield self.process.integrand(arm, nothing, nothing)
                continue
            place = self.arms.index(arm)
            per_event = _centred(mean, place) + hazard_ratios[place] * _centred(spared, place)
            per_at_risk = -hazard_ratios[place] * _centred(hazard, place)
            arm_weights = (weights * self.usable[:, arm, None])[:, :, None]
            on_event = (arm_weights * per_event[:, None]).reshape(len(weights), -1)
            on_risk = (arm_weights * per_at_risk[:, None]).reshape(len(weights), -1)
            yield self.process.integrand(arm, on_event, on_risk)

    def residuals(self, beta: Array, weights: Array) -> Array:
        weightings = weights.shape[1]
        psi = np.zeros((len(self.process.rows), weightings * len(beta)))
        self.process.project(self.sums, self.integrands(beta, weights), psi)
        return psi.reshape(-1, weightings, len(beta))
