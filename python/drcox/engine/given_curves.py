"""Curves that the user supplies, as a source for the sweep."""

from typing import Any

import numpy as np

from drcox import _core
from drcox._errors import DataError
from drcox._options import listing
from drcox._runtime import runtime
from drcox._types import Array
from drcox.data.outcome import snap
from drcox.data.rows import Rows
from drcox.engine.curves import Tile
from drcox.learners.base import curve_fault


def _floats(name: str, values: Any) -> Array:
    try:
        return np.require(values, float, ["C", "A", "E"])
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be an array of numbers ({error})") from error


class GivenCurves:
    """The user's matrix is read in place, since a copy would cost more than the fit.

    Outputs computed after the fit read it again, so a checksum guards against its having changed.
    """

    def __init__(self, role: str, rows: Rows, times: Any, values: Any) -> None:
        times, self._values, self._role = _floats("times", times), _floats(f"the {role} curves", values), role
        if (
            times.ndim != 1
            or len(times) == 0
            or not np.isfinite(times).all()
            or times[0] < 0
            or np.any(np.diff(times) <= 0)
        ):
            raise DataError(
                "times must be finite, at least 0 and strictly increasing; numpy.unique gives such an array"
            )
        if self._values.ndim != 2 or self._values.shape[1] != len(times):
            raise DataError(
                f"the {role} curves have shape {self._values.shape}; give rows × times, {(len(rows), len(times))}"
            )
        self._position = rows.aligned(f"the matrix of {role} curves", len(self._values))
        faulty, self._checksum = _core.inspect_curves(runtime(), self._values)
        if faulty and len(used := np.intersect1d(faulty, self._position)):
            raise DataError(
                f"the {role} curves are not survival curves in rows {listing(used, 5)}: the first "
                f"{curve_fault(self._values[used[0]])}; give P(· > t), within [0, 1] and never increasing"
            )
        times = snap(times, rows.distinct_times)
        self._columns = np.flatnonzero((times <= rows.layout.tau) & (np.diff(times, append=np.inf) > 0))
        self._steps, self._fitting = times[self._columns], True

    def steps(self, fold: int) -> Array:
        return self._steps

    def width(self, fold: int) -> int:
        return 0

    def tile(self, fold: int, rows: Array, arm: int | None = None) -> Tile:
        return Tile(self._values, None, self._position, self._columns, whole=True)

    def prepare(self) -> None:
        if not self._fitting and _core.inspect_curves(runtime(), self._values)[1] != self._checksum:
            raise DataError(f"the {self._role} curves have changed since fit_curves; pass it a copy, or fit again")

    def release(self) -> None:
        self._fitting = False
