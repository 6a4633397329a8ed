"""Quantiles of the time to failure, with the intervals of Brookmeyer and Crowley."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox._options import check_number, one_or_several
from drcox._types import Array
from drcox.data.histories.episodes import distinct
from drcox.inference.estimates import require_marginal_arms
from drcox.inference.fit import Fit
from drcox.inference.survival import curves, free_curves

_COLUMNS = ["estimate", "lower", "upper"]
# A curve this near a level is at it.
_ROUNDING = 1e-9
# Past this many subjects × times, the curves are read on a coarse grid first, and then where they cross.
_CELLS_AT_ONCE, _COARSE, _NEARBY = 1_500_000, 12, 2


class _Curves:
    """The arms' curves at the failure times, and their pointwise limits where those have been asked for."""

    def __init__(self, fit: Fit, level: float) -> None:
        self._fit, self._level = fit, level
        rows = fit.rows
        self.end = rows.supported_until
        self.times = distinct(rows.time[rows.failed & (rows.time <= self.end)])
        self.values = np.full((rows.arm_count, len(_COLUMNS), len(self.times)), np.nan)
        self.values[:, 0] = curves.point_estimates(fit, free_curves.SURVIVAL, self.times)
        self.is_known = np.zeros(len(self.times), bool)

    def read(self, places: Array) -> None:
        table = curves.curve_table(self._fit, curves.SURVIVAL, self.times[places], self._level)
        # A curve that has reached 0 has no interval.
        table.loc[table["estimate"] == 0, ["lower", "upper"]] = np.nan
        # As in R, no limit of a quantile lies ahead of the arm's first failure.
        table.loc[table["estimate"] == 1, "lower"] = 1.0
        self.values[:, :, places] = table[_COLUMNS].to_numpy().reshape(-1, len(places), len(_COLUMNS)).swapaxes(1, 2)
        self.is_known[places] = True

    def next_places(self, threshold: float) -> Iterator[Array]:
        """Where to look for each limit's crossing, until the time before the first under the threshold is known."""
        known = np.flatnonzero(self.is_known)
        for estimate, *limits in self.values:
            for limit in limits:
                for first in np.flatnonzero(limit[known] <= threshold)[:1]:
                    ends = known[max(first - 1, 0) : first + 1]
                    gap = np.arange(ends[0] + 1, ends[-1])
                    # A limit keeps about the same distance from its curve. If that misleads, the gap is still halved.
                    foreseen = estimate[gap] + np.interp(gap, ends, np.nan_to_num(limit - estimate)[ends])
                    likely = np.searchsorted(-foreseen, -threshold)
                    yield gap[max(likely - _NEARBY, 0) : likely + _NEARBY]
                    yield gap[len(gap) // 2 :][:1]


def _crossing(times: Array, end: float, curve: Array, survival: float) -> float:
    """The first time at or under that survival or, as in R, the middle of a stretch that lies exactly at it."""
    reached = times[curve <= survival + _ROUNDING]
    passed = times[curve <= survival - _ROUNDING]
    if len(reached) == 0:
        return np.nan
    return float(reached[0] + (passed[0] if len(passed) else end)) / 2


def medians(fit: Fit) -> list[float]:
    """By arm."""
    found = _Curves(fit, 0.95)
    return [_crossing(found.times, found.end, curve, 0.5) for curve in found.values[:, 0]]


def quantile_table(fit: Fit, p: Any, level: float) -> pd.DataFrame:
    rows = fit.rows
    require_marginal_arms(rows, "quantile")
    shares = [check_number("p", share, 0, 1) for share in one_or_several(p)]
    if not shares:
        raise DataError("p is empty; give a share such as 0.5, or several")
    found = _Curves(fit, level)
    thresholds = [1 - share + margin for share in shares for margin in (_ROUNDING, -_ROUNDING)]
    most = max(_COARSE, _CELLS_AT_ONCE // len(rows))
    wanted = np.linspace(0, len(found.times) - 1, min(most, len(found.times))).round().astype(int)
    with fit.solutions[0].process.held(for_many_sweeps=True):
        while len(wanted):
            found.read(np.unique(wanted))
            wanted = np.concatenate(
                [wanted[:0], *(places for each in thresholds for places in found.next_places(each))]
            )
    table = [
        (label, share, *(_crossing(found.times, found.end, curve, 1 - share) for curve in own))
        for label, own in zip(rows.layout.arms, found.values, strict=True)
        for share in shares
    ]
    return curves.labelled(rows, {free_curves.SURVIVAL: pd.DataFrame(table, columns=["arm", "p", *_COLUMNS])})
