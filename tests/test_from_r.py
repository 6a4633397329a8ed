"""drcox as R calls it: first with what reticulate hands over, then from R itself, where that is installed."""

import os
import re
import shutil
import subprocess
import sys

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox.learners import DiscreteHazard, SplineHazard, Stack, SurvivalForest
from helpers import ROOT, scenario
from sklearn.linear_model import LogisticRegression

ROLES = {"time": "time", "event": "event", "treatment": "arm"}


@pytest.fixture
def under_r(monkeypatch):
    monkeypatch.setitem(sys.modules, "rpycall", object())


@pytest.mark.parametrize(
    "made",
    [
        lambda n: drcox.AIPCW(folds=n(3), repeats=n(2), seed=n(4), grid=n(16)),
        lambda n: drcox.AIPCW(
            SurvivalForest(n(8), n(20), columns_per_split=n(1)), SplineHazard(max_terms=n(4), patience=n(2))
        ),
        lambda n: drcox.AIPCW(Stack(["cox", "km"], folds=n(2)), DiscreteHazard(LogisticRegression(), bins=n(4))),
    ],
)
def test_a_whole_float_is_a_count(made):
    trials = [drcox.simulation.paper_trial(n(300), n(1), n(5)) for n in (int, float)]
    assert repr(made(float)) == repr(made(int))
    assert made(float).fit(trials[1], n_jobs=1.0).coef.equals(made(int).fit(trials[0]).coef)


def test_a_sheet_is_found_by_a_whole_float(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for place, name in enumerate(["first", "second", "0"]):
            pd.DataFrame({"place": [place] * 2, "other": 1}).to_excel(book, sheet_name=name, index=False)
    assert [drcox.read_table(tmp_path / "book.xlsx", sheet=sheet).place.iloc[0] for sheet in (1.0, 0.0)] == [1, 2]


@pytest.mark.parametrize(("value", "na"), [(3, -(2**31)), ("east", "NA")])
@pytest.mark.parametrize("form", [pd.DataFrame, dict])
def test_na_is_missing(under_r, value, na, form):
    columns = scenario().to_dict("list")
    columns["site"] = [na, na, value * 2] + [value] * (len(columns["time"]) - 3)
    with pytest.warns(drcox.DataWarning, match="2 "):
        assert drcox.SurvivalData(form(columns), **ROLES, covariates="site", missing="drop").dropped == 2


def test_na_is_a_label_in_python_and_in_a_factor(request):
    frame = scenario().assign(arm=lambda frame: np.where(frame.arm, "NA", "EU"))
    assert drcox.SurvivalData(frame, **ROLES).arms == ("EU", "NA")
    request.getfixturevalue("under_r")
    assert drcox.SurvivalData(frame.astype({"arm": "category"}), **ROLES).arms == ("EU", "NA")


def test_a_logical_column_is_doubted_and_the_advice_ends_the_doubt(under_r):
    with pytest.warns(drcox.DataWarning, match="event column 'event' is logical.*as.numeric"):
        logical = drcox.SurvivalData(scenario().astype({"event": bool}), **ROLES)
    assert drcox.SurvivalData(scenario().astype({"event": float}), **ROLES).to_frame().equals(logical.to_frame())


def test_the_value_of_the_event_may_be_named_in_a_list():
    frame = scenario()
    listed = drcox.SurvivalData(frame.assign(event=frame.event + 1), **ROLES | {"event": ["event", 2.0]})
    assert listed.to_frame().event.tolist() == frame.event.tolist()


def test_codes_that_lost_their_factor_are_doubted_and_the_advice_ends_the_doubt():
    frame = scenario().assign(site=lambda frame: np.resize(["101", "102", "103"], len(frame)))
    with pytest.warns(drcox.DataWarning, match="'site' is text.*read as numbers"):
        as_text = drcox.SurvivalData(frame, **ROLES, covariates="site")
    as_numbers = drcox.SurvivalData(frame.astype({"site": int}), **ROLES, covariates="site")
    assert as_text.to_frame().equals(as_numbers.to_frame())
    as_factor = drcox.SurvivalData(frame.astype({"site": "category"}), **ROLES, covariates="site")
    assert list(as_factor.to_frame())[-2:] == ["site[102]", "site[103]"]


@pytest.mark.parametrize("labels", [[1, 2, -(2**31)], ["a", "b", "NA"]])
def test_na_is_no_fold(under_r, labels):
    with pytest.raises(drcox.DataError, match="none missing"):
        drcox.AIPCW(folds=labels)


def test_na_is_no_cut(under_r):
    result = drcox.MPLE().fit(drcox.SurvivalData(scenario(), **ROLES, covariates="z1"))
    with pytest.raises(drcox.DataError, match="cut of 'z1' is NA"):
        result.subgroups({"z1": [0, -(2**31)]})


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_na_of_doubles_is_never(under_r):
    frame = scenario()
    na = np.array([0x7FF00000000007A2], np.uint64).view(float)
    found, expected = (
        drcox.SurvivalData(frame, **ROLES, censor_at={"switch": np.where(frame.z1 > 0.5, frame.time / 2, never)})
        for never in (na, np.nan)
    )
    assert found.to_frame().equals(expected.to_frame())


def test_vectors_and_empty_lists_may_stand_beside_a_frame():
    frame = scenario().assign(site=lambda frame: np.where(frame.z1 > 0, "east", "west"))
    vectors = {"treatment": frame.arm.tolist(), "strata": frame.site.tolist(), "onset": []}
    found, expected = (drcox.SurvivalData(frame, **ROLES | roles) for roles in (vectors, {"strata": "site"}))
    assert drcox.MPLE().fit(found).coef.item() == drcox.MPLE().fit(expected).coef.item()


def has_r():
    command = ["Rscript", "-e", "library(reticulate); library(survival)"]
    return shutil.which("Rscript") is not None and subprocess.run(command, capture_output=True).returncode == 0


def test_the_page_runs_in_r_and_so_does_each_row_of_its_tables(tmp_path):
    if not has_r():
        pytest.skip("needs R, with reticulate and survival")
    blocks = re.findall(r"```r\n(.*?)```", (ROOT / "docs/from-r.md").read_text(encoding="utf-8"), re.DOTALL)
    blocks.append((ROOT / "tests/from_r.R").read_text(encoding="utf-8"))
    (tmp_path / "page.R").write_text("\n".join(blocks), encoding="utf-8")
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    ran = subprocess.run(["Rscript", "page.R"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert "logical" not in ran.stderr
    assert "Doubly robust" in ran.stdout and ran.stdout.endswith("all agree\n")
