"""What each learner in particular gets right."""

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox._core import TimeBins
from drcox.learners import Cox, KaplanMeier, Lifelines, SplineHazard, Stack, SurvivalForest
from helpers import Exponential, close, data_of, design_frame
from lifelines import CoxPHFitter, KaplanMeierFitter
from sklearn.svm import LinearSVC

TIMES = np.linspace(0.1, 1.5, 15)


def simulate(n, log_hazard, seed=0):
    random = np.random.default_rng(seed)
    X = pd.DataFrame({"arm": random.integers(2, size=n), "a": random.normal(size=n), "b": random.normal(size=n)})
    rate = np.exp(log_hazard(X)).to_numpy()
    failure, censoring = random.exponential(1 / rate), random.exponential(3, n)
    return np.minimum(failure, censoring), failure <= censoring, X, np.exp(-np.outer(rate, TIMES))


def error(model, X, truth):
    return np.mean((model.predict_survival(X, TIMES) - truth) ** 2)


@pytest.mark.parametrize("time", ["time", "visit"])
def test_cox_against_lifelines(time):
    frame, names = design_frame(), ["arm", "z1", "z2"]
    expected = CoxPHFitter().fit(
        frame[[time, "event", *names]], time, "event", fit_options={"precision": 1e-12, "r_precision": 1e-14}
    )
    model = Cox().fit(frame[time], frame.event, frame[names])
    close(model.coefficients, expected.params_, 1e-6)
    if time == "time":
        curves = expected.predict_survival_function(frame[names])
        close(model.predict_survival(frame[names], curves.index), curves.T, 1e-6)


def test_the_lifelines_adapter_keeps_steps():
    frame, names = design_frame(), ["arm", "z1", "z2"]
    curves = [
        learner.fit(frame.time, frame.event, frame[names]).predict_survival(frame[names], TIMES)
        for learner in (Cox(), Lifelines(CoxPHFitter()))
    ]
    close(*curves, 1e-4)


def test_kaplan_meier_against_lifelines():
    frame = design_frame()
    model = KaplanMeier().fit(frame.visit, frame.event, frame[["three", "z1"]], frame["count"])
    for arm, rows in frame.groupby("three"):
        expected = KaplanMeierFitter().fit(rows.visit, rows.event, weights=rows["count"]).predict(np.arange(21))
        close(model.predict_survival([[arm, 0]], np.arange(21))[0], expected)


def test_the_spline_finds_a_kink_and_an_interaction():
    time, event, X, truth = simulate(4000, lambda X: 1.2 * (X.a - 0.5).abs() + (2 * X.arm - 1) * 0.5 * X.b - 1)
    model = SplineHazard().fit(time, event, X)
    knots = model.terms.filter(regex=r"^\(a - 0\.[3-6]\d*\)\+$")
    assert knots.sum() == pytest.approx(2.4, abs=0.3)
    assert model.terms.filter(regex=r"^\(arm.*\) × \(b[^+]*(\+ [\d.e-]+)?\)$").item() == pytest.approx(1, abs=0.15)
    assert error(model, X, truth) < error(Cox().fit(time, event, X), X, truth) / 10


def test_the_spline_finds_an_effect_that_changes_with_time():
    random = np.random.default_rng(0)
    arm = random.integers(2, size=3000)
    model = SplineHazard().fit(random.weibull(np.where(arm, 2.0, 1.0)), np.ones(3000), arm)
    assert any("×" in term and "- t)+" in term for term in model.terms.index)
    close(model.predict_survival([[0], [1]], TIMES), np.exp(-(TIMES ** np.array([[1], [2]]))), 0.03)


def test_the_spline_keeps_a_constant_hazard_on_noise():
    time, event, X, _ = simulate(1000, lambda X: 0 * X.a)
    close(SplineHazard(penalty=15).fit(time, event, X).terms, [np.log(event.sum() / time.sum())], 1e-4)


