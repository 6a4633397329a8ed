"""Curves that the user supplies, checked and lined up with the rows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from drcox import _core
from drcox._errors import DataError
from drcox._labels import find_label
from drcox._options import listing
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.meanings.outcome import as_observed
from drcox.learners.adapting.foreign import curve_fault


class GivenCurves(NamedTuple):
    """The user's matrix is read in place, since a copy would cost more than the fit."""

    role: str
    values: Array
    checksum: int
    """The core compares it whenever it takes hold of the curves again, so a change cannot go unnoticed."""
    row_of_subject: Array
    columns: Array
    steps: Array
    """The times of those columns."""


def _floats(name: str, values: Any) -> Array:
    try:
        return np.require(values, float, ["C", "A", "E"])
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be an array of numbers ({error})") from error


def _checked_times(given: Any) -> Array:
    times = _floats("times", given)
    is_vector = times.ndim == 1 and len(times) > 0
    if not (is_vector and np.isfinite(times).all() and times[0] >= 0 and np.all(np.diff(times) > 0)):
        raise DataError(
            "times must be finite, at least 0 and strictly increasing; "
            "take numpy.unique of them, and give the curves at those times"
        )
    return times


def curves_by_cause(rows: Rows, given: Any) -> list[Any]:
    if rows.cause is None:
        return [given]
    causes = rows.layout.causes
    keys = list(given) if isinstance(given, Mapping) else []
    found = [find_label(keys, label) for label in causes]
    if len(keys) != len(causes) or any(len(places) != 1 for places in found):
        raise DataError(
            f"with competing events, give the failure curves as a mapping from the causes {listing(causes)}, "
            "each to its survival curves with the other causes taken as censoring (not 1 - its incidence)"
        )
    return [given[keys[places[0]]] for places in found]


def given_curves(role: str, rows: Rows, times: Any, values: Any) -> GivenCurves:
    times, values = _checked_times(times), _floats(f"the {role} curves", values)
    if values.ndim != 2 or values.shape[1] != len(times):
        raise DataError(f"the {role} curves have shape {values.shape}; give rows × times, {(len(rows), len(times))}")
    row_of_subject = rows.aligned(f"the matrix of {role} curves", len(values))
    faulty, checksum = _core.inspect_curves(values)
    if faulty and len(used := np.intersect1d(faulty, row_of_subject)):
        raise DataError(
            f"the {role} curves are not survival curves in rows {listing(used, 5)}: the first "
            f"{curve_fault(values[used[0]])}; give P(· > t), within [0, 1] and never increasing"
        )
    # Of given times that differ by rounding alone, the last is used.
    times = as_observed(times, rows.distinct_times)
    columns = np.flatnonzero((times <= rows.layout.tau) & (np.diff(times, append=np.inf) > 0))
    return GivenCurves(role, values, checksum, row_of_subject, columns, times[columns])


def check_one_until_entry(curves: GivenCurves, rows: Rows) -> None:
    if rows.entry is None:
        return
    steps_passed = curves.steps.searchsorted(rows.entry, "right")
    late = np.flatnonzero((rows.entry > 0) & (steps_passed > 0))
    at_entry = curves.values[curves.row_of_subject[late], curves.columns[steps_passed[late] - 1]]
    if len(early := np.sort(curves.row_of_subject[late[at_entry < 1 - 1e-12]])):
        raise DataError(
            f"the {curves.role} curves fall before the entry in rows {listing(early, 5)}; "
            "give the probability of remaining uncensored since entry, which is 1 up to then"
        )
