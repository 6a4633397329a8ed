"""Tables of survival, incidence and their areas, by arm and by pair of arms."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._core import (
    Leverage,
    Solution,
    by_cluster,
    by_independent_group,
    df_of_each,
    median_of,
    times_matrix,
    variances,
)
from drcox._errors import DataError
from drcox._memory import check_memory, tiles
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.inference import follow_up
from drcox.inference.estimates import arm_pairs, require_marginal_arms
from drcox.inference.fit import Fit
from drcox.inference.intervals import as_t, exp, log_log, normal_quantile, t_quantile
from drcox.inference.survival import bands, free_curves
from drcox.inference.survival.cox_curves import cox_survival
from drcox.inference.survival.curve_checks import arms_alike_until
from drcox.inference.survival.event_counts import EventCounts, event_counts
from drcox.inference.survival.few_events import ArmEstimates, Differences, Margins
from drcox.inference.survival.free_curves import Estimate
from drcox.inference.switching import Switching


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
    estimate: Array
    variance: Array
    """Both are curves × times: the arms, and then any pairs of arms."""
    counts: EventCounts
    critical: list[float]
    """By arm, or by pair of arms. Empty unless a band is asked for."""
    leverage: Leverage | None


def leverage_of(solution: Solution, output: Output) -> Leverage | None:
    if (cluster := solution.rows.cluster) is None or solution.leverage is None:
        return None
    # Each arm's curve is a mean, on which a cluster's leverage is its share of the arm.
    rows = solution.rows
    groups = rows.independent_group if output.uses_strata else cluster
    return Leverage(groups, solution.process.weights, np.eye(rows.arm_count)[rows.arm], None)


def by_group(rows: Rows, output: Output, leverage: Leverage | None, arm: int, influence: Array) -> Array:
    if leverage is not None:
        return leverage.corrected(influence, arm)
    return by_independent_group(rows, influence) if output.uses_strata else by_cluster(rows, influence)


def _by_resamples(
    switching: Switching, solution: Solution, output: Output, cause: int, chosen: Array
) -> Iterator[Estimate]:
    """The resamples' deviations take the place of the subjects' influences."""
    times, spread = solution.process.timeline.times, switching.deviations_of(lambda draw: draw.failed_by)
    steps = np.diff(spread, prepend=0.0) * (-1 if cause == free_curves.SURVIVAL else 1)
    gain = 1.0 * (times[:, None] <= chosen) if output.is_probability else (chosen - times.clip(0)[:, None]).clip(0)
    for arm, (value, _) in enumerate(output.by_arm(solution, chosen, cause)):
        yield Estimate(value, times_matrix(steps[:, arm], gain) / (exp(value) if output is LOG_RISK else 1.0))


def _in_one_split(solution: Solution, asked: _Asked, switching: Switching | None) -> _SplitCurves:
    output, cause, times, level, differences, band = asked
    rows = solution.rows
    leverage = leverage_of(solution, output)
    cells_a_time = max(len(rows), len(solution.process.timeline)) * max(rows.arm_count, rows.cause_count)
    parts, unclustered, influences = [], [], []
    with solution.process.held():
        for part in tiles(len(times), cells_a_time, follow_up.INFLUENCE_CELLS):
            if switching is not None:
                by_arm = list(_by_resamples(switching, solution, output, cause, times[part]))
            else:
                by_arm = list(output.by_arm(solution, times[part], cause))
                if rows.cluster is not None:
                    unclustered.append([variances(influence) for _, influence in by_arm])
                by_arm = [
                    Estimate(value, by_group(rows, output, leverage, arm, influence))
                    for arm, (value, influence) in enumerate(by_arm)
                ]
            found: Iterable[Estimate] = _differences(by_arm, arm_pairs(rows) if differences else [])
            if band:
                found = list(found)
                influences.append([influence for _, influence in (found if differences else by_arm)])
            parts.append([(value, variances(influence)) for value, influence in chain(by_arm, found)])
    estimate, variance = np.concatenate(parts, axis=2).swapaxes(0, 1)
    counts = event_counts(solution, times, cause, is_area=not output.is_probability)
    if unclustered:
        counts = counts.clustered(variance[: rows.arm_count], np.hstack(unclustered))
    by_curve = zip(*influences, strict=True)
    critical = [bands.critical_value(np.hstack(own), level) for own in by_curve]
    return _SplitCurves(estimate, variance, counts, critical, leverage)


class _Combined(NamedTuple):
    """Over the splits. Each element is one arm, or one pair of arms, at one time."""

    arms: ArmEstimates
    differences: Differences | None
    critical: Array | None
    df: Array | None
    """Among few clusters: of the differences if there are any, and otherwise of the arms."""


def _df(rows: Rows, splits: list[_SplitCurves], asked: _Asked) -> Array | None:
    contrasts = np.eye(rows.arm_count)
    if asked.differences:
        contrasts = np.array([contrasts[arm] - contrasts[reference] for reference, arm in arm_pairs(rows)])
    df = df_of_each([split.leverage for split in splits], contrasts)
    return None if df is None else df.repeat(len(asked.times))


def _over_splits(fit: Fit, asked: _Asked) -> _Combined:
    rows, (output, cause, times, _, with_differences, band) = fit.rows, asked
    splits = [_in_one_split(solution, asked, fit.switching) for solution in fit.solutions]
    estimate, variance = median_of([(split.estimate, split.variance) for split in splits])
    events, jump = np.median([split.counts for split in splits], axis=0)
    df = _df(rows, splits, asked)
    critical = as_t(np.median([split.critical for split in splits], axis=0).repeat(len(times)), df) if band else None
    arms = ArmEstimates(
        value=estimate[: rows.arm_count].ravel(),
        variance=variance[: rows.arm_count].ravel(),
        events=events.ravel(),
        jump=jump.ravel(),
        span=np.ones(jump.size) if output.is_probability else np.tile(times, rows.arm_count),
        falls=cause == free_curves.SURVIVAL,
        is_log=output is LOG_RISK,
    )
    if not with_differences:
        return _Combined(arms, None, critical, df)
    pairs, failed = arm_pairs(rows), free_curves.failed_of(rows, cause)
    se = np.sqrt(variance[rows.arm_count :]).ravel()
    se[np.concatenate([times < arms_alike_until(rows, failed, pair) for pair in pairs])] = np.nan
    places = np.arange(jump.size).reshape(jump.shape)
    reference, arm = (arms.take(places[side].ravel()) for side in np.transpose(pairs))
    return _Combined(arms, Differences(estimate[rows.arm_count :].ravel(), se, arm, reference, df), critical, df)


def restricted_mean_differences(fit: Fit, horizon: float) -> Differences:
    """For each of `arm_pairs`, to be held against any margin at any level."""
    asked = _Asked(RESTRICTED_MEAN, free_curves.SURVIVAL, np.array([horizon]), 0.95, differences=True, band=False)
    differences = _over_splits(fit, asked).differences
    assert differences is not None
    return differences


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


def _with_limits(estimate: Array, se: Array, margins: Margins) -> dict[str, Array]:
    return {"estimate": estimate, "se": se, "lower": estimate - margins.below, "upper": estimate + margins.above}


def _probabilities(found: _Combined, z: Array, asked: _Asked) -> dict[str, Array]:
    """The interval of an incidence is one less that of its complement, which falls as survival does.

    That scale has no interval ahead of the first event: the arm's own or, for the curves of the Cox model, any.
    """
    arms = found.arms
    se = np.sqrt(arms.variance)
    figures = log_log(arms.value if arms.falls else 1 - arms.value, se, asked.level, found.critical, found.df)
    if not arms.falls:
        figures |= {"estimate": arms.value, "lower": 1 - figures["upper"], "upper": 1 - figures["lower"]}
    has_none = (arms.events == 0).reshape(-1, len(asked.times))
    if asked.output.uses_strata:
        has_none &= has_none.all(axis=0)
    # Augmentation can outweigh an arm's first events, and leave its risk at 0.
    ahead = np.flatnonzero(has_none.ravel() | (arms.value == float(arms.falls)))
    below, above = np.maximum(arms.take(ahead).margins(z[ahead]), z[ahead] * se[ahead])
    figures["lower"][ahead] = (arms.value[ahead] - below).clip(0, 1)
    figures["upper"][ahead] = (arms.value[ahead] + above).clip(0, 1)
    return figures


def _one_table(fit: Fit, asked: _Asked) -> pd.DataFrame:
    found = _over_splits(fit, asked)
    by_arm, differences, critical, df = found
    size = len(by_arm.value if differences is None else differences.estimate)
    z = np.full(size, t_quantile(asked.level, df)) if critical is None else critical
    arms = pd.Index(fit.rows.layout.arms, tupleize_cols=False)
    labels = {"arm": arms}
    if differences is not None:
        reference, arm = np.transpose(arm_pairs(fit.rows))
        labels = {"arm": arms[arm], "reference": arms[reference]}
        figures = _with_limits(differences.estimate, differences.se, differences.margins(z))
        figures["p_value"] = differences.p_values()
    elif asked.output.is_probability:
        figures = _probabilities(found, z, asked)
    else:
        figures = _with_limits(by_arm.value, np.sqrt(by_arm.variance), by_arm.margins(z))
    table = {name: values.repeat(len(asked.times)) for name, values in labels.items()}
    return pd.DataFrame(table | {_time_column(asked.output): np.tile(asked.times, len(labels["arm"]))} | figures)


def table_at(fit: Fit, output: Output, cause: int, times: Array, level: float) -> pd.DataFrame:
    """By arm, whether or not every arm is observed at those times."""
    return _one_table(fit, _Asked(output, cause, times, level, differences=False, band=False))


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
    require_marginal_arms(rows, output.name)
    normal_quantile(level)
    if output.uses_strata:
        fit.require_observed_times('survival with model="cox"')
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
