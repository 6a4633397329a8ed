"""The log loss of predicted curves: minus the log likelihood of the outcome, with time in bins.

It is a proper score under the censoring that the estimator assumes, and needs no censoring weights.
"""

import numpy as np

from drcox._types import Array
from drcox.learners.time_bins import TimeBins

# Added to every probability, so that one impossible outcome does not decide a comparison.
_SMOOTHING = 1e-4


def loss_bins(event_times: Array) -> TimeBins:
    return TimeBins(event_times, int(np.clip(len(event_times) // 20, 2, 20)))


def outcome_probabilities(curves: Array, outcomes: Array) -> Array:
    """The chance that each row's curve, read at the bins' ends, gave to its outcome."""
    rows = np.arange(len(curves))
    padded = np.column_stack([np.ones(len(curves)), curves, np.zeros(len(curves))])
    later = np.where(outcomes % 2 == 1, padded[rows, outcomes // 2 + 1], 0.0)
    return np.asarray(np.maximum(padded[rows, outcomes // 2] - later, 0.0) + _SMOOTHING)
