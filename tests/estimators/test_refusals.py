"""Settings and data for which there is no honest answer."""

import drcox
import numpy as np
import pytest
from drcox import AIPCW, IPCW, MPLE
from helpers import COX, data_of, scenario


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AIPCW("forrest"), "failure='forrest'.*did you mean 'forest'"),
        (lambda: AIPCW(censoring=drcox.learners.Cox), "pass an instance"),
        (lambda: AIPCW(3), "is no learner"),
        (lambda: MPLE(ties="efrom"), "did you mean 'efron'"),
        (lambda: AIPCW(folds=0), "folds must be a whole number"),
        (lambda: AIPCW(folds=2.5), "folds must be a whole number"),
        (lambda: AIPCW(folds="fold"), "pass the column itself"),
        (lambda: AIPCW(folds=1, repeats=3), "repeats draws new folds"),
        (lambda: AIPCW(censoring_floor=1), "censoring_floor must be"),
        (lambda: AIPCW(failure_floor=np.nan), "failure_floor must be"),
        (lambda: AIPCW(floor_rule="trim"), "floor_rule"),
        (lambda: AIPCW(grid="fine"), "grid"),
        (lambda: AIPCW(seed=-1), "seed"),
        (lambda: AIPCW(stabilize="no"), "True or False"),
        (lambda: AIPCW(propensity="logit"), "did you mean 'logistic'"),
        (lambda: IPCW(propensity="randomized"), "use AIPCW"),
        (lambda: drcox.learners.SurvivalForest(split="gini"), "split"),
        (lambda: drcox.learners.Stack([]), "list of learners"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(drcox.DataError, match=message):
        make()


@pytest.mark.parametrize(
    ("estimator", "roles", "message"),
    [
        (AIPCW(failure_covariates=["z3"]), {}, "failure_covariates column 'z3'"),
        (AIPCW(folds=[0, 1]), {}, "folds has 2 rows"),
        (AIPCW(folds=501), {}, "more than the 500 rows"),
        (AIPCW("km"), {"treatment": ["arm"]}, "km-pooled"),
        (AIPCW(propensity="logistic"), {"treatment": ["arm"]}, "propensity needs a categorical treatment"),
        (AIPCW(propensity="logistic"), {"covariates": None}, "needs covariates"),
    ],
)
def test_combinations_that_are_not_supported(estimator, roles, message):
    with pytest.raises(drcox.DataError, match=message):
        estimator.fit(data_of(scenario(), **roles))


def test_a_frame_is_not_data():
    with pytest.raises(drcox.DataError, match="wrap the table"):
        COX.fit(scenario())


@pytest.mark.parametrize("treatment", [[0, 0, 0, 1, 1, 1], np.arange(6.0)[:, None]], ids=["arms", "linear"])
@pytest.mark.parametrize("estimator", [MPLE(), AIPCW()], ids=repr)
def test_separation_is_an_error_not_a_huge_coefficient(estimator, treatment):
    with pytest.raises(drcox.ConvergenceError, match="separates the failures"):
        estimator.fit(drcox.SurvivalData(time=[1, 2, 3, 4, 5, 6], event=[1] * 6, treatment=treatment))


@pytest.mark.parametrize(
    ("times", "curve", "message"),
    [
        ([0.2, 0.5], [0.5, 0.6], "failure curves.*rows 0, 1.*rises"),
        ([0.2, 0.5], [1.2, 0.6], r"leaves \[0, 1\]"),
        ([0.2, 0.5], [0.2, -0.1], r"leaves \[0, 1\]"),
        ([0.2, 0.5], [np.nan, 0.1], "missing"),
        ([0.5, 0.2], [0.9, 0.8], "strictly increasing"),
        ([0.2], [0.9, 0.8], "shape"),
        ([0.2, 0.5], [0.9, 0.0], "censoring curve is 0.*censoring_floor"),
    ],
)
def test_bad_curves(times, curve, message):
    curves = np.tile(curve, (500, 1))
    with pytest.raises(drcox.DataError, match=message):
        AIPCW(censoring_floor=0).fit_curves(data_of(scenario()), times, curves, curves)


def test_given_curves_cannot_have_a_propensity():
    with pytest.raises(drcox.DataError, match="does not support propensity"):
        AIPCW(propensity="randomized").fit_curves(data_of(scenario()), [1], np.ones((500, 1)), np.ones((500, 1)))
