"""How well a working model predicts rows that it did not see, beside pooled Kaplan–Meier."""

import math
from dataclasses import dataclass

import numpy as np

from drcox._types import Array
from drcox.data.analysed.rows import Rows, groups
from drcox.learners.kaplan_meier import product_limit
from drcox.learners.stacking.loss import PoissonScorer, loss_bins, outcome_probabilities
from drcox.working.working_model import WorkingModel

# A model is clearly worse than its baseline if it loses by all of these: an amount, a share of the baseline's
# loss, and a number of standard errors. Any model that is given useless covariates loses a little.
_LEAST_EXCESS, _LEAST_SHARE, _LEAST_Z = 0.02, 0.05, 1.65


@dataclass(frozen=True)
class Losses:
    """Log losses by row, of a model and of a baseline that ignores the covariates."""

    model: Array
    baseline: Array
    weights: Array

    @property
    def means(self) -> tuple[float, float]:
        model, baseline = np.average([self.model, self.baseline], axis=1, weights=self.weights)
        return float(model), float(baseline)

    @property
    def clearly_worse(self) -> bool:
        share = self.weights / self.weights.sum()
        difference = self.model - self.baseline
        excess = np.sum(share * difference)
        standard_error = np.sqrt(np.sum((share * (difference - excess)) ** 2))
        return bool(excess > max(_LEAST_EXCESS, _LEAST_SHARE * self.means[1], _LEAST_Z * standard_error))


def working_losses(model: WorkingModel, most_rows: int) -> Losses:
    """The losses of an even sample of about `most_rows` rows. Without cross-fitting they are in-sample."""
    usable = np.flatnonzero(model.sample.time >= 0)
    sample = model.sample if len(usable) == len(model.sample) else model.sample.take(usable)
    fold = model.split.fold[usable]
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    bins = loss_bins(sample.time[sample.event])
    scored = np.arange(0, len(sample), math.ceil(len(model.sample) / most_rows))
    scorer = None if sample.start is None else PoissonScorer(sample, scored)
    times = bins.ends if scorer is None else scorer.times
    predicted, pooled = np.empty((2, len(scored), len(times)))
    for k, members in enumerate(groups(fold[scored])):
        if len(members):
            rows = model.split.training(k)[usable]
            start = None if sample.start is None else sample.start[rows]
            predicted[members] = model.predict(k, usable[scored[members]], times)
            pooled[members] = product_limit(sample.time[rows], sample.event[rows], weights[rows], times, start)
    if scorer is None:
        outcomes = bins.outcomes(sample.time[scored], sample.event[scored])
        model_loss, pooled_loss = (-np.log(outcome_probabilities(curves, outcomes)) for curves in (predicted, pooled))
    else:
        rows_a_subject = len(sample) / len(np.unique(sample.subjects))
        model_loss, pooled_loss = (rows_a_subject * scorer.terms(curves).loss for curves in (predicted, pooled))
    return Losses(model_loss, pooled_loss, weights[scored])


def propensity_losses(rows: Rows, received: Array) -> Losses:
    """The baseline is the arms' overall shares."""
    shares = np.bincount(rows.arm, rows.weights) / rows.weights.sum()
    return Losses(-np.log(received), -np.log(shares[rows.arm]), rows.weights)
