"""Simulated trials beyond the paper's two. In each, the marginal hazards are exactly proportional.

A subject's hidden health is a normal score. It fixes the failure time through its quantile, and
two covariates measure it with error. Dropout depends on those covariates, differently in each arm.
"""

from functools import partial

import drcox
import numpy as np
import pandas as pd
from scipy.stats import norm

EFFECT = -0.5


def subjects(random: np.random.Generator, n: int, noise: int = 0) -> pd.DataFrame:
    """Covariates, and `clock`: the failure time under a hazard of 1."""
    health = random.normal(size=n)
    frame = pd.DataFrame(random.normal(size=(n, noise)), columns=[f"z{j + 3}" for j in range(noise)])
    frame["z1"] = 0.7 * health + 0.71 * random.normal(size=n)
    frame["z2"] = (0.5 * health + 0.87 * random.normal(size=n) > 0).astype(float)
    return frame.assign(clock=-norm.logsf(health))


def dropout(random: np.random.Generator, frame: pd.DataFrame, treated: np.ndarray, rate: float = 0.45) -> np.ndarray:
    """The sick leave the treated arm, and the healthy leave the control arm."""
    score = np.where(treated, -0.8, 0.4) * frame["z1"].clip(-2, 2) - 0.3 * frame["z2"]
    return random.exponential(1 / (rate * np.exp(score)))


def observed(frame: pd.DataFrame, failure: np.ndarray, censoring: np.ndarray, **roles: object) -> drcox.SurvivalData:
    frame = frame.assign(time=np.minimum(failure, censoring), event=failure <= censoring)
    roles = {"treatment": "arm", "tau": 1.0, "covariates": [name for name in frame if name.startswith("z")], **roles}
    return drcox.SurvivalData(frame, time="time", event="event", **roles)


def trial(
    seed: int,
    n: int = 1000,
    effect: float = EFFECT,
    treated: float = 0.5,
    noise: int = 0,
    visits: int = 0,
    staggered: bool = False,
    informative: bool = True,
) -> drcox.SurvivalData:
    random = np.random.default_rng(seed)
    frame = subjects(random, n, noise)
    frame["arm"] = arm = (random.uniform(size=n) < treated).astype(int)
    failure = frame["clock"].to_numpy() * np.exp(-effect * arm)
    censoring = dropout(random, frame, arm) if informative else random.exponential(2.0, n)
    if staggered:
        return observed(frame, failure, np.minimum(censoring, random.uniform(0.3, 1.5, n)), tau=None)
    if visits:
        failure, censoring = np.ceil(failure * visits) / visits, np.ceil(censoring * visits) / visits
    return observed(frame, failure, censoring)


# Each design's generator and its true log hazard ratio.
DESIGNS = {
    "Scenario 1": (partial(drcox.simulation.paper_trial, 1000, 1), -1.0),
    "Scenario 2": (partial(drcox.simulation.paper_trial, 1000, 2), -1.0),
    "no effect": (partial(trial, effect=0.0), 0.0),
    "heavy ties (10 visits)": (partial(trial, visits=10), EFFECT),
    "20 covariates, 18 noise": (partial(trial, noise=18), EFFECT),
    "staggered entry": (partial(trial, staggered=True), EFFECT),
    "3:1 allocation": (partial(trial, treated=0.75), EFFECT),
    "n = 200": (partial(trial, n=200), EFFECT),
    "uninformative censoring": (partial(trial, informative=False), EFFECT),
}
