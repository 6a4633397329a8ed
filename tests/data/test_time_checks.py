"""Times that cannot be right are noticed, and the remedy gives the numbers of the tidy table."""

import drcox
import lifelines.datasets
import numpy as np
import pandas as pd
import pytest
from advice import Advice, follow, outcome_and_messages
from exports import HIGH, LABS, MONTH, PEOPLE, SWITCH, as_dates, data, fitted, periods, visits
from helpers import actg175_frame
from histories import EVERYTHING, trial, with_visits

pytestmark = pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")

IN_MONTHS = PEOPLE.assign(end=PEOPLE.end / MONTH)
DATED = PEOPLE.assign(end=as_dates(PEOPLE.end), switch=as_dates(PEOPLE.switch))
FROM_ORIGIN = {"origin": "randomized"}
FLAGGED = {"censor_at": {"switch": ("switch", "flag")}}
SPANS = {"start": "day", "covariates": ["lab"]}


def with_switches():
    return fitted(**SWITCH)


def with_onsets():
    return fitted(**HIGH)


def with_labs():
    return fitted(visits=visits())


def counted_from(dates, zero, step="1D"):
    return (dates - pd.Timestamp(zero)) / pd.Timedelta(step)


def never_as(value, column="switch"):
    return PEOPLE.assign(**{column: PEOPLE[column].fillna(value)}, flag=PEOPLE[column].notna())


def switch_as_number(zero, step, unit, program):
    people = DATED.assign(switch=counted_from(DATED.switch, zero, step))
    return Advice(
        f"as in {program}; if so, give time_unit={{'switch': '{unit} since {zero}'}}",
        lambda: fitted(people, **SWITCH, **FROM_ORIGIN),
        lambda: fitted(people, **SWITCH, **FROM_ORIGIN, time_unit={"switch": f"{unit} since {zero}"}),
        with_switches,
    )


