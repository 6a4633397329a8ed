"""Survival curves and restricted means by arm, with their influences.

Each is a linear function of an arm's curve, so one projection of the process gives its influence.
"""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox._options import listing, shown
from drcox._types import Array
from drcox.data.outcome import snap
from drcox.data.rows import Rows, distinct
from drcox.engine.equation import ArmEquation
from drcox.engine.solution import Solution, by_cluster, by_independent_group, median_of, variances
from drcox.results.inference import log_log, p_values, wald

# Influences are held for at most this many rows × arms × times at once.
_CELLS = 24_000_000
_MOST_DEFAULT_TIMES = 500
# An arm that should have had this many of a stratum's subjects, and has none, is not absent by chance.
_ABSENT_BY_DESIGN = 10

Estimates = Iterator[tuple[Array, Array]]
"""For each arm in turn: the estimates at some times, and their influences as rows × times."""


def arm_equation(solution: Solution, output: str) -> ArmEquation:
    if not isinstance(solution.equation, ArmEquation):
        raise DataError(
            f"{output} needs arms, but the treatment terms are linear; give the treatment as one column name"
        )
    return solution.equation


def supported_until(rows: Rows) -> float:
    """The last time at which every arm has someone under observation, or has seen all its last subjects fail."""
    limit = rows.layout.tau
    for arm in range(rows.arm_count):
        time, failed = rows.time[rows.arm == arm], rows.failed[rows.arm == arm]
        if not failed[time == time[-1]].all():
            limit = min(limit, float(time[-1]))
    return min(limit, float(rows.time[-1]))


