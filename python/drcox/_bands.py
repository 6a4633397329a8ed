"""Running sums of values that differ greatly in size.

A running sum keeps the rounding of every value that has passed through it. So values of like size are summed in a band
of their own, and a band counts only where it has someone at risk.
"""

import numpy as np

from drcox._types import Array

# A band's values are within this factor of each other.
_WIDTH = 1e6


def bands(values: Array) -> list[Array]:
    """The places of the values in each band. Ordinary values make one."""
    if len(values) == 0 or values.max() <= _WIDTH * values.min():
        return [np.arange(len(values))]
    sizes = np.log(np.maximum(values, np.finfo(float).tiny))
    band = (sizes.max() - sizes) // np.log(_WIDTH)
    return [np.flatnonzero(band == each) for each in np.unique(band)]


def _total_from(ascending: Array, values: Array, times: Array) -> Array:
    """Σ values over the places where `ascending` is at or after each of `times`."""
    return np.asarray(np.append(np.cumsum(values[::-1])[::-1], 0)[ascending.searchsorted(times)])


def total_at_risk(start: Array | None, time: Array, values: Array, times: Array) -> Array:
    """Σ values over the rows at risk at each of `times`. The rows are sorted by `time`, and no value is negative.

    A row is at risk on (start, time], or with a start of 0 from the very beginning.
    """
    if start is None:
        return _total_from(time, values, times)
    total = np.zeros(len(times), values.dtype)
    for own in bands(values):
        late = own[start[own] > 0]
        late = late[np.argsort(start[late], kind="stable")]
        exits, entries = time[own], start[late]
        count = len(own) - exits.searchsorted(times) - (len(late) - entries.searchsorted(times))
        total += (count > 0) * (_total_from(exits, values[own], times) - _total_from(entries, values[late], times))
    return total
