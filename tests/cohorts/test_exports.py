"""Tables as they come: blank periods, dates that include both ends, REDCap's forms, and OMOP's ids."""

import json
import shlex

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox.cli import main
from helpers import close
from registry import COX, PEOPLE, ROWS, STRATEGIES, VISITS, by_period, by_person, figures

LOST = ROWS.groupby("id").tail(1).query("died == 0 and period < 15")
LOST = LOST.assign(period=LOST.period + 1, died=np.nan)
WITH_BLANKS = pd.concat([ROWS, LOST], ignore_index=True)


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize("blanks", [[], ["treated", "marker"]], ids=["the outcome", "the whole row"])
def test_a_blank_outcome_in_the_last_period_means_lost_at_its_start(missing, blanks):
    rows = pd.concat([ROWS, LOST.drop(columns=blanks)], ignore_index=True)
    with pytest.warns(drcox.DataWarning, match=f"blank in the last period of {len(LOST)} people"):
        found = by_period(rows, missing=missing)
    close(figures(found.emulate(STRATEGIES)), figures(by_period().emulate(STRATEGIES)))


def test_an_outcome_that_is_y_or_blank_loses_nobody():
    flagged = by_period(ROWS.assign(died=ROWS.died.map({1: "Y"})))
    close(figures(flagged.emulate(STRATEGIES)), figures(by_period().emulate(STRATEGIES)))


def test_on_start_stop_rows_the_advice_is_to_leave_the_row_out():
    with pytest.raises(drcox.DataError, match=r"blank in the last row.*leave the row out"):
        by_period(WITH_BLANKS.assign(stop=WITH_BLANKS.period + 1), period=None, start="period", time="stop")


@pytest.mark.parametrize("design", [lambda c: c.emulate(STRATEGIES), lambda c: c.sequential_trials(comparators=2)])
def test_rows_that_include_both_ends_give_the_start_that_a_date_does(design):
    origin, people = pd.Timestamp("2020-01-01"), PEOPLE[PEOPLE.started != 1].assign(origin=pd.Timestamp("2020-01-01"))

    def dated(days):
        return origin + pd.to_timedelta(days.clip(lower=1) - 1, "D")

    is_later = people.started > 0
    before = people[is_later].assign(first=1, last=people.started - 1, treated=0, died=0)
    after = people.assign(first=people.started.where(is_later, 1), last=people.end, treated=1 * people.started.notna())
    rows = pd.concat([before, after], ignore_index=True)
    rows = rows.assign(first=dated(rows["first"]), last=dated(rows["last"]))
    by_rows = by_period(rows, period=None, start="first", time="last", origin="origin", covariates=["z"])
    by_dates = by_person(people.assign(started=dated(people.started)), None, stopped=None, origin="origin")
    one_fold = drcox.AIPCW("cox", "cox", folds=1)
    close(figures(design(by_rows), one_fold), figures(design(by_dates), one_fold))


def redcap():
    """A row a record, and one for each instance of two repeating forms."""
    labs = VISITS.assign(redcap_repeat_instrument="labs", redcap_repeat_instance=VISITS.period + 1, labs_complete=2)
    calls = PEOPLE[["id"]].assign(redcap_repeat_instrument="calls", redcap_repeat_instance=1, caller="nurse")
    calls["started"], people = PEOPLE.started, PEOPLE.drop(columns="started")
    return pd.concat([people, labs, calls]).sort_values("id", kind="stable").reset_index(drop=True)


def test_a_redcap_export_is_both_the_people_and_their_visits():
    close(figures(by_person(redcap(), redcap()).emulate(STRATEGIES)), figures(by_person().emulate(STRATEGIES)))
    with pytest.raises(drcox.DataError, match=r"'marker'.*give a repeating field in Visits"):
        by_person(redcap(), None, covariates=["marker"])


STARTERS = PEOPLE.dropna(subset="started")
FILLS = pd.concat([STARTERS.assign(day=STARTERS.started + later, drug="A") for later in (0, 1, 7)])
FILLS = pd.concat([FILLS, STARTERS[:20].assign(day=-3, drug="A"), PEOPLE.assign(day=2, drug="B")], ignore_index=True)
FILLS = FILLS[["id", "day", "drug"]].assign(days=2 + FILLS.id % 2)
TIED = PEOPLE.assign(started=PEOPLE.started.fillna(PEOPLE.end.where(PEOPLE.id % 4 == 0)))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tables = {"people": PEOPLE, "redcap": redcap(), "cohort": PEOPLE.drop(columns="z"), "tied": TIED, "visits": VISITS}
    for name, table in {"person": PEOPLE[["id", "z"]], "fills": FILLS}.items():
        tables[name] = table.rename(columns={"id": "person_id"})
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)

    def run(line):
        line += "" if "--sequential" in line else " --strategy never --strategy soon:start=0..6"
        line += " --id id --time end --event died --covariates z --failure cox --censoring cox --folds 2 --json"
        status = main(["emulate", *shlex.split(line)])
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    return run


def with_fills(**settings):
    fills = drcox.Dispensings(FILLS[FILLS.drug == "A"], **{"id": "id", "time": "day", "supply": "days"} | settings)
    return by_person(visits=None, started=None, stopped=None, dispensings=fills).emulate(STRATEGIES)


TIMES = "--started started --stopped stopped"
DRUG = "people.csv --dispensings fills.csv --dispensing-id person_id --dispensing-time day --dispensing-where drug=A"
LINES = {
    f"redcap.csv {TIMES} --visits redcap.csv --visit-time period --late-share 1/3": lambda: by_person().emulate(
        STRATEGIES
    ),
    f"redcap.csv {TIMES} --visits redcap.csv --visit-time period --where z>-1": lambda: by_person(
        PEOPLE[PEOPLE.z > -1]
    ).emulate(STRATEGIES),
    f"cohort.csv {TIMES} --merge person.csv --merge-id person_id --late-share 2/3": lambda: by_person(
        visits=None
    ).emulate(STRATEGIES, late_share=2 / 3),
    f"people.csv {TIMES} --cutoff 12": lambda: by_person(visits=None, cutoff=12).emulate(STRATEGIES),
    f"tied.csv {TIMES} --tied-events before": lambda: by_person(TIED, None, tied_events="before").emulate(STRATEGIES),
    f"people.csv {TIMES} --visits visits.csv --visit-time period --sequential --match-visits": lambda: (
        by_person().sequential_trials(match_visits=True)
    ),
    f"{DRUG} --supply days": with_fills,
    f"{DRUG} --supply days --gap 2 --no-stockpile --washout 2": lambda: with_fills(gap=2, stockpile=False, washout=2),
    f"{DRUG} --supply 3 --gap 1": lambda: with_fills(supply=3, gap=1),
}


@pytest.mark.parametrize("line", LINES)
def test_each_takes_one_command(command, line):
    found, wanted = command(line), COX.fit(LINES[line]())
    close([*found["coef"].values(), *found["se"].values()], [*wanted.coef, *wanted.se])


@pytest.mark.parametrize(
    ("line", "says"),
    [
        (f"cohort.csv {TIMES} --merge person.csv", "--merge-id"),
        (DRUG, "its days in --supply"),
        (f"people.csv {TIMES} --gap 30", "name its file in --dispensings"),
    ],
)
def test_refusals_name_the_flag(command, line, says):
    assert says in command(line)
