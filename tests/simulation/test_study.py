from functools import partial

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox.batch.runner import replicate_seed
from drcox.learners import Cox, Stack
from drcox.simulation import identity, paper_trial, study
from drcox.simulation.paper import paper_study
from helpers import COX, Exponential, close
from helpers import scenario as stored_trial

GENERATE = partial(paper_trial, 200, 1)


class Counting:
    fits = 0

    def fit(self, time, event, X, weights=None, seed=0):
        Counting.fits += 1
        return Cox().fit(time, event, X)


@pytest.mark.parametrize("scenario", [1, 2])
def test_the_papers_designs(scenario):
    frame = paper_trial(200_000, scenario, 0).to_frame()
    # The stored trial was simulated independently; its 500 rows put a standard error of 0.02 on a share.
    stored = stored_trial(scenario)
    for share in (lambda f: f.event.mean(), lambda f: (f.time == 1).mean()):
        assert share(frame) == pytest.approx(share(stored), abs=0.06)
    assert drcox.MPLE().fit(paper_trial(200_000, scenario, 0)).coef.item() == pytest.approx(-1.21, abs=0.03)
    assert drcox.MPLE().fit(paper_trial(200_000, scenario, 0, full_data=True)).coef.item() == pytest.approx(
        -1, abs=0.015
    )


def test_a_slice_of_the_papers_study():
    table = paper_study(500, 1, 30, trees=30, n_jobs=2).set_index("estimator")
    assert len(table) == 14 and table.failed.sum() == 0
    biased = table.index.isin(["MPLE", "IPCW-A", "IPCW-1"])
    assert (abs(table.bias - np.where(biased, -0.215, 0)) < 3 * table.bias_mc).all()
    assert table.se[["AIPCW-Cox-Cox", "MPLE", "Full data"]].to_numpy() == pytest.approx([0.191, 0.167, 0.099], rel=0.1)


def test_the_summary_is_that_of_the_fits():
    table = study({"m": drcox.MPLE()}, GENERATE, {"arm[1]": -1}, 8, seed=4, n_jobs=1).iloc[0]
    fits = pd.concat([drcox.MPLE().fit(GENERATE(replicate_seed(4, i))).summary() for i in range(8)])
    expected = [fits.coef.mean() + 1, fits.coef.std(), fits.se.mean(), ((fits.lower < -1) & (fits.upper > -1)).mean()]
    close(table[["bias", "sd", "se", "coverage"]], expected)


def test_a_shared_model_is_fitted_once_a_replicate():
    learner, Counting.fits = Counting(), 0
    together = study([drcox.AIPCW("km", learner), drcox.AIPCW("cox", learner)], GENERATE, -1, 2, n_jobs=1)
    assert Counting.fits == 2 * 5
    close(together.bias[1], study([COX], GENERATE, -1, 2, n_jobs=1).bias[0])


def test_failures_are_counted():
    def generate(seed):
        return GENERATE(seed) if seed % 2 else 1 / 0

    with pytest.warns(drcox.FitWarning, match="ZeroDivisionError"):
        table = study([COX], generate, -1, 10, n_jobs=1).iloc[0]
    assert table.failed == sum(replicate_seed(0, i) % 2 == 0 for i in range(10)) > 0 and np.isfinite(table.bias)


def test_a_checkpoint_resumes_even_from_a_torn_line(tmp_path):
    run = partial(study, [drcox.AIPCW("km", Counting())], GENERATE, -1, n_jobs=1)
    run(4, checkpoint=tmp_path)
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-20])
    Counting.fits = 0
    resumed = run(6, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(run(6, checkpoint=tmp_path), resumed)
    assert Counting.fits == 3 * 5
    pd.testing.assert_frame_equal(resumed, run(6), check_exact=True)

    study([drcox.AIPCW("km", Counting())], partial(paper_trial, 200, 2), -1, 1, n_jobs=1, checkpoint=tmp_path)
    assert len(list(tmp_path.iterdir())) == 2
    file.write_text(file.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(drcox.DataError, match="format version 99"):
        run(6, checkpoint=tmp_path)


def test_learners_that_print_alike_do_not_share_a_checkpoint(tmp_path):
    for rate in (0.5, 2.0):
        run = partial(study, [drcox.IPCW(Exponential(rate, [0, 0, 1]))], GENERATE, -1, 2, n_jobs=1)
        close(run(checkpoint=tmp_path).bias, run().bias, 0)


LONG_NAMES = [f"laboratory_value_at_baseline_{i}" for i in range(14)]


def wide_trial(seed):
    frame = GENERATE(seed).to_frame()
    frame[LONG_NAMES] = np.random.default_rng(seed).normal(size=(200, 14))
    return drcox.SurvivalData(frame, time="time", event="event", treatment="arm", covariates=LONG_NAMES)


@pytest.mark.parametrize(
    "estimators",
    [
        [drcox.IPCW(censoring_covariates=LONG_NAMES, stabilize=flag) for flag in (True, False)],
        [drcox.IPCW(censoring_covariates=[*LONG_NAMES[:-2], last]) for last in LONG_NAMES[-2:]],
        [drcox.IPCW(Stack([Stack([*["km"] * 30, last], folds=2)], folds=2)) for last in ("cox", "km-pooled")],
    ],
    ids=["a later setting", "a long setting", "a long learner"],
)
def test_estimators_with_long_names_do_not_share_a_checkpoint(tmp_path, estimators):
    for estimator in estimators:
        run = partial(study, [estimator], wide_trial, -1, 2, n_jobs=1)
        close(run(checkpoint=tmp_path).bias, run().bias, 0)
    assert len(list(tmp_path.iterdir())) == 2


class Wrapper:
    def __init__(self, estimator):
        self.estimator = estimator

    def fit(self, data, progress):
        return self.estimator.fit(data)


def test_own_estimators_that_print_alike_do_not_share_a_checkpoint(tmp_path):
    for estimator in (COX, drcox.MPLE()):
        run = partial(study, [Wrapper(estimator)], GENERATE, -1, 2, n_jobs=1)
        close(run(checkpoint=tmp_path).bias, run().bias, 0)


def test_an_old_checkpoint_with_a_cut_name_is_kept_and_not_used(tmp_path, monkeypatch):
    run = partial(study, [drcox.IPCW(censoring_covariates=LONG_NAMES)], wide_trial, -1, 2, n_jobs=1)
    with monkeypatch.context() as patch:
        patch.setattr("drcox.batch.identity.one_line", identity.describe)
        run(checkpoint=tmp_path)
    with pytest.warns(drcox.FitWarning, match="does not record all of its estimators' settings"):
        run(checkpoint=tmp_path)
    assert len(list(tmp_path.iterdir())) == 2


class Unlucky(Counting):
    error = None

    def fit(self, *args, **kwargs):
        if Unlucky.error:
            raise Unlucky.error
        return super().fit(*args, **kwargs)


@pytest.mark.parametrize("error", [MemoryError("full"), TimeoutError("slow disk"), ValueError("bad data")], ids=repr)
def test_a_failure_that_came_from_the_machine_is_tried_again(tmp_path, error):
    run = partial(study, [drcox.IPCW(Unlucky())], GENERATE, -1, 3, n_jobs=1, checkpoint=tmp_path)
    Unlucky.error = error
    assert run().failed.item() == 3
    Unlucky.error, Counting.fits = None, 0
    assert [run().failed.item() for _ in range(2)] == [3 * isinstance(error, ValueError)] * 2
    assert Counting.fits == 3 * (not isinstance(error, ValueError))
