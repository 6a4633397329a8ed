"""Censoring on the day of a visit or an onset, and early-termination visits."""

import numpy as np
import pandas as pd
import pytest
from clinics import Clinic
from drcox import AIPCW, IPCW, MPLE, SurvivalData, Visits
from drcox.learners import ByArm, Stack, SurvivalForest
from helpers import COX, Exponential, close
from histories import ROLES, start_stop_rows, trial, with_start, with_visits
from sklearn.linear_model import LogisticRegression


def leaving_at_visits(clinic, **roles):
    lab = clinic.lab(clinic.days)
    chance = 1 / (1 + np.exp(np.where(clinic.arm, 2.8, 4)[:, None] - lab))
    leaves = np.where((clinic.random.uniform(size=lab.shape) < chance) & (clinic.days > 0), clinic.days, np.inf)
    return clinic.data(leaves.min(axis=1), clinic.visits(clinic.days, lab=lab), **roles)


@pytest.mark.parametrize("estimator", [IPCW(), IPCW(grid=16), COX], ids=repr)
def test_people_leave_at_visits_that_stray(estimator):
    clinic = Clinic(4000)
    data = leaving_at_visits(clinic)
    assert clinic.error(estimator, data) < 1 < 4 < clinic.error(MPLE(), data)


@pytest.mark.parametrize(
    "learner",
    [
        "cox",
        "km",
        "spline",
        "weibull",
        "auto",
        SurvivalForest(20),
        ByArm("cox"),
        Stack(["cox", "spline", "km"]),
        LogisticRegression(),
        Exponential(0, [0, 0]),
    ],
    ids=lambda learner: learner if isinstance(learner, str) else type(learner).__name__,
)
def test_those_who_did_not_switch_on_the_day_of_progression_represent_those_who_did(learner):
    clinic = Clinic(1000)
    result = IPCW(learner, stabilize=False).fit(clinic.switching(0.6))
    rows = result.weights().merge(clinic.subjects().assign(progression=clinic.progression)[["id", "progression"]])
    controls = rows.query("arm == 0")
    progressed = (clinic.arm == 0) & (clinic.progression < clinic.subjects().time)
    stayed = 1 - result.diagnostics.moments.censored.item() / progressed.sum()
    close(controls.query("stop <= progression").weight, 1)
    close(controls.query("start >= progression").groupby("id").weight.last().mean(), 1 / stayed, 0.03)
    close(rows.query("arm == 1").weight, 1)


def test_a_failure_on_the_day_of_a_visit_comes_before_its_factor():
    frame = pd.DataFrame({"id": range(12), "arm": [0] * 10 + [1] * 2, "at": [1, 2, 3, 4, 5, 6, 7, 8, 9, 9, 20, 20]})
    frame = frame.assign(time=[1, 2, 3, 4, 5, 6, 7, 11, 9, 10, 8, 12], event=[0] * 7 + [1] * 5)
    result = IPCW("km", stabilize=False, censoring_floor=0).fit(SurvivalData(frame, onset={"on": "at"}, **ROLES))
    # Seven of nine left at their onset. Subject 8 fails on the day of its own, and so has no moment.
    weights = result.weights().query("id in (7, 8, 9)")[["id", "stop", "weight"]]
    close(weights, [[7, 8, 1], [7, 11, 4.5], [8, 9, 1], [9, 9, 1], [9, 10, 4.5]])


def test_the_diagnostics_count_the_censorings_at_discrete_times_and_name_their_model(tmp_path):
    clinic = Clinic(600)
    data = leaving_at_visits(clinic)
    result = COX.fit(data)
    lost = result.diagnostics.censorings.censored.sum()
    assert result.diagnostics.moments.to_numpy().tolist() == [["other", "a visit", lost, 1, True]]
    assert "Censoring model, at a visit: a logistic model" in repr(result)
    assert result.diagnostics.censoring_coefficients.query("term == 'lab'").coef.item() > 0.5
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Censoring at a visit was modelled by a logistic model" in page and "the mean censoring weight" in page


