"""The bootstrap when one model is wrong: Cox–Cox in Scenario 1, where only the censoring model is right."""

import drcox
import numpy as np

from benches.studies.replicates import replicate
from benches.tables import show

N, RESAMPLES = 500, 100


def one(seed: int) -> list[list[float]]:
    data, estimator = drcox.simulation.paper_trial(N, 1, seed), drcox.AIPCW.paper("cox", "cox", seed=seed)
    result, boot = estimator.fit(data, n_jobs=1), drcox.bootstrap(estimator, data, RESAMPLES, seed, n_jobs=1)
    intervals = [(result.se, result.conf_int(), 0), (boot.se, boot.conf_int(method="normal"), len(boot.failures))]
    intervals.append((boot.se, boot.conf_int(method="percentile"), len(boot.failures)))
    return [
        [result.coef.item(), se.item(), ends.lower.item() < -1 < ends.upper.item(), failed]
        for se, ends, failed in intervals
    ]


def main(replicates: int = 500) -> None:
    found = np.array(replicate(one, replicates))
    names = ["sandwich", "bootstrap, normal", "bootstrap, percentile"]
    rows = [
        [name, own[:, 0].std(ddof=1), *own[:, 1:3].mean(axis=0), int(own[:, 3].sum())]
        for name, own in zip(names, found.swapaxes(0, 1), strict=True)
    ]
    show(
        f"n = {N}, {replicates} data sets, {RESAMPLES} resamples each",
        ["interval", "SD", "SE", "coverage", "failed resamples"],
        rows,
    )
