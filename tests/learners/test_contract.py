"""What every learner must do."""

import importlib.util
import pickle

import drcox
import numpy as np
import pytest
from drcox.learners import SurvivalForest
from drcox.learners.stack import SHORTHANDS, as_learner
from helpers import close, data_of, design_frame
from lifelines import AalenAdditiveFitter, CoxPHFitter, KaplanMeierFitter
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

GIVEN = {name: name for name in SHORTHANDS} | {
    "brier forest": SurvivalForest(50, split="brier"),
    "lifelines Cox": CoxPHFitter(),
    "lifelines Aalen": AalenAdditiveFitter(),
    "pipeline": make_pipeline(StandardScaler(), LogisticRegression()),
    "boosting": HistGradientBoostingClassifier(max_iter=15, max_depth=2, learning_rate=0.3),
}
if importlib.util.find_spec("sksurv"):
    from sksurv.ensemble import RandomSurvivalForest
    from sksurv.linear_model import CoxPHSurvivalAnalysis

    GIVEN["sksurv forest"] = RandomSurvivalForest(8, min_samples_leaf=25)
    GIVEN["sksurv pipeline"] = make_pipeline(StandardScaler(), CoxPHSurvivalAnalysis())

PARAMETRIC = ("weibull", "lognormal", "loglogistic")
TIMES = np.array([0.0, 0.05, 0.3, 0.7, 1.0, 2.0, 50.0])


@pytest.fixture(params=GIVEN)
def name(request):
    return request.param


@pytest.fixture
def learner(name):
    return as_learner("learner", GIVEN[name])


def sample(n=200, columns=3):
    random = np.random.default_rng(0)
    X = np.column_stack([random.integers(2, size=n), random.normal(size=(n, columns - 1))])
    return random.exponential(np.exp(-X[:, 1])), random.uniform(size=n) < 0.7, X


def checked(model, X):
    curves = model.predict_survival(X, TIMES)
    assert curves.shape == (len(X), len(TIMES))
    assert curves.min() >= 0 and curves.max() <= 1 and np.diff(curves).max() <= 1e-12
    return curves


def test_curves_are_valid_seeded_and_picklable(learner):
    time, event, X = sample()
    copies = [array.copy() for array in (time, event, X)]
    model = learner.fit(time, event, X, seed=3)
    curves, order = checked(model, X), np.random.default_rng(1).permutation(len(X))
    again = pickle.loads(pickle.dumps(learner)).fit(time[order], event[order], X[order], seed=3)
    np.testing.assert_array_equal(checked(again, X), curves)
    np.testing.assert_array_equal(checked(pickle.loads(pickle.dumps(model)), X), curves)
    close(model.predict_survival(X[5:7], TIMES[[3, 1, 3]]), curves[5:7, [3, 1, 3]], 1e-12)
    for array, copy in zip((time, event, X), copies, strict=True):
        np.testing.assert_array_equal(array, copy)


def test_ties_and_time_zero(name, learner):
    random = np.random.default_rng(0)
    time, event, X = np.sort(random.geometric(0.3, 1500) - 1.0), random.uniform(size=1500) < 0.8, sample(1500)[2]
    times = np.array([0, 0.5, 1, 2, 4])
    found = learner.fit(time, event, X).predict_survival(X[:300], times).mean(axis=0)
    pooled = KaplanMeierFitter().fit(time, event)
    if name in PARAMETRIC:
        # A smooth curve cannot follow the steps; it passes between their two levels.
        assert np.all((found[2:] < pooled.predict(times[2:] - 1).to_numpy()) & (found[2:] > 0.05))
    else:
        # A Breslow-type baseline turns a hazard of 0.24 into exp(-0.24), which is up to 0.05 too high.
        assert found == pytest.approx(pooled.predict(times).to_numpy(), abs=0.06)
        assert found[0] == pytest.approx(found[1])


@pytest.mark.parametrize("case", ["no events", "one event", "constant columns", "wide", "no columns", "one row"])
def test_degenerate_samples(learner, case):
    time, event, X = sample(40, 12 if case == "wide" else 3)
    event = np.arange(40) < {"no events": 0, "one event": 1, "wide": 6}.get(case, 25)
    X = np.ones_like(X) if case == "constant columns" else X[:, :0] if case == "no columns" else X
    rows = slice(1 if case == "one row" else None)
    curves = checked(learner.fit(time[rows], event[rows], X[rows]), X)
    assert curves[:, 0].min() > 0.95
    if case in ("no events", "one event"):
        assert curves[:, 2].mean() > (0.8 if event.any() else 1 - 1e-15)


def test_weights_are_used(learner):
    time, event, X = sample()
    weights = np.where(time > np.median(time), 5.0, 1.0)
    weighted, plain = (checked(learner.fit(time, event, X, given), X)[:, 3].mean() for given in (weights, None))
    assert weighted > plain + 0.05


def test_inside_the_estimators(name):
    frame = design_frame()
    data, given = data_of(frame.assign(visit=frame.visit - 1), time="visit"), GIVEN[name]
    before = pickle.dumps(given)
    for estimator in (drcox.AIPCW(given, given, folds=2), drcox.IPCW(given)):
        result = estimator.fit(data)
        assert abs(result.coef.item() + 1) < 3 * result.se.item() < 1.2
    assert pickle.dumps(given) == before


def test_a_failure_precedes_a_tied_censoring(name):
    if name in PARAMETRIC:
        pytest.skip("a smooth curve has no step to get right")
    # At time 1, 600 fail and 100 of the 400 left are censored: G is 0.75, not 0.9.
    time, event = np.repeat([1, 1, 2, 3], [600, 100, 150, 150]), np.repeat([1, 0, 1, 0], [600, 100, 150, 150])
    data = drcox.SurvivalData(time=time, event=event, treatment=np.arange(1000) % 2)
    assert drcox.IPCW(GIVEN[name]).fit(data).diagnostics.censoring_survival["median"].iloc[-1] == pytest.approx(
        0.75, abs=0.035
    )
