"""Reading what happens after baseline: every form gives one history, and bad input names its subject."""

import datetime

import drcox
import numpy as np
import pandas as pd
import polars
import pytest
from drcox import DataError, DataWarning, SurvivalData, Visits
from helpers import COX, close, identical, numbers
from histories import EVERYTHING, ROLES, start_stop_rows, trial, with_start, with_visits

pytestmark = pytest.mark.filterwarnings("ignore::drcox.FitWarning", "ignore::drcox.PositivityWarning")

SUBJECTS, VISITS = trial(apart=0.5)
ROWS = start_stop_rows(SUBJECTS, VISITS)
# Start–stop rows have no visits to recall.
LEARNED = drcox.AIPCW(folds=2, memory=False)

FEW = pd.DataFrame({"id": list("abcd"), "arm": [0, 1, 0, 1], "time": [5, 6, 7, 9], "event": [1, 1, 0, 0], "z": 0.0})
FEW_VISITS = pd.DataFrame({"id": list("abcd"), "week": 0, "marker": [1.0, 2.0, 3.0, 4.0]})


def few(*more_visits, **roles):
    more = pd.DataFrame(more_visits, columns=FEW_VISITS.columns).astype(FEW_VISITS.dtypes)
    return with_visits(FEW, pd.concat([FEW_VISITS, more]), **roles)


def episodes(data, subject, columns=("start", "time", "event", "marker")):
    return data.to_frame().loc[[subject], list(columns)].to_numpy().tolist()


def test_visits_are_carried_forward_in_any_order():
    data = few(("a", 4, 7), ("a", 2, 6), ("a", 3, 6), ("a", 1, np.nan), ("a", -3, 9), ("a", 8, 5))
    assert episodes(data, "a") == [[0, 2, 0, 1], [2, 4, 0, 6], [4, 5, 1, 7]]
    assert episodes(data, "b") == [[0, 6, 1, 2]]


def test_a_visit_comes_after_a_failure_and_before_a_censoring():
    data = few(("a", 5, 7), ("c", 7, 8), ("d", 9, 8))
    assert episodes(data, "a") == [[0, 5, 1, 1]]
    assert episodes(data, "c") == [[0, 7, 0, 3], [7, 7, 0, 8]]
    # Follow-up that reaches tau is not censored.
    assert episodes(data, "d") == [[0, 9, 0, 4]]


def test_an_onset_is_on_from_its_time_and_never_if_blank():
    data = SurvivalData(FEW.assign(at=[2, np.nan, 0, 20]), onset={"on": "at"}, **ROLES)
    assert data.to_frame()[["start", "on"]].to_numpy().tolist() == [[0, 0], [2, 1], [0, 0], [0, 1], [0, 0]]


def test_censor_at_takes_the_first_time_and_yields_to_a_failure():
    frame = FEW.assign(first=[5, np.nan, 7, 8], second=[np.nan, 7, 7, 3])
    data = SurvivalData(frame, censor_at={"one": "first", "two": "second"}, tau=8, **ROLES)
    assert data.to_frame()[["time", "event"]].to_numpy().tolist() == [[5, 1], [6, 1], [7, 0], [3, 0]]
    table = drcox.inference.checks.censoring_tables.censorings(
        data._rows, drcox.data.analysed.censoring_groups.censoring_groups(data._rows)
    )
    assert table.query("censored > 0")[["arm", "group"]].to_numpy().tolist() == [[0, "one"], [1, "two"]]


def as_dates(weeks, origin):
    return origin + pd.to_timedelta(2 * weeks - 1, "D")


def test_every_form_of_one_history_gives_one_result():
    roles = {"censor_at": {"switch": "switch"}, "onset": {"progressed": "progression"}}
    expected = LEARNED.fit(with_visits(SUBJECTS, VISITS, **roles))
    identical(LEARNED.fit(with_start(ROWS.sample(frac=1, random_state=0), **roles)), expected)

    long = VISITS.melt(["id", "week"]).sample(frac=1, random_state=0)
    long = pd.concat([long, long.assign(variable="unused", value=0)])
    tall = Visits(polars.from_pandas(long), id="id", time="week", parameter="variable", value="value", values="marker")
    identical(LEARNED.fit(with_visits(SUBJECTS[::-1], VISITS, visits=tall, **roles)), expected)

    off_and_on = pd.concat(
        [SUBJECTS.assign(week=0, progressed=0), SUBJECTS.assign(progressed=1).eval("week = progression")]
    )
    tables = [Visits(off_and_on, id="id", time="week", values=["progressed"]), tall]
    identical(LEARNED.fit(with_visits(SUBJECTS, VISITS, visits=tables, censor_at=roles["censor_at"])), expected)


