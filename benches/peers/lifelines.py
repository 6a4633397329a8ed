"""One plain lifelines Cox fit."""

import pandas as pd
from lifelines import CoxPHFitter


def cox(frame: pd.DataFrame) -> float:
    return float(CoxPHFitter().fit(frame, "time", "event").params_["arm"])
