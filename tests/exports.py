"""A trial with switches and labs, in whole days, from which the tests make the tables that clinics export."""

import drcox
import numpy as np
import pandas as pd

MONTH = 365.25 / 12


def _trial(n=300):
    """A lab value rises ahead of death, those with high values leave, and some controls switch."""
    random = np.random.default_rng(5)
    arm = np.arange(n) % 2
    life = np.ceil(400 * random.exponential(size=n) * np.exp(0.5 * arm)) + 1
    days = np.arange(0, 900, 60)[:, None] + random.integers(8, size=(15, n)) * (np.arange(15) > 0)[:, None]
    lab = np.round(200 + 150 * np.exp(-np.abs(life - days) / 200) + random.normal(0, 15, days.shape))
    wait = np.ceil(random.exponential(900 / np.exp((lab - 280) / 50)))
    leaves = np.where(wait < 50, days + wait, 900).min(axis=0).clip(max=900)
    end = np.minimum(life, leaves)
    switch = np.ceil(random.exponential(300, n) + 20)
    people = pd.DataFrame(
        {
            "id": np.arange(n),
            "arm": arm,
            "end": end,
            "died": (life <= leaves).astype(int),
            "switch": np.where((arm == 0) & (switch < end), switch, np.nan),
            "age": random.integers(40, 80, n),
            "randomized": pd.Timestamp("2021-03-01") + pd.to_timedelta(random.integers(400, size=n), "D"),
        }
    )
    labs = pd.DataFrame({"id": np.tile(np.arange(n), 15), "day": days.ravel(), "lab": lab.ravel()})
    labs = labs[labs.day < end[labs.id]].sort_values(["id", "day"], ignore_index=True)
    first_high = labs[(labs.lab > 290) & (labs.day > 0)].groupby("id").day.min()
    return people.assign(high=people.id.map(first_high)), labs


PEOPLE, LABS = _trial()
ROLES = {"id": "id", "time": "end", "event": "died", "treatment": "arm", "covariates": ["age"]}
SWITCH, HIGH = {"censor_at": {"switch": "switch"}}, {"onset": {"high": "high"}}


def as_dates(days, subjects=PEOPLE.id):
    """The day of randomization is day 1."""
    return PEOPLE.randomized.to_numpy()[subjects] + pd.to_timedelta(days - 1, "D")


def data(people=PEOPLE, **roles):
    return drcox.SurvivalData(people, **(ROLES | roles))


def visits(labs=LABS, **options):
    return drcox.Visits(labs, **({"id": "id", "time": "day"} | options))


def fitted(people=PEOPLE, **roles):
    """The estimate and its SE, from models that no unit of time can move."""
    result = drcox.IPCW("cox").fit(data(people, **roles))
    return [result.coef.item(), result.se.item()]


def periods():
    """Start–stop rows, from one lab to the next."""
    rows = LABS.merge(PEOPLE)
    stop = rows.groupby("id").day.shift(-1).fillna(rows.end)
    return rows.assign(end=stop, died=rows.died * (stop == rows.end))
