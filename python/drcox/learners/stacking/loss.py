"""The log loss of predicted curves: minus the log likelihood of the outcome, with time in bins.

It is a proper score under the censoring that the estimator assumes, and needs no censoring weights.
For rows with a start it is the Poisson form of that likelihood, since such a row may cover little of a bin.
"""

from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.learners.inputs.event_clock import EventClock
from drcox.learners.inputs.sample import Sample
from drcox.learners.inputs.time_bins import TimeBins

# Added to every probability, so that one impossible outcome does not decide a comparison.
_SMOOTHING = 1e-4
# Likewise for a hazard, as a share of the pooled one.
_LEAST_RELATIVE_HAZARD = 1e-2


def loss_bins(event_times: Array) -> TimeBins:
    return TimeBins(event_times, int(np.clip(len(event_times) // 20, 2, 20)))


def outcome_probabilities(curves: Array, outcomes: Array) -> Array:
    """The chance that each row's curve, read at the bins' ends, gave to its outcome."""
    rows = np.arange(len(curves))
    padded = np.column_stack([np.ones(len(curves)), curves, np.zeros(len(curves))])
    later = np.where(outcomes % 2 == 1, padded[rows, outcomes // 2 + 1], 0.0)
    return np.asarray(np.maximum(padded[rows, outcomes // 2] - later, 0.0) + _SMOOTHING)


class PoissonTerms(NamedTuple):
    """By row. Its loss is `expected` - log `at_event`; both are linear in the hazard."""

    expected: Array
    """The cumulative hazard while it is at risk."""
    at_event: Array
    """The hazard at its event, over the pooled one; 1 if it has none."""

    @property
    def loss(self) -> Array:
        return np.asarray(self.expected - np.log(self.at_event))


class PoissonScorer:
    """Within a bin, every hazard is taken to be in proportion to the pooled one.

    The bins are few, since the noise in a cross-validated baseline would count against a model and hide the rest.
    """

    times: Array
    """Where the curves are to be read: at the bins' ends, but short of the last events, where risk sets are tiny."""

    def __init__(self, sample: Sample, scored: Array) -> None:
        assert sample.start is not None
        event_times = sample.time[sample.event]
        bins = TimeBins(event_times, int(np.clip(len(event_times) // 60, 1, 6)))
        clock = EventClock(sample)
        self.times = np.append(bins.ends[:-1], bins.middles[-1])
        self._pooled = np.diff(clock.read(self.times), prepend=0.0)
        edges = np.concatenate([[0.0], clock.read(bins.ends)])
        entries, exits = clock.entries(sample.start[scored]), clock.exits(sample)[scored]
        low, high = edges[:-1], edges[1:]
        self._exposure = exits[:, None].clip(low, high) - entries[:, None].clip(low, high)
        self._events = np.flatnonzero(sample.event[scored])
        self._event_bins = bins.ends.searchsorted(sample.time[scored][self._events])

    def terms(self, curves: Array) -> PoissonTerms:
        """From the scored rows' curves at `times`."""
        cumulative = -np.log(np.maximum(curves, 1e-30))
        relative = np.maximum(np.diff(cumulative, prepend=0.0, axis=1), 0.0) / self._pooled
        at_event = np.ones(len(curves))
        at_event[self._events] = relative[self._events, self._event_bins] + _LEAST_RELATIVE_HAZARD
        return PoissonTerms(np.einsum("ib,ib->i", relative, self._exposure), at_event)
