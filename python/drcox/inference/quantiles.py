"""Quantiles of the time to failure, with the intervals of Brookmeyer and Crowley."""

from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox._options import check_number, one_or_several
from drcox._types import Array
from drcox.data.rows import distinct
from drcox.inference import curves, follow_up, free_curves
from drcox.inference.estimates import require_arms
from drcox.inference.fit import Fit
from drcox.learners.sample import evenly_spread

_COLUMNS = ["estimate", "lower", "upper"]
# A curve this near a level is at it.
_ROUNDING = 1e-9
# Past this many subjects × times, the curves are read on a coarse grid first, and then where they cross.
_CELLS_AT_ONCE, _COARSE = 4_000_000, 24


class _Curves:
    """The arms' curves and their pointwise limits at the failure times, computed where they are asked for."""

    def __init__(self, fit: Fit, level: float) -> None:
        self._fit, self._level = fit, level
        rows = fit.rows
        self.end = follow_up.supported_until(rows)
        self.times = distinct(rows.time[rows.failed & (rows.time <= self.end)])
        self.values = np.full((rows.arm_count, len(_COLUMNS), len(self.times)), np.nan)
        self.is_known = np.zeros(len(self.times), bool)

    def read(self, places: Array) -> None:
        table = curves.curve_table(self._fit, curves.SURVIVAL, self.times[places], self._level)
        # A curve that has reached 0 has no interval.
        table.loc[table["estimate"] == 0, ["lower", "upper"]] = np.nan
        self.values[:, :, places] = table[_COLUMNS].to_numpy().reshape(-1, len(places), len(_COLUMNS)).swapaxes(1, 2)
        self.is_known[places] = True

    def unknown_before_crossing(self, threshold: float) -> list[Array]:
        """For each curve, the times between the first known to be under the threshold and the known one before."""
        known = np.flatnonzero(self.is_known)
        gaps = []
        for curve in self.values.reshape(-1, len(self.times)):
            for first in np.flatnonzero(curve[known] <= threshold)[:1]:
                gaps.append(np.arange(known[first - 1] + 1 if first else 0, known[first]))
        return gaps


def _crossing(times: Array, end: float, curve: Array, survival: float) -> float:
    """The first time at or under that survival or, as in R, the middle of a stretch that lies exactly at it."""
    reached = times[curve <= survival + _ROUNDING]
    passed = times[curve <= survival - _ROUNDING]
    if len(reached) == 0:
        return np.nan
    return float(reached[0] + (passed[0] if len(passed) else end)) / 2


def medians(fit: Fit) -> list[float]:
    """By arm. With no interval, they need no sweep."""
    found = _Curves(fit, 0.95)
    by_split = [
        [free_curves.value_at(own, free_curves.SURVIVAL, found.times) for own in free_curves.by_arm(solution)]
        for solution in fit.solutions
    ]
    return [_crossing(found.times, found.end, curve, 0.5) for curve in np.median(by_split, axis=0)]


def _some_of(places: Array, most: int) -> Array:
    return places if len(places) <= most else np.append(places[evenly_spread(len(places), most)], places[-1])


def quantile_table(fit: Fit, p: Any, level: float) -> pd.DataFrame:
    rows = fit.rows
    require_arms(rows, "quantile")
    shares = [check_number("p", share, 0, 1) for share in one_or_several(p)]
    if not shares:
        raise DataError("p is empty; give a share such as 0.5, or several")
    found = _Curves(fit, level)
    thresholds = [1 - share + margin for share in shares for margin in (_ROUNDING, -_ROUNDING)]
    most = max(_COARSE, _CELLS_AT_ONCE // len(rows))
    wanted = _some_of(np.arange(len(found.times)), most)
    with fit.solutions[0].process.held():
        while len(wanted):
            found.read(np.unique(wanted))
            gaps = [gap for threshold in thresholds for gap in found.unknown_before_crossing(threshold)]
            wanted = np.concatenate([wanted[:0], *(_some_of(gap, _COARSE) for gap in gaps)])
    table = [
        (label, share, *(_crossing(found.times, found.end, curve, 1 - share) for curve in own))
        for label, own in zip(rows.layout.arms, found.values, strict=True)
        for share in shares
    ]
    return curves.labelled(rows, {free_curves.SURVIVAL: pd.DataFrame(table, columns=["arm", "p", *_COLUMNS])})
