"""Whether to believe a fit. With `repeats`, all but `splits` describe the first split."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from drcox._core import Solution
from drcox._options import describe
from drcox._types import Array
from drcox.data.analysed.clones import person_of
from drcox.inference.checks import censoring_tables, common
from drcox.inference.checks.balance import balance
from drcox.inference.checks.sensitivity import estimate_rows, sensitivity
from drcox.inference.fit import Fit
from drcox.working.solving import MeanWeight

QUANTILES = {"min": 0.0, "5%": 0.05, "25%": 0.25, "median": 0.5, "75%": 0.75, "95%": 0.95, "max": 1.0}
_SUBJECTS_SAMPLED = 20_000


def _quantiles(values: Array) -> Array:
    return np.quantile(values, list(QUANTILES.values()))


def _first(fit: Fit) -> Solution:
    return fit.splits[0].solution


def losses(fit: Fit) -> pd.DataFrame:
    first = fit.splits[0]
    table = [
        (title, *first.cross_fit(title).losses(_SUBJECTS_SAMPLED)[:2], first.split.count > 1) for title in first.tasks
    ]
    return pd.DataFrame(table, columns=["model", "loss", "kaplan_meier_loss", "out_of_fold"])


def stack_weights(fit: Fit) -> pd.DataFrame:
    table = []
    for title, task in fit.splits[0].tasks.items():
        by_fold = [model.weights for model in fit.splits[0].cross_fit(title).models if model.weights is not None]
        if by_fold:
            names = map(describe, task.request.learner.learners)
            table += [(title, *pair) for pair in zip(names, np.mean(by_fold, axis=0), strict=True)]
    return pd.DataFrame(table, columns=["model", "learner", "weight"])


def _censoring_rows(solution: Solution, count: int) -> Iterator[tuple[Any, ...]]:
    rows, censoring = solution.rows, solution.process.censoring
    if censoring is None:
        return
    times, time_weights = solution.failure_quantiles(count)
    times, first = np.unique(times, return_index=True)
    sample = rows.systematic_sample(_SUBJECTS_SAMPLED)
    sample = sample[~rows.is_moved[sample]]
    curves = censoring.before(sample, times).T
    counts = rows.total_at_risk((~rows.is_moved).astype(np.int64), times)
    by_time = zip(times, time_weights[first], counts, curves, rows.are_at_risk(sample, times).T, strict=True)
    for time, time_weight, at_risk, values, is_at_risk in by_time:
        among_at_risk = values[is_at_risk]
        if len(among_at_risk):
            floored = np.mean(censoring.floored(among_at_risk) > among_at_risk + 1e-12)
            yield time, at_risk, *_quantiles(among_at_risk), floored, time_weight


def censoring_survival(fit: Fit, count: int = 5) -> pd.DataFrame:
    columns = ["time", "at_risk", *QUANTILES, "floored", "time_weight"]
    return pd.DataFrame(list(_censoring_rows(_first(fit), count)), columns=columns)


def mean_weights(fit: Fit) -> pd.DataFrame:
    unweighted = MeanWeight(np.empty(0), np.empty(0), fit.rows.layout.tau, np.empty(0))
    share, se, until, _ = fit.splits[0].checks.mean_weight or unweighted
    arms = censoring_tables.arm_labels(fit.rows)[: len(share)]
    return pd.DataFrame({"arm": pd.Series(arms, dtype=object), "share": share, "se": se, "until": until})


def floored_share(fit: Fit) -> float:
    uncensored = _first(fit).equation.sums.uncensored[~fit.rows.is_moved]
    return float(np.mean(uncensored < fit.settings.get("censoring_floor", 0.0)))


def effective_sample_size(fit: Fit) -> float:
    return common.effective_size(fit.rows.weights * _first(fit).exit_weights)


def effective_events(fit: Fit) -> float:
    return common.effective_size((fit.rows.weights * _first(fit).exit_weights)[fit.rows.has_event])


def negative_risk_times(fit: Fit) -> Array:
    solution = _first(fit)
    times = solution.process.timeline.time[solution.equation.negative]
    return np.unique(times[np.isfinite(times)])


def influential(fit: Fit) -> pd.DataFrame:
    """In an emulated trial, people with all their clones. The clone that moves the estimate most describes each."""
    solution, rows, person = _first(fit), fit.rows, person_of(fit.rows)
    by_row = solution.influence / solution.equation.scale / solution.se
    by_person = np.column_stack([np.bincount(person, column) for column in by_row.T])
    people = np.argsort(-np.abs(by_person).max(axis=1), kind="stable")
    people = people[np.isin(people, person)][: 0 if rows.why_no_ratio else 5]
    term = np.abs(by_person[people]).argmax(axis=1)
    sizes = np.where(person[:, None] == people, np.abs(by_row[:, term]), -1.0)
    top = sizes.argmax(axis=0)
    table = {
        "row": list(rows.layout.index[rows.position[top]]),
        "time": rows.time[top],
        "event": rows.status[top],
        "censoring_survival": solution.equation.sums.uncensored[top],
        "term": np.array(rows.layout.terms)[term],
        "shift_in_se": by_person[people, term],
    }
    if rows.moved is not None:
        table["moved"] = rows.is_moved[top]
    return pd.DataFrame(table)


def overlap(fit: Fit) -> pd.DataFrame:
    rows, propensities = fit.rows, fit.splits[0].propensities
    table = []
    if propensities is not None:
        for arm, label in enumerate(rows.layout.arms):
            is_open = rows.open_arms[rows.stratum, arm]
            for received in (True, False):
                probabilities = propensities.probabilities[is_open & ((rows.arm == arm) == received), arm]
                table.append((label, received, *_quantiles(probabilities)))
    return pd.DataFrame(table, columns=["arm", "received", *QUANTILES])


def splits(fit: Fit) -> pd.DataFrame:
    table = [(k, *row) for k, solution in enumerate(fit.solutions, 1) for row in estimate_rows(fit.rows, solution)]
    found = pd.DataFrame(table, columns=["split", "term", "coef", "se"])
    return found if fit.switching is None else found.assign(se=fit.se)


DIAGNOSTICS: dict[str, Callable[[Fit], Any]] = {
    "warnings": lambda fit: list(map(str, fit.warnings)),
    "warning_codes": lambda fit: [message.code for message in fit.warnings],
    "losses": losses,
    "stack_weights": stack_weights,
    "censoring_survival": censoring_survival,
    "censorings": lambda fit: censoring_tables.censorings(*fit.observed),
    "moments": censoring_tables.moments,
    "weights": censoring_tables.weight_summary,
    "censoring_coefficients": censoring_tables.censoring_coefficients,
    "represented": mean_weights,
    "floored_share": floored_share,
    "effective_sample_size": effective_sample_size,
    "effective_events": effective_events,
    "negative_risk_times": negative_risk_times,
    "negative_risk_share": lambda fit: _first(fit).equation.negative_share,
    "influential": influential,
    "overlap": overlap,
    "balance": balance,
    "switches": lambda fit: fit.switching.switches_table() if fit.switching else pd.DataFrame(),
    "first_stage": lambda fit: fit.switching.first_stage_table() if fit.switching else pd.DataFrame(),
    "splits": splits,
    "sensitivity": sensitivity,
}
# These solve the equation again, or read every subject's weights, so printouts and JSON leave them out.
SLOW = ("balance", "sensitivity")


def diagnostic(fit: Fit, key: str) -> Any:
    """Computed on first use. Each call hands out a new copy."""
    value = fit.once(key, lambda: DIAGNOSTICS[key](fit))
    return value.copy() if hasattr(value, "copy") else value
