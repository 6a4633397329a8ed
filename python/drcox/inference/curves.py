"""Tables of survival and restricted means, by arm and by pair of arms."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._memory import check_memory
from drcox._options import listing
from drcox._tiles import tiles
from drcox._types import Array
from drcox.data.rows import Rows
from drcox.engine.solution import Solution
from drcox.engine.variance import by_cluster, by_independent_group, median_of, variances
from drcox.inference import bands, follow_up, free_curves
from drcox.inference.cox_curves import cox_survival
from drcox.inference.estimates import arm_pairs, require_arms
from drcox.inference.fit import Fit
from drcox.inference.free_curves import Estimate
from drcox.inference.intervals import log_log, normal_quantile, p_values, wald

# An arm that should have had this many of a stratum's subjects, and has none, is not absent by chance.
_ABSENT_BY_DESIGN = 10


@dataclass(frozen=True)
class Output:
    name: str
    by_arm: Callable[[Solution, Array], Iterator[Estimate]]
    is_probability: bool = True
    uses_strata: bool = False


SURVIVAL = Output("survival", free_curves.survival)
COX_SURVIVAL = Output("survival", cox_survival, uses_strata=True)
RESTRICTED_MEAN = Output("rmst", free_curves.restricted_mean, is_probability=False)


def doubt_about(rows: Rows, output: Output) -> str | None:
    """Why the strata make this kind of curve misleading, if they do."""
    if output.uses_strata:
        if rows.small_strata is None:
            return None
        return (
            "the curves that the hazard ratios imply rest on each stratum's own baseline hazard, "
            'which strata this small cannot estimate; use model="free"'
        )
    expected = np.outer(np.bincount(rows.stratum, minlength=rows.stratum_count), np.bincount(rows.arm)) / len(rows)
    closed = np.any(~rows.open_arms & (expected >= _ABSENT_BY_DESIGN), axis=0)
    if not closed.any():
        return None
    arms = listing(arm for arm, flag in zip(rows.layout.arms, closed, strict=True) if flag)
    return (
        f"arm(s) {arms} are closed in some strata, so the arms' curves describe different populations and their "
        "differences are not treatment effects; analyse only the strata in which the arms to be compared are open"
    )


def _differences(by_arm: list[Estimate], pairs: list[tuple[int, int]]) -> Iterator[Estimate]:
    for reference, arm in pairs:
        yield Estimate(by_arm[arm].value - by_arm[reference].value, by_arm[arm].influence - by_arm[reference].influence)


class _SplitCurves(NamedTuple):
    """By arm, or by pair of arms; the first two then by time."""

    estimate: Array
    variance: Array
    critical: list[float]
    """Empty unless a band is asked for."""


def _in_one_split(
    solution: Solution, output: Output, times: Array, differences: bool, band: float | None
) -> _SplitCurves:
    """`band` is its level."""
    rows = solution.rows
    summed = by_independent_group if output.uses_strata else by_cluster
    cells_a_time = max(len(rows), len(solution.process.timeline)) * rows.arm_count
    parts, influences = [], []
    with solution.process.held():
        for part in tiles(len(times), cells_a_time, follow_up.INFLUENCE_CELLS):
            found: Iterable[Estimate] = output.by_arm(solution, times[part])
            if differences:
                found = _differences(list(found), arm_pairs(rows))
            by_group: Iterable[Estimate] = (Estimate(value, summed(rows, influence)) for value, influence in found)
            if band is not None:
                by_group = list(by_group)
                influences.append([influence for _, influence in by_group])
            parts.append([(value, variances(influence)) for value, influence in by_group])
    table: Array = np.concatenate(parts, axis=2)
    by_curve = zip(*influences, strict=True)
    critical = [] if band is None else [bands.critical_value(np.hstack(own), band) for own in by_curve]
    return _SplitCurves(table[:, 0].ravel(), table[:, 1].ravel(), critical)


def band_times(rows: Rows) -> Array:
    """The default times at which a band is reliable or, if there are none, all of them."""
    times, (first, last) = follow_up.default_times(rows), bands.reliable_span(rows)
    inside = times[(first <= times) & (times <= last)]
    return inside if len(inside) else times


def _check_band_size(rows: Rows, times: Array, differences: bool) -> None:
    way_out = "ask for fewer times"
    limits.check(len(times), bands.MOST_TIMES, "times in a band", way_out)
    curves = len(arm_pairs(rows)) if differences else rows.arm_count
    check_memory(8 * len(rows) * len(times) * (curves + 1), "the influences behind a band", way_out)


def curve_table(
    fit: Fit, output: Output, times: Any, level: float, differences: bool = False, band: bool = False
) -> pd.DataFrame:
    rows = fit.rows
    require_arms(rows, output.name)
    normal_quantile(level)
    time_column = "time" if output.is_probability else "horizon"
    if times is None and band:
        times = band_times(rows)
    elif times is None:
        times = follow_up.default_times(rows) if output.is_probability else follow_up.supported_until(rows)
    times = follow_up.checked_times(rows, time_column, times)
    if band:
        _check_band_size(rows, times, differences)

    splits = [_in_one_split(each, output, times, differences, level if band else None) for each in fit.solutions]
    estimate, variance = median_of([(split.estimate, split.variance) for split in splits])
    critical = np.median([split.critical for split in splits], axis=0).repeat(len(times)) if band else None
    se = np.sqrt(variance)
    arms = pd.Index(rows.layout.arms, tupleize_cols=False)
    if differences:
        reference, arm = np.transpose(arm_pairs(rows))
        labels = {"arm": arms[arm], "reference": arms[reference]}
        figures = wald(estimate, se, level, critical) | {"p_value": p_values(estimate, se)}
    else:
        labels = {"arm": arms}
        figures = (log_log if output.is_probability else wald)(estimate, se, level, critical)
    table = {name: values.repeat(len(times)) for name, values in labels.items()}
    return pd.DataFrame(table | {time_column: np.tile(times, len(labels["arm"]))} | figures)
