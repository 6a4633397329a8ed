"""Coverage with small strata, and in a platform trial whose third arm opens late."""

from collections.abc import Iterator
from functools import partial

import drcox
import numpy as np

from benches.tables import RUNS, show
from benches.trial_designs import EFFECT, dropout, observed, subjects

SEED = 3001
SIZES = (2, 3, 4, 10)


def matched_trial(seed: int, n: int, size: int, informative: bool) -> drcox.SurvivalData:
    """Arms alternate within strata, and each stratum has a baseline hazard of its own."""
    random = np.random.default_rng(seed)
    site, arm = np.arange(n) // size, np.arange(n) % 2
    frame = subjects(random, n).assign(arm=arm, site=site)
    failure = frame["clock"] * np.exp(-EFFECT * arm + random.normal(0, 0.5, n)[site])
    censoring = dropout(random, frame, arm) if informative else random.exponential(4.0, n)
    return observed(frame, failure, censoring, strata="site", tau=1.5)


def platform_trial(seed: int, n: int = 900) -> drcox.SurvivalData:
    """No arm has an effect. The hazard is higher in the second period, when arm 2 opens."""
    random = np.random.default_rng(seed)
    period = random.integers(2, size=n)
    frame = subjects(random, n).assign(arm=random.integers(2 + period), period=period)
    return observed(frame, frame["clock"] * np.exp(-1.0 * period), random.exponential(3.0, n), strata="period")


def small_strata_rows(replicates: int) -> Iterator[list[object]]:
    estimators = [drcox.AIPCW(), drcox.IPCW(), drcox.MPLE()]
    for informative in (False, True):
        for size in SIZES:
            generate = partial(matched_trial, n=300, size=size, informative=informative)
            table = drcox.simulation.study(estimators, generate, EFFECT, replicates, SEED, checkpoint=RUNS / "strata")
            figures = [f"{row.bias:.3f}, {row.sd:.3f}, {row.se:.3f}, {row.coverage:.3f}" for row in table.itertuples()]
            yield ["informative" if informative else "random", size, *figures, table.failed.sum()]


def platform_rows(replicates: int) -> Iterator[list[object]]:
    estimators = {name: drcox.AIPCW(name, "km", propensity="randomized") for name in ("km", "cox")}
    table = drcox.simulation.study(estimators, platform_trial, 0.0, replicates, SEED, checkpoint=RUNS / "strata")
    for row in table[table.term == "arm[2]"].itertuples():
        yield [row.estimator, row.bias, row.sd, row.se, row.coverage]


def main(replicates: int = 1000) -> None:
    header = ["dropout", "stratum size", "AIPCW()", "IPCW()", "MPLE()", "failed"]
    show("n = 300, as bias, SD, SE, coverage", header, small_strata_rows(replicates))
    show("The arm that opens late", ["failure model", "bias", "SD", "SE", "coverage"], platform_rows(replicates))
