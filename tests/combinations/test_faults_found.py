"""Faults that lay where features meet, each in the smallest case that shows it."""

import drcox
import numpy as np
import pandas as pd
import pytest
from helpers import close

from . import calls, exactness, restatements
from .axes import Case
from .world import World


@pytest.mark.parametrize("people", [800, 10_000])
def test_sequential_trials_of_baseline_covariates_read_each_copys_own_prediction(people):
    random = np.random.default_rng(1)
    x = random.normal(size=people)
    rate, start = 0.02 * np.exp(0.7 * x), random.exponential(np.exp(-0.5 * x) / 0.03)
    death = random.exponential(1 / rate)
    death += (death - start).clip(0)
    end = np.minimum(death, random.exponential(150, people).clip(max=60))
    table = pd.DataFrame({"x": x, "end": end, "died": death == end, "started": np.where(start < end, start, np.nan)})
    cohort = drcox.Cohort(table, time="end", event="died", started="started", covariates=["x"])
    found = drcox.AIPCW().fit(cohort.sequential_trials(tau=24)).incidence_difference(24).iloc[0]
    assert found.lower < np.mean((np.exp(-24 * rate) - np.exp(-12 * rate))[start < end]) < found.upper


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(Case.of(record="visits", design="as started", learners="cox"), id="a visit and a start"),
        pytest.param(Case.of(record="visits", learners="stack"), id="tied landmark rows"),
        pytest.param(Case.of(record="visits", times="days", learners="cox", memory="on"), id="a visit falls overdue"),
        pytest.param(
            Case.of(record="visits", design="sequential", times="days", learners="cox", memory="on"),
            id="a visit falls overdue at time zero",
        ),
        pytest.param(
            Case.of(design="strategies", times="days", stopping="in a window", learners="forest"), id="moved deadlines"
        ),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_rounding_does_not_part_what_happens_at_one_time(case, seed):
    world = World(case, calls.PEOPLE, seed)
    in_weeks = restatements.Statement(case, calls.Tables(world.people, world.visits))
    close(restatements.figures(restatements.in_another_unit(in_weeks)), restatements.figures(in_weeks))


def test_a_risk_that_augmentation_leaves_at_0_keeps_the_width_of_its_standard_error():
    levels = {"record": "start-stop", "design": "propensity", "entry": "delayed", "treatment": "three arms"}
    levels |= {"events": "none in one", "causes": "competing", "censoring": "cut-off by arm", "strata": "small"}
    case = Case.of(**levels, clusters="few", weights="both", tau="early", learners="km", floor="rescaled")
    world = World(case, calls.PEOPLE, 0)
    result = calls.estimator_of(case).fit(calls.data_of(case, calls.Tables(world.people, world.visits)))
    found = result.cumulative_incidence([4, 10]).query("estimate == 0 and se > 0")
    assert len(found) and (found.upper >= (1.96 * found.se).clip(upper=1)).all()


def test_a_rescaled_floor_under_delayed_entry_starts_from_a_value_that_some_curve_has():
    """G / W may rise before a subject's later chances of leaving at a visit bring it down."""
    levels = {"record": "visits", "entry": "delayed", "leaving": "at visits", "floor": "rescaled"}
    case = Case.of(**levels, times="days", estimator="IPCW", learners="own")
    for seed in range(6):
        world = World(case, calls.PEOPLE, seed)
        exactness.check(case, calls.Tables(world.people, world.visits))
