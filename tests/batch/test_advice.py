"""Following the messages of batches and studies gives the estimates of the single fits."""

import json
import threading
from functools import partial

import drcox
import pytest
from advice import Advice, follow
from drcox import MPLE
from drcox.simulation import study
from helpers import Exponential, data_of
from right_values import FRAME, KNOWN_CENSORING, by_hand, ipcw, ordinary

DATA = data_of(FRAME)


class Locked(Exponential):
    """The known censoring model, with something that does not pickle."""

    def __init__(self):
        super().__init__(KNOWN_CENSORING.rate, KNOWN_CENSORING.slopes)
        self.lock = threading.Lock()

    def __deepcopy__(self, memo):
        return self


def many(estimator, datasets, n_jobs=1):
    return drcox.fit_many(estimator, datasets, n_jobs).coef


def twice(learner, n_jobs):
    return many(ipcw(learner), {"a": DATA, "b": DATA}, n_jobs)


def known_by_hand():
    return by_hand(FRAME, None, KNOWN_CENSORING)[0]


def cox_by_hand():
    return ordinary(FRAME).coef


def bias(estimator=None, generate=lambda seed: DATA, truth=0.0, **options):
    """Every replicate has the same data, so with a truth of 0 this is the estimate."""
    return study([estimator or MPLE()], generate, truth, 2, n_jobs=1, **options).bias


CASES = {
    "an estimator": Advice(
        "is not an estimator; pass one", lambda: many(MPLE, [DATA]), lambda: many(MPLE(), [DATA]), cox_by_hand
    ),
    **{
        says: Advice(
            f"no estimators; .*{says}",
            lambda: drcox.compare(DATA, []),
            lambda given=given: drcox.compare(DATA, given).coef,
            cox_by_hand,
        )
        for says, given in {"a list of them": [MPLE()], "a mapping from names": {"Cox": MPLE()}}.items()
    },
    "a mapping of data sets": Advice(
        "must be a mapping from names", lambda: many(MPLE(), DATA), lambda: many(MPLE(), {"a": DATA}), cox_by_hand
    ),
    "one job": Advice("or n_jobs=1", lambda: twice(Locked(), 2), lambda: twice(Locked(), 1), known_by_hand),
    "a function for generate": Advice(
        "must be a function from a seed to SurvivalData", lambda: bias(generate=DATA), bias, cox_by_hand
    ),
    "a truth for each term": Advice(
        r"for each of the terms 'arm\[1\]'",
        lambda: bias(truth={"arm": 0}),
        lambda: bias(truth={"arm[1]": 0}),
        cox_by_hand,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice(name):
    follow(CASES[name])


def test_a_learner_that_does_not_pickle_runs_without_a_checkpoint(tmp_path):
    fit = partial(bias, ipcw(Locked()))
    follow(Advice("leave checkpoint out", partial(fit, checkpoint=tmp_path), fit, known_by_hand))


def test_the_column_of_warnings_has_each_fits_own():
    few = FRAME[:45]
    with pytest.warns(drcox.FitWarning, match="1 of 2 fits gave warnings; see the column 'warnings'"):
        table = drcox.fit_many(MPLE(), {"all": DATA, "few": data_of(few)}, 1).set_index("dataset")
    assert table.warnings.isna()["all"]
    assert f"only {few.groupby('arm').event.sum().min()} event(s)" in table.warnings["few"]


HEADERS = {
    "is not a drcox checkpoint; delete it": {"format": None},
    "from a later drcox; upgrade, or delete it": {"format_version": 99, "drcox_version": "99"},
    "that drcox 0.0.1 computed; delete": {"format_version": 1, "drcox_version": "0.0.1"},
}


@pytest.mark.parametrize("says", HEADERS)
def test_a_deleted_checkpoint_is_computed_again(tmp_path, says):
    resume = partial(bias, checkpoint=tmp_path)
    resume()
    (path,) = tmp_path.iterdir()
    stale = {"replicate": 0, "outcomes": [{"terms": ["arm[1]"], "coef": [9.0], "se": [1.0]}]}
    path.write_text(f"{json.dumps(HEADERS[says])}\n{json.dumps(stale)}\n")

    def deleted():
        path.unlink()
        return resume()

    follow(Advice(says, resume, deleted, cox_by_hand))
