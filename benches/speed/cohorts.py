"""From a row a period to the interval of an emulated trial, beside one fit of pySEQTarget that has no interval."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import drcox
import numpy as np
import pandas as pd

from benches.peers import seqtarget
from benches.speed.measure import COX, THREADS, Rows, duration, estimate, grows, in_fresh_process, memory, race

PEER = "one pySEQTarget fit"
ESTIMATORS = {"Cox–Cox": COX, "default": drcox.AIPCW()}


def periods(n: int, count: int = 26) -> pd.DataFrame:
    """A marker that changes in every period, and that about half of the people start treatment for."""
    random = np.random.default_rng(0)
    z = random.normal(size=n)
    marker, is_treated, is_followed, rows = z / 2 + random.normal(size=n), np.zeros(n, bool), np.ones(n, bool), []
    for period in range(count):
        is_eligible, chance = ~is_treated, random.uniform(size=(3, n))
        is_treated = is_treated | (chance[0] < 0.04 * np.exp(0.3 * z + 0.6 * marker.clip(-2, 2)))
        died = chance[1] < 0.012 * np.exp(0.3 * z + 0.6 * marker - 0.5 * is_treated)
        flags = {"eligible": is_eligible * 1, "treated": is_treated * 1, "died": died * 1}
        rows.append(
            pd.DataFrame({"id": np.arange(n), "period": period, "z": z, "marker": marker, **flags})[is_followed]
        )
        is_followed &= ~died & (chance[2] > 0.006 * np.exp(0.3 * marker))
        marker = 0.9 * marker + 0.05 - 0.12 * is_treated + random.normal(0, 0.42, n)
    return pd.concat(rows).sort_values(["id", "period"], ignore_index=True)


def _cohort(rows: pd.DataFrame) -> drcox.Cohort:
    return drcox.Cohort(rows, id="id", period="period", event="died", treated="treated", covariates=["z", "marker"])


def sequential(estimator: Any, rows: pd.DataFrame) -> drcox.Result:
    return estimator.fit(_cohort(rows).sequential_trials(), n_jobs=THREADS, progress=False)


def strategies(estimator: Any, rows: pd.DataFrame) -> drcox.Result:
    trial = _cohort(rows).emulate({"never": drcox.Strategy("never"), "soon": drcox.Strategy((0, 6))})
    return estimator.fit(trial, n_jobs=THREADS, progress=False)


def cohorts() -> Rows:
    rows = periods(2000)
    work = {
        f"{name}, {design.__name__}": (each, design)
        for design in (sequential, strategies)
        for name, each in ESTIMATORS.items()
    }
    jobs = [partial(design, each, rows) for each, design in work.values()]
    peers = [partial(seqtarget.fitted, rows, "censoring")] if find_spec("pySEQTarget") else []
    seconds, results = race(*jobs, *peers, rounds=5)
    for name, own, result in zip(work, seconds, results, strict=False):
        name = f"{name}, 2,000 people × 26 periods"
        yield grows(name, own, PEER, seconds[-1], estimate(result)) if peers else [name, duration(own), "", "", ""]
    for (name, (each, design)), small in zip(work.items(), seconds, strict=False):
        large = in_fresh_process(each, 20_000, periods, design, rounds=3)
        yield grows(f"{name}, 20,000 people", large[0], "2,000 people", small, large[2])


def fills() -> Rows:
    """Ten million, in no order and with dates, beside the sort that any treatment of them by hand begins with."""
    random, n, first_day = np.random.default_rng(0), 400_000, pd.Timestamp("2015-01-01")
    people = pd.DataFrame({"id": np.arange(n), "origin": first_day, "days": 1500, "died": random.integers(2, size=n)})
    days = random.integers(20, 50, (n, 25)).cumsum(axis=1).ravel()
    table = pd.DataFrame({"id": np.repeat(people.id, 25), "filled": first_day + pd.to_timedelta(days, "D"), "for": 30})
    table = table.sample(frac=1, random_state=0, ignore_index=True)

    def read() -> drcox.Cohort:
        given = drcox.Dispensings(table, id="id", time="filled", supply="for", gap=10)
        return drcox.Cohort(people, id="id", origin="origin", time="days", event="died", dispensings=given)

    seconds, _ = race(read, partial(table.sort_values, ["id", "filled"]), rounds=2)
    yield grows("a cohort from 10,000,000 fills", seconds[0], "pandas' sort of them", seconds[1], "")


def large_cohorts() -> Rows:
    for design in (sequential, strategies):
        seconds, peak, found = in_fresh_process(drcox.AIPCW(), 100_000, partial(periods, count=36), design)
        name = f"default, {design.__name__}, 100,000 people × 36 periods"
        yield [name, duration(seconds), "", "", found]
        yield memory(name, peak)
