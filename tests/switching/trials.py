"""A trial in which controls may take the drug once they progress. It stretches time by one factor."""

import drcox
import numpy as np
import pandas as pd

PSI = -0.5
ROLES = {"id": "id", "time": "days", "event": "died", "treatment": "arm", "reference": "control"}
ROLES |= {"covariates": ["unfit"], "onset": {"progression": "progression"}, "censor_at": {"switch": "switch"}}


def people(n=400, seed=0, delay=0.0, log_odds=0.0, leaving=0.0):
    """A share `leaving` of the treated go off the drug when they progress. `life` is had nobody switched."""
    random = np.random.default_rng(seed)
    is_treated, unfit = random.uniform(size=n) < 0.5, random.normal(size=n)
    before, after = 200 * random.weibull(1.5, n), 250 * random.weibull(1.3, n) * np.exp(-0.4 * unfit)
    own, other = np.exp(-PSI * is_treated), np.exp(-PSI * ~is_treated)
    chance = np.where(is_treated, leaving, 1 / (1 + np.exp(0.8 * unfit - log_odds)))
    wait = np.where(random.uniform(size=n) < chance, delay * random.exponential(size=n), np.inf).clip(max=after)
    progression = before * own
    switch = np.where(wait < after, progression + wait * own, np.inf)
    death = progression + wait * own + (after - wait) * other
    cutoff = random.uniform(400, 1100, n)
    days = np.minimum(death, cutoff)
    table = {"id": range(n), "arm": np.where(is_treated, "drug", "control"), "unfit": unfit, "days": days}
    table |= {"died": death < cutoff, "cutoff": cutoff, "site": random.integers(3, size=n)}
    table |= {"progression": np.where(progression < days, progression, np.nan)}
    return pd.DataFrame(table | {"switch": np.where(switch < days, switch, np.nan), "life": (before + after) * own})


def trial(table=None, **roles):
    return drcox.SurvivalData(people() if table is None else table, **ROLES | {"cutoff": "cutoff"} | roles)


def ordinary(table, **roles):
    """Of a table with `time`, `event` and `arm`."""
    data = drcox.SurvivalData(table, time="time", event="event", treatment="arm", reference="control", **roles)
    return drcox.MPLE().fit(data)


def codes(result):
    return set(result.diagnostics.warning_codes)
