"""A trial as clinics record it, with visits that stray."""

import numpy as np
import pandas as pd
from drcox import MPLE, SurvivalData, Visits
from histories import ROLES


class Clinic:
    """Lives in whole days, with a true log hazard ratio of -0.5, and visits that stray by a week."""

    def __init__(self, n, apart=90):
        self.random = random = np.random.default_rng(0)
        self.n, self.arm = n, random.integers(2, size=n)
        self.life = np.ceil(500 * random.exponential(size=n) * np.exp(0.5 * self.arm))
        self.progression = np.ceil(self.life * random.uniform(0.3, 1.2, n))
        gaps = random.integers(apart - 7, apart + 8, (n, 1000 // apart + 1))
        self.days = np.column_stack([np.zeros(n), gaps.cumsum(axis=1)])

    def lab(self, days):
        return 2.5 * np.exp(-np.abs(self.life[:, None] - days) / 200) + self.random.normal(0, 0.3, days.shape)

    def subjects(self, leaves=np.inf):
        time = np.minimum(np.minimum(self.life, leaves), 1000)
        return pd.DataFrame({"id": range(self.n), "arm": self.arm, "time": time, "event": self.life == time})

    def visits(self, days, **values):
        columns = {name: each.ravel() for name, each in values.items()}
        return pd.DataFrame({"id": np.arange(self.n).repeat(days.shape[1]), "day": days.ravel(), **columns})

    def data(self, leaves, visits, **roles):
        return SurvivalData(self.subjects(leaves), visits=Visits(visits, id="id", time="day"), **(ROLES | roles))

    def switching(self, share, delay=0):
        switches = (self.arm == 0) & (self.random.uniform(size=self.n) < share)
        frame = self.subjects().assign(at=self.progression, switch=np.where(switches, self.progression + delay, np.nan))
        return SurvivalData(frame, onset={"progressed": "at"}, censor_at={"switch": "switch"}, **ROLES)

    def error(self, estimator, data):
        """Against the same lives with no censoring, in standard errors."""
        result, complete = estimator.fit(data), MPLE().fit(SurvivalData(self.subjects(), **ROLES))
        return abs(result.coef.item() - complete.coef.item()) / result.se.item()
