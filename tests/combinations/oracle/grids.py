"""The times at which curves step."""

from bisect import bisect_left, bisect_right
from math import sqrt
from typing import NamedTuple

import numpy as np


class Steps(NamedTuple):
    """A curve steps at each of `at`, to the model's value at the matching time in `read`."""

    at: np.ndarray
    read: np.ndarray

    def held(self, values, times):
        """From rows × steps to rows × times."""
        return np.insert(values, 0, 1.0, axis=-1)[..., np.searchsorted(self.at, times, "right")]


def exact(times):
    times = np.unique(times)
    return Steps(times, times)


def thinned(exits, knots, role):
    """The staggered steps of S or of G; every time, if there are too few to thin."""
    exits, times = sorted(exits), sorted(set(exits))
    if knots is None or len(times) <= 2 * knots:
        return exact(times)
    progress = [1 - sqrt(1 - bisect_right(exits, time) / len(exits)) for time in times]
    cell = progress[-2] / (2 * knots)
    anchors = {k for k in range(1, len(times)) if progress[k] - progress[k - 1] >= cell} | {0, len(times) - 1}
    quantiles = {bisect_left(progress, cell * k) for k in range(1, 2 * knots)}
    marks = sorted(quantiles | anchors | {k - 1 for k in anchors if k})

    steps, is_odd = [], False
    for mark, following in zip(marks, [*marks[1:], marks[-1]], strict=True):
        is_odd = mark not in anchors and not is_odd
        ahead = mark if following in anchors else following
        if role == "failure" and mark in anchors:
            steps.append((times[mark], times[mark]))
        elif is_odd == (role == "failure"):
            steps.append((times[mark], times[ahead]))
    return Steps(*np.transpose(steps))
