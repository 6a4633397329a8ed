"""Designs in which a few events, or a few clusters, hold all that is known of an effect."""

from collections.abc import Callable
from typing import NamedTuple

import drcox
import numpy as np
import pandas as pd
from scipy.special import log_ndtr

Random = np.random.Generator


def _carriers(count: int) -> Callable[[Random, int], np.ndarray]:
    return lambda random, n: (np.arange(n) < count).astype(float)


EXPOSURES: dict[str, Callable[[Random, int], np.ndarray]] = {
    "normal": lambda random, n: random.normal(size=n),
    "log-normal": lambda random, n: random.lognormal(0, 1.5, n),
    **{f"{count} carriers": _carriers(count) for count in (5, 20, 50, 150)},
}


class Cohort(NamedTuple):
    """A cohort followed for two years, in which a prognostic z also drives dropout."""

    exposure: str
    rate: float = 0.5
    """With 0.5 about half fail, and with 0.1 about 13%."""
    effect: float = 0.0
    setting: str = "plain"
    n: int = 1000


def cohort(seed: int, design: Cohort) -> drcox.SurvivalData:
    """The first term is the exposure, and `effect` its marginal log hazard ratio."""
    random, n, setting = np.random.default_rng(seed), design.n, design.setting
    x, z, other = EXPOSURES[design.exposure](random, n), random.normal(size=n), random.normal(size=n)
    frame, roles = pd.DataFrame({"x": x, "z": z}), {"treatment": ["x"]}
    log_hazard, log_dropout, noise = design.effect * x, 0.3 * z, random.normal(size=n)
    if setting == "three terms":
        frame = frame.assign(age=other + 0.5 * np.minimum(x, 3), sex=random.integers(2, size=n))
        log_hazard, roles = log_hazard + 0.4 * frame["age"] - 0.3 * frame["sex"], {"treatment": ["x", "age", "sex"]}
    elif setting in ("strata", "matched sets"):
        frame["site"] = random.permutation(n) // (250 if setting == "strata" else 5)
        log_hazard, roles["strata"] = log_hazard + 0.5 * other[frame["site"]], "site"
    elif setting == "weights":
        frame["weight"], roles["weights"] = np.exp(0.5 * other), "weight"
    elif setting == "families":
        # Carriers are siblings, and siblings share their risk.
        frame["family"], roles["cluster"] = np.arange(n) // 3, "family"
        noise = np.sqrt(0.4) * other[frame["family"]] + np.sqrt(0.6) * noise
    elif setting == "exposure drives dropout":
        log_dropout = log_dropout + 0.7 * (x > np.median(x))
    failure = _unit_exponential(0.45 * z + np.sqrt(1 - 0.45**2) * noise) / design.rate * np.exp(-log_hazard)
    censoring = np.minimum(random.exponential(3 * np.exp(-log_dropout)), 2)
    frame = frame.assign(time=np.minimum(failure, censoring), event=failure <= censoring)
    return drcox.SurvivalData(frame, time="time", event="event", covariates=["z"], **roles)


def _unit_exponential(frailty: np.ndarray) -> np.ndarray:
    """From a standard normal, so that the marginal hazard is known whatever is correlated with it."""
    return -log_ndtr(frailty)


class Trial(NamedTuple):
    """Sites of log-normal size, about 34 on average, whose subjects share a tenth of their risk."""

    clusters: int
    treatment: str
    effect: float = 0.0


def subjects(seed: int, design: Trial) -> pd.DataFrame:
    """`effect` is the marginal log hazard ratio for each step of the treatment."""
    random, count = np.random.default_rng(seed), design.clusters
    site = np.repeat(np.arange(count), np.ceil(random.lognormal(3.2, 0.8, count)).astype(int))
    n = len(site)
    z, shared = random.normal(size=n), random.normal(size=(2, count))
    x = {
        "arms by cluster": site % 2,
        "arms by cluster, 1:2": (site % 3 == 0) * 1,
        "three arms by cluster": site % 3,
        "arms within clusters": random.integers(2, size=n),
        "dose by cluster": random.uniform(0, 2, count)[site],
        "dose within clusters": random.uniform(0, 2, n),
    }[design.treatment]
    # Where a site has both arms, each has a part of the site's risk to itself, as when the effect varies by site.
    of_site = shared[0, site]
    if "within" in design.treatment:
        of_site = np.sqrt(0.7) * of_site + np.sqrt(0.3) * shared[1, site] * np.where(x >= 1, 1, -1)
    frailty = 0.4 * z + np.sqrt(0.1) * of_site + np.sqrt(0.74) * random.normal(size=n)
    failure = _unit_exponential(frailty) * np.exp(-design.effect * x)
    censoring = np.minimum(random.exponential(3 * np.exp(-0.3 * z)), 1.5)
    frame = pd.DataFrame({"time": np.minimum(failure, censoring), "event": failure <= censoring, "x": x, "z": z})
    return frame.assign(site=site, sex=random.integers(2, size=n))


def trial(frame: pd.DataFrame, design: Trial) -> drcox.SurvivalData:
    treatment = ["x"] if "dose" in design.treatment else "x"
    return drcox.SurvivalData(
        frame, time="time", event="event", treatment=treatment, covariates=["z", "sex"], cluster="site"
    )
