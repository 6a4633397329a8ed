"""Sweeps in which each subject counts by its risk score, however far apart the scores are.

A late entry, or an augmented drop, takes a subject out of a running sum, which keeps the rounding of that subject's
score. So subjects of like score are swept as a band, and a band counts only where it has someone at risk.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drcox._bands import bands
from drcox._types import Array
from drcox.engine.process import Process, Sums


class BandedSums:
    """The sums of subjects × columns `moments`, each times its subject's `risk`. The first column is 1."""

    sums: Sums
    tolerance: Array | float
    """By slot: how far from zero rounding can leave an empty risk set."""

    def __init__(
        self, process: Process, moments: Array, risk: Array, tolerance_of: Callable[[Array], Array | float]
    ) -> None:
        self._process = process
        self._bands: list[tuple[Array, Array]] = []
        """Each one's subjects and, by slot, whether it has anyone at risk. None are kept if one holds everyone."""
        is_only_added_to = process.timeline.entry_slot is None and not process.augmented
        if is_only_added_to or len(members := bands(risk)) == 1:
            self.sums = process.sums(np.ascontiguousarray(moments * risk[:, None]))
            self.tolerance = tolerance_of(self.sums.at_risk[:, :1])
            return
        self.tolerance = at_risk = event_free = failures = np.zeros(1)
        for own in members:
            loadings = np.zeros(moments.shape)
            loadings[own] = moments[own] * risk[own, None]
            sums = process.sums(loadings)
            tolerance = tolerance_of(sums.at_risk[:, :1])
            is_present = np.abs(sums.at_risk[:, :1]) > tolerance
            at_risk = at_risk + is_present * sums.at_risk
            event_free = event_free + is_present * sums.event_free
            failures = failures + sums.failures
            self.tolerance = self.tolerance + is_present * tolerance
            self._bands.append((own, is_present))
        self.sums = replace(sums, at_risk=at_risk, event_free=event_free, failures=failures)

    def project(self, sums: Sums, on_event: Array, on_risk: Array) -> Array:
        """As `Process.project`, for an `on_risk` whose integral each subject's score is to multiply."""
        process = self._process

        def projected(on_risk: Array) -> Array:
            out = np.zeros((len(process.rows), on_event.shape[1]))
            process.project(sums, [process.integrand(0, on_event, on_risk)], out)
            return out

        if not self._bands:
            return projected(on_risk)
        out = np.empty((len(process.rows), on_event.shape[1]))
        for own, is_present in self._bands:
            out[own] = projected(is_present * on_risk)[own]
        return out
