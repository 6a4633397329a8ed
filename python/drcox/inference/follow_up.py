"""The times at which the data can support a curve."""

from typing import Any

import numpy as np
import pandas as pd

from drcox._decimals import widened
from drcox._errors import DataError
from drcox._options import shown
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import distinct
from drcox.data.meanings.outcome import as_observed
from drcox.data.tables.units import DAYS_IN

# Influences are held for at most this many subjects × arms × times at once.
INFLUENCE_CELLS = 24_000_000
_FEWEST_DEFAULT_TIMES, _MOST_DEFAULT_TIMES = 12, 500
_FEWEST_AT_HORIZON = 10


def default_times(rows: Rows, end: float | None = None) -> Array:
    """The failure times up to the end, by default of those that are supported; evenly thinned if there are many."""
    times = distinct(rows.time[rows.failed & (rows.time <= (rows.supported_until if end is None else end))])
    affordable = INFLUENCE_CELLS // (len(rows) * rows.arm_count)
    most = int(np.clip(affordable, _FEWEST_DEFAULT_TIMES, _MOST_DEFAULT_TIMES))
    return times if len(times) <= most else np.asarray(times[np.arange(1, most + 1) * len(times) // most - 1])


def quarters(rows: Rows) -> Array:
    """Of follow-up, rounded down to two digits of its length."""
    start, end = rows.start.min(), rows.supported_until
    second_digit = 10.0 ** (np.floor(np.log10(end - start or 1)) - 1)
    return np.unique(np.floor((start + (end - start) * np.array([0.25, 0.5, 0.75])) / second_digit) * second_digit)


def horizon(rows: Rows) -> float:
    """The last supported time at which every arm still has 10 at risk, if there is one."""
    rows = rows.unmoved
    exits = [rows.time[rows.arm == arm] for arm in range(rows.arm_count)]
    tenth_last = min(own[-_FEWEST_AT_HORIZON:][0] for own in exits)
    return float(min(tenth_last, rows.supported_until) or rows.supported_until)


def _as_numbers(name: str, given: Any, unit: str | None) -> Array:
    try:
        times = np.atleast_1d(np.asarray(given))
        are_spans = times.dtype.kind == "m" or (times.size and hasattr(times.flat[0], "total_seconds"))
        return widened(
            np.asarray(pd.to_timedelta(times) / pd.Timedelta(days=DAYS_IN[unit or "days"]) if are_spans else times)
        )
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be numbers, not {shown(given)}") from error


def as_times(rows: Rows, name: str, given: Any) -> Array:
    times = _as_numbers(name, given, rows.layout.time_unit)
    if times.ndim != 1 or len(times) == 0 or not np.isfinite(times).all() or times.min() < 0:
        raise DataError(f"{name} must be one or more finite times of at least 0, not {shown(given)}")
    return times


def checked_times(rows: Rows, name: str, given: Any) -> Array:
    times = as_observed(as_times(rows, name, given), rows.distinct_times)
    limit = rows.supported_until
    if times.max() > limit:
        # With twelve digits, the time that is named is within rounding of the limit, and so is accepted.
        raise DataError(
            f"{name} {times.max():.12g} is beyond the supported follow-up: not every arm is observed after "
            f"{limit:.12g} (tau is {rows.layout.tau:.12g}); ask for {limit:.12g} or less"
        )
    return times