@pytest.mark.parametrize("learner", [SplineHazard(patience=4), SurvivalForest(30)], ids=repr)
def test_large_samples_are_binned_without_losing_accuracy(learner):
    time, event, X, truth = simulate(40_000, lambda X: X.a.abs() - 1)
    assert error(learner.fit(time, event, X), X[:500], truth[:500]) < 1e-3


@pytest.mark.parametrize("split", ["logrank", "brier"])
def test_the_forest_beats_cox_on_a_step(split):
    time, event, X, truth = simulate(2000, lambda X: 2.0 * (X.a.abs() > 0.7) - 1)
    model = SurvivalForest(split=split).fit(time, event, X)
    cox = error(Cox().fit(time, event, X), X, truth)
    assert error(model, X, truth) < cox / 5 and np.mean((model.out_of_bag_survival(TIMES) - truth) ** 2) < cox / 5


def test_out_of_bag_curves_do_not_know_their_own_row():
    time, event, X, _ = simulate(1000, lambda X: 0 * X.a)
    model = SurvivalForest(min_leaf=3).fit(time, event, X)
    assert np.corrcoef(model.predict_survival(X, [0.7])[:, 0], time > 0.7)[0, 1] > 0.4
    assert abs(np.corrcoef(model.out_of_bag_survival([0.7])[:, 0], time > 0.7)[0, 1]) < 0.1


def test_the_default_leaf_grows_with_the_rows():
    leaves = [SurvivalForest(1).fit(*simulate(n, lambda X: X.a)[:3]).min_leaf for n in (100, 1000, 10_000)]
    assert leaves == [5, 15, 48]


def test_the_stack_prefers_the_true_model_and_mixes_convexly():
    time, event, X, _ = simulate(2000, lambda X: X.a)
    members = [Exponential(1, [0, 1, 0]), Exponential(3, [0, 0, 1]), KaplanMeier()]
    model = Stack(members).fit(time, event, X)
    assert model.weights.iloc[0] > 0.9 and model.weights.min() >= 0 and model.weights.sum() == pytest.approx(1)
    curves = [member.fit(time, event, X).predict_survival(X.to_numpy(float), TIMES) for member in members]
    close(model.predict_survival(X, TIMES), np.tensordot(model.weights, curves, 1))


def test_a_heavily_shared_time_gets_a_bin_of_its_own():
    bins = TimeBins(np.sort(np.concatenate([np.arange(100.0), np.full(100, 50.5)])), 10)
    assert {50.0, 50.5} <= set(bins.ends)
    close(bins.locate(np.array([50.4, 50.5, 200]))[1], [0, 0, 0])


def test_a_classifier_without_probabilities_is_refused():
    with pytest.raises(drcox.DataError, match="predict_proba"):
        drcox.AIPCW(LinearSVC())


def test_diagnostics_give_losses_and_stack_weights():
    diagnostics = drcox.AIPCW("stack", "km-pooled").fit(data_of(design_frame())).diagnostics
    failure, censoring = diagnostics.losses.itertuples()
    assert failure.loss < failure.kaplan_meier_loss - 0.05
    assert censoring.loss == pytest.approx(censoring.kaplan_meier_loss)
    assert len(diagnostics.stack_weights) == 3 and diagnostics.stack_weights.weight.sum() == pytest.approx(1)


def test_values_that_would_overflow_are_refused():
    with pytest.raises(drcox.DataError, match="under 1e100"):
        Cox().fit([1, 2], [1, 1], [1.7e308, -1.7e308])


def test_a_forest_on_many_times_still_has_kaplan_meier_in_one_leaf():
    time, event, X, _ = simulate(3000, lambda X: 0 * X.a)
    found = SurvivalForest(200, min_leaf=5000).fit(time, event, X).predict_survival(X[:1], TIMES)[0]
    assert np.abs(found - KaplanMeierFitter().fit(time, event).predict(TIMES).to_numpy()).max() < 0.003
