"""Coverage with small strata, and in a platform trial whose third arm opens late."""

from collections.abc import Iterator
from functools import partial

import drcox
import numpy as np

from benches.tables import RUNS, show
from benches.trial_designs import EFFECT, dropout, observed, subjects

SEED = 3001
SIZES = (2, 3, 4, 10)


def matched_trial(seed: int, n: int, size: int, informative: bool, told: bool = False) -> drcox.SurvivalData:
    """Arms alternate within strata, and each stratum has a baseline hazard of its own.

    With `told`, the covariates are those that make a Cox model of dropout right.
    """
    random = np.random.default_rng(seed)
    site, arm = np.arange(n) // size, np.arange(n) % 2
    frame = subjects(random, n).assign(arm=arm, site=site)
    failure = frame["clock"] * np.exp(-EFFECT * arm + random.normal(0, 0.5, n)[site])
    censoring = dropout(random, frame, arm) if informative else random.exponential(4.0, n)
    if told:
        frame = frame.assign(z1=frame["z1"].clip(-2, 2), z3=frame["z1"].clip(-2, 2) * arm)
    return observed(frame, failure, censoring, strata="site", tau=1.5)


def platform_trial(seed: int, n: int = 900) -> drcox.SurvivalData:
    """No arm has an effect. The hazard is higher in the second period, when arm 2 opens."""
    random = np.random.default_rng(seed)
    period = random.integers(2, size=n)
    frame = subjects(random, n).assign(arm=random.integers(2 + period), period=period)
    return observed(frame, frame["clock"] * np.exp(-1.0 * period), random.exponential(3.0, n), strata="period")


def _figures(estimators: list[object], replicates: int, **design: object) -> list[str]:
    generate = partial(matched_trial, **design)
    table = drcox.simulation.study(estimators, generate, EFFECT, replicates, SEED, checkpoint=RUNS / "strata")
    return [f"{row.bias:.3f}, {row.sd:.3f}, {row.se:.3f}, {row.coverage:.3f}" for row in table.itertuples()]


def small_strata_rows(replicates: int) -> Iterator[list[object]]:
    for informative in (False, True):
        for size in SIZES:
            design = {"n": 300, "size": size, "informative": informative}
            default, weighted, ordinary = _figures([drcox.AIPCW(), drcox.IPCW(), drcox.MPLE()], replicates, **design)
            if informative:
                (weighted,) = _figures([drcox.IPCW()], replicates, **design, told=True)
            yield ["informative" if informative else "random", size, default, weighted, ordinary]


def large_trial_rows(replicates: int) -> Iterator[list[object]]:
    estimators = [drcox.AIPCW("cox", "cox"), drcox.IPCW(), drcox.MPLE()]
    for size in (2, 10):
        yield [size, *_figures(estimators, replicates, n=6000, size=size, informative=True, told=True)]


def platform_rows(replicates: int) -> Iterator[list[object]]:
    estimators = {name: drcox.AIPCW(name, "km", propensity="randomized") for name in ("km", "cox")}
    table = drcox.simulation.study(estimators, platform_trial, 0.0, replicates, SEED, checkpoint=RUNS / "strata")
    for row in table[table.term == "arm[2]"].itertuples():
        yield [row.estimator, row.bias, row.sd, row.se, row.coverage]


def main(replicates: int = 1000) -> None:
    header = ["dropout", "stratum size", "AIPCW()", "IPCW()", "MPLE()"]
    show("n = 300, as bias, SD, SE, coverage", header, small_strata_rows(replicates))
    show("n = 6,000", ["stratum size", "Cox–Cox", "IPCW()", "MPLE()"], large_trial_rows(replicates // 10))
    show("The arm that opens late", ["failure model", "bias", "SD", "SE", "coverage"], platform_rows(replicates))
