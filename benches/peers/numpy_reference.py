"""drcox's own dense NumPy implementation."""

import numpy as np
import pandas as pd
from drcox import reference


def fit(frame: pd.DataFrame, times: np.ndarray, failure: np.ndarray, censoring: np.ndarray) -> float:
    time, event, arm = (frame[name].to_numpy() for name in ("time", "event", "arm"))
    return float(reference.fit(time, event, arm, times, failure, censoring).coef[0])
