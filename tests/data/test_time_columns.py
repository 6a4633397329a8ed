"""Units, dates and untidy start–stop rows give the numbers of the tidy table, and outputs say what was understood."""

import drcox
import numpy as np
import pandas as pd
import pytest
from exports import HIGH, LABS, MONTH, PEOPLE, SWITCH, as_dates, data, fitted, periods, visits
from helpers import close
from matplotlib.figure import Figure

pytestmark = pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")

DATED = PEOPLE.assign(end=as_dates(PEOPLE.end), switch=as_dates(PEOPLE.switch))
DATE_COLUMNS = ["randomized", "end", "switch"]
SPANS = {"start": "day", "covariates": ["lab"]}


@pytest.mark.parametrize(("unit", "days"), [("days", 1), ("weeks", 7), ("months", MONTH), ("years", 365.25)])
def test_dates_are_converted_to_the_unit(unit, days):
    close(data(DATED, origin="randomized", time_unit=unit).to_frame().time, PEOPLE.end / days)


@pytest.mark.parametrize("word", ["MONTHS", "Month", "mo"])
def test_avalu_gives_the_unit(word):
    people = DATED.assign(AVAL=PEOPLE.end / MONTH, AVALU=word)
    close(fitted(people, time="AVAL", origin="randomized", **SWITCH), fitted(**SWITCH))


def test_two_units_in_avalu_are_refused():
    with pytest.raises(drcox.DataError, match="in several units"):
        data(PEOPLE.assign(AVALU=np.where(PEOPLE.arm, "DAYS", "MONTHS")))


@pytest.mark.parametrize("digits", [1, 2])
def test_a_switch_on_the_last_day_counts_beside_rounded_months(digits):
    switch = PEOPLE.end.where((PEOPLE.died == 0) & (PEOPLE.arm == 0))
    people = PEOPLE.assign(end=(PEOPLE.end / MONTH).round(digits), switch=as_dates(switch))
    found = data(people, origin="randomized", time_unit="months", **SWITCH)
    assert f"{switch.count()} censored there, 0 with that time" in repr(found)


@pytest.mark.parametrize(
    "form", ["%d-%b-%y", "%d%b%y", "%m/%d/%y", "%Y%m%d", "%Y-%m-%d %H:%M:%S UTC", "%Y-%m-%d 00:30:00+01"]
)
def test_spellings_of_dates(form):
    people = DATED.assign(**{name: DATED[name].dt.strftime(form) for name in DATE_COLUMNS})
    close(fitted(people, origin="randomized", **SWITCH), fitted(**SWITCH))


def test_a_moment_is_on_the_day_of_its_own_zone():
    polars = pytest.importorskip("polars")
    late = (DATED.end + pd.Timedelta(hours=22)).dt.tz_localize("America/Phoenix")
    close(data(polars.from_pandas(DATED.assign(end=late)), origin="randomized").to_frame().time, PEOPLE.end)


def test_the_last_date_there_is_means_never():
    people = DATED.assign(switch=DATED.switch.dt.strftime("%Y-%m-%d").fillna("9999-12-31"))
    close(fitted(people, origin="randomized", **SWITCH), fitted(**SWITCH))


def test_periods_that_include_both_their_dates():
    rows = periods()
    rows = rows.assign(day=as_dates(rows.day + 1, rows.id), end=as_dates(rows.end, rows.id))
    close(fitted(rows, origin="randomized", **SPANS), fitted(periods(), **SPANS))


def test_starts_in_four_bytes():
    rows = periods().assign(day=lambda f: (f.day / 365.25).astype("float32"), end=lambda f: f.end / 365.25)
    close(fitted(rows, **SPANS), fitted(periods(), **SPANS))


def test_a_first_row_that_ends_at_0():
    run_in = periods().query("day == 0").assign(day=-60, end=0, died=0, lab=0)
    close(fitted(pd.concat([run_in, periods()]), **SPANS), fitted(periods(), **SPANS))


def test_rows_of_no_length():
    empty = periods().query("day > 0").assign(end=lambda f: f.day, died=0, lab=0)[::9]
    close(fitted(pd.concat([periods(), empty]), **SPANS), fitted(periods(), **SPANS))


