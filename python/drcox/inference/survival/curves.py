"""Tables of survival, incidence and their areas, by arm and by pair of arms."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._errors import DataError
from drcox._memory import check_memory
from drcox._tiles import tiles
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.engine.solution import Solution
from drcox.engine.variance import by_cluster, by_independent_group, median_of, variances
from drcox.inference import follow_up
from drcox.inference.estimates import arm_pairs, require_arms
from drcox.inference.fit import Fit
from drcox.inference.intervals import exp, log_log, normal_quantile, p_values, wald
from drcox.inference.survival import bands, free_curves
from drcox.inference.survival.cox_curves import cox_survival
from drcox.inference.survival.curve_doubts import arms_alike_until
from drcox.inference.survival.free_curves import Estimate


@dataclass(frozen=True)
class Output:
    name: str
    by_arm: Callable[[Solution, Array, int], Iterator[Estimate]]
    is_probability: bool = True
    uses_strata: bool = False
    is_by_cause: bool = False


def _cox_survival(solution: Solution, chosen: Array, cause: int) -> Iterator[Estimate]:
    if solution.rows.cause is not None:
        raise DataError(
            "the hazard ratios are about one cause, so they imply no curve of being free of all; "
            'use model="free", or cumulative_incidence'
        )
    return cox_survival(solution, chosen)


SURVIVAL = Output("survival", free_curves.values)
COX_SURVIVAL = Output("survival", _cox_survival, uses_strata=True)
RESTRICTED_MEAN = Output("rmst", free_curves.areas, is_probability=False)
INCIDENCE = Output("cumulative incidence", free_curves.values, is_by_cause=True)
TIME_LOST = Output("time lost", free_curves.areas, is_probability=False, is_by_cause=True)
LOG_RISK = Output("risk ratio", free_curves.log_risks, is_by_cause=True)


class _Asked(NamedTuple):
    output: Output
    cause: int
    times: Array
    level: float
    differences: bool
    band: bool


def _differences(by_arm: list[Estimate], pairs: list[tuple[int, int]]) -> Iterator[Estimate]:
    for reference, arm in pairs:
        yield Estimate(by_arm[arm].value - by_arm[reference].value, by_arm[arm].influence - by_arm[reference].influence)


class _SplitCurves(NamedTuple):
    """By arm, or by pair of arms; the first two then by time."""

    estimate: Array
    variance: Array
    critical: list[float]
    """Empty unless a band is asked for."""


def _in_one_split(solution: Solution, asked: _Asked) -> _SplitCurves:
    output, cause, times, level, differences, band = asked
    rows = solution.rows
    summed = by_independent_group if output.uses_strata else by_cluster
    cells_a_time = max(len(rows), len(solution.process.timeline)) * max(rows.arm_count, rows.cause_count)
    parts, influences = [], []
    with solution.process.held():
        for part in tiles(len(times), cells_a_time, follow_up.INFLUENCE_CELLS):
            found: Iterable[Estimate] = output.by_arm(solution, times[part], cause)
            if differences:
                found = _differences(list(found), arm_pairs(rows))
            by_group: Iterable[Estimate] = (Estimate(value, summed(rows, influence)) for value, influence in found)
            if band:
                by_group = list(by_group)
                influences.append([influence for _, influence in by_group])
            parts.append([(value, variances(influence)) for value, influence in by_group])
    table: Array = np.concatenate(parts, axis=2)
    by_curve = zip(*influences, strict=True)
    critical = [bands.critical_value(np.hstack(own), level) for own in by_curve]
    return _SplitCurves(table[:, 0].ravel(), table[:, 1].ravel(), critical)


def point_estimates(fit: Fit, cause: int, times: Array) -> Array:
    """Survival, or the incidence of a cause, as arms × times. With no interval, that needs no sweep."""
    by_split = [
        [free_curves.value_at(own, cause, times) for own in free_curves.by_arm(solution)] for solution in fit.solutions
    ]
    return np.asarray(np.median(by_split, axis=0))


def band_times(rows: Rows, cause: int) -> Array:
    """The default times at which a band is reliable or, if there are none, all of them."""
    times, (first, last) = follow_up.default_times(rows), bands.reliable_span(rows, cause)
    inside = times[(first <= times) & (times <= last)]
    return inside if len(inside) else times


def _check_band_size(rows: Rows, times: Array, differences: bool) -> None:
    way_out = "ask for fewer times"
    limits.check(len(times), bands.MOST_TIMES, "times in a band", way_out)
    curves = len(arm_pairs(rows)) if differences else rows.arm_count
    check_memory(8 * len(rows) * len(times) * (curves + 1), "the influences behind a band", way_out)


def _probabilities(estimate: Array, se: Array, critical: Array | None, asked: _Asked) -> dict[str, Array]:
    """The interval of an incidence is one less that of its complement, which falls as survival does."""
    if asked.cause == free_curves.SURVIVAL:
        return log_log(estimate, se, asked.level, critical)
    complement = log_log(1 - estimate, se, asked.level, critical)
    return {"estimate": estimate, "se": se, "lower": 1 - complement["upper"], "upper": 1 - complement["lower"]}


def _one_table(fit: Fit, asked: _Asked) -> pd.DataFrame:
    rows = fit.rows
    output, cause, times, level, differences, band = asked
    splits = [_in_one_split(solution, asked) for solution in fit.solutions]
    estimate, variance = median_of([(split.estimate, split.variance) for split in splits])
    critical = np.median([split.critical for split in splits], axis=0).repeat(len(times)) if band else None
    se = np.sqrt(variance)
    arms = pd.Index(rows.layout.arms, tupleize_cols=False)
    if differences:
        reference, arm = np.transpose(arm_pairs(rows))
        failed = rows.failed if cause == free_curves.SURVIVAL else rows.failed_of(cause)
        se[np.concatenate([times < arms_alike_until(rows, failed, pair) for pair in arm_pairs(rows)])] = np.nan
        labels = {"arm": arms[arm], "reference": arms[reference]}
        figures = wald(estimate, se, level, critical) | {"p_value": p_values(estimate, se)}
    else:
        labels = {"arm": arms}
        is_probability = output.is_probability
        figures = _probabilities(estimate, se, critical, asked) if is_probability else wald(estimate, se, level)
    table = {name: values.repeat(len(times)) for name, values in labels.items()}
    return pd.DataFrame(table | {_time_column(output): np.tile(times, len(labels["arm"]))} | figures)


def _time_column(output: Output) -> str:
    return "time" if output.is_probability else "horizon"


def _chosen_times(rows: Rows, output: Output, cause: int, times: Any, band: bool) -> Array:
    if times is None and band:
        times = band_times(rows, cause)
    elif times is None:
        times = follow_up.default_times(rows) if output.is_probability else rows.supported_until
    return follow_up.checked_times(rows, _time_column(output), times)


def causes_of(rows: Rows, output: Output) -> Sequence[int]:
    return range(rows.cause_count) if output.is_by_cause else [free_curves.SURVIVAL]


def tables_by_cause(
    fit: Fit, output: Output, times: Any, level: float, differences: bool = False, band: bool = False
) -> dict[int, pd.DataFrame]:
    rows = fit.rows
    require_arms(rows, output.name)
    normal_quantile(level)
    tables = {}
    with fit.solutions[0].process.held():
        for cause in causes_of(rows, output):
            chosen = _chosen_times(rows, output, cause, times, band)
            if band:
                _check_band_size(rows, chosen, differences)
            tables[cause] = _one_table(fit, _Asked(output, cause, chosen, level, differences, band))
    return tables


def labelled(rows: Rows, tables: dict[int, pd.DataFrame]) -> pd.DataFrame:
    """One table, which says what cause each row is about."""
    if (survival := tables.get(free_curves.SURVIVAL)) is not None:
        return survival if rows.cause is None else survival.assign(free_of="every cause")
    table = pd.concat(tables.values(), ignore_index=True)
    labels = pd.Index(rows.layout.causes, tupleize_cols=False)
    table.insert(0, "cause", labels.repeat([len(each) for each in tables.values()]))
    return table


def curve_table(fit: Fit, output: Output, times: Any, level: float, differences: bool = False) -> pd.DataFrame:
    return labelled(fit.rows, tables_by_cause(fit, output, times, level, differences))


def risk_ratios(fit: Fit, times: Any, level: float) -> pd.DataFrame:
    """The interval and the test are on the log scale, and `se` is that of the ratio itself."""
    logs = curve_table(fit, LOG_RISK, times, level, differences=True)
    ratios = logs.assign(**{name: exp(logs[name].to_numpy()) for name in ("estimate", "lower", "upper")})
    ratios["se"] *= ratios["estimate"]
    return ratios.drop(columns="cause") if fit.rows.cause is None else ratios
