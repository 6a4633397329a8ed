"""The estimating equation over a process: its sums, its root and each subject's residual."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from drcox import _core
from drcox._errors import ConvergenceError
from drcox._runtime import runtime
from drcox._types import Array
from drcox.engine.process import Process

Sums = tuple[Array, Array, Array | None, Array]

# An augmented sum within this share of its value at time 0 is zero but for rounding.
_ROUNDING = 1e-11


@contextmanager
def _explained(process: Process) -> Iterator[None]:
    try:
        yield
    except ConvergenceError as error:
        cause = "The treatment separates the failures (as when one arm's all come after another arm has left)"
        way_out = "try fewer arms or strata"
        if process.censoring:
            cause += ", or a few censoring weights dominate"
            way_out += ", a smaller tau, or a higher censoring_floor"
        raise ConvergenceError(f"no hazard ratio can be estimated: {error}. {cause}; {way_out}") from None


class Equation(ABC):
    """U(β) = Σ_t w_t Σ_i (x_i - x̄_t) dN_i(t), for any time weights w given by slot.

    Inside, β is per standard deviation of a linear term; divide by `scale` for the user's units.
    """

    scale: Array
    negative: Array
    """The slots at which a risk set, or an arm's part of it, was negative and so left out."""

    def __init__(self, process: Process, efron: bool) -> None:
        self.process, self.efron = process, efron
        failures = process.timeline.failures
        self._ties = np.maximum(failures, 1) if efron else np.ones_like(failures)

    @abstractmethod
    def sums(self, beta: Array) -> Sums: ...

    @abstractmethod
    def solve(self, weights: Array) -> Array: ...

    @abstractmethod
    def residuals(self, beta: Array, weights: Array) -> Array:
        """Each row's ψ under each column of slots × m time weights, as rows × m × terms."""

    def afresh(self) -> "Equation":
        """The same equation, to be solved under other weights."""
        return self

    def evaluate(self, beta: Array, weights: Array) -> tuple[Array, Array]:
        """The score and the information, which is minus its derivative."""
        _, score, information = _core.evaluate(runtime(), self.sums(beta), beta, np.ascontiguousarray(weights))
        return np.array(score), np.reshape(information, (len(beta), -1))

    def terms(self, beta: Array) -> Array:
        """The three slots × (1 + terms) tables that residuals are made of; see `Equation::residual_terms` in Rust."""
        terms = _core.residual_terms(runtime(), self.sums(beta), beta).reshape(3, -1, len(beta) + 1)
        terms[:, self.process.timeline.starts - 1] = 0.0
        return terms

    def _after_ties(self, at_risk: Array, events: Array) -> Array:
        """The risk set at Efron's last step."""
        return np.asarray(at_risk - (1 - 1 / self._ties)[:, None] * events)

    def _tolerance(self, at_risk: Array) -> Array | float:
        """How far from zero rounding can leave an empty risk set. Sums without augmentation are exact."""
        timeline = self.process.timeline
        if not self.process.augmented:
            return 0.0
        initial = _ROUNDING * np.abs(at_risk[timeline.starts]).sum(axis=1, keepdims=True)
        return np.asarray(initial if len(initial) == 1 else initial[timeline.stratum])


