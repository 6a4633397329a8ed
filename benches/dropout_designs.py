"""Trials that go on after dropout, where the treated who left fail δ times as fast as like subjects who stayed.

Each design gives the subjects, with `life`, the true time of failure, and any visits. What is observed does not
depend on δ. `region` acts on dropout alone, and `z1` on prognosis too.
"""

from typing import Any, NamedTuple

import drcox
import numpy as np
import pandas as pd
from scipy.linalg import expm

TAU = 1.0
_REGIONS = np.array(["east", "north", "west"])
_JUMPS = 12


class Trial(NamedTuple):
    subjects: pd.DataFrame
    visits: pd.DataFrame | None = None


def _subjects(
    random: np.random.Generator, stayed: np.ndarray, leaves: np.ndarray, after: np.ndarray, **columns: Any
) -> pd.DataFrame:
    """`stayed` is the life had nobody left, and `after` that of one who leaves."""
    cut_off = random.uniform(0.7, 1.5, len(leaves))
    time = np.minimum.reduce([stayed, leaves, cut_off])
    frame = pd.DataFrame({"id": range(len(time)), "time": time, "event": time == stayed, **columns})
    return frame.assign(
        reason=np.where(time == leaves, "left", "cut-off"), life=np.where(leaves < stayed, after, stayed)
    )


def at_baseline(seed: int, n: int, delta: float = 1.0) -> Trial:
    random = np.random.default_rng(seed)
    arm, region = random.integers(2, size=n), random.integers(3, size=n)
    z1, z2 = random.normal(size=n), random.uniform(-1, 1, n)
    # The cumulative hazard is rate × t^1.3.
    rate = np.exp(-0.5 * arm + 0.6 * z1 + 0.6 * np.abs(z2) - 0.3)
    stayed = (random.exponential(size=n) / rate) ** (1 / 1.3)
    leaves = random.exponential(1 / (0.4 * np.exp(0.5 * z1.clip(-2, 2) + 0.3 * z2 + 0.2 * arm + 0.3 * (region - 1))))
    after = (leaves**1.3 + random.exponential(size=n) / (rate * np.where(arm, delta, 1))) ** (1 / 1.3)
    return Trial(_subjects(random, stayed, leaves, after, arm=arm, z1=z1, z2=z2, region=_REGIONS[region]))


class _Disease:
    """Patients pass through stages at their own pace. `rates` are arms × stages × stages, with death last."""

    def __init__(self, seed: int, n: int, rates: np.ndarray, first_stage: list[float]) -> None:
        self.random = random = np.random.default_rng(seed)
        self.arm, self.region, self.z1 = random.integers(2, size=n), random.integers(3, size=n), random.normal(size=n)
        self.pace, self.rates, death = np.exp(0.4 * self.z1), rates, rates.shape[1] - 1
        times, stages = [np.zeros(n)], [random.choice(len(first_stage), n, p=first_stage)]
        for _ in range(_JUMPS):
            with np.errstate(divide="ignore"):
                waits = random.exponential(size=(n, death + 1)) / rates[self.arm, stages[-1]]
            times.append(times[-1] + waits.min(axis=1) / self.pace)
            stages.append(np.where(stages[-1] == death, death, waits.argmin(axis=1)))
        self.times, self.stages = np.array(times), np.array(stages)
        self.life = np.where(self.stages == death, self.times, np.inf).min(axis=0)

    def stage_at(self, time: np.ndarray) -> np.ndarray:
        return self.stages[np.sum(self.times <= time, axis=0) - 1, np.arange(len(time))]

    def _life_after(self, leaves: np.ndarray, delta: float) -> np.ndarray:
        """By inverting S^δ, where S is the survival from the stage at leaving."""
        lags, stage = np.linspace(0, 8, 2001), self.stage_at(leaves.clip(max=2 * TAU))
        exhausted = self.random.exponential(size=len(leaves)) / np.where(self.arm, delta, 1)
        after = np.full(len(leaves), np.inf)
        for arm, rates in enumerate(self.rates):
            survival = 1 - expm(lags[:, None, None] * (rates - np.diag(rates.sum(axis=1))))[:, :-1, -1]
            for own_stage, curve in enumerate(survival.T):
                own = (self.arm == arm) & (stage == own_stage)
                after[own] = np.interp(exhausted[own], -np.log(curve), lags, right=np.inf)
        return leaves + after / self.pace

    def subjects(self, leaves: np.ndarray, delta: float, **columns: Any) -> pd.DataFrame:
        columns |= {"arm": self.arm, "z1": self.z1, "region": _REGIONS[self.region]}
        return _subjects(self.random, self.life, leaves, self._life_after(leaves, delta), **columns)


