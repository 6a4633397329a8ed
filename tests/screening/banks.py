"""Patients, and genes of which only the first does anything."""

import drcox
import numpy as np
import pandas as pd

FIGURES = ["n", "coef", "se", "p_value"]


def bank(n=300, genes=12, seed=0):
    random = np.random.default_rng(seed)
    age, frail, stage = random.normal(size=n), random.normal(size=n), random.integers(3, size=n)
    values = (0.5 * age[:, None] + random.normal(size=(n, genes))).round(2)
    death = random.exponential(np.exp(-0.5 * age - 0.3 * stage - 0.5 * frail - 0.6 * values[:, 0]))
    end = np.minimum(death, random.exponential(2 * np.exp(-0.5 * frail)).clip(max=1.5))
    people = {"id": [f"p{k:04}" for k in range(n)], "time": end.round(2) + 0.01, "died": 1 * (death == end)}
    people |= {"age": age.round(3), "frail": frail.round(3), "stage": np.array(["I", "II", "III"])[stage]}
    return pd.DataFrame(people), pd.DataFrame(values).add_prefix("G")


PEOPLE, GENES = bank()


def data_of(people=PEOPLE, **roles):
    usual = {"time": "time", "event": "died", "adjust": ["age", "stage"], "covariates": ["frail"]}
    return drcox.SurvivalData(people, **usual | roles)


def table_of(exposures, data=None, estimator=None, **settings):
    data, estimator = data_of() if data is None else data, estimator or drcox.AIPCW("cox", "cox")
    return drcox.screen(data, exposures, estimator, **{"refit": 0} | settings).table


def same(first, second, tolerance=0.0):
    np.testing.assert_allclose(first[FIGURES].to_numpy(float), second[FIGURES].to_numpy(float), rtol=tolerance)
