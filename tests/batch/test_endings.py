"""A batch that is ended by a signal, or by a warning that is an error."""

import os
import signal
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import drcox
import joblib
import numpy as np
import pandas as pd
import pytest
from drcox.simulation import study

JOB = """
import functools, os, pathlib, sys, time, drcox, joblib
def make(seed, folder=sys.argv[1]):
    pathlib.Path(folder, str(os.getpid())).touch()
    time.sleep(600)
with joblib.parallel_config(backend=sys.argv[2]):
    drcox.fit_many(drcox.MPLE(), [functools.partial(make, seed) for seed in range(8)], n_jobs=2)
"""


def comes_true(condition):
    deadline = time.monotonic() + 120
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.1)
    return condition()


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("name", "backend"), [("SIGTERM", "loky"), ("SIGKILL", "multiprocessing")])
def test_workers_end_with_their_parent(tmp_path, name, backend):
    job = subprocess.Popen([sys.executable, "-c", JOB, tmp_path, backend], stderr=subprocess.DEVNULL)
    try:
        assert comes_true(lambda: len(os.listdir(tmp_path)) == 2)
        job.send_signal(getattr(signal, name))
        assert comes_true(lambda: not any(map(is_alive, os.listdir(tmp_path))))
        assert job.wait() == -getattr(signal, name)
    finally:
        job.kill()
        for pid in filter(is_alive, os.listdir(tmp_path)):
            os.kill(int(pid), signal.SIGKILL)


def trial(seed, events=300):
    """`events` caps the number of events in arm 1."""
    random, arm = np.random.default_rng(seed), np.arange(300) % 2
    event = random.uniform(size=300) < 0.7
    event &= (arm == 0) | (np.cumsum(event * arm) <= events)
    return drcox.SurvivalData(time=random.exponential(size=300), event=event, treatment=arm)


def fails_if_even(seed):
    return trial(seed) if seed % 2 else 1 / 0


BATCHES = {
    "fit_many": partial(drcox.fit_many, drcox.MPLE(), [trial(0), trial(1, events=3)]),
    "bootstrap": partial(drcox.bootstrap, drcox.MPLE(), trial(0, events=2), replicates=30),
    "study": partial(study, [drcox.MPLE(), drcox.IPCW()], fails_if_even, 0.0, 10),
    "compare": partial(drcox.compare, trial(0, events=3), [drcox.MPLE(), drcox.IPCW()]),
}


@pytest.mark.parametrize("name", BATCHES)
def test_a_warning_that_is_an_error_holds_the_finished_batch(name):
    with warnings.catch_warnings(), pytest.raises(drcox.FitWarning) as raised:
        warnings.simplefilter("error", drcox.DrcoxWarning)
        BATCHES[name](n_jobs=1)
    tables = [raised.value.result, BATCHES[name](n_jobs=1)]
    pd.testing.assert_frame_equal(*(each.draws if name == "bootstrap" else each for each in tables), check_exact=True)


def test_a_single_fit_raises_its_warning_with_no_result():
    with warnings.catch_warnings(), pytest.raises(drcox.FitWarning) as raised:
        warnings.simplefilter("error", drcox.DrcoxWarning)
        drcox.MPLE().fit(trial(0, events=3))
    assert raised.value.result is None


def test_compare_names_the_estimator_that_warned():
    with pytest.warns(drcox.FitWarning) as caught:
        drcox.compare(trial(0, events=3), {"plain": drcox.MPLE(), "weighted": drcox.IPCW()}, n_jobs=1)
    few = [str(each.message) for each in caught if "only 3 event(s)" in str(each.message)]
    assert [message[message.rindex("(") :] for message in few] == ["(found by plain)", "(found by weighted)"]
    assert {each.filename for each in caught} == {__file__}


def test_only_the_workers_of_a_local_pool_watch_their_parent(monkeypatch):
    class Cluster(joblib.parallel.ThreadingBackend):
        pass

    watched = []
    monkeypatch.setattr(drcox.batch.runner, "end_with", watched.append)
    with joblib.parallel_config(backend=Cluster()):
        drcox.fit_many(drcox.MPLE(), [trial(0), trial(1)], n_jobs=2)
    assert not watched
    with joblib.parallel_config(backend="loky"):
        drcox.fit_many(drcox.MPLE(), [trial(0)], n_jobs=1)
    assert watched == [os.getpid()]
