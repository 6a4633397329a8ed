"""Delayed entry with short follow-up, as on the age scale."""

import numpy as np
import pytest
from drcox import AIPCW, IPCW, MPLE, SurvivalData
from helpers import Recorder, close, identical, numbers, warned


def cohort(seed, n=1500, confounding=0.0):
    """Age is the time scale, each is followed for 3 to 6 years, and the log hazard ratio is -0.5."""
    random = np.random.default_rng(seed)
    entry, frailty = random.uniform(40, 75, n), random.exponential(size=n)
    z = random.normal(-np.log(frailty)).clip(-2, 3)
    arm = random.uniform(size=n) < 1 / (1 + np.exp(-confounding * z))
    death = np.log(np.exp(0.09 * entry) + 0.09 * frailty * np.exp(0.5 * arm) / 2e-4) / 0.09
    end = entry + random.uniform(3, 6, n)
    return SurvivalData(start=entry, time=np.minimum(death, end), event=death < end, treatment=arm, covariates=[z])


@pytest.mark.parametrize("grid", ["exact", 256])
def test_on_the_age_scale_nobody_is_carried_on_by_the_failure_model(grid):
    data = cohort(0)
    ordinary, result = MPLE().fit(data), AIPCW("km", "cox", grid=grid).fit(data)
    assert abs(result.coef.item() - ordinary.coef.item()) < 0.3 * ordinary.se.item()
    close(result.se / ordinary.se, 1, 0.03)
    close(result.diagnostics.represented.share, 1, 0.05)
    assert not warned(result, "positivity")
    close(numbers(IPCW("km-pooled", grid=grid).fit(data))[0], ordinary.coef.item(), 0.002)


@pytest.mark.parametrize(
    "estimator", [IPCW(propensity="logistic"), AIPCW("cox", "cox", propensity="logistic")], ids=repr
)
def test_a_propensity_removes_confounding_under_delayed_entry(estimator):
    data = cohort(1, 12_000, confounding=0.7)
    result = estimator.fit(data)
    assert abs(result.coef.item() + 0.5) < 2.5 * result.se.item() < MPLE().fit(data).coef.item() + 0.5
    assert "the arm is decided at entry" in repr(result)


def test_a_learner_without_start_can_model_censoring_since_entry():
    identical(IPCW(Recorder()).fit(cohort(0, 300)), IPCW(Recorder()).fit(cohort(0, 300)))
    close(numbers(IPCW(Recorder()).fit(cohort(0, 300))), numbers(IPCW().fit(cohort(0, 300))), 1e-7)
