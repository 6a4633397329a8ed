"""Learners on start–stop rows, and one model an arm."""

from dataclasses import replace

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import DataError
from drcox.learners import ByArm, Cox, DiscreteHazard, KaplanMeier, Lifelines, SplineHazard, Stack, SurvivalForest
from drcox.learners.sample import sample_of
from helpers import FIXTURES, Recorder, close, oracle, scenario
from histories import trial, with_visits
from lifelines import AalenAdditiveFitter, CoxPHFitter, CoxTimeVaryingFitter, WeibullAFTFitter
from sklearn.linear_model import LogisticRegression

ROWS = pd.read_csv(FIXTURES / "start_stop.csv")
X = ROWS[["arm", "z", "marker"]]
LEARNERS = [
    Cox(),
    SplineHazard(),
    SplineHazard(clock="time"),
    SurvivalForest(40),
    Stack(["cox", SurvivalForest(20)]),
    ByArm("cox"),
    DiscreteHazard(LogisticRegression(C=100), bins=8),
    Lifelines(CoxPHFitter()),
    Lifelines(WeibullAFTFitter()),
]


@pytest.mark.parametrize("weighted", [False, True])
def test_cox_equals_coxph(weighted):
    model = Cox().fit(ROWS.time, ROWS.event, X, ROWS.weight if weighted else None, start=ROWS.start)
    hazard = -np.log(model.predict_survival([[0, 0, 0]], [3, 9])[0])
    close([*model.coefficients, *hazard], oracle(f"start-stop cox {str(weighted).upper()}"), 1e-7)


def test_kaplan_meier_equals_survfit():
    rows = ROWS.query("marker > 0.4")
    model = KaplanMeier().fit(rows.time, rows.event, rows[["arm"]], start=rows.start)
    close(model.predict_survival([[0], [1]], [3, 9]).ravel(), oracle("start-stop km"))


@pytest.mark.parametrize("fitter", [CoxPHFitter(), CoxTimeVaryingFitter()], ids=["ph", "time-varying"])
def test_a_lifelines_cox_model_has_the_same_risk_scores(fitter):
    hazards = -np.log(Lifelines(fitter).fit(ROWS.time, ROWS.event, X, start=ROWS.start).predict_survival(X[:9], [5]))
    risk = np.exp(X[:9].to_numpy() @ Cox().fit(ROWS.time, ROWS.event, X, start=ROWS.start).coefficients)
    close(hazards[:, 0] / hazards[0], risk / risk[0], 1e-4)


def changing_state(n=1500):
    """The hazard is 0.2 until a state turns on, at a uniform time, and 1 from then on."""
    random = np.random.default_rng(0)
    change, first, second = random.uniform(0, 2, n), random.exponential(5, n), random.exponential(1, n)
    rows = pd.DataFrame({"arm": np.arange(n) % 2, "state": 0, "start": 0.0, "time": np.minimum(first, change)})
    later = rows.assign(state=1, start=change, time=np.minimum(change + second, 3), event=change + second < 3)
    return pd.concat([rows.assign(event=first < change), later[first > change]])


@pytest.mark.parametrize("learner", LEARNERS, ids=repr)
def test_a_learner_finds_the_hazard_of_each_state(learner):
    rows = changing_state()
    model = learner.fit(rows.time, rows.event, rows[["arm", "state"]], start=rows.start)
    curves = model.predict_survival([[0, 0], [1, 0], [0, 1], [1, 1]], [0.5, 1.5])
    hazards = np.log(curves[:, 0] / curves[:, 1]).reshape(2, 2).mean(axis=1)
    # Without the starts, the second would be under 0.4.
    np.testing.assert_allclose(hazards, [0.2, 1.0], rtol=0.2)


@pytest.mark.parametrize("learner", LEARNERS[:7], ids=repr)
def test_starts_of_zero_and_the_order_of_the_rows_change_nothing(learner):
    def curves(rows, **options):
        return learner.fit(rows.time, rows.event, rows[X.columns], **options).predict_survival(X[:20], [2, 7])

    np.testing.assert_array_equal(curves(ROWS, start=0 * ROWS.start), curves(ROWS))
    np.testing.assert_array_equal(curves(ROWS[::-1], start=ROWS.start[::-1]), curves(ROWS, start=ROWS.start))