@pytest.mark.parametrize(
    "written",
    [
        lambda dates: dates,
        lambda dates: (dates + pd.Timedelta(hours=23)).dt.tz_localize("Etc/GMT+9"),
        lambda dates: dates.dt.date,
        lambda dates: dates.dt.strftime("%Y-%m-%dT08:30"),
        lambda dates: dates.dt.strftime("%d%b%Y").str.upper(),
        lambda dates: dates.dt.strftime("%d/%m/%Y"),
        lambda dates: dates.dt.strftime("%m/%d/%Y"),
    ],
)
def test_dates_count_from_day_one_at_the_origin(written):
    origin = pd.Series(pd.Timestamp("2020-02-10") + pd.to_timedelta(np.arange(200) % 30, "D"), SUBJECTS.id.to_numpy())
    subjects, visits = (frame.assign(origin=origin[frame.id].to_numpy()) for frame in trial())
    dated = {name: written(as_dates(subjects[name], subjects.origin)) for name in ("time", "switch", "progression")}
    # The baseline visit is on the day of the origin.
    dated_visits = visits.assign(week=written(as_dates(visits.week.clip(lower=0.5), visits.origin))).drop(
        columns="origin"
    )
    found = with_visits(
        subjects.assign(**dated, origin=written(subjects.origin)), dated_visits, origin="origin", **EVERYTHING
    )
    in_days = subjects.assign(**{name: 2 * subjects[name] for name in dated})
    expected = with_visits(in_days, visits.assign(week=2 * visits.week).drop(columns="origin"), **EVERYTHING)
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())


def test_dated_rows_may_start_at_the_origin():
    rows = pd.DataFrame({"id": [1, 1, 2], "arm": [0, 0, 1], "event": [0, 1, 1], "marker": [0.2, 0.4, 0.3], "z": 0})
    rows = rows.assign(origin="2021-01-01", start=["2021-01-01", "2021-01-10", "2021-01-01"])
    data = with_start(rows.assign(time=["2021-01-10", "2021-01-20", "2021-01-01"]), origin="origin")
    assert data.to_frame()[["start", "time"]].to_numpy().tolist() == [[0, 10], [10, 20], [0, 1]]


def test_covariates_that_never_change_give_the_baseline_fit():
    flat = VISITS.assign(marker=VISITS.groupby("id").marker.transform("first"))
    baseline = SUBJECTS.merge(flat.query("week == 0")).drop(columns="id")
    expected = LEARNED.fit(
        SurvivalData(baseline, time="time", event="event", treatment="arm", covariates=["z", "marker"])
    )
    identical(LEARNED.fit(with_visits(SUBJECTS, flat)), expected)
    identical(LEARNED.fit(with_start(start_stop_rows(SUBJECTS, flat))), expected)


def test_models_of_baseline_covariates_give_the_baseline_fit_whatever_else_changes():
    estimator = drcox.AIPCW("cox", "cox", failure_covariates=["z"], censoring_covariates=["z"], folds=1)
    close(
        numbers(estimator.fit(with_start(ROWS))),
        numbers(estimator.fit(SurvivalData(SUBJECTS, covariates="z", **ROLES))),
    )


def test_splitting_a_row_changes_nothing():
    middle = (ROWS.start + ROWS.time) / 2
    halves = pd.concat([ROWS.assign(time=middle, event=0), ROWS.assign(start=middle)])
    identical(LEARNED.fit(with_start(halves, **EVERYTHING)), LEARNED.fit(with_start(ROWS, **EVERYTHING)))


def test_subjects_alike_but_for_their_histories_are_ordered_by_those():
    subjects, visits = SUBJECTS.assign(z=0.0), VISITS.assign(marker=VISITS.marker * (VISITS.week > 0))
    identical(
        COX.fit(with_visits(subjects[::-1], visits, **EVERYTHING)), COX.fit(with_visits(subjects, visits, **EVERYTHING))
    )


def test_frequency_repeats_whole_histories():
    counts = np.arange(200) % 3
    copies = SUBJECTS.loc[SUBJECTS.index.repeat(counts)].reset_index(drop=True)
    copies = copies.assign(source=copies.id, id=copies.index)
    copied_visits = VISITS.rename(columns={"id": "source"}).merge(copies[["source", "id"]]).drop(columns="source")
    found = with_visits(SUBJECTS.assign(count=counts), VISITS, frequency="count", **EVERYTHING)
    identical(COX.fit(found), COX.fit(with_visits(copies, copied_visits, **EVERYTHING)))


