"""The estimating equation over a process: what its two kinds share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from drcox import _core
from drcox._errors import ConvergenceError
from drcox._runtime import runtime
from drcox._types import Array
from drcox.engine.process import Process, Sums

# An augmented sum within this share of its value at time 0 is zero but for rounding.
_ROUNDING = 1e-11


class RiskSums(NamedTuple):
    """The sums that the score is made of, by slot, with 0 where a risk set is left out."""

    at_risk: Array
    events: Array
    tilted_events: Array | None
    """For linear terms: the events' moments, each times e^{βᵀx}."""
    ties: Array
    """The number of Efron steps."""


class ResidualTables(NamedTuple):
    """What a subject's residual ψ is made of. Each table is slots × (1 + terms).

    With h_j the baseline hazard of Efron step j, each is a sum of multiples of (1, x̄_j). Writing ⟨T⟩ for
    that sum with x - x̄_j in their place, which is x T[0] - T[1:],

        ψ = Σ_t w_t (event × (⟨mean⟩ + e^{βᵀx} ⟨spared⟩) - at risk × e^{βᵀx} ⟨hazard⟩)
    """

    mean: Array
    """The mean of (1, x̄_j) over the steps."""
    spared: Array
    """Σ (j / d) h_j (1, x̄_j): the hazard that a tied failure is spared, having left part of the way through."""
    hazard: Array
    """Σ h_j (1, x̄_j). Its first column is the baseline hazard."""


class Root(NamedTuple):
    beta: Array
    equation: "Equation"
    """The equation that `beta` solves, which may leave out more times than the one that was posed."""


class Equation(ABC):
    """U(β) = Σ_t w_t Σ_i (x_i - x̄_t) dN_i(t), for any time weights w given by slot.

    Inside, a linear term is centred and β is per standard deviation of it; divide by `scale` for the user's units.
    """

    sums: Sums
    """From the sweep at β = 0."""
    center: Array
    scale: Array
    negative: Array
    """The slots at which a risk set, or an arm's part of it, was negative and so left out."""

    def __init__(self, process: Process, ties: str, failures: Array | None = None) -> None:
        """`failures` count the observed events by slot, if they are not everyone's."""
        self.process = process
        failures = process.timeline.failures if failures is None else failures
        self._efron_steps = np.maximum(failures, 1) if ties == "efron" else np.ones_like(failures)

    @abstractmethod
    def risk_sums(self, beta: Array) -> RiskSums: ...

    @abstractmethod
    def solve(self, weights: Array) -> Root: ...

    @abstractmethod
    def residuals(self, beta: Array, weights: Array) -> Array:
        """Each subject's ψ under each column of slots × m time weights, as subjects × m × terms."""

    def evaluate(self, beta: Array, weights: Array) -> tuple[Array, Array]:
        """The score and the information, which is minus its derivative."""
        found = _core.evaluate(runtime(), self.risk_sums(beta), beta, np.ascontiguousarray(weights))
        return np.array(found["score"]), np.array(found["information"]).reshape(len(beta), -1)

    def residual_tables(self, beta: Array) -> ResidualTables:
        found = _core.residual_tables(runtime(), self.risk_sums(beta), beta)
        tables = ResidualTables(**{name: flat.reshape(-1, 1 + len(beta)) for name, flat in found.items()})
        final_slots = self.process.timeline.final_slots
        for table in tables:
            table[final_slots] = 0.0
        return tables

    def _after_ties(self, sums: Sums) -> Array:
        """The risk set at Efron's last step."""
        return np.asarray(sums.at_risk - (1 - 1 / self._efron_steps)[:, None] * sums.events)

    def _tolerance(self, at_risk: Array) -> Array | float:
        """How far from zero rounding can leave an empty risk set. Sums without augmentation or entry are exact."""
        timeline = self.process.timeline
        if timeline.entry_slot is not None:
            largest = np.maximum.reduceat(np.abs(at_risk), timeline.first_slots)
        elif self.process.augmented:
            largest = np.abs(at_risk[timeline.first_slots])
        else:
            return 0.0
        by_stratum = _ROUNDING * largest.sum(axis=1, keepdims=True)
        return np.asarray(by_stratum if len(by_stratum) == 1 else by_stratum[timeline.stratum])

    @contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        try:
            yield
        except ConvergenceError as error:
            cause = "The treatment separates the failures (as when one arm's all come after another arm has left)"
            way_out = "try fewer arms or strata"
            if self.process.censoring:
                cause += ", or a few censoring weights dominate"
                way_out += ", a smaller tau, or a higher censoring_floor"
            if self.process.target is not None:
                way_out += "; with a propensity model, try a higher propensity_clip, or fewer covariates"
            raise ConvergenceError(f"no hazard ratio can be estimated: {error}. {cause}; {way_out}") from None
