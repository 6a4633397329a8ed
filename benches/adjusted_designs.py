"""Trials whose hazard ratio is conditional on age and stage, and whose dropout follows how ill a patient is.

A hidden frailty sets each patient's rank among the lives of like patients, so the adjusted Cox model is the truth and
no working model is. A score at baseline, straying visits and a progression each tell something of that frailty.
"""

from typing import Any

import drcox
import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

LOG_RATIO, TAU = -0.5, 730.0
_VISITS = 14


class _Patients:
    def __init__(self, seed: int, n: int, is_dose: bool) -> None:
        self.random = random = np.random.default_rng(seed)
        age, stage, frailty = random.normal(size=n), random.choice(3, n, p=[0.45, 0.35, 0.2]), random.normal(size=n)
        # Doses are higher in the old, so that the unadjusted ratio is confounded.
        self.treatment = 0.6 * age + 0.8 * random.normal(size=n) if is_dose else random.integers(2, size=n)
        rate = np.exp(LOG_RATIO * self.treatment + 0.5 * age + np.array([0, 0.4, 1.1])[stage])
        self.life = 900 * (-np.log(ndtr(frailty)) / rate) ** (1 / 1.3)
        self.score = (0.7 * frailty + 0.7 * random.normal(size=n)).clip(-2, 2)
        self.cutoff = np.ceil(random.uniform(500, 1300, n))
        self.table = pd.DataFrame(
            {
                "id": range(n),
                "treatment": self.treatment,
                "age": np.round(62 + 9 * age),
                "stage": np.array(["I", "II", "III"])[stage],
                "score": self.score,
                "cutoff": self.cutoff,
            }
        )
        self.roles = {"treatment": ["treatment"] if is_dose else "treatment", "adjust": ["age", "stage"], "tau": TAU}

    def end(self, leaves: Any) -> np.ndarray:
        return np.ceil(np.minimum.reduce([self.life, leaves, self.cutoff]))

    def data(self, leaves: Any, **roles: Any) -> drcox.SurvivalData:
        table = self.table.assign(days=self.end(leaves), died=self.life <= np.minimum(np.ceil(leaves), self.cutoff))
        usual = {"id": "id", "time": "days", "event": "died", "covariates": ["score"], "cutoff": "cutoff"}
        return drcox.SurvivalData(table, **usual, **self.roles, **roles)


def _leaving_by_score(patients: _Patients) -> drcox.SurvivalData:
    slope = 0.2 + 0.8 * (patients.treatment > 0)
    return patients.data(patients.random.exponential(1800 / np.exp(slope * patients.score)))


def at_baseline(seed: int, n: int) -> drcox.SurvivalData:
    return _leaving_by_score(_Patients(seed, n, is_dose=False))


def a_dose(seed: int, n: int) -> drcox.SurvivalData:
    return _leaving_by_score(_Patients(seed, n, is_dose=True))


def at_visits(seed: int, n: int) -> drcox.SurvivalData:
    """Visits stray, and a tenth are missed. A marker rises as death nears, and the treated leave on seeing that."""
    patients = _Patients(seed, n, is_dose=False)
    random, shape = patients.random, (n, _VISITS)
    day = np.ceil(random.uniform(42, 70, shape).cumsum(axis=1))
    day = np.column_stack([np.zeros(n), np.where(random.uniform(size=shape) < 0.1, np.inf, day)])
    marker = 2 * np.exp(-np.abs(patients.life[:, None] - day) / 300) + random.normal(0, 0.5, day.shape)
    chance = expit(-3.8 + (0.3 + 0.9 * patients.treatment[:, None]) * marker.clip(max=2))
    leaves = np.where((random.uniform(size=day.shape) < chance) & (day > 0), day, np.inf).min(axis=1)
    subject, visit = np.nonzero((day <= patients.end(leaves)[:, None]) & (day < patients.life[:, None]))
    visits = pd.DataFrame({"id": subject, "day": day[subject, visit], "marker": marker[subject, visit]})
    return patients.data(leaves, visits=drcox.Visits(visits, id="id", time="day"))


def switching(seed: int, n: int) -> drcox.SurvivalData:
    """Controls may switch once they progress, a quarter of them on that day."""
    patients = _Patients(seed, n, is_dose=False)
    random, leaves = patients.random, patients.random.exponential(4000, n)
    progression = np.ceil(patients.life * random.uniform(0.3, 1.2, n))
    wait = np.where(random.uniform(size=n) < 0.25, 0, np.ceil(random.exponential(500 / np.exp(0.3 * patients.score))))
    switch, end = np.where(patients.treatment == 0, progression + wait, np.inf), patients.end(leaves)
    patients.table["progression"] = np.where(progression < end, progression, np.nan)
    patients.table["switch"] = np.where(switch < end, switch, np.nan)
    return patients.data(leaves, onset={"progressed": "progression"}, censor_at={"switch": "switch"})


DESIGNS = {
    "dropout by a baseline score": at_baseline,
    "a dose that rises with age": a_dose,
    "dropout at visits": at_visits,
    "switching after progression": switching,
}
