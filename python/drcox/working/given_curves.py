"""Curves that the user supplies, as a source for the sweep."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drcox import _core
from drcox._curve_tiles import DenseTile
from drcox._errors import DataError
from drcox._labels import find_label
from drcox._options import listing
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.meanings.outcome import as_observed
from drcox.learners.adapting.foreign import curve_fault
from drcox.working.curves import Source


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


class GivenCurves(Source):
    """The user's matrix is read in place, since a copy would cost more than the fit.

    It is inspected whenever it is taken hold of, so a change after the fit cannot go unnoticed.
    """

    def __init__(self, role: str, rows: Rows, times: Any, values: Any) -> None:
        times = _checked_times(times)
        self._role = role
        self._values = _floats(f"the {role} curves", values)
        if self._values.ndim != 2 or self._values.shape[1] != len(times):
            raise DataError(
                f"the {role} curves have shape {self._values.shape}; give rows × times, {(len(rows), len(times))}"
            )
        self._row_of_subject = rows.aligned(f"the matrix of {role} curves", len(self._values))

        # Of given times that differ by rounding alone, the last is used.
        times = as_observed(times, rows.distinct_times)
        self._columns = np.flatnonzero((times <= rows.layout.tau) & (np.diff(times, append=np.inf) > 0))
        self._steps = times[self._columns]
        self._checksum: int | None = None

    def steps(self, fold: int) -> Array:
        return self._steps

    def cells_a_subject(self, fold: int) -> int:
        return 0

    def tile(self, fold: int, subjects: Array, arm: int | None = None) -> DenseTile:
        return DenseTile(self._values, self._row_of_subject[subjects], self._columns)

    def check_one_until_entry(self, rows: Rows) -> None:
        if rows.entry is None:
            return
        at_entry = self.tile(0, np.arange(len(rows))).after(self._steps.searchsorted(rows.entry, "right"))
        if len(early := np.sort(self._row_of_subject[(rows.entry > 0) & (at_entry < 1 - 1e-12)])):
            raise DataError(
                f"the {self._role} curves fall before the entry in rows {listing(early, 5)}; "
                "give the chance of staying uncensored since entry, which is 1 up to then"
            )

    def hold(self, cells: int) -> None:
        faulty, checksum = _core.inspect_curves(self._values)
        if self._checksum not in (None, checksum):
            raise DataError(f"the {self._role} curves have changed since fit_curves; pass it a copy, or fit again")
        self._checksum = checksum
        if faulty and len(used := np.intersect1d(faulty, self._row_of_subject)):
            raise DataError(
                f"the {self._role} curves are not survival curves in rows {listing(used, 5)}: the first "
                f"{curve_fault(self._values[used[0]])}; give P(· > t), within [0, 1] and never increasing"
            )
        super().hold(cells)