class ArmEquation(Equation):
    """A categorical treatment: one sweep gives sums that serve every β.

    An arm whose augmented risk set is negative is left out at that time. With two arms that gives
    the time weight zero; with more, the other arms are still compared there.
    """

    def __init__(self, process: Process, efron: bool) -> None:
        super().__init__(process, efron)
        self.at_risk, self.events = process.sums()
        self.scale = np.ones(process.rows.arm_count - 1)
        least = np.minimum(self.at_risk, self._after_ties(self.at_risk, self.events))
        tolerance = self._tolerance(self.at_risk)
        self.usable = least > tolerance
        self.negative = np.zeros(len(least), bool)
        self.negative[np.flatnonzero(least < -tolerance) // least.shape[1]] = True
        self._sums = (self.at_risk * self.usable, self.events * self.usable, None, self._ties)

    def sums(self, beta: Array) -> Sums:
        return self._sums

    def solve(self, weights: Array) -> Array:
        with _explained(self.process):
            return np.array(_core.solve(runtime(), self._sums, np.zeros(len(self.scale)), weights))

    def residuals(self, beta: Array, weights: Array) -> Array:
        terms, shape = self.terms(beta), (len(self.process.rows), weights.shape[1], len(beta))
        out = np.zeros((shape[0], shape[1] * shape[2]))
        for arm, ratio in enumerate(np.exp([0.0, *beta])):
            centred = -terms[:, :, 1:]
            if arm:
                centred[:, :, arm - 1] += terms[:, :, 0]
            weighted = (weights * self.usable[:, arm, None])[:, :, None]
            on_event = weighted * (centred[0] + ratio * centred[1])[:, None]
            on_risk = weighted * (-ratio * centred[2])[:, None]
            self.process.project(arm, on_event.reshape(len(weights), -1), on_risk.reshape(len(weights), -1), out)
        return out.reshape(shape)


class LinearEquation(Equation):
    """Numeric treatment terms: each β needs a sweep, with channels for S⁽⁰⁾, S⁽¹⁾ and S⁽²⁾.

    A time is left out when its risk set, or the variance of a term in it, is negative at β = 0 or at
    the root. For a term that is 0 or 1 this is the rule for two arms.
    """

    def __init__(self, process: Process, efron: bool) -> None:
        super().__init__(process, efron)
        terms = process.rows.linear_terms
        assert terms is not None
        self.center, self.scale = terms.mean(axis=1), terms.std(axis=1)
        self._x = (terms.T - self.center) / self.scale
        self._pairs = np.tril_indices(len(terms))
        self._latest: tuple[bytes, Array, Array] | None = None
        zero = np.zeros(len(terms))
        self._events = self._sweep(zero)[1][:, : len(terms) + 1].copy()
        self._usable, self.negative = self._judge(zero)

    def afresh(self) -> "LinearEquation":
        # Solving settles which times are left out, so each solution needs an equation of its own.
        return LinearEquation(self.process, self.efron)

    def _risk(self, beta: Array) -> Array:
        return np.asarray(np.exp(np.minimum(np.einsum("ij,j->i", self._x, beta), 300.0)))

    def _sweep(self, beta: Array) -> tuple[Array, Array]:
        latest = self._latest
        if latest is None or latest[0] != beta.tobytes():
            x, (a, b) = self._x, self._pairs
            loadings = np.column_stack([np.ones(len(x)), x, x[:, a] * x[:, b]]) * self._risk(beta)[:, None]
            latest = self._latest = (beta.tobytes(), *self.process.sums(np.ascontiguousarray(loadings)))
        return latest[1], latest[2]

    def _judge(self, beta: Array) -> tuple[Array, Array]:
        """Which slots are usable at `beta`, and which are negative."""
        at_risk, events = self._sweep(beta)
        squares = len(beta) + 1 + np.flatnonzero(self._pairs[0] == self._pairs[1])
        tolerance = self._tolerance(at_risk[:, :1])
        usable, negative = np.ones(len(at_risk), bool), np.zeros(len(at_risk), bool)
        for sums in (at_risk, self._after_ties(at_risk, events)):
            total, first, second = sums[:, :1], sums[:, 1 : len(beta) + 1], sums[:, squares]
            improper = (
                second * total - first**2 < -1e-9 * total**2 - tolerance * np.abs(total)
            ) & self.process.augmented
            negative |= ((total < -tolerance) | (improper & (total > tolerance))).any(axis=1)
            usable &= (total > tolerance)[:, 0]
        return usable & ~negative, negative

    def sums(self, beta: Array) -> Sums:
        at_risk, tilted = self._sweep(beta)
        return at_risk * self._usable[:, None], self._events, tilted, self._ties

    def solve(self, weights: Array) -> Array:
        tried = zero = np.zeros(len(self.scale))

        def evaluate(beta: list[float]) -> tuple[float, list[float], list[float]]:
            nonlocal tried
            tried = np.array(beta)
            return _core.evaluate(runtime(), self.sums(tried), tried, weights)

        with _explained(self.process):
            for _ in range(20):
                failure = None
                try:
                    tried = np.array(_core.solve_with(evaluate, zero))
                except ConvergenceError as error:
                    # The search may have run into a risk set on its way through zero.
                    failure = error
                usable, negative = self._judge(tried)
                if not np.any(self._usable & ~usable & (weights != 0)):
                    if failure:
                        raise failure
                    return tried
                self._usable, self.negative = self._usable & usable, self.negative | negative
            raise ConvergenceError("risk sets keep turning negative")

    def residuals(self, beta: Array, weights: Array) -> Array:
        terms, shape = self.terms(beta), (len(self._x), weights.shape[1], len(beta) + 1)
        mean, tied, hazard = (weights[:, :, None] * table[:, None] for table in terms)
        on_event = np.concatenate([mean, tied], axis=1).reshape(len(weights), -1)
        on_risk = np.concatenate([np.zeros_like(hazard), -hazard], axis=1).reshape(len(weights), -1)
        out = self.process.project(0, on_event, on_risk, np.zeros((shape[0], on_event.shape[1])))
        plain, tilted = out.reshape(shape[0], 2, *shape[1:]).swapaxes(0, 1)
        total = plain + self._risk(beta)[:, None, None] * tilted
        return np.asarray(self._x[:, None] * total[:, :, :1] - total[:, :, 1:])


def equation_for(process: Process, ties: str) -> Equation:
    kind = ArmEquation if process.rows.linear_terms is None else LinearEquation
    return kind(process, ties == "efron")
