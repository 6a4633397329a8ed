"""Time cut into bins that hold about equal numbers of events."""

import numpy as np

from drcox._types import Array
from drcox.data.histories.episodes import distinct


class TimeBins:
    """With few enough distinct event times each is a bin of its own, and nothing is approximated."""

    def __init__(self, event_times: Array, most: int) -> None:
        self.event_times = event_times
        self.ends = distinct(event_times)
        if len(self.ends) > most:
            count = len(event_times)
            quantiles = event_times[(np.arange(1, most + 1, dtype=np.int64) * count) // most - 1]
            # A time that fills more than a bin gets one to itself.
            heavy = np.searchsorted(self.ends, quantiles[1:][quantiles[1:] == quantiles[:-1]])
            self.ends = np.union1d(quantiles, self.ends[heavy[heavy > 0] - 1])
        self._passed = np.concatenate([[0], np.searchsorted(event_times, self.ends, "right")])

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def middles(self) -> Array:
        """The time of each bin's middle event."""
        return np.asarray(self.event_times[(self._passed[:-1] + self._passed[1:]) // 2])

    @property
    def is_one_time(self) -> Array:
        return np.asarray(self.event_times[self._passed[:-1]] == self.ends)

    def outcomes(self, time: Array, event: Array) -> Array:
        """2b + 1 for an event in bin b, and 2b for leaving without one after b bins.

        A row that leaves inside a bin counts as having passed it if it outlived half of its events.
        """
        own_bin = np.searchsorted(self.ends, time).clip(max=len(self) - 1)
        return np.where(event, 2 * own_bin + 1, 2 * np.searchsorted(self.middles, time, "right"))

    def locate(self, times: Array) -> tuple[Array, Array]:
        """The whole bins up to each time, and the share of the next bin's events up to it."""
        whole = np.searchsorted(self.ends, times, "right")
        inside = np.searchsorted(self.event_times, times, "right") - self._passed[whole]
        return whole, inside / np.diff(self._passed, append=self._passed[-1] + 1)[whole]