def test_labels_may_change_and_a_level_seen_only_after_the_end_adds_no_column():
    visits = pd.DataFrame({"id": [*"abcd", "a", "b"], "week": [0, 0, 0, 0, 2, 8], "state": [*"xxyx", "z", "late"]})
    data = with_visits(FEW, visits)
    assert episodes(data, "a", ["state[y]", "state[z]"]) == [[0, 0], [0, 1]]
    assert "state[x]" not in data.to_frame()


def test_folds_may_be_given_by_row_or_by_subject():
    by_row = drcox.AIPCW("cox", "cox", folds=ROWS.site).fit(with_start(ROWS))
    identical(by_row, drcox.AIPCW("cox", "cox", folds=SUBJECTS.site).fit(with_start(ROWS)))
    with pytest.raises(DataError, match="one subject in different folds"):
        drcox.AIPCW("cox", "cox", folds=ROWS.index % 2).fit(with_start(ROWS))


CHAIN = pd.DataFrame({"id": ["a", "b", "b", "c"], "start": [0, 0, 3, 0], "time": [2, 3, 8, 4], "event": [1, 0, 1, 0]})
CHAIN = CHAIN.assign(arm=[0, 1, 1, 0], z=0.0, marker=[1.0, 2.0, 3.0, 4.0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": [0, 0, 4, 0]}, "subject 'b': the interval from 4 to 8 leaves a gap .* stops at 3; add the missing"),
        ({"start": [0, 0, 2, 0]}, "subject 'b': the interval from 2 to 8 overlaps"),
        ({"time": [2, 3, 2, 4]}, "subject 'b': the interval from 3 to 2 stops before its start"),
        ({"start": [3, 1, 3, 5]}, "subject 'a': the interval from 3 to 2 stops .*likewise subject 'c'.*remove it"),
        ({"event": [1, 1, 1, 0]}, "event before the last row in subject 'b'"),
        ({"arm": [0, 1, 0, 0]}, "'arm' changes over time in subject 'b'.* censor_at"),
        ({"marker": [1, np.nan, 3, 4]}, "'marker' has 1 \\(subject 'b'\\).* leave those subjects out"),
        ({"start": [0, 0, np.nan, 0]}, "start column 'start' or time column 'time' has 1 \\(subject 'b'\\)"),
        ({"id": ["a", "b", None, "c"]}, "id column 'id' is missing in row 2"),
    ],
)
def test_faulty_rows_name_their_subject(change, message):
    with pytest.raises(DataError, match=message):
        with_start(CHAIN.assign(**change))


def test_rows_that_meet_but_for_rounding_have_no_gap():
    assert len(with_start(CHAIN.assign(start=[0, 0, 0.1 + 0.2, 0], time=[2, 0.3, 8, 4])).to_frame()) == 4


@pytest.mark.parametrize("missing", ["raise", "drop", "impute"])
def test_a_later_gap_in_a_covariate_is_carried_over(missing):
    rows = ROWS.assign(marker=ROWS.marker.mask((ROWS.id == "s001") & (ROWS.start > 0)))
    with pytest.warns(DataWarning, match="carried the last value forward over missing ones: 2 in 'marker'"):
        data = with_start(rows, missing=missing)
    identical(COX.fit(data), COX.fit(with_start(rows.assign(marker=rows.marker.ffill()))))


def test_a_gap_at_baseline_drops_the_subject():
    rows = ROWS.assign(marker=ROWS.marker.mask((ROWS.id == "s001") & (ROWS.start == 0)))
    with pytest.warns(DataWarning, match="dropped 1 of 200 subjects"):
        identical(COX.fit(with_start(rows, missing="drop")), COX.fit(with_start(ROWS.query("id != 's001'"))))


def test_a_missing_baseline_is_imputed_until_the_first_visit():
    visits = FEW_VISITS.assign(week=[2, 0, 0, 0])
    with pytest.raises(DataError, match=r"visit column 'marker' has 1 \(subject 'a'\)"):
        with_visits(FEW, visits)
    with pytest.warns(DataWarning, match="imputed"):
        data = with_visits(FEW, visits, missing="impute")
    assert episodes(data, "a", ["marker", "marker is missing"]) == [[3, 1], [1, 0]]


