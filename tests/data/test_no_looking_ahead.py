"""No model input rests on the future or on a label."""

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import AIPCW, IPCW, MPLE, DataWarning, SurvivalData, Visits
from drcox.data.survival_data import rows_of
from drcox.result import fit_of
from helpers import COX, close, identical, numbers, warned
from histories import EVERYTHING, ROLES, leaving_at_visits, start_stop_rows, trial, with_start, with_visits
from hypothesis import assume, given, settings
from hypothesis import strategies as st

RECALLING = AIPCW("cox", "cox", folds=2, memory=True)


def records(seed, n=150):
    """With blanks, a label, and a variable that is first measured after baseline."""
    subjects, visits = trial(n, seed)
    subjects = leaving_at_visits(subjects, visits, seed).assign(sex=np.where(np.arange(n) % 3, "f", "m"))
    random, is_later = np.random.default_rng(seed), visits.week > 0
    visits["state"] = np.select([visits.marker > 0.8, visits.marker > 0.4], ["PD", "SD"], "PR")
    visits["dose"] = pd.Series(random.normal(size=len(visits))).where(is_later)
    visits.loc[is_later & (random.uniform(size=len(visits)) < 0.15), ["marker", "state", "dose"]] = np.nan
    return subjects, visits


def scrambled(visits, is_changed, seed):
    """Those records get other values, a blank, or no row."""
    random = np.random.default_rng([seed, 2])
    fate = np.where(is_changed, random.integers(1, 4, len(visits)), 0)
    visits = visits.assign(marker=visits.marker.mask(fate == 1, 9.0), state=visits.state.mask(fate == 1, "SD"))
    visits.loc[fate == 2, ["marker", "state", "dose"]] = np.nan
    return visits[fate != 3]


def inputs(data, subject, until):
    """By model: the subject's rows that start by then, without the arm."""
    rows, found = rows_of(data), {}
    for title, task in fit_of(RECALLING.fit(data)).splits[0].tasks.items():
        model = task.training
        episodes = model.episodes_by_row
        is_own = (rows.layout.index[rows.position[episodes.subject]] == subject) & (episodes.start <= until)
        table = pd.DataFrame(model.sample.columns.T, columns=model.sample.names).assign(start=episodes.start)
        # What stands in for a dose that is not yet measured is one constant, whatever its value.
        table["dose"] *= 1 - table["dose not yet measured"]
        found[title] = (
            table.iloc[:, 1:][is_own].sort_index(axis=1).sort_values("start", kind="stable").reset_index(drop=True)
        )
    return found


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), week=st.integers(0, 8), place=st.integers(0, 20))
def test_a_subjects_later_records_change_none_of_its_earlier_inputs(seed, week, place):
    subjects, visits = records(seed)
    subject = subjects.sort_values("time").id.iloc[-1 - place]
    changed = scrambled(visits, (visits.id == subject) & (visits.week > week), seed)
    later = subjects.assign(
        progression=subjects.progression + 2 * ((subjects.id == subject) & (subjects.progression > week))
    )
    first, second = (
        with_visits(*each, onset=EVERYTHING["onset"], missing="drop") for each in [(subjects, visits), (later, changed)]
    )
    assert first.dropped == second.dropped == 0
    # The usual gap, the steps after an onset and the commonest level are constants of the whole sample.
    assume(rows_of(first).layout.schedules[0].usual_gap == rows_of(second).layout.schedules[0].usual_gap)
    expected, found = inputs(first, subject, week), inputs(second, subject, week)
    assume(list(expected) == list(found))
    for title, table in expected.items():
        shown = [name for name in table if not (title == "censoring (other)" and name.startswith("time since"))]
        own, other = (
            each[shown].loc[lambda rows: rows.drop(columns="start").diff().ne(0).any(axis=1)]
            for each in (table, found[title])
        )
        close(own, other, 1e-12)


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), tau=st.sampled_from([6, 7.5]), as_rows=st.booleans())
def test_nothing_after_tau_changes_a_result(seed, tau, as_rows):
    subjects, visits = records(seed)
    is_after = subjects.time > tau
    later = subjects.assign(
        time=subjects.time + 3 * is_after,
        event=subjects.event.mask(is_after, 1 - subjects.event),
        why=subjects.why.mask(is_after, "toxicity"),
        progression=subjects.progression.mask(subjects.progression > tau),
        switch=subjects.switch.mask(subjects.switch > tau, tau + 0.5),
    )
    changed = scrambled(visits, visits.week > tau, seed)
    changed = pd.concat([changed, changed.query("week > @tau").assign(week=40, marker=changed.week, state="new")])

    def fitted(subjects, visits, blank_events=False):
        roles = {"tau": tau, "missing": "drop", "cluster": "family", **EVERYTHING}
        if not as_rows:
            return AIPCW(folds=2).fit(with_visits(subjects, visits, **roles))
        rows = start_stop_rows(subjects, visits)
        rows["event"] = rows.event.mask(blank_events & (rows.time > tau))
        return AIPCW(folds=2).fit(with_start(rows, covariates=["z", "marker", "state"], **roles))

    identical(fitted(later, changed, blank_events=True), fitted(subjects, visits))


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), names=st.permutations("abcdefgh"), named_reasons=st.booleans())
def test_labels_change_nothing(seed, names, named_reasons):
    subjects, visits = records(seed)
    scans = pd.concat([subjects.assign(week=0, scan="No"), subjects.assign(week=subjects.progression, scan="Yes")])

    def fitted(names):
        state, why = (
            dict(zip(["PD", "PR", "SD"], names, strict=False)),
            dict(zip(["cut-off", "moved", "toxicity"], names[3:], strict=False)),
        )
        pair, other_pair = names[:2], names[6:]
        frame = subjects.assign(
            arm=subjects.arm.map(dict(enumerate(pair))),
            site=subjects.site.map(dict(enumerate(other_pair))),
            sex=subjects.sex.map(dict(zip("fm", other_pair, strict=True))),
            why=subjects.why.map(why),
            z=subjects.z.round(),
        )
        table = visits.assign(state=visits.state.map(state)).rename(
            columns=dict(zip(["dose", "marker", "state"], names, strict=False))
        )
        found = scans.assign(scan=scans.scan.map(dict(zip(["No", "Yes"], other_pair, strict=True))))
        tables = [Visits(table, id="id", time="week"), Visits(found, id="id", time="week", values="scan")]
        roles = {"reason": "why", "administrative": why["cut-off"], "strata": "site", "reference": pair[0]}
        data = SurvivalData(frame, covariates=["sex", "z"], visits=tables, **roles, **ROLES)
        censoring = dict.fromkeys([why["moved"], why["toxicity"]], "auto") if named_reasons else "auto"
        return numbers(AIPCW(censoring=censoring, folds=2).fit(data))

    close(fitted(names), fitted("abcdefgh"), 1e-9)


