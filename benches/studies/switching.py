"""The methods for switching side by side; and mean survival by extrapolation, under informative dropout."""

from math import gamma

import drcox
import joblib
import numpy as np
from drcox.learners import ByArm
from scipy.special import ndtr

from benches import switching_designs
from benches.studies.replicates import replicate
from benches.switching_designs import DESIGNS
from benches.tables import RUNS, show

# The designs and the defaults were tried on the seeds under 1,000.
FIRST_SEED = 60_000
_STAGES = {"after": "progression", "replicates": 50}
METHODS = {
    "censored at the switch": drcox.MPLE(),
    "IPCW": drcox.IPCW(ByArm("cox")),
    "AIPCW": drcox.AIPCW(),
    "RPSFTM": drcox.RPSFTM(),
    "RPSFTM, not re-censored": drcox.RPSFTM(recensor=False),
    "two stages": drcox.TwoStage(**_STAGES),
    "two stages, re-censored": drcox.TwoStage(**_STAGES, recensor=True),
    "two stages, neither": drcox.TwoStage(**_STAGES, recensor=False),
}
SHAPE, SCALES = 1.3, np.array([600.0, 850.0])


def one(seed: int, name: str) -> list[list[float]]:
    """By method, with the intention to treat first: the estimate, its SE, and whether it warned."""
    data, found = switching_designs.generate(DESIGNS[name], seed), []
    people = switching_designs.tables(DESIGNS[name], seed, switching_designs.PEOPLE)[0]
    as_randomized = drcox.SurvivalData(people, time="days", event="died", treatment="arm", tau=switching_designs.TAU)
    for estimator, own in [(drcox.MPLE(), as_randomized), *((each, data) for each in METHODS.values())]:
        try:
            result = estimator.fit(own, n_jobs=1)
            found.append([result.coef.item(), result.se.item(), bool(result.diagnostics.warnings)])
        except drcox.DrcoxError:
            found.append([np.nan, np.nan, True])
    return found


def _cells(name: str, first_seed: int, replicates: int) -> list[str]:
    """By method. A fit that fails counts as an interval that misses, and as one that warned."""
    truth = joblib.Memory(RUNS, verbose=0).cache(switching_designs.truth)(DESIGNS[name])
    coef, se, warned = np.transpose(replicate(one, replicates, name, first_seed=first_seed))
    error = coef - truth
    coverage = np.mean(np.abs(error) < 1.959964 * se, axis=1)
    figures = zip(np.nanmean(error, axis=1), np.nanstd(error, axis=1), coverage, warned.mean(axis=1), strict=True)
    return [f"{bias:.3f}, {sd:.3f}, {covers:.3f}{' †' * int(warns > 0.5)}" for bias, sd, covers, warns in figures]


def main(first_seed: int = FIRST_SEED, replicates: int = 500) -> None:
    by_design = [_cells(name, first_seed + 1000 * place, replicates) for place, name in enumerate(DESIGNS)]
    rows = map(list, zip(["intention to treat", *METHODS], *by_design, strict=True))
    show("Bias, SD and coverage; † most fits warned", ["method", *DESIGNS], rows)


def mean_survival(seed: int, n: int = 500) -> list[list[list[float]]]:
    """By estimator and arm: the estimate and its limits. Lives are Weibull, and the frail drop out."""
    random = np.random.default_rng(seed)
    arm, frailty = random.integers(2, size=n), random.normal(size=n)
    life = SCALES[arm] * (-np.log(ndtr(frailty))) ** (1 / SHAPE)
    score, cutoff = (0.7 * frailty + 0.7 * random.normal(size=n)).clip(-2, 2), np.ceil(random.uniform(500, 1000, n))
    end = np.minimum.reduce([np.ceil(life), cutoff, np.ceil(random.exponential(1500 / np.exp(0.9 * score)))])
    data = drcox.SurvivalData(time=end, event=life <= end, treatment=arm, covariates=score, cutoff=cutoff)
    results = [each.fit(data, n_jobs=1) for each in (drcox.AIPCW(), drcox.IPCW(), drcox.MPLE())]
    return [each.extrapolate("weibull").rmst()[["estimate", "lower", "upper"]].to_numpy().tolist() for each in results]


def extrapolation_main(first_seed: int = FIRST_SEED, replicates: int = 1000) -> None:
    found = np.array(replicate(mean_survival, replicates, first_seed=first_seed))
    estimate, lower, upper = np.moveaxis(found / (SCALES * gamma(1 + 1 / SHAPE))[:, None], -1, 0)
    figures = [estimate.mean(axis=0) - 1, estimate.std(axis=0), np.mean((lower < 1) & (upper > 1), axis=0)]
    rows = [
        [name, arm, *(float(each[place, arm]) for each in figures)]
        for place, name in enumerate(["AIPCW", "IPCW", "MPLE"])
        for arm in range(2)
    ]
    show(
        "Mean survival under a Weibull model, relative to the truth",
        ["estimator", "arm", "bias", "SD", "coverage"],
        rows,
    )
