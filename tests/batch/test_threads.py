"""Batches of built-in learners, which run on the core's threads."""

import os
import sys

import drcox
import joblib
import numpy as np
import pytest
from drcox.data.analysed.censoring_groups import CensoringGroups
from drcox.simulation import paper_trial, switching_trial
from helpers import COX, Recorder, data_of, scenario, stopped_by_ctrl_c


def datasets():
    frame = scenario()
    # The only stratum with both arms has no event, which only the solver finds out.
    site = np.where(frame.event == 1, frame.arm, 2)
    return {
        "plain": paper_trial(300, 1, 0),
        "no comparison": data_of(frame.assign(site=site), strata="site"),
        "warns": data_of(frame.assign(count=1 + frame.index % 3), weights="count"),
        "visits": switching_trial(200),
        "poor positivity": paper_trial(600, 2, 1),
    }


@pytest.mark.parametrize("estimator", [drcox.MPLE(), drcox.IPCW(), drcox.AIPCW(repeats=2)], ids=repr)
def test_each_row_is_that_of_a_fit_on_its_own(estimator, monkeypatch):
    given = datasets()
    with joblib.parallel_config(backend="sequential"):
        expected = drcox.fit_many(estimator, given)
    assert expected.error.notna().tolist() == [False, True, False, False, False]
    assert expected.warnings.fillna("").str.contains("as counts|like counts").tolist() == [
        False,
        False,
        True,
        False,
        False,
    ]
    monkeypatch.setattr(joblib, "Parallel", lambda *args, **options: pytest.fail("joblib was used"))
    for n_jobs in (1, 3):
        assert drcox.fit_many(estimator, given, n_jobs).equals(expected)
    for name in ("plain", "warns", "visits"):
        row, alone = expected.set_index("dataset").loc[name], estimator.fit(given[name])
        assert (row.coef, row.se) == (alone.coef.item(), alone.se.item())


def test_the_bootstrap_draws_the_same_on_threads_and_on_joblib():
    data = data_of(scenario())
    with joblib.parallel_config(backend="threading"):
        expected = drcox.bootstrap(COX, data, 20, n_jobs=2).draws
    assert drcox.bootstrap(COX, data, 20, n_jobs=3).draws.equals(expected)


def test_a_learner_from_outside_goes_through_joblib(monkeypatch):
    monkeypatch.setattr(drcox._core, "fit_each", lambda *args: pytest.fail("the core's threads were used"))
    for learner in (Recorder(), drcox.learners.Stack(["cox", Recorder()]), {"other": drcox.learners.ByArm(Recorder())}):
        assert drcox.fit_many(drcox.IPCW(learner), [paper_trial(200, 1, 0)], 1).error.isna().all()


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("rows", [500, 300_000])
def test_ctrl_c_stops_a_batch(rows):
    batch = 'drcox.fit_many(drcox.AIPCW("cox", "cox", grid="exact"), [data] * 200_000, n_jobs=2)'
    stopped_by_ctrl_c(batch, rows, after=2)


@pytest.mark.parametrize("interruption", [KeyboardInterrupt, MemoryError])
def test_an_interruption_while_the_core_reads_a_plan_stays_one(interruption, monkeypatch):
    data, usual = paper_trial(200, 1, 0), CensoringGroups.administrative

    def read(groups):
        if sys._getframe(1).f_code.co_name in ("carried_out", "carry_out_together"):
            raise interruption
        return usual.__get__(groups)

    monkeypatch.setattr(CensoringGroups, "administrative", property(read))
    with pytest.raises(interruption):
        COX.fit(data, progress=False)
    with pytest.raises(interruption):
        drcox.fit_many(COX, [data] * 3, n_jobs=2)
