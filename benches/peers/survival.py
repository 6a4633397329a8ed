"""The plain Cox fit of the PyPI package survival, which is written in Rust."""

import importlib.util
from collections.abc import Callable

import numpy as np
import pandas as pd

INSTALLED = importlib.util.find_spec("survival") is not None


def cox(frame: pd.DataFrame) -> Callable[[], float]:
    """Its lowest-level fit, from arrays that are made beforehand."""
    from survival.regression import coxph_fit_raw

    time, event = frame["time"].to_numpy(float), frame["event"].to_numpy(np.int32)
    X = np.ascontiguousarray(frame.drop(columns=["time", "event"]), float)
    return lambda: float(coxph_fit_raw(time, event, X, resid=False).coefficients[0])
