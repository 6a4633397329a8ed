"""The failure model's own share of the variance.

Where G is floored or wrong, H leans on S, so the error in S reaches the estimate at first order. The
sandwich leaves that out. For a general learner the whole error is out of reach, but one part is
not: a sensible learner makes expected and observed failures agree in each arm, so it
inherits the sampling error of that agreement.

Let ε scale the failure model's hazard in one arm. The equation Σ w (δ - (1 + ε) Λ(X)) = 0
gives each row's influence on ε, and another sweep gives the slope of the sums in ε. Their product is
added to every influence. If G is right the slope has mean zero, and the variance tends to the sandwich.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from drcox import _core
from drcox._runtime import runtime
from drcox._types import Array
from drcox.data.rows import Rows

# The hazard is shrunk by this share, in which the sums are linear to about five digits.
_STEP = 1e-5
# Keeps a failure that the model thought impossible from having an infinite residual.
_LEAST_SURVIVAL = 1e-3


class Calibration:
    """Fed the batches of one pass by `sweep`, then closed by `finish`."""

    def __init__(self, rows: Rows, slots: int) -> None:
        self._rows, self._shrunk, self._survival = rows, np.zeros((slots, rows.arm_count)), np.ones(len(rows))

    def sweep(self, batch: Any, weights: tuple[Array, Array]) -> None:
        _core.sweep_sums(runtime(), batch, None, 1 - _STEP, self._shrunk, weights)
        for (tile, _, steps), _, predicted, _, members, *_ in batch[1]:
            if not predicted:
                self._survival[members] = tile.at(members, steps.searchsorted(self._rows.time[members], "right"))

    def finish(self, drops: Array, to_sums: Callable[[Array], tuple[Array, Array]]) -> None:
        """A row's influence on its arm's ε is its martingale residual over the arm's failures."""
        rows = self._rows
        self._at_risk_slope, self._event_slope = to_sums((drops - self._shrunk) / _STEP)
        observed, expected = rows.weights * rows.failed, -rows.weights * np.log(self._survival.clip(_LEAST_SURVIVAL, 1))
        share, total = observed / np.bincount(rows.arm, observed)[rows.arm], np.bincount(rows.arm, expected)[rows.arm]
        self._influence = share - np.divide(expected, total, out=share.copy(), where=total > 0)
        del self._shrunk, self._survival

    def add(self, arm: int, on_event: Array, on_risk: Array | None, out: Array) -> None:
        """Add to a projection what each row of the arm contributes to its total by way of the failure model."""
        slope = np.einsum("s,sc->c", self._event_slope[:, arm], on_event)
        if on_risk is not None:
            slope += np.einsum("s,sc->c", self._at_risk_slope[:, arm], on_risk)
        own = np.flatnonzero(self._rows.arm == arm)
        out[own] += np.outer(self._influence[own], slope)
