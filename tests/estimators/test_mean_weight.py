"""The positivity check by the mean weight."""

import drcox
import numpy as np
import pandas as pd
import pytest
from clinics import Clinic
from drcox import AIPCW, IPCW, MPLE, SurvivalData
from helpers import COX, Exponential, close, warned
from histories import ROLES, trial, with_visits


@pytest.mark.parametrize("estimator", [IPCW(), COX, AIPCW()], ids=repr)
def test_a_warning_when_every_progressed_control_switches(estimator):
    clinic = Clinic(800)
    delay = clinic.random.integers(14, 43, 800)
    result = estimator.fit(clinic.switching(1, delay))
    assert warned(result, r"positivity: the mean censoring weight in arm 0 is 0\.[45]")
    close(result.diagnostics.represented.share[1], 1)
    assert not warned(estimator.fit(clinic.switching(0.6)), "positivity")


def test_the_positivity_check_is_the_mean_weight_of_the_uncensored():
    subjects, visits = trial(400)
    data = with_visits(subjects, visits, reason="why", administrative="cut-off", weights="weight")
    found = IPCW(censoring_floor=0.7).fit(data).diagnostics.represented
    rows = IPCW({"administrative": None}, censoring_floor=0.7, stabilize=False).fit(data).weights()
    rows = rows.groupby("id").last().assign(case_weight=subjects.set_index("id").weight)
    # The last week has failures in it, so every weight is that at the exit.
    stays = subjects.set_index("id").eval("event == 1 or why == 'cut-off' or time == 12")
    share = (rows.weight * stays).groupby(rows.arm).sum() / rows.case_weight.groupby(rows.arm).sum()
    close(found.share, share)
    residuals = (rows.weight * stays - rows.case_weight * share[rows.arm].to_numpy()) ** 2
    close(found.se, np.sqrt(residuals.groupby(rows.arm).sum()) / rows.case_weight.groupby(rows.arm).sum())
    assert found.until.tolist() == [12, 12] and MPLE().fit(data).diagnostics.represented.empty


def test_a_cut_off_that_ends_everyones_follow_up_is_no_lack_of_positivity():
    random = np.random.default_rng(0)
    life, cutoff = random.exponential(5000, 2000), random.uniform(700, 1100, 2000)
    data = SurvivalData(time=np.minimum(life, cutoff), event=life < cutoff, treatment=np.arange(2000) % 2)
    result = COX.fit(data)
    close(result.diagnostics.represented.share, 1, 0.02)
    close(result.diagnostics.represented.until, 1000, 0.02)
    assert not warned(result, "stand for")


def test_a_small_lack_gets_a_warning_where_failures_are_rare():
    random, arm = np.random.default_rng(0), np.arange(4000) % 2
    relapse = np.where(random.uniform(size=4000) < 0.05, random.uniform(0, 600, 4000), np.nan)
    life = np.fmin(relapse + random.exponential(300, 4000), random.exponential(50_000, 4000))
    frame = pd.DataFrame(
        {"id": range(4000), "arm": arm, "time": life.clip(max=1000), "event": life < 1000, "at": relapse}
    )
    frame["switch"] = frame["at"].where(arm == 0)
    result = IPCW().fit(SurvivalData(frame, onset={"relapsed": "at"}, censor_at={"switch": "switch"}, **ROLES))
    assert warned(result, r"positivity: the mean censoring weight in arm 0 is 0\.9[456]")


def test_a_share_well_over_one_shows_a_wrong_censoring_model():
    result = IPCW(Exponential(0.001, [0, 0, 0]), censoring_floor=0).fit(drcox.simulation.paper_trial(500, 1, 0))
    assert not warned(result, "stand for 1")
    result = IPCW(Exponential(2.5, [0, 0, 0]), censoring_floor=0).fit(drcox.simulation.paper_trial(500, 1, 0))
    assert warned(result, r"weight in arm \d is 4\.\d\d .* the censoring model is wrong")