def test_a_stack_prefers_the_model_that_has_the_interaction():
    rows = changing_state().assign(state=lambda f: f.state ^ f.arm)
    model = Stack(["cox", ByArm("cox")]).fit(rows.time, rows.event, rows[["arm", "state"]], start=rows.start)
    assert model.weights["ByArm(Cox())"] > 0.9


def test_by_arm_is_the_learner_within_each_arm():
    model = ByArm("cox").fit(ROWS.time, ROWS.event, X, start=ROWS.start)
    for arm, rows in ROWS.groupby("arm"):
        own = Cox().fit(rows.time, rows.event, rows[["z", "marker"]], start=rows.start)
        close(model.predict_survival([[arm, 0.3, 1]], [4, 8]), own.predict_survival([[0.3, 1]], [4, 8]))
    with pytest.raises(DataError, match="first column of X as the arm"):
        ByArm("cox").fit(ROWS.time, ROWS.event, X[["z"]])


@pytest.mark.parametrize("learner", ["km", "cox", "spline", "forest", "stack", "weibull"])
def test_by_arm_needs_no_other_column(learner):
    found = ByArm(learner).fit(ROWS.time, ROWS.event, X[["arm"]]).predict_survival([[0], [1]], [6])
    expected = KaplanMeier().fit(ROWS.time, ROWS.event, X[["arm"]]).predict_survival([[0], [1]], [6])
    close(found, expected, 0.03)


class Swallows:
    def fit(self, time, event, X, **options):
        return Cox().fit(time, event, X)


@pytest.mark.parametrize(
    "learner",
    [Recorder(), Swallows(), AalenAdditiveFitter(), SurvivalForest(5, split="brier"), Stack(["cox", Recorder()])],
)
@pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")
def test_a_learner_without_start_is_refused_only_where_start_is_needed(learner):
    data = with_visits(*trial())
    with pytest.raises(DataError, match=r"cannot be fitted to start–stop rows.* censoring_covariates"):
        drcox.IPCW(learner).fit(data)
    assert np.isfinite(drcox.AIPCW(learner, learner, censoring_covariates=["z"], folds=2).fit(data).coef).all()


@pytest.mark.parametrize("start", [[0, 2], [-1, 0], [0]])
def test_a_start_must_come_before_its_time(start):
    with pytest.raises(DataError, match="start must be at least 0 and before time"):
        Cox().fit([1, 2], [1, 1], [0, 1], start=start)


def test_a_classifier_is_spared_a_single_class():
    model = DiscreteHazard(LogisticRegression()).fit([1] + [2] * 20, [0] + [1] * 20, np.arange(21.0))
    close(model.predict_survival([3.0], [1, 2]), [[1, 0]])


def test_outliers_cannot_swamp_a_stacks_hazards():
    far = X.assign(marker=X.marker.mask(X.marker.rank(ascending=False, method="first") <= 3, 50))
    usual, wild = (Stack(["cox"]).fit(ROWS.time, ROWS.event, each, start=ROWS.start) for each in (X, far))
    close(wild.predict_survival([[0, 0, 50]], [3]), usual.predict_survival([[0, 0, X.marker.max()]], [3]))


def test_repeating_each_failure_in_landmark_rows_adds_no_term_to_the_spline():
    frame = scenario().assign(**{f"noise{j}": np.sin(np.arange(500.0) ** 2 + j) for j in range(4)})
    sample = sample_of(frame.time, frame.event, frame.drop(columns=["time", "event", "fold"]), None, 0)
    repeated = replace(sample.take(np.arange(500).repeat(6)), replication=6)
    once, six_times = (SplineHazard().fit_sample(each).terms for each in (sample, repeated))
    assert len(six_times) <= len(once) + 1 and not six_times.index.str.contains("noise").any()
