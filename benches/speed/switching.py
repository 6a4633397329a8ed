"""The models of time beside a Cox–Cox fit, and what a thinned grid does to an extrapolation."""

from functools import partial

import drcox
import numpy as np

from benches import switching_designs
from benches.speed.measure import COX, THREADS, Rows, estimate, grows, race

_DESIGN = switching_designs.DESIGNS["a common effect"]


def models_of_time() -> Rows:
    data = switching_designs.generate(_DESIGN, 0, 1000)
    people = switching_designs.tables(_DESIGN, 0, 1000)[0]
    plain = drcox.SurvivalData(people, time="days", event="died", treatment="arm", covariates=["risk"])
    estimators = {
        "RPSFTM": drcox.RPSFTM(),
        "RPSFTM by IPE": drcox.RPSFTM(method="ipe"),
        "two stages with 100 resamples": drcox.TwoStage(after="progression", replicates=100),
    }
    jobs = [partial(each.fit, data, n_jobs=THREADS, progress=False) for each in estimators.values()]
    (base, *seconds), (_, *results) = race(partial(COX.fit, plain, n_jobs=THREADS), *jobs, rounds=5)
    for name, own, result in zip(estimators, seconds, results, strict=True):
        yield grows(f"{name}, n = 1,000", own, "Cox–Cox with no visits", base, estimate(result))

    large = drcox.simulation.paper_trial(10_000, scenario=1, seed=0)
    fits = [drcox.AIPCW("cox", "cox", grid=grid).fit(large, n_jobs=THREADS) for grid in ("auto", "exact")]
    seconds, found = race(*(each.extrapolate for each in fits), rounds=1)
    thinned, exact = (each.parameters for each in found)
    error = f"parameters within {np.max(np.abs(thinned['coef'] - exact['coef']) / exact['se']):.2f} SE"
    yield grows("six families on a thinned grid, n = 10,000", seconds[0], "the exact grid", seconds[1], error)
