"""The command on ADaM tables as they come, against the same analysis on tables prepared by hand."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from drcox.cli import main
from exports import HIGH, LABS, MONTH, PEOPLE, SWITCH, as_dates, fitted, periods, visits
from helpers import close

pytestmark = pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")

IDS = PEOPLE.id.map("{:04d}".format)
END = as_dates(PEOPLE.end)
ADSL = pd.DataFrame(
    {
        "USUBJID": IDS,
        "TRTP": PEOPLE.arm,
        "AGE": PEOPLE.age,
        "RANDDT": PEOPLE.randomized,
        "DTHDT": END.where(PEOPLE.died == 1),
        "DTHFL": np.where(PEOPLE.died, "Y", ""),
        "LSTALVDT": END - pd.to_timedelta(3 * PEOPLE.died, "D"),
        "XODT": as_dates(PEOPLE.switch),
    }
)
ADTTE = ADSL[["USUBJID", "TRTP"]].assign(
    PARAMCD="OS", ADT=END, AVAL=PEOPLE.end / MONTH, AVALU="MONTHS", CNSR=1 - PEOPLE.died
)
ADTTE = pd.concat([ADTTE, ADTTE.assign(PARAMCD="PFS", AVAL=ADTTE.AVAL / 2)])
MEASURED = pd.DataFrame({"USUBJID": IDS[LABS.id].to_numpy(), "ADY": LABS.day, "PARAMCD": "LDH", "AVAL": LABS.lab})
WORST = MEASURED.groupby(["USUBJID", "PARAMCD"], as_index=False).AVAL.max().assign(ADY=1, DTYPE="MAXIMUM")
PROGRESSION = ADSL[["USUBJID"]].assign(
    PARAMCD="PD", ADT=as_dates(PEOPLE.high).fillna(END), AVALC=np.where(PEOPLE.high.notna(), "Y", "N"), AVALU="mm"
)
ADRS = pd.concat([PROGRESSION, PROGRESSION.assign(PARAMCD="BOR", AVALC="SD")]).assign(AVAL=1)

FROM_ADTTE = (
    "adtte.csv --where PARAMCD=OS --id USUBJID --time AVAL --censored CNSR --treatment TRTP "
    "--merge adsl.parquet --origin RANDDT --covariates AGE"
)
FROM_ADSL = (
    "adsl.parquet --id USUBJID --origin RANDDT --time DTHDT,LSTALVDT --event DTHFL --treatment TRTP --covariates AGE"
)
LAB = "--visits adlb.csv --visit-time ADY --visit-time-unit days --visit-parameter PARAMCD --visit-value AVAL"
TIDY = "--time end --event died --treatment arm --covariates age"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Its estimate and SE, which are `None` after an error, and its messages."""
    monkeypatch.chdir(tmp_path)
    ADSL.to_parquet("adsl.parquet")
    for name, table in {"adtte": ADTTE, "adlb": pd.concat([MEASURED, WORST]), "adrs": ADRS}.items():
        table.to_csv(f"{name}.csv", index=False)

    def run(line):
        status = main(shlex.split(f"fit {line} --estimator ipcw --censoring cox --json"))
        out, err = capsys.readouterr()
        found = None if status else json.loads(out)
        return found and [*found["coef"].values(), *found["se"].values()], err

    return run


@pytest.mark.parametrize("condition", ["DTYPE=", "DTYPE!=MAXIMUM"])
def test_labs_without_their_derived_rows(command, condition):
    found, messages = command(f"{FROM_ADTTE} --censor-at switch=XODT {LAB} --visit-where {condition}")
    close(found, fitted(visits=visits(), **SWITCH))
    assert "DTYPE" not in messages


def test_death_from_the_dates_of_adsl(command):
    close(command(FROM_ADSL)[0], fitted())


@pytest.mark.parametrize(
    "flags", ["--onset high=adrs.ADT,AVALC", "--merge-where AVALC=Y --onset high=adrs.ADT"], ids=["flag", "rows"]
)
def test_an_onset_from_adrs(command, flags):
    found, messages = command(f"{FROM_ADTTE} --merge adrs.csv --merge-where PARAMCD=PD {flags}")
    close(found, fitted(**HIGH))
    assert "lacks subject" not in messages


