"""The equation for numeric treatment terms."""

import copy
from typing import Any, NamedTuple

import numpy as np

from drcox import _core
from drcox._errors import ConvergenceError
from drcox._options import shown
from drcox._runtime import runtime
from drcox._types import Array
from drcox.engine.banded_sums import BandedSums
from drcox.engine.equation import Equation, RiskSums, Root
from drcox.engine.expected import expected_failures, terms_of
from drcox.engine.process import Process

_LARGEST_LOG_RISK = 300.0
_MOST_ROUNDS = 20


class RiskSets(NamedTuple):
    """By slot."""

    usable: Array
    negative: Array


class Counts(NamedTuple):
    """Each subject's part in the equation, with all of its weights."""

    observed: Array
    expected: Array
    centred: Array
    """Subjects × terms: x less the risk set's mean, averaged over the subject's expected failures."""
    psi: Array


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
        self._x = terms_of(process.rows)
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

    def _search(self, free: list[int], start: Array, weights: Array) -> tuple[Array, ConvergenceError | None]:
        """The root in the `free` terms; or the last β that was tried, and why the search ended there."""
        tried = []

        def whole(part: list[float]) -> Array:
            beta = start.copy()
            beta[free] = part
            return beta

        def evaluate(part: list[float]) -> Any:
            tried.append(whole(part))
            found = _core.evaluate(runtime(), self.risk_sums(tried[-1]), tried[-1], weights)
            if len(free) == len(start):
                return found
            information = np.reshape(found["information"], (len(start), -1))[np.ix_(free, free)]
            return found | {"score": np.take(found["score"], free), "information": information.ravel()}

        try:
            return (whole(_core.solve_with(evaluate, start[free])) if free else start), None
        except ConvergenceError as error:
            return tried[-1], error

    def _rounds(
        self, free: list[int], start: Array, weights: Array
    ) -> tuple[Array, "LinearEquation", ConvergenceError | None]:
        """Search, leave out the times that are improper where the search ended, and repeat until there are none."""
        equation = self
        for _ in range(_MOST_ROUNDS):
            beta, failure = equation._search(free, start, weights)
            risk_sets = equation.risk_sets(beta)
            if not (equation.usable & ~risk_sets.usable & (weights != 0)).any():
                return beta, equation, failure
            equation = equation._without(risk_sets)
        return beta, equation, ConvergenceError("risk sets keep turning negative")

    def solve(self, weights: Array) -> Root:
        terms = len(self.scale)
        beta, equation, failure = self._rounds(list(range(terms)), np.zeros(terms), weights)
        if failure:
            self._refuse_one_sided_terms()
            with self._explaining_failure():
                raise failure
        return Root(beta, equation)

    def solve_for(self, free: list[int], start: Array, weights: Array) -> tuple[Array, "LinearEquation"]:
        """With the other terms held as in `start`. If a coefficient runs off to infinity, it is left far out."""
        return self._rounds(free, start, weights)[:2]

    def _refuse_one_sided_terms(self) -> None:
        """Name the cause if all failures have a term at one end of its range, as when no carrier fails."""
        rows = self.process.rows
        assert rows.linear_terms is not None
        for name, values in zip(rows.layout.terms, rows.linear_terms, strict=True):
            value = values[rows.has_event][0]
            if np.ptp(values[rows.has_event]) > 0 or value not in (values.min(), values.max()):
                continue
            others = values != value
            expected = (expected_failures(self.process, self._x, np.zeros(len(self.scale))) / rows.weights)[
                others
            ].sum()
            raise ConvergenceError(
                f"no hazard ratio can be estimated: none of the {others.sum():,} subjects whose {shown(name)} is not "
                f"{value:g} had the event, where {expected:.2g} would with no effect, so its hazard ratio is "
                f"{'zero' if value == values.min() else 'infinite'}; leave the term out, or merge it with another"
            )

    def _projected(self, beta: Array, weights: Array) -> tuple[Array, Array]:
        """Σ (1, x̄) over each subject's failures, and less that over its expected ones, by weighting."""
        slots, weightings = weights.shape
        # As slots × weightings × (1 + terms).
        mean, spared, hazard = (weights[:, :, None] * table[:, None] for table in self.residual_tables(beta))

        # One projection gives both the part of ψ that stands alone, and the part that e^{βᵀx} multiplies.
        on_event = np.concatenate([mean, spared], axis=1).reshape(slots, -1)
        on_risk = np.concatenate([np.zeros_like(hazard), -hazard], axis=1).reshape(slots, -1)
        projected = self._sweep(beta).project(self.sums, on_event, on_risk)
        plain, tilted = projected.reshape(len(self._x), 2, weightings, -1).swapaxes(0, 1)
        return plain, self._risk(beta)[:, None, None] * tilted

    def _psi(self, total: Array) -> Array:
        return np.asarray(self._x[:, None] * total[:, :, :1] - total[:, :, 1:])

    def residuals(self, beta: Array, weights: Array) -> Array:
        return self._psi(np.add(*self._projected(beta, weights)))

    def counts(self, beta: Array, weights: Array) -> Counts:
        """For a process that is never negative."""
        observed, less_expected = self._projected(beta, weights[:, None])
        expected = -less_expected[:, 0, :1]
        means = np.divide(-less_expected[:, 0, 1:], expected, out=self._x.copy(), where=expected > 0)
        return Counts(observed[:, 0, 0], expected[:, 0], self._x - means, self._psi(observed + less_expected)[:, 0])
