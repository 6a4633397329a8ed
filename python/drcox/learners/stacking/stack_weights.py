"""The weights of a stack, from its members' out-of-sample curves."""

import numpy as np

from drcox import _core
from drcox._types import Array
from drcox.learners.inputs.sample import Sample
from drcox.learners.stacking.loss import PoissonScorer, loss_bins, outcome_probabilities

# The weights are chosen on at most this many rows; the members are fitted to all.
_MOST_ROWS_SCORED = 20_000
_NEGLIGIBLE = 1e-3


class Contest:
    """The rows on which the members are scored, and the scores of those entered so far."""

    chosen: Array
    """The places of those rows in the sample."""
    rows: Sample
    times: Array
    """Where the members' curves are to be read."""

    def __init__(self, sample: Sample) -> None:
        self.chosen = sample.thinned(_MOST_ROWS_SCORED)
        self.rows = sample.take(self.chosen)
        self._probabilities: list[Array] = []
        self._expected: list[Array] = []
        self._poisson = None if sample.start is None else PoissonScorer(sample, self.chosen)
        if self._poisson is None:
            bins = loss_bins(sample.time[sample.event])
            self.times, self._outcomes = bins.ends, bins.outcomes(self.rows.time, self.rows.event)
        else:
            self.times = self._poisson.times

    def enter(self, curves: Array) -> None:
        """The next member's curves, as `rows` × `times`."""
        if self._poisson is None:
            self._probabilities.append(outcome_probabilities(curves, self._outcomes))
        else:
            terms = self._poisson.terms(curves)
            self._probabilities.append(terms.at_event)
            self._expected.append(terms.expected)

    def weights(self, judges: Array | None = None) -> Array:
        """Those with the least loss on the rows of that mask, or on all. They sum to 1."""
        count = len(self._probabilities)
        row_weights = self.rows.unit_mean_weights() * (True if judges is None else judges)
        shares, costs = row_weights, np.ones(count)
        if self._poisson is not None:
            # The Poisson loss is that of a mixture over the events, in which a member costs the events that it expects.
            shares = row_weights * self.rows.event
            costs = np.einsum("mi,i->m", self._expected, row_weights) / (shares.sum() or 1.0) + _NEGLIGIBLE
        counted = np.flatnonzero(shares)
        if len(counted) == 0:
            return np.full(count, 1 / count)
        probabilities = np.array([each[counted] for each in self._probabilities])
        weights = np.array(_core.mixture_weights(probabilities, shares[counted] / shares.sum(), costs))
        weights[weights < _NEGLIGIBLE * weights.max()] = 0.0
        return np.asarray(weights / weights.sum())
