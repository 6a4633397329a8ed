"""The command on tables of subjects, visits and start–stop rows."""

import json

import drcox
import pandas as pd
import pytest
from drcox.cli import main
from drcox.learners import ByArm
from helpers import COX, close
from histories import EVERYTHING, start_stop_rows, trial, with_start, with_visits

pytestmark = pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")

SUBJECTS, VISITS = trial()
ROLES = "--id id --time time --event event --treatment arm"
FLAGS = "--onset progressed=progression --censor-at switch=switch --reason why --administrative cut-off"
LINE = f"fit subjects.csv {ROLES} --covariates z --visits visits.csv --visit-time week {FLAGS}"
COX_FLAGS = "--failure cox --censoring cox"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    SUBJECTS.to_csv("subjects.csv", index=False)
    VISITS.to_csv("visits.csv", index=False)

    def run(line, status=0):
        assert main(line.split()) == status
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in line and not status else out + err

    return run


def same(found, result):
    close([*found["coef"].values(), *found["se"].values()], [*result.coef, *result.se])


def test_the_flags_are_the_keywords(command):
    same(command(f"{LINE} {COX_FLAGS} --json"), COX.fit(with_visits(SUBJECTS, VISITS, **EVERYTHING)))


def test_models_by_group(command):
    flags = "--censoring switch=cox-by-arm --censoring other=none --censoring-covariates switch=z,progressed"
    estimator = drcox.IPCW(
        {"switch": ByArm("cox"), "other": None}, censoring_covariates={"switch": ["z", "progressed"]}
    )
    same(command(f"{LINE} --estimator ipcw {flags} --json"), estimator.fit(with_visits(SUBJECTS, VISITS, **EVERYTHING)))


def test_merge_brings_the_subjects_columns_to_start_stop_rows(command):
    rows = start_stop_rows(SUBJECTS, VISITS)
    rows[["id", "start", "time", "event", "marker"]].to_csv("rows.csv", index=False)
    found = command(
        f"fit rows.csv {ROLES} --start start --merge subjects.csv --covariates z,marker {FLAGS} {COX_FLAGS} --json"
    )
    same(found, COX.fit(with_start(rows, **EVERYTHING)))
    assert "other values of 'time', 'event'; the main file's are used" in found["diagnostics"]["warnings"][0]
    SUBJECTS[1:].to_csv("subjects.csv", index=False)
    assert "1 (subject 's000')" in command(f"fit rows.csv {ROLES} --start start --merge subjects.csv", 2)


def test_each_table_of_visits_has_its_own_options(command):
    other = VISITS.assign(test="b", week=VISITS.week * 1.5).rename(columns={"id": "who", "week": "when"})
    other.to_csv("other.csv", index=False)
    flags = "--visits other.csv --visit-id who --visit-time when --visit-parameter test --visit-value marker"
    tables = [
        drcox.Visits(VISITS, id="id", time="week"),
        drcox.Visits(other, id="who", time="when", parameter="test", value="marker"),
    ]
    same(
        command(f"{LINE} {flags} {COX_FLAGS} --json"),
        COX.fit(with_visits(SUBJECTS, VISITS, visits=tables, **EVERYTHING)),
    )


def test_subjects_set_aside_are_not_unknown_but_strangers_are(command):
    pd.concat([VISITS, VISITS[:1].assign(id="nobody")]).to_csv("visits.csv", index=False)
    for group in command(f"{LINE} {COX_FLAGS} --by site --json")["groups"]:
        assert "left out 1 row(s) of the visits" in group["diagnostics"]["warnings"][0]


def test_the_printout_and_the_weights(command):
    printed = command(f"{LINE} --estimator ipcw --weights-csv weights.csv")
    assert all(
        words in printed for words in ("200 subjects", "censored: switch", "switch ignored", "censored at switch")
    )
    expected = drcox.IPCW().fit(with_visits(SUBJECTS, VISITS, **EVERYTHING)).weights().assign(format_version=1)
    pd.testing.assert_frame_equal(pd.read_csv("weights.csv"), expected, check_dtype=False)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{LINE} --weights-csv visits.csv", "would overwrite the input file"),
        (f"{LINE} --onset progression", "must be a name and a column"),
        (f"{LINE} --censor-at switch=time", "twice"),
        (f"{LINE} --censoring cox --censoring switch=km", "both for all groups and for one"),
        (f"{LINE} --merge visits.csv", "more than one row"),
        (LINE.replace("--id id", ""), "name its column in --id"),
        (LINE.replace("--visit-time week", ""), "name it in --visit-time"),
        (LINE.replace("--visits visits.csv", ""), "name its file in --visits"),
    ],
)
def test_mistakes(command, line, message):
    assert message in command(line, 2)


def test_the_demo_shows_the_truth_beside_each_estimate(command):
    lines = [line.split() for line in command("demo switching").splitlines() if line.startswith("arm[")]
    assert len(lines) == 4 and all("0.607" in line for line in lines)
    assert [float(line[-6]) < 0.607 < float(line[-4]) for line in lines] == [False, False, True, True]
