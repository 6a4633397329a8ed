import json
import subprocess
import sys
import time

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox.cli import main
from helpers import COX, data_of, design_frame, needs_actg175

ROLES = ["--time", "time", "--event", "event", "--treatment", "arm"]
QUICK = [*ROLES, "--covariates", "z1,z2", "--failure", "cox", "--censoring", "cox"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame = design_frame().assign(status=lambda f: f.event + 1, cnsr=lambda f: 2 - 2 * f.event, note="n")
    frame.to_csv("trial.csv", index=False)
    endpoints = [
        frame.assign(PARAMCD="OS"),
        frame[:300].assign(PARAMCD="=1+1"),
        frame[:50].assign(PARAMCD="none", event=0),
    ]
    pd.concat(endpoints).to_csv("adtte.csv", index=False)

    def call(*arguments):
        try:
            status = main(arguments)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


@needs_actg175
def test_demo(run):
    status, out, err = run("demo", "actg175")
    assert (status, err) == (0, "") and "arm[zidovudine + didanosine] MPLE 0.492 0.386 to 0.627" in " ".join(
        out.split()
    )
    assert out.count("  IPCW ") == out.count("  AIPCW ") == 3


def test_the_demo_leads_with_the_trial_in_which_ordinary_cox_is_wrong(run):
    first, second = run("demo")[1].split("-" * 80)
    assert "censored at switch" in first and second.strip() == run("demo", "actg175")[1].strip()


def test_json_is_the_results_dict(run):
    status, out, err = run("fit", "trial.csv", *QUICK, "--json")
    assert (status, err) == (0, "") and json.loads(out) == COX.fit(data_of(drcox.read_table("trial.csv"))).to_dict()


def test_options_mirror_the_library(run):
    options = "--strata site --weights weight --cluster family --tau 0.8 --reference 1 --folds fold "
    options += "--no-stabilize --ties breslow "
    options += (
        "--censoring-floor 0.2 --floor-rule rescale --grid 32 --propensity randomized --failure-covariates z2 --json"
    )
    frame = design_frame()
    data = data_of(frame, strata="site", weights="weight", cluster="family", tau=0.8, reference=1)
    settings = {"stabilize": False, "ties": "breslow", "censoring_floor": 0.2, "floor_rule": "rescale", "grid": 32}
    expected = drcox.AIPCW(
        "cox", "cox", folds=frame.fold, propensity="randomized", failure_covariates=["z2"], **settings
    ).fit(data)
    assert json.loads(run("fit", "trial.csv", *QUICK, *options.split())[1])["coef"] == pytest.approx(
        expected.coef.to_dict()
    )


@pytest.mark.parametrize("status", ["--event status --event-value 2", "--censored cnsr"])
def test_status_options(run, status):
    out = run("fit", "trial.csv", *f"--time time --treatment arm --estimator mple {status}".split())[1]
    assert "-1.290  0.168" in out and "Log-rank test" in out


def test_where_and_by(run):
    chosen = json.loads(run("fit", "adtte.csv", *QUICK, "--where", "paramcd=OS", "--where", "z1<=1", "--json")[1])
    assert chosen["rows"] == np.sum(design_frame().z1 <= 1)
    status, out, err = run(
        "fit", "adtte.csv", *QUICK, "--by", "PARAMCD", "--json", "--csv", "out.csv", "--report", "out.html"
    )
    groups = json.loads(out)["groups"]
    assert status == 1 and "PARAMCD = none: there are no events" in err
    assert [(group["group"]["PARAMCD"], group.get("rows")) for group in groups] == [
        ("=1+1", 300),
        ("OS", 500),
        ("none", None),
    ]
    assert len(pd.read_csv("out.csv")) == 3


def test_csv_cells_cannot_be_formulas(run):
    design_frame().rename(columns={"arm": "=1+1"}).to_csv("odd.csv")
    run("fit", "odd.csv", *ROLES[:4], "--treatment", "=1+1", "--estimator", "mple", "--csv", "out.csv")
    row = pd.read_csv("out.csv").iloc[0]
    assert row.term == "'=1+1[1]" and row.coef == pytest.approx(-1.290474118)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv", *ROLES], "no such file"),
        ([".", *ROLES], "not a regular file"),
        (["trial.csv", "--time", "time"], "required"),
        (["trial.csv", *ROLES, "--covariates", "z3"], "'z3' is not in the data"),
        (["trial.csv", *ROLES, "--event", "status"], "--event status --event-value 2"),
        (["trial.csv", *ROLES, "--treatment", "z1"], "use --linear"),
        (["trial.csv", *ROLES, "--failure", "forrest"], "--failure forrest is not known; did you mean 'forest'"),
        (["trial.csv", *ROLES, "--estimator", "mple", "--folds", "3"], "--folds does not apply"),
        (["trial.csv", *ROLES, "--level", "95"], "level"),
        (["trial.csv", *ROLES, "--report", "./trial.csv"], "would overwrite the input"),
        (["trial.csv", *ROLES, "--report", "nowhere/out.html"], "folder that exists"),
        (["trial.csv", *ROLES, "--where", "note=__import__('os').abort()"], "never holds"),
        (["trial.csv", *ROLES, "--where", "z1"], "not a comparison"),
        (["adtte.csv", *ROLES], "--where PARAMCD="),
    ],
)
def test_a_mistake_gives_one_message(run, arguments, message):
    status, out, err = run("fit", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err


@pytest.mark.parametrize("command", [[], ["demo"], ["fit"], ["study"]])
def test_help_has_examples(run, command):
    status, out, _ = run(*command, "--help")
    assert status == 0 and "example" in out


def test_a_killed_study_resumes(run, tmp_path):
    arguments = ["study", "--scenario", "1", "--n", "150", "--trees", "5", "--jobs", "1", "--json", "--replicates"]
    with subprocess.Popen([sys.executable, "-m", "drcox", *arguments, "10000"], stdout=subprocess.DEVNULL) as child:
        while (
            child.poll() is None
            and sum(file.read_text().count("\n") for file in tmp_path.glob("drcox-study/*.jsonl")) < 3
        ):
            time.sleep(0.02)
        child.kill()
    resumed = run(*arguments, "6")[1]
    (file,) = tmp_path.glob("drcox-study/*.jsonl")
    assert file.read_text().count('"replicate": 0,') == 1
    assert resumed == run(*arguments, "6", "--checkpoint", "fresh")[1] and len(json.loads(resumed)["rows"]) == 14


def test_the_demo_without_actg175_says_so_and_simulates(run, monkeypatch):
    monkeypatch.setattr(drcox.datasets, "_actg175_file", lambda: None)
    status, out, _ = run("demo", "actg175")
    assert status == 0 and "lifelines lacks ACTG175" in out and "arm[1]  AIPCW" in out


@pytest.mark.parametrize(("encoding", "letter"), [("cp1252", "delta"), ("utf-8", "δ")])
def test_a_console_without_greek_gets_delta_spelt_out(run, monkeypatch, encoding, letter):
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    command = [sys.executable, "-m", "drcox", "fit", "trial.csv", *QUICK, "--tipping-point"]
    out = subprocess.run(command, capture_output=True, encoding=encoding, check=True).stdout
    header = next(line for line in out.splitlines() if line.split()[:2] == [letter, "hazard"])
    assert f"have {letter} of about" in " ".join(out.split()) and "\\u" not in out
    assert len(out.split(header)[1].splitlines()[1]) == len(header)
