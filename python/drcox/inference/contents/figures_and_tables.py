"""Filling the tables that the presentation is given."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from drcox._core import LEAST_CURVE, Equation, Process
from drcox._errors import DataError, DrcoxError
from drcox._options import describe
from drcox._types import Array
from drcox.data.analysed.censoring_groups import CensoringGroups
from drcox.data.analysed.clones import once_a_person, people_with_events
from drcox.data.analysed.rows import Rows
from drcox.inference import estimates, follow_up, score_tests, tables
from drcox.inference.acceleration import adjusted_times
from drcox.inference.checks.diagnostics import DIAGNOSTICS, SLOW, censoring_survival, diagnostic
from drcox.inference.fit import Fit
from drcox.inference.intervals import Test
from drcox.inference.ordinary import censor_at_notes, fits_beside
from drcox.inference.over_time import hazard_ratio_over_time
from drcox.inference.score_tests import proportional_hazards
from drcox.inference.survival import curves
from drcox.inference.survival.arm_curves import arm_curves
from drcox.inference.survival.arm_tables import whole_curves
from drcox.inference.survival.curve_checks import check_curves
from drcox.inference.survival.emulated import emulated
from drcox.inference.survival.free_curves import SURVIVAL, value_at
from drcox.inference.survival.quantiles import medians
from drcox.learners.stack import Stack
from drcox.learners.words import in_words

T = TypeVar("T")

_WEIGHT_TIMES = 60
# A plot's limits are computed for at most this many subjects × times.
_CELLS_FOR_LIMITS, _FEWEST_LIMITS = 2_600_000, 16
# A weight is the inverse of G, so each of its quantiles comes from the opposite one.
_WEIGHT_FROM_G = {"largest": "min", "95%": "5%", "75%": "25%", "median": "median", "25%": "75%", "5%": "95%"}
_CLEARLY = 0.01


def if_available(find: Callable[..., T], *arguments: Any) -> T | tables.Unavailable:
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
    by_person = np.bincount(rows.arm[once_a_person(rows, rows.has_event)], minlength=rows.arm_count).tolist()
    in_the_model = (*layout.terms, *layout.adjusted, *layout.strata_columns)
    is_plain = rows.reasons is None and rows.history is None
    return tables.Description(
        time=layout.time,
        time_unit=layout.time_unit,
        treatment=layout.treatment,
        arms=layout.arms,
        covariates=tuple(name for name in layout.covariates if name not in in_the_model),
        adjusted=layout.adjusted,
        conditioned_on=estimates.conditioned_on(rows),
        treatment_terms=layout.treatment_terms,
        tau=layout.tau,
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
        people=None if layout.emulation is None else layout.emulation.people,
        people_with_events=0 if layout.emulation is None else people_with_events(rows),
        people_with_events_by_arm=None if by_person == counts["events"].tolist() else by_person,
        changes=rows.changes,
        terminations=sum(schedule.terminations for schedule in layout.schedules),
        tallies={str(tally): tally._asdict() for tally in layout.tallies},
        censored_at=() if rows.reasons is None else tuple(rows.reasons.imposed),
        censored_by_group=None if is_plain else _censored_by_group(rows, groups),
    )


def hazard_ratios(fit: Fit, level: float) -> tables.Estimates:
    notes = censor_at_notes(fit.rows) if fit.settings["estimator"] == "MPLE" else None
    estimator, hazard = fit.settings["estimator"], fit.settings.get("hazard")
    return tables.Estimates(estimator, level, estimates.summary(fit, level), hazard, notes[1] if notes else None)


def beside(fit: Fit, level: float) -> list[tables.Estimates]:
    return [replace(hazard_ratios(other, level), note=note) for note, other in fits_beside(fit)]


def models_in_words(fit: Fit) -> Iterator[tables.ModelInWords]:
    for title, task in fit.splits[0].tasks.items():
        model = task.request
        covariates = fit.settings[f"{model.role}_covariates"]
        covariates = covariates[model.group] if isinstance(covariates, dict) else covariates
        members = model.learner.learners if isinstance(model.learner, Stack) else ()
        # A lone group of censorings has no name in the settings.
        is_named = model.role == "failure" or isinstance(fit.settings["censoring"], dict)
        yield tables.ModelInWords(
            role=model.role,
            group=model.group if is_named else None,
            discrete_time=model.discrete_time,
            title=title,
            words=in_words(model.learner, model.discrete_time is not None),
            covariates=covariates if task.traits.uses_covariates else None,
            features=[each.name for each in task.training.design.features],
            members={describe(member): in_words(member, model.discrete_time is not None) for member in members},
        )


def overview(fit: Fit, level: float = 0.95) -> tables.Overview:
    cov = estimates.covariance_table(fit)
    data = description(*fit.observed)
    if fit.switching is not None:
        # On the adjusted clock, the censorings no longer have the reasons that were recorded.
        data = replace(data, censored_by_group=None)
    ratios, models = hazard_ratios(fit, level), list(models_in_words(fit))
    return tables.Overview(
        data,
        ratios,
        cov,
        dict(fit.settings),
        fit.warnings,
        fit.assumption,
        models,
        emulated(fit, level),
        adjusted_times(fit, level),
        estimates.estimand_of(fit),
    )


def quick_diagnostics(fit: Fit) -> dict[str, Any]:
    return {key: diagnostic(fit, key) for key in DIAGNOSTICS if key not in SLOW}


def tests(fit: Fit) -> list[Test | tables.Unavailable]:
    joint = [estimates.joint_test] if fit.rows.layout.treatment_terms > 1 else []
    if fit.switching is not None:
        return [test for test in (if_available(score_tests.log_rank, fit),) if isinstance(test, Test)]
    return [if_available(test, fit) for test in [*joint, score_tests.log_rank, score_tests.proportional_hazards]]


def arm_medians(fit: Fit) -> tables.Medians:
    rows = fit.rows
    if rows.linear_terms is not None:
        return tables.Medians([], [])
    is_cut_short = np.any(rows.failed & (rows.time > rows.supported_until))
    return tables.Medians(medians(fit), check_curves(rows), rows.supported_until if is_cut_short else None)


def _with_limits(fit: Fit, output: curves.Output, times: Array, level: float) -> dict[int, pd.DataFrame]:
    """With many subjects the limits hug the curves, so their distance is found at a few times and joined up."""
    most = max(_FEWEST_LIMITS, _CELLS_FOR_LIMITS // len(fit.rows))
    if len(times) <= most:
        return curves.tables_by_cause(fit, output, times, level)
    few = times[np.linspace(0, len(times) - 1, most).astype(int)]
    found = {}
    for cause, table in curves.tables_by_cause(fit, output, few, level).items():
        by_arm = []
        for arm, estimate in enumerate(curves.point_estimates(fit, cause, times)):
            own = table.iloc[arm * most : (arm + 1) * most]
            margins = {end: np.interp(times, few, (own[end] - own["estimate"]).fillna(0)) for end in ("lower", "upper")}
            limits = {end: (estimate + margin).clip(0, 1) for end, margin in margins.items()}
            by_arm.append(pd.DataFrame({"time": times, "estimate": estimate, **limits}))
        found[cause] = pd.concat(by_arm, ignore_index=True)
    return found


def _censored_by_design(rows: Rows) -> tuple[str, ...]:
    """The names of `censor_at`, and one name for all the ways in which a clone can leave its strategy."""
    imposed = () if rows.reasons is None else rows.reasons.imposed
    return tuple(dict.fromkeys("deviation from the strategy" if name in rows.exposures else name for name in imposed))


def plotted_curves(fit: Fit, output: curves.Output, level: float, band: bool = False) -> dict[int, tables.Curves]:
    """By cause."""
    rows, layout = fit.rows.unmoved, fit.rows.layout
    times = np.unique([rows.start.min(), *follow_up.default_times(rows), rows.supported_until])
    by_cause = _with_limits(fit, output, times, level)
    for cause, with_band in (curves.tables_by_cause(fit, output, None, level, band=True) if band else {}).items():
        table, ends = by_cause[cause], ["lower", "upper"]
        table[ends] = np.nan
        table.loc[table["time"].isin(with_band["time"]), ends] = with_band[ends].to_numpy()

    # Beside adjusted times stands the intention to treat.
    plain = Process.without_models(rows if fit.switching is None else fit.switching.switches.rows)
    sums = Equation.over(plain, "breslow").sums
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
            censored_at=_censored_by_design(rows) if fit.switching is None else fit.switching.switches.censored_at,
            is_adjusted=fit.switching is not None,
        )
        for cause, table in by_cause.items()
    }


def to_own_ends(fit: Fit) -> tables.WholeCurves:
    estimates.require_marginal_arms(fit.rows, "this plot")
    layout = fit.rows.layout
    return tables.WholeCurves(fit.settings["estimator"], layout.time, layout.arms, whole_curves(fit))


def weight_spread(fit: Fit) -> tables.WeightSpread:
    censoring = fit.solutions[0].process.censoring
    if censoring is None:
        raise DataError("this fit has no censoring weights to plot: it is MPLE, or nobody was censored before tau")
    spread = censoring_survival(fit, _WEIGHT_TIMES)
    shared = spread["time_weight"]
    if (common := censoring.common_before(spread["time"].to_numpy(float))) is not None:
        # Where the arms' curves differ, that of the arm with the largest weights is shown.
        shared = shared / np.where(common > LEAST_CURVE, common, 1.0).min(axis=0)
    weights = {
        name: shared / censoring.floored(spread[quantile].to_numpy()) for name, quantile in _WEIGHT_FROM_G.items()
    }
    table = pd.DataFrame({"time": spread["time"], **weights})
    return tables.WeightSpread(fit.rows.layout.time, fit.settings["stabilize"], table)


def balance(fit: Fit) -> tables.Balance:
    table = diagnostic(fit, "balance")
    if table.empty:
        raise DataError("there is no balance to show: it needs arms, and covariates that differ at baseline")
    return tables.Balance(fit.rows.layout.time, table)


def ratio_over_time(fit: Fit, level: float) -> tables.RatioOverTime:
    layout = fit.rows.layout
    constant = pd.Series(fit.coef, layout.terms).iloc[: layout.treatment_terms]
    smoothed = hazard_ratio_over_time(fit, level)
    of_treatment = smoothed[smoothed["term"].isin(constant.index)]
    return tables.RatioOverTime(layout.time, level, bool(layout.arms), constant, of_treatment)


def _unstabilized(fit: Fit, level: float) -> tables.Estimates:
    """From the same working models."""
    splits = [
        replace(split, solution=split.solution.with_time_weights(np.ones(len(split.solution.time_weights))))
        for split in fit.splits
    ]
    return replace(hazard_ratios(Fit(splits, fit.settings, []), level), note="stabilize=False")


def not_proportional(fit: Fit, level: float = 0.95) -> tables.NotProportional | None:
    """`None` unless the test of proportional hazards clearly fails. An emulated trial leads with risks anyway."""
    if fit.settings["estimator"] == "MPLE" or fit.rows.layout.emulation is not None:
        return None
    rows = fit.rows
    with fit.solutions[0].process.held():
        test = if_available(proportional_hazards, fit)
        if isinstance(test, tables.Unavailable) or not test.p_value < _CLEARLY:
            return None
        # Under delayed entry, nobody is followed over all of the time that equal weights would cover.
        has_time_weights = fit.settings["stabilize"] and rows.censored.any() and rows.entry is None
        unstabilized = if_available(_unstabilized, fit, level) if has_time_weights else None
        means = None
        if rows.linear_terms is None:
            means = curves.curve_table(fit, curves.RESTRICTED_MEAN, None, level, differences=True)
    return tables.NotProportional(test.p_value, unstabilized, means)
