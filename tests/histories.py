"""Small trials in which a marker changes, in each of the forms that drcox reads."""

import drcox
import numpy as np
import pandas as pd

ROLES = {"id": "id", "time": "time", "event": "event", "treatment": "arm"}


def trial(n=200, seed=0, weeks=12, apart=0.0):
    """Subjects and visits in whole weeks, so that there are ties of every kind. `apart` moves visits off the exits."""
    random = np.random.default_rng(seed)
    frailty, arm = random.exponential(size=n), np.arange(n) % 2
    life = weeks * frailty * np.exp(0.4 * arm)
    death, leaves = np.ceil(life), np.minimum(random.integers(1, 2 * weeks, n), weeks)
    progression = np.ceil(life * random.uniform(0.3, 1.3, n)) - apart
    subjects = pd.DataFrame({"id": [f"s{i:03}" for i in range(n)], "arm": arm, "z": random.normal(-np.log(frailty))})
    subjects = subjects.assign(
        time=np.minimum(death, leaves),
        event=(death <= leaves).astype(int),
        progression=progression,
        switch=np.where(random.uniform(size=n) < 0.5, np.ceil(progression) + random.integers(0, 3, n), np.nan),
        why=random.choice(["moved", "toxicity", "cut-off"], n),
        site=random.integers(2, size=n),
        weight=random.choice([0.5, 1.0, 1.5], n),
        family=np.arange(n) // 3,
    )
    attends = (random.uniform(size=(n, weeks + 1)) < 0.3) | (np.arange(weeks + 1) == 0)
    subject, week = np.nonzero(attends)
    marker = np.round(np.exp(-np.abs(life[subject] - week) / weeks) + random.normal(0, 0.3, len(week)), 1)
    visits = pd.DataFrame({"id": subjects.id[subject].to_numpy(), "week": week - apart * (week > 0), "marker": marker})
    return subjects, visits


def leaving_at_visits(subjects, visits, seed):
    """Some also leave on the day of a visit, the more often the higher its marker."""
    leaves = (np.random.default_rng([seed, 1]).uniform(size=len(visits)) < 0.2 + 0.3 * visits.marker) & (
        visits.week > 0
    )
    day = subjects.id.map(visits[leaves].groupby("id").week.min())
    has_left = day < subjects.time
    changed = {"time": subjects.time.mask(has_left, day), "event": subjects.event.mask(has_left, 0)}
    return subjects.assign(**changed, why=subjects.why.mask(has_left, "moved"))


def with_visits(subjects, table, **roles):
    roles = {"covariates": ["z"], "visits": drcox.Visits(table, id="id", time="week"), **ROLES, **roles}
    return drcox.SurvivalData(subjects, **roles)


def start_stop_rows(subjects, visits):
    rows = visits.rename(columns={"week": "start"}).merge(subjects).query("start < time").reset_index(drop=True)
    next_start = rows.groupby("id").start.shift(-1)
    return rows.assign(time=next_start.fillna(rows.time), event=rows.event * next_start.isna())


def with_start(rows, **roles):
    return drcox.SurvivalData(rows, **{"start": "start", "covariates": ["z", "marker"], **ROLES, **roles})


EVERYTHING = {
    "onset": {"progressed": "progression"},
    "censor_at": {"switch": "switch"},
    "reason": "why",
    "administrative": ["cut-off"],
}
