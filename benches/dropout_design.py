"""A trial that goes on after dropout, where the treated who left fail δ times as fast as like subjects who stayed."""

from typing import Any

import drcox
import numpy as np
import pandas as pd

TAU = 1.0


def complete(seed: int, n: int, delta: float = 1.0) -> pd.DataFrame:
    """With `life`, the true time of failure. The observed columns do not depend on δ."""
    random = np.random.default_rng(seed)
    arm, z1, z2 = random.integers(2, size=n), random.normal(size=n), random.uniform(-1, 1, n)
    # The cumulative hazard is rate × t^1.3.
    rate = np.exp(-0.5 * arm + 0.6 * z1 + 0.6 * np.abs(z2) - 0.3)
    had_they_stayed = (random.exponential(size=n) / rate) ** (1 / 1.3)
    leaves = random.exponential(1 / (0.4 * np.exp(0.5 * z1.clip(-2, 2) + 0.3 * z2 + 0.2 * arm)))
    cut_off = random.uniform(0.7, 1.5, n)
    after_leaving = (leaves**1.3 + random.exponential(size=n) / (rate * np.where(arm, delta, 1))) ** (1 / 1.3)
    time = np.minimum.reduce([had_they_stayed, leaves, cut_off])
    columns = {"arm": arm, "z1": z1, "z2": z2, "time": time, "event": time == had_they_stayed}
    life = np.where(leaves < had_they_stayed, after_leaving, had_they_stayed)
    return pd.DataFrame(columns).assign(reason=np.where(time == leaves, "left", "cut-off"), life=life)


def observed(frame: pd.DataFrame) -> drcox.SurvivalData:
    roles: dict[str, Any] = {"reason": "reason", "administrative": "cut-off", "covariates": ["z1", "z2"], "tau": TAU}
    return drcox.SurvivalData(frame, time="time", event="event", treatment="arm", **roles)