def test_one_file_merged_twice(command):
    twice = "--merge adrs.csv --merge-where PARAMCD=BOR --merge adrs.csv --merge-where PARAMCD=PD"
    close(command(f"{FROM_ADSL} {twice} --onset high=adrs2.ADT,adrs2.AVALC")[0], fitted(**HIGH))


def test_the_unit_of_a_merged_aval_stays_with_it(command):
    PEOPLE.rename(columns={"end": "AVAL"}).to_csv("trial.csv")
    PEOPLE[["id"]].assign(AVAL=1, AVALU="YEARS").to_csv("other.csv")
    ADSL[["RANDDT", "XODT"]].assign(id=PEOPLE.id).to_csv("dates.csv")
    flags = "--time AVAL --id id --merge other.csv --merge dates.csv --origin RANDDT --censor-at switch=XODT"
    close(command(f"trial.csv {TIDY} {flags}")[0], fitted(**SWITCH))


def test_a_date_equals_its_own_midnight(command):
    ADSL[["USUBJID"]].assign(RANDDT=ADSL.RANDDT.dt.date).to_parquet("other.parquet")
    assert "other values" not in command(f"{FROM_ADSL} --merge other.parquet")[1]


@pytest.mark.parametrize("others", [IDS, PEOPLE.id], ids=["0001", "1"])
def test_ids_with_zeros_match(command, others):
    PEOPLE.assign(id=IDS).to_csv("trial.csv")
    LABS.assign(id=others[LABS.id].to_numpy()).to_parquet("labs.parquet")
    close(command(f"trial.csv {TIDY} --id id --visits labs.parquet --visit-time day")[0], fitted(visits=visits()))


@pytest.mark.parametrize("role", ["cluster", "strata"])
def test_sites_1_1_and_1_10_are_two(command, role):
    site = PEOPLE.id // 2 % 12 + 1
    PEOPLE.assign(site=site.map("1.{}".format), id=PEOPLE.id.map("101.{}".format)).to_csv("trial.csv")
    found, messages = command(f"trial.csv {TIDY} --id id --{role} site")
    close(found, fitted(PEOPLE.assign(site=site), **{role: "site"}))
    assert "kept apart ('1.1', '1.10')" in messages


SERIAL = (as_dates(PEOPLE.switch) - pd.Timestamp("1899-12-30")).dt.days
NO_END = END.dt.strftime("%Y-%m-%d").where(PEOPLE.died == 1, "9999-12-31")
# The table, the flags with the slip, a pattern whose group is the flags to add, and the roles of the tidy table.
REMEDIES = {
    "one unit": (
        PEOPLE.assign(end=PEOPLE.end / MONTH, switch=as_dates(PEOPLE.switch)),
        "--origin randomized --censor-at switch=switch",
        r"give (--time-unit months)$",
        SWITCH,
    ),
    "two units": (PEOPLE.assign(end=PEOPLE.end / MONTH), "--censor-at switch=switch", r"give (--time-unit.*)$", SWITCH),
    "an epoch": (
        PEOPLE.assign(switch=SERIAL),
        "--origin randomized --censor-at switch=switch",
        r"give (--time-unit 'switch=days since 1899-12-30')$",
        SWITCH,
    ),
    "the visits' unit": (
        PEOPLE.assign(end=PEOPLE.end / MONTH),
        "--id id --visits labs.csv --visit-time day",
        r"give (--time-unit months and --visit-time-unit days)$",
        {"visits": visits()},
    ),
    "derived rows": (
        PEOPLE.assign(id=IDS),
        f"--id id --time-unit days {LAB} --visit-id USUBJID",
        r"(--visit-where DTYPE=)",
        {"visits": visits()},
    ),
    "no end": (PEOPLE.assign(end=NO_END, last=END), "--origin randomized", r"as in (--time end,last)$", {}),
    "rows as a cluster": (
        periods(),
        "--start day --cluster id",
        r"give (--id id)$",
        {"people": periods(), "start": "day"},
    ),
}


