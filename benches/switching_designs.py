"""Trials in which controls may take up the experimental drug once a scan shows that they have progressed.

Scans stray and are missed, and go on after progression. How fit a patient is at progression decides both the rest of
life and the chance of a switch. Recruitment takes two years, and a few drop out. Times are whole days.
"""

from dataclasses import dataclass, replace

import drcox
import numpy as np
import pandas as pd
from scipy.special import expit

PEOPLE, TAU = 600, 1000.0
_SCANS = 18


@dataclass(frozen=True)
class Design:
    stretch: float = 1.6
    """Of the time on the drug."""
    stretch_in_switchers: float = 1.6
    acts_for: float = np.inf
    """The drug stretches only so many days of untreated life."""
    log_odds_of_switching: float = 0.3
    mean_delay: float = 4.0
    is_proportional: bool = True
    """Whether the stretch leaves the hazards nearly proportional, as it does if whole lives are nearly Weibull."""


DESIGNS = {
    "a common effect": Design(),
    "the same, hazards not proportional": Design(is_proportional=False),
    "a smaller one in switchers": Design(stretch_in_switchers=1.15),
    "one that wanes": Design(stretch=2.0, stretch_in_switchers=2.0, acts_for=200.0),
    "90% switch": Design(log_odds_of_switching=2.6),
    "a long delay": Design(log_odds_of_switching=1.2, mean_delay=120.0),
}


def _stretched(untreated: np.ndarray, since: np.ndarray, stretch: float, acts_for: float) -> np.ndarray:
    return untreated + (stretch - 1) * (untreated - since).clip(0, acts_for)


def tables(design: Design, seed: int, n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    random = np.random.default_rng(seed)
    arm, risk, unfit = random.integers(2, size=n), random.integers(2, size=n), random.normal(size=n)
    if design.is_proportional:
        life = 500 * random.weibull(1.4, n) * np.exp(-0.3 * risk - 0.25 * unfit)
        grows = life * random.beta(3, 5, n)
    else:
        grows = 190 * random.weibull(1.4, n) * np.exp(-0.3 * risk)
        life = grows + 280 * random.weibull(1.3, n) * np.exp(-0.3 * risk - 0.4 * unfit)
    # Some die before they progress.
    life = np.minimum(life, np.where((other := random.exponential(2500, n)) < grows, other, np.inf))
    zero = np.zeros(n)
    grows, life = (np.where(arm, _stretched(own, zero, design.stretch, design.acts_for), own) for own in (grows, life))

    scans = np.ceil(random.uniform(35, 77, (n, _SCANS)).cumsum(axis=1))
    scans = np.where(random.uniform(size=scans.shape) < 0.1, np.inf, scans)
    seen = np.where(scans >= grows[:, None], scans, np.inf).min(axis=1)
    is_chosen = (arm == 0) & (random.uniform(size=n) < expit(design.log_odds_of_switching - 0.8 * unfit))
    switch = np.where(is_chosen, seen + np.floor(random.exponential(design.mean_delay, n)), np.inf)
    life = _stretched(life, np.minimum(switch, life), design.stretch_in_switchers, design.acts_for)

    cutoff = np.ceil(random.uniform(500, 1230, n))
    end = np.minimum.reduce([np.ceil(life), cutoff, np.ceil(random.exponential(8000, n))])
    people = pd.DataFrame(
        {"id": range(n), "arm": arm, "risk": risk, "days": end, "died": life <= end, "cutoff": cutoff}
    )
    people["progression"], people["switch"] = (np.where(own < end, own, np.nan) for own in (seen, switch))

    # The score is about 0 until the tumour grows. From then on it shows how unfit the patient is, and after the first
    # such scan also how near death is.
    days = np.column_stack([zero, scans])
    nearing = np.exp(-(life[:, None] - days).clip(0) / 100) * (days > seen[:, None])
    score = np.where(days >= grows[:, None], unfit[:, None] + nearing, random.normal(0, 0.2, days.shape))
    subject, scan = np.nonzero(days < end[:, None])
    return people, pd.DataFrame({"id": subject, "day": days[subject, scan], "score": score[subject, scan].round(2)})


def generate(design: Design, seed: int, n: int = PEOPLE) -> drcox.SurvivalData:
    people, visits = tables(design, seed, n)
    return drcox.SurvivalData(
        people,
        id="id",
        time="days",
        event="died",
        treatment="arm",
        covariates=["risk"],
        tau=TAU,
        cutoff="cutoff",
        onset={"progression": "progression"},
        censor_at={"switch": "switch"},
        visits=drcox.Visits(visits, id="id", time="day"),
    )


def truth(design: Design) -> float:
    """The log hazard ratio in the same trial, very large, with no switching."""
    people = tables(replace(design, log_odds_of_switching=-np.inf), 0, 1_000_000)[0]
    data = drcox.SurvivalData(people, time="days", event="died", treatment="arm", tau=TAU)
    return float(drcox.MPLE().fit(data).coef.iloc[0])