def test_those_who_leave_as_they_enter_are_left_out_aloud():
    people = PEOPLE.assign(entry=np.where(PEOPLE.id < 4, PEOPLE.end, PEOPLE.id % 2))
    with pytest.warns(drcox.DataWarning, match="left out 4 subject"):
        close(fitted(people, start="entry", missing="drop"), fitted(people[4:], start="entry"))


def test_a_baseline_value_in_the_table_of_subjects():
    people = PEOPLE.merge(LABS.query("day == 0"))
    close(fitted(people, covariates=["age", "lab"], visits=visits(LABS.query("day > 0"))), fitted(visits=visits()))


def test_series_that_share_a_name():
    time, event = PEOPLE.end.rename("life"), PEOPLE.died.rename("life")
    covariates = [PEOPLE.age.rename("x"), (PEOPLE.id % 7).rename("x")]
    result = drcox.IPCW("cox").fit(
        drcox.SurvivalData(time=time, event=event, treatment=PEOPLE.arm, covariates=covariates)
    )
    close([*result.coef, *result.se], fitted(PEOPLE.assign(day=PEOPLE.id % 7), covariates=["age", "day"]))


@pytest.fixture(scope="module")
def in_months():
    late = LABS.query("day == 0")[:7].assign(day=2000)
    labs = visits(pd.concat([LABS, late]), time_unit="days")
    roles = {"origin": "randomized", "time_unit": {"end": "months", "high": "days"}, "visits": labs}
    return drcox.AIPCW("cox", "cox").fit(data(DATED, **roles, **SWITCH, **HIGH))


def test_the_printout_says_what_each_role_came_to(in_months):
    end = np.fmin(PEOPLE.end, PEOPLE.switch)
    used = np.sum((LABS.day > 0) & (LABS.day <= end[LABS.id].to_numpy()))
    counts = {"at baseline": 300, "in follow-up": used, "after the end": len(LABS) + 7 - 300 - used}
    assert {"role": "visits", "name": "day", "counts": counts} in in_months.to_dict()["roles"]
    assert f"Visit records timed by 'day': 300 at baseline, {used:,} in follow-up" in repr(in_months)
    assert f"'switch': {PEOPLE.switch.count()} censored there, 0 with that time" in repr(in_months)
    assert f"Onset 'high': 0 at baseline, {np.sum(PEOPLE.high <= end)} in follow-up" in repr(in_months)


def test_outputs_carry_the_unit(in_months, tmp_path):
    assert in_months.to_dict()["time_unit"] == "months"
    assert f"arm 0: {in_months.quantile().estimate[0]:.5g} months" in repr(in_months)
    assert in_months.plot_survival(Figure().subplots()).get_xlabel() == "months from randomized"
    in_months.report(page := tmp_path / "report.html")
    assert all(words in page.read_text("utf-8") for words in ("up to 29.569 months", "times are in months"))
    plain = drcox.AIPCW("cox", "cox").fit(data(time_unit="days"))
    assert "restricted mean to 700 days" in plain.tipping_point(horizon=700, deltas=[1]).sentence


def test_a_duration_of_over_292_years():
    days = np.append(PEOPLE.end[1:], 3_000_000).astype("timedelta64[D]").astype("timedelta64[s]")
    assert data(PEOPLE.assign(end=days)).tau == 3_000_000


def test_study_days_have_no_day_0():
    rows = periods().assign(day=lambda f: f.day + 1)
    screening = rows.query("day == 1").assign(day=-28, end=-1, died=0, lab=0)
    close(fitted(pd.concat([screening, rows]), **SPANS), fitted(periods(), **SPANS))


def test_an_error_cell_is_no_censoring():
    status = PEOPLE.died.map({0: "alive", 1: "dead"}).mask(PEOPLE.id == 7, "#REF!")
    with pytest.raises(drcox.DataError, match=r"a spreadsheet's error in subject 7 \('#REF!'\)"):
        data(PEOPLE.assign(died=status), event=("died", "dead"))
