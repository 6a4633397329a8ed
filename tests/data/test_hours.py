"""Timestamps, counted by the clock in hours or minutes, and by the calendar in days."""

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import Strategy
from helpers import close
from registry import COX, figures

random, N = np.random.default_rng(0), 400
MINUTES = pd.DataFrame({"id": range(N), "z": random.normal(size=N), "end": np.ceil(random.exponential(7000, N))})
MINUTES["died"], MINUTES["started"] = MINUTES.end < 12_000, np.ceil(random.exponential(700, N))
MINUTES = MINUTES.assign(
    end=MINUTES.end.clip(upper=12_000), started=MINUTES.started.where(MINUTES.started < MINUTES.end)
)
LABS = pd.DataFrame({"id": np.repeat(range(N), 3), "drawn": [0, 200, 900] * N, "lactate": random.gamma(2, 1, 3 * N)})
ADMITTED = pd.Series(pd.Timestamp("2022-03-26") + pd.to_timedelta(random.integers(0, 2880, N), "min"))


def stamped(table, written=lambda times: times):
    admitted = ADMITTED[table.id].set_axis(table.index)
    names = [name for name in ("end", "started", "drawn") if name in table]
    times = {name: written(admitted + pd.to_timedelta(table[name], "min")) for name in names}
    return table.assign(**times, **{"admitted": written(admitted)} if "end" in table else {})


def trial(people, labs, hour, **roles):
    visits = None if labs is None else drcox.Visits(labs, id="id", time="drawn", duplicates="mean")
    roles |= {"id": "id", "time": "end", "event": "died", "started": "started", "covariates": ["z"], "visits": visits}
    strategies = {"later": Strategy((6 * hour, np.inf), "any"), "early": Strategy((0, 6 * hour))}
    return drcox.Cohort(people, **roles).emulate(strategies, tau=150 * hour)


WRITTEN = {
    "timestamps": lambda times: times,
    "text": lambda times: times.dt.strftime("%Y-%m-%d %H:%M"),
    "ISO text": lambda times: times.dt.strftime("%Y-%m-%dT%H:%M:%S"),
    "across a change of the clocks": lambda times: times.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin"),
}


@pytest.mark.parametrize("form", WRITTEN)
@pytest.mark.parametrize(("unit", "hour"), [("hours", 1), ("minutes", 60)])
def test_timestamps_give_the_result_of_the_time_that_passed(form, unit, hour):
    tables = (stamped(table, WRITTEN[form]) for table in (MINUTES, LABS))
    found = trial(*tables, hour, origin="admitted", time_unit=unit)
    close(figures(found, COX, 100 * hour), figures(trial(MINUTES, LABS, 60), COX, 6000), 1e-7)


@pytest.mark.parametrize(
    "says",
    [
        "on the other side of the window of strategy 'later'",
        r"visit\(s\) come after a start by the clock",
        "has clock times, but counts whole days",
    ],
)
def test_in_days_a_warning_says_where_the_clock_times_matter(says):
    with pytest.warns(drcox.DataWarning, match=f"{says}.*time_unit='hours'"):
        trial(stamped(MINUTES), stamped(LABS), 1 / 3, origin="admitted")


def test_a_switch_earlier_on_the_day_of_a_death_gets_a_warning():
    people = stamped(MINUTES.assign(end=100 * MINUTES.end, started=100 * MINUTES.end - 1))
    roles = {"time": "end", "event": "died", "treatment": people.id % 2, "origin": "admitted"}
    with pytest.warns(drcox.DataWarning, match="comes earlier on the day of the event"):
        drcox.SurvivalData(people, censor_at={"switch": people.started.where(people.id < 20)}, **roles)
    assert "clock" not in repr(drcox.SurvivalData(people, **roles))


@pytest.mark.parametrize(("cutoff", "hours"), [("2020-04-01 00:00", 36), ("2020-04-01 06:00", 42), ("2020-04-01", 60)])
def test_a_cutoff_counts_to_its_clock_time_or_else_to_the_end_of_its_day(cutoff, hours):
    people = pd.DataFrame({"origin": "2020-03-30 12:00", "end": [9, 20, 99, 99], "died": 1, "arm": [0, 1] * 2})
    roles = {"time": "end", "event": "died", "treatment": "arm", "origin": "origin", "time_unit": "hours"}
    found = drcox.SurvivalData(people, cutoff=cutoff, **roles)
    assert found.to_frame().time.max() == hours and ("end when its day does" in repr(found)) == (hours == 60)


@pytest.mark.parametrize(
    ("changed", "says"),
    [
        (lambda times: times.dt.date, "holds dates with no clock times"),
        (lambda times: WRITTEN["text"](times).mask(times.index == 3, "2022-03-28"), "no clock time in subject 3"),
        (lambda times: times.dt.tz_localize("UTC"), "only one of .* has a time zone"),
    ],
)
def test_times_that_the_clock_cannot_count_are_refused(changed, says):
    people = stamped(MINUTES)
    with pytest.raises(drcox.DataError, match=says):
        trial(people.assign(started=changed(people.started)), None, 1, origin="admitted", time_unit="hours")
