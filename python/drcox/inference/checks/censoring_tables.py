"""What an assessor asks of a censoring analysis, by arm and group: who was censored, the weights, and why."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drcox import _core
from drcox._core import Curves
from drcox._types import Array
from drcox.data.analysed.censoring_groups import CensoringGroups
from drcox.data.analysed.emulation import DEADLINE
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import distinct
from drcox.data.meanings.reasons import OTHER
from drcox.inference import intervals
from drcox.inference.checks import common
from drcox.inference.fit import Fit
from drcox.learners.cox import Cox
from drcox.learners.logistic import Logistic
from drcox.learners.sample import Sample, evenly_spread
from drcox.working.design import onset_name
from drcox.working.discrete_times import kinds_of_discrete_time, leaves_at
from drcox.working.tasks import Task

ALL = "all"
# The weights are read for at most this many subjects, and at so many failure times that there are this many cells.
_SUBJECTS_SAMPLED, _CELLS_READ = 20_000, 2_000_000


def arm_labels(rows: Rows) -> list[Any]:
    return list(rows.layout.arms) or [ALL]


def censorings(rows: Rows, groups: CensoringGroups) -> pd.DataFrame:
    table = []
    for arm, label in enumerate(arm_labels(rows)):
        in_arm = rows.arm == arm
        for group in groups.occurring():
            times = rows.time[in_arm & groups.censored_by(group)]
            when = np.quantile(times, [0, 0.25, 0.5, 0.75, 1]) if len(times) else np.full(5, np.nan)
            table.append((label, group, len(times), len(times) / in_arm.sum(), *when))
    return pd.DataFrame(table, columns=["arm", "group", "censored", "share", "first", "25%", "median", "75%", "last"])


def moments(fit: Fit) -> pd.DataFrame:
    """By group and kind of discrete time: the censorings there, and whether they have a model of their own."""
    (rows, groups), layout = fit.observed, fit.rows.layout
    modelled = {(task.request.group, task.request.discrete_time) for task in fit.splits[0].tasks.values()}
    onsets = {onset_name(rows, column): column for column in layout.onsets if rows.history is not None}
    table = []
    for kind in kinds_of_discrete_time(rows, onsets, layout.schedules):
        assert rows.history is not None
        is_exit = leaves_at(rows, rows.history.take(kind.is_one))
        for group in (each for each in groups.occurring() if kind.is_one.any() and each not in rows.deadlines):
            is_own = groups.censored_by(group)
            count = int(np.sum(is_own & is_exit))
            table.append((group, kind.name, count, count / is_own.sum(), (group, kind.name) in modelled))
    for group, exposure in rows.exposures.items():
        if (group, exposure.discrete_time_name) in modelled:
            is_own = groups.censored_by(group)
            count = int(np.sum(is_own & ((exposure.discrete_time == rows.time) | (group in rows.deadlines))))
            table.append((group, exposure.discrete_time_name, count, count / is_own.sum(), True))
    table.sort(key=lambda row: groups.names.index(row[0]))
    return pd.DataFrame(table, columns=["group", "at", "censored", "share", "own_model"]).astype({"own_model": bool})


def _weight_rows(fit: Fit, group: str, curves: Curves, is_stabilized: bool) -> Iterator[tuple[Any, ...]]:
    solution, rows = fit.solutions[0], fit.rows
    sample = rows.systematic_sample(_SUBJECTS_SAMPLED)
    times = distinct(rows.time[rows.has_event])
    times = times[evenly_spread(len(times), min(len(times), _CELLS_READ // len(sample)))]
    values = curves.inverse_before(sample, times)
    values *= common.time_weights_at(solution, times) if is_stabilized else 1.0
    if rows.moved is not None and (group == ALL or group in rows.deadlines):
        is_own = rows.is_moved if group == ALL else rows.moved.deadline == fit.groups.names.index(group)
        values *= np.where(is_own, solution.process.weights / rows.weights, 1.0)[sample, None]
    is_at_risk = rows.are_at_risk(sample, times)
    for arm, label in enumerate(arm_labels(rows)):
        own = values[is_at_risk & (rows.arm[sample, None] == arm)]
        if len(own):
            yield label, group, own.min(), own.mean(), own.max(), own.std() / own.mean()


def weight_summary(fit: Fit) -> pd.DataFrame:
    """Over those at risk at the failure times: each group's own 1 / G, and under "all" the weight as it is used.

    For a deadline, it is the odds of the clones that are moved to it.
    """
    curves = fit.solutions[0].process.censoring
    table: list[tuple[Any, ...]] = []
    if curves is not None:
        request = fit.splits[0].censoring
        if request is not None and request.is_by_group:
            for group in request.weighted:
                table += _weight_rows(fit, group, curves.only(fit.groups.places([group])), False)
        table += _weight_rows(fit, ALL, curves, True)
    table.sort(key=lambda row: arm_labels(fit.rows).index(row[0]))
    return pd.DataFrame(table, columns=["arm", "group", "min", "mean", "max", "cv"])


def _as_labelled(rows: Rows, task: Task) -> Sample:
    """The model's rows, with the covariates in their given order and each label against its first level."""
    layout, sample = rows.layout, task.training.sample
    if not rows.changes:
        return sample
    # Under delayed entry, the subjects of a hazard model are in the order of their own clocks.
    rows = rows if task.request.discrete_time == DEADLINE else rows.unmoved
    rows = rows.since_entry.rows if rows.entry is not None and task.request.discrete_time is None else rows
    sources = {layout.encoded_sources[j] for j in task.training.design.covariates}
    chosen = [j for j in layout.as_labelled if layout.encoded_sources[j] in sources]
    episodes = task.training.episodes_by_row
    columns, names = sample.columns.copy(), list(sample.names)
    for place, column in enumerate(chosen, layout.treatment_terms):
        columns[place], names[place] = rows.covariate(column, episodes), layout.encoded_names[column]
    return replace(sample, columns=columns, names=tuple(names))