def relapse(seed: int, n: int, delta: float = 1.0) -> Trial:
    """A relapse multiplies the hazard of death by 8, and that of dropout by 3 in controls and 6 in the treated."""
    rates = np.array([[[0, 1.2, 0.25], [0, 0, 2.0], [0, 0, 0]], [[0, 0.7, 0.2], [0, 0, 1.6], [0, 0, 0]]])
    disease = _Disease(seed, n, rates, [1.0])
    relapsed = np.where(disease.stages[1] == 1, disease.times[1], np.inf)
    restless = 0.2 * np.exp(0.3 * (disease.region - 1))
    while_well, once_ill = disease.random.exponential(size=(2, n)) / restless
    leaves = np.where(while_well < relapsed, while_well, relapsed + once_ill / np.where(disease.arm, 6, 3))
    return Trial(disease.subjects(leaves, delta, relapse=np.where(np.isfinite(relapsed), relapsed, np.nan)))


def at_a_visit(seed: int, n: int, delta: float = 1.0) -> Trial:
    """A grade moves both ways, and is seen at visits that stray. People leave at a visit, on the grade seen there."""
    control = [[0, 1.5, 0, 0.2], [0.5, 0, 1.2, 0.7], [0, 0.4, 0, 2.2], [0, 0, 0, 0]]
    treated = [[0, 1.0, 0, 0.15], [0.8, 0, 0.8, 0.55], [0, 0.6, 0, 1.8], [0, 0, 0, 0]]
    disease = _Disease(seed, n, np.array([control, treated]), [0.6, 0.3, 0.1])
    times = np.vstack([np.zeros(n), disease.random.uniform(0.13, 0.17, (7, n)).cumsum(axis=0)])
    grade = np.array([disease.stage_at(time) for time in times])
    odds = np.exp(-3.4 + np.where(disease.arm, 1.1, 0.5) * grade + 0.3 * (disease.region - 1))
    quits = (disease.random.uniform(size=times.shape) < odds / (1 + odds)) & (times > 0)
    subjects = disease.subjects(np.where(quits, times, np.inf).min(axis=0), delta)
    visit, subject = np.nonzero(times <= subjects["time"].to_numpy())
    return Trial(subjects, pd.DataFrame({"id": subject, "at": times[visit, subject], "grade": grade[visit, subject]}))


DESIGNS = {"at baseline": at_baseline, "a relapse": relapse, "leaving at a visit": at_a_visit}


def observed(trial: Trial, more_covariates: list[str] | None = None) -> drcox.SurvivalData:
    subjects = trial.subjects
    covariates = [name for name in ("z1", "z2", "region") if name in subjects] + (more_covariates or [])
    roles: dict[str, Any] = {"reason": "reason", "administrative": "cut-off", "covariates": covariates, "tau": TAU}
    if "relapse" in subjects:
        roles["onset"] = {"relapsed": "relapse"}
    if trial.visits is not None:
        roles["visits"] = drcox.Visits(trial.visits, id="id", time="at")
    return drcox.SurvivalData(subjects, id="id", time="time", event="event", treatment="arm", **roles)
