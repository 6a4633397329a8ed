"""The failure model's own share of the variance.

Where G is floored or wrong, H leans on S, so the error in S reaches the estimate at first order. The
sandwich leaves that out. For a general learner the whole error is out of reach, but one part is
not: a sensible learner makes expected and observed failures agree in each arm, so it
inherits the sampling error of that agreement.

Let ε scale the failure model's hazard in one arm. The equation Σ w (δ - (1 + ε) Λ(X)) = 0
gives each row's influence on ε, and another sweep gives the slope of the sums in ε. Their product is
added to every influence. If G is right the slope has mean zero, and the variance tends to the sandwich.
For a landmark model the sum runs over its training rows, the episodes. Each competing cause has its own ε.
"""

from dataclasses import dataclass

import numpy as np

from drcox import _core
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes
from drcox.engine.batch import Batch, Supplied

# For the slope, the hazard is shrunk by this share, in which the sums are linear to about five digits.
EPSILON = 1e-5
# Keeps a failure that the model thought impossible from having an infinite residual.
_LEAST_SURVIVAL = 1e-3


@dataclass(frozen=True)
class Calibration:
    """Of one cause's failure model."""

    at_risk_slope: Array
    """∂/∂ε of the sum of H, as slots × arms."""
    failure_slope: Array
    """Likewise of the failures, as causes × slots × arms."""
    influence: Array
    """Each subject's influence on its own arm's ε."""

    def slope(self, arm: int, on_failure: Array, on_risk: Array | None) -> Array:
        """∂/∂ε of a projection's total over the subjects."""
        slope = np.einsum("ks,ksc->c", self.failure_slope[:, :, arm], on_failure)
        if on_risk is not None:
            slope += np.einsum("s,sc->c", self.at_risk_slope[:, arm], on_risk)
        return np.asarray(slope)

    def add_to(self, out: Array, in_arm: Array, slope: Array) -> None:
        _core.add_outer(out, self.influence * in_arm, slope)


def _survival_while_followed(rows: Rows, subjects: Array, failure: Supplied) -> Array:
    time, lag = rows.time[subjects], failure.lag
    if lag is not None:
        return failure.tile.after(lag.lags.searchsorted(time - lag.start, "right"))
    survival = failure.tile.after(failure.steps.searchsorted(time, "right"))
    if rows.entry is None:
        return survival
    entry = rows.entry[subjects]
    at_entry = failure.tile.after(np.where(entry > 0, failure.steps.searchsorted(entry, "right"), 0))
    return np.asarray(survival / np.maximum(at_entry, 1e-300))


def add_expected_failures(rows: Rows, batch: Batch, expected: Array) -> None:
    """Add Λ(X) = -log S(X) of the batch's subjects to `expected`, which is causes × subjects."""
    for block in batch.blocks:
        for failure, out in zip([] if block.predicted else block.failures, expected, strict=False):
            survival = _survival_while_followed(rows, block.subjects, failure)
            np.subtract.at(out, block.subjects, np.log(survival.clip(_LEAST_SURVIVAL, 1)))


def influence_on_epsilon(rows: Rows, cause: int, expected_failures: Array, episodes: Episodes | None) -> Array:
    """A subject's share of its arm's observed failures, less its share of the expected ones."""
    observed = rows.weights * rows.failed_of(cause) * (1 if episodes is None else episodes.counts)
    expected = rows.weights * expected_failures
    observed_in_arm, expected_in_arm = (np.bincount(rows.arm, values)[rows.arm] for values in (observed, expected))
    # With no failure, or none expected, there is no hazard to scale.
    has_both = (observed_in_arm > 0) & (expected_in_arm > 0)
    observed_share = np.divide(observed, observed_in_arm, out=np.zeros(len(rows)), where=has_both)
    expected_share = np.divide(expected, expected_in_arm, out=np.zeros(len(rows)), where=has_both)
    return np.asarray(observed_share - expected_share)
