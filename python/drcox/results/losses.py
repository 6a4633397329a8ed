"""How well a working model predicts rows that it did not see, beside pooled Kaplan–Meier."""

from dataclasses import dataclass

import numpy as np

from drcox._types import Array
from drcox.data.rows import Rows, groups
from drcox.engine.working_model import WorkingModel, outcome_for
from drcox.learners.kaplan_meier import product_limit
from drcox.learners.loss import loss_bins, outcome_probabilities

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


def working_losses(rows: Rows, role: str, model: WorkingModel, most_rows: int) -> Losses:
    """The losses of an even sample of about `most_rows` rows. Without cross-fitting they are in-sample."""
    time, event = outcome_for(rows, role)
    fold, crossed = model.split.fold, len(model.models) > 1
    bins = loss_bins(time[event])
    sample = np.flatnonzero(time >= 0)[:: -(-len(rows) // most_rows)]
    predicted, pooled = np.empty((2, len(sample), len(bins)))
    for k, members in enumerate(groups(fold[sample], 1)):
        if len(members):
            training = (time >= 0) & ((fold != k) | (not crossed))
            predicted[members] = model.predict(k, sample[members], bins.ends)
            pooled[members] = product_limit(time[training], event[training], rows.weights[training], bins.ends)
    outcomes = bins.slots(time[sample], event[sample])
    model_loss, pooled_loss = (-np.log(outcome_probabilities(curves, outcomes)) for curves in (predicted, pooled))
    return Losses(model_loss, pooled_loss, rows.weights[sample])


def propensity_losses(rows: Rows, chances: Array, clip: float) -> Losses:
    """The baseline is the arms' overall shares."""
    received = chances[np.arange(len(rows)), rows.arm].clip(clip, 1 - clip)
    shares = np.bincount(rows.arm, rows.weights) / rows.weights.sum()
    return Losses(-np.log(received), -np.log(shares[rows.arm]), rows.weights)
