"""Tumour banks, and exposures that owe something to age and smoking but do nothing to survival.

Performance status raises the hazards of death and of dropout alike. It is a covariate and no adjuster, so the adjusted
Cox model is not exactly right, and dropout is informative. Times are whole days, and recruitment takes four years.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import drcox
import numpy as np
import pandas as pd
from scipy.special import expit

YEAR = 365.0
Random = np.random.Generator


class Bank(NamedTuple):
    people: pd.DataFrame
    roles: dict[str, Any]

    @property
    def data(self) -> drcox.SurvivalData:
        return self.with_roles()

    def with_roles(self, **more: Any) -> drcox.SurvivalData:
        usual = {"time": "days", "event": "died", "adjust": ["age", "smoker"], "covariates": ["status"]}
        return drcox.SurvivalData(self.people, **usual | self.roles | more)


def patients(random: Random, n: int) -> pd.DataFrame:
    """`age` is standardized, and `cutoff` is the time from recruitment to the closing of the data."""
    age, smoker = random.normal(size=n).clip(-2.5, 2.5), 1 * (random.uniform(size=n) < 0.35)
    status = np.digitize(0.3 * age + random.normal(size=n), [-0.3, 0.6, 1.4])
    return pd.DataFrame(
        {"age": age, "smoker": smoker, "status": status, "cutoff": np.ceil(random.uniform(1, 5, n) * YEAR)}
    )


def followed(random: Random, people: pd.DataFrame, on_death: Any = 0.0, on_dropout: Any = 0.0, **roles: Any) -> Bank:
    """With further terms in the two log hazards."""
    rate = 0.06 * np.exp(0.4 * people.age + 0.6 * people.smoker + 0.7 * people.status + on_death)
    death = YEAR * (random.exponential(1 / rate)) ** (1 / 1.2)
    dropout = YEAR * random.exponential(1 / (0.07 * np.exp(0.55 * people.status + on_dropout)))
    end = np.minimum.reduce([death, dropout, people.cutoff])
    return Bank(people.assign(days=np.ceil(end), died=death == end), {"cutoff": "cutoff"} | roles)


def _column(values: Any) -> np.ndarray:
    return np.asarray(values, np.float32)[:, None]


def normal(random: Random, people: pd.DataFrame, count: int) -> np.ndarray:
    noise = random.standard_normal((len(people), count), np.float32)
    spread = np.exp(0.2 * people.age + 0.4 * people.smoker)
    return _column(0.4 * people.age + 0.6 * people.smoker) + _column(spread) * noise


def log_normal(random: Random, people: pd.DataFrame, count: int) -> np.ndarray:
    return np.exp(0.7 * normal(random, people, count))


def five_carriers(random: Random, people: pd.DataFrame, count: int) -> np.ndarray:
    waits = random.standard_exponential((count, len(people)), np.float32)
    waits /= np.exp(0.5 * people.age + people.smoker).to_numpy(np.float32)
    return (waits <= np.partition(waits, 4, axis=1)[:, 4:5]).T.astype(np.int8)


def zero_inflated(random: Random, people: pd.DataFrame, count: int) -> np.ndarray:
    is_expressed = random.random((len(people), count), np.float32) < _column(
        expit(0.5 * people.age + people.smoker - 2)
    )
    return is_expressed * np.exp(0.4 * normal(random, people, count))


Kind = Callable[[Random, pd.DataFrame, int], np.ndarray]
KINDS: dict[str, Kind] = {
    "normal": normal,
    "log-normal": log_normal,
    "5 carriers": five_carriers,
    "zero-inflated": zero_inflated,
}


def plain(random: Random, kind: Kind, count: int, n: int = 1000) -> tuple[Bank, np.ndarray]:
    people = patients(random, n)
    return followed(random, people), kind(random, people, count)


def few_patients(random: Random, kind: Kind, count: int) -> tuple[Bank, np.ndarray]:
    return plain(random, kind, count, 200)


def early_deaths_missing(random: Random, kind: Kind, count: int) -> tuple[Bank, np.ndarray]:
    """Four in five of those who die within a year gave no sample, and any assay fails in 3%."""
    bank, exposures = plain(random, kind, count)
    has_no_sample = bank.people.died & (bank.people.days < YEAR) & (random.uniform(size=len(exposures)) < 0.8)
    is_missing = has_no_sample.to_numpy()[:, None] | (random.random(exposures.shape, np.float32) < 0.03)
    return bank, np.where(is_missing, np.float32("nan"), exposures)


def _in_groups(random: Random, kind: Kind, count: int, size: int, role: str) -> tuple[Bank, np.ndarray]:
    """A group shares a frailty, and half of its members have the exposures of its first."""
    people = patients(random, 1000).assign(group=np.arange(1000) // size)
    frailty = random.normal(0, 0.6, len(people))[people.group]
    source = np.where(random.uniform(size=len(people)) < 0.5, size * people.group, people.index)
    return followed(random, people, frailty, **{role: "group"}), kind(random, people, count)[source]


def many_clusters(random: Random, kind: Kind, count: int) -> tuple[Bank, np.ndarray]:
    return _in_groups(random, kind, count, 5, "cluster")


def few_clusters(random: Random, kind: Kind, count: int) -> tuple[Bank, np.ndarray]:
    return _in_groups(random, kind, count, 25, "cluster")


def matched_pairs(random: Random, kind: Kind, count: int) -> tuple[Bank, np.ndarray]:
    return _in_groups(random, kind, count, 2, "strata")


def batches(random: Random, kind: Kind, count: int) -> tuple[Bank, np.ndarray]:
    """The first recruits, who are followed for longest, were assayed with three times the spread."""
    bank, exposures = plain(random, kind, count)
    # The difference of two assays has no mean for the batch to scale.
    noise = exposures - kind(random, bank.people, count)
    return bank, noise * _column(np.where(bank.people.cutoff > 4 * YEAR, 3, 1))


def batches_without_cutoff(random: Random, kind: Kind, count: int) -> tuple[Bank, np.ndarray]:
    bank, exposures = batches(random, kind, count)
    return bank._replace(roles={}), exposures


def case_cohort(random: Random, kind: Kind, count: int) -> tuple[Bank, np.ndarray]:
    """Of a cohort at low risk, all who died were assayed, and a tenth of the others."""
    people = followed(random, patients(random, 5000), on_death=-2.2).people
    people = people[people.died | (random.uniform(size=len(people)) < 0.1)]
    people = people.assign(weight=np.where(people.died, 1, 10))
    return Bank(people, {"cutoff": "cutoff", "weights": "weight"}), kind(random, people, count)


def bent_with_age(random: Random, kind: Kind, count: int) -> tuple[Bank, np.ndarray]:
    """Both the hazard and the exposures are higher at either end of age, which a straight line cannot adjust for."""
    people = patients(random, 1000)
    bend = people.age**2 - 1
    return followed(random, people, 0.25 * bend), kind(random, people, count) + _column(0.25 * bend)


NULL_DESIGNS = {
    "1,000 patients": plain,
    "200 patients": few_patients,
    "early deaths missing": early_deaths_missing,
    "200 clusters": many_clusters,
    "40 clusters": few_clusters,
    "matched pairs": matched_pairs,
    "a spread by batch": batches,
    "that, with no cutoff given": batches_without_cutoff,
    "case-cohort": case_cohort,
    "both bend with age": bent_with_age,
}


def drives_dropout(random: Random) -> Bank:
    """A variant makes side effects worse, so that its frail carriers leave. It does nothing to survival."""
    people = patients(random, 2000).assign(x=random.binomial(1, 0.4, 2000))
    return followed(random, people, on_dropout=1.6 * people.x * (people.status >= 2))


def with_effect(random: Random, kind: Kind, log_ratio: float) -> Bank:
    people = patients(random, 1000)
    people["x"] = kind(random, people, 1)[:, 0]
    return followed(random, people, log_ratio * people.x)
