"""A start and a failure at one recorded time."""

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import Strategy
from helpers import close
from registry import NEVER

DESIGNS = {
    "strategies": lambda cohort: cohort.emulate({"never": NEVER, "soon": Strategy((0, 6))}, tau=12),
    "sequential": lambda cohort: cohort.sequential_trials(tau=12, comparators=2),
}
each_design = pytest.mark.parametrize("design", DESIGNS)


def in_months(n, killed):
    """The people, and each design's true difference in risk. Treatment kills some at once, and does no more."""
    random = np.random.default_rng(0)
    wish, life, is_killed = random.exponential(7, n), random.exponential(20, n), random.uniform(size=n) < killed
    death = np.minimum(life, np.where(is_killed, wish + 1e-9, np.inf))
    end = np.minimum(death, 60)
    people = pd.DataFrame({"end": end, "died": death < 60, "started": np.where(wish < end, wish, np.nan)})
    people = people.assign(end=np.ceil(people.end), started=np.ceil(people.started), z=random.normal(size=n))
    return people, killed * np.exp(-12 / 20)


def cohort(people, **settings):
    return drcox.Cohort(people, time="end", event="died", started="started", covariates=["z"], **settings)


def difference(people, design, **settings):
    return drcox.IPCW("km").fit(DESIGNS[design](cohort(people, **settings))).incidence_difference(12).iloc[0]


@each_design
@pytest.mark.parametrize("killed", [0, 0.1])
def test_times_in_whole_months_give_the_effect_of_exact_ones(design, killed):
    people, truth = in_months(100_000, killed)
    found = difference(people, design)
    assert abs(found.estimate - truth) < 3 * found.se < 0.015


@each_design
def test_those_who_stop_are_at_risk_for_all_of_that_month(design):
    people = in_months(100_000, 0)[0]
    people["stopped"] = people.started + np.random.default_rng(1).geometric(0.2, len(people))
    found = difference(people, design, stopped="stopped")
    assert abs(found.estimate) < 3 * found.se < 0.025


@pytest.mark.parametrize("design", [*DESIGNS, "at once"])
def test_starts_on_the_day_of_the_origin_follow_half_of_its_failures(design):
    """In acute care that day has many of both. Treatment does nothing."""
    random, n = np.random.default_rng(2), 30_000
    life = np.where(random.uniform(size=n) < 0.1, random.uniform(size=n), 1 + random.exponential(200, n))
    wish, origin = random.exponential(2.5, n), pd.Timestamp("2021-01-01")
    days = {"end": life.clip(max=20), "started": np.where(wish < life.clip(max=20), wish, np.nan)}
    people = pd.DataFrame({name: origin + pd.to_timedelta(np.floor(each), "D") for name, each in days.items()})
    found = cohort(people.assign(died=life < 20, z=random.normal(size=n), origin=origin), origin="origin")
    trial = found.emulate({"never": NEVER, "now": Strategy((0, 0))}) if design == "at once" else DESIGNS[design](found)
    found = drcox.IPCW("km").fit(trial).incidence_difference(3).iloc[0]
    assert abs(found.estimate) < 3 * found.se < 0.025


@each_design
def test_the_earlier_order_takes_the_start_away_from_one_who_fails_then(design):
    people = in_months(2000, 0.1)[0]
    untreated = people.assign(started=people.started.mask(people.died & (people.started == people.end)))
    found = difference(people, design, tied_events="before")
    close(found[["estimate", "se"]], difference(untreated, design)[["estimate", "se"]])
    assert found.estimate < difference(people, design).estimate - 0.03


@each_design
def test_the_printout_counts_the_ties(design):
    people = in_months(500, 0.1)[0]
    count = np.sum(people.died & (people.started == people.end))
    assert f"Ties: {count} people start treatment at" in str(drcox.IPCW().fit(DESIGNS[design](cohort(people))))
    assert "Ties" not in str(drcox.IPCW().fit(DESIGNS[design](cohort(people, tied_events="before"))))


def test_a_tied_death_counts_as_treated_and_at_its_recorded_time():
    people = pd.DataFrame({"end": [3, 9, 9, 9], "died": [1, 0, 0, 1], "started": [3, 2, np.nan, np.nan], "z": range(4)})
    trial = cohort(people).emulate({"never": NEVER, "any": Strategy((0, np.inf))})
    close(drcox.MPLE().fit(trial).cumulative_incidence([2.99, 3]).estimate, [0, 0, 0, 1 / 4])


def test_an_unknown_order_is_refused():
    with pytest.raises(drcox.DataError, match=r"tied_events.*'split'.*'before'"):
        cohort(in_months(50, 0)[0], tied_events="after")
