"""Every estimator that scikit-learn, lifelines and scikit-survival list, through the adapters."""

import contextlib
import importlib
import importlib.util
import inspect
import io
import threading
import tracemalloc
import warnings

import drcox
import joblib
import lifelines
import numpy as np
import pytest
import sklearn
from drcox.learners import DiscreteHazard, Lifelines, SplineHazard
from drcox.learners.adapting.lifelines_warnings import captured_warnings
from drcox.learners.stack import as_learner
from drcox.result import fit_of
from drcox.simulation import paper_trial
from helpers import Recorder, close, data_of, design_frame, identical, warned
from lifelines.fitters import ParametricRegressionFitter, RegressionFitter
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import RandomForestClassifier, StackingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, RandomizedSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import all_estimators

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore::FutureWarning", "error:Scoring failed"
)
HAS_SKSURV = importlib.util.find_spec("sksurv") is not None
needs_sksurv = pytest.mark.skipif(not HAS_SKSURV, reason="scikit-survival is not installed")

# Arguments that a class requires, and those that keep it quick or suit it to indicator columns.
ARGUMENTS = {
    "estimator": LogisticRegression(),
    "estimators": [("weak", LogisticRegression(C=0.1)), ("strong", LogisticRegression())],
    "voting": "soft",
    "n_estimators": 10,
    "reg_param": 0.1,
    "radius": 6.0,
    "n_baseline_knots": 3,
    "breakpoints": [100, 300],
}


def instance(kind):
    parameters = inspect.signature(kind).parameters
    return kind(**{name: value for name, value in ARGUMENTS.items() if name in parameters})


def forest():
    return RandomForestClassifier(5, min_samples_leaf=30)


def pipeline():
    return make_pipeline(StandardScaler(), LogisticRegression())


CLASSIFIERS = {name: instance(kind) for name, kind in all_estimators(type_filter="classifier")}
COMPOSITES = {
    "calibrated forest": CalibratedClassifierCV(forest()),
    "calibrated pipeline": CalibratedClassifierCV(pipeline()),
    "search over a forest": GridSearchCV(forest(), {"max_depth": [2, 3]}, cv=2),
    "search over a pipeline": RandomizedSearchCV(pipeline(), {"logisticregression__C": [1, 2]}, n_iter=2, cv=2),
    "search in a pipeline": make_pipeline(StandardScaler(), GridSearchCV(LogisticRegression(), {"C": [1]}, cv=2)),
    "stack in a pipeline": make_pipeline(StandardScaler(), StackingClassifier([("a", pipeline())], cv=2)),
}


def simulate(n, scale=1.0):
    random = np.random.default_rng(0)
    X = np.column_stack([random.integers(2, size=n), random.normal(size=n)])
    rate = np.exp(X @ [0.5, 0.5]) / scale
    failure, censoring = random.exponential(1 / rate), random.uniform(0, 3 * scale, n)
    times = scale * np.array([0.2, 0.7, 1.3])
    return np.minimum(failure, censoring), failure <= censoring, X, times, np.exp(-np.outer(rate, times))


def late_counts_more(time):
    return np.where(time > np.median(time), 5.0, 1.0)


@pytest.mark.parametrize("name", [*CLASSIFIERS, *COMPOSITES])
def test_every_classifier_works_or_says_how_to_use_it(name):
    classifier = (CLASSIFIERS | COMPOSITES)[name]
    if name in ("ClassifierChain", "MultiOutputClassifier"):
        with pytest.raises(drcox.DataError, match="give the classifier inside it"):
            drcox.IPCW(classifier)
        return
    if not hasattr(classifier, "predict_proba") and "stack" not in name.lower():
        with pytest.raises(drcox.DataError, match="choose a classifier that gives probabilities") as refusal:
            drcox.IPCW(classifier)
        # This one gives no score of any kind, so there is nothing to calibrate.
        has_score = name != "OutputCodeClassifier"
        assert ("CalibratedClassifierCV" in str(refusal.value)) == has_score
        if not has_score:
            return
        classifier = CalibratedClassifierCV(classifier.set_params(nu=0.1) if name == "NuSVC" else classifier, cv=2)
    assert isinstance(as_learner("censoring", classifier), DiscreteHazard)

    time, event, X, times, _ = simulate(120)

    def curves(weights, routing):
        with sklearn.config_context(enable_metadata_routing=routing):
            return DiscreteHazard(classifier, bins=3).fit(time, event, X, weights).predict_survival(X, times)

    plain, weighted = curves(None, False), curves(late_counts_more(time), False)
    close(curves(late_counts_more(time), True), weighted, 1e-12)
    assert np.abs(weighted - plain).max() > 0.01 and np.diff(plain).max() <= 0


