"""What must not change the answer."""

import pickle
from dataclasses import FrozenInstanceError, replace

import drcox
import numpy as np
import pytest
from helpers import COX, close, data_of, design_frame, identical, numbers, scenario

ESTIMATORS = pytest.mark.parametrize(
    "estimator",
    [drcox.MPLE(), drcox.IPCW(), COX, drcox.AIPCW(), drcox.AIPCW("km", "spline", propensity="logistic", repeats=2)],
    ids=repr,
)
TIMES = pytest.mark.parametrize("time", ["time", "visit"])


class Forbidden:
    def fit(self, *args, **kwargs):
        raise AssertionError("this model must not be fitted")


@pytest.mark.parametrize("estimator", [drcox.AIPCW("cox", Forbidden()), drcox.IPCW(Forbidden())], ids=["AIPCW", "IPCW"])
def test_without_censoring_the_coefficient_is_the_ordinary_one(estimator):
    frame = design_frame().query("event == 1 or time == 1")
    data = data_of(frame, time="visit")
    close(estimator.fit(data).coef, drcox.MPLE().fit(data).coef, 1e-12)


@ESTIMATORS
@TIMES
def test_swapping_the_arms_negates_the_coefficient(estimator, time):
    frame = design_frame()
    first = estimator.fit(data_of(frame, time=time))
    for swapped in (data_of(frame, time=time, reference=1), data_of(frame.assign(arm=1 - frame.arm), time=time)):
        close(numbers(estimator.fit(swapped)), numbers(first) * [-1, 1])


def test_swapping_arms_without_covariates_keeps_the_folds():
    frame = design_frame()
    first, second = (COX.fit(data_of(frame, time="visit", covariates=None, reference=arm)) for arm in (0, 1))
    close(first.coef.item(), -second.coef.item())


@ESTIMATORS
@TIMES
def test_row_order_and_index(estimator, time):
    frame = design_frame()
    shuffled = frame.sample(frac=1, random_state=0).set_axis(np.arange(500) % 7)
    roles = {"time": time, "treatment": "three", "strata": "site", "weights": "weight", "cluster": "family"}
    identical(estimator.fit(data_of(frame, **roles)), estimator.fit(data_of(shuffled, **roles)))


@ESTIMATORS
@TIMES
def test_units(estimator, time):
    frame = design_frame()
    scaled = frame.assign(**{time: frame[time] * 365.25}, z1=frame.z1 * 1e12, z2=frame.z2 * 1e-6 + 1e-5)
    close(numbers(estimator.fit(data_of(scaled, time=time))), numbers(estimator.fit(data_of(frame, time=time))), 1e-8)


@pytest.mark.parametrize(
    "estimator",
    [drcox.MPLE("breslow"), drcox.IPCW("km", ties="breslow"), drcox.AIPCW("km", "km", folds=1, ties="breslow")],
    ids=repr,
)
def test_weights_act_like_repeated_rows(estimator):
    frame = design_frame()
    repeated = frame.loc[frame.index.repeat(frame["count"])]
    weighted = estimator.fit(data_of(frame, time="visit", weights="count", cluster=frame.index))
    close(numbers(weighted), numbers(estimator.fit(data_of(repeated, time="visit", cluster=repeated.index))))


def test_a_zero_one_term_matches_two_arms():
    frame = scenario(2)
    estimator = drcox.AIPCW("cox", "cox", folds=frame.fold, stabilize=False)
    close(numbers(estimator.fit(data_of(frame, treatment=["arm"]))), numbers(estimator.fit(data_of(frame))))


def test_tau_is_the_same_as_cutting_the_data():
    frame = scenario()
    cut = frame.assign(time=frame.time.clip(upper=0.6), event=frame.event * (frame.time <= 0.6))
    identical(COX.fit(data_of(frame, tau=0.6)), COX.fit(data_of(cut)))


def test_a_failure_at_tau_counts():
    data = data_of(design_frame(), time="visit", tau=10)
    assert data.to_frame().event.sum() == design_frame().query("visit <= 10").event.sum()


def test_constant_and_collinear_covariates():
    frame = scenario().assign(one=1.0, twice=lambda f: 2 * f.z1 - f.z2, copy=lambda f: f.arm)
    padded = data_of(frame, covariates=["z1", "z2", "one", "twice", "copy"])
    close(numbers(COX.fit(padded)), numbers(COX.fit(data_of(frame))))


def test_settings_are_frozen_and_pickle():
    estimator = drcox.AIPCW("spline", drcox.learners.SurvivalForest(10), folds=scenario().fold)
    assert pickle.loads(pickle.dumps(estimator)) == estimator
    with pytest.raises(FrozenInstanceError):
        estimator.seed = 1


def test_the_seed_chooses_the_folds():
    data = data_of(scenario())
    assert replace(COX, seed=1).fit(data).coef.item() != COX.fit(data).coef.item()
