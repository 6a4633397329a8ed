from dataclasses import replace

import drcox
import numpy as np
import pytest
from drcox.learners.logistic import Logistic
from helpers import COX, close, data_of, numbers, scenario, warned
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier


class Constant(ClassifierMixin, BaseEstimator):
    """Gives everyone one chance of the first arm, and notes whether it is asked about rows that it has seen."""

    asked_about_own_rows = False

    def __init__(self, chance=0.5):
        self.chance = chance

    def fit(self, X, y):
        self.classes_, self.seen_ = np.unique(y), X[:, 0]
        return self

    def predict_proba(self, X):
        Constant.asked_about_own_rows |= np.isin(X[:, 0], self.seen_).any()
        return np.tile([self.chance, 1 - self.chance], (len(X), 1))


@pytest.mark.parametrize("folds", [1, 5])
def test_the_propensity_model_is_cross_fitted(folds):
    Constant.asked_about_own_rows = False
    replace(COX, propensity=Constant(), folds=folds).fit(data_of(scenario()))
    assert Constant.asked_about_own_rows == (folds == 1)


@pytest.mark.parametrize("estimator", [COX, drcox.IPCW()], ids=repr)
def test_propensities_are_clipped(estimator):
    def fit(chance, clip):
        return numbers(replace(estimator, propensity=Constant(chance), propensity_clip=clip).fit(data_of(scenario())))

    close(fit(0.05, 0.3), fit(0.3, 0.01))
    assert np.abs(fit(0.05, 0.01) - fit(0.3, 0.01)).max() > 1e-3


def test_known_allocation_is_not_clipped():
    frame = scenario().query("arm == 0 or index % 5 == 0")
    fits = [replace(COX, propensity="randomized", propensity_clip=clip).fit(data_of(frame)) for clip in (0.01, 0.4)]
    close(*map(numbers, fits), 0)


def test_a_classifier_with_inner_folds_gets_shuffled_rows():
    # Sorted by time, each inner fold would hold one stretch of follow-up, and so of z1.
    random = np.random.default_rng(0)
    z = random.normal(size=3000)
    arm = random.uniform(size=3000) < 1 / (1 + np.exp(-z))
    data = drcox.SurvivalData(time=np.exp(z), event=random.uniform(size=3000) < 0.8, treatment=arm, covariates=z)
    tables = [
        drcox.IPCW("km", propensity=model).fit(data).diagnostics.overlap[["25%", "75%"]]
        for model in (CalibratedClassifierCV(LogisticRegression()), "logistic")
    ]
    close(*tables, 0.01)


def test_a_propensity_model_that_is_noise_gets_a_warning():
    data = data_of(scenario())
    assert warned(replace(COX, propensity=KNeighborsClassifier(4)).fit(data), "worse than their overall shares")
    assert replace(COX, propensity="logistic").fit(data).diagnostics.warnings == []


@pytest.mark.parametrize("separated", [False, True])
def test_the_logistic_model_of_two_arms_is_scikit_learns(separated):
    random = np.random.default_rng(0)
    X = random.normal(size=(300, 3)) @ [[1, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 0]]
    is_second, weights = X[:, 0] + (not separated) * random.logistic(size=300) > 1, random.uniform(0.2, 3, 300)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    expected = (
        LogisticRegression(C=1e4, solver="newton-cg", tol=1e-10)
        .fit(X, is_second, weights / weights.mean())
        .predict_proba(X)
    )
    close(Logistic().fit(np.ones(300), is_second, X, weights).predict_survival(X, [1]), expected[:, :1], 1e-5)
