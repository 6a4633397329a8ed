"""One seed gives one result, wherever in a search the random estimators stand."""

import numpy as np
import pytest
from drcox.learners.adapting.scikit_learn import seeded_clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import GridSearchCV, KFold, RandomizedSearchCV
from sklearn.pipeline import Pipeline

RANDOM = np.random.default_rng(0)
FEATURES, OUTCOMES = RANDOM.normal(size=(60, 3)), RANDOM.integers(2, size=60)
FOREST = RandomForestClassifier(3)
PIPELINE = Pipeline([("model", FOREST)])
SEARCHES = {
    "a grid": GridSearchCV(PIPELINE, {"model": [FOREST]}, cv=2),
    "a list of grids": GridSearchCV(PIPELINE, [{"model": (PIPELINE,)}], cv=KFold(2, shuffle=True)),
    "whole steps": GridSearchCV(PIPELINE, {"steps": [[("other", FOREST)]]}, cv=2),
    "no state in the grid": GridSearchCV(PIPELINE, {"model__random_state": [None]}, cv=2),
    "draws": RandomizedSearchCV(PIPELINE, {"model": [FOREST, PIPELINE]}, n_iter=1, cv=2),
    "a search within a pipeline": Pipeline([("search", GridSearchCV(PIPELINE, {"model": [FOREST]}, cv=2))]),
}


@pytest.mark.parametrize("search", SEARCHES)
def test_the_seed_decides_the_fit(search):
    first, again, other = (
        seeded_clone(SEARCHES[search], seed).fit(FEATURES, OUTCOMES).predict_proba(FEATURES) for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert FOREST.random_state is None


def test_a_candidate_keeps_its_own_seed():
    search = GridSearchCV(PIPELINE, {"model": [RandomForestClassifier(random_state=7), FOREST]})
    assert [each.random_state for each in seeded_clone(search, 1).param_grid["model"]] == [7, 1]
