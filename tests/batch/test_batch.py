import os
from functools import partial

import drcox
import joblib
import numpy as np
import pandas as pd
import pytest
from drcox.simulation import paper_trial, study
from helpers import COX, close, data_of, design_frame, scenario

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
