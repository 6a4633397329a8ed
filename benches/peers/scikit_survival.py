"""scikit-survival's random survival forest."""

import importlib.util
import time as clock

import numpy as np

from benches.curve_designs import TIMES

INSTALLED = importlib.util.find_spec("sksurv") is not None


def forest(
    time: np.ndarray, event: np.ndarray, X: np.ndarray, new_X: np.ndarray, threads: int, trees: int = 500
) -> tuple[float, np.ndarray]:
    from sksurv.ensemble import RandomSurvivalForest
    from sksurv.util import Surv

    model = RandomSurvivalForest(trees, min_samples_leaf=15, n_jobs=threads, random_state=0)
    outcome, start = Surv.from_arrays(event, time), clock.perf_counter()
    model.fit(X, outcome)
    seconds = clock.perf_counter() - start
    curves = np.column_stack([np.ones(len(new_X)), model.predict_survival_function(new_X, return_array=True)])
    return seconds, curves[:, np.searchsorted(model.unique_times_, TIMES, "right")]