SERIALS = DATED.assign(end=counted_from(DATED.end, "1899-12-30"))
DATED_MONTHS = IN_MONTHS.assign(switch=DATED.switch)
NO_END = DATED.assign(end=DATED.end.dt.strftime("%Y-%m-%d").where(DATED.died == 1, "9999-12-31"), last=DATED.end)
AGED = PEOPLE.assign(entry=PEOPLE.age * 365.0, end=PEOPLE.end + PEOPLE.age * 365)
SPSS = DATED.assign(end=(counted_from(DATED.end, "1970") + 141_428) * 86_400)
R_ORIGIN = DATED.assign(randomized=counted_from(DATED.randomized, "1970"))
MIXED = DATED.assign(death=IN_MONTHS.end.where(PEOPLE.died == 1))
NUMBERED = LABS.assign(VISITNUM=LABS.day // 60 + 1)
CASES = {
    "switch dates beside months": Advice(
        r"of the \d+ later times .* near 30.4, so time column 'end' may be in months; if so, give time_unit='months'",
        lambda: fitted(DATED_MONTHS, **SWITCH, **FROM_ORIGIN),
        lambda: fitted(DATED_MONTHS, **SWITCH, **FROM_ORIGIN, time_unit="months"),
        with_switches,
    ),
    "switch days beside months": Advice(
        "give time_unit={'end': 'months', 'switch': 'days'}",
        lambda: fitted(IN_MONTHS, **SWITCH),
        lambda: fitted(IN_MONTHS, **SWITCH, time_unit={"end": "months", "switch": "days"}),
        with_switches,
    ),
    "onset years beside days": Advice(
        "first 1% .* near 365.*give time_unit={'end': 'days', 'high': 'years'}",
        lambda: fitted(PEOPLE.assign(high=PEOPLE.high / 365.25), **HIGH),
        lambda: fitted(PEOPLE.assign(high=PEOPLE.high / 365.25), **HIGH, time_unit={"end": "days", "high": "years"}),
        with_onsets,
    ),
    "visit days beside months": Advice(
        r"give time_unit='months' and Visits\(time_unit='days'\)",
        lambda: fitted(IN_MONTHS, visits=visits()),
        lambda: fitted(IN_MONTHS, visits=visits(time_unit="days"), time_unit="months"),
        with_labs,
    ),
    "visit weeks beside days": Advice(
        r"near 7.*give time_unit='days' and Visits\(time_unit='weeks'\)",
        lambda: fitted(visits=visits(LABS.assign(day=LABS.day / 7))),
        lambda: fitted(visits=visits(LABS.assign(day=LABS.day / 7), time_unit="weeks"), time_unit="days"),
        with_labs,
    ),
    "a unit for the visits alone": Advice(
        "nothing says the unit of the follow-up; give it in time_unit",
        lambda: fitted(IN_MONTHS, visits=visits(time_unit="days")),
        lambda: fitted(IN_MONTHS, visits=visits(time_unit="days"), time_unit="months"),
        with_labs,
    ),
    "Excel's dates": switch_as_number("1899-12-30", "1D", "days", "Excel"),
    "the dates of SAS": switch_as_number("1960-01-01", "1D", "days", "SAS or Stata"),
    "R's dates": switch_as_number("1970-01-01", "1D", "days", "R"),
    "the moments of SAS": switch_as_number("1960-01-01", "1s", "seconds", "SAS"),
    "Stata's moments": switch_as_number("1960-01-01", "1ms", "milliseconds", "Stata"),
    "ends as Excel's dates": Advice(
        "give time_unit={'end': 'days since 1899-12-30'}",
        lambda: fitted(SERIALS, **SWITCH, **FROM_ORIGIN),
        lambda: fitted(SERIALS, **SWITCH, **FROM_ORIGIN, time_unit={"end": "days since 1899-12-30"}),
        with_switches,
    ),
    "ends as the moments of SPSS": Advice(
        "as in SPSS; if so, give time_unit={'end': 'seconds since 1582-10-14'}",
        lambda: fitted(SPSS, **SWITCH, **FROM_ORIGIN),
        lambda: fitted(SPSS, **SWITCH, **FROM_ORIGIN, time_unit={"end": "seconds since 1582-10-14"}),
        with_switches,
    ),
    "the wrong epoch": Advice(
        "is over 10 years after its origin; check .* the epoch",
        lambda: fitted(R_ORIGIN, **SWITCH, **FROM_ORIGIN, time_unit={"randomized": "days since 1960-01-01"}),
        lambda: fitted(R_ORIGIN, **SWITCH, **FROM_ORIGIN, time_unit={"randomized": "days since 1970-01-01"}),
        with_switches,
    ),
    "4282023 for a date": Advice(
        "longer than a life, so if they are dates, write them as 2020-04-28",
        lambda: fitted(DATED.assign(end=DATED.end.dt.strftime("%m%d%Y").astype(int)), **FROM_ORIGIN),
        lambda: fitted(DATED.assign(end=DATED.end.dt.strftime("%Y-%m-%d")), **FROM_ORIGIN),
        fitted,
    ),
    "months ahead of a date": Advice(
        "nothing says the unit of time column 'death', which is taken to be days; say it, as in time_unit={'death': ",
        lambda: fitted(MIXED, time=["death", "end"], **FROM_ORIGIN),
        lambda: fitted(MIXED, time=["death", "end"], **FROM_ORIGIN, time_unit={"death": "months"}),
        fitted,
    ),
    "tau in the unit of AVAL": Advice(
        "tau and the times count days, though AVAL is in months; for those, give time_unit='months'",
        lambda: fitted(DATED.assign(AVAL=IN_MONTHS.end, AVALU="MONTHS"), **FROM_ORIGIN, tau=24),
        lambda: fitted(DATED.assign(AVAL=IN_MONTHS.end, AVALU="MONTHS"), **FROM_ORIGIN, tau=24, time_unit="months"),
        lambda: fitted(tau=24 * MONTH),
    ),
    "888 for never": Advice(
        "is 888 for .* followed for longer; if that means never, leave it blank, or give a flag",
        lambda: fitted(never_as(888), **SWITCH),
        lambda: fitted(never_as(888), **FLAGGED),
        with_switches,
    ),
    "a flag as the time": Advice(
        "is 1 for all .* if it is a flag, give the times instead",
        lambda: fitted(PEOPLE.assign(flag=PEOPLE.switch * 0 + 1), censor_at={"switch": "flag"}),
        lambda: fitted(PEOPLE.assign(flag=PEOPLE.switch * 0 + 1), **SWITCH),
        with_switches,
    ),
    "a flag the wrong way round": Advice(
        "equals the end of follow-up .* check that its flag is 1 where the time counts",
        lambda: fitted(never_as(PEOPLE.end).assign(flag=PEOPLE.switch.isna()), **FLAGGED),
        lambda: fitted(never_as(PEOPLE.end), **FLAGGED),
        with_switches,
    ),
    "the number of a visit": Advice(
        "named like the number of a visit; if it is, give the visit's day or date instead",
        lambda: fitted(visits=visits(NUMBERED, time="VISITNUM", values="lab")),
        lambda: fitted(visits=visits(NUMBERED, values="lab")),
        with_labs,
    ),
    "an origin as a number": Advice(
        "time_unit={'randomized': 'days since 1960-01-01'} if they lie around 2021, or .*1970-01-01'} if .* 2031",
        lambda: fitted(DATED.assign(randomized=counted_from(DATED.randomized, "1960")), **FROM_ORIGIN),
        lambda: fitted(
            DATED.assign(randomized=counted_from(DATED.randomized, "1960")),
            **FROM_ORIGIN,
            time_unit={"randomized": "days since 1960-01-01"},
        ),
        fitted,
    ),
    "20230428 with no origin": Advice(
        "dates written as 20200428; if so, name the column of dates to count from in origin",
        lambda: fitted(PEOPLE.assign(switch=DATED.switch.dt.strftime("%Y%m%d").astype(float)), **SWITCH),
        lambda: fitted(PEOPLE.assign(switch=DATED.switch.dt.strftime("%Y%m%d").astype(float)), **SWITCH, **FROM_ORIGIN),
        with_switches,
    ),
    "dates with no origin": Advice(
        "holds dates; .* name the column of dates to count from in origin",
        lambda: fitted(DATED),
        lambda: fitted(DATED, **FROM_ORIGIN),
        fitted,
    ),
    "0 for never switched": Advice(
        r"is 0 for \d+ of the 300 .* give a flag as in censor_at={'switch': \('switch', flag\)}",
        lambda: fitted(never_as(0), **SWITCH),
        lambda: fitted(never_as(0), **FLAGGED),
        with_switches,
    ),
    "the end for never switched": Advice(
        "equals the end of follow-up .* give a flag",
        lambda: fitted(never_as(PEOPLE.end), **SWITCH),
        lambda: fitted(never_as(PEOPLE.end), **FLAGGED),
        with_switches,
    ),
    "-99 for no onset": Advice(
        r"is -99 for \d+ .* give a flag as in onset={'high': \('high', flag\)}",
        lambda: fitted(never_as(-99, "high"), **HIGH),
        lambda: fitted(never_as(-99, "high"), onset={"high": ("high", "flag")}),
        with_onsets,
    ),
    "0 for no onset": Advice(
        "on from baseline for them; if that means never, leave it blank",
        lambda: fitted(never_as(0, "high"), **HIGH),
        lambda: fitted(never_as(0, "high").replace({"high": {0: np.nan}}), **HIGH),
        with_onsets,
    ),
    "a flag of censoring": Advice(
        "named like a flag of censoring.*give a flag with another name, which is 1 where the time counts",
        lambda: fitted(never_as(0).assign(XOCNSR=PEOPLE.switch.isna()), censor_at={"switch": ("switch", "XOCNSR")}),
        lambda: fitted(never_as(0), **FLAGGED),
        with_switches,
    ),
    "onsets counted from the entry": Advice(
        "if they are counted from the entry, add the entry to them",
        lambda: fitted(AGED, start="entry", **HIGH),
        lambda: fitted(AGED.assign(high=AGED.high + AGED.entry), start="entry", **HIGH),
        lambda: fitted(
            pd.concat(
                [
                    AGED[AGED.high.notna()].assign(end=AGED.entry + AGED.high, died=0, on=0),
                    AGED.assign(entry=AGED.entry + AGED.high.fillna(0), on=AGED.high.notna() * 1),
                ]
            ),
            start="entry",
            covariates=["age", "on"],
        ),
        tolerance=0.01,
    ),
    "a subject's rows as a cluster": Advice(
        "rows start where another stops.*to join a subject's rows, give id='id'",
        lambda: fitted(periods(), **SPANS, id=None, cluster="id"),
        lambda: fitted(periods(), **SPANS, cluster="id"),
        lambda: fitted(periods(), **SPANS),
    ),
    "9999-12-31 as the end": Advice(
        r"give the last date of follow-up in a further column, as in time=\['end', 'last'\]",
        lambda: fitted(NO_END, **FROM_ORIGIN),
        lambda: fitted(NO_END, **FROM_ORIGIN, time=["end", "last"]),
        fitted,
    ),
    "the last contact ahead of the death": Advice(
        "is never used.*put it first",
        lambda: fitted(PEOPLE.assign(death=PEOPLE.end.where(PEOPLE.died == 1)), time=["end", "death"]),
        lambda: fitted(PEOPLE.assign(death=PEOPLE.end.where(PEOPLE.died == 1)), time=["death", "end"]),
        fitted,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_remedy_gives_the_numbers_of_the_tidy_table(name):
    follow(CASES[name])


def _about_times(make):
    signs = ("lie ", "who have a time", "start where another stops", "years after")
    return [message for message in outcome_and_messages(make)[1] if any(sign in message for sign in signs)]


def _from_lifelines(name, **roles):
    return lambda: drcox.SurvivalData(getattr(lifelines.datasets, f"load_{name}")(), **roles)


SOUND = {
    "the tidy trial": lambda: data(**SWITCH, **HIGH, visits=visits()),
    "in dates": lambda: data(DATED, **SWITCH, **FROM_ORIGIN),
    "the next therapy, after a progression": lambda: data(
        PEOPLE.assign(switch=(PEOPLE.end + 7 + PEOPLE.id).where(PEOPLE.died == 1)), **SWITCH
    ),
    "cut at tau": lambda: data(**SWITCH, **HIGH, visits=visits(), tau=100),
    "start–stop rows": lambda: data(periods(), **SPANS),
    "on the age scale": lambda: data(AGED, start="entry"),
    "weekly visits": lambda: with_visits(*trial(), **EVERYTHING),
    "ACTG175": lambda: drcox.SurvivalData(actg175_frame(), time="days", event="cens", treatment="arms"),
    "Stanford": _from_lifelines(
        "stanford_heart_transplants", id="id", start="start", time="stop", event="event", treatment="surgery"
    ),
    "AIDS cohort": _from_lifelines(
        "multicenter_aids_cohort_study", start="W", time="T", event="D", treatment=["AIDSY"]
    ),
    "Rossi": _from_lifelines("rossi", time="week", event="arrest", treatment="fin"),
    "GBSG2": _from_lifelines("gbsg2", time="time", event="cens", treatment="horTh"),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_times_get_no_warning(name):
    assert len(SOUND[name]()) > 50
    assert _about_times(SOUND[name]) == []


def test_the_signs_of_that_test_do_catch_a_slip():
    assert len(_about_times(lambda: data(IN_MONTHS, **SWITCH, visits=visits()))) == 2


def test_advice_never_goes_against_a_unit_that_was_stated():
    (message,) = _about_times(lambda: data(PEOPLE.assign(switch=PEOPLE.switch * MONTH), **SWITCH, time_unit="days"))
    assert "months" not in message
