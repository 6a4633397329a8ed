"""One arm's survival and cumulative incidences without a model, at the times of the timeline.

Every output is linear in the steps dF_c of the incidences, so each method states one influence: that of
Σ_s gain(s) dF(s), with F the sum over some causes.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from drcox import _core
from drcox._core import Process, Sums
from drcox._runtime import cached_property
from drcox._types import Array

# A risk set under this share of the arm's largest is empty but for rounding.
_EMPTY = 1e-11


class ArmCurves(ABC):
    survival: Array
    """Of being free of every cause. Augmented failures can make it rise; see `proper`."""
    steps: Array
    """dF, as causes × times."""

    def __init__(self, process: Process, sums: Sums, arm: int) -> None:
        self._process, self._sums, self._arm = process, sums, arm
        self._failures = np.array([process.timeline.pool(own[:, arm]) for own in sums.failures])

    @property
    def times(self) -> Array:
        return self._process.timeline.times

    @property
    def raw(self) -> Array:
        """Each cause's incidence and then the survival, as (causes + 1) × times."""
        return np.vstack([np.cumsum(self.steps, axis=1), self.survival])

    @cached_property
    def proper(self) -> Array:
        """Likewise, made monotone and kept to a total of 1. At first order that changes no influence."""
        if not self._process.is_augmented:
            return self.raw
        rows = self._process.rows.unmoved
        ends = [-np.inf, rows.supported_until, max(rows.supported_until, rows.time[rows.arm == self._arm].max())]
        incidences = np.array([_rising(self.times, curve, ends) for curve in self.raw[:-1]])
        total = incidences.sum(axis=0)
        # The causes share the step on which their total would pass 1, and take none after it.
        step, kept_step = np.diff(total, prepend=0.0), np.diff(total.clip(max=1), prepend=0.0)
        share_kept = np.divide(kept_step, step, out=np.ones(len(step)), where=step > 0)
        incidences = np.cumsum(np.diff(incidences, prepend=0.0) * share_kept, axis=1)
        return np.vstack([incidences, 1 - total]).clip(0, 1)

    @abstractmethod
    def influence(self, causes: Sequence[int], gain: Array) -> Array:
        """From times × outputs to subjects × outputs."""

    def _projected(self, on_failure: Array, on_risk: Array | None) -> Array:
        """The tables are by time, not by slot."""
        timeline = self._process.timeline
        influence = np.zeros((len(self._process.rows), on_failure.shape[2]))
        by_slot = None if on_risk is None else timeline.spread(on_risk)
        by_cause = list(on_failure.take(timeline.rank, axis=1))
        self._process.project_by_cause(self._sums, self._arm, by_cause, by_slot, influence)
        return influence


class MeanOfProcesses(ArmCurves):
    """F_c = Σ m_i F_ci / Σ m_i, with m each subject's membership of the arm."""

    def __init__(self, process: Process, sums: Sums, arm: int) -> None:
        super().__init__(process, sums, arm)
        self._membership = process.membership(arm)
        self.steps = self._failures / self._membership.sum()
        self.survival = 1 - np.cumsum(self._failures.sum(axis=0)) / self._membership.sum()

    def influence(self, causes: Sequence[int], gain: Array) -> Array:
        """With θ_i the output of a subject's own process, it is m_i (θ_i - θ) / Σ m."""
        estimate = np.einsum("s,so->o", self.steps[list(causes)].sum(axis=0), gain)
        on_failure = np.zeros((len(self.steps), *gain.shape))
        on_failure[list(causes)] = gain
        influence = self._projected(on_failure, None)
        _core.add_outer(influence, self._membership, -estimate)
        influence /= self._membership.sum()
        return influence


class ProductLimit(ArmCurves):
    """Aalen–Johansen: S = Π (1 - h) and dF_c = S(s-) h_c, with h_c the weighted failures over the risk set R."""

    def __init__(self, process: Process, sums: Sums, arm: int) -> None:
        super().__init__(process, sums, arm)
        at_risk = process.timeline.pool_at_risk(sums.event_free[:, arm])
        failures = self._failures.sum(axis=0)
        is_empty = at_risk <= (_EMPTY * at_risk.max() if process.rows.counted_from is not None else 0.0)
        all_fail = ~is_empty & (failures > (1 - 1e-10) * at_risk)
        # Where nobody is at risk the hazards are 0, and where all fail they add up to 1.
        self._at_risk = np.select([is_empty, all_fail], [np.inf, failures], at_risk)
        self._hazards = self._failures / self._at_risk
        self._staying = np.where(all_fail, 0.0, 1 - failures / self._at_risk)
        self.survival = np.cumprod(self._staying)
        self._survival_before = np.concatenate([[1.0], self.survival[:-1]])
        self.steps = self._survival_before * self._hazards

    def influence(self, causes: Sequence[int], gain: Array) -> Array:
        """A subject moves h_c by (dN_c - Y h_c) / R. That adds to dF_c, and scales all later steps:

        ∂θ/∂h_c(s) = 1{c is among the causes} S(s-) gain(s) - Σ_{u > s} gain(u) dF(u) / (1 - h(s))
        """
        gained = gain * self.steps[list(causes)].sum(axis=0)[:, None]
        later = np.zeros_like(gained)
        later[:-1] = np.cumsum(gained[:0:-1], axis=0)[::-1]
        # Where all fail, nothing comes later.
        through_later_steps = -later / np.where(self._staying > 0, self._staying, np.inf)[:, None]
        slope = np.array([through_later_steps] * len(self.steps))
        slope[list(causes)] += self._survival_before[:, None] * gain
        per_failure = slope / self._at_risk[:, None]
        return self._projected(per_failure, -np.einsum("cs,cso->so", self._hazards, per_failure))


def arm_curves(process: Process, sums: Sums, arm: int) -> ArmCurves:
    """Under delayed entry the mean of H is no survival curve, so the augmented sums go into the product-limit."""
    method = MeanOfProcesses if process.is_augmented and process.rows.entry is None else ProductLimit
    return method(process, sums, arm)


def _rising(times: Array, curve: Array, ends: list[float]) -> Array:
    """The closest curve, in integrated squared error between each two ends, that rises from 0; then it is level."""
    from scipy.optimize import isotonic_regression

    fitted = np.zeros(len(curve))
    for start, end in pairwise(ends):
        inside = slice(*times.searchsorted([start, end], "right"))
        spans = np.maximum(np.diff(times[inside], append=end) / max(end, 1e-300), 1e-9)
        if len(spans):
            fitted[inside] = isotonic_regression(curve[inside], weights=spans).x
    return np.maximum.accumulate(fitted)
