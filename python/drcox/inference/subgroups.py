"""The hazard ratio in each level of baseline variables, and the test that they agree."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._core import Leverage, Solution, covariance, df_of_each, joint_df, joint_median_of
from drcox._errors import ConvergenceError, Note
from drcox._options import shown
from drcox._types import Array
from drcox.data.analysed.clones import once_a_person
from drcox.data.analysed.rows import Rows, by_appearance
from drcox.inference import tables
from drcox.inference.checks.every_fit import NEGATIVE_SHARE
from drcox.inference.checks.small_samples import FEW_CLUSTERS, FEW_CORRECTED_CLUSTERS, FEW_EVENTS
from drcox.inference.contents import figures_and_tables
from drcox.inference.estimates import estimand_of, require_marginal_arms
from drcox.inference.fit import Fit
from drcox.inference.intervals import chi_squared, normal_quantile, ratio_table
from drcox.inference.subgrouping import Variable, variables

# Variables share a sweep while their subjects × levels × terms stay under this.
_MOST_CELLS = 10_000_000
_NO_ROOT = "the failures hold no comparison of the arms, or one arm's all come after another arm has left"


class _Level(NamedTuple):
    """One split's estimate in one level."""

    arms: list[int]
    """Those with a hazard ratio there, in the order of `coef`."""
    coef: Array
    influence: Array
    model_variance: Array
    negative_share: float


def _why_blank(rows: Rows, is_member: Array, subjects: Array, events: Array, arm: int) -> str:
    """For one arm against the reference, from a level's counts by arm."""
    for what, by_arm in (("subjects", subjects), ("events", events)):
        if not by_arm.any():
            return f"no {what}"
        for each in (0, arm):
            if by_arm[each] == 0:
                return f"no {what} in arm {shown(rows.layout.arms[each])}"
    is_lone = _has_lone_cluster(rows, is_member, np.flatnonzero(events).tolist())
    return "an arm is all in one cluster, so there is no variance" if is_lone else _NO_ROOT


def _has_lone_cluster(rows: Rows, is_member: Array, arms: list[int]) -> bool:
    """Influences add up to about 0 in each arm of a level, so one cluster would show no variance."""
    clusters = rows.cluster
    return clusters is not None and any(np.ptp(clusters[is_member & (rows.arm == arm)]) == 0 for arm in arms)


def _levels(solution: Solution, members: Array) -> Iterator[_Level | None]:
    """For each column of the subjects × levels mask."""
    for is_member, found in zip(members.T, solution.subgroups(members), strict=True):
        if found is None or _has_lone_cluster(solution.rows, is_member, found[0]):
            yield None
        else:
            yield _Level(found[0][1:], *found[1:])


def _leverage(solution: Solution, variable: Variable, cells: list[tuple[int, int]]) -> Leverage | None:
    """On the coefficient of each (level, arm). Each level has baseline hazards of its own."""
    if solution.leverage is None:
        return None
    rows = solution.rows
    x = np.column_stack([(variable.code == code) & (rows.arm == arm) for code, arm in cells]).astype(float)
    stratum = by_appearance(variable.code * rows.stratum_count + rows.stratum)
    expected = solution.process.expected_failures(solution.beta)
    return Leverage(rows.independent_group, expected, x, stratum)


def _jointly(solution: Solution, levels: list[_Level], leverage: Leverage | None) -> tuple[Array, Array]:
    """The levels' estimates in one vector, with its covariance."""
    from scipy.linalg import block_diag

    coef = np.concatenate([level.coef for level in levels])
    if not solution.is_robust:
        return coef, block_diag(*(level.model_variance for level in levels))
    return coef, covariance(solution.rows, np.hstack([level.influence for level in levels]), leverage)


def _interaction(coef: Array, cov: Array, arm_of: Array, leverages: list[Leverage | None]) -> float:
    """The p-value of Wald's test that each arm's coefficient is everywhere that of its first level."""
    own = np.arange(len(coef))
    first = (arm_of[:, None] == arm_of).argmax(axis=1)
    contrast = (np.eye(len(coef)) - np.eye(len(coef))[first])[first != own]
    if len(contrast) == 0:
        return np.nan
    try:
        df = joint_df(leverages, contrast)
        return chi_squared("interaction", contrast @ coef, contrast @ cov @ contrast.T, df).p_value
    except ConvergenceError:
        return np.nan


