"""A stack that takes its weights from the folds of the cross-fitting."""

import drcox
import numpy as np
import pytest
from drcox._core import TimeBins
from drcox.learners import Stack
from drcox.result import fit_of
from helpers import Exponential, Recorder, close, data_of, identical, numbers, scenario
from scipy.optimize import minimize_scalar

FRAME = scenario()
MEMBERS = [Exponential(0.3, [0, 0, 0]), Exponential(3, [0, 0, 0])]


def weights_by_fold(learner, frame=FRAME):
    result = drcox.AIPCW(learner, "km", folds=frame.fold).fit(data_of(frame))
    fitted = fit_of(result).splits[0]
    models = fitted.cross_fit("failure").models
    return {name: model.weights for name, model in zip(fitted.split.names, models, strict=True)}


def probability_of_outcome(rate, bins, outcomes):
    """That of an event in the bin, or of none up to its end, with the loss's smoothing."""
    curve = np.exp(-rate * np.r_[0, bins.ends, np.inf])
    return curve[outcomes // 2] - outcomes % 2 * curve[outcomes // 2 + 1] + 1e-4


@pytest.mark.parametrize(("folds", "outer", "fits"), [("shared", 5, 5), (2, 5, 15), ("shared", 1, 3), ("shared", 2, 6)])
def test_each_learner_is_fitted_once_a_fold_if_there_are_three_to_share(folds, outer, fits):
    learner = Recorder()
    drcox.AIPCW(Stack([learner], folds), "km", folds=outer).fit(data_of(FRAME))
    assert len(learner.calls) == fits


def test_a_folds_weights_minimize_the_loss_of_the_other_folds():
    time, event = FRAME.time.to_numpy(), FRAME.event.to_numpy() == 1
    bins = TimeBins(np.sort(time[event]), event.sum() // 20)
    first, second = (probability_of_outcome(rate, bins, bins.outcomes(time, event)) for rate in (0.3, 3))
    for fold, found in weights_by_fold(Stack(MEMBERS, "shared")).items():

        def loss(weight, others=FRAME.fold != fold):
            return -np.log(weight * first + (1 - weight) * second)[others].mean()

        best = minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-9}).x
        assert 0.05 < best < 0.95
        close(found, [best, 1 - best], 1e-5)


def test_a_stack_of_one_gives_its_member():
    data = data_of(FRAME)
    alone = drcox.AIPCW(Stack(["cox"], "shared"), Stack(["forest"], "shared")).fit(data)
    close(numbers(alone), numbers(drcox.AIPCW("cox", "forest").fit(data)))


def test_the_default_is_the_stack_that_its_settings_name():
    result = drcox.AIPCW().fit(data_of(FRAME))
    learners = [eval(result.settings[role], vars(drcox.learners)) for role in ("failure", "censoring")]
    identical(result, drcox.AIPCW(*learners, variance="calibrated").fit(data_of(FRAME), n_jobs=1))


def test_another_word_for_folds_is_refused():
    with pytest.raises(drcox.DataError, match="did you mean 'shared'"):
        Stack(folds="share")