def _cox_rows(rows: Rows, task: Task) -> Iterator[tuple[Any, str, float, float]]:
    sample = _as_labelled(rows, task)
    is_used = sample.time >= 0
    skipped = 0 if isinstance(task.request.learner, Cox | Logistic) else sample.arm_columns
    parts: list[tuple[Any, Array]] = [(ALL, is_used)]
    if skipped:
        by_arm = zip(rows.layout.arms, task.training.design.arm_coding.T, strict=True)
        parts = [(label, is_used & (coding == sample.columns[:skipped].T).all(axis=1)) for label, coding in by_arm]
    for label, chosen in parts:
        own = replace(sample, columns=sample.columns[skipped:], arm_columns=0).take(np.flatnonzero(chosen))
        if own.event.any():
            model = _core.Model.fit(Cox(), own)
            terms = zip(sample.names[skipped:], model.coefficients, model.standard_errors(own), strict=True)
            yield from ((label, *term) for term in terms)


def censoring_coefficients(fit: Fit) -> pd.DataFrame:
    """A Cox model of each group, fitted to all rows: over the arms if that is the learner, and otherwise by arm.

    For one group and baseline covariates, it is fitted only if it is the learner. At a kind of discrete time, it
    is a model of that one time.
    """
    found = []
    for task in fit.splits[0].tasks.values():
        model = task.request
        is_cox = isinstance(getattr(model.learner, "learner", model.learner), Cox)
        if model.role == "censoring" and (is_cox or model.group is not None):
            group = model.group if model.discrete_time is None else f"{model.group}, at {model.discrete_time}"
            found += [(arm, group or OTHER, *row) for arm, *row in _cox_rows(fit.rows, task)]
    table = pd.DataFrame(found, columns=["arm", "group", "term", "coef", "se"])
    # A column that is constant in the rows, or spanned by others, has no coefficient.
    table = table[table["coef"] != 0].reset_index(drop=True)
    # The information gives the error only if the rows are unweighted, and of independent subjects.
    errors = table.pop("se") * (np.nan if fit.rows.layout.weighted or fit.rows.cluster is not None else 1.0)
    return table.assign(hazard_ratio=intervals.exp(table["coef"].to_numpy(float)), se=errors)
