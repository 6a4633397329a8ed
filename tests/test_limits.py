"""What is too large is refused before its memory is asked for, and before any model is fitted."""

import gzip
import re
import subprocess
import sys
from itertools import product

import drcox
import numpy as np
import pytest
from drcox import _limits as limits
from files import books
from files.r_files import r_data_frame, r_integers, r_sequence
from helpers import COX, Recorder, data_of, design_frame, identical
from scipy import sparse

SCRIPT = """
import resource, sys, time, warnings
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
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 60,) * 2)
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


needs_caps = pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")


def run_under_caps(cases):
    done = subprocess.run([sys.executable, "-c", SCRIPT, *cases], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    for (case, expected), line in zip(cases.items(), done.stdout.splitlines(), strict=True):
        assert re.search(expected, line), (case, line)


@needs_caps
def test_refusals_under_a_memory_limit():
    run_under_caps(CASES)


def json_rows(opening, row, millions):
    return gzip.compress(opening) + gzip.compress(row * 1_000_000) * millions


def wide_text(columns):
    names, row = (",".join(cells) + "\n" for cells in ([f"gene_{j:05}" for j in range(columns)], ["1.5"] * columns))
    return (names + row * 3).encode()


def large_files():
    about = b'{"columns": [{"name": "t"}, {"name": "e"}]'
    yield r_data_frame(r_sequence(600_000_000), 3), "600,000,000 rows are over"
    yield r_data_frame(r_sequence(10_000_000), 30), "300,000,000 cells are over"
    yield r_data_frame(r_sequence(1), 20_001), "20,001 columns are over"
    strings = gzip.compress(r_data_frame(r_integers(16, 11_000_000), 1)[:30])
    yield strings + gzip.compress(r_integers(9, 0) * 1_000_000) * 11, "11,000,000 rows are over"
    yield json_rows(about + b"}\n", b"[1,1]\n", 11), "rows are over"
    yield json_rows(about + b', "rows": [', b"[1, 1], ", 11), "rows are over"
    yield json_rows(about + b"}\n", b"[1,1,1,1]\n", 9), "rows would need about"
    yield wide_text(20_001), "20,001 columns are over"
    yield wide_text(20_000), "^ran$"


@needs_caps
def test_files_are_measured_before_they_are_loaded(tmp_path):
    expected = {}
    for number, (content, message) in enumerate(large_files()):
        (tmp_path / str(number)).write_bytes(content)
        expected[tmp_path / str(number)] = message
    far_cells = {16_000: "16,001,016,001 cells in sheet 'trial' are over", 29: "30,000,030 cells would need about"}
    for write, (column, message) in product([books.xlsx, books.xlsb, books.ods], far_cells.items()):
        expected[write(tmp_path / f"{write.__name__}{column}", trial={(0, 0): 1, (1_000_000, column): 1})] = message
    run_under_caps({f"drcox.read_table({str(path)!r})": message for path, message in expected.items()})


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
