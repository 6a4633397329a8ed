"""NumPy 1 on Windows makes integers of 32 bits by default. Here the package's own calls get such integers."""

import sys

import drcox
import numpy as np
import pandas as pd
import pytest
from helpers import COX, data_of, design_frame, numbers
from histories import EVERYTHING, trial, with_visits
from registry import STRATEGIES, by_period

MAKERS = ["arange", "array", "full", "cumsum", "where"]


def narrowed(make):
    def made(*args, **options):
        values = make(*args, **options)
        is_ours = sys._getframe(1).f_globals["__name__"].startswith("drcox.")
        is_asked_for = any(each is np.int64 for each in (*args, *options.values()))
        is_inherited = any(isinstance(each, np.ndarray) and each.dtype == np.int64 for each in args)
        is_wide = isinstance(values, np.ndarray) and values.dtype == np.int64
        return values.astype(np.int32) if is_ours and is_wide and not (is_asked_for or is_inherited) else values

    return made


def many_visit_times(n=40_000):
    """Subjects × times passes 2^31."""
    random, id = np.random.default_rng(0), np.arange(n)
    time = 1 + random.integers(4, size=n)
    subjects = pd.DataFrame({"id": id, "arm": id % 2, "time": time, "event": id % 3 > 0, "z": random.normal(size=n)})
    visits = pd.DataFrame({"id": np.tile(id, 2), "week": np.append(0 * id, random.uniform(0.1, 0.9, n))})
    return with_visits(subjects, visits.assign(marker=random.normal(size=2 * n)))


def many_strata(n=100_000):
    """Strata × times passes 2^31."""
    time, row = np.random.default_rng(0).exponential(size=n), np.arange(n)
    return drcox.SurvivalData(time=time, event=row >= 0, treatment=row % 2, strata=row // 2)


FITS = {
    "default": lambda: drcox.AIPCW().fit(data_of(design_frame(), strata="site", cluster="family")),
    "forest": lambda: drcox.AIPCW(drcox.learners.SurvivalForest(10), "km", folds=1).fit(data_of(design_frame())),
    "entry": lambda: COX.fit(data_of(design_frame(), time="visit", start="entry")),
    "visits": lambda: COX.fit(with_visits(*trial(), **EVERYTHING)),
    "cohort": lambda: COX.fit(by_period().emulate(STRATEGIES)),
    "many visit times": lambda: drcox.IPCW("cox").fit(many_visit_times()),
    "many strata": lambda: drcox.MPLE().fit(many_strata()),
}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_is_the_same(monkeypatch, name):
    wide = numbers(FITS[name]())
    for maker in MAKERS:
        monkeypatch.setattr(np, maker, narrowed(getattr(np, maker)))
    np.testing.assert_array_equal(numbers(FITS[name]()), wide)
