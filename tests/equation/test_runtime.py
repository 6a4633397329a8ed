"""Instruction sets, threads, interruption and forking."""

import linecache
import os
import subprocess
import sys
import threading
import time

import drcox
import pytest
from drcox import _core
from helpers import COX, close, data_of, identical, numbers, scenario, stopped_by_ctrl_c

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")


def run(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120, check=True).stdout


@pytest.mark.parametrize("level", _core.simd_levels())
@pytest.mark.parametrize(
    "estimator", [COX, drcox.IPCW(), drcox.AIPCW.paper("spline", "km")], ids=["cox", "ipcw", "dense"]
)
def test_vector_paths_match_the_scalar_one(monkeypatch, level, estimator):
    results = []
    for name in ("scalar", level):
        monkeypatch.setenv("DRCOX_SIMD", name)
        results.append(numbers(estimator.fit(data_of(scenario()))))
    close(*results, 1e-10)


@pytest.mark.parametrize(
    "estimator", [drcox.AIPCW("cox", "cox", grid="exact"), drcox.AIPCW(), drcox.IPCW("forest")], ids=repr
)
def test_threads_change_nothing(estimator):
    data = drcox.simulation.paper_trial(6000, 1, 3)
    identical(estimator.fit(data, n_jobs=1), estimator.fit(data, n_jobs=3))


@pytest.mark.parametrize("estimator", [drcox.MPLE(), drcox.IPCW(), COX, drcox.AIPCW()], ids=repr)
def test_a_fit_calls_the_core_a_handful_of_times(estimator):
    data, calls = drcox.simulation.paper_trial(1000, 1, 1), []

    def watch(frame, event, function):
        if event == "c_call":
            owner = getattr(function, "__self__", None)
            if owner is _core or type(owner).__module__ == _core.__name__:
                calls.append(function.__name__)

    sys.setprofile(watch)
    try:
        estimator.fit(data)
    finally:
        sys.setprofile(None)
    assert calls.count("fit") == 1 and len(calls) <= 4, calls


def test_import_is_light():
    heavy = "{'lifelines', 'sklearn', 'matplotlib', 'sksurv'}"
    assert run(f"import sys, drcox; print({heavy} & set(sys.modules))").strip() == "set()"


def test_other_threads_run_while_the_core_works():
    data, ticks = drcox.simulation.paper_trial(30_000, 1, 0), []
    worker = threading.Thread(
        target=lambda: drcox.learners.SurvivalForest(100).fit(
            *data.to_frame().to_numpy().T[:2], data.to_frame()[["z1"]]
        )
    )
    worker.start()
    while worker.is_alive():
        frame = sys._current_frames().get(worker.ident)
        ticks.append(frame is not None and "Model.fit" in linecache.getline(frame.f_code.co_filename, frame.f_lineno))
        time.sleep(0.001)
    assert sum(ticks) > 3


@posix
def test_a_forked_child_can_fit():
    code = """
import multiprocessing, drcox
def fit(_):
    return drcox.AIPCW("cox", "forest").fit(drcox.simulation.paper_trial(2000, 1, 0), n_jobs=2).coef.item()
first = fit(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(fit, range(2)) == [first, first])
"""
    assert run(code).strip() == "True"


@posix
@pytest.mark.parametrize("estimator", ["'cox', 'cox', grid='exact'", "drcox.learners.SurvivalForest(10000), 'cox'"])
def test_ctrl_c_stops_a_fit_that_would_take_minutes(estimator):
    stopped_by_ctrl_c(f"drcox.AIPCW({estimator}).fit(data, n_jobs=2)", 600_000, after=3)