@pytest.mark.parametrize("name", REMEDIES)
def test_the_flags_in_a_message_can_be_pasted(command, name):
    table, slip, pattern, right = REMEDIES[name]
    table.to_csv("trial.csv")
    LABS.to_csv("labs.csv", index=False)
    remedy = re.search(pattern, command(f"trial.csv {TIDY} {slip}")[1], re.MULTILINE)[1]
    found, messages = command(f"trial.csv {TIDY} {slip} {remedy.replace(' and ', ' ')}")
    close(found, fitted(**right))
    assert not re.search(pattern, messages, re.MULTILINE)


def test_the_advice_on_a_flag(command):
    PEOPLE.assign(switch=PEOPLE.switch.fillna(0), FLAG=PEOPLE.switch.notna()).to_csv("trial.csv")
    remedy = re.search(r"give a flag as in (.*)", command(f"trial.csv {TIDY} --censor-at switch=switch")[1])[1]
    close(command(f"trial.csv {TIDY} {remedy}")[0], fitted(**SWITCH))


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        ("--merge adrs.csv", "more than one row; choose one row a subject with --merge-where"),
        ("--merge adrs.csv --merge-where PARAMCD=XX", "--merge 'adrs.csv': .* never holds 'XX'"),
        ("--merge-where PARAMCD=PD", "name its file in --merge"),
        (f"{LAB} --visit-where DTYP=", "--visits 'adlb.csv': .* did you mean 'DTYPE'"),
        ("--where DTHFL!=Y", "to keep those in which it is blank, write --where DTHFL="),
        ("--onset high=A,B,C", "at most a flag"),
        ("--time-unit days --time-unit months", "two units"),
        ("--time-unit fortnights", "--time-unit.*fortnights"),
    ],
)
def test_refusals_name_the_flag(command, flags, says):
    found, messages = command(f"{FROM_ADSL} {flags}")
    assert found is None and re.search(says, messages), messages


def test_one_workbook_holds_every_table(command):
    with pd.ExcelWriter("study.xlsx") as book:
        for name, table in {"ends": PEOPLE.drop(columns="age"), "ages": PEOPLE[["id", "age"]], "labs": LABS}.items():
            table.to_excel(book, sheet_name=name, index=False)
    line = f"study.xlsx --sheet ends {TIDY} --id id --merge study.xlsx"
    assert "--merge-sheet" in command(line)[1]
    line += " --merge-sheet ages --visits study.xlsx --visit-time day"
    assert "--visit-sheet" in command(line)[1]
    close(command(f"{line} --visit-sheet labs")[0], fitted(visits=visits()))


def test_a_merged_aval_brings_its_unit(command):
    line = "adsl.parquet --id USUBJID --origin RANDDT --treatment TRTP --covariates AGE --censor-at switch=XODT"
    found, _ = command(f"{line} --merge adtte.csv --merge-where PARAMCD=OS --time adtte.AVAL --censored CNSR")
    close(found, fitted(**SWITCH))


@pytest.mark.parametrize("file", ["adsl.parquet", "adsl.csv"])
def test_rows_by_their_dates(command, file):
    ADSL.to_csv("adsl.csv")
    line = FROM_ADSL.replace("adsl.parquet", file)
    close(command(f"{line} --where RANDDT<=2021-12-01")[0], fitted(PEOPLE[PEOPLE.randomized <= "2021-12-01"]))


def test_a_condition_on_sites_that_are_one_number(command):
    site = np.array(["1.1", "1.10", "1.2"])[PEOPLE.id % 3]
    PEOPLE.assign(site=site).to_csv("trial.csv")
    remedy = re.search("to keep them apart, give (.*)", command(f"trial.csv {TIDY} --where site=1.1")[1])[1]
    close(command(f"trial.csv {TIDY} --where site=1.1 {remedy}")[0], fitted(PEOPLE[site == "1.1"]))
