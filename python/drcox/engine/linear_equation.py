"""The equation for numeric treatment terms."""

import copy
from typing import Any, NamedTuple

import numpy as np

from drcox import _core
from drcox._errors import ConvergenceError
from drcox._runtime import runtime
from drcox._types import Array
from drcox.engine.banded_sums import BandedSums
from drcox.engine.equation import Equation, RiskSums, Root
from drcox.engine.process import Process

_LARGEST_LOG_RISK = 300.0
_MOST_ROUNDS = 20


class RiskSets(NamedTuple):
    """By slot."""

    usable: Array
    negative: Array


class LinearEquation(Equation):
    """Each β needs a sweep, with a column for each of S⁽⁰⁾, S⁽¹⁾ and the lower triangle of S⁽²⁾.

    A time is left out when its risk set, or the variance of a term in it, is negative at β = 0 or at
    the root. For a term that is 0 or 1 this is the rule for two arms.
    """

    def __init__(self, process: Process, ties: str) -> None:
        super().__init__(process, ties)
        terms = process.rows.linear_terms
        assert terms is not None
        self.center = terms.mean(axis=1)
        self.scale = terms.std(axis=1)
        self._x = (terms.T - self.center) / self.scale
        self._pairs = np.tril_indices(len(terms))
        # The latest sweep, since the solver and its caller often ask for one β twice.
        self._remembered: tuple[bytes, BandedSums] | None = None

        zero = np.zeros(len(terms))
        self.sums = self._sweep(zero).sums
        self._events = self.sums.events[:, : 1 + len(terms)].copy()
        self.usable, self.negative = self.risk_sets(zero)

    def _risk(self, beta: Array) -> Array:
        return np.asarray(np.exp(np.minimum(np.einsum("ij,j->i", self._x, beta), _LARGEST_LOG_RISK)))

    def _sweep(self, beta: Array) -> BandedSums:
        remembered = self._remembered
        if remembered is not None and remembered[0] == beta.tobytes():
            return remembered[1]
        x = self._x
        first, second = self._pairs
        moments = np.column_stack([np.ones(len(x)), x, x[:, first] * x[:, second]])
        sums = BandedSums(self.process, moments, self._risk(beta), self._tolerance)
        self._remembered = (beta.tobytes(), sums)
        return sums

    def risk_sets(self, beta: Array) -> RiskSets:
        """Which slots have a proper risk set at `beta`, through all of Efron's steps."""
        swept = self._sweep(beta)
        sums, tolerance = swept.sums, swept.tolerance
        first, second = self._pairs
        square_columns = 1 + len(beta) + np.flatnonzero(first == second)
        positive = np.ones(len(sums.at_risk), bool)
        negative = np.zeros(len(sums.at_risk), bool)
        for moments in (sums.at_risk, self._after_ties(sums)):
            total = moments[:, :1]
            positive &= (total > tolerance)[:, 0]
            negative |= (total < -tolerance)[:, 0]
            if self.process.augmented:
                # A term's variance in the risk set, times S⁽⁰⁾ squared.
                variance = moments[:, square_columns] * total - moments[:, 1 : 1 + len(beta)] ** 2
                is_improper = variance < -1e-9 * total**2 - tolerance * np.abs(total)
                negative |= (is_improper & (total > tolerance)).any(axis=1)
        return RiskSets(positive & ~negative, negative)

    def risk_sums(self, beta: Array) -> RiskSums:
        sums = self._sweep(beta).sums
        return RiskSums(sums.at_risk * self.usable[:, None], self._events, sums.events, self._efron_steps)

    def _without(self, risk_sets: RiskSets) -> "LinearEquation":
        narrower = copy.copy(self)
        narrower.usable = self.usable & risk_sets.usable
        narrower.negative = self.negative | risk_sets.negative
        return narrower

    def _search(self, weights: Array) -> tuple[Array, ConvergenceError | None]:
        """The root; or the last β that was tried, and why the search ended there."""
        tried = []

        def evaluate(beta: list[float]) -> Any:
            tried.append(np.array(beta))
            return _core.evaluate(runtime(), self.risk_sums(tried[-1]), beta, weights)

        try:
            return np.array(_core.solve_with(evaluate, np.zeros(len(self.scale)))), None
        except ConvergenceError as error:
            return tried[-1], error

    def solve(self, weights: Array) -> Root:
        """Search, leave out the times that are improper where the search ended, and repeat until there are none."""
        equation = self
        with self._explaining_failure():
            for _ in range(_MOST_ROUNDS):
                beta, failure = equation._search(weights)
                risk_sets = equation.risk_sets(beta)
                newly_improper = equation.usable & ~risk_sets.usable & (weights != 0)
                if newly_improper.any():
                    equation = equation._without(risk_sets)
                elif failure:
                    raise failure
                else:
                    return Root(beta, equation)
            raise ConvergenceError("risk sets keep turning negative")

    def residuals(self, beta: Array, weights: Array) -> Array:
        slots, weightings = weights.shape
        # As slots × weightings × (1 + terms).
        mean, spared, hazard = (weights[:, :, None] * table[:, None] for table in self.residual_tables(beta))

        # One projection gives both the part of ψ that stands alone, and the part that e^{βᵀx} multiplies.
        on_event = np.concatenate([mean, spared], axis=1).reshape(slots, -1)
        on_risk = np.concatenate([np.zeros_like(hazard), -hazard], axis=1).reshape(slots, -1)
        projected = self._sweep(beta).project(self.sums, on_event, on_risk)
        plain, tilted = projected.reshape(len(self._x), 2, weightings, -1).swapaxes(0, 1)

        total = plain + self._risk(beta)[:, None, None] * tilted
        return np.asarray(self._x[:, None] * total[:, :, :1] - total[:, :, 1:])
