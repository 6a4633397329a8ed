"""From fills to starts and stops."""

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import Strategy
from drcox.data.survival_data import rows_of
from helpers import close
from hypothesis import given, settings
from hypothesis import strategies as st
from registry import NEVER, PEOPLE, STRATEGIES, by_person, figures

ORIGIN = pd.Timestamp("2021-03-01")
THREE = pd.DataFrame({"id": list("ABC"), "end": 400, "died": 1, "origin": ORIGIN})
ON_AND_OFF = {"never": NEVER, "on": Strategy((0, np.inf))}


def fills_of(fills, **settings):
    """Of person A, as (time, supply)."""
    table = pd.DataFrame(fills, columns=["filled", "supply"]).assign(id="A")
    return drcox.Dispensings(table, **{"id": "id", "time": "filled", "supply": "supply"} | settings)


def cohort(fills, people=THREE, **roles):
    return drcox.Cohort(people, id="id", time="end", event="died", dispensings=fills, **roles)


def course(found):
    """When A leaves the strategy of never starting, and that of staying on treatment."""
    return found.emulate(ON_AND_OFF).to_frame().loc["A"].groupby("strategy", sort=False).time.max()[[*ON_AND_OFF]]


@pytest.mark.parametrize(
    ("fills", "settings", "stopped"),
    [
        ([(10, 30)], {}, 70),
        ([(10, 30)], {"gap": 0}, 40),
        ([(10, 30), (70, 30)], {}, 130),
        ([(10, 30), (71, 30)], {}, 70),
        ([(10, 30), (20, 30)], {"gap": 5}, 75),
        ([(10, 30), (20, 30)], {"gap": 5, "stockpile": False}, 55),
        ([(10, 90), (20, 7)], {"gap": 5, "stockpile": False}, 105),
        ([(10, 30), (10, 30)], {"gap": 5}, 75),
        ([(10, 30), (50, 30)], {"supply": 90}, 220),
        ([(10, 380)], {}, 400),
        ([(-400, 30), (10, 30), (450, 30)], {}, 70),
        ([(-100, 30), (10, 30)], {"washout": 90}, 70),
    ],
)
def test_by_hand(fills, settings, stopped):
    close(course(cohort(fills_of(fills, **settings))), [10, stopped])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    fills=st.lists(st.tuples(st.integers(1, 200), st.integers(1, 60)), min_size=1, max_size=8),
    gap=st.integers(0, 20),
    stockpile=st.booleans(),
)
def test_against_a_cupboard_that_is_counted_day_by_day(fills, gap, stockpile):
    day, in_hand, days_without = min(fills)[0], 0, 0
    while day < 400:
        for supply in (supply for time, supply in fills if time == day):
            in_hand, days_without = in_hand + supply if stockpile else max(in_hand, supply), 0
        if in_hand == 0 and days_without == gap:
            break
        day, in_hand, days_without = day + 1, max(in_hand - 1, 0), days_without + (in_hand == 0)
    close(course(cohort(fills_of(fills, gap=gap, stockpile=stockpile))), [min(fills)[0], day])


@pytest.mark.parametrize(("unit", "days"), [(None, 1), ("months", 30.4375)])
def test_beside_dates_the_supply_and_the_gap_are_days(unit, days):
    fills = fills_of([(ORIGIN + pd.Timedelta(days=day - 1), 30) for day in (10, 45)], gap=7)
    found = cohort(fills, THREE.assign(end=400 / days), origin="origin", time_unit=unit)
    close(course(found) * days, [10, 82])


def test_a_fill_on_the_day_of_the_origin_is_a_start_at_once():
    close(course(cohort(fills_of([(ORIGIN, 30)]), origin="origin")), [0, 61])


def test_fills_give_the_result_of_their_starts_and_stops():
    starters = PEOPLE.dropna(subset="started")
    supply = (starters.stopped - starters.started).fillna(99) - 0.5
    table = pd.DataFrame({"id": starters.id, "day": starters.started, "supply": supply})
    fills = drcox.Dispensings(table, id="id", time="day", supply="supply", gap=0.5)
    found = by_person(started=None, stopped=None, dispensings=fills)
    close(figures(found.emulate(STRATEGIES)), figures(by_person().emulate(STRATEGIES)))


@pytest.mark.parametrize("fill", [(-365, 30), (-1, 30), (-400, 401)])
def test_a_prevalent_user_is_left_out_and_counted(fill):
    table = pd.DataFrame([("A", 10, 30), ("B", *fill), ("B", 5, 30), ("X", 5, 30)], columns=["id", "day", "supply"])
    with pytest.warns(drcox.DataWarning) as said:
        found = cohort(drcox.Dispensings(table, id="id", time="day", supply="supply"))
    messages = " ".join(str(each.message) for each in said)
    assert "left out 1 prevalent user(s)" in messages and "left out 1 fill(s) of people who are not in" in messages
    flow = rows_of(found.emulate(ON_AND_OFF)).layout.emulation.flow
    assert flow == {"in the table": 3, "left out as prevalent users": 1, "copied into each strategy": 2}


def test_a_stockpile_that_lasts_until_the_origin_marks_one_too():
    fills = [(-100, 60), (-90, 60), (20, 30)]
    assert [len(cohort(fills_of(fills, washout=60, stockpile=each))) for each in (True, False)] == [2, 3]


REFUSALS = {
    "'supply' is blank in row 1.*supply=30": lambda: fills_of([(1, 30), (9, np.nan)]),
    "'supply' is 0 or negative in row 0.*reversals": lambda: fills_of([(1, 0)]),
    "'supply' is 0 or negative in row 1": lambda: fills_of([(1, 30), (1, -30)]),
    "'filled' is missing": lambda: fills_of([(np.nan, 30)]),
    "supply must be": lambda: fills_of([(1, 30)], supply=-30.0),
    "gap must be": lambda: fills_of([(1, 30)], gap=-1),
    "washout must be": lambda: fills_of([(1, 30)], washout="a year"),
    "holds dates.*origin": lambda: cohort(fills_of([(ORIGIN, 30)])),
    "exactly one of started": lambda: cohort(fills_of([(1, 30)]), started="end"),
    "the fills say when people stop": lambda: cohort(fills_of([(1, 30)]), stopped="end"),
    r"must be drcox.Dispensings\(": lambda: cohort(THREE),
    "everyone has a fill in the washout": lambda: cohort(fills_of([(-1, 30)]), THREE[:1]),
    "more than one row.*Dispensings": lambda: by_person(pd.concat([PEOPLE, PEOPLE])),
}


@pytest.mark.parametrize("says", REFUSALS)
def test_a_refusal_names_the_cause(says):
    with pytest.raises(drcox.DataError, match=says):
        REFUSALS[says]()
