"""Two causes beside one, and the doubly robust incidence beside that of R's riskRegression."""

from functools import partial

import drcox
import numpy as np
import pandas as pd

from benches.cause_designs import data_of, two_causes
from benches.peers import r
from benches.speed.measure import COX, THREADS, Rows, estimate, faster, grows, race

TIME = 1.0


def _whole_fit(estimator: drcox.AIPCW, frame: pd.DataFrame, **roles: object) -> drcox.Result:
    return estimator.fit(data_of(frame, **roles), n_jobs=THREADS, progress=False)


def _incidences(frame: pd.DataFrame) -> pd.DataFrame:
    result = _whole_fit(drcox.AIPCW("cox", "cox", propensity="logistic"), frame, competing=2)
    return result.incidence_difference(TIME)


def causes() -> Rows:
    for name, estimator in (("Cox–Cox", COX), ("default", drcox.AIPCW())):
        for n, rounds in ((1000, 9), (5000, 5), (100_000, 1 if name == "default" else 3)):
            frame = two_causes(1, n)
            jobs = [
                partial(_whole_fit, estimator, frame, **roles)
                for roles in ({"competing": 2}, {"event": ("event", [1, 2])})
            ]
            (two, one), (result, _) = race(*jobs, rounds=rounds)
            yield grows(f"{name}, two causes, n = {n:,}", two, "the causes as one", one, estimate(result))
    for n in (1000, 5000) if r.has("riskRegression") else ():
        frame = two_causes(1, n)
        # R times itself, so the turns are taken here.
        seconds = []
        for _ in range(5):
            (ours,), (table,) = race(partial(_incidences, frame), rounds=5)
            theirs, (difference, se) = r.incidence_difference(frame, TIME)
            seconds.append((ours, theirs))
        ours, theirs = np.median(seconds, axis=0)
        both = f"{table['estimate'][0]:.4f} (SE {table['se'][0]:.4f}) against {difference:.4f} ({se:.4f})"
        yield faster(f"difference in incidence, n = {n:,}", ours, "riskRegression::ate", theirs, both)
