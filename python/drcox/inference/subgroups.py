"""The hazard ratio in each level of baseline variables, and the test that they agree."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import ConvergenceError
from drcox._options import shown
from drcox._types import Array
from drcox.data.rows import Rows
from drcox.engine.solution import Solution
from drcox.engine.subgroups import influences, roots
from drcox.engine.variance import covariance, joint_median_of
from drcox.inference import exhibits, tables
from drcox.inference.doubts import FEW_CLUSTERS, FEW_EVENTS, NEGATIVE_SHARE
from drcox.inference.estimates import require_arms
from drcox.inference.fit import Fit
from drcox.inference.intervals import chi_squared, normal_quantile, ratio_table
from drcox.inference.subgrouping import Variable, variables

# Variables share a sweep while their subjects × levels × terms stay under this.
_MOST_CELLS = 10_000_000
_NO_ROOT = "the failures hold no comparison of the arms, or one arm's all come after another arm has left"


class _Level(NamedTuple):
    """One split's estimate in one level."""

    coef: Array
    influence: Array
    model_variance: Array
    negative_share: float


def _why_blank(rows: Rows, is_member: Array) -> str | None:
    for what, counted in (("subjects", is_member), ("events", is_member & rows.has_event)):
        by_arm = np.bincount(rows.arm[counted], minlength=rows.arm_count)
        if not by_arm.all():
            return f"no {what}" + (f" in arm {shown(rows.layout.arms[by_arm.argmin()])}" if by_arm.any() else "")
    return None


def _levels(solution: Solution, ties: str, members: Array) -> list[_Level | None]:
    """For each column of the subjects × levels mask."""
    rows, found = solution.rows, dict[int, _Level]()
    with solution.process.held(for_many_sweeps=True):
        solved = {place: root for place, root in enumerate(roots(solution, ties, members)) if root is not None}
        by_level = influences(solution, list(solved.values()), members[:, list(solved)]) if solved else []
    for (place, root), influence in zip(solved.items(), by_level, strict=True):
        slots = solution.process.timeline.exit_slot[members[:, place] & rows.has_event]
        share = float(root.equation.negative[slots].mean()) if len(slots) else 0.0
        found[place] = _Level(root.beta, influence, root.inverse_information, share)
    return [found.get(place) for place in range(members.shape[1])]


def _jointly(solution: Solution, levels: list[_Level]) -> tuple[Array, Array]:
    """The levels' estimates in one vector, with its covariance."""
    from scipy.linalg import block_diag

    coef = np.concatenate([level.coef for level in levels])
    if not solution.robust:
        return coef, block_diag(*(level.model_variance for level in levels))
    return coef, covariance(solution.rows, np.hstack([level.influence for level in levels]))


def _interaction(coef: Array, cov: Array, terms: int) -> float:
    """The p-value of Wald's test that every level has the first one's coefficients."""
    others = len(coef) // terms - 1
    if others == 0:
        return np.nan
    contrast = np.hstack([-np.tile(np.eye(terms), (others, 1)), np.eye(others * terms)])
    try:
        return chi_squared("interaction", contrast @ coef, contrast @ cov @ contrast.T).p_value
    except ConvergenceError:
        return np.nan


def _doubt(rows: Rows, is_member: Array, by_split: list[_Level]) -> str:
    events = np.bincount(rows.arm[is_member & rows.has_event])
    if events.min() < FEW_EVENTS:
        return (
            f"only {events.min()} event(s) in arm {shown(rows.layout.arms[events.argmin()])}, so the interval is rough"
        )
    if rows.cluster is not None and (clusters := len(np.unique(rows.cluster[is_member]))) < FEW_CLUSTERS:
        return f"only {clusters} cluster(s), so the interval is too narrow"
    if (share := max(level.negative_share for level in by_split)) > NEGATIVE_SHARE:
        return f"{share:.0%} of the events met a negative risk set, and were left out"
    return ""


def _rows_of(fit: Fit, variable: Variable, by_split: list[list[_Level | None]], level: float) -> dict[str, Array]:
    rows, terms = fit.rows, len(fit.coef)
    masks = [variable.code == code for code in range(len(variable.levels))]
    estimates = [list(filter(None, own)) for own in zip(*by_split, strict=True)]
    notes = [
        _why_blank(rows, mask) or ("" if len(own) == len(by_split) else _NO_ROOT)
        for mask, own in zip(masks, estimates, strict=True)
    ]
    estimated = [code for code, note in enumerate(notes) if not note]

    coef, se = np.full((2, len(masks), terms), np.nan)
    p_value = np.nan
    if estimated:
        splits = [_jointly(each, [estimates[code][k] for code in estimated]) for k, each in enumerate(fit.solutions)]
        joint, cov = joint_median_of(splits)
        coef[estimated], se[estimated] = joint.reshape(-1, terms), np.sqrt(cov.diagonal()).reshape(-1, terms)
        p_value = _interaction(joint, cov, terms)
    for code in estimated:
        notes[code] = _doubt(rows, masks[code], estimates[code])

    def counts(counted: Array) -> Array:
        cells = (variable.code * rows.arm_count + rows.arm)[counted]
        return np.bincount(cells, minlength=len(masks) * rows.arm_count).reshape(len(masks), -1)

    subjects, events = counts(np.ones(len(rows), bool)), counts(rows.has_event)
    return {
        "variable": np.full(coef.size, variable.name),
        "level": np.fromiter(variable.levels, object).repeat(terms),
        "term": np.tile(rows.layout.terms, len(masks)),
        "rows": subjects.sum(axis=1).repeat(terms),
        "events": events.sum(axis=1).repeat(terms),
        "arm_rows": subjects[:, 1:].ravel(),
        "arm_events": events[:, 1:].ravel(),
        "reference_rows": subjects[:, 0].repeat(terms),
        "reference_events": events[:, 0].repeat(terms),
        **ratio_table(coef.ravel(), se.ravel(), level),
        "p_value": np.full(coef.size, p_value),
        "note": np.repeat(notes, terms),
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
    require_arms(fit.rows, "subgroups")
    fit.rows.require_ratio()
    normal_quantile(level)
    parts = []
    for together in _in_sweeps(fit, variables(fit, by)):
        members = np.column_stack([each.code == code for each in together for code in range(len(each.levels))])
        by_split = [iter(_levels(solution, fit.settings["ties"], members)) for solution in fit.solutions]
        for variable in together:
            own = [[next(levels) for _ in variable.levels] for levels in by_split]
            parts.append(_rows_of(fit, variable, own, level))
    table = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    doubted = table[(table["note"] != "") & table["coef"].notna()].drop_duplicates(["variable", "level"])
    warnings = [f"in the subgroup {row.variable} = {row.level}: {row.note}" for row in doubted.itertuples()]
    return tables.Subgroups(table, exhibits.hazard_ratios(fit, level), fit.rows.layout.arms, warnings)
