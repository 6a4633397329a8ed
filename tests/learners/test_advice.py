"""Following the messages about learners gives the right estimate."""

from functools import partial

import numpy as np
import pytest
from advice import Advice, follow
from drcox import IPCW, _memory
from drcox.learners import ByArm, Cox, DiscreteHazard, Lifelines, ScikitSurvival, SplineHazard, Stack, SurvivalForest
from helpers import Exponential, data_of
from lifelines import CoxPHFitter, KaplanMeierFitter
from right_values import (
    FRAME,
    KNOWN_CENSORING,
    TRUTH,
    by_hand,
    estimate,
    followed_until,
    in_halves,
    ipcw,
    lives,
    three_ses,
)
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.multioutput import MultiOutputClassifier

DATA = data_of(FRAME)


def informative(n=4000):
    """Frail controls leave, and so do robust treated subjects."""
    random, frame = lives(n)
    frame["z2"] = frame.z1 * (1 - 2 * frame.arm)
    return followed_until(frame, random.exponential(3 * np.exp(-frame.z2)), 1)


INFORMATIVE = informative()
TOLERANCE = three_ses(1800)


def corrected(learner, **roles):
    return IPCW(learner, grid=32).fit(data_of(INFORMATIVE, **roles)).coef


def near_truth(says, slip, learner, **roles):
    return Advice(says, slip, lambda: corrected(learner, **roles), lambda: TRUTH, TOLERANCE)


def test_the_trial_needs_its_correction():
    assert abs(corrected("km").item() - TRUTH) > TOLERANCE


def as_cox(says, slip, learner, tolerance=1e-9):
    return Advice(says, slip, lambda: estimate(ipcw(learner).fit(DATA)), lambda: by_hand(FRAME, None), tolerance)


class Altered(Exponential):
    """The known censoring model, with a slip in its curves."""

    def __init__(self, alter):
        super().__init__(KNOWN_CENSORING.rate, KNOWN_CENSORING.slopes)
        self.alter = alter

    def predict_survival(self, X, times):
        return self.alter(super().predict_survival(X, times))


class ReturnsNothing(Exponential):
    def fit(self, time, event, X, weights=None, seed=0):
        return None


def as_known(says, wrong):
    return Advice(
        says,
        lambda: ipcw(wrong).fit(DATA),
        lambda: estimate(ipcw(KNOWN_CENSORING).fit(DATA)),
        lambda: by_hand(FRAME, None, KNOWN_CENSORING),
    )


def with_rare_covariate(fitter):
    """None of those who have it is censored, so its coefficient is infinite."""
    frame = FRAME.assign(rare=FRAME.index.isin(FRAME.query("event == 1").index[::5]))
    return estimate(ipcw(fitter).fit(data_of(frame, covariates=["z1", "z2", "rare"])))


LEARNERS = {
    "an instance": as_cox(r"pass an instance: Cox\(\)", lambda: ipcw(Cox), Cox()),
    "an instance with its argument": near_truth(
        r"pass an instance: DiscreteHazard\(classifier\)",
        lambda: ipcw(DiscreteHazard),
        DiscreteHazard(LogisticRegression()),
    ),
    "a name": as_cox("give a name such as 'cox'", lambda: ipcw(3), "cox"),
    "an object with a fit method": as_cox("or an object with a fit method", lambda: ipcw(np.exp), Cox()),
    # lifelines stops its iterations earlier, and takes the baseline curve otherwise.
    "a regression fitter": as_cox(
        r"such as lifelines.CoxPHFitter\(\)", lambda: Lifelines(KaplanMeierFitter()), Lifelines(CoxPHFitter()), 0.01
    ),
    "fewer covariates for lifelines": as_cox(
        "poor convergence.*fewer covariates", lambda: with_rare_covariate(CoxPHFitter()), CoxPHFitter(), 0.01
    ),
    # Shrinkage should move the estimate by well under an SE, which is about 0.3.
    "a penalizer": Advice(
        "poor convergence; consider its penalizer",
        lambda: with_rare_covariate(CoxPHFitter()),
        lambda: with_rare_covariate(CoxPHFitter(penalizer=0.01)),
        lambda: by_hand(FRAME, None),
        0.1,
    ),
    "a list for a stack": near_truth(
        r'such as Stack\(\["cox", "forest"\]\)', lambda: Stack("cox"), Stack(["cox", "forest"])
    ),
    "a classifier for a regressor": near_truth(
        "choose a classifier that gives probabilities$", lambda: ipcw(LinearRegression()), LogisticRegression()
    ),
    "a calibrated classifier": near_truth(
        "wrap this one in scikit-learn's CalibratedClassifierCV",
        lambda: ipcw(RidgeClassifier()),
        CalibratedClassifierCV(RidgeClassifier(), cv=2),
    ),
    "the classifier inside": near_truth(
        "give the classifier inside it", lambda: ipcw(MultiOutputClassifier(LogisticRegression())), LogisticRegression()
    ),
    "a classifier that takes weights": near_truth(
        "a learner that takes sample_weight",
        lambda: ipcw(LinearDiscriminantAnalysis()).fit(data_of(FRAME, weights="weight")),
        LogisticRegression(),
        weights=0.5 + np.arange(4000) % 3,
    ),
    "a model from fit": as_known("not a model with predict_survival", ReturnsNothing(1, [0, 0, 0])),
    "rows by times": as_known("not rows × times", Altered(np.transpose)),
    "falling curves": as_known("survival curves fall from 1 towards 0", Altered(lambda curves: 1 - curves)),
}

