"""The variance that includes the failure model's error."""

from dataclasses import replace

import drcox
import numpy as np
import pytest
from helpers import COX, close, data_of, scenario


class RatePerArm:
    """A constant hazard in each arm: a learner whose whole error is that of its calibration."""

    def fit(self, time, event, X, weights=None, seed=0):
        self.rates = np.bincount(X[:, 0].astype(int), weights * event) / np.bincount(
            X[:, 0].astype(int), weights * time
        )
        return self

    def predict_survival(self, X, times):
        return np.exp(-np.outer(self.rates[X[:, 0].astype(int)], times))


class NoCensoring:
    def fit(self, *args, **kwargs):
        return self

    def predict_survival(self, X, times):
        return np.ones((len(X), len(times)))


def test_the_influence_is_the_derivative_of_a_whole_refit():
    # G = 1 is badly wrong, so the estimate leans on S.
    frame = scenario()[:300]
    estimator = drcox.AIPCW(RatePerArm(), NoCensoring(), folds=1, stabilize=False, variance="calibrated")

    def refit(weights, estimator=estimator):
        return estimator.fit(data_of(frame, weights=weights))

    result, rows = refit(np.ones(300)), np.arange(0, 300, 10)
    slopes = np.array([(refit(1 + 1e-6 * np.eye(300)[row]).coef - result.coef).item() / 1e-6 for row in rows])
    # The hazard is scaled in its discrete steps, which differs from scaling the rate by about half a step.
    close(result.influence.iloc[rows, 0], slopes, 1e-4)
    sandwich = refit(np.ones(300), replace(estimator, variance="sandwich"))
    assert np.abs(sandwich.influence.iloc[rows, 0] - slopes).max() > 2e-3 and sandwich.coef.equals(result.coef)


def test_with_the_right_censoring_model_it_tends_to_the_sandwich():
    data = drcox.simulation.paper_trial(100_000, 1, 0)
    assert replace(COX, variance="calibrated").fit(data).se.item() == pytest.approx(COX.fit(data).se.item(), rel=0.005)


def test_who_gets_it():
    data, linear = data_of(scenario()), data_of(scenario(), treatment=["arm"])
    used = [e.fit(d).settings["variance"] for e, d in [(drcox.AIPCW(), data), (COX, data), (drcox.AIPCW(), linear)]]
    assert used == ["calibrated", "sandwich", "sandwich"]
    with pytest.raises(drcox.DataError, match="needs arms"):
        replace(COX, variance="calibrated").fit(linear)