@pytest.mark.parametrize("levels", [("No", "Yes"), ("SD", "PD"), (1, 0), (1, 2)])
def test_a_history_that_goes_one_way_is_an_onset_whatever_its_labels(levels):
    subjects = trial(400)[0]
    scans = pd.concat(
        [subjects.assign(week=0, state=levels[0]), subjects.assign(week=subjects.progression, state=levels[1])]
    )
    roles = {"censor_at": EVERYTHING["censor_at"], **ROLES}
    found = SurvivalData(subjects, visits=Visits(scans, id="id", time="week", values="state"), **roles)
    expected = SurvivalData(subjects, onset=EVERYTHING["onset"], **roles)
    for estimator in (IPCW(), AIPCW("cox", "cox", folds=1)):
        result = estimator.fit(found)
        assert any(term.startswith("time since state") for term in result.diagnostics.censoring_coefficients.term)
        close(numbers(result), numbers(estimator.fit(expected)), 1e-5)


def early_deaths(n=4000):
    random = np.random.default_rng(0)
    arm, day = np.arange(n) % 2, random.integers(1, 29, n)
    life = np.ceil(100 * random.exponential(size=n) * np.exp(0.5 * arm))
    frame = pd.DataFrame({"id": range(n), "arm": arm, "time": np.minimum(life, 200), "event": life <= 200})
    return frame, pd.DataFrame({"id": range(n), "day": day, "noise": random.normal(size=n)})[day < life]


@pytest.mark.parametrize("missing", ["raise", "drop", "impute"])
def test_a_window_for_the_baseline_does_not_reveal_who_dies_early(missing):
    frame, visits = early_deaths()
    with pytest.warns(DataWarning, match="end before baseline=28 does.*count from their own times"):
        data = SurvivalData(frame, visits=Visits(visits, id="id", time="day", baseline=28), missing=missing, **ROLES)
    assert data.dropped == 0 and (data.to_frame().query("start == 0")["noise not yet measured"] == 1).all()
    for propensity in ("randomized", "logistic"):
        result = AIPCW("cox", "cox", propensity=propensity).fit(data)
        close(result.coef, MPLE().fit(data).coef, 0.003)
        assert bool(warned(result, "lacks the values of 'noise'")) == (propensity == "logistic")


def test_a_window_that_everyone_has_a_value_in_is_the_baseline():
    frame, visits = early_deaths(300)
    with pytest.warns(DataWarning, match="may come from after others have failed"):
        data = SurvivalData(frame.loc[visits.id], visits=Visits(visits, id="id", time="day", baseline=28), **ROLES)
    close(data.to_frame().noise, visits.noise)


@pytest.mark.parametrize("values", [["PR", "SD"], [1.5, 2.5]])
def test_a_variable_first_recorded_after_baseline_starts_as_not_yet_measured(values):
    frame = early_deaths(400)[0]
    scans = pd.concat(
        frame[["id"]].assign(day=day, response=value) for day, value in zip((30, 60), values, strict=True)
    )
    data = SurvivalData(frame, visits=Visits(scans, id="id", time="day"), **ROLES)
    table = data.to_frame()
    close(table["response not yet measured"], table.start == 0)
    close(COX.fit(data).coef, MPLE().fit(SurvivalData(frame, **ROLES)).coef)


def test_a_variable_with_no_value_during_follow_up_is_left_out():
    frame = early_deaths(100)[0]
    visits = Visits(frame[["id"]].assign(day=300, lab=1.0), id="id", time="day")
    with pytest.warns(DataWarning, match="left out 'lab' of the visits"):
        identical(IPCW().fit(SurvivalData(frame, visits=visits, **ROLES)), IPCW().fit(SurvivalData(frame, **ROLES)))


def test_the_coefficients_keep_each_labels_first_level_as_the_reference():
    subjects, visits = records(0, 300)
    data = with_visits(subjects, visits.drop(columns="dose"), covariates=["sex", "z"])
    terms = drcox.IPCW().fit(data).diagnostics.censoring_coefficients.query("group == 'other'").term.tolist()
    assert terms[1:] == ["sex[m]", "z", "marker", "state[PR]", "state[SD]"]


def test_a_column_first_recorded_after_tau_makes_no_earlier_visit_blank():
    subjects, visits = records(0)
    wider = visits.assign(later=visits.week.where(visits.week > 6))
    identical(*(RECALLING.fit(with_visits(subjects, table, tau=6)) for table in (visits, wider)))
