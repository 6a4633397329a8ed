"""Filling the tables that the presentation is given."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from drcox._errors import DataError, DrcoxError
from drcox._types import Array
from drcox.data.censoring_groups import CensoringGroups
from drcox.data.rows import Rows
from drcox.engine.process import Process
from drcox.inference import curves, estimates, follow_up, score_tests, tables
from drcox.inference.arm_curves import arm_curves
from drcox.inference.curve_doubts import doubts_about_curves
from drcox.inference.diagnostics import DIAGNOSTICS, SLOW, censoring_survival, diagnostic
from drcox.inference.fit import Fit
from drcox.inference.free_curves import SURVIVAL, value_at
from drcox.inference.intervals import Test
from drcox.inference.ordinary import censor_at_notes, fits_beside
from drcox.inference.over_time import hazard_ratio_over_time
from drcox.inference.quantiles import medians, quantile_table
from drcox.inference.shifting import why_not_shiftable
from drcox.inference.tipping import TippingRequest, tipping, tipping_map

T = TypeVar("T")

_WEIGHT_TIMES = 60
# Up to this many subjects × repeats, a report has the tipping point unasked.
_TIPPING_BY_DEFAULT = 10_000
# A weight is the inverse of G, so each of its quantiles comes from the opposite one.
_WEIGHT_FROM_G = {"largest": "min", "95%": "5%", "75%": "25%", "median": "median", "25%": "75%", "5%": "95%"}


def _if_available(find: Callable[..., T], *arguments: Any) -> T | tables.Unavailable:
    try:
        return find(*arguments)
    except DrcoxError as error:
        return tables.Unavailable(str(error))


def _censored_by_group(rows: Rows, groups: CensoringGroups) -> pd.DataFrame:
    counts = {name: rows.arm[groups.censored_by(name)] for name in groups.occurring()}
    return pd.DataFrame({name: np.bincount(arms, minlength=rows.arm_count) for name, arms in counts.items()})


def _competing_by_cause(rows: Rows) -> pd.DataFrame:
    counts = [np.bincount(rows.arm[rows.failed_of(c)], minlength=rows.arm_count) for c in range(1, rows.cause_count)]
    return pd.DataFrame(np.transpose(counts), columns=[str(label) for label in rows.layout.causes[1:]])


def description(rows: Rows, groups: CensoringGroups) -> tables.Description:
    layout = rows.layout
    kinds = {"rows": np.ones(len(rows), bool), "events": rows.has_event, "censored": rows.censored}
    counts = {name: np.bincount(rows.arm[chosen], minlength=rows.arm_count) for name, chosen in kinds.items()}
    is_plain = rows.reasons is None and rows.history is None
    return tables.Description(
        treatment=layout.treatment,
        arms=layout.arms,
        counts=pd.DataFrame({"arm": list(layout.arms) or ["all"], **counts}),
        causes=layout.causes,
        competing=None if rows.cause is None else _competing_by_cause(rows),
        late_entries=int(np.count_nonzero(rows.start)),
        censoring_values=dict(layout.censoring_values),
        strata=len(layout.strata),
        clusters=0 if rows.cluster is None else int(rows.cluster.max()) + 1,
        weighted=layout.weighted,
        rows_of_counts=None if layout.frequency is None else len(layout.frequency),
        dropped=layout.dropped,
        noun=layout.noun,
        changes=0 if rows.history is None else len(rows.history),
        censored_by_group=None if is_plain else _censored_by_group(rows, groups),
    )


def hazard_ratios(fit: Fit, level: float) -> tables.Estimates:
    notes = censor_at_notes(fit.rows) if fit.settings["estimator"] == "MPLE" else None
    estimator, hazard = fit.settings["estimator"], fit.settings.get("hazard")
    return tables.Estimates(estimator, level, estimates.summary(fit, level), hazard, notes[1] if notes else None)


def beside(fit: Fit, level: float) -> list[tables.Estimates]:
    return [replace(hazard_ratios(other, level), note=note) for note, other in fits_beside(fit)]


def overview(fit: Fit, level: float = 0.95) -> tables.Overview:
    cov = estimates.covariance_table(fit)
    data = description(fit.rows, fit.groups)
    return tables.Overview(data, hazard_ratios(fit, level), cov, dict(fit.settings), fit.warnings, fit.assumption)


def quick_diagnostics(fit: Fit) -> dict[str, Any]:
    return {key: diagnostic(fit, key) for key in DIAGNOSTICS if key not in SLOW}


def tests(fit: Fit) -> list[Test | tables.Unavailable]:
    joint = [estimates.joint_test] if len(fit.coef) > 1 else []
    return [_if_available(test, fit) for test in [*joint, score_tests.log_rank, score_tests.proportional_hazards]]


def arm_medians(fit: Fit) -> tables.Medians:
    return (
        tables.Medians(medians(fit), doubts_about_curves(fit.rows)) if fit.rows.layout.arms else tables.Medians([], [])
    )


def plotted_curves(fit: Fit, output: curves.Output, level: float, band: bool = False) -> dict[int, tables.Curves]:
    """By cause."""
    rows, layout = fit.rows, fit.rows.layout
    times = np.unique([rows.start.min(), *follow_up.default_times(rows), follow_up.supported_until(rows)])
    by_cause = curves.tables_by_cause(fit, output, times, level)
    for cause, with_band in (curves.tables_by_cause(fit, output, None, level, band=True) if band else {}).items():
        table, ends = by_cause[cause], ["lower", "upper"]
        table[ends] = np.nan
        table.loc[table["time"].isin(with_band["time"]), ends] = with_band[ends].to_numpy()

    plain = Process(rows)
    sums = plain.sums()
    ordinary = [arm_curves(plain, sums, arm) for arm in range(rows.arm_count)]
    spans = pd.DataFrame({"start": rows.start, "time": rows.time})
    return {
        cause: tables.Curves(
            estimator=fit.settings["estimator"],
            level=level,
            time_name=layout.time,
            treatment=layout.treatment,
            arms=layout.arms,
            curves=[
                table.iloc[arm * len(times) : (arm + 1) * len(times)].assign(ordinary=value_at(own, cause, times))
                for arm, own in enumerate(ordinary)
            ],
            follow_up=[spans[rows.arm == arm] for arm in range(rows.arm_count)],
            has_competing=rows.cause is not None,
            cause=None if cause == SURVIVAL else layout.causes[cause],
            is_band=band,
        )
        for cause, table in by_cause.items()
    }


def weight_spread(fit: Fit) -> tables.WeightSpread:
    censoring = fit.solutions[0].process.censoring
    if censoring is None:
        raise DataError("this fit has no censoring weights to plot: it is MPLE, or nobody was censored before tau")
    spread = censoring_survival(fit, _WEIGHT_TIMES)
    shared = spread["time_weight"] / censoring.source.common_at(0, spread["time"].to_numpy(float), "left")
    weights = {
        name: shared / censoring.floor.apply(spread[quantile].to_numpy()) for name, quantile in _WEIGHT_FROM_G.items()
    }
    table = pd.DataFrame({"time": spread["time"], **weights})
    return tables.WeightSpread(fit.rows.layout.time, fit.settings["stabilize"], table)


def ratio_over_time(fit: Fit, level: float) -> tables.RatioOverTime:
    layout = fit.rows.layout
    constant = pd.Series(fit.coef, layout.terms)
    return tables.RatioOverTime(layout.time, level, bool(layout.arms), constant, hazard_ratio_over_time(fit, level))


def _quarters(rows: Rows) -> Array:
    """Of follow-up, rounded down to two digits of its length."""
    start, end = rows.start.min(), follow_up.supported_until(rows)
    second_digit = 10.0 ** (np.floor(np.log10(end - start or 1)) - 1)
    return np.unique(np.floor((start + (end - start) * np.array([0.25, 0.5, 0.75])) / second_digit) * second_digit)


def _incidences(fit: Fit, level: float) -> tables.Incidences:
    return tables.Incidences(
        curves=list(plotted_curves(fit, curves.INCIDENCE, level).values()),
        table=curves.curve_table(fit, curves.INCIDENCE, _quarters(fit.rows), level),
        differences=curves.curve_table(fit, curves.INCIDENCE, _quarters(fit.rows), level, differences=True),
        time_lost=curves.curve_table(fit, curves.TIME_LOST, None, level),
    )


def _arm_outcomes(fit: Fit, level: float) -> tables.ArmOutcomes:
    return tables.ArmOutcomes(
        doubts=doubts_about_curves(fit.rows),
        incidences=None if fit.rows.cause is None else _incidences(fit, level),
        curves=plotted_curves(fit, curves.SURVIVAL, level)[SURVIVAL],
        survival=curves.curve_table(fit, curves.SURVIVAL, _quarters(fit.rows), level),
        medians=quantile_table(fit, 0.5, level).drop(columns="p"),
        restricted_means=curves.curve_table(fit, curves.RESTRICTED_MEAN, None, level),
        restricted_mean_differences=curves.curve_table(fit, curves.RESTRICTED_MEAN, None, level, differences=True),
    )


def _tipping(
    fit: Fit, request: TippingRequest, known: tables.Tipping | None
) -> tuple[tables.Tipping, tables.TippingMap]:
    return known or tipping(fit, request), tipping_map(fit, request)


def _tipping_if_wanted(
    fit: Fit, level: float, request: TippingRequest | bool | None, known: tables.Tipping | None
) -> tuple[tables.Tipping, tables.TippingMap] | tables.Unavailable | None:
    if request is None and (why_not_shiftable(fit) or not fit.rows.censored.any()):
        return None
    if request is None and len(fit.rows) * len(fit.splits) > _TIPPING_BY_DEFAULT:
        return tables.Unavailable(
            "for a fit this large it is slow, and is made only on request (tipping_point=True, or --tipping-point)"
        )
    if request is False:
        return None
    return _if_available(
        _tipping, fit, request if isinstance(request, TippingRequest) else TippingRequest(level=level), known
    )


def analysis(
    fit: Fit,
    level: float = 0.95,
    tipping_point: TippingRequest | bool | None = None,
    known: tables.Tipping | None = None,
) -> tables.Analysis:
    """`known` is the answer to `tipping_point`, if the caller has it already."""
    process = fit.solutions[0].process
    with process.held():
        return tables.Analysis(
            overview=overview(fit, level),
            beside=beside(fit, level),
            contrasts=estimates.contrasts(fit, level) if fit.rows.arm_count > 2 else None,
            tests=tests(fit),
            outcomes=_arm_outcomes(fit, level) if fit.rows.layout.arms else None,
            weights=weight_spread(fit) if process.censoring else None,
            over_time=_if_available(ratio_over_time, fit, level),
            diagnostics={key: diagnostic(fit, key) for key in DIAGNOSTICS},
            tipping=_tipping_if_wanted(fit, level, tipping_point, known),
        )