def test_two_values_for_one_visit():
    assert episodes(few(("a", 2, 6), ("a", 2, 6), ("a", -1, 0), ("a", -1, 1)), "a")[1] == [2, 5, 1, 6]
    with pytest.raises(DataError, match="subject 'a' has two values of 'marker' for one visit, at time 2: 6, 8"):
        few(("a", 2, 6), ("a", 2, 8))
    visits = pd.concat([FEW_VISITS, pd.DataFrame({"id": "a", "week": 2, "marker": [6, 8]})])
    for rule, value in {"mean": 7, "min": 6, "max": 8}.items():
        data = with_visits(FEW, visits, visits=Visits(visits, id="id", time="week", duplicates=rule))
        assert episodes(data, "a")[1][-1] == value


def test_visits_that_cannot_be_placed_are_counted():
    with pytest.warns(DataWarning, match=r"left out 2 row\(s\) of the visits .* not in the data \('x'\)"):
        few(("x", 1, 1), ("x", 2, 2))
    with pytest.warns(DataWarning, match=r"left out 1 row\(s\) of the visits that have no time \(subject 'a'\)"):
        with_visits(FEW, pd.concat([FEW_VISITS, FEW_VISITS[:1].assign(week=np.nan)]))


def test_ids_match_as_they_read():
    numbered = FEW.assign(id=[7, 8, 9, 10])
    assert with_visits(numbered, FEW_VISITS.assign(id=["7", "8", "9", " 10"])).to_frame().marker.tolist() == [
        1,
        2,
        3,
        4,
    ]
    with pytest.raises(DataError, match="subject '007' of the visits does not match subject 7; write the ids"):
        with_visits(numbered, FEW_VISITS.assign(id=["007", "8", "9", "10"]))
    with pytest.raises(DataError, match="no subject of the visits"):
        with_visits(numbered, FEW_VISITS)


DATED = FEW.assign(origin=datetime.date(2020, 1, 1))


@pytest.mark.parametrize(
    ("frame", "roles", "message"),
    [
        (FEW.assign(id=list("abcc")), {}, "subject.* 'c' have more than one row"),
        (DATED.assign(time="03/04/2020"), {"origin": "origin"}, "ambiguous date.* subjects 'a' .*'03/04/2020'"),
        (DATED.assign(time=["13/04/2020", "04/13/2020"] * 2), {"origin": "origin"}, "day first in some.* 'b'"),
        (DATED.assign(time=["2020-04-01", "2020-04"] * 2), {"origin": "origin"}, "no whole date in subjects 'b'"),
        (DATED.assign(time=["2020-04-01", "April 2020"] * 2), {"origin": "origin"}, "no whole date"),
        (DATED.assign(time="2019-12-31"), {"origin": "origin"}, "before the origin in subjects 'a'"),
        (DATED.assign(time="2020-04-01"), {}, "holds dates.* origin"),
        (FEW, {"origin": "z"}, "must hold dates"),
        (FEW.assign(at=-1), {"censor_at": {"switch": "at"}}, "negative in subjects 'a'"),
        (FEW, {"censor_at": {"other": "time"}}, "cannot use the name 'other'"),
        (FEW, {"onset": "time"}, "must map names to columns"),
        (FEW, {"covariates": "z", "onset": {"z": "time"}}, "already given"),
        (FEW, {"administrative": "x"}, "name that column in reason"),
        (FEW.assign(why="cut-off"), {"reason": "why", "administrative": "cutoff"}, "did you mean 'cut-off'"),
        (FEW, {"visits": FEW_VISITS}, "must be drcox.Visits"),
        (FEW, {"id": None, "visits": Visits(FEW_VISITS, id="id", time="week")}, "name its column in id"),
    ],
)
def test_bad_input_says_what_to_do(frame, roles, message):
    with pytest.raises(DataError, match=message):
        SurvivalData(frame, **(ROLES | roles))


def test_too_many_episodes_are_refused(monkeypatch):
    monkeypatch.setattr("drcox._limits.EPISODES", 250)
    with pytest.raises(DataError, match="episodes are over the limit of 250; use fewer visits"):
        with_visits(SUBJECTS, VISITS)


def test_the_cnsr_column_may_be_the_reason():
    cnsr = np.where(SUBJECTS.event, 0, np.where(SUBJECTS.why == "cut-off", 1, 2))
    found = with_visits(
        SUBJECTS.assign(cnsr=cnsr), VISITS, event=None, censored="cnsr", reason="cnsr", administrative=1
    )
    identical(COX.fit(found), COX.fit(with_visits(SUBJECTS, VISITS, reason="why", administrative="cut-off")))
