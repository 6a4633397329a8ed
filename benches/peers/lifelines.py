"""Cox fits in lifelines: plain, to start–stop rows, and to imputed data sets."""

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter, CoxTimeVaryingFitter


def cox(frame: pd.DataFrame) -> float:
    return float(CoxPHFitter().fit(frame, "time", "event").params_["arm"])


def each_exposure(frame: pd.DataFrame, exposures: np.ndarray) -> list[float]:
    return [CoxPHFitter().fit(frame.assign(x=x), "time", "event").params_["x"] for x in exposures.T]


def time_varying_cox(rows: pd.DataFrame) -> float:
    fitter = CoxTimeVaryingFitter().fit(rows, id_col="subject", event_col="event", start_col="start", stop_col="time")
    return float(fitter.params_["arm"])


def imputed(frame: pd.DataFrame, delta: float, tau: float, imputations: int = 50) -> float:
    """The mean Cox estimate over data sets in which the dropouts' times are drawn from one Cox model, shifted by δ."""
    model = CoxPHFitter().fit(frame[["time", "event", "arm", "z1", "z2"]], "time", "event")
    baseline = model.baseline_cumulative_hazard_.iloc[:, 0]
    left = frame[~frame["event"] & (frame["reason"] == "left") & (frame["time"] < tau)]
    risk = model.predict_partial_hazard(left) * np.where(left["arm"] == 1, delta, 1)
    so_far = np.interp(left["time"], baseline.index, baseline)
    random, estimates = np.random.default_rng(0), []
    for _ in range(imputations):
        completed = frame[["time", "event", "arm"]].copy()
        drawn = np.interp(so_far + random.exponential(1 / risk), baseline, baseline.index, right=np.inf)
        completed.loc[left.index, "time"], completed.loc[left.index, "event"] = drawn, True
        estimates.append(
            cox(
                completed.assign(
                    event=completed["event"] & (completed["time"] <= tau), time=completed["time"].clip(upper=tau)
                )
            )
        )
    return float(np.mean(estimates))
