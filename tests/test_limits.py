"""What is too large is refused before its memory is asked for, and before any model is fitted."""

import re
import subprocess
import sys

import drcox
import numpy as np
import pytest
from drcox import _limits as limits
from helpers import COX, Recorder, data_of, design_frame, identical
from scipy import sparse

SCRIPT = """
import resource, sys, warnings
import drcox, numpy as np, scipy.sparse, sklearn.linear_model
from drcox import AIPCW, SurvivalData
from drcox.learners import DiscreteHazard, SurvivalForest

warnings.simplefilter("ignore")
random = np.random.default_rng(0)

def rows(n, **roles):
    roles.setdefault("treatment", random.integers(2, size=n))
    return SurvivalData(time=random.exponential(size=n), event=random.integers(2, size=n), **roles)

in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 700_000_000,) * 2)
for case in sys.argv[1:]:
    try:
        eval(case)
        print("ran")
    except drcox.DataError as error:
        print(error)
"""
CASES = {
    "rows(100_000, covariates=scipy.sparse.csr_matrix((100_000, 5000)))": "5,000 encoded covariate columns",
    "rows(100_000, covariates=scipy.sparse.csr_matrix((100_000, 900)))": "would need about 1.4 GB",
    "rows(1_000_000, covariates=np.broadcast_to(np.int8(1), (1_000_000, 300)))": "300,000,000 covariate cells",
    "rows(1_000_000, covariates=[np.zeros(1_000_000, np.int8)] * 300)": "300,000,000 covariate cells",
    "rows(1_000_000, treatment=np.broadcast_to(np.int8(1), (1_000_000, 200)))": "200 treatment terms",
    "rows(1000, covariates=np.ones((1000, 100)), frequency=np.full(1000, 9000))": "900,000,000 covariate cells",
    "SurvivalData(time=range(10**9), event=[1], treatment=[1])": "1,000,000,000 rows",
    "AIPCW('cox', 'cox').fit(rows(200_000, strata=np.arange(200_000) // 2))": r"strata × knots × arms\) are over",
    "AIPCW('cox', 'cox').fit(rows(100_000, strata=np.arange(100_000) // 2))": r"sums .* would need",
    "AIPCW().fit(rows(4000, treatment=random.normal(size=(4000, 20)), strata=np.arange(4000) // 4))": "moments",
    "drcox.MPLE().fit(rows(300_000, treatment=random.normal(size=(300_000, 20))))": "20 linear terms .* would need",
    "AIPCW(SurvivalForest(10_000), 'cox').fit(rows(50_000))": r"5 forest\(s\) of 10,000 trees would need",
    "SurvivalForest(10_000, 1).fit(np.arange(30_000), np.ones(30_000), np.arange(30_000))": "use fewer trees",
    "drcox.IPCW(DiscreteHazard(sklearn.linear_model.LogisticRegression(), 500)).fit(rows(50_000))": "use fewer bins",
    "AIPCW().fit(rows(5000), n_jobs=1)": "^ran$",
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_refusals_under_a_memory_limit():
    done = subprocess.run([sys.executable, "-c", SCRIPT, *CASES], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    for (case, expected), line in zip(CASES.items(), done.stdout.splitlines(), strict=True):
        assert re.search(expected, line), (case, line)


@pytest.mark.parametrize("grid", ["exact", 200])
def test_too_many_sums_are_refused_before_any_model_is_fitted_and_the_named_grid_works(monkeypatch, grid):
    monkeypatch.setattr(limits, "SUMS", 4000)
    learner, data = Recorder(), data_of(design_frame(), strata=np.arange(500) % 12)
    with pytest.raises(drcox.DataError, match="strata × knots × arms") as caught:
        drcox.AIPCW(learner, learner, grid=grid).fit(data)
    assert learner.calls == []
    named = int(re.search(r"grid=(\d+)", str(caught.value))[1])
    assert drcox.AIPCW(learner, learner, grid=named).fit(data).settings["grid"] == named


def test_given_curves_meet_the_same_limit(monkeypatch):
    monkeypatch.setattr(limits, "SUMS", 4000)
    times, curves = np.linspace(0.001, 1, 400), np.ones((500, 400))
    with pytest.raises(drcox.DataError, match="strata × knots × arms"):
        COX.fit_curves(data_of(design_frame(), strata=np.arange(500) % 12), times, curves, curves)


def test_over_a_hundred_strata_are_left_out_of_the_working_models():
    frame = drcox.simulation.paper_trial(4040, 1, 0).to_frame()
    for strata, columns in ((100, 102), (101, 3)):
        learner = Recorder()
        result = drcox.IPCW(learner).fit(data_of(frame, strata=np.arange(4040) % strata))
        assert learner.calls[0].X.shape[1] == columns and len(result.diagnostics.warnings) == (strata > 100)


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array])
def test_sparse_covariates_are_the_dense_ones(kind):
    frame = design_frame()
    Z = frame[["z1", "z2"]].clip(lower=0).to_numpy()
    identical(COX.fit(data_of(frame, covariates=kind(Z))), COX.fit(data_of(frame, covariates=Z)))
