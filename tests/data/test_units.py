"""Whatever unit a table or a column claims, the times are right or a message names it."""

import drcox
import numpy as np
import pandas as pd
import pytest
from advice import Advice, follow, outcome_and_messages
from exports import LABS, MONTH, PEOPLE, SWITCH, as_dates, data, fitted, visits
from helpers import close

DATED = PEOPLE.assign(switch=as_dates(PEOPLE.switch))
WITH_DATES = {"origin": "randomized", **SWITCH}
SHORT_UNITS = [("HOURS", "hours", 24), ("h", "hours", 24), ("Min.", "minutes", 1440), ("s", "seconds", 86_400)]


def with_switches():
    return fitted(**SWITCH)


@pytest.mark.parametrize(("word", "unit", "a_day"), SHORT_UNITS)
def test_a_unit_under_a_day_is_that_of_the_analysis(word, unit, a_day):
    people = PEOPLE.assign(end=PEOPLE.end * a_day, AVALU=word, switch=pd.to_timedelta(PEOPLE.switch, "D"))
    found = data(people, origin="randomized", tau=pd.Timedelta(days=500))
    assert (found.tau, drcox.MPLE().fit(found).to_dict()["time_unit"]) == (pytest.approx(500 * a_day), unit)
    close(fitted(people, **SWITCH, visits=visits(time_unit="days")), fitted(**SWITCH, visits=visits()))


def test_days_beside_hours_are_noticed():
    _, messages = outcome_and_messages(lambda: data(PEOPLE.assign(end=PEOPLE.end * 24, AVALU="h"), visits=visits()))
    assert "lie in the first 5%" in messages[0]


@pytest.mark.parametrize(("word", "days"), [("w", 7), ("Mon", MONTH), ("Year(s)", 365.25), ("Y", 365.25)])
def test_short_spellings(word, days):
    close(fitted(DATED.assign(end=PEOPLE.end / days, AVALU=word), **WITH_DATES), with_switches())


def test_hours_among_days_are_refused():
    with pytest.raises(drcox.DataError, match=r"in several units \('DAYS', 'HOURS'\)"):
        data(PEOPLE.assign(AVALU=np.where(PEOPLE.arm, "DAYS", "HOURS")))


def test_an_unknown_unit_among_days_is_named():
    with pytest.warns(drcox.DataWarning, match="in 'CYCLES', which is no known unit of time, so all .* to be days"):
        data(PEOPLE.assign(AVALU=np.where(PEOPLE.arm, "DAYS", "CYCLES")))


def divided(by, digits=12, name="end"):
    return PEOPLE.assign(**{name: pd.to_timedelta((PEOPLE.end / by).round(digits), "D")})


def bare(people, name="end"):
    return people.assign(**{name: people[name] / pd.Timedelta(days=1)})


def divided_span(by, unit, digits=12, name="end", **stated):
    people = divided(by, digits, name)
    return Advice(
        f"'{name}' is a difference of times whose own unit is days.* looks like {unit}.* give its bare numbers",
        lambda: data(people, time=name, **stated).tau,
        lambda: data(bare(people, name), time=name, time_unit={name: unit}).tau,
        lambda: round(900 / by, digits),
    )


IN_HOURS = DATED.assign(end=PEOPLE.end * 24, AVALU="HOURS")
IN_MONATE = DATED.assign(end=PEOPLE.end / MONTH, AVALU="Monate")
DIVIDED_LABS = LABS.assign(day=pd.to_timedelta(LABS.day / 7, "D"))
CASES = {
    "dates beside hours, as hours": Advice(
        "follow-up is in hours, but censor_at column 'switch' holds dates.* give it as hours from the origin",
        lambda: fitted(IN_HOURS, **WITH_DATES),
        lambda: fitted(IN_HOURS.assign(switch=PEOPLE.switch * 24), **WITH_DATES),
        with_switches,
    ),
    "dates beside hours, in days": Advice(
        "or else count all times in days",
        lambda: fitted(IN_HOURS, **WITH_DATES),
        lambda: fitted(IN_HOURS.assign(end=IN_HOURS.end / 24, AVALU="DAYS"), **WITH_DATES),
        with_switches,
    ),
    "an unknown unit": Advice(
        "in 'Monate', which is no known unit of time.* say which in AVALU or in time_unit",
        lambda: fitted(IN_MONATE, **WITH_DATES),
        lambda: fitted(IN_MONATE, **WITH_DATES, time_unit="months"),
        with_switches,
    ),
    "a span over 30.44": divided_span(30.44, "months", time_unit="months"),
    "a span over 365.25": divided_span(365.25, "years"),
    "a span over 7": divided_span(7, "weeks"),
    "a rounded span": divided_span(30.44, "months", 1, time_unit="months"),
    "a span that is named for its unit": divided_span(30.44, "months", 0, "os_months"),
    "divided spans of visits": Advice(
        r"looks like weeks.* and Visits\(time_unit='weeks'\)",
        lambda: fitted(visits=visits(DIVIDED_LABS), time_unit="days"),
        lambda: fitted(visits=visits(bare(DIVIDED_LABS, "day"), time_unit="weeks"), time_unit="days"),
        lambda: fitted(visits=visits()),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_advice_works(case):
    follow(CASES[case])


@pytest.mark.parametrize("step", ["D", "h", "min", "s"])
def test_a_true_span_is_converted_quietly(step):
    spans = pd.to_timedelta(PEOPLE.end + np.random.default_rng(0).random(len(PEOPLE)), "D").dt.floor(step)
    tau, messages = outcome_and_messages(lambda: data(PEOPLE.assign(end=spans), time_unit="months").tau)
    assert (tau, messages) == (pytest.approx(spans.max() / pd.Timedelta(days=MONTH)), [])


@pytest.mark.parametrize("zero", [0, -0.0, pd.Timedelta(0)])
def test_times_that_are_all_0_are_refused(zero):
    with pytest.raises(drcox.DataError, match="'end' is 0 for every subject, so nobody is followed"):
        data(PEOPLE.assign(end=zero))
