"""Every flag changes what it should. A flag that is added without a case here fails the first test."""

import json

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import MPLE
from drcox.cli import main
from helpers import data_of, threads_of_fits
from released import surface
from settings_tables import FRAME, LABS
from switching import test_handing_on

FIT = "fit trial.csv --time visit --treatment arm --covariates z1,z2 --failure cox --censoring cox --json"
VISIT_FILE = "--id id --visits labs.csv --visit-id id --visit-time week --visit-duplicates mean"
LAB = f"{VISIT_FILE} --visit-values a"
LONG_LAB = f"{VISIT_FILE} --visit-parameter test --visit-value a --visit-values x --missing impute"
# By flag: its words, and then any other words that it needs.
FIT_FLAGS = {
    "--time": ["time"],
    "--event": ["flipped"],
    "--event-value": ["0"],
    "--competing": ["2", "--event cause --event-value 1"],
    "--hazard": ["subdistribution", "--event cause --competing 2 --competing 3"],
    "--treatment": ["site"],
    "--linear": ["", "--treatment three"],
    "--reference": ["1"],
    "--covariates": ["three"],
    "--adjust": ["z1"],
    "--categorical": ["fold", "--covariates fold"],
    "--strata": ["site"],
    "--weights": ["weight"],
    "--frequency": ["count"],
    "--cluster": ["family"],
    "--where": ["site=1"],
    "--by": ["site"],
    "--tau": ["10"],
    "--missing": ["impute", "--covariates gappy --missing drop"],
    "--failure": ["km"],
    "--censoring": ["km"],
    "--failure-covariates": ["z1"],
    "--censoring-covariates": ["z1"],
    "--propensity": ["logistic"],
    "--propensity-clip": ["0.49", "--propensity logistic"],
    "--population": ["1", "--propensity logistic"],
    "--folds": ["3"],
    "--repeats": ["2"],
    "--stabilize": ["", "--no-stabilize"],
    "--no-stabilize": [""],
    "--ties": ["breslow"],
    "--censoring-floor": ["0.5"],
    "--failure-floor": ["0.5"],
    "--floor-rule": ["rescale"],
    "--grid": ["3"],
    "--variance": ["calibrated"],
    "--memory": ["", LAB],
    "--no-memory": ["", f"{LAB} --memory"],
    "--seed": ["1"],
    "--level": ["0.9"],
    "--id": ["reversed", LAB],
    "--origin": ["staggered", "--time date --origin early"],
    "--onset": ["on=half"],
    "--censor-at": ["off=half"],
    "--cutoff": ["half"],
    "--reason": ["three", "--reason site --administrative 1"],
    "--administrative": ["1", "--reason site"],
    "--visits": ["labs.csv --visit-time week --visit-values a --visit-duplicates min", "--id id"],
    "--visit-id": ["other", LAB],
    "--visit-time": ["later", LAB],
    "--visit-values": ["b", LAB],
    "--visit-parameter": ["half", LONG_LAB],
    "--visit-value": ["b", LONG_LAB],
    "--visit-baseline": ["1", LAB],
    "--visit-duplicates": ["max", LAB],
}
READING = {
    "--sheet": "a",
    "--encoding": "cp1250",
    "--delimiter": ";",
    "--decimal": ",",
    "--header": 3,
    "--exact-labels": True,
    "--value-labels": True,
}
OTHER_FLAGS = {"-h", "--help", "--censored", "--estimator", "--json", "--csv", "--report", "--jobs", "--n-jobs"}
OTHER_FLAGS |= {"--start", "--merge", "--weights-csv", "--missing-words"}
OTHER_FLAGS |= {"--time-unit", "--visit-time-unit", "--visit-where", "--merge-where"}
OTHER_FLAGS |= {"--visit-sheet", "--merge-sheet", "--merge-id"}
OTHER_FLAGS |= {"--tipping-point", "--tipping-arm", "--tipping-reason", "--tipping-horizon"}
OTHER_FLAGS |= {"--tipping-margin", "--margin", "--subgroups"}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("trial.csv", index=False)
    LABS.to_csv("labs.csv", index=False)

    def run(line):
        assert main(line.split()) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_no_flag_lacks_a_case():
    flags = {name.split()[1] for name in surface.flags() if name.startswith("fit ")}
    assert flags == {*FIT_FLAGS, *READING, *OTHER_FLAGS, *test_handing_on.FLAGS, *test_handing_on.FLAGS_OF_OUTPUTS}


@pytest.mark.parametrize("flag", FIT_FLAGS)
def test_a_flag_moves_the_numbers(command, flag):
    words, others = (*FIT_FLAGS[flag], "")[:2]
    without = f"{FIT} --event event {others}"
    assert command(without)["lower"] != command(f"{without} {flag} {words}").get("lower")


@pytest.mark.parametrize("flag", READING)
def test_a_reading_flag_reaches_the_reader(command, monkeypatch, flag):
    given = {}
    monkeypatch.setattr(
        "drcox.cli.tables.read_table_keeping", lambda path, text, may_be_used, **options: given.update(options) or FRAME
    )
    command(f"{FIT} --event event {flag} {'' if READING[flag] is True else READING[flag]}")
    assert {name: value for name, value in given.items() if value} == {flag[2:].replace("-", "_"): READING[flag]}


def test_the_header_and_the_delimiter_are_obeyed(tmp_path):
    (path := tmp_path / "table.csv").write_text("a;b,c\nd;e,f\n1;2,3\n4;5,6\n", encoding="utf-8")
    assert list(drcox.read_table(path, delimiter=";", header=1)) == ["a", "b,c"]
    assert list(drcox.read_table(path, delimiter=",", header=2)) == ["d;e", "f"]


def test_the_jobs_flag_reaches_the_core(command, monkeypatch):
    threads = threads_of_fits(monkeypatch)
    command(f"{FIT} --event event --jobs 7")
    assert set(threads) == {7}


def test_the_command_reads_whole_weights_as_sampling_weights(command):
    FRAME.assign(weight=FRAME.weight * 2000).to_csv("trial.csv", index=False)
    found = command("fit trial.csv --time time --event event --treatment arm --estimator mple --weights weight --json")
    assert found["se"] == pytest.approx(MPLE().fit(data_of(FRAME, weights="weight")).se.to_dict())


@pytest.mark.parametrize("flag", ["--scenario 2", "--n 160", "--replicates 2", "--trees 3", "--seed 1"])
def test_a_flag_of_the_study_moves_its_numbers(command, flag):
    line = "study --scenario 1 --n 150 --replicates 1 --trees 2 --jobs 1 --json"
    without, given = (pd.DataFrame(command(words)["rows"]).bias for words in (line, f"{line} {flag}"))
    assert np.abs(without - given).max() > 1e-7
