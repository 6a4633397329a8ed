"""The outputs of a fit whose times were adjusted for switching."""

import numpy as np
import pandas as pd

from drcox._core import Equation, Process
from drcox._errors import DataError
from drcox.inference import tables
from drcox.inference.fit import Fit
from drcox.inference.intervals import normal_quantile
from drcox.inference.survival.arm_curves import arm_curves
from drcox.inference.switching import RankPreserving, Switching
from drcox.switching.rank_preserving import limits_of, rows_at


def switching_of(fit: Fit, output: str) -> Switching:
    if fit.switching is None:
        raise DataError(f"{output} is of times that were adjusted for switching; use RPSFTM or TwoStage")
    return fit.switching


def acceleration(fit: Fit, level: float) -> pd.DataFrame:
    switching, z = switching_of(fit, "acceleration"), normal_quantile(level)
    psi, method = switching.psi, switching.method
    if not isinstance(method, RankPreserving):
        margin = z * np.linalg.norm(switching.deviations_of(lambda draw: draw.psi), axis=0)
        lower, upper = psi - margin, psi + margin
    elif method.is_by_log_rank:
        lower, upper = np.reshape(limits_of(method.trial, method.profile, psi[0], z), (2, 1))
    else:
        margin = z * np.abs(psi) / np.sqrt(max(method.intention_to_treat.statistic, 1e-300))
        lower, upper = psi - margin, psi + margin
    arms = pd.Series([fit.rows.layout.arms[arm] for arm in switching.arms], dtype=object).infer_objects()
    return pd.DataFrame({"arm": arms, "psi": psi, "lower": lower, "upper": upper})


def counterfactual(fit: Fit) -> pd.DataFrame:
    switching_of(fit, "counterfactual")
    rows = fit.rows.take(np.argsort(fit.rows.position, kind="stable"))
    arms = pd.Index(rows.layout.arms, tupleize_cols=False)
    ids = rows.layout.index[rows.position].to_flat_index()
    return pd.DataFrame({"id": ids, "arm": arms[rows.arm], "time": rows.time, "event": rows.status})


def adjusted_times(fit: Fit, level: float) -> tables.AdjustedTimes | None:
    if (switching := fit.switching) is None:
        return None
    switches, method = switching.switches, switching.method
    time, is_reference = fit.rows.time, fit.rows.arm == 0
    return tables.AdjustedTimes(
        switch=switches.name,
        censored_at=switches.censored_at,
        onset=None if isinstance(method, RankPreserving) else method.onsets.name,
        acceleration=acceleration(fit, level),
        switches=switching.switches_table(),
        first_stage=switching.first_stage_table(),
        events=int(switches.rows.failed.sum()),
        compared_until=float(min(time[is_reference].max(), time[~is_reference].max())),
    )


def search_for_psi(fit: Fit, level: float) -> tables.SearchForPsi:
    switching = switching_of(fit, "this plot")
    if not isinstance(method := switching.method, RankPreserving):
        raise DataError("this plot is of the untreated times of RPSFTM; for two stages, see diagnostics.first_stage")
    rows = rows_at(switching.switches, method.trial, switching.psi[0], untreated=True)
    process = Process.without_models(rows.without_adjusters())
    sums, curves = Equation.over(process, "breslow").sums, []
    for arm in range(2):
        own, end = arm_curves(process, sums, arm), rows.time[rows.arm == arm].max()
        times = own.times.clip(0, end)
        curves.append(
            pd.DataFrame({"time": times, "estimate": own.survival[own.times.searchsorted(times, "right") - 1]})
        )
    profile = pd.DataFrame(method.profile._asdict())
    psi = acceleration(fit, level).iloc[0]
    return tables.SearchForPsi(rows.layout.time, rows.layout.arms, level, normal_quantile(level), psi, profile, curves)
