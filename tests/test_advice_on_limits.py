"""Following the refusal of too large a fit brings it under the limit, with the right estimate."""

from functools import partial

import drcox
import numpy as np
import pandas as pd
import pytest
from advice import Advice, follow
from drcox import _limits, _memory
from helpers import data_of
from histories import start_stop_rows, trial, with_start, with_visits
from right_values import FRAME, ROW, aipcw, analysed, by_hand, cox_coef, estimate, ordinary, quoted

NOISE = [f"noise{j}" for j in range(10)]
WIDE = FRAME.join(pd.DataFrame(np.random.default_rng(0).normal(size=(200, 10)), columns=NOISE))
WIDE["region"] = pd.Categorical(ROW % 12)
WHOLE = partial(by_hand, FRAME)


def with_grid_as_named():
    (grid,) = quoted(r"such as grid=(\d+)", analysed)
    return estimate(aipcw(grid=int(grid)).fit(data_of(FRAME)))


# Each has a limit, lowered to suit the data.
CASES = {
    "one group at a time": (
        {"ROWS": 150},
        Advice(
            "rows are over the limit.*one group at a time",
            analysed,
            lambda: [analysed(own) for _, own in FRAME.groupby("site")],
            lambda: [by_hand(own) for _, own in FRAME.groupby("site")],
        ),
    ),
    "fewer covariates": (
        {"ENCODED_COLUMNS": 10},
        Advice("use fewer covariate columns", lambda: analysed(WIDE, covariates=["z1", "z2", *NOISE]), analysed, WHOLE),
    ),
    "merged levels": (
        {"ENCODED_COLUMNS": 10},
        Advice(
            r"merge levels \(the widest is 'region'\)",
            lambda: analysed(WIDE, covariates=["z1", "region"]),
            lambda: analysed(WIDE.assign(region=pd.Categorical(ROW % 2)), covariates=["z1", "region"]),
            lambda: by_hand(FRAME.assign(z2=ROW % 2)),
        ),
    ),
    "fewer covariates for repeated rows": (
        {"CELLS": 2500},
        Advice(
            "covariate cells.*use fewer covariates",
            lambda: analysed(WIDE, covariates=NOISE, frequency="count"),
            lambda: analysed(frequency="count"),
            lambda: by_hand(FRAME.loc[FRAME.index.repeat(FRAME["count"])]),
        ),
    ),
    "fewer strata": (
        {"SUMS": 1000},
        Advice(
            "sums .* use fewer strata",
            lambda: aipcw().fit(data_of(FRAME, strata=ROW % 8)),
            analysed,
            WHOLE,
        ),
    ),
    # A coarser grid moves the estimate by a small part of its SE, which is about 0.3.
    "the named grid": ({"SUMS": 128}, Advice("a coarser grid such as", analysed, with_grid_as_named, WHOLE, 0.03)),
    "fewer linear terms": (
        {"CELLS": 5000},
        Advice(
            "use fewer strata or terms",
            lambda: aipcw().fit(data_of(WIDE, treatment=["arm", *NOISE])),
            lambda: analysed(treatment=["arm"]),
            WHOLE,
        ),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice(monkeypatch, name):
    limits, advice = CASES[name]
    for limit, value in limits.items():
        monkeypatch.setattr(_limits, limit, value)
    follow(advice)


def test_fewer_linear_terms_fit_in_memory(monkeypatch):
    monkeypatch.setattr(_memory, "_NEGLIGIBLE", 0)
    monkeypatch.setattr(_memory, "_room", lambda: 300_000)
    slip, followed = partial(cox_coef, WIDE, treatment=["arm", *NOISE]), partial(cox_coef, treatment=["arm"])
    follow(Advice("linear terms on 200 rows.*use fewer terms", slip, followed, lambda: ordinary(FRAME).coef))


SUBJECTS = trial(500)[0]
VISITS = SUBJECTS[["id"]].merge(pd.DataFrame({"week": np.arange(0, 12, 0.25)}), how="cross")
VISITS["marker"] = np.random.default_rng(0).normal(VISITS.week / 12, 0.02)
FEWER_EPISODES = {
    "use fewer visits": (partial(with_visits, SUBJECTS), VISITS.query("week % 4 == 0")),
    "in start–stop rows, round the values": (
        lambda visits: with_start(start_stop_rows(SUBJECTS, visits)),
        VISITS.assign(marker=VISITS.marker.round()),
    ),
}


@pytest.mark.parametrize("says", FEWER_EPISODES)
def test_fewer_episodes_come_under_the_limit(monkeypatch, says):
    def fit(visits):
        return drcox.AIPCW("cox", "cox").fit(make_data(visits)).coef

    monkeypatch.setattr(_limits, "EPISODES", 8000)
    make_data, fewer = FEWER_EPISODES[says]
    # The censoring is at random, so the ordinary estimate is within an SE.
    right = ordinary(SUBJECTS)
    follow(Advice(says, partial(fit, VISITS), partial(fit, fewer), lambda: right.coef, right.se.item()))