def _why_rough(fit: Fit, is_member: Array, events: Array, arm: int, by_split: list[_Level]) -> str:
    rows, is_corrected = fit.rows, fit.solutions[0].leverage is not None
    clusters = np.inf if rows.cluster is None else len(np.unique(rows.cluster[is_member]))
    if is_corrected and clusters < FEW_CORRECTED_CLUSTERS:
        return f"only {clusters} clusters, so the interval and the interaction's p are rough"
    if not is_corrected and clusters < FEW_CLUSTERS:
        return f"only {clusters} clusters, so the interval is too narrow, and the interaction's p too small"
    fewer = min(0, arm, key=events.__getitem__)
    if events[fewer] < FEW_EVENTS:
        return f"only {events[fewer]} event(s) in arm {shown(rows.layout.arms[fewer])}, so the interval is rough"
    if (share := max(level.negative_share for level in by_split)) > NEGATIVE_SHARE:
        return f"{share:.0%} of the events met a negative risk set, and were left out"
    return ""


def _rows_of(fit: Fit, variable: Variable, by_split: list[list[_Level | None]], level: float) -> dict[str, Array]:
    rows, terms, count = fit.rows, len(fit.coef), len(variable.levels)

    def counts(counted: Array) -> Array:
        cells = (variable.code * rows.arm_count + rows.arm)[counted]
        return np.bincount(cells, minlength=count * rows.arm_count).reshape(count, -1)

    subjects, events = counts(once_a_person(rows, ~rows.is_moved)), counts(once_a_person(rows, rows.has_event))
    estimates = [list(filter(None, own)) for own in zip(*by_split, strict=True)]
    estimated = [code for code, own in enumerate(estimates) if len(own) == len(by_split)]
    cells = [(code, arm) for code in estimated for arm in estimates[code][0].arms]

    coef, se = np.full((2, count, terms), np.nan)
    p_value, df = np.nan, None
    if estimated:
        leverages = [_leverage(solution, variable, cells) for solution in fit.solutions]
        splits = [
            _jointly(solution, [estimates[code][k] for code in estimated], leverages[k])
            for k, solution in enumerate(fit.solutions)
        ]
        joint, cov = joint_median_of(splits)
        code_of, arm_of = np.transpose(cells)
        coef[code_of, arm_of - 1], se[code_of, arm_of - 1] = joint, np.sqrt(cov.diagonal())
        p_value = _interaction(joint, cov, arm_of, leverages)
        if (df_by_cell := df_of_each(leverages, np.eye(len(cells)))) is not None:
            df = np.full(coef.size, np.nan)
            df[code_of * terms + arm_of - 1] = df_by_cell

    def note(code: int, arm: int) -> str:
        if (code, arm) in cells:
            return _why_rough(fit, variable.code == code, events[code], arm, estimates[code])
        return _why_blank(rows, variable.code == code, subjects[code], events[code], arm)

    return {
        "variable": np.full(coef.size, variable.name),
        "level": np.fromiter(variable.levels, object).repeat(terms),
        "term": np.tile(rows.layout.terms, count),
        "rows": subjects.sum(axis=1).repeat(terms),
        "events": events.sum(axis=1).repeat(terms),
        "arm_rows": subjects[:, 1:].ravel(),
        "arm_events": events[:, 1:].ravel(),
        "reference_rows": subjects[:, 0].repeat(terms),
        "reference_events": events[:, 0].repeat(terms),
        **ratio_table(coef.ravel(), se.ravel(), level, df),
        "p_value": np.full(coef.size, p_value),
        "note": np.array([note(code, arm) for code in range(count) for arm in range(1, rows.arm_count)]),
    }


def _in_sweeps(fit: Fit, chosen: list[Variable]) -> Iterator[list[Variable]]:
    together: list[Variable] = []
    for variable in chosen:
        levels = sum(len(each.levels) for each in [*together, variable])
        if together and levels * len(fit.coef) * len(fit.rows) > _MOST_CELLS:
            yield together
            together = []
        together.append(variable)
    yield together


def subgroups(fit: Fit, by: Any, level: float) -> tables.Subgroups:
    require_marginal_arms(fit.rows, "subgroups")
    fit.require_observed_times("an analysis of subgroups")
    fit.rows.require_ratio()
    normal_quantile(level)
    parts = []
    for together in _in_sweeps(fit, variables(fit, by)):
        members = np.column_stack([each.code == code for each in together for code in range(len(each.levels))])
        by_split = [_levels(solution, members) for solution in fit.solutions]
        for variable in together:
            own = [[next(levels) for _ in variable.levels] for levels in by_split]
            parts.append(_rows_of(fit, variable, own, level))
    table = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    rough = table[(table["note"] != "") & table["coef"].notna()].drop_duplicates(["variable", "level", "note"])
    warnings = [
        Note("rough-subgroup", f"in the subgroup {row.variable} = {row.level}: {row.note}")
        for row in rough.itertuples()
    ]
    overall = figures_and_tables.hazard_ratios(fit, level)
    return tables.Subgroups(table, overall, fit.rows.layout.arms, warnings, fit.assumption, estimand_of(fit))
