"""A linear term with an outlier or a trend, where rows are taken out of running sums."""

import drcox
import numpy as np
import pandas as pd
import pytest
from helpers import COX, close, data_of, design_frame, lowered, numbers


def waves(n=400):
    """Ten waves enter at times 0 to 9, and each is followed for under one unit."""
    random = np.random.default_rng(0)
    x, entry = random.normal(size=n), np.arange(n) % 10
    failure, censoring = random.exponential(np.exp(-x)), random.uniform(0.3, 0.99, n)
    time = entry + np.minimum(failure, censoring)
    return pd.DataFrame(
        {"entry": entry, "time": time, "event": failure < censoring, "x": x, "z": random.normal(size=n)}
    )


FRAME = waves()
IS_FIRST_OF_LAST_WAVE = FRAME.time == FRAME.time[FRAME.entry == 9].min()
TERMS = {f"outlier {value}": FRAME.x.mask(IS_FIRST_OF_LAST_WAVE, value) for value in (25, 40, 100)}
TERMS |= {f"trend {slope}": FRAME.x + slope * FRAME.entry for slope in (-5, 3, 5)}


def data_with(x, frame=FRAME, **roles):
    return drcox.SurvivalData(frame.assign(x=x), time="time", event="event", treatment=["x"], **roles)


def plain_residuals_and_information(x, beta):
    residuals, information = np.zeros(len(x)), 0.0
    for row in np.flatnonzero(FRAME.event):
        at_risk = np.flatnonzero((FRAME.entry < FRAME.time[row]) & (FRAME.time[row] <= FRAME.time))
        shares = np.exp(beta * x[at_risk]) / np.exp(beta * x[at_risk]).sum()
        mean = shares @ x[at_risk]
        residuals[row] += x[row] - mean
        residuals[at_risk] -= shares * (x[at_risk] - mean)
        information += shares @ (x[at_risk] - mean) ** 2
    return residuals, information


@pytest.mark.parametrize("case", TERMS)
def test_delayed_entry_against_plain_sums(case):
    # Weights that are not whole ask for the sandwich.
    data = data_with(TERMS[case], FRAME.assign(weight=0.5), start="entry", weights="weight")
    result = drcox.MPLE().fit(data)
    residuals, information = plain_residuals_and_information(TERMS[case].to_numpy(), result.coef.iloc[0])
    close(residuals.sum() / information, 0, 1e-7)
    close(result.se, [np.linalg.norm(residuals) / information], 1e-7)


POOLED = drcox.learners.KaplanMeier(by_arm=False)
WEIGHTED = [drcox.IPCW(POOLED), drcox.AIPCW(POOLED, POOLED)]


@pytest.mark.parametrize("case", ["trend 3", "trend 5"])
def test_ipcw_ignores_a_trend_that_each_risk_set_shares(case):
    plain, trending = (WEIGHTED[0].fit(data_with(x, start="entry")) for x in (FRAME.x, TERMS[case]))
    close(numbers(trending), numbers(plain), 1e-6)


@pytest.mark.parametrize("estimator", [drcox.MPLE(), drcox.IPCW("cox"), COX], ids=["MPLE", "IPCW", "AIPCW"])
@pytest.mark.parametrize("roles", [{}, {"start": "entry"}, {"start": "entry", "strata": "site", "weights": "weight"}])
def test_narrow_bands_give_the_numbers_of_one(estimator, roles):
    data = data_of(design_frame(), time="visit", treatment=["arm", "z1"], covariates=["z2"], **roles)
    whole = numbers(estimator.fit(data))
    with lowered({"band_width": 2}):
        close(numbers(estimator.fit(data)), whole, 1e-8)


@pytest.mark.parametrize("estimator", WEIGHTED, ids=["IPCW", "AIPCW"])
def test_weighted_fits_do_not_depend_on_how_far_out_the_first_failure_lies(estimator):
    frame = FRAME.assign(time=FRAME.time - FRAME.entry)
    near, far = (estimator.fit(data_with(frame.x.mask(frame.time == frame.time.min(), x), frame)) for x in (22, 60))
    close(numbers(far), numbers(near), 1e-5)
