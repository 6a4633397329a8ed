"""The weights as start–stop rows, for other software."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._tiles import tiles
from drcox._types import Array
from drcox.data.rows import distinct
from drcox.engine.solution import Solution
from drcox.inference.weights import inverse_censoring, time_weights_at

# Stands for "before time 0", since a row is at risk only after its start.
_BEFORE_ZERO = -1.0


class _Pieces(NamedTuple):
    """Spans of constant weight."""

    subject: Array
    start: Array
    weight: Array


def _pieces_of(subjects: Array, weights: Array, times: Array, exits: Array) -> _Pieces:
    """From the subjects × failure times table of weights. Each weight holds from the failure time before its own."""
    is_new = np.ones(weights.shape, bool)
    is_new[:, 1:] = (weights[:, 1:] != weights[:, :-1]) & (times[1:] <= exits[:, None])
    row, column = np.nonzero(is_new)
    first_start = np.where((times[0] == 0) | (exits == 0), _BEFORE_ZERO, 0.0)
    return _Pieces(subjects[row], np.where(column > 0, times[column - 1], first_start[row]), weights[row, column])


def _pieces(solution: Solution) -> _Pieces:
    rows, process = solution.rows, solution.process
    everyone = np.arange(len(rows))
    times = distinct(rows.time[rows.failed])
    if process.censoring is None:
        return _pieces_of(everyone, np.ones((len(rows), 1)), times[:1], rows.time)
    time_weights = time_weights_at(solution, times)
    found, count = [], 0
    for part in tiles(len(rows), len(times), 1 << 22):
        for places, inverse in inverse_censoring(process.censoring, process.fold, everyone[part], times):
            subjects = everyone[part][places]
            found.append(_pieces_of(subjects, inverse * time_weights, times, rows.time[subjects]))
            count += len(found[-1].subject)
            way_out = "fit with stabilize=False and a coarser grid, such as grid=32"
            limits.check(count, limits.WEIGHT_ROWS, "or more rows of weights", way_out)
    return _Pieces(*map(np.concatenate, zip(*found, strict=True)))


def weight_rows(solution: Solution) -> pd.DataFrame:
    rows, layout = solution.rows, solution.rows.layout
    pieces = _pieces(solution)
    order = np.argsort(rows.position[pieces.subject], kind="stable")
    subject, start, weight = (values[order] for values in pieces)
    is_last = np.diff(subject, append=-1) != 0
    table = {
        "id": layout.index.to_numpy()[rows.position[subject]],
        "start": start,
        "stop": np.where(is_last, rows.time[subject], np.roll(start, -1)),
        "event": (is_last & rows.failed[subject]).astype(int),
    }
    if rows.linear_terms is None:
        table["arm"] = pd.Index(layout.arms, tupleize_cols=False).to_numpy()[rows.arm[subject]]
    else:
        table |= {
            f"term[{name}]": values[subject] for name, values in zip(layout.terms, rows.linear_terms, strict=True)
        }
    table["weight"] = weight * solution.process.load[subject]
    if layout.strata:
        table["stratum"] = pd.Index(layout.strata, tupleize_cols=False).to_numpy()[rows.stratum[subject]]
    if rows.cluster is not None:
        table["cluster"] = rows.cluster[subject]
    return pd.DataFrame(table)