def default_times(rows: Rows) -> Array:
    """The supported failure times, evenly thinned if there are many."""
    times = distinct(rows.time[rows.failed & (rows.time <= supported_until(rows))])
    most = int(np.clip(_CELLS // (len(rows) * rows.arm_count), 12, _MOST_DEFAULT_TIMES))
    return times if len(times) <= most else np.asarray(times[np.arange(1, most + 1) * len(times) // most - 1])


def checked_times(rows: Rows, name: str, given: Any) -> Array:
    try:
        times = np.atleast_1d(np.asarray(given))
        if times.dtype.kind == "m" or (times.size and hasattr(times.flat[0], "total_seconds")):
            times = np.asarray(pd.to_timedelta(times) / pd.Timedelta(days=1))
        times = times.astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be numbers, not {shown(given)}") from error
    if times.ndim != 1 or len(times) == 0 or not np.isfinite(times).all() or times.min() < 0:
        raise DataError(f"{name} must be one or more finite times of at least 0, not {shown(given)}")
    times, limit = snap(times, rows.distinct_times), supported_until(rows)
    if times.max() > limit:
        # With twelve digits, the time that is named is within rounding of the limit, and so is accepted.
        raise DataError(
            f"{name} {times.max():.12g} is beyond the supported follow-up: not every arm is observed after "
            f"{limit:.12g} (tau is {rows.layout.tau:.12g}); ask for {limit:.12g} or less"
        )
    return times


def doubt_about(rows: Rows, output: str) -> str | None:
    """Why the strata make this kind of curve misleading, if they do."""
    if output == "cox":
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


def _tails(times: Array, curve: Array, chosen: Array, integrate: bool) -> Array:
    """For each of `times` s and `chosen` t, the part of the output at t that depends on the curve from s on.

    For survival that is curve(t) if s ≤ t. For the restricted mean it is the curve's integral from s to t.
    """
    at = times.searchsorted(chosen, "right") - 1
    reached = np.arange(len(times))[:, None] <= at
    if not integrate:
        return np.asarray(reached * curve[at])
    start = np.concatenate([[0.0], times[1:-1], times[-2:-1].clip(0)])
    area = np.concatenate([[0.0], np.cumsum(curve[:-1] * np.diff(start))])
    return np.asarray(reached * (area[at] + curve[at] * (chosen - start[at]) - area[:, None]))


def _monotone(times: Array, curve: Array, end: float) -> Array:
    """The closest curve, in integrated squared error up to `end`, that falls and stays within [0, 1]."""
    from scipy.optimize import isotonic_regression

    inside = slice(1, times.searchsorted(end, "right"))
    spans = np.maximum(np.diff(times[inside], append=end) / max(end, 1e-300), 1e-9)
    fitted = curve.copy()
    if len(spans):
        fitted[inside] = isotonic_regression(curve[inside], weights=spans, increasing=False).x
    return fitted.clip(0, 1)


def _free_curves(solution: Solution, chosen: Array, integrate: bool) -> Estimates:
    """The mean of H in each arm or, without augmentation, the weighted product-limit curve."""
    equation, process = arm_equation(solution, "a curve"), solution.process
    timeline, times = process.timeline, process.timeline.times
    for arm in range(solution.rows.arm_count):
        events, out = timeline.pool(equation.events[:, arm]), np.zeros((len(solution.rows), len(chosen)))
        if process.augmented:
            member = process.membership(arm)
            curve = 1 - np.cumsum(events) / member.sum()
            tails = _tails(times, np.ones(len(times)), chosen, integrate)
            estimate = _tails(times, curve, chosen, integrate)[0]
            process.project(arm, -tails[timeline.rank], None, out)
            out += np.outer(member, tails[0] - estimate)
            if not integrate:
                estimate = _monotone(times, curve, supported_until(solution.rows))[
                    times.searchsorted(chosen, "right") - 1
                ]
            yield estimate, out / member.sum()
        else:
            at_risk = timeline.pool_at_risk(equation.at_risk[:, arm])
            hazard = np.divide(events, at_risk, out=np.zeros(len(times)), where=events > 0)
            hazard[hazard > 1 - 1e-10] = 1.0
            tails = _tails(times, np.cumprod(1 - hazard), chosen, integrate)
            survivors = np.where((events > 0) & (hazard < 1), at_risk - events, np.inf)
            on_event = -tails / survivors[:, None]
            process.project(arm, on_event[timeline.rank], timeline.spread(-hazard[:, None] * on_event), out)
            yield tails[0], out


def _cox_curves(solution: Solution, chosen: Array) -> Estimates:
    """exp(-Λ₀ e^β), averaged over the strata in their overall proportions."""
    equation, process, rows = arm_equation(solution, "a curve"), solution.process, solution.rows
    timeline, ratios = process.timeline, np.exp([0.0, *solution.beta])
    hazard_terms = equation.terms(solution.beta)[2]
    at_risk, events, _, ties = equation.sums(solution.beta)
    # Efron's steps are replaced by their middle one, which matters only for the variance.
    totals = np.einsum("sa,a->s", at_risk - (0.5 - 0.5 / ties)[:, None] * events, ratios)
    on_event = np.divide(1.0, totals, out=np.zeros(len(totals)), where=totals > 0)[:, None] * (
        timeline.time[:, None] <= chosen
    )

    sums, slots = timeline.accumulate(hazard_terms.copy()), timeline.last_slots(chosen)
    cumulative, drift = monotone_hazard(solution, sums[:, 0])[slots], sums[slots, 1:]
    share = np.bincount(rows.stratum, rows.weights, rows.stratum_count) / rows.weights.sum()
    for arm, ratio in enumerate(ratios):
        curves = np.exp(-ratio * cumulative)
        estimate, slope = np.einsum("s,st->t", share, curves), -ratio * share[:, None] * curves
        by_beta = np.einsum("st,stp->pt", slope, cumulative[:, :, None] * (np.arange(1, len(ratios)) == arm) - drift)
        out = rows.weights[:, None] / rows.weights.sum() * (curves - estimate)[rows.stratum]
        for other, other_ratio in enumerate(ratios):
            table = on_event * equation.usable[:, other, None] * slope[timeline.stratum]
            process.project(other, table, -other_ratio * hazard_terms[:, :1] * table, out)
        yield estimate, out + np.einsum("ip,pt->it", solution.influence, by_beta)


def monotone_hazard(solution: Solution, cumulative: Array) -> Array:
    """A cumulative hazard by slot, held level where augmented events would make it fall."""
    parts = np.split(cumulative, solution.process.timeline.starts[1:])
    return np.concatenate([np.maximum.accumulate(part) for part in parts])


def _pooled(
    solutions: list[Solution],
    times: Array,
    method: Callable[[Solution, Array], Estimates],
    pairs: Any,
    summed: Callable[[Rows, Array], Array],
) -> tuple[Array, Array]:
    """Estimates and standard errors by arm, or by pair of arms, and then by time."""
    rows = solutions[0].rows
    length = max(1, _CELLS // (max(len(rows), len(solutions[0].process.timeline)) * rows.arm_count))
    estimates, spreads = [], []
    for solution in solutions:
        parts = []
        for start in range(0, len(times), length):
            found: Any = method(solution, times[start : start + length])
            if pairs:
                arms = list(found)
                found = ((arms[b][0] - arms[a][0], arms[b][1] - arms[a][1]) for a, b in pairs)
            parts.append([(estimate, variances(summed(rows, influence))) for estimate, influence in found])
        table = np.concatenate(parts, axis=2)
        estimates.append(table[:, 0].ravel())
        spreads.append(table[:, 1].ravel())
    estimate, variance = median_of(estimates, spreads)
    return estimate, np.sqrt(variance)


def curve_table(solutions: list[Solution], output: str, times: Array, level: float, differences: bool) -> pd.DataFrame:
    """`output` is "survival", "cox" or "rmst"."""

    def method(solution: Solution, chosen: Array) -> Estimates:
        return _cox_curves(solution, chosen) if output == "cox" else _free_curves(solution, chosen, output == "rmst")

    arms = pd.Index(solutions[0].rows.layout.arms, tupleize_cols=False)
    pairs = list(combinations(range(len(arms)), 2)) if differences else []
    estimate, se = _pooled(solutions, times, method, pairs, by_independent_group if output == "cox" else by_cluster)
    labels = {"arm": arms[[b for _, b in pairs]], "reference": arms[[a for a, _ in pairs]]} if pairs else {"arm": arms}
    table = {name: values.repeat(len(times)) for name, values in labels.items()}
    table["horizon" if output == "rmst" else "time"] = np.tile(times, len(labels["arm"]))
    table |= (wald if pairs or output == "rmst" else log_log)(estimate, se, level)
    return pd.DataFrame(table | ({"p_value": p_values(estimate, se)} if pairs else {}))
