"""Each arm's curves to its own end of follow-up, to be handed on."""

import numpy as np
import pandas as pd

from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.inference import follow_up
from drcox.inference.estimates import require_marginal_arms
from drcox.inference.fit import Fit
from drcox.inference.survival import curves, free_curves


def _own_times(rows: Rows, arm: int) -> Array:
    """The start, the times at which its curve may step, and its last time."""
    end = rows.time[rows.arm == arm].max()
    steps = follow_up.default_times(rows, end)
    return np.unique(np.concatenate([[rows.start.min()], steps, [end]]))


def whole_curves(fit: Fit) -> list[pd.DataFrame]:
    """By arm: survival by `time`, with no interval."""
    by_arm = [_own_times(fit.rows.unmoved, arm) for arm in range(fit.rows.arm_count)]
    return [
        pd.DataFrame({"time": times, "estimate": curves.point_estimates(fit, free_curves.SURVIVAL, times)[arm]})
        for arm, times in enumerate(by_arm)
    ]


def whole_curves_with_limits(fit: Fit, level: float) -> pd.DataFrame:
    """Survival or, with competing causes, the incidence of each."""
    rows = fit.rows.unmoved
    require_marginal_arms(rows, "curves")
    output = curves.SURVIVAL if rows.cause is None else curves.INCIDENCE
    by_arm = [_own_times(rows, arm) for arm in range(rows.arm_count)]
    times = np.unique(np.concatenate(by_arm))
    is_own = np.concatenate([np.isin(times, own) for own in by_arm])
    at_risk = np.concatenate([rows.total_at_risk(1 * (rows.arm == arm), times) for arm in range(rows.arm_count)])
    by_cause = {cause: curves.table_at(fit, output, cause, times, level) for cause in curves.causes_of(rows, output)}
    table = curves.labelled(rows, {cause: own.assign(at_risk=at_risk)[is_own] for cause, own in by_cause.items()})
    return table.reset_index(drop=True)
