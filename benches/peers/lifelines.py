"""One plain lifelines Cox fit, to a row a subject or to start–stop rows."""

import pandas as pd
from lifelines import CoxPHFitter, CoxTimeVaryingFitter


def cox(frame: pd.DataFrame) -> float:
    return float(CoxPHFitter().fit(frame, "time", "event").params_["arm"])


def time_varying_cox(rows: pd.DataFrame) -> float:
    fitter = CoxTimeVaryingFitter().fit(rows, id_col="subject", event_col="event", start_col="start", stop_col="time")
    return float(fitter.params_["arm"])