TIME, EVENT, X = FRAME.time.to_numpy(), FRAME.event.to_numpy(), FRAME[["arm", "z1"]].to_numpy()


def survival_by_arm(X):
    return ByArm("km-pooled").fit(TIME, EVENT, X).predict_survival([[0, 0], [1, 0]], [0.5]).ravel()


def kaplan_meier_by_arm():
    return [KaplanMeierFitter().fit(own.time, own.event).predict(0.5) for _, own in FRAME.groupby("arm")]


ON_THEIR_OWN = {
    says: Advice(says, partial(survival_by_arm, wrong), partial(survival_by_arm, X), kaplan_meier_by_arm)
    for says, wrong in {
        "takes the first column of X as the arm": X[:, ::-1],
        "encode labels as indicators": FRAME[["arm", "z1"]].assign(arm=np.where(FRAME.arm, "drug", "placebo")),
        "one row a subject": X.T,
    }.items()
}
CASES = LEARNERS | ON_THEIR_OWN


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice(name):
    follow(CASES[name])


@pytest.mark.parametrize(
    "learner", [Cox(), SplineHazard(), SurvivalForest(split="logrank")], ids=["cox", "spline", "forest"]
)
def test_the_learners_named_for_start_stop_rows_take_them(learner):
    def survival(learner):
        model = learner.fit(rows.time, rows.event, rows[["arm"]], start=rows.start)
        return model.predict_survival([[0], [1]], [0.5]).ravel()

    rows = in_halves(followed_until(lives(4000)[1], np.inf))
    says = r"cannot be fitted to start–stop rows; use 'cox', 'spline', or SurvivalForest\(split='logrank'\)"
    slip = partial(survival, SurvivalForest(split="brier"))
    truth = np.exp(-0.5 * np.exp([0, TRUTH]))
    # Three SEs of a share among 2,000.
    follow(Advice(says, slip, partial(survival, learner), lambda: truth, 0.033))


def test_an_estimator_that_predicts_curves_is_taken():
    linear_model = pytest.importorskip("sksurv.linear_model")
    slip = partial(ScikitSurvival, linear_model.IPCRidge())
    follow(as_cox("choose an estimator that does", slip, linear_model.CoxPHSurvivalAnalysis(), 0.01))


SMALLER = {
    "fewer trees": (SurvivalForest(trees=3000), SurvivalForest(trees=50)),
    "a larger min_leaf": (SurvivalForest(trees=300, min_leaf=2), SurvivalForest(trees=300, min_leaf=80)),
    "fewer bins": (DiscreteHazard(LogisticRegression(), 100), DiscreteHazard(LogisticRegression(), 10)),
}


@pytest.mark.parametrize("name", SMALLER)
def test_a_smaller_learner_fits_in_memory(monkeypatch, name):
    monkeypatch.setattr(_memory, "_NEGLIGIBLE", 0)
    monkeypatch.setattr(_memory, "_room", lambda: 20_000_000)
    large, small = SMALLER[name]
    follow(near_truth(f"would need about.*{name}", partial(corrected, large), small))
