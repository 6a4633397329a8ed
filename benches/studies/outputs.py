"""Coverage and size of every other interval and test, with the default learners under informative censoring."""

from collections.abc import Callable, Iterator
from typing import Any

import drcox
import numpy as np
import pandas as pd

from benches.studies.replicates import replicate
from benches.tables import show
from benches.trial_designs import EFFECT, dropout, observed, subjects

N = 600
Found = dict[str, tuple[float, float]]
"""By output: its error, and whether the interval covers or the test rejects."""


def _interval(table: pd.DataFrame, row: int, truth: float) -> tuple[float, float]:
    found = table.iloc[row]
    return found["estimate" if "estimate" in found else "coef"] - truth, float(
        found["lower"] <= truth <= found["upper"]
    )


def _test(test: Any) -> tuple[float, float]:
    return np.nan, float(test.p_value < 0.05)


def _fit(data: drcox.SurvivalData, seed: int, **settings: Any) -> drcox.Result:
    return drcox.AIPCW(seed=seed, **settings).fit(data, n_jobs=1)


def _area(rate: float) -> float:
    return (1 - np.exp(-0.9 * rate)) / rate


def three_arms(seed: int) -> Found:
    random = np.random.default_rng(seed)
    frame, arm, effects = subjects(random, N), random.integers(3, size=N), np.array([0, EFFECT, EFFECT / 2])
    rate = np.exp(effects)
    result = _fit(observed(frame.assign(arm=arm), frame["clock"] / rate[arm], dropout(random, frame, arm == 1)), seed)
    return {
        "three arms: hazard ratio": _interval(result.summary(), 0, EFFECT),
        "three arms: contrast": _interval(result.contrasts(), 2, -EFFECT / 2),
        "survival at 0.7": _interval(result.survival(0.7), 1, np.exp(-0.7 * rate[1])),
        "Cox-implied survival at 0.7": _interval(result.survival(0.7, model="cox"), 1, np.exp(-0.7 * rate[1])),
        "survival difference at 0.7": _interval(result.survival_difference(0.7), 0, np.diff(np.exp(-0.7 * rate))[0]),
        "restricted mean to 0.9": _interval(result.rmst(0.9), 1, _area(rate[1])),
        "restricted mean difference": _interval(result.rmst_difference(0.9), 0, _area(rate[1]) - _area(1)),
        "hazard ratio at the median event": _interval(result.hazard_ratio_over_time(), 9, EFFECT),
        "size: proportional hazards test": _test(result.proportional_hazards_test()),
    }


def no_effect(seed: int) -> Found:
    random = np.random.default_rng(seed)
    frame, arm = subjects(random, N), random.integers(3, size=N)
    result = _fit(observed(frame.assign(arm=arm), frame["clock"], dropout(random, frame, arm == 1)), seed)
    return {"size: log-rank test": _test(result.logrank()), "size: joint test": _test(result.joint_test())}


def linear(seed: int) -> Found:
    random = np.random.default_rng(seed)
    frame = subjects(random, N).assign(dose=random.uniform(0, 2, N), drug=random.integers(2, size=N))
    failure = frame["clock"] * np.exp(-EFFECT * frame["dose"] - 0.3 * frame["drug"])
    table = _fit(
        observed(frame, failure, dropout(random, frame, frame["dose"] > 1), treatment=["dose", "drug"]), seed
    ).summary()
    return {"continuous term": _interval(table, 0, EFFECT), "second term": _interval(table, 1, 0.3)}


def survey(seed: int) -> Found:
    """Pairs share an arm and, half of the time, their health."""
    random = np.random.default_rng(seed)
    pair, row = np.arange(N) // 2, np.arange(N)
    frame = subjects(random, N).iloc[np.where(random.uniform(size=N) < 0.5, 2 * pair, row)].reset_index(drop=True)
    arm, site = random.integers(2, size=N)[pair], random.integers(3, size=N)
    frame = frame.assign(arm=arm, site=site, pair=pair, weight=random.uniform(0.5, 2, N))
    failure = frame["clock"] * np.exp(-EFFECT * arm - 0.4 * (site - 1))
    data = observed(frame, failure, dropout(random, frame, arm), strata="site", weights="weight", cluster="pair")
    return {"strata, weights and clusters": _interval(_fit(data, seed).summary(), 0, EFFECT)}


def _with_and_without(seed: int, name: str, propensity: str, chance: Callable[[pd.DataFrame], Any]) -> Found:
    random = np.random.default_rng(seed)
    frame = subjects(random, N)
    arm = (random.uniform(size=N) < chance(frame)).astype(int)
    data = observed(frame.assign(arm=arm), frame["clock"] * np.exp(-EFFECT * arm), dropout(random, frame, arm))
    # The two fits use the same working models.
    table = drcox.compare(
        data, {"plain": drcox.AIPCW(seed=seed), "adjusted": drcox.AIPCW(seed=seed, propensity=propensity)}, n_jobs=1
    )
    return {f"{name}: no propensity": _interval(table, 0, EFFECT), f"{name}: {propensity}": _interval(table, 1, EFFECT)}


def confounded(seed: int) -> Found:
    return _with_and_without(
        seed, "confounded", "logistic", lambda frame: 1 / (1 + np.exp(0.2 - 0.6 * frame["z1"] - 0.4 * frame["z2"]))
    )


def randomized(seed: int) -> Found:
    return _with_and_without(seed, "trial", "randomized", lambda frame: 0.5)


def rows(replicates: int) -> Iterator[list[object]]:
    for design in (three_arms, no_effect, linear, survey, confounded, randomized):
        found = replicate(design, replicates)
        for name in found[0]:
            error, hit = np.array([each[name] for each in found]).T
            yield [name, *(["", ""] if name.startswith("size") else [error.mean(), error.std(ddof=1)]), hit.mean()]


def main(replicates: int = 500) -> None:
    show(f"n = {N}, {replicates:,} replicates", ["output", "bias", "SD", "coverage or size"], rows(replicates))
