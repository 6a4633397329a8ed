"""The failures that an ordinary Cox model expects of each subject, which show where a term's information lies.

They need no working model, and so no sweep.
"""

import numpy as np

from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.engine.process import Process

_LEAST_LOG_RISK = -300.0


def terms_of(rows: Rows) -> Array:
    """Subjects × terms, in the equation's units."""
    if (terms := rows.linear_terms) is None:
        return np.eye(rows.arm_count)[rows.arm, 1:]
    return np.asarray((terms.T - terms.mean(axis=1)) / terms.std(axis=1))


def _total_at_risk(process: Process, values: Array) -> Array:
    """By slot: the sum of positive `values` over the subjects who are under observation."""
    timeline = process.timeline

    def from_each_slot(slot: Array) -> Array:
        return timeline.sum_from(np.bincount(slot, values, len(timeline))[:, None])[:, 0]

    not_left = from_each_slot(timeline.exit_slot)
    if timeline.entry_slot is None:
        return not_left
    # The difference can be lost to rounding, and those who leave in a slot are surely at risk in it.
    leaving = np.bincount(timeline.exit_slot, values * (timeline.exit_slot > timeline.entry_slot), len(timeline))
    return np.asarray(np.maximum(not_left - from_each_slot(timeline.entry_slot), leaving))


def expected_failures(process: Process, x: Array, beta: Array) -> Array:
    """Each subject's weight times e^{βᵀx} Λ₀(X), with Breslow's Λ₀."""
    rows, timeline = process.rows, process.timeline
    log_risk = np.einsum("ij,j->i", x, beta)
    risk = process.load * np.exp(np.maximum(log_risk - log_risk.max(), _LEAST_LOG_RISK))
    failures = np.bincount(timeline.exit_slot, process.load * rows.has_event, len(timeline))
    hazard = np.divide(failures, _total_at_risk(process, risk), out=np.zeros(len(timeline)), where=failures > 0)
    cumulative = timeline.sum_to(hazard[:, None])[:, 0]
    before_entry = 0.0 if timeline.entry_slot is None else cumulative[timeline.entry_slot]
    return np.asarray(risk * (cumulative[timeline.exit_slot] - before_entry))


def summed_within(group: Array, table: Array) -> Array:
    """From subjects × columns to groups × columns."""
    return np.column_stack([np.bincount(group, column) for column in table.T])


def centred_within(stratum: Array, x: Array, weights: Array) -> Array:
    """Each column less its weighted mean in the subject's stratum."""
    totals = np.maximum(np.bincount(stratum, weights), 1e-300)
    means = np.column_stack([np.bincount(stratum, weights * column) / totals for column in x.T])
    return np.asarray(x - means[stratum])
