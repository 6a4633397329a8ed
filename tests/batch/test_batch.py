import os
import threading
from functools import partial

import drcox
import joblib
import numpy as np
import pandas as pd
import pytest
from drcox.simulation import paper_trial, study
from helpers import COX, Recorder, close, data_of, design_frame, die_once, scenario

SEPARATED = drcox.SurvivalData(time=[1, 2, 3, 4, 5, 6], event=[1] * 6, treatment=[0, 0, 0, 1, 1, 1])


def three_calls(n_jobs):
    return [
        drcox.bootstrap(COX, paper_trial(200, 1, 0), replicates=6, n_jobs=n_jobs).draws,
        drcox.fit_many(
            COX, {"a": paper_trial(200, 1, 0), "b": SEPARATED, "c": partial(paper_trial, 200, 2, 1)}, n_jobs
        ),
        study([COX, drcox.MPLE()], partial(paper_trial, 200, 1), -1, 6, n_jobs=n_jobs),
    ]


def test_workers_give_the_serial_numbers():
    for serial, parallel in zip(three_calls(1), three_calls(2), strict=True):
        pd.testing.assert_frame_equal(serial, parallel, check_exact=True)


def test_a_dask_cluster_gives_the_serial_numbers():
    from distributed import Client, LocalCluster, get_task_stream

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster), get_task_stream() as stream, joblib.parallel_config(backend="dask"):
        remote = three_calls(None)
    assert len({task["worker"] for task in stream.data}) == 2
    for serial, parallel in zip(three_calls(1), remote, strict=True):
        pd.testing.assert_frame_equal(serial, parallel, check_exact=True)


def test_compare():
    data = data_of(scenario())
    table = drcox.compare(data)
    assert list(table.estimator) == ["MPLE", "IPCW", "AIPCW"]
    close(table.coef, [estimator.fit(data).coef.item() for estimator in (drcox.MPLE(), drcox.IPCW(), drcox.AIPCW())], 0)
    assert drcox.compare(data, [COX, COX, drcox.AIPCW("km")]).estimator.nunique() == 3


def test_a_failed_fit_is_reported_and_the_others_kept():
    datasets = {
        ("a", 1): data_of(scenario()),
        "separated": SEPARATED,
        "frame": scenario(),
        "crash": partial(os._exit, 1),
        "last": data_of(scenario()),
    }
    with pytest.warns(drcox.FitWarning, match="3 of 5 fits failed"):
        table = drcox.fit_many(COX, datasets, n_jobs=2)
    assert list(table.dataset) == list(datasets)
    close(table.coef[[0, 4]], [COX.fit(datasets["last"]).coef.item()] * 2, 0)
    assert table.loc[1:3, "coef":"p_value"].isna().all(axis=None)
    assert [error.split()[0] for error in table.error[1:4]] == ["ConvergenceError:", "DataError:", "the"]


@pytest.mark.parametrize("cluster", [None, "family"])
def test_the_bootstrap_agrees_with_the_sandwich(cluster):
    frame = design_frame()
    # Each family becomes five copies of one subject, which inflates the clustered variance fivefold.
    data = data_of(frame.loc[frame.family * 5] if cluster else frame, cluster=cluster)
    boot, result = drcox.bootstrap(drcox.MPLE(), data, replicates=300, n_jobs=1), drcox.MPLE().fit(data)
    assert boot.draws.shape == (300, 1) and boot.se.item() == pytest.approx(result.se.item(), rel=0.15)
    close(boot.conf_int(method="normal").mean(axis=1), result.coef)
    close(boot.conf_int(0.9).iloc[0], np.quantile(boot.draws, [0.05, 0.95]))


def test_failed_bootstrap_replicates_are_counted():
    data = drcox.SurvivalData(time=np.arange(20), event=[1, 1] + [0, 1] * 9, treatment=[0, 1] + [1, 0] * 9)
    with pytest.warns(drcox.FitWarning, match="of 40 bootstrap replicates failed.*no events"):
        boot = drcox.bootstrap(drcox.MPLE(), data, replicates=40, n_jobs=1)
    assert len(boot.draws) + boot.summary().failed.item() == 40 and f"{len(boot.failures)} failed" in repr(boot)


def test_progress_goes_to_stderr_only_when_asked(capsys):
    for progress in ("auto", False, True):
        drcox.fit_many(COX, [data_of(scenario())], 1, progress=progress)
        out, err = capsys.readouterr()
        assert out == "" and ("fits" in err) == (progress is True)


@pytest.mark.parametrize("always", [False, True])
def test_a_batch_goes_on_side_by_side_after_a_worker_dies(tmp_path, monkeypatch, always):
    sizes, call = [], joblib.Parallel.__call__

    def counted(self, calls):
        sizes.append(len(calls := list(calls)))
        return call(self, calls)

    monkeypatch.setattr(joblib.Parallel, "__call__", counted)
    datasets = [partial(paper_trial, 200, 1, seed) for seed in range(40)]
    expected = drcox.fit_many(drcox.MPLE(), datasets, n_jobs=1).coef
    datasets[2] = partial(os._exit, 1) if always else partial(die_once, tmp_path / "marker", 2)
    sizes.clear()
    table = drcox.fit_many(drcox.MPLE(), datasets, n_jobs=2)
    close(table.coef, expected.mask(always & (expected.index == 2)), 0)
    assert sizes.count(1) <= 4 and sizes[-1] >= 34


def test_the_multiprocessing_backend_gives_the_serial_numbers():
    with joblib.parallel_config(backend="multiprocessing"):
        parallel = three_calls(2)
    for first, second in zip(three_calls(1), parallel, strict=True):
        pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_what_cannot_reach_a_worker_gets_our_error():
    lock = threading.Lock()
    with pytest.raises(drcox.DataError, match=r"cannot be sent to a worker.*n_jobs=1"):
        drcox.fit_many(COX, [lambda: lock, lambda: lock], n_jobs=2)


def test_each_replicate_has_folds_and_seeds_of_its_own():
    data = paper_trial(200, 1, 0)
    for run, fits in (
        (lambda estimator: drcox.bootstrap(estimator, data, 3, n_jobs=1), 4),
        (lambda estimator: study([estimator], lambda seed: data, -1, 3, n_jobs=1), 3),
    ):
        learner = Recorder()
        for seed in (0, 1):
            run(drcox.IPCW(learner, seed=seed))
        assert len({call.seed for call in learner.calls}) == 2 * fits
