"""Keeping the digits that were typed: decimals that were stored with few, and whole numbers too long for a float."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from drcox._types import Array

EXACT_BELOW = 2**53
"""From here on, a float stands for several whole numbers."""
# Powers of ten are exact up to here.
_POWERS = np.array([float(10**exponent) for exponent in range(23)])


def has_long_numbers(values: Any) -> bool:
    """Of a NumPy or pandas array of numbers."""
    numbers = values if isinstance(values, np.ndarray) else values.to_numpy(float, na_value=np.nan)
    return bool(np.count_nonzero(np.abs(numbers, dtype=float) >= EXACT_BELOW))


def whole_numbers(values: list[int | None]) -> Any:
    """As pandas' integers, which may have gaps, or as Python's if those are too short."""
    is_gap = np.array([value is None for value in values], bool)
    try:
        return pd.arrays.IntegerArray(np.array([value or 0 for value in values], np.int64), is_gap)
    except OverflowError:
        return np.array(values, object)


def _shortest(values: Array, digits: range, is_stored_as: Callable[[Array, Array], Array]) -> Array:
    """Each value as the decimal with the fewest digits that would be stored as it. Whole numbers stay."""
    found = values.astype(float)
    flat = found.reshape(-1)
    open_places = np.flatnonzero(np.isfinite(flat) & (flat != np.rint(flat)))
    magnitude = np.floor(np.log10(np.abs(flat[open_places]))).astype(np.int64)
    for count in digits:
        if len(open_places) == 0:
            break
        scale = _POWERS[(count - 1 - magnitude).clip(0, len(_POWERS) - 1)]
        stored = flat[open_places]
        decimal = np.rint(stored * scale) / scale
        is_found = is_stored_as(decimal, stored)
        flat[open_places[is_found]] = decimal[is_found]
        open_places, magnitude = open_places[~is_found], magnitude[~is_found]
    return found


def widened(values: Array) -> Array:
    """As a new array of eight-byte floats, in which a narrower 0.3 is 0.3, and not 0.30000001."""
    if values.dtype.kind != "f" or values.dtype.itemsize >= 8:
        return values.astype(float)
    safe_digits = np.finfo(values.dtype).precision
    digits = range(safe_digits, safe_digits + 4)
    return _shortest(
        np.ascontiguousarray(values), digits, lambda decimal, stored: decimal.astype(values.dtype) == stored
    )


def untruncated(values: Array, length: int) -> Array:
    """Likewise for SAS, which stores a number in `length` bytes by cutting off the rest."""
    bits = 8 * length - 12

    def is_cut_to(decimal: Array, stored: Array) -> Array:
        lost = np.abs(decimal) - np.abs(stored)
        return np.asarray((lost >= 0) & (lost < np.abs(stored) * 2.0**-bits))

    return _shortest(values, range(1, int(bits * np.log10(2)) + 2), is_cut_to)
