"""The checks that run with every fit, and warn when there is reason to doubt it."""

from typing import Any

import numpy as np

from drcox._errors import FitWarning, PositivityWarning, warn
from drcox._types import Array
from drcox.data.rows import groups
from drcox.engine.solution import Solution

# Positivity fails at a time when over a tenth of all subjects have G below 0.05 there.
_LOW, _TOO_MANY = 0.05, 0.1
_ROWS_CHECKED, _TIMES_CHECKED = 250, 20
_FEW_EVENTS, _FEW_CLUSTERS = 5, 20


def failure_weights(solution: Solution) -> Array:
    """The weight of each observed failure in the equation, apart from its case weight."""
    process, failed = solution.process, np.flatnonzero(solution.rows.failed)
    weights = process.inverse[failed] * solution.time_weights[process.timeline.row_slot[failed]]
    return np.asarray(weights if process.propensity is None else weights / process.propensity[failed])


def effective_size(weights: Array) -> float:
    """Kish's (Σ w)² / Σ w²."""
    return float(weights.sum() ** 2 / np.sum(weights**2))


def negative_share(solution: Solution) -> float:
    """The share of the observed failures at times with a negative risk set."""
    failures = solution.process.timeline.failures
    return float(failures[solution.equation.negative].sum() / failures.sum())


def event_quantiles(solution: Solution, count: int) -> Array:
    """Indices of failures that are evenly spread in order, up to the last."""
    failed = np.flatnonzero(solution.rows.failed)
    return np.asarray(failed[(np.arange(1, count + 1) * len(failed) - 1) // count])


def censoring_curves(solution: Solution, times: Array, most_rows: int) -> tuple[Array, Array]:
    """An even sample of rows, and their G just before `times`, ahead of the floor, as times × rows."""
    process, count = solution.process, len(solution.rows)
    rows = np.arange(0, count, -(-count // most_rows))
    values = np.ones((len(times), len(rows)))
    if process.censoring:
        source = process.censoring.source
        source.prepare()
        for fold, members in enumerate(groups(process.fold[rows], 1)):
            steps = source.steps(fold).searchsorted(times)[:, None]
            length = max(1, (1 << 20) // max(1, source.width(fold)))
            for start in range(0, len(members), length):
                part = members[start : start + length]
                values[:, part] = source.tile(fold, rows[part]).at(rows[part], steps)
    return rows, values


def _check_censoring(solution: Solution) -> None:
    """Looks at all subjects, not those at risk: where G is near 0, they are exactly the ones not seen."""
    marks = event_quantiles(solution, _TIMES_CHECKED)
    times, weights = solution.rows.time[marks], solution.time_weights[solution.process.timeline.row_slot[marks]]
    share = (censoring_curves(solution, times, _ROWS_CHECKED)[1] < _LOW).mean(axis=1)
    failing = share > _TOO_MANY
    if weights[failing].sum() <= 0.1 * weights.sum():
        return
    first = int(failing.argmax())
    if first >= _TIMES_CHECKED // 5:
        digits = 10.0 ** (np.floor(np.log10(max(times[first - 1], 1e-300))) - 2)
        advice = f"End follow-up earlier with tau={np.floor(times[first - 1] / digits) * digits:.6g}"
    else:
        advice = "A smaller tau would leave too few events; restrict the analysis to subjects who can be followed"
    warn(
        f"positivity: by time {times[first]:.4g}, {share[first]:.0%} of subjects have under a {_LOW:.0%} chance of "
        f"still being observed ({share[-1]:.0%} by the last event), so the data say little about them from then on. "
        f"{advice}, and compare the estimates in result.diagnostics.sensitivity",
        PositivityWarning,
    )


def raise_doubts(solution: Solution, settings: dict[str, Any], propensity: Array | None) -> None:
    rows = solution.rows
    if solution.process.censoring:
        _check_censoring(solution)
    weights = failure_weights(solution)
    if effective_size(weights) < 0.2 * len(weights):
        warn(
            f"positivity: a few weights dominate, so the {len(weights):,} failures count for only "
            f"{effective_size(weights):.0f}. Use stabilize=True, a higher floor or clip, or a smaller tau",
            PositivityWarning,
        )
    if propensity is not None and settings["propensity"] != "randomized":
        least = max(settings["propensity_clip"], 0.02 / rows.arm_count)
        if (share := np.mean(propensity.min(axis=1) < least)) > 0.05:
            warn(
                f"positivity: {share:.0%} of subjects have a propensity under {least:g} for some arm, so the arms "
                "overlap poorly. Keep only subjects who could get any arm; see result.diagnostics.overlap",
                PositivityWarning,
            )
    if (share := negative_share(solution)) > 0.05:
        warn(
            f"the augmented risk set is negative at times that hold {share:.0%} of the events, and was left out there. "
            "Use a smaller tau, a higher censoring_floor, or fewer strata or arms",
            FitWarning,
        )
    if (fewest := np.bincount(rows.arm[rows.failed]).min()) < _FEW_EVENTS:
        where = "an arm has" if rows.layout.arms else "there are"
        warn(f"{where} only {fewest} event(s), too few for the normal interval to be reliable", FitWarning)
    if rows.cluster is not None and (clusters := rows.cluster.max() + 1) < _FEW_CLUSTERS:
        warn(
            f"with only {clusters} clusters the sandwich variance runs small; treat the interval as too narrow",
            FitWarning,
        )
