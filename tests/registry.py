"""A small cohort in whole periods, in each of the forms that `Cohort` reads."""

import drcox
import numpy as np
import pandas as pd
from drcox import Strategy

PERIODS = 16
NEVER, SOON = Strategy("never"), Strategy((0, 6))
STRATEGIES = {"never": NEVER, "soon": SOON}
COX = drcox.AIPCW("cox", "cox", folds=2)


def periods(n=300, seed=0):
    """A row a period. The marker drives starting, stopping, dropout and death, and treatment lowers it."""
    random = np.random.default_rng(seed)
    z = random.normal(size=n)
    marker, is_followed = z / 2 + random.normal(size=n), np.ones(n, bool)
    is_on, was_on, rows = np.zeros(n, bool), np.zeros(n, bool), []
    for period in range(PERIODS):
        chance = random.uniform(size=(4, n))
        is_on = np.where(is_on, chance[0] > 0.08, ~was_on & (chance[1] < 0.09 * np.exp(0.4 * marker)))
        was_on = was_on | is_on
        died = chance[2] < 0.03 * np.exp(0.3 * z + 0.5 * marker - 0.5 * is_on)
        columns = {"period": period, "z": z, "marker": marker, "treated": is_on * 1, "died": died * 1}
        rows.append(pd.DataFrame({"id": np.arange(n), **columns})[is_followed])
        is_followed &= ~died & (chance[3] > 0.015 * np.exp(0.3 * marker))
        marker = 0.9 * marker - 0.1 * is_on + random.normal(0, 0.4, n)
    return pd.concat(rows).sort_values(["id", "period"], ignore_index=True)


def people_of(rows):
    """A row a person, with the first period in which the marker is high as an onset."""

    def first(is_chosen):
        return rows[is_chosen].groupby("id").period.min()

    by_person = rows.groupby("id")
    people = by_person.agg(z=("z", "first"), end=("period", "max"), died=("died", "max"))
    times = {"started": first(rows.treated == 1), "stopped": first(by_person.treated.diff() < 0)}
    return people.assign(end=people.end + 1, high=first(rows.marker > 1), **times).reset_index()


ROWS = periods()
PEOPLE = people_of(ROWS)
VISITS = ROWS[["id", "period", "marker"]]


def by_period(rows=ROWS, **roles):
    given = {"id": "id", "period": "period", "event": "died", "treated": "treated", "covariates": ["z", "marker"]}
    return drcox.Cohort(rows, **(given | roles))


def by_person(people=PEOPLE, visits=VISITS, **roles):
    given = {"id": "id", "time": "end", "event": "died", "started": "started", "stopped": "stopped"}
    given |= {"covariates": ["z"], "visits": None if visits is None else drcox.Visits(visits, id="id", time="period")}
    return drcox.Cohort(people, **(given | roles))


def figures(trial, estimator=COX, time=10):
    result = estimator.fit(trial)
    risks = result.cumulative_incidence(time)
    return np.concatenate([result.coef, result.se, risks.estimate, risks.se])