def test_no_split_is_made_for_chance_meetings_start_stop_rows_or_a_model_of_the_baseline():
    subjects, visits = trial(400)
    table = COX.fit(with_visits(subjects, visits)).diagnostics.moments
    assert table.censored.item() > 20 and not table.own_model.item()
    assert COX.fit(with_start(start_stop_rows(subjects, visits))).diagnostics.moments.empty
    blind = AIPCW("cox", "cox", failure_covariates=[], censoring_covariates=[]).fit(leaving_at_visits(Clinic(400)))
    assert not blind.diagnostics.moments.own_model.any() and blind.shifted({1: 2}).coef.item() > blind.coef.item()


def test_a_visit_counts_though_it_changes_no_value():
    clinic = Clinic(1000)
    leaves = np.where(clinic.random.uniform(size=1000) < 0.4, clinic.days[:, 2], np.inf)
    result = IPCW().fit(clinic.data(leaves, clinic.visits(clinic.days, came=np.ones(clinic.days.shape))))
    assert result.diagnostics.moments.own_model.item()


def test_competing_incidences_are_corrected_for_leaving_at_visits():
    clinic = Clinic(4000)
    cause = 1 + np.arange(4000) % 2
    frame = leaving_at_visits(clinic).to_frame().groupby("id").last()
    lab = leaving_at_visits(Clinic(4000)).to_frame().reset_index()[["id", "start", "lab"]]
    subjects = frame.assign(event=frame.event * cause).reset_index()[["id", "arm", "time", "event"]]
    data = SurvivalData(subjects, visits=Visits(lab, id="id", time="start"), competing=2, **ROLES)
    complete = SurvivalData(clinic.subjects().eval("event = event * @cause"), competing=2, **ROLES)
    truth = MPLE().fit(complete).cumulative_incidence(700).estimate
    for estimator, is_right in [(COX, True), (IPCW(), True), (MPLE(), False)]:
        found = estimator.fit(data).cumulative_incidence(700)
        assert (abs(found.estimate - truth) < 2 * found.se).all() == is_right


def with_exit_visits(clinic):
    leaves = np.ceil(clinic.random.exponential(np.where(clinic.arm, 600, 3000)))
    routine = clinic.visits(clinic.days, lab=clinic.lab(clinic.days))
    at_exit = clinic.visits(leaves[:, None], lab=clinic.lab(leaves[:, None]))
    return leaves, routine, pd.concat([routine, at_exit]).drop_duplicates(["id", "day"])


@pytest.mark.parametrize("estimator", [IPCW(), COX], ids=repr)
def test_early_termination_visits_are_set_aside(estimator):
    clinic = Clinic(3000, apart=180)
    leaves, routine, every = with_exit_visits(clinic)
    expected, found = (estimator.fit(clinic.data(leaves, visits)) for visits in (routine, every))
    assert abs(found.coef.item() - expected.coef.item()) < 0.2 * expected.se.item()
    assert found.to_dict()["termination_visits"] > 0.8 * found.diagnostics.censorings.censored.sum()
    assert "early-termination visits not used" in " ".join(repr(found).split())
    close(found.diagnostics.represented.share, 1, 0.02)


def test_a_scan_that_is_held_for_progression_is_no_termination_visit():
    clinic = Clinic(600)
    leaves = np.where(clinic.random.uniform(size=600) < 0.9, clinic.progression, np.inf)
    days = np.column_stack([np.zeros(600), clinic.progression])
    result = IPCW().fit(clinic.data(leaves, clinic.visits(days, state=np.tile(["SD", "PD"], (600, 1)))))
    assert "termination_visits" not in result.to_dict()
    assert result.diagnostics.moments.query("own_model")["at"].item().startswith("the onset of state")


def test_termination_visits_among_other_unscheduled_ones_have_a_chance_of_their_own():
    clinic = Clinic(3000, apart=180)
    leaves, _, every = with_exit_visits(clinic)
    days = clinic.random.integers(1, 1000, (3000, 1))
    every = pd.concat([every, clinic.visits(days, lab=clinic.lab(days))]).drop_duplicates(["id", "day"])
    result = IPCW(ByArm("cox")).fit(clinic.data(leaves, every))
    assert result.diagnostics.moments.set_index("at").loc["an unscheduled visit", "own_model"]
    assert clinic.error(IPCW(ByArm("cox")), clinic.data(leaves, every)) < 1.5
