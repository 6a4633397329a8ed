"""Double robustness, exactly, on a population that is enumerated with its probabilities."""

import itertools

import drcox
import numpy as np
import pytest
from helpers import close

TIMES = np.array([1.0, 2.0, 3.0])
# By the covariate z: the chance of an event at time 1, 2, 3, or later.
FAILURE = np.array([[0.1, 0.2, 0.3, 0.4], [0.4, 0.3, 0.2, 0.1]])
CENSORING = np.array([[0.05, 0.1, 0.15, 0.7], [0.3, 0.3, 0.1, 0.3]])
WRONG = np.array([[0.25, 0.25, 0.25, 0.25], [0.1, 0.1, 0.2, 0.6]])
SHARE = np.array([0.6, 0.4])


def mean_of_h(failure, censoring):
    z, t, c, arm = np.array(list(itertools.product(range(2), range(4), range(4), range(2)))).T
    chance = SHARE[z] * FAILURE[z, t] * CENSORING[z, c]
    data = drcox.SurvivalData(time=np.minimum(t, c) + 1, event=t <= c, treatment=arm, weights=chance, tau=3)
    S, G = (1 - np.cumsum(chances, axis=1)[z, :3] for chances in (failure, censoring))
    return drcox.AIPCW(censoring_floor=0).fit_curves(data, TIMES, S, G).survival(TIMES).estimate[:3]


TRUTH = SHARE @ (1 - np.cumsum(FAILURE, axis=1))[:, :3]


@pytest.mark.parametrize("models", [(FAILURE, CENSORING), (FAILURE, WRONG), (WRONG, CENSORING)])
def test_one_true_model_is_enough(models):
    close(mean_of_h(*models), TRUTH, 1e-13)


def test_two_wrong_models_are_not():
    assert np.abs(mean_of_h(WRONG, WRONG) - TRUTH).max() > 0.01
