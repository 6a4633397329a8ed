"""The weights as start–stop rows, for other software."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._core import Solution
from drcox._memory import tiles
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import distinct
from drcox.inference.checks.common import time_weights_at

# Stands for "before time 0", since a row is at risk only after its start.
_BEFORE_ZERO = -1.0


class _Pieces(NamedTuple):
    """Spans of constant weight."""

    subject: Array
    start: Array
    weight: Array


def _pieces_of(subjects: Array, weights: Array, times: Array, entries: Array, exits: Array) -> _Pieces:
    """From the subjects × failure times table of weights. Each weight holds from the failure time before its own."""
    first = np.where(entries > 0, times.searchsorted(entries, "right").clip(max=len(times) - 1), 0)
    is_new = np.zeros(weights.shape, bool)
    is_new[:, 1:] = (weights[:, 1:] != weights[:, :-1]) & (times[1:] <= exits[:, None])
    is_new &= np.arange(len(times)) > first[:, None]
    is_new[np.arange(len(first)), first] = True
    row, column = np.nonzero(is_new)
    first_start = np.where((entries == 0) & ((times[0] == 0) | (exits == 0)), _BEFORE_ZERO, entries)
    start = np.where(column > first[row], times[column - 1], first_start[row])
    return _Pieces(subjects[row], start, weights[row, column])


def _stays_at_risk(solution: Solution) -> Array:
    """In the risk sets of a subdistribution hazard, a competing event does not end a subject's time."""
    rows = solution.rows
    return np.asarray(rows.failed & ~rows.has_event & solution.process.is_subdistribution)


def _exits(solution: Solution) -> Array:
    return np.where(_stays_at_risk(solution), solution.rows.layout.tau, solution.rows.time)


def _inverse_weights(solution: Solution, subjects: Array, times: Array) -> Array:
    """Some subjects' weights at `times`, apart from the time weights."""
    rows, process, censoring = solution.rows, solution.process, solution.process.censoring
    inverse = np.ones((len(subjects), len(times))) if censoring is None else censoring.inverse_before(subjects, times)
    if (followed := process.fine_gray_curve(times)) is None:
        return inverse
    has_failed = _stays_at_risk(solution)[subjects, None] & (rows.time[subjects, None] < times)
    at_exit = solution.equation.sums.inverse[subjects] / process.fine_gray_curve(rows.time[subjects])
    return np.where(has_failed, np.outer(at_exit, followed), inverse)


def _way_to_fewer_rows(solution: Solution) -> str:
    """Neither the ordinary estimate nor given curves have a grid."""
    censoring = solution.process.censoring
    if censoring is None:
        return "round the times up, so that fewer of them differ"
    if censoring.is_given:
        return "fit with stabilize=False, and give the curves at fewer times"
    return "fit with stabilize=False and a coarser grid, such as grid=32"


def _pieces(solution: Solution) -> _Pieces:
    rows, process = solution.rows, solution.process
    everyone, entries, exits = np.arange(len(rows)), rows.start, _exits(solution)
    if rows.moved is not None:
        # A clone that is moved to time 0 joins after the failures there.
        entries = np.where(rows.moved.joins == 0, np.finfo(float).tiny, rows.moved.joins.clip(min=0))
        everyone = everyone[~rows.is_moved | ((entries < exits) & (process.weights > 0))]
    times = distinct(rows.time[rows.event_mask])
    if process.censoring is None and not process.is_subdistribution:
        return _pieces_of(everyone, np.ones((len(rows), 1)), times[:1], entries, exits)
    time_weights = time_weights_at(solution, times)
    found, count = [], 0
    with process.held():
        for part in tiles(len(everyone), len(times), 1 << 22):
            own = everyone[part]
            weights = _inverse_weights(solution, own, times) * time_weights
            found.append(_pieces_of(own, weights, times, entries[own], exits[own]))
            count += len(found[-1].subject)
            limits.check(count, limits.WEIGHT_ROWS, "or more rows of weights", _way_to_fewer_rows(solution))
    return _Pieces(*map(np.concatenate, zip(*found, strict=True)))


def _distinct_ids(labels: pd.Index) -> Array:
    """Other software takes the rows of one id for one subject. So where labels repeat, each gets #1, #2 and so on."""
    if labels.is_unique:
        return np.asarray(labels.to_numpy())
    text = pd.Series([str(label) for label in labels], dtype=object)
    return np.asarray((text + "#" + (text.groupby(text).cumcount() + 1).astype(str)).to_numpy(object))


def _ids(rows: Rows) -> Array:
    """By row. A moved clone has its parent's, with +1 for the first deadline, and +2 for the second."""
    ids = _distinct_ids(rows.layout.index)[rows.position]
    if rows.moved is None:
        return np.asarray(ids)
    ids, source, deadline = ids.astype(object), rows.moved.source, rows.moved.deadline
    for number, group in enumerate(np.unique(deadline[deadline >= 0]), 1):
        ids[deadline == group] = [f"{each}+{number}" for each in ids[source[deadline == group]]]
    return np.asarray(ids)


def weight_rows(solution: Solution) -> pd.DataFrame:
    rows, layout = solution.rows, solution.rows.layout
    pieces = _pieces(solution)
    order = np.argsort(rows.position[pieces.subject], kind="stable")
    subject, start, weight = (values[order] for values in pieces)
    is_last = np.diff(subject, append=-1) != 0
    table = {
        "id": _ids(rows)[subject],
        "start": start,
        "stop": np.where(is_last, _exits(solution)[subject], np.roll(start, -1)),
        "event": (is_last & rows.has_event[subject]).astype(int),
    }
    if layout.arms:
        table["arm"] = pd.Index(layout.arms, tupleize_cols=False).to_numpy()[rows.arm[subject]]
    if rows.linear_terms is not None:
        for term in range(rows.arm_count - 1, len(layout.terms)):
            table[f"term[{layout.terms[term]}]"] = rows.linear_terms[term, subject]
    table["weight"] = weight * solution.process.weights[subject]
    if layout.strata:
        table["stratum"] = pd.Index(layout.strata, tupleize_cols=False).to_numpy()[rows.stratum[subject]]
    if rows.cluster is not None:
        table["cluster"] = rows.cluster[subject]
    return pd.DataFrame(table)
