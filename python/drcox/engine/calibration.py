"""The failure model's own share of the variance.

Where G is floored or wrong, H leans on S, so the error in S reaches the estimate at first order. The
sandwich leaves that out. For a general learner the whole error is out of reach, but one part is
not: a sensible learner makes expected and observed failures agree in each arm, so it
inherits the sampling error of that agreement.

Let ε scale the failure model's hazard in one arm. The equation Σ w (δ - (1 + ε) Λ(X)) = 0
gives each row's influence on ε, and another sweep gives the slope of the sums in ε. Their product is
added to every influence. If G is right the slope has mean zero, and the variance tends to the sandwich.
For a landmark model the sum runs over its training rows, the episodes.
"""

from dataclasses import dataclass

import numpy as np

from drcox._types import Array
from drcox.data.episodes import Episodes
from drcox.data.rows import Rows
from drcox.engine.blocks import Batch

# For the slope, the hazard is shrunk by this share, in which the sums are linear to about five digits.
EPSILON = 1e-5
# Keeps a failure that the model thought impossible from having an infinite residual.
_LEAST_SURVIVAL = 1e-3


@dataclass(frozen=True)
class Calibration:
    at_risk_slope: Array
    """∂/∂ε of the risk sets, as slots × arms."""
    event_slope: Array
    influence: Array
    """Each subject's influence on its own arm's ε."""

    def slope(self, arm: int, on_event: Array, on_risk: Array | None) -> Array:
        """∂/∂ε of a projection's total over the subjects."""
        slope = np.einsum("s,sc->c", self.event_slope[:, arm], on_event)
        if on_risk is not None:
            slope += np.einsum("s,sc->c", self.at_risk_slope[:, arm], on_risk)
        return np.asarray(slope)


def add_expected_failures(batch: Batch, expected: Array) -> None:
    """Add Λ(X) = -log S(X) of the batch's subjects to `expected`."""
    for block in batch.blocks:
        if block.failure is not None and not block.predicted:
            time, lag = batch.time[block.subjects], block.failure.lag
            steps, elapsed = (block.failure.steps, time) if lag is None else (lag.lags, time - lag.start)
            survival = block.failure.tile.after(steps.searchsorted(elapsed, "right"))
            np.subtract.at(expected, block.subjects, np.log(survival.clip(_LEAST_SURVIVAL, 1)))


def influence_on_epsilon(rows: Rows, expected_failures: Array, episodes: Episodes | None) -> Array:
    """A subject's share of its arm's observed failures, less its share of the expected ones."""
    observed = rows.weights * rows.failed * (1 if episodes is None else episodes.counts)
    expected = rows.weights * expected_failures
    observed_share = observed / np.bincount(rows.arm, observed)[rows.arm]
    expected_in_arm = np.bincount(rows.arm, expected)[rows.arm]
    # A model that expects no failure has no hazard to scale.
    expected_share = np.divide(expected, expected_in_arm, out=observed_share.copy(), where=expected_in_arm > 0)
    return np.asarray(observed_share - expected_share)
