"""Follow-up as clinics record it: censoring at a subject's own moments, memory, and who is represented."""

import json
from dataclasses import replace

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import AIPCW, IPCW, MPLE, SurvivalData, Visits
from drcox.learners import ByArm, Stack, SurvivalForest
from drcox.result import fit_of
from helpers import COX, Exponential, Recorder, close, identical, numbers, warned
from histories import ROLES, start_stop_rows, trial, with_start, with_visits
from sklearn.linear_model import LogisticRegression


class Clinic:
    """Lives in whole days, with a true log hazard ratio of -0.5, and visits that stray by a week."""

    def __init__(self, n, apart=90):
        self.random = random = np.random.default_rng(0)
        self.n, self.arm = n, random.integers(2, size=n)
        self.life = np.ceil(500 * random.exponential(size=n) * np.exp(0.5 * self.arm))
        self.progression = np.ceil(self.life * random.uniform(0.3, 1.2, n))
        gaps = random.integers(apart - 7, apart + 8, (n, 1000 // apart + 1))
        self.days = np.column_stack([np.zeros(n), gaps.cumsum(axis=1)])

    def lab(self, days):
        return 2.5 * np.exp(-np.abs(self.life[:, None] - days) / 200) + self.random.normal(0, 0.3, days.shape)

    def subjects(self, leaves=np.inf):
        time = np.minimum(np.minimum(self.life, leaves), 1000)
        return pd.DataFrame({"id": range(self.n), "arm": self.arm, "time": time, "event": self.life == time})

    def visits(self, days, **values):
        columns = {name: each.ravel() for name, each in values.items()}
        return pd.DataFrame({"id": np.arange(self.n).repeat(days.shape[1]), "day": days.ravel(), **columns})

    def data(self, leaves, visits, **roles):
        return SurvivalData(self.subjects(leaves), visits=Visits(visits, id="id", time="day"), **(ROLES | roles))

    def switching(self, share, delay=0):
        switches = (self.arm == 0) & (self.random.uniform(size=self.n) < share)
        frame = self.subjects().assign(at=self.progression, switch=np.where(switches, self.progression + delay, np.nan))
        return SurvivalData(frame, onset={"progressed": "at"}, censor_at={"switch": "switch"}, **ROLES)

    def error(self, estimator, data):
        """Against the same lives with no censoring, in standard errors."""
        result, complete = estimator.fit(data), MPLE().fit(SurvivalData(self.subjects(), **ROLES))
        return abs(result.coef.item() - complete.coef.item()) / result.se.item()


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
def test_those_who_did_not_switch_on_the_day_of_progression_stand_for_those_who_did(learner):
    clinic = Clinic(1000)
    result = IPCW(learner, stabilize=False).fit(clinic.switching(0.6))
    rows = result.weights().merge(clinic.subjects().assign(progression=clinic.progression)[["id", "progression"]])
    controls = rows.query("arm == 0")
    progressed = (clinic.arm == 0) & (clinic.progression < clinic.subjects().time)
    stayed = 1 - result.diagnostics.moments.censored.item() / progressed.sum()
    close(controls.query("stop <= progression").weight, 1)
    close(controls.query("start >= progression").groupby("id").weight.last().mean(), 1 / stayed, 0.03)
    close(rows.query("arm == 1").weight, 1)


def test_a_failure_on_the_day_of_a_moment_comes_before_its_factor():
    frame = pd.DataFrame({"id": range(12), "arm": [0] * 10 + [1] * 2, "at": [1, 2, 3, 4, 5, 6, 7, 8, 9, 9, 20, 20]})
    frame = frame.assign(time=[1, 2, 3, 4, 5, 6, 7, 11, 9, 10, 8, 12], event=[0] * 7 + [1] * 5)
    result = IPCW("km", stabilize=False, censoring_floor=0).fit(SurvivalData(frame, onset={"on": "at"}, **ROLES))
    # Seven of nine left at their onset. Subject 8 fails on the day of its own, and so has no moment.
    weights = result.weights().query("id in (7, 8, 9)")[["id", "stop", "weight"]]
    close(weights, [[7, 8, 1], [7, 11, 4.5], [8, 9, 1], [9, 9, 1], [9, 10, 4.5]])


def test_the_diagnostics_count_the_censorings_at_moments_and_name_their_model(tmp_path):
    clinic = Clinic(600)
    data = leaving_at_visits(clinic)
    result = COX.fit(data)
    lost = result.diagnostics.censorings.censored.sum()
    assert result.diagnostics.moments.to_numpy().tolist() == [["other", "a visit", lost, 1, True]]
    assert "Model of censoring (other, at a visit): a logistic model" in repr(result)
    assert result.diagnostics.censoring_coefficients.query("term == 'lab'").coef.item() > 0.5
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Censoring at a visit was modelled by a logistic model" in page and "stand for (1 is all)" in page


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
    assert "early-termination visits set aside" in " ".join(repr(found).split())
    close(found.diagnostics.represented.share, 1, 0.02)


def test_a_scan_that_is_held_for_progression_is_no_termination_visit():
    clinic = Clinic(600)
    leaves = np.where(clinic.random.uniform(size=600) < 0.9, clinic.progression, np.inf)
    days = np.column_stack([np.zeros(600), clinic.progression])
    result = IPCW().fit(clinic.data(leaves, clinic.visits(days, state=np.tile(["SD", "PD"], (600, 1)))))
    assert "termination_visits" not in result.to_dict()
    assert result.diagnostics.moments.query("own_model")["at"].item().startswith("the onset of state")


def test_the_columns_of_memory_worked_by_hand():
    subjects = pd.DataFrame({"id": list("abcd"), "arm": [0, 1, 0, 1], "time": [70, 35, 33, 80], "event": [1, 1, 0, 1]})
    records = {
        "a": [(0, 5), (10, 7), (20, np.nan), (30, 6), (60, 6)],
        "b": [(10, 3), (20, 4), (30, 4)],
        "c": [(0, 1), (10, 1), (20, 1), (30, 1)],
        "d": [(0, 2)],
    }
    visits = pd.DataFrame([(key, *row) for key, own in records.items() for row in own], columns=["id", "day", "lab"])
    data = SurvivalData(subjects, visits=Visits(visits, id="id", time="day"), missing="impute", **ROLES)
    task = fit_of(AIPCW("cox", "cox", folds=1, memory=True).fit(data)).splits[0].tasks["censoring (other)"]
    model = task.training
    table = pd.DataFrame(model.sample.columns.T, columns=model.sample.names)
    table = table.assign(id=np.array(list("abcd"))[model.sample.subjects], start=model.sample.start)
    shown = ["start", "lab change from baseline", "lab last change", "last visit blank", "visit overdue"]
    # The usual gap is 10 days, so a visit is overdue after 12.5.
    first = [
        [0, 0, 0, 0, 0],
        [10, 2, 2, 0, 0],
        [20, 2, 2, 1, 0],
        [30, 1, -1, 0, 0],
        [42.5, 1, -1, 0, 1],
        [60, 1, 0, 0, 0],
    ]
    close(table.query("id == 'a'").sort_values("start")[shown], first)
    # An imputed baseline is no value to change from.
    second = [[0, 0, 0, 0, 0], [10, 0, 0, 0, 0], [20, 1, 1, 0, 0], [30, 1, 0, 0, 0]]
    close(table.query("id == 'b'").sort_values("start")[shown], second)


def test_dropout_that_follows_a_change_needs_memory():
    clinic = Clinic(3000)
    days = np.tile([0, 30], (3000, 1))
    declines = clinic.random.uniform(size=3000) < np.where(clinic.life < 400, 0.8, 0.1)
    weight = clinic.random.normal(70, 15, (3000, 1)) - 8 * np.outer(declines, [0, 1])
    leaves = 30 + np.ceil(clinic.random.exponential(np.where(declines & (clinic.arm == 1), 300, 3000)))
    data = clinic.data(leaves, clinic.visits(days, weight=weight))
    assert clinic.error(AIPCW(), data) < 1 < 3 < clinic.error(AIPCW(memory=False), data)


@pytest.mark.parametrize(("leaves_a_row", "column"), [(True, "last visit blank"), (False, "visit overdue")])
def test_dropout_that_follows_a_missed_visit(leaves_a_row, column):
    clinic = Clinic(2500)
    days, random = clinic.days, clinic.random
    missed = (random.uniform(size=days.shape) < np.where(clinic.life[:, None] - days < 250, 0.6, 0.05)) & (days > 0)
    wait = 30 + random.exponential(np.where(missed, np.where(clinic.arm, 80, 600)[:, None], 3000))
    leaves = np.ceil(np.where(wait < 83, days + wait, np.inf).min(axis=1))
    visits = clinic.visits(days, lab=np.where(missed, np.nan, random.normal(size=days.shape)))
    data = clinic.data(leaves, visits if leaves_a_row else visits.dropna())
    assert clinic.error(AIPCW(), data) < 1.5 < 4 < clinic.error(MPLE(), data)
    result = IPCW("auto", folds=2).fit(data)
    assert column in json.loads(json.dumps(result.to_dict()))["memory_columns"]["censoring (other)"]
    assert column in " ".join(repr(result).partition("Memory for")[2].split())


def test_a_named_learner_gets_memory_only_on_request_and_the_default_only_what_matters():
    subjects, visits = trial(300)
    data, widths = with_visits(subjects, visits), []
    for memory in ("auto", False, True):
        recorder = Recorder()
        AIPCW(recorder, "cox", folds=1, memory=memory).fit(data)
        widths.append(recorder.calls[0].X.shape[1])
    assert widths == [4, 4, 7]
    noise = np.random.default_rng(0).normal(size=(10, len(visits)))
    noisy = with_visits(subjects, visits.assign(**{f"lab {j}": values for j, values in enumerate(noise)}))
    assert len(IPCW("auto").fit(noisy).to_dict().get("memory_columns", {}).get("censoring (other)", [])) <= 1
    with pytest.raises(drcox.DataError, match="memory must be True, False or 'auto'"):
        AIPCW(memory="yes")


@pytest.mark.parametrize("estimator", [IPCW(), COX, AIPCW()], ids=repr)
def test_a_warning_when_every_progressed_control_switches(estimator):
    clinic = Clinic(800)
    delay = clinic.random.integers(14, 43, 800)
    result = estimator.fit(clinic.switching(1, delay))
    assert warned(result, r"stand for only [45]\d% of arm 0")
    close(result.diagnostics.represented.share[1], 1)
    assert not warned(estimator.fit(clinic.switching(0.6)), "positivity")


def test_the_represented_share_is_the_mean_weight_of_the_uncensored():
    subjects, visits = trial(400)
    data = with_visits(subjects, visits, reason="why", administrative="cut-off", weights="weight")
    found = IPCW(censoring_floor=0.7).fit(data).diagnostics.represented
    rows = IPCW({"administrative": None}, censoring_floor=0.7, stabilize=False).fit(data).weights()
    rows = rows.groupby("id").last().assign(case_weight=subjects.set_index("id").weight)
    # The last week has failures in it, so every weight is that at the exit.
    stays = subjects.set_index("id").eval("event == 1 or why == 'cut-off' or time == 12")
    share = (rows.weight * stays).groupby(rows.arm).sum() / rows.case_weight.groupby(rows.arm).sum()
    close(found.share, share)
    residuals = (rows.weight * stays - rows.case_weight * share[rows.arm].to_numpy()) ** 2
    close(found.se, np.sqrt(residuals.groupby(rows.arm).sum()) / rows.case_weight.groupby(rows.arm).sum())
    assert found.until.tolist() == [12, 12] and MPLE().fit(data).diagnostics.represented.empty


def test_a_cut_off_that_ends_everyones_follow_up_is_no_lack_of_positivity():
    random = np.random.default_rng(0)
    life, cutoff = random.exponential(5000, 2000), random.uniform(700, 1100, 2000)
    data = SurvivalData(time=np.minimum(life, cutoff), event=life < cutoff, treatment=np.arange(2000) % 2)
    result = COX.fit(data)
    close(result.diagnostics.represented.share, 1, 0.02)
    close(result.diagnostics.represented.until, 1000, 0.02)
    assert not warned(result, "stand for")


def cohort(seed, n=1500, confounding=0.0):
    """Age is the time scale, each is followed for 3 to 6 years, and the log hazard ratio is -0.5."""
    random = np.random.default_rng(seed)
    entry, frailty = random.uniform(40, 75, n), random.exponential(size=n)
    z = random.normal(-np.log(frailty)).clip(-2, 3)
    arm = random.uniform(size=n) < 1 / (1 + np.exp(-confounding * z))
    death = np.log(np.exp(0.09 * entry) + 0.09 * frailty * np.exp(0.5 * arm) / 2e-4) / 0.09
    end = entry + random.uniform(3, 6, n)
    return SurvivalData(start=entry, time=np.minimum(death, end), event=death < end, treatment=arm, covariates=[z])


@pytest.mark.parametrize("grid", ["exact", 256])
def test_on_the_age_scale_nobody_is_carried_on_by_the_failure_model(grid):
    data = cohort(0)
    ordinary, result = MPLE().fit(data), AIPCW("km", "cox", grid=grid).fit(data)
    assert abs(result.coef.item() - ordinary.coef.item()) < 0.3 * ordinary.se.item()
    close(result.se / ordinary.se, 1, 0.03)
    close(result.diagnostics.represented.share, 1, 0.05)
    assert not warned(result, "positivity")
    close(numbers(IPCW("km-pooled", grid=grid).fit(data))[0], ordinary.coef.item(), 0.002)


@pytest.mark.parametrize(
    "estimator", [IPCW(propensity="logistic"), AIPCW("cox", "cox", propensity="logistic")], ids=repr
)
def test_a_propensity_removes_confounding_under_delayed_entry(estimator):
    data = cohort(1, 12_000, confounding=0.7)
    result = estimator.fit(data)
    assert abs(result.coef.item() + 0.5) < 2.5 * result.se.item() < MPLE().fit(data).coef.item() + 0.5
    assert "the arm is decided at entry" in repr(result)


def test_a_learner_without_start_can_model_censoring_since_entry():
    identical(IPCW(Recorder()).fit(cohort(0, 300)), IPCW(Recorder()).fit(cohort(0, 300)))
    close(numbers(IPCW(Recorder()).fit(cohort(0, 300))), numbers(IPCW().fit(cohort(0, 300))), 1e-7)


def test_administrative_censoring_is_by_arm_where_an_arm_opened_later():
    random, arm = np.random.default_rng(0), np.arange(6000) % 2
    clock = random.exponential(size=6000)
    life = np.where(arm == 0, 2 * clock, np.where(clock < 0.5, clock, 5 * clock - 2))
    cutoff = np.where(arm == 0, random.uniform(1, 4, 6000), random.uniform(0.3, 2.5, 6000))
    roles = {"reason": np.ones(6000), "administrative": 1, "treatment": arm}
    data = SurvivalData(time=np.minimum(life, cutoff), event=life <= cutoff, **roles)
    expected = MPLE().fit(data).survival(2).estimate
    for estimator in (AIPCW("cox", grid="exact", folds=1), IPCW(grid="exact")):
        result = estimator.fit(data)
        close(result.survival(2).estimate, expected, 1e-6)
        assert result.settings["censoring"] == {"administrative": "by-arm Kaplan-Meier"}
        assert result.weights().weight.max() < 1.001


@pytest.mark.parametrize("copies", ["frequency", "index"])
def test_every_subject_has_its_own_id_in_the_weights(copies):
    frame = trial(50)[0].assign(count=2)
    roles = {"time": "time", "event": "event", "treatment": "arm", "covariates": ["z"]}
    data = (
        SurvivalData(frame, frequency="count", **roles)
        if copies == "frequency"
        else SurvivalData(pd.concat([frame] * 2), **roles)
    )
    ids = IPCW().fit(data).weights().id
    assert ids.nunique() == 100 and {"7#1", "7#2"} <= set(ids)


def test_a_ratio_that_changes_over_time_has_other_summaries_beside_it(tmp_path):
    random, arm = np.random.default_rng(0), np.arange(3000) % 2
    clock, leaves = random.exponential(size=3000), random.exponential(2, 3000)

    def fitted(life, **settings):
        data = SurvivalData(time=np.minimum(life, leaves), event=life <= leaves, treatment=arm, tau=2)
        return AIPCW("cox", "cox", **settings).fit(data)

    delayed = np.where((arm == 1) & (clock > 0.5), 3 * clock - 1, clock)
    result = fitted(delayed)
    result.report(tmp_path / "report.html", tipping_point=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (" ".join(repr(result).split()), result._repr_html_(), page):
        assert f"(stabilize=False), treatment[1]: {fitted(delayed, stabilize=False).hazard_ratio.item():.3f}" in text
        assert f"up to 2, arm 1 less arm 0: {result.rmst_difference().estimate.item():.3f}" in text
    assert "weights each time by the share still followed" in page.partition("<h2>")[0]
    assert "not proportional" not in repr(fitted(clock))


def opened_late(n, arms):
    """The last arm is followed for at most 400 days, and the others for up to 1,100."""
    random, arm = np.random.default_rng(0), np.arange(n) % arms
    life = 600 * random.exponential(size=n) * np.exp(0.5 * (arm == arms - 1))
    cutoff = np.where(arm == arms - 1, random.uniform(100, 400, n), random.uniform(700, 1100, n))
    roles = {"treatment": arm, "reason": np.ones(n), "administrative": 1, "covariates": [random.normal(size=n)]}
    return SurvivalData(time=np.minimum(life, cutoff), event=life <= cutoff, **roles)


@pytest.mark.parametrize("arms", [2, 3])
@pytest.mark.parametrize("estimator", [IPCW(), COX], ids=repr)
def test_a_thinned_grid_follows_an_arm_to_its_own_cut_off(estimator, arms):
    data = opened_late(3000, arms)
    exact = estimator.fit(data)
    for grid in (48, 64, 128):
        thinned = replace(estimator, grid=grid).fit(data)
        assert (abs(thinned.coef - exact.coef) < 0.1 * exact.se).all() and thinned.weights().weight.max() < 5
        close(thinned.survival(300).estimate, exact.survival(300).estimate, 0.005)


@pytest.mark.parametrize(("arms", "stabilize"), [(3, True), (3, False), (2, False)])
def test_an_arm_leaves_the_equation_at_its_own_cut_off(arms, stabilize):
    result = AIPCW("km", stabilize=stabilize).fit(opened_late(3000, arms))
    assert abs(result.coef.iloc[-1] + 0.5) < 2.5 * result.se.iloc[-1]
    assert "not reached (the curves end at 399" in " ".join(repr(result).split())


def test_a_small_lack_gets_a_warning_where_failures_are_rare():
    random, arm = np.random.default_rng(0), np.arange(4000) % 2
    relapse = np.where(random.uniform(size=4000) < 0.05, random.uniform(0, 600, 4000), np.nan)
    life = np.fmin(relapse + random.exponential(300, 4000), random.exponential(50_000, 4000))
    frame = pd.DataFrame(
        {"id": range(4000), "arm": arm, "time": life.clip(max=1000), "event": life < 1000, "at": relapse}
    )
    frame["switch"] = frame["at"].where(arm == 0)
    result = IPCW().fit(SurvivalData(frame, onset={"relapsed": "at"}, censor_at={"switch": "switch"}, **ROLES))
    assert warned(result, r"stand for only 9[456]% of arm 0")


def test_a_share_well_over_one_shows_a_wrong_censoring_model():
    result = IPCW(Exponential(0.001, [0, 0, 0]), censoring_floor=0).fit(drcox.simulation.paper_trial(500, 1, 0))
    assert not warned(result, "stand for 1")
    result = IPCW(Exponential(2.5, [0, 0, 0]), censoring_floor=0).fit(drcox.simulation.paper_trial(500, 1, 0))
    assert warned(result, r"stand for 4\d\d% of arm \d .* the censoring model is wrong")


def test_termination_visits_among_other_unscheduled_ones_have_a_chance_of_their_own():
    clinic = Clinic(3000, apart=180)
    leaves, _, every = with_exit_visits(clinic)
    days = clinic.random.integers(1, 1000, (3000, 1))
    every = pd.concat([every, clinic.visits(days, lab=clinic.lab(days))]).drop_duplicates(["id", "day"])
    result = IPCW(ByArm("cox")).fit(clinic.data(leaves, every))
    assert result.diagnostics.moments.set_index("at").loc["an unscheduled visit", "own_model"]
    assert clinic.error(IPCW(ByArm("cox")), clinic.data(leaves, every)) < 1.5
