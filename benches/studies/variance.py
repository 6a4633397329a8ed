"""Why the sandwich runs small in Scenario 2.

The estimator's error is the mean of ψ given the working models, plus a term that the models' own
errors cause. The sandwich estimates the first alone. Here each pair of default models is fitted once,
to a separate trial, and then held fixed over many trials, which separates the two.
"""

import drcox
import numpy as np
from drcox.learners.shorthands import as_learner

from benches.studies.replicates import replicate
from benches.tables import show

TRIALS = 100


class Fixed:
    def __init__(self, model: drcox.learners.Model) -> None:
        self.predict_survival = model.predict_survival

    def __deepcopy__(self, memo: object) -> "Fixed":
        return self

    def fit(self, *_: object, **__: object) -> "Fixed":
        return self


def one(seed: int) -> list[float]:
    frame = drcox.simulation.paper_trial(800, 2, seed).to_frame()
    events = {"failure": frame.event, "censoring": (frame.event == 0) & (frame.time < 1)}
    models = [
        Fixed(as_learner(role, "auto").fit(frame.time, event, frame[["arm", "z1", "z2"]]))
        for role, event in events.items()
    ]
    estimator = drcox.AIPCW(*models, folds=1, grid=64)
    results = [estimator.fit(drcox.simulation.paper_trial(1000, 2, seed * TRIALS + i), n_jobs=1) for i in range(TRIALS)]
    coef, se = np.array([[result.coef.item(), result.se.item()] for result in results]).T
    return [coef.mean(), coef.var(ddof=1), np.mean(se**2)]


def main(pairs: int = 24) -> None:
    mean, within, sandwich = np.array(replicate(one, pairs)).T
    between = max(0.0, mean.var(ddof=1) - within.mean() / TRIALS)
    header = ["SD with the models fixed", "sandwich SE (root mean square)", "SD due to the models"]
    show(f"{pairs} pairs of models, {TRIALS} trials each", header, [np.sqrt([within.mean(), sandwich.mean(), between])])