@pytest.mark.parametrize("name", [*COMPOSITES, "OneVsRestClassifier", "LogisticRegressionCV"])
def test_weights_reach_the_model_inside(name):
    time, event, X, times, _ = simulate(1000)
    classifier, weights = (CLASSIFIERS | COMPOSITES)[name], late_counts_more(time)
    found = DiscreteHazard(classifier, bins=6).fit(time, event, X, weights).predict_survival(X, times)
    expected = drcox.learners.KaplanMeier(False).fit(time, event, X, weights).predict_survival(X[:1], times)[0]
    close(np.average(found, axis=0, weights=weights), expected, 0.03)


@pytest.mark.parametrize("name", [*COMPOSITES, "StackingClassifier", "MultinomialNB", "LinearDiscriminantAnalysis"])
def test_classifiers_serve_as_propensity_models(name):
    estimator = drcox.IPCW("km", propensity=(CLASSIFIERS | COMPOSITES)[name])
    with sklearn.config_context(enable_metadata_routing=True):
        result = estimator.fit(data_of(design_frame(), weights="weight"))
    assert result.coef.item() == pytest.approx(-1.3, abs=0.3)


def test_drawing_subjects_in_place_of_weights_is_reported():
    data = data_of(design_frame(), weights="weight")
    assert warned(drcox.IPCW(COMPOSITES["calibrated pipeline"]).fit(data), "drawn in proportion")
    assert not warned(drcox.IPCW(COMPOSITES["search over a pipeline"]).fit(data), "drawn in proportion")


def test_inner_folds_are_not_stretches_of_time():
    data = paper_trial(2000, 1, 0)
    calibrated, plain = (drcox.IPCW(m).fit(data) for m in (CalibratedClassifierCV(pipeline()), pipeline()))
    assert calibrated.coef.item() == pytest.approx(plain.coef.item(), abs=0.03)


class OrderSpy(ClassifierMixin, BaseEstimator):
    subjects = None

    def fit(self, X, y):
        self.classes_, OrderSpy.subjects = np.unique(y), X[np.diff(X[:, 0], prepend=np.inf) != 0, 0]
        return self

    def predict_proba(self, X):
        return np.full((len(X), 2), 0.5)


def test_the_order_of_subjects_is_random_and_seeded():
    time, orders = np.arange(1.0, 301), []
    for seed in (0, 0, 1):
        DiscreteHazard(OrderSpy()).fit(time, np.ones(300), time, seed=seed)
        orders.append(list(OrderSpy.subjects))
    assert orders[0] == orders[1] != orders[2] and len(orders[0]) == 300
    assert abs(np.corrcoef(orders[0], time)[0, 1]) < 0.2


def test_a_users_own_learner_still_gets_rows_sorted_by_time():
    learner = Recorder()
    drcox.AIPCW(learner, learner).fit(data_of(design_frame()))
    assert len(learner.calls) == 10 and all(np.all(np.diff(call.time) >= 0) for call in learner.calls)


def test_a_shuffling_splitter_is_seeded():
    estimator = drcox.IPCW(CalibratedClassifierCV(LogisticRegression(), cv=KFold(3, shuffle=True)))
    identical(*(estimator.fit(data_of(design_frame())) for _ in range(2)))


def test_a_lack_of_memory_is_not_taken_for_too_few_events():
    class Greedy(OrderSpy):
        def fit(self, X, y):
            raise MemoryError

    with pytest.raises(MemoryError):
        DiscreteHazard(Greedy()).fit([1, 2, 3], [1, 0, 1], [0, 1, 2])


class OwnExponential(ParametricRegressionFitter):
    _fitted_parameter_names = ["lambda_"]  # noqa: RUF012

    def _cumulative_hazard(self, params, T, Xs):
        from autograd import numpy as anp

        return T / anp.exp(anp.dot(Xs["lambda_"], params["lambda_"]))


FITTERS = {
    name: lifelines.CoxPHFitter() if kind is lifelines.CoxPHFitter else instance(kind)
    for name, kind in inspect.getmembers(lifelines, inspect.isclass)
    if issubclass(kind, RegressionFitter)
} | {
    "Cox with a spline": lifelines.CoxPHFitter("spline", n_baseline_knots=2),
    "Cox in pieces": lifelines.CoxPHFitter("piecewise", breakpoints=[100, 300]),
    "Weibull without an intercept": lifelines.WeibullAFTFitter(fit_intercept=False),
    "Aalen without an intercept": lifelines.AalenAdditiveFitter(fit_intercept=False),
    "a user's subclass": OwnExponential(),
}


@pytest.mark.parametrize("name", FITTERS)
def test_every_lifelines_fitter_finds_the_true_curves(name):
    time, event, X, times, truth = simulate(700, scale=300)
    learner, weights = Lifelines(FITTERS[name]), late_counts_more(time)
    curves = learner.fit(time, event, X).predict_survival(X, times)
    # These families do not hold the exponential model, so their best fit is further off.
    misspecified = any(family in name for family in ("Aalen", "LogNormal", "LogLogistic"))
    assert np.abs(curves - truth).mean() < (0.05 if misspecified else 0.025)
    assert learner.fit(time, event, X, weights).predict_survival(X, times)[:, 0].mean() > curves[:, 0].mean() + 0.05


