"""CDISC's study days have no day 0, so day 1 is baseline, as the origin's own date is."""

import numpy as np
import pandas as pd
import pytest
from advice import Advice, follow, outcome_and_messages
from drcox.cli.messages import in_flags
from exports import LABS, MONTH, PEOPLE, as_dates, data, visits
from helpers import close

TIDY = LABS[LABS.day != 1]
FIRST = TIDY[TIDY.day == 0]
SCREENING = FIRST.assign(day=-14, lab=FIRST.lab.to_numpy()[::-1])
STUDY_DAYS = pd.concat([SCREENING, TIDY.assign(day=TIDY.day.clip(lower=1))], ignore_index=True)


def labs_by_episode(people=PEOPLE, **roles):
    return data(people, **roles).to_frame().lab.to_numpy()


def right():
    return labs_by_episode(visits=visits(TIDY))


def named(name, labs=STUDY_DAYS, **options):
    return visits(labs.rename(columns={"day": name}), time=name, values="lab", **options)


def flagged(is_baseline, labs=STUDY_DAYS, flag="ABLFL"):
    return labs.assign(**{flag: np.where(is_baseline, "Y", "")})


def quietly(work):
    found, messages = outcome_and_messages(work)
    assert not [message for message in messages if "baseline" in message or found is None]
    return found


@pytest.mark.parametrize("name", ["ADY", "ady", "ASTDY", "LBDY", "VISITDY"])
@pytest.mark.parametrize("labs", [STUDY_DAYS, STUDY_DAYS[STUDY_DAYS.day > 0], flagged(STUDY_DAYS.day == 1)])
def test_day_1_is_baseline(name, labs):
    close(quietly(lambda: labs_by_episode(visits=named(name, labs))), right())


def test_study_days_beside_months():
    people = PEOPLE.assign(end=PEOPLE.end / MONTH)
    close(labs_by_episode(people, time_unit="months", visits=named("ADY", time_unit="days")), right())


def test_days_that_have_a_day_0_are_no_study_days():
    labs = STUDY_DAYS.replace({"day": {-14: 0}})
    close(quietly(lambda: labs_by_episode(visits=named("ADY", labs))), labs_by_episode(visits=visits(labs)))


def test_a_stray_day_0_changes_nothing():
    labs = STUDY_DAYS.assign(day=STUDY_DAYS.day.mask(STUDY_DAYS.index == 0, 0))
    close(labs_by_episode(visits=named("ADY", labs)), right())


def test_the_flag_says_whose_day_1_was_after_the_dose():
    baseline_day = np.where(STUDY_DAYS.id % 2, 1, -14)
    found = quietly(lambda: data(visits=named("ADY", flagged(STUDY_DAYS.day == baseline_day))))
    lab = found.to_frame().groupby(level=0).lab.first()
    close(lab, np.where(PEOPLE.id % 2, FIRST.lab, SCREENING.lab))


LATE = flagged(STUDY_DAYS.day == 1).replace({"day": {1: 2}}).query("day <= 2")
DATED = flagged(STUDY_DAYS.day == -14).assign(day=as_dates(STUDY_DAYS.day, STUDY_DAYS.id))
CASES = {
    "study days under another name": Advice(
        r"'t' skips 0 and is 1 for 300 subject\(s\).* give Visits\(baseline=1\)",
        lambda: labs_by_episode(visits=named("t")),
        lambda: labs_by_episode(visits=named("t", baseline=1)),
        right,
    ),
    "with no screening": Advice(
        r"give Visits\(baseline=1\)",
        lambda: labs_by_episode(visits=visits(STUDY_DAYS[STUDY_DAYS.day > 0])),
        lambda: labs_by_episode(visits=visits(STUDY_DAYS[STUDY_DAYS.day > 0], baseline=1)),
        right,
    ),
    "SDTM's flag on day 1": Advice(
        r"300 record\(s\) of the visits are baseline by LBBLFL, but lie after .* Visits\(baseline=1\)",
        lambda: labs_by_episode(visits=named("t", flagged(STUDY_DAYS.day == 1, flag="LBBLFL"))),
        lambda: labs_by_episode(visits=named("t", flagged(STUDY_DAYS.day == 1, flag="LBBLFL"), baseline=1)),
        right,
    ),
    "a flag on day 2": Advice(
        r"baseline by ABLFL, but lie after .* Visits\(baseline=2\)",
        lambda: labs_by_episode(visits=named("ADY", LATE)),
        lambda: labs_by_episode(visits=named("ADY", LATE, baseline=2)),
        lambda: labs_by_episode(visits=visits(FIRST)),
    ),
    "a flag ahead of the origin's date": Advice(
        "baseline by ABLFL, but a later one is used; .* leave out the other rows",
        lambda: labs_by_episode(origin="randomized", visits=named("ADT", DATED)),
        lambda: labs_by_episode(origin="randomized", visits=named("ADT", DATED[STUDY_DAYS.day != 1])),
        lambda: labs_by_episode(visits=visits(STUDY_DAYS[STUDY_DAYS.day != 1])),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_advice_works(case):
    follow(CASES[case])


def test_the_advice_is_a_flag_at_the_command_line():
    _, messages = outcome_and_messages(lambda: data(visits=named("t")))
    assert in_flags(messages[0]).endswith("give --visit-baseline 1")
