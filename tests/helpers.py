"""Data and shortcuts that several test files share."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import drcox
import numpy as np
import pandas as pd
import pytest

FIXTURES = Path(__file__).parent / "fixtures"
ROOT = Path(__file__).parent.parent
COX = drcox.AIPCW("cox", "cox")


@contextlib.contextmanager
def lowered(thresholds):
    """Those in lower case are the core's, and the others Python's. An unknown name is an error in both."""
    modules = [module for name, module in sys.modules.items() if name.startswith("drcox.")]
    with pytest.MonkeyPatch.context() as patch:
        for name, value in thresholds.items():
            owners = [module for module in modules if name in vars(module)]
            assert owners or name.islower(), f"no module has the threshold {name}"
            for module in owners:
                patch.setattr(module, name, value)
            if name.islower():
                patch.setitem(drcox._runtime.THRESHOLDS, name, value)
        yield


def threads_of_fits(monkeypatch):
    """A list that gets the number of threads of each call that has the core fit something."""
    threads = []

    def watched(call):
        return lambda *args: threads.append(drcox._runtime.runtime().threads) or call(*args)

    for name in ("fit", "fit_each"):
        monkeypatch.setattr(drcox._core, name, watched(getattr(drcox._core, name)))
    return threads


def stopped_by_ctrl_c(call, rows, after):
    """Asserts that a process which runs `call` on `data` is still at work `after` some seconds, and then stops."""
    code = f"""
import signal, drcox
signal.signal(signal.SIGINT, signal.default_int_handler)
data = drcox.simulation.paper_trial({rows}, 1, 0)
try:
    print("started", flush=True)
    {call}
except KeyboardInterrupt:
    print("stopped", flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "started\n"
            time.sleep(after)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=20)[0] == "stopped\n"
        finally:
            child.kill()


def scenario(number=1):
    """500 simulated rows: time, event, arm, z1, z2 and fold."""
    return pd.read_csv(FIXTURES / f"scenario{number}.csv")


def design_frame():
    """Scenario 1 with ties, three arms, strata, weights, clusters, three causes and late entries, as in oracle.R."""
    frame, row = scenario(), np.arange(500)
    three = np.where(frame.z1 > 0.8, 2, frame.arm)
    extra = {"site": frame.fold % 2, "weight": 0.5 + row % 4 / 2, "count": 1 + row % 3, "family": row // 5}
    frame = frame.assign(visit=np.ceil(frame.time * 20), three=three, **extra)
    cause = frame.event * (1 + (row % 3 == 0) + (row % 6 == 0))
    return frame.assign(cause=cause, entry=np.minimum(row % 7 * (row % 2), frame.visit - 1))


def data_of(frame, **roles):
    roles = {"time": "time", "event": "event", "treatment": "arm", "covariates": ["z1", "z2"], **roles}
    return drcox.SurvivalData(frame, **roles)


def oracle(name, source="oracle"):
    values = pd.read_csv(FIXTURES / f"{source}.csv").query("name == @name").value.to_numpy()
    assert len(values)
    return values


needs_actg175 = pytest.mark.skipif(drcox.datasets._actg175_file() is None, reason="this lifelines lacks ACTG175")


def actg175_frame():
    return pd.read_csv(drcox.datasets._actg175_file())


def numbers(result):
    return np.concatenate([result.coef, result.cov.to_numpy().ravel()])


def close(found, expected, tolerance=1e-9):
    np.testing.assert_allclose(np.asarray(found, float), np.asarray(expected, float), rtol=tolerance, atol=tolerance)


def identical(first, second):
    np.testing.assert_array_equal(numbers(first), numbers(second))


class Exponential:
    """A user's learner that ignores the data: the hazard is `rate` times exp(X @ slopes)."""

    def __init__(self, rate, slopes):
        self.rate, self.slopes = rate, np.asarray(slopes, float)

    def fit(self, time, event, X, weights=None, seed=0):
        return self

    def predict_survival(self, X, times):
        return np.exp(-self.rate * np.outer(np.exp(X @ self.slopes), times))


def warned(result, pattern):
    """The fit's warnings that match a regular expression."""
    return [message for message in result.diagnostics.warnings if re.search(pattern, message)]


class Recorder:
    """A Cox learner that keeps what each fit was given in `calls`, which its copies share."""

    def __init__(self):
        self.calls = []

    def __deepcopy__(self, memo):
        return self

    def fit(self, time, event, X, weights=None, seed=0):
        self.calls.append(SimpleNamespace(time=time, event=event, X=X, weights=weights, seed=seed))
        return drcox.learners.Cox().fit(time, event, X, weights)


def die_once(marker, seed):
    """Kills its process the first time, and makes a trial after that."""
    if not marker.exists():
        marker.touch()
        os._exit(1)
    return drcox.simulation.paper_trial(200, 1, seed)