@pytest.mark.parametrize("name", ["GeneralizedGammaRegressionFitter", "CRCSplineFitter", "CoxTimeVaryingFitter"])
def test_the_unit_of_time_does_not_matter_to_a_fitter(name):
    frame = design_frame()
    fits = [drcox.IPCW(FITTERS[name]).fit(data_of(frame.assign(time=frame.time * unit))) for unit in (1, 365)]
    close(fits[0].coef, fits[1].coef, 1e-4)
    assert fits[0].coef.item() == pytest.approx(drcox.IPCW().fit(data_of(frame)).coef.item(), abs=0.03)


def survival_estimators():
    if not HAS_SKSURV:
        return {}
    modules = [importlib.import_module(f"sksurv.{name}") for name in ("ensemble", "linear_model", "svm", "tree")]
    kinds = {name: kind for module in modules for name, kind in inspect.getmembers(module, inspect.isclass)}
    found = {name: instance(kind) for name, kind in kinds.items() if hasattr(kind, "predict_survival_function")}
    net = found["CoxnetSurvivalAnalysis"]
    return found | {
        "Coxnet pipeline": make_pipeline(StandardScaler(), net),
        "Coxnet search": GridSearchCV(make_pipeline(net), {"coxnetsurvivalanalysis__l1_ratio": [0.5, 1]}, cv=2),
    }


@pytest.mark.parametrize(("name", "estimator"), survival_estimators().items())
def test_every_scikit_survival_estimator_with_curves_works(name, estimator):
    time, event, X, times, truth = simulate(400)
    learner = as_learner("censoring", estimator)
    curves = learner.fit(time, event, X).predict_survival(X, times)
    close(curves.mean(axis=0), truth.mean(axis=0), 0.06)
    with sklearn.config_context(enable_metadata_routing=True):
        weighted = learner.fit(time, event, X, late_counts_more(time)).predict_survival(X, times)
    assert weighted[:, 0].mean() > curves[:, 0].mean() + 0.02


@needs_sksurv
def test_a_survival_search_gets_shuffled_rows():
    from sksurv.linear_model import CoxPHSurvivalAnalysis

    class Spy(CoxPHSurvivalAnalysis):
        def fit(self, X, y):
            assert abs(np.corrcoef(y["time"], np.arange(len(y)))[0, 1]) < 0.2
            return super().fit(X, y)

    data = data_of(design_frame())
    close(drcox.IPCW(Spy()).fit(data).coef, drcox.IPCW().fit(data).coef, 1e-6)


@pytest.mark.parametrize("name", ["CoxPHFitter", "AalenAdditiveFitter", pytest.param("sksurv", marks=needs_sksurv)])
def test_predictions_do_not_hold_every_row_at_every_time(name):
    time, event, X, times, _ = simulate(1500)
    given = survival_estimators()["CoxPHSurvivalAnalysis"] if name == "sksurv" else FITTERS[name]
    model, rows = as_learner("censoring", given).fit(time, event, X), np.tile(X, (30, 1))
    tracemalloc.start()
    try:
        curves = model.predict_survival(rows, times)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    close(curves[-1500:], curves[:1500], 1e-12)
    assert peak < 8 * len(rows) * event.sum() * 0.7


def test_lifelines_under_threads_leaves_warnings_as_they_were():
    with warnings.catch_warnings():
        warnings.resetwarnings()
        before = (list(warnings.filters), warnings.showwarning, warnings._showwarnmsg_impl)
        with joblib.parallel_config(backend="threading"), contextlib.redirect_stderr(io.StringIO()):
            drcox.bootstrap(drcox.IPCW("weibull"), paper_trial(200, 1, 0), 12, n_jobs=3)
        assert (list(warnings.filters), warnings.showwarning, warnings._showwarnmsg_impl) == before


def test_another_threads_warning_is_shown_during_a_lifelines_fit():
    with pytest.warns(UserWarning, match="from elsewhere"), captured_warnings() as caught:
        other = threading.Thread(target=warnings.warn, args=["from elsewhere"])
        other.start()
        other.join()
    assert caught == []


def test_the_bootstrap_refits_the_same_kind_of_spline():
    """The copies of one subject are no ties, which would put the spline on the clock of events."""
    step_times = []

    class Watching(drcox.AIPCW):
        def fit(self, data, **options):
            result = super().fit(data, **options)
            step_times.extend(model.step_times for model in fit_of(result).splits[0].cross_fit("failure").models)
            return result

    drcox.bootstrap(Watching(SplineHazard(patience=1), "cox"), paper_trial(300, 1, 0), 3, n_jobs=1)
    assert step_times == [None] * 20
