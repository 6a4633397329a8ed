"""The two-stage method: a model of the time after an onset, and then the switchers' times shrunk by its factor."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from drcox import _core
from drcox._errors import ConvergenceError, DataError
from drcox._options import shown
from drcox._types import Array
from drcox.data.analysed.adjusting import are_independent
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes
from drcox.data.tables.columns import find_column
from drcox.switching.switches import Switches, with_outcomes, without_records

# The first stage has a term for each stratum if there are at most so many.
_MOST_STRATA = 20


class Onsets(NamedTuple):
    """By row."""

    name: str
    column: int
    """Among the encoded covariates."""
    time: Array
    """Infinite for never. A switch with no onset before it stands for one."""
    is_at_switch: Array
    """Whether it does."""


class FirstStage(NamedTuple):
    """Of one arm. The first term is the switch, and each coefficient is a log ratio of times."""

    arm: int
    terms: list[str]
    coef: Array
    se: Array

    @property
    def psi(self) -> float:
        return -float(self.coef[0])


def onset_columns(rows: Rows) -> dict[str, int]:
    return {rows.layout.encoded_sources[column]: column for column in rows.layout.onsets}


def onsets_of(switches: Switches, after: Any) -> Onsets:
    rows, columns = switches.rows, onset_columns(switches.rows)
    if not columns:
        raise DataError(
            f"after={shown(after)} names no onset, since none occurs during follow-up; give its times to SurvivalData, "
            f"as in onset={{{shown(after)}: 'column'}}"
        )
    name = find_column(list(columns), after, "after")
    time = rows.onset_times(columns[name])
    is_at_switch = switches.time < time
    return Onsets(name, columns[name], np.minimum(time, switches.time), is_at_switch)


def _records_until(rows: Rows, ends: Array) -> Episodes:
    """Each subject's records up to its time in `ends`."""
    assert rows.history is not None
    return rows.history.take(rows.history.start <= ends[rows.history.subject])


def _record_at_onset(rows: Rows, onsets: Onsets, covariates: tuple[Any, ...] | None) -> dict[str, Array]:
    """By term. The onset itself gives its time."""
    layout, records = rows.layout, _records_until(rows, onsets.time)
    latest = records.take(records.is_last)
    wanted = set(layout.covariates)
    if covariates is not None:
        wanted = {find_column(list(layout.covariates), name, "covariates") for name in covariates}
    others = [j for j in layout.as_labelled if layout.encoded_sources[j] in wanted - {onsets.name}]
    terms = {layout.encoded_names[j]: rows.covariate(j, latest) for j in others}
    if onsets.name in wanted:
        terms[f"time of {onsets.name}"] = onsets.time
    if covariates is None and rows.stratum_count <= _MOST_STRATA and rows.small_strata is None:
        terms |= {f"stratum[{label}]": 1.0 * (rows.stratum == k) for k, label in enumerate(layout.strata) if k}
    return terms


def _require_both_kinds(rows: Rows, onsets: Onsets, arm: int, has_switched: Array, failed: Array) -> None:
    for who, among in {"switched": has_switched, "did not switch": ~has_switched}.items():
        if not failed[among].any():
            raise DataError(
                f"in arm {shown(rows.layout.arms[arm])}, none of the {among.sum():,} who {who} after "
                f"{shown(onsets.name)} had the event, so the first stage cannot compare the two; use RPSFTM"
            )


def first_stage(
    switches: Switches, onsets: Onsets, arm: int, covariates: tuple[Any, ...] | None, distribution: str
) -> FirstStage:
    rows = switches.rows
    chosen = np.flatnonzero((rows.arm == arm) & (onsets.time < rows.time))
    has_switched, failed = np.isfinite(switches.time[chosen]), rows.failed[chosen]
    _require_both_kinds(rows, onsets, arm, has_switched, failed)
    record = _record_at_onset(rows, onsets, covariates)
    names, x = [*record, switches.name], np.array([*(own[chosen] for own in record.values()), has_switched], float)
    is_kept = are_independent(x, None)
    if not is_kept[-1]:
        raise DataError(
            f"in arm {shown(rows.layout.arms[arm])}, the covariates decide who switched, so the first stage cannot "
            "tell their effects apart; name fewer in covariates"
        )
    kept = np.roll(np.flatnonzero(is_kept), 1)
    spread = x[kept].std(axis=1)
    design = np.column_stack([np.ones(len(chosen)), (x[kept].T - x[kept].mean(axis=1)) / spread])
    weights = rows.weights[chosen]
    try:
        found = _core.fit_regression(distribution, (rows.time - onsets.time)[chosen], failed, weights, design)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"the first stage has no estimate in arm {shown(rows.layout.arms[arm])} ({error}); name fewer covariates"
        ) from error
    parameters, _, information = found
    variances = np.linalg.pinv(len(chosen) * information, 1e-15, hermitian=True).diagonal()
    own = slice(1, 1 + len(kept))
    return FirstStage(arm, [names[j] for j in kept], parameters[own] / spread, np.sqrt(variances[own].clip(0)) / spread)


def _records_without_the_switch(rows: Rows, onsets: Onsets, is_adjusted: Array) -> Episodes:
    """Later records lie on the old clock, and would betray the switch. Where it stands for the onset, that is added."""
    records = _records_until(rows, np.where(is_adjusted, onsets.time, np.inf))
    place = records.columns.index(onsets.column)
    assert rows.history is not None
    reached = rows.history.column(onsets.column)[rows.history.changes([onsets.column])][0]
    latest = np.flatnonzero(records.is_last & onsets.is_at_switch[records.subject])
    values = records.values[:, records.record[latest]]
    seen = np.zeros(values.shape, bool)
    values[place], seen[place] = reached, True
    subject, start = records.subject[latest], onsets.time[records.subject[latest]]
    record = records.values.shape[1] + np.arange(len(latest), dtype=np.int32)
    added = replace(records, subject=subject, start=start, late=np.zeros(len(latest), bool), record=record)
    every = replace(
        records.followed_by(added), values=np.hstack([records.values, values]), seen=np.hstack([records.seen, seen])
    )
    every = every.take(np.lexsort((every.start, every.subject)))
    # An added onset takes the place of a record at its own time.
    is_replaced = (np.diff(every.subject) == 0) & (np.diff(every.start) == 0) & onsets.is_at_switch[every.subject[1:]]
    return every.take(np.append(~is_replaced, True))


def shrunken(switches: Switches, onsets: Onsets, stages: list[FirstStage], recensor: bool | str) -> Rows:
    rows, factor_of_arm = switches.rows, np.ones(switches.rows.arm_count)
    factor_of_arm[[stage.arm for stage in stages]] = np.exp([stage.psi for stage in stages])
    factor, has_switched = factor_of_arm[rows.arm], np.isfinite(switches.time)
    since = np.where(has_switched, onsets.time, rows.time)
    time, failed = since + factor * (rows.time - since), rows.failed
    if recensor is True:
        end = switches.cutoffs("TwoStage") * factor.clip(max=1)
        time, failed = np.minimum(time, end), failed & (time <= end)
    if recensor != "weights":
        return with_outcomes(without_records(rows), time, failed, switches.tau)
    is_adjusted = np.isin(rows.arm, [stage.arm for stage in stages])
    reasons = None if rows.reasons is None else replace(rows.reasons, administrative=())
    history = _records_without_the_switch(rows, onsets, is_adjusted)
    baseline = rows.covariates.copy()
    baseline[onsets.column] = history.column(onsets.column)[history.is_first]
    return with_outcomes(
        replace(rows, history=history, reasons=reasons, covariates=baseline), time, failed, switches.tau
    )
