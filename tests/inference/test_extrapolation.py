"""Parametric curves against R's flexsurv, closed forms, and a truth under informative dropout."""

import json
from math import gamma

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import AIPCW, IPCW, MPLE
from helpers import COX, close, data_of, design_frame, oracle
from scipy.special import ndtr

FAMILIES = ["exponential", "weibull", "gompertz", "lognormal", "loglogistic", "gengamma"]
FRAME = design_frame()
DATA = data_of(FRAME, time="visit")
SHAPE, SCALES = 1.3, np.array([600.0, 850.0])


def frail_drop_out(n, seed):
    random = np.random.default_rng(seed)
    arm, frailty = random.integers(2, size=n), random.normal(size=n)
    life = SCALES[arm] * (-np.log(ndtr(frailty))) ** (1 / SHAPE)
    score = (0.7 * frailty + 0.7 * random.normal(size=n)).clip(-2, 2)
    end = np.minimum(random.exponential(1500 / np.exp(0.9 * score)), 800)
    return drcox.SurvivalData(time=np.minimum(life, end), event=life < end, treatment=arm, covariates=score)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("form", ["plain", "late"])
def test_the_ordinary_fit_equals_flexsurv(form, family):
    def expected(name):
        return oracle(f"{form} {family} {name}", "flexsurv")

    found = MPLE().fit(data_of(FRAME, time="visit", start="entry" if form == "late" else None)).extrapolate(family)
    close(found.parameters.query("arm == 0").coef, expected("coef"), 1e-5)
    size = len(expected("coef"))
    np.testing.assert_allclose(found.cov.to_numpy()[:size, :size].ravel(), expected("cov"), rtol=1e-3)
    close(found.table.criterion[0], expected("aic"), 1e-8)
    curve = found.survival([10, 40]).query("arm == 0")
    close([*curve.estimate, *curve.hazard, found.rmst(40).estimate[0]], expected("outputs"), 1e-5)


def test_the_exponential_sandwich_has_its_closed_form():
    found = MPLE().fit(data_of(FRAME, weights="weight")).extrapolate("exponential").parameters
    for arm, own in FRAME.groupby("arm"):
        events = own.weight @ own.event
        rate = events / (own.weight @ own.time)
        se = np.linalg.norm(own.weight * (own.event - rate * own.time)) / events
        close(found.loc[arm, ["estimate", "se"]], [rate, se], 1e-7)


@pytest.mark.parametrize("estimator", [AIPCW("km", "km", folds=1), IPCW("km")], ids=repr)
def test_harmless_models_stay_near_the_ordinary_fit(estimator):
    found, plain = (each.fit(DATA).extrapolate("weibull").parameters for each in (estimator, MPLE()))
    assert (np.abs(found.coef - plain.coef) < 0.2 * plain.se).all()
    np.testing.assert_allclose(found.se, plain.se, rtol=0.15)


def test_the_mean_is_found_under_informative_dropout():
    data, truth = frail_drop_out(20_000, 0), SCALES * gamma(1 + 1 / SHAPE)
    found, plain = (each.fit(data).extrapolate("weibull").rmst() for each in (COX, MPLE()))
    assert (np.abs(found.estimate - truth) < 3 * found.se).all() and (found.se < 0.02 * truth).all()
    assert (plain.estimate - truth > 5 * plain.se).all()


def test_the_standard_error_is_the_spread_over_trials():
    means = pd.concat(COX.fit(frail_drop_out(400, seed)).extrapolate("weibull").rmst() for seed in range(150))
    by_arm = means.assign(log=np.log(means.estimate), log_se=means.se / means.estimate).groupby("arm")
    np.testing.assert_allclose(by_arm.log_se.mean(), by_arm.log.std(), rtol=0.17)


def test_means_and_their_difference_follow_from_the_parameters():
    found = COX.fit(DATA).extrapolate("weibull")
    shape, scale = found.parameters.estimate.to_numpy().reshape(2, 2).T
    means = scale * [gamma(1 + 1 / own) for own in shape]
    close(found.table["mean"], means, 1e-8)
    close(found.rmst_difference().estimate, means[1] - means[0], 1e-8)
    close(
        found.table.beyond_data,
        1 - np.diag(found.rmst(found.table.data_until).estimate.to_numpy().reshape(2, 2)) / means,
    )


@pytest.mark.parametrize("name", ["survival", "rmst", "rmst_difference"])
def test_every_interval_takes_its_level(name):
    narrow, wide = (getattr(COX.fit(DATA).extrapolate(), name)(30, level=level) for level in (0.5, 0.99))
    assert (wide.lower < narrow.lower).all() and (narrow.upper < wide.upper).all()


def test_an_infinite_mean_and_a_family_with_no_maximum_say_so():
    random = np.random.default_rng(0)
    life = np.where(random.uniform(size=400) < 0.5, random.exponential(size=400), np.inf)
    frame = pd.DataFrame({"time": life.clip(max=8), "event": life < 8, "arm": 0})
    no_events = frame.assign(arm=1, event=False)
    found = MPLE().fit(data_of(pd.concat([frame, no_events]), covariates=None)).extrapolate()
    table = found.table.set_index(["arm", "family"])
    assert table["mean"][0, "gompertz"] == np.inf and "infinite" in table.note[0, "gompertz"]
    assert np.isfinite(table["mean"][0, "weibull"]) and table.note[0, "weibull"] == ""
    assert table.loc[1, "mean"].isna().all() and (table.loc[1, "note"] == "it does not converge").all()
    assert json.dumps(found.to_dict(), allow_nan=False) and "does not converge" in repr(found)


def test_an_event_at_time_zero_counts_at_half_the_next_time():
    is_first = FRAME.index == FRAME.index[FRAME.event == 1][0]
    at_zero, at_half = (MPLE().fit(data_of(FRAME.assign(time=FRAME.visit.mask(is_first, own)))) for own in (0, 0.5))
    with pytest.warns(drcox.FitWarning, match="at time 0 count as at 0.5"):
        close(at_zero.extrapolate().parameters.coef, at_half.extrapolate().parameters.coef, 1e-6)


@pytest.mark.parametrize(("families", "says"), [("weibul", "weibull"), ([], "families is empty")])
def test_a_mistake_is_named(families, says):
    with pytest.raises(drcox.DataError, match=says):
        MPLE().fit(DATA).extrapolate(families)
