"""Arms that meet the cut-off at different times, and what the weights and the ratio then say."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from drcox import AIPCW, IPCW, MPLE, SurvivalData
from helpers import COX, close
from histories import trial


def test_administrative_censoring_is_by_arm_where_an_arm_opened_later():
    random, arm = np.random.default_rng(0), np.arange(6000) % 2
    clock = random.exponential(size=6000)
    life = np.where(arm == 0, 2 * clock, np.where(clock < 0.5, clock, 5 * clock - 2))
    cutoff = np.where(arm == 0, random.uniform(1, 4, 6000), random.uniform(0.3, 2.5, 6000))
    roles = {"reason": np.ones(6000), "administrative": 1, "treatment": arm}
    data = SurvivalData(time=np.minimum(life, cutoff), event=life <= cutoff, **roles)
    expected = MPLE().fit(data).survival(2).estimate
    for estimator in (AIPCW("cox", grid="exact", folds=1), IPCW(grid="exact")):
        result = estimator.fit(data)
        close(result.survival(2).estimate, expected, 1e-6)
        assert result.settings["censoring"] == {"administrative": "by-arm Kaplan-Meier"}
        assert result.weights().weight.max() < 1.001


@pytest.mark.parametrize("copies", ["frequency", "index"])
def test_every_subject_has_its_own_id_in_the_weights(copies):
    frame = trial(50)[0].assign(count=2)
    roles = {"time": "time", "event": "event", "treatment": "arm", "covariates": ["z"]}
    data = (
        SurvivalData(frame, frequency="count", **roles)
        if copies == "frequency"
        else SurvivalData(pd.concat([frame] * 2), **roles)
    )
    ids = IPCW().fit(data).weights().id
    assert ids.nunique() == 100 and {"7#1", "7#2"} <= set(ids)


def test_a_ratio_that_changes_over_time_has_other_summaries_beside_it(tmp_path):
    random, arm = np.random.default_rng(0), np.arange(3000) % 2
    clock, leaves = random.exponential(size=3000), random.exponential(2, 3000)

    def fitted(life, **settings):
        data = SurvivalData(time=np.minimum(life, leaves), event=life <= leaves, treatment=arm, tau=2)
        return AIPCW("cox", "cox", **settings).fit(data)

    delayed = np.where((arm == 1) & (clock > 0.5), 3 * clock - 1, clock)
    result = fitted(delayed)
    result.report(tmp_path / "report.html", tipping_point=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (" ".join(repr(result).split()), result._repr_html_(), page):
        assert f"(stabilize=False), treatment[1]: {fitted(delayed, stabilize=False).hazard_ratio.item():.3f}" in text
        assert f"up to 2, arm 1 minus arm 0: {result.rmst_difference().estimate.item():.3f}" in text
    assert "weights each time by the proportion still uncensored" in page.partition("<h2>")[0]
    assert "seem proportional" not in repr(fitted(clock))


def opened_late(n, arms):
    """The last arm is followed for at most 400 days, and the others for up to 1,100."""
    random, arm = np.random.default_rng(0), np.arange(n) % arms
    life = 600 * random.exponential(size=n) * np.exp(0.5 * (arm == arms - 1))
    cutoff = np.where(arm == arms - 1, random.uniform(100, 400, n), random.uniform(700, 1100, n))
    roles = {"treatment": arm, "reason": np.ones(n), "administrative": 1, "covariates": [random.normal(size=n)]}
    return SurvivalData(time=np.minimum(life, cutoff), event=life <= cutoff, **roles)


@pytest.mark.parametrize("arms", [2, 3])
@pytest.mark.parametrize("estimator", [IPCW(), COX], ids=repr)
def test_a_thinned_grid_follows_an_arm_to_its_own_cut_off(estimator, arms):
    data = opened_late(3000, arms)
    exact = estimator.fit(data)
    for grid in (48, 64, 128):
        thinned = replace(estimator, grid=grid).fit(data)
        assert (abs(thinned.coef - exact.coef) < 0.1 * exact.se).all() and thinned.weights().weight.max() < 5
        close(thinned.survival(300).estimate, exact.survival(300).estimate, 0.005)


@pytest.mark.parametrize(("arms", "stabilize"), [(3, True), (3, False), (2, False)])
def test_an_arm_leaves_the_equation_at_its_own_cut_off(arms, stabilize):
    result = AIPCW("km", stabilize=stabilize).fit(opened_late(3000, arms))
    assert abs(result.coef.iloc[-1] + 0.5) < 2.5 * result.se.iloc[-1]
    assert "not reached (the curves end at 399" in " ".join(repr(result).split())
