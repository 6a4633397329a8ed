"""Time measured by the pooled cumulative hazard."""

import math

import numpy as np

from drcox._types import Array
from drcox.data.histories.episodes import distinct
from drcox.learners.inputs.sample import Sample

# Multiples of this fill the unit interval evenly.
_GOLDEN = (math.sqrt(5) - 1) / 2


class EventClock:
    """-log Kaplan–Meier of a sample that has events."""

    def __init__(self, sample: Sample) -> None:
        self.steps = distinct(sample.time[sample.event])
        self._hazard = np.clip(sample.pooled_hazard(self.steps), 1e-12, 1 - 1e-9)
        self._readings = np.concatenate([[0.0], np.cumsum(-np.log1p(-self._hazard))])

    def read(self, times: Array) -> Array:
        """The reading after any events at each time."""
        return np.asarray(self._readings[np.searchsorted(self.steps, times, "right")])

    def entries(self, start: Array) -> Array:
        return np.where(start > 0, self.read(start), 0.0)

    def exits(self, sample: Sample) -> Array:
        """Each row's reading when it leaves.

        The events of one time are spread over its step as a constant hazard would spread them, in an order
        unrelated to the rows'. Ties and events at time 0 thus need no special case in a continuous likelihood.
        """
        step = np.searchsorted(self.steps, sample.time[sample.event])
        quantile = (0.5 + _GOLDEN * (np.arange(len(step)) - np.searchsorted(step, step))) % 1
        exits = self.read(sample.time)
        exits[sample.event] = self._readings[step] - np.log1p(-quantile * self._hazard[step])
        return exits
